"""What a solve returns."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, Protocol

import numpy as np

from pwtiar.arrays import Array
from pwtiar.case import Case
from pwtiar.errors import InputError
from pwtiar.run import Run, plain

_DB_PER_NEPER = 20 / math.log(10)
DESCRIPTION = ("kind", "dominant_n_eff", "confinement", "absorbed_fraction")


class ModeField(Protocol):
    """A mode's field. Lengths are in periods, and arrays of coordinates broadcast."""

    @property
    def gamma(self) -> complex:
        """The root itself, whose harmonic need not be the one that is reported."""

    def __call__(self, x: Array, z: Array) -> Array:
        """Its main component; in three dimensions, in a plane through the core."""

    def components(self, case: Case, *points: Array, omega: complex | None = None) -> dict[str, Array]:
        """From "Ex" to "Hz", at x and z, or at x, y and z. `omega` is the field's own, if not the case's."""

    def plain(self, room: float) -> list[Any] | None:
        """As data that ranks can share; None if it is spread over them, or takes more than `room` bytes."""


def field_at(field: ModeField | None, case: Case, x: Any, z: Any) -> Array:
    """A kept field's main component at a user's points."""
    return _kept(field)(*_in_periods(case, (x, z)))[()]


def components_at(
    field: ModeField | None, case: Case, points: Sequence[Any], omega: complex | None = None
) -> dict[str, Array]:
    """Likewise all components of E and H."""
    if len(points) != 2 + case.three_dimensional:
        form = "(x, y, z)" if case.three_dimensional else "(x, z)"
        raise InputError(f"the fields of this guide take the coordinates {form}; got {len(points)}")
    found = _kept(field).components(case, *_in_periods(case, points), omega=omega)
    return {name: values[()] for name, values in found.items()}


def _kept(field: ModeField | None) -> ModeField:
    if field is None:
        raise InputError("this mode was kept without its field; solve its case again to get one")
    return field


def _in_periods(case: Case, points: Sequence[Any]) -> list[Array]:
    arrays = [np.asarray(value, float) / case.scale for value in points]
    if not all(np.isfinite(array).all() for array in arrays):
        raise InputError("the field's coordinates must be finite numbers")
    return arrays


@dataclass(frozen=True)
class Order:
    """A radiating space harmonic. The angle is from the normal, positive forward."""

    side: str
    order: int
    angle_deg: float
    power_fraction: float
    # Of a vector mode. The sines of the two angles are then k_z and k_y over the half-space's wavenumber.
    order_y: int | None = None
    angle_y_deg: float | None = None

    def to_dict(self) -> dict[str, Any]:
        return {name: value for name, value in asdict(self).items() if value is not None}


