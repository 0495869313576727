"""The options of a waveguide solve, made complete and consistent."""

from dataclasses import dataclass, field
from typing import Any

from pwtiar.errors import InputError
from pwtiar.nep.search import Settings
from pwtiar.options import NONLINEAR_ARNOLDI, ExperimentOptions, GuideOptions, SolverOptions, copied


@dataclass(frozen=True, kw_only=True)
class Options(ExperimentOptions, SolverOptions, GuideOptions):
    """All that decides how one case is solved. The fields are declared in `pwtiar.options`."""

    # Two options have narrower types once they are complete.
    accuracy: float = field()
    derivative: tuple[str, ...] = ()

    @classmethod
    def of(cls, given: GuideOptions, default_accuracy: float) -> "Options":
        """Complete the options that a user gave. Those that `given` lacks take their defaults."""
        nx, nz = _grid_size(given.nx, given.nz)
        names = [given.derivative] if isinstance(given.derivative, str) else given.derivative
        return copied(
            given,
            cls,
            nx=nx,
            nz=nz,
            accuracy=default_accuracy if given.accuracy is None else given.accuracy,
            derivative=tuple(dict.fromkeys(names)),
        )

    def __post_init__(self) -> None:
        if self.shift is not None and self.shift.real >= 0:
            place = "on" if self.shift.real == 0 else "to the right of"
            raise InputError(
                f"the shift {self.shift:g} lies {place} the imaginary axis, where the Cayley transformation "
                f"fails; give it a negative real part, as in --shift={complex(-1, self.shift.imag):g}"
            )
        if self.linear_solver == "fourier" and self.grid is None:
            raise InputError("the Fourier solver works on the uniform grid only; give --nx and --nz too")
        if self.level is not None and self.grid is not None:
            raise InputError(
                "--level is for fitted elements, and --nx sets a uniform grid; leave out one of the two"
            )
        self._check_start()

    def _check_start(self) -> None:
        """Refuse a start that the mesh, the method or an experiment rules out."""
        if self.method == NONLINEAR_ARNOLDI:
            given = f"--method {self.method}"
        elif self.start is not None:
            given = f"--start {self.start}"
        else:
            return
        if self.grid is None:
            raise InputError(f"{given} is for the uniform grid only; give --nx too, or leave it out")
        if self.needs_fitted_start and self.asks_for_search:
            raise InputError(
                f"{given} puts a shift at each fitted mode, but {self.asks_for_search} asks for a search of "
                "the whole window; leave out one of the two"
            )

    @property
    def needs_fitted_start(self) -> bool:
        """Whether the user insists that the grid's shifts lie at the modes of a fitted solve."""
        return self.start == "fitted" or self.method == NONLINEAR_ARNOLDI

    @property
    def asks_for_search(self) -> str | None:
        """The first option, as its flag, that rules out such a start."""
        flags = {
            "--start cold": self.start == "cold",
            "--shift": self.shift is not None,
            "--steps": self.steps is not None,
            "--extraction hessenberg": self.extraction == "hessenberg",
        }
        return next((flag for flag, is_given in flags.items() if is_given), None)

    @property
    def grid(self) -> tuple[int, int] | None:
        """The nx and nz of the paper's grid, or None for fitted elements."""
        return (self.nx, self.nz) if self.nx and self.nz else None

    def settings(self, **changes: Any) -> Settings:
        """Return these options as the settings of an eigenvalue search, with `changes`."""
        shift = None if self.shift is None else complex(self.shift)
        return copied(self, Settings, **({"shift": shift} | changes))


@dataclass(frozen=True, kw_only=True)
class SurveyOptions(Options):
    """The options of a solve that only shows later ones where to look, and whose modes are not reported.

    It counts no roots, and searches only the coarsest mesh.
    """

    def settings(self, **changes: Any) -> Settings:
        return super().settings(survey=True, **changes)


def _grid_size(nx: int | None, nz: int | None) -> tuple[int, int] | tuple[None, None]:
    """Return nx and nz. One alone sets the other as in the paper, where nz = nx + 1."""
    if nx is not None:
        return int(nx), int(nx + 1 if nz is None else nz)
    if nz is not None:
        return int(max(nz - 1, 1)), int(nz)
    return None, None
