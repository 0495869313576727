"""What `resonances` returns."""

import math
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from pwtiar.arrays import Array
from pwtiar.case import Case
from pwtiar.case.units import LIGHT_SPEED
from pwtiar.codec import IfSet, Supplied, Unlisted, from_tree, reported, strict_json, to_document
from pwtiar.presentation import FilePath, presenter
from pwtiar.problems.modes.result import Order
from pwtiar.problems.result import CaseResult, KeptField, ModeField, components_at, field_at

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True)
class Resonance:
    """A quasinormal mode: a field without a source, which varies in time as exp(-i k0 c t).

    Attributes
    ----------
    k0 : complex
        The vacuum wavenumber, in 1 / unit. The field decays if Im k0 < 0.
    error_estimate : float or None
        The relative error of `k0`. It is None if no two levels of the mesh agree on this resonance.
    radiation : tuple of Order
        The space harmonics that radiate.
    te_fraction : float or None
        How far a vector field is polarized along y, from 0 to 1.
    loss_error : float or None
        In three dimensions, the error of Im k0 alone, relative to |k0|. It decides how well `q` is known.

    Examples
    --------
    >>> line = pwtiar.resonances("resonant-filter", accuracy=1e-4).modes[0]
    >>> round(line.wavelength, 2), line.grows
    (0.85, False)
    """

    k0: complex
    error_estimate: float | None
    radiation: tuple[Order, ...] = ()
    te_fraction: IfSet[float | None] = None
    loss_error: IfSet[float | None] = None
    _case: Supplied[Case] = field(repr=False, compare=False)
    _field: KeptField = field(default=None, repr=False, compare=False)
    _rank: Supplied[int] = field(default=0, repr=False, compare=False)  # only rank 0 writes pictures

    @property
    def _decay_error(self) -> float:
        """The absolute error of Im k0."""
        relative = self.error_estimate if self.loss_error is None else self.loss_error
        return (relative or 0.0) * abs(self.k0)

    @property
    @reported
    def wavelength(self) -> float:
        """The vacuum wavelength 2 pi / Re k0, in the case's unit."""
        return 2 * math.pi / self.k0.real

    @property
    @reported
    def frequency(self) -> float | None:
        """The frequency in Hz, or None for a dimensionless case."""
        metres = self._case.metres
        return None if metres is None else LIGHT_SPEED / (self.wavelength * metres)

    @property
    @reported
    def q(self) -> float:
        """The quality factor -Re k0 / (2 Im k0), which is negative if the field `grows`. See `q_is_bound`."""
        decay_rate = abs(self.k0.imag) + self._decay_error if self.q_is_bound else -self.k0.imag
        return self.k0.real / (2 * decay_rate) if decay_rate else math.inf

    @property
    @reported
    def q_is_bound(self) -> bool:
        """Whether the error hides Im k0, so that `q` is only a lower bound."""
        return abs(self.k0.imag) <= self._decay_error

    @property
    @reported
    def grows(self) -> bool:
        """Whether the field grows in time, as it does above the threshold of lasing."""
        return self.k0.imag > 0 and not self.q_is_bound

    def field(self, x: ArrayLike, z: ArrayLike) -> Array:
        """Evaluate E_y (TE) or H_y (TM), with the arguments and the scale of `Mode.field`."""
        return field_at(self._field, self._case, x, z)

    def fields(self, *points: ArrayLike) -> dict[str, Array]:
        """Evaluate all components of E and H, as `Mode.fields` does."""
        return components_at(self._field, self._case, points, omega=self.k0 * self._case.scale)

    def plot(self, path: FilePath | None = None, **options: Any) -> "Figure":
        """Draw the field and return the figure, with the arguments of `Mode.plot`."""
        return presenter().plot_resonance(self, path, options)

    def to_dict(self) -> dict[str, Any]:
        """Return the resonance's entries in the JSON output."""
        return to_document(self)

    @classmethod
    def from_dict(cls, table: dict[str, Any], case: Case, field: ModeField | None = None) -> "Resonance":
        """Rebuild a resonance of a case from what `to_dict` returned."""
        return replace(from_tree(cls, table, _case=case), _field=field)


@dataclass(frozen=True, kw_only=True)
class Resonances(CaseResult):
    """The resonances in a case's window, at one Bloch wavenumber.

    Like every result it has its `case`, `converged`, `notes` and the other facts of the run.

    Attributes
    ----------
    k : float
        The Bloch wavenumber, in units of 2 pi / period.
    wavelength : (float, float)
        The range of wavelengths that was searched.
    min_q : float
        The lowest quality factor that was searched.
    modes : tuple of Resonance
        The resonances, by rising frequency.
    complete : bool or None
        Whether an independent count of the roots agrees. It is None if the mesh was too large for a count.

    Examples
    --------
    >>> found = pwtiar.resonances("resonant-filter", accuracy=1e-4)
    >>> found.complete, len(found.modes)
    (True, 2)
    """

    k: float
    wavelength: Unlisted[tuple[float, float]]
    min_q: Unlisted[float]
    modes: tuple[Resonance, ...]
    complete: bool | None

    def to_dict(self) -> dict[str, Any]:
        """Return the document that `--json` prints."""
        window = {"wavelength": self.wavelength, "min_q": self.min_q}
        return super().to_dict() | {"window": strict_json(window)}