@dataclass(frozen=True, kw_only=True)
class Mode:
    """A field u(x, z) exp(gamma z / period) with u periodic. A candidate also has a `reason`."""

    gamma: complex
    n_eff: complex
    error_estimate: float | None  # of n_eff against the continuum
    gamma_error: float  # of gamma against the discrete problem's eigenvalue
    residual: float
    radiation: tuple[Order, ...] = ()
    group_index: float | None = None
    derivatives: Mapping[str, complex | None] = field(default_factory=dict)
    reason: str | None = None
    near_miss: bool = False  # whether a candidate is a true root that lies just outside the window
    # The rest is None or empty in a result of release 1.0.
    kind: str | None = None  # "leaky" if it radiates, "gap" if it decays in a stop band, else "guided"
    dominant_n_eff: complex | None = None  # at its strongest space harmonic
    confinement: tuple[float, ...] = ()  # each layer's share of the squared field
    absorbed_fraction: float | None = None  # of its loss; the rest is radiated
    te_fraction: float | None = None  # only of a vector mode
    loss_error: float | None = None  # of Im n_eff alone, if that is known better than n_eff
    _case: Case = field(repr=False, compare=False)
    _field: ModeField | None = field(default=None, repr=False, compare=False)
    _rank: int = field(default=0, repr=False, compare=False)  # only rank 0 writes pictures

    @property
    def _imag_error(self) -> float:
        return self.loss_error or self.error_estimate or 0.0

    @property
    def loss_is_bound(self) -> bool:
        """Whether the loss is below the error, so that only a bound on it is known."""
        return abs(self.n_eff.imag) <= self._imag_error

    def _db_per_cm(self, imag: float) -> float | None:
        case = self._case
        if case.metres is None:
            return None
        return _DB_PER_NEPER * imag * case.guide().omega / (case.scale * case.metres * 100)

    @property
    def loss_db_per_cm(self) -> float | None:
        """Of the power; None for a dimensionless case. See `loss_is_bound`."""
        return self._db_per_cm(self.n_eff.imag)

    @property
    def loss_bound_db_per_cm(self) -> float | None:
        """The most that the loss can be, where it is below the error."""
        return self._db_per_cm(self.n_eff.imag + self._imag_error) if self.loss_is_bound else None

    @property
    def decay_length(self) -> float | None:
        """The length, in the case's unit, in which the power falls to 1/e; None if the loss is a bound."""
        return None if self.loss_is_bound else -self._case.scale / (2 * self.gamma.real)

    def field(self, x: Any, z: Any) -> Array:
        """E_y (TE) or H_y (TM) at points in the case's unit, anywhere; arrays broadcast.

        Its peak within the guide's first period is about 1. Collective above 200,000 unknowns.
        """
        return field_at(self._field, self._case, x, z)

    def fields(self, *points: Any) -> dict[str, Array]:
        """All components of E and H by name, from "Ex" to "Hz", at `(x, z)`, or in 3-D at `(x, y, z)`.

        The points and the scale are those of `field`. H is multiplied by the impedance of free space, so that
        it has the unit of E, and the time factor is exp(-i omega t).
        """
        return components_at(self._field, self._case, points)

    def to_dict(self) -> dict[str, Any]:
        """As in the JSON output."""
        names = ("gamma", "n_eff", "residual", "error_estimate", "gamma_error", "group_index")
        losses = ("loss_db_per_cm", "loss_is_bound", "loss_bound_db_per_cm", "decay_length")
        table = {name: getattr(self, name) for name in names + losses + DESCRIPTION}
        table["radiation"] = [order.to_dict() for order in self.radiation]
        optional = {"derivatives": dict(self.derivatives), "reason": self.reason}
        vector = {"te_fraction": self.te_fraction, "loss_error": self.loss_error}
        table |= {name: value for name, value in vector.items() if value is not None}
        return plain(table | {name: value for name, value in optional.items() if value})


@dataclass(frozen=True)
class Bounds:
    """The window as it was searched, in the terms of a case's [search] table."""

    sheet: str
    n_eff: tuple[float, float] | None = None
    max_imag: float | None = None
    min_imag: float | None = None  # below zero only in a guide with gain
    max_decay: float | None = None

    def __str__(self) -> str:
        if self.n_eff is None:
            return f"-{self.max_decay:g} < Re gamma < 0 and -2 pi < Im gamma < 0"
        least = f"{self.min_imag:.6g} <= " if self.min_imag else ""
        low, high = self.n_eff
        return f"{low:.7g} <= Re n_eff <= {high:.7g} and {least}Im n_eff <= {self.max_imag:.6g}"

    def to_dict(self) -> dict[str, Any]:
        return plain({name: value for name, value in asdict(self).items() if value is not None})


@dataclass(frozen=True, kw_only=True)
class Result(Run):
    """The modes in a case's window, by rising attenuation."""

    case: Case
    modes: tuple[Mode, ...]
    candidates: tuple[Mode, ...]  # near misses and unconverged values
    complete: bool | None = None  # whether an independent count agrees; None on the uniform grid
    window: Bounds | None = None  # None in a result of release 1.0
    main_index: int | None = None  # the place of `main` in `modes`
    nx: int | None = None
    nz: int | None = None
    _history: Mapping[str, list[Any]] = field(default_factory=dict, repr=False, compare=False)
    _roots: Sequence[Any] = field(default=(), repr=False, compare=False)  # for a sweep's next points

    @property
    def main(self) -> Mode | None:
        """The fundamental mode of the core; None if it is not among the modes."""
        return None if self.main_index is None else self.modes[self.main_index]

    def to_dict(self) -> dict[str, Any]:
        """The JSON document."""
        extra: dict[str, Any] = {"nx": self.nx, "nz": self.nz} if self.nx else {"complete": self.complete}
        extra |= {"window": self.window and self.window.to_dict(), "main": self.main_index}
        lists = {name: [mode.to_dict() for mode in getattr(self, name)] for name in ("modes", "candidates")}
        return super().to_dict() | {"case": self.case.name, "unit": self.case.unit} | extra | lists
