"""The Rayleigh expansion: a periodic field in a homogeneous half-space, as a sum of plane waves.

Beyond the plane x = x_0 at which the mesh ends, every field is

    F(x, y, z) = sum_j F_j exp(r_j . (x - x_0, y, z)),

where r_j is i times the wave vector of the diffraction order j. For a vector field F is E. A scalar field v
is taken for the vector F = (0, v, 0), which is E in TE and H in TM, so that the same formulas serve both.
See R. Petit (editor), Electromagnetic Theory of Gratings, Springer, 1980.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from pwtiar.arrays import Array
from pwtiar.fem.discretization import Port
from pwtiar.geometry.guide import X, Y, Z, is_dielectric

_NEGLIGIBLE_EXPONENT = -40.0  # a wave that has decayed by exp(-40) is below rounding
_MOST_EXPONENTIALS = 2_000_000  # that are evaluated at once, which bounds the memory
OUTWARD = {"substrate": -1.0, "cover": 1.0}  # the x component of the normal that points into a half-space

AnyPort = TypeVar("AnyPort", bound=Port)


def by_port(ports: Iterable[AnyPort]) -> Iterator[tuple[AnyPort, slice]]:
    """Yield each port with its part of an array that has an entry for each Fourier coefficient."""
    start = 0
    for port in ports:
        stop = start + len(port.harmonics)
        yield port, slice(start, stop)
        start = stop


def light_cone_radius(permittivity: Any, omega: Any) -> Any:
    """Return the tangential wavenumber below which an order propagates, which is 0 in a metal."""
    return np.where(is_dielectric(permittivity), omega * np.sqrt(permittivity + 0j).real, 0.0)


@dataclass(frozen=True)
class RayleighExpansion:
    """The field in the substrate or the cover.

    Attributes
    ----------
    side
        "substrate" or "cover".
    plane
        The x at which the amplitudes are given.
    rates : (3, ..., n_orders)
        i times the wave vector of each order, along x, y and z.
    amplitudes : (3, ..., n_orders)
        The x, y and z components of each order. Axes in the middle may run over the points of a scan.
    """

    side: str
    plane: float
    rates: Array
    amplitudes: Array

    @classmethod
    def scalar(
        cls, side: str, plane: float, exponents: Array, rates_z: Array, values: Array
    ) -> "RayleighExpansion":
        """Expand v = sum of values exp(exponents d + rates_z z), where d is the distance from the plane."""
        zeros = np.zeros(np.shape(exponents), complex)
        rates = np.array([OUTWARD[side] * exponents, zeros, rates_z])
        return cls(side, plane, rates, np.array([zeros, values, zeros]))

    @classmethod
    def from_tangential(
        cls, side: str, plane: float, exponents: Array, tangential_rates: Array, tangential: Array
    ) -> "RayleighExpansion":
        """Expand E, given the y and z parts of its rates and amplitudes. E_x follows from div E = 0."""
        rate_x = OUTWARD[side] * exponents
        normal = -np.sum(tangential_rates * tangential, axis=0) / rate_x
        return cls(side, plane, np.array([rate_x, *tangential_rates]), np.array([normal, *tangential]))

    @property
    def outward(self) -> float:
        """The x component of the normal that points into the half-space."""
        return OUTWARD[self.side]

    @property
    def exponents(self) -> Array:
        """Each order goes as exp(exponent d) at the distance d from the plane."""
        return self.outward * self.rates[X]

    def distance(self, x: Any) -> Any:
        """Return how far x lies beyond the plane, which is negative on the side of the mesh."""
        return self.outward * (x - self.plane)

    def scaled(self, factor: complex | Array) -> "RayleighExpansion":
        """Multiply the field by a number, or each order by its own."""
        return replace(self, amplitudes=factor * self.amplitudes)

    def only(self, orders: Array) -> "RayleighExpansion":
        """Keep the orders that a mask or a list of positions selects."""
        return replace(self, rates=self.rates[..., orders], amplitudes=self.amplitudes[..., orders])

    def moved_to(self, plane: float) -> "RayleighExpansion":
        """Give the same field by its amplitudes on another plane."""
        return replace(self.scaled(np.exp(self.rates[X] * (plane - self.plane))), plane=plane)

    def with_incident(self, incident: "RayleighExpansion") -> "RayleighExpansion":
        """Add the orders of an incoming wave on the same plane, but for those of no amplitude."""
        lit = incident.only(incident.amplitudes.any(axis=0))
        rates = np.hstack([self.rates, lit.rates])
        return replace(self, rates=rates, amplitudes=np.hstack([self.amplitudes, lit.amplitudes]))

    @property
    def curl(self) -> Array:
        """The amplitudes of curl F, which are r_j x F_j."""
        return np.cross(self.rates, self.amplitudes, axis=0)

    def evaluate(self, amplitudes: Array, points: Array) -> Array:
        """Sum the orders with any amplitudes, such as those of F or of its derivatives.

        `amplitudes` has the shape (n_quantities, n_orders) and `points` (3, n_points). The result has the
        shape (n_quantities, n_points).
        """
        offsets = points - [[self.plane], [0.0], [0.0]]
        values = np.empty((len(amplitudes), points.shape[1]), complex)
        excited = amplitudes.any(axis=0)
        chunk = max(_MOST_EXPONENTIALS // max(len(excited), 1), 1)
        for start in range(0, points.shape[1], chunk):
            part = slice(start, start + chunk)
            nearest = abs(offsets[X, part]).min()
            alive = excited & (self.exponents.real * nearest > _NEGLIGIBLE_EXPONENT)
            values[:, part] = amplitudes[:, alive] @ np.exp(self.rates[:, alive].T @ offsets[:, part])
        return values

    def outflow(self, weight: complex | Array = 1.0) -> Array:
        """Return the power that each order carries through the plane, times 2 omega.

        By Poynting's theorem that is n . Im(weight conj(F) x curl F), with the outward normal n. The weight
        is 1 if F is E, and 1 / eps_z if F is H. For a scalar field it comes to Im(weight exponent) |v|^2.
        """
        poynting = np.cross(self.amplitudes.conj(), self.curl, axis=0)[X]
        return self.outward * (weight * poynting).imag

    def energies(self, near: float = 0.0, far: float = np.inf) -> Array:
        """Integrate the square of each component of each order between two distances from the plane.

        The result has the shape of the amplitudes. If `far` is infinite, all orders must decay.
        """
        growth = 2 * self.exponents.real
        constant = growth == 0
        integrals = np.exp(growth * near) * np.expm1(growth * (far - near)) / np.where(constant, 1, growth)
        return abs(self.amplitudes) ** 2 * np.where(constant, far - near, integrals)


class RadiatedOrder(NamedTuple):
    """A propagating order. The sines of its angles, in degrees, are k_y and k_z over the wavenumber."""

    side: str
    order_y: int | None  # None for an isolated guide, whose `angle_y` is that of the strongest direction
    order_z: int
    angle_y: float
    angle_z: float
    power: float  # at the outermost interface of the guide, times 2 omega


@dataclass(frozen=True, kw_only=True)
class HalfSpaceField:
    """A mode's Rayleigh expansion together with its medium, which tells radiation from evanescent waves."""

    expansion: RayleighExpansion
    orders_y: Array  # (n_orders,): the number of each order along y
    orders_z: Array  # (n_orders,)
    permittivity: complex
    omega: float
    interface: float  # the x of the guide's outermost interface on this side
    flux_weight: complex = 1.0  # see `RayleighExpansion.outflow`
    excited: Array | bool = True  # False for the orders that hold only rounding errors

    @cached_property
    def _wavenumber(self) -> float:
        return float(light_cone_radius(self.permittivity, self.omega))

    @cached_property
    def propagating(self) -> Array:
        """Which orders lie within the light cone."""
        tangential = np.hypot(*self.expansion.rates[[Y, Z]].imag)
        return (tangential < self._wavenumber) & self.excited

    @cached_property
    def evanescent(self) -> Array:
        """Which orders lie outside the light cone and decay, so that their energy is finite."""
        return ~self.propagating & (self.expansion.exponents.real < 0)

    def evanescent_energy(self) -> Array:
        """Return the integrals of |F_x|^2, |F_y|^2 and |F_z|^2 of the evanescent orders beyond the mesh."""
        return self.expansion.only(self.evanescent).energies().sum(axis=1)

    def radiated(self) -> list[RadiatedOrder]:
        """List the propagating orders. A leaky wave grows outward, so its power is taken at the interface."""
        waves = self.expansion.only(self.propagating).moved_to(self.interface)
        powers = abs(waves.outflow(self.flux_weight))
        angles_y, angles_z = np.degrees(np.arcsin(waves.rates[[Y, Z]].imag / self._wavenumber))
        return [
            RadiatedOrder(
                side=waves.side,
                order_y=int(self.orders_y[order]),
                order_z=int(self.orders_z[order]),
                angle_y=float(angles_y[row]),
                angle_z=float(angles_z[row]),
                power=float(powers[row]),
            )
            for row, order in enumerate(np.flatnonzero(self.propagating))
        ]


def significant_orders(orders: Iterable[RadiatedOrder], noise: float) -> list[RadiatedOrder]:
    """Keep the orders with more power than `noise`: those of the substrate first, from forward to back."""
    kept = (order for order in orders if order.power > noise)
    return sorted(
        kept, key=lambda order: (order.side != "substrate", order.side, -order.order_z, order.order_y)
    )
