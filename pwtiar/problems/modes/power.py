"""A mode's power balance: what it radiates into each order, and what it absorbs.

The radiation comes from the Rayleigh expansions alone. A subclass adds the integrals over its mesh.
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from pwtiar.arrays import Array
from pwtiar.fem.rayleigh import HalfSpaceField, RadiatedOrder, significant_orders
from pwtiar.problems.modes.result import Order


class PowerBalance(ABC):
    """The power balance of one mode. All powers are times 2 omega.

    `permittivities` are all those that the field feels, with NaN for a perfect conductor.
    """

    def __init__(self, half_spaces: list[HalfSpaceField], permittivities: Array) -> None:
        self.half_spaces = half_spaces
        self._losses = np.nan_to_num(permittivities).imag

    @abstractmethod
    def _noise(self) -> float:
        """Return the power below which an order's radiation is a numerical error."""

    @abstractmethod
    def _absorbed_power(self) -> float:
        """Return the power that the materials absorb."""

    def _propagating_orders(self) -> list[RadiatedOrder]:
        return [order for half_space in self.half_spaces for order in half_space.radiated()]

    @cached_property
    def radiated(self) -> list[RadiatedOrder]:
        """The orders that carry away more power than the noise."""
        return significant_orders(self._propagating_orders(), self._noise())

    def _radiated_power(self) -> float:
        return sum(order.power for order in self.radiated)

    def radiation(self, harmonic: int, *, along_y: bool) -> tuple[Order, ...]:
        """List the orders as a `Mode` does: numbered from its `harmonic`, with their shares of the power."""
        total = sum(order.power for order in self.radiated)
        return tuple(
            Order(
                side=order.side,
                order=order.order_z - harmonic,
                angle_deg=order.angle_z,
                power_fraction=order.power / total,
                order_y=order.order_y if along_y else None,
                angle_y_deg=order.angle_y if along_y else None,
            )
            for order in self.radiated
        )

    def absorbed_fraction(self) -> float | None:
        """Return the share of the mode's loss that is absorbed and not radiated, or None if there is gain."""
        if self._losses.min() < 0:
            return None
        if not self._losses.any():
            return 0.0
        radiated = self._radiated_power()
        if not radiated:
            return 1.0
        absorbed = self._absorbed_power()
        return float(absorbed / (absorbed + radiated))
