"""The diffraction orders that leave a unit cell along a path, from the Rayleigh expansion beyond each port.

A vector order is split into its s and p waves. Each of those is a scalar wave, as the one wave of a scalar
field is, so both kinds of cell find their amplitudes and powers here.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pwtiar.arrays import Array
from pwtiar.fem.discretization import Port
from pwtiar.fem.rayleigh import RayleighExpansion
from pwtiar.geometry.guide import Y, is_dielectric
from pwtiar.problems.cell.protocol import OrderLabel, OutgoingOrders


class Polarized(NamedTuple):
    """One polarization of all orders on a port. Both arrays broadcast to (n_points, n_orders)."""

    amplitudes: Array  # of E across each order's own plane for an s wave, and of H there for a p wave
    flux_weight: Array | float  # see `RayleighExpansion.outflow`


def propagates(squared_wavenumber: Array, tangential: Array) -> Array:
    """Tell which orders carry power away, given omega^2 eps and the length of (k_y, k_z) at a real omega."""
    return is_dielectric(squared_wavenumber) & (tangential**2 < squared_wavenumber.real)


def orders_beyond(
    port: Port,
    face: float,
    *,
    labels: Sequence[OrderLabel],
    exponents: Array,
    propagating: Array,
    sines: Array,
    polarizations: Sequence[Polarized],
) -> OutgoingOrders:
    """Return the orders of a port that propagate at any point, with their amplitudes on the plane x = `face`.

    `exponents` and `propagating` have the shape (n_points, n_orders); `sines` has a last axis for y and z.
    """
    kept = np.flatnonzero(propagating.any(axis=0))
    # An evanescent order carries no power, and would overflow on the way back from the port.
    exponents = np.where(propagating, exponents, 0)[:, kept]
    # Neither the phase along x nor the power of a scalar wave depends on its rate along the stack.
    unit_waves = RayleighExpansion.scalar(
        port.side, port.x, exponents, np.zeros_like(exponents), np.ones_like(exponents)
    )
    to_face = unit_waves.moved_to(face).amplitudes[Y]
    amplitudes = []
    powers = []
    for waves in polarizations:
        amplitudes.append(waves.amplitudes[:, kept] * to_face)
        weights = np.broadcast_to(waves.flux_weight, propagating.shape)[:, kept]
        powers.append(abs(unit_waves.outflow(weights)))
    return OutgoingOrders(
        labels=[labels[order] for order in kept],
        amplitudes=np.stack(amplitudes, axis=-1),
        powers=np.stack(powers, axis=-1),
        sines=sines[:, kept],
    )


def joined(sides: Sequence[OutgoingOrders], n_points: int, n_polarizations: int) -> OutgoingOrders:
    """Put the orders of all ports, of which a closed cell has none, into one table."""
    no_orders = np.empty((n_points, 0, n_polarizations))
    return OutgoingOrders(
        labels=[label for side in sides for label in side.labels],
        amplitudes=np.hstack([no_orders, *(side.amplitudes for side in sides)]),
        powers=np.hstack([no_orders, *(side.powers for side in sides)]),
        sines=np.hstack([np.empty((n_points, 0, 2)), *(side.sines for side in sides)]),
    )
