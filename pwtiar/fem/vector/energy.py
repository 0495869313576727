"""Where a vector field's energy lies and where its power goes. Integrals are means over the plan."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pwtiar.arrays import Array
from pwtiar.fem.vector.elements import FIELD, VectorElements
from pwtiar.fem.vector.field import PlaneWaves, VectorField
from pwtiar.fem.vector.ports import VectorPort
from pwtiar.geometry.guide import is_dielectric


class Outflow(NamedTuple):
    """An order that leaves. The sines of its angles, in degrees, are k_y and k_z over the wavenumber."""

    side: str
    order_y: int
    order_z: int
    angle_y: float
    angle_z: float
    power: float


@dataclass(frozen=True)
class Energies:
    """Of the whole cell, also where the form holds only a sector. Powers are times 2 omega."""

    form: VectorElements
    field: VectorField

    @property
    def _copies(self) -> int:
        return 2 if self.form.request.symmetry.x else 1

    def _in_intervals(self, weights: Array) -> Array:
        """[component, interval of x]: the integral of weights[material, component] |u|^2."""
        form, table, found = self.form, self.field.table, []
        for axis, ((_, _, up, flat),) in enumerate(FIELD):
            patterns, which = np.unique(weights[form.materials, axis], axis=0, return_inverse=True)
            grams = np.array(
                [table.conj().T @ (form.plan.form([(flat, flat, row)]) @ table) for row in patterns]
            )
            layers = [form.x.product(up, up, row).toarray() for row in np.eye(len(form.materials))]
            found.append(np.sum(grams[which.ravel()] * layers, axis=(1, 2)).real)
        return np.array(found)

    @cached_property
    def _inside(self) -> Array:
        return self._in_intervals(np.ones(self.form.solid.tensors.shape))

    def _sides(self) -> Iterator[tuple[VectorPort, PlaneWaves, Array]]:
        """Each port, its waves, and the sines of their angles in y and z, which are NaN for bound ones."""
        for port, tail in zip(self.form.ports, self.field.tails, strict=True):
            eps = port.medium(self.field.omega.real)[0]
            sines = tail.rates[1:].imag / (self.field.omega.real * np.sqrt(eps + 0j).real or np.nan)
            yield port, tail, np.where((np.hypot(*sines) < 1) & is_dielectric(eps), sines, np.nan)

    @cached_property
    def _beyond(self) -> Array:
        """By component, in the orders that decay beyond the ports."""
        total = np.zeros(3)
        for _, tail, sines in self._sides():
            decay = -2 * tail.outward * tail.rates[0].real
            bound = np.isnan(sines[0]) & (decay > 0)
            total += abs(tail.E[:, bound]) ** 2 @ (1 / decay[bound])
        return total

    @property
    def components(self) -> Array:
        """The integrals of |E_x|^2, |E_y|^2 and |E_z|^2."""
        return self._copies * (self._inside.sum(axis=1) + self._beyond)

    @property
    def te_fraction(self) -> float:
        """The share of E_y in the field across the guide."""
        upright, sideways, _ = self.components
        return float(sideways / (upright + sideways or 1))

    def shares(self, layers: Sequence[tuple[float, float]]) -> tuple[float, ...]:
        """Of the integral of |E|^2, between the lowest and the highest x of each layer."""
        lines, energies = self.form.x.lines, self._inside.sum(axis=0) / self.components.sum()
        middles = (lines[1:] + lines[:-1]) / 2
        middles = np.array([middles, 2 * lines[0] - middles])[: self._copies]
        return tuple(float((((middles > low) & (middles < high)) @ energies).sum()) for low, high in layers)

    def beams(self, noise: float = 0.0) -> list[Outflow]:
        """The orders that take more power than `noise` from the outermost interfaces."""
        found = []
        for port, tail, sines in self._sides():
            edge = self.form.solid.extent[port.side == "cover"]
            powers = replace(tail, E=tail.E * np.exp(tail.rates[0] * (edge - tail.plane))).outflow()
            for i in np.flatnonzero(~np.isnan(sines[0]) & (powers > noise)):
                angle_y, angle_z = np.degrees(np.arcsin(sines[:, i])).tolist()
                orders = int(port.orders_y[i]), int(port.orders_z[i])
                found.append(Outflow(port.side, *orders, angle_y, angle_z, float(powers[i])))
        found += [beam._replace(side="substrate") for beam in found] * (self._copies - 1)
        return sorted(found, key=lambda beam: (beam.side == "cover", -beam.order_z, beam.order_y))

    def absorbed_fraction(self, radiated: float) -> float | None:
        """The share of the loss that is absorbed, given the power of the beams; None with gain."""
        losses = np.nan_to_num(self.form.solid.tensors).imag
        if losses.min() < 0:
            return None
        if not (losses.any() and radiated):
            return float(losses.any())
        absorbed = self.field.omega.real**2 * self._in_intervals(losses).sum()
        for port, tail, sines in self._sides():
            if port.medium(self.field.omega.real)[0].imag:
                absorbed += abs(tail.outflow()[np.isnan(sines[0])]).sum()
        return float(self._copies * absorbed / (self._copies * absorbed + radiated))
