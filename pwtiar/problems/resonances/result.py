"""What a search for resonances returns."""

import math
from dataclasses import dataclass, field
from typing import Any

from pwtiar.arrays import Array
from pwtiar.case import Case
from pwtiar.case.units import LIGHT_SPEED
from pwtiar.problems.modes.result import ModeField, Order, components_at, field_at
from pwtiar.run import Run, plain


@dataclass(frozen=True, kw_only=True)
class Resonance:
    """A field that rings by itself, as exp(-i k0 c t). It decays if Im k0 < 0."""

    k0: complex  # the vacuum wavenumber, in 1 / unit
    error_estimate: float | None  # of k0, relative; None if no two levels agree on it
    radiation: tuple[Order, ...] = ()
    te_fraction: float | None = None  # only of a vector field
    _case: Case = field(repr=False, compare=False)
    _field: ModeField | None = field(default=None, repr=False, compare=False)
    _rank: int = field(default=0, repr=False, compare=False)  # only rank 0 writes pictures

    @property
    def wavelength(self) -> float:
        """2 pi / Re k0."""
        return 2 * math.pi / self.k0.real

    @property
    def frequency(self) -> float | None:
        """In Hz; None for a dimensionless case."""
        return self._case.metres and LIGHT_SPEED / (self.wavelength * self._case.metres)

    @property
    def q_is_bound(self) -> bool:
        """Whether the error hides Im k0, so that `q` is only a lower bound."""
        return abs(self.k0.imag) <= (self.error_estimate or 0.0) * abs(self.k0)

    @property
    def grows(self) -> bool:
        """Whether it lies above the threshold of lasing."""
        return self.k0.imag > 0 and not self.q_is_bound

    @property
    def q(self) -> float:
        """-Re k0 / (2 Im k0), which is negative if it `grows`. See `q_is_bound`."""
        hidden = abs(self.k0.imag) + (self.error_estimate or 0.0) * abs(self.k0)
        rate = hidden if self.q_is_bound else -self.k0.imag
        return self.k0.real / (2 * rate) if rate else math.inf

    def field(self, x: Any, z: Any) -> Array:
        """E_y (TE) or H_y (TM) at points in the case's unit; arrays broadcast. Its peak is about 1."""
        return field_at(self._field, self._case, x, z)

    def fields(self, *points: Any) -> dict[str, Array]:
        """All components of E and H by name, as `Mode.fields` gives them."""
        return components_at(self._field, self._case, points, self.k0 * self._case.scale)

    def to_dict(self) -> dict[str, Any]:
        """As in the JSON output."""
        names = ("k0", "wavelength", "frequency", "q", "q_is_bound", "grows", "error_estimate")
        table = {name: getattr(self, name) for name in names}
        table |= {} if self.te_fraction is None else {"te_fraction": self.te_fraction}
        return plain(table | {"radiation": [order.to_dict() for order in self.radiation]})

    @classmethod
    def from_dict(cls, table: dict[str, Any], case: Case, field: ModeField | None = None) -> "Resonance":
        """The inverse of `to_dict`."""
        orders = tuple(Order(**order) for order in table["radiation"])
        k0, error = complex(*table["k0"]), table["error_estimate"]
        share = table.get("te_fraction")
        return cls(k0=k0, error_estimate=error, radiation=orders, te_fraction=share, _case=case, _field=field)


@dataclass(frozen=True, kw_only=True)
class Resonances(Run):
    """The resonances in a case's window, by rising frequency."""

    case: Case
    k: float  # in 2 pi / period
    wavelength: tuple[float, float]  # the range, as searched
    min_q: float
    modes: tuple[Resonance, ...]
    complete: bool | None  # whether an independent count agrees; None if the mesh was too large for one

    def to_dict(self) -> dict[str, Any]:
        """The JSON document."""
        window = {"wavelength": self.wavelength, "min_q": self.min_q}
        own: dict[str, Any] = {"case": self.case.name, "unit": self.case.unit, "k": self.k, "window": window}
        own |= {"complete": self.complete, "modes": [mode.to_dict() for mode in self.modes]}
        return super().to_dict() | plain(own)
