"""The options of a waveguide solve."""

from dataclasses import dataclass, fields, replace
from typing import Any

from pwtiar.errors import InputError
from pwtiar.nep import options as checks
from pwtiar.nep.search import Settings
from pwtiar.spelling import suggestion


class _Usual(float):
    """A default that can be told from the same number given by the user."""


USUAL_ACCURACY: float = _Usual(1e-6)  # it stands for the accuracy that is usual for the kind of guide


@dataclass(frozen=True)
class Options:
    """Named as on the command line, and checked when built."""

    nx: int | None = None
    nz: int | None = None
    accuracy: float = USUAL_ACCURACY
    tol: float = 1e-9
    method: str = "wtiar"
    shift: complex | None = None
    steps: int | None = None
    extraction: str = "projected"
    linear_solver: str = "auto"
    max_basis: int | None = None
    derivative: tuple[str, ...] = ()

    @classmethod
    def of(cls, **keywords: Any) -> "Options":
        """From a user's keywords, where None stands for the default."""
        known = [field.name for field in fields(cls)]
        for name in keywords.keys() - known:
            raise InputError(f"unknown option {name!r}; {suggestion(name, known)}")
        given = {name: value for name, value in keywords.items() if value is not None}
        for name in ("nx", "nz"):
            checks.check_count(name, given.get(name), 1)
        if "nx" in given or "nz" in given:  # one alone sets the other as in the paper, nz = nx + 1
            nx = int(given.get("nx") or max(given["nz"] - 1, 1))
            given |= {"nx": nx, "nz": int(given.get("nz", nx + 1))}
        names = given.get("derivative", ())
        given["derivative"] = tuple(dict.fromkeys([names] if isinstance(names, str) else names))
        return cls(**given)

    def __post_init__(self) -> None:
        for name, least in (("steps", 1), ("max_basis", checks.SMALLEST_BASIS)):
            checks.check_count(name, getattr(self, name), least)
        checks.check_tolerance("accuracy", self.accuracy)
        checks.check_tolerance("tol", self.tol)
        checks.check_choice("method", self.method, checks.METHODS)
        checks.check_choice("extraction", self.extraction, checks.EXTRACTIONS)
        checks.check_choice("linear solver", self.linear_solver, checks.LINEAR_SOLVERS)
        checks.check_shift(self.shift)
        if self.shift is not None and self.shift.real >= 0:
            place = "on" if self.shift.real == 0 else "to the right of"
            raise InputError(
                f"the shift {self.shift:g} lies {place} the imaginary axis, where the Cayley transformation "
                f"fails; give it a negative real part, as in --shift={complex(-1, self.shift.imag):g}"
            )
        if self.linear_solver == "fourier" and self.grid is None:
            raise InputError("the Fourier solver works on the uniform grid only; give --nx and --nz too")

    @property
    def grid(self) -> tuple[int, int] | None:
        """nx and nz of the paper's grid, or None for fitted elements."""
        return (self.nx, self.nz) if self.nx and self.nz else None

    def settings(self, **changes: Any) -> Settings:
        names = ("tol", "method", "extraction", "steps", "max_basis")
        shift = None if self.shift is None else complex(self.shift)
        return replace(Settings(shift=shift, **{name: getattr(self, name) for name in names}), **changes)
