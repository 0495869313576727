"""What a diffraction problem returns."""

from dataclasses import asdict, dataclass, field, fields
from typing import Any

import numpy as np

from pwtiar.arrays import Array
from pwtiar.case import Case
from pwtiar.problems.modes.result import ModeField, components_at, field_at
from pwtiar.run import Run, plain


@dataclass(frozen=True)
class DiffractedOrder:
    """A plane wave that leaves. Its angles are counted like those of the incident wave.

    `amplitude` is that of E (TE) or H (TM) across the wave's plane, on the face of the stack at y = z = 0,
    for an incident 1. Out of the plane, `cross_amplitude` is that of the other polarization.
    """

    side: str
    order: int
    angle_deg: float
    efficiency: float
    amplitude: complex
    cross_amplitude: complex | None = None
    azimuth_deg: float | None = None
    order_y: int | None = None


@dataclass(frozen=True, kw_only=True)
class Scattering:
    """Where the power of one plane wave goes, in shares of it. With gain, `absorptance` is negative."""

    wavelength: float
    angle_deg: float
    reflectance: float
    transmittance: float
    absorptance: float
    absorption: tuple[float, ...]  # in each layer; the rest is in a half-space or on a good conductor
    error_estimate: float | None  # absolute, of every share
    orders: tuple[DiffractedOrder, ...]

    def numbers(self) -> dict[str, Any]:
        """As in the JSON output."""
        table = {item.name: getattr(self, item.name) for item in fields(Scattering)}
        orders = [{k: v for k, v in asdict(order).items() if v is not None} for order in self.orders]
        return plain(table | {"orders": orders})


def scattering_from(table: dict[str, Any]) -> dict[str, Any]:
    """The keywords of `Scattering`, from its `numbers`."""
    orders = (
        DiffractedOrder(
            **order | {name: complex(*pair) for name, pair in order.items() if "amplitude" in name}
        )
        for order in table["orders"]
    )
    return table | {"absorption": tuple(table["absorption"]), "orders": tuple(orders)}


@dataclass(frozen=True, kw_only=True)
class Diffraction(Scattering, Run):
    """A grating under one plane wave."""

    case: Case
    _field: ModeField | None = field(default=None, repr=False, compare=False)

    def field(self, x: Any, z: Any) -> Array:
        """The total E_y (TE) or H_y (TM) at points in the case's unit; arrays broadcast."""
        return field_at(self._field, self.case, x, z)

    def fields(self, *points: Any) -> dict[str, Array]:
        """All components of E and H by name, as `Mode.fields` gives them, for an incident amplitude of 1."""
        return components_at(self._field, self.case, points)

    def to_dict(self) -> dict[str, Any]:
        """The JSON document."""
        return super().to_dict() | {"case": self.case.name, "unit": self.case.unit} | self.numbers()


@dataclass(frozen=True)
class Line:
    """A resonance within a scan: a pole of the amplitudes. `value` and `width` are in the scan's own unit."""

    value: float
    width: float  # in full, at half the height
    width_is_bound: bool  # whether the error hides it; such a line may be dark
    error_estimate: float | None  # of `value`
    wavelength: float
    k0: complex | None = None  # these two only in a scan of the wavelength or the frequency
    q: float | None = None


@dataclass(frozen=True, kw_only=True)
class DiffractionSpectrum(Run):
    """Each of `points` belongs to one of `values`, or is None where there is no answer."""

    case: Case
    name: str
    values: tuple[float, ...]
    points: tuple[Scattering | None, ...]
    resonances: tuple[Line, ...] | None  # None if they were not sought
    # Further rows of the value, the reflectance and the transmittance, to draw the lines between the steps.
    _curve: Array = field(repr=False, compare=False)

    def column(self, quantity: str) -> Array:
        """An attribute of the points, such as "reflectance", with NaN where there is no point."""
        return np.array([np.nan if point is None else getattr(point, quantity) for point in self.points])

    def to_dict(self) -> dict[str, Any]:
        """The JSON document."""
        about = {"case": self.case.name, "unit": self.case.unit, "names": [self.name], "values": self.values}
        lines = self.resonances and [
            asdict(line) | {"q_is_bound": line.width_is_bound} for line in self.resonances
        ]
        found = {"points": [point and point.numbers() for point in self.points], "resonances": plain(lines)}
        return super().to_dict() | plain(about) | found
