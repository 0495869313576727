"""The vector Dirichlet-to-Neumann maps, with the harmonics that they need.

With q = (q_y, q_z) and s = i q_x, a harmonic adds  conj(v_t) . (s - q q^T / s) E_t  to M. This 2 x 2 block is
diagonal in three moments: those of E_y, of E_z and of their sum.
"""

from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse

from pwtiar.arrays import Array
from pwtiar.fem.discretization import Port, Symbol
from pwtiar.fem.vector.plan import Plan
from pwtiar.fem.vector.request import MeshRequest
from pwtiar.fem.vector.symmetry import Span
from pwtiar.materials.medium import Medium

_ECHO = 0.1  # what a harmonic that is left out may bring back from the port, against the budget's share
_ZERO = 1e-9  # a wavenumber below this is zero


@dataclass(frozen=True)
class VectorPort(Port):
    """Order i of the whole cell goes as exp(i q_y[i] y + (gamma + 2 pi i orders_z[i]) z) on the port.

    In a sector, one moment stands for several orders.
    """

    orders_y: Array
    orders_z: Array
    q_y: Array
    sources: Array  # for each order, a moment that has its wavenumber along x
    expansion: sparse.csr_array  # from the moments to E_y of all orders and then E_z
    summed: Array  # in two rows, the moments of which the last ones are the sums

    def orders(self, moments: Array) -> Array:
        """E_y and, in a second row, E_z of each order."""
        return (self.expansion @ moments).reshape(2, -1)

    def coefficients_of(self, orders: Array) -> Array:
        """The moments of this sector's part of a field, given E_y and E_z of each order."""
        own = self.expansion.T.conj() @ orders.ravel()
        own[len(own) - self.summed.shape[1] :] = own[self.summed].sum(axis=0)
        return own


def vector_port(
    request: MeshRequest, plan: Plan, side: int, unknowns: Array, functions: Array, height: float
) -> VectorPort:
    """The port below (side 0) or above. On it, unknown i is `height` times function i of the plan."""
    solid, (across, *spans) = request.solid, request.spans
    x = (across.start, across.stop)[side]
    orders, q = _orders(request, side, x)
    # Each order is the image of one whose wavenumbers across the mirror planes are not negative.
    mirrored = np.array([bool(span.parity and span.period) for span in spans])
    flipped = mirrored[:, None] & (q < -_ZERO)
    own = np.flatnonzero(~flipped.any(axis=0))
    steps = np.rint(np.where(flipped, -q, q) / _ZERO**0.5)
    source = np.argmax(np.all(steps[:, :, None] == steps[:, None, own], axis=0), axis=1)
    copies = np.bincount(source)
    moments, spread = [], []
    for component, name in enumerate("yz"):
        total = np.zeros((len(own), len(functions)), complex)
        for flips in product(*([False, True] if has else [False] for has in mirrored)):
            image = np.array(flips)[:, None]
            factor = _reflection(spans, component, image, q[:, own]).conj()
            total += factor[:, None] * plan.fourier(name, *np.where(image, -1, 1) * q[:, own])[:, functions]
        moments.append(total * (height * np.sqrt(copies) / 2 ** mirrored.sum())[:, None])
        spread.append(_reflection(spans, component, flipped, q[:, own[source]]) / np.sqrt(copies[source]))
    q_y, harmonics = q[0, own], orders[1, own]
    sizes = np.array([abs(part).max(axis=1, initial=0) for part in moments])
    present = sizes > _ZERO * sizes.max()
    present[0] |= ~present[1]  # an order that the mesh cannot excite still has its moment, which is zero
    coupled = present.all(axis=0) & (abs(q_y) > _ZERO)
    kept = np.vstack([present, coupled]).ravel()
    medium = solid.media[solid.half_spaces[side]]
    kinds = np.repeat(np.arange(3), len(own))[kept]
    law = partial(_law, medium, kinds, np.tile(q_y, 3)[kept], np.tile(q_y * coupled, 3)[kept])
    transform = np.vstack([*moments, moments[0] + moments[1]])[kept]
    places = np.arange(2 * len(source)), np.append(source, source + len(own))
    expansion = sparse.csr_array((np.concatenate(spread), places), shape=(2 * len(source), len(kept)))
    return VectorPort(
        ("substrate", "cover")[side],
        x,
        medium,
        unknowns,
        np.tile(harmonics, 3)[kept],
        transform,
        law,
        orders[0],
        orders[1],
        q[0],
        np.cumsum(kept)[source + len(own) * ~present[0, source]] - 1,
        expansion[:, np.flatnonzero(kept)],
        np.cumsum(kept).reshape(3, -1)[:2, coupled] - 1,
    )


def _reflection(spans: list[Span], component: int, flipped: Array, q: Array) -> Array:
    """The amplitude of an order's image over that of the order q, for E_y (component 0) or E_z."""
    factors = np.ones(q.shape[1], complex)
    for axis, span in enumerate(spans):
        sign = -span.parity if axis == component else span.parity
        factors *= np.where(flipped[axis], sign * np.exp(2j * q[axis] * span.start), 1)
    return factors


def _law(medium: Medium, kinds: Array, q_y: Array, coupling: Array, omega: Any) -> Symbol:
    """For the moments of E_y (kind 0), of E_z and of their sum. Here g = i q_z, and q q^T has the g terms."""
    kappa = np.sqrt(omega**2 * medium(omega)[..., 0] - q_y**2 + 0j)
    numerator = -(q_y**2) * (kinds == 0), np.where(kinds == 2, 1j, -1j) * coupling, 1.0 * (kinds == 1)
    return Symbol(kappa, 1.0 * (kinds < 2), numerator)


def _orders(request: MeshRequest, side: int, x: float) -> tuple[Array, Array]:
    """The orders along y and z that come back from the port to the patches, and their wavenumbers."""
    solid, scales = request.solid, request.scales
    largest = 0.0
    if request.edges.size:
        edge = request.edges[-side]
        between = [s.background for s in solid.strata if (s.low >= edge if side else s.high <= edge)]
        decay = -np.log(_ECHO * request.budget.share) / (2 * abs(x - edge))
        largest = np.hypot(decay, scales.wavenumber_in([solid.half_spaces[side], *between]))
    # The roots of a cell of the window lie within this of the wavenumber in the basis.
    slack = np.array([0.0, scales.least_wavenumber])
    ranges = []
    for span, extra in zip(request.spans[1:], slack, strict=True):
        step = 2 * np.pi / (span.period or np.inf)
        count = int((largest + extra) / step) + 1 if step else 0
        numbers = np.arange(-count, count + 1) - (round(span.wavenumber / step) if step else 0)
        ranges.append((numbers, span.wavenumber + step * numbers))
    orders, q = (
        np.array(np.meshgrid(y, z, indexing="ij")).reshape(2, -1) for y, z in zip(*ranges, strict=True)
    )
    beyond = np.maximum(abs(q) - slack[:, None], 0)
    beyond[[not span.period for span in request.spans[1:]]] = 0
    sizes = np.hypot(*beyond)
    near = sizes <= max(largest, sizes.min()) + _ZERO
    return orders[:, near], q[:, near]
