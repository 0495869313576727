"""Where a mode's field lies and where its power goes: the layers' shares, the beams, and the absorption."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pwtiar.arrays import Array
from pwtiar.fem.discretization import Samples
from pwtiar.geometry.guide import Guide, is_dielectric
from pwtiar.problems.modes.field import Field, Tail
from pwtiar.problems.modes.result import Order

# An amplitude is known about as well as n_eff, so a beam is noise if it adds less to Im n_eff than the square
# of that error. Beyond these bounds the estimate says nothing of the noise.
_ERROR_RANGE = 1e-9, 1e-5


@dataclass(frozen=True)
class PowerBalance:
    """Of one field. `error` is that of n_eff, and with `slab` only harmonic 0 exists."""

    guide: Guide
    field: Field
    samples: Samples
    error: float
    slab: bool

    def _coefficients(self, tail: Tail) -> tuple[Array, ...]:
        return self.guide.coefficients_of(self.guide.half_spaces[tail.side == "cover"])

    def _along(self, tail: Tail) -> Array:
        return self.field.gamma.imag + 2 * np.pi * tail.harmonics

    def _wavenumber(self, tail: Tail) -> float:
        permittivity = complex(getattr(self.guide, tail.side))
        return self.guide.omega * np.sqrt(permittivity).real if is_dielectric(permittivity) else 0.0

    def _open(self, tail: Tail) -> Array:
        """Which harmonics lie within the light cone."""
        return (abs(self._along(tail)) < self._wavenumber(tail)) & ((tail.harmonics == 0) | (not self.slab))

    def _distance(self, tail: Tail, x: float) -> float:
        return x - tail.x if tail.side == "cover" else tail.x - x

    def _energies(self, tail: Tail, chosen: Array, near: float, far: float = np.inf) -> Array:
        """The integral of |u|^2 between two distances from the tail's plane, for the chosen harmonics."""
        rates, squares = 2 * tail.exponents.real[chosen], abs(tail.amplitudes[chosen]) ** 2
        rates = np.minimum(rates, -1e-300) if far == np.inf else np.where(rates == 0, 1e-300, rates)
        return squares * np.exp(rates * near) * np.expm1(rates * (far - near)) / rates

    def _outflow(self, tail: Tail, distance: float) -> Array:
        """Of the open harmonics."""
        s, amplitudes = tail.exponents[self._open(tail)], tail.amplitudes[self._open(tail)]
        return abs((self._coefficients(tail)[0] * s).imag) * abs(amplitudes * np.exp(s * distance)) ** 2

    @cached_property
    def _density(self) -> Array:
        return self.samples.weights * abs(self.samples.u) ** 2

    @cached_property
    def _c_z(self) -> Array:
        return self.guide.coefficients_of(self.guide.material(self.samples.x, self.samples.z))[1]

    @cached_property
    def _beams(self) -> list[tuple[str, int, float, float]]:
        """Side, harmonic, angle and power at the outermost interface, of each order that is no noise."""
        omega = self.guide.omega
        energy = abs(self._c_z) @ self._density
        for tail in self.field.tails:  # a wave near the light line lies almost all beyond the mesh
            bound = ~self._open(tail) & (tail.exponents.real < 0)
            energy += abs(self._coefficients(tail)[1]) * self._energies(tail, bound, 0).sum()
        per_imag = 2 * omega * max(abs(self.field.gamma), omega) * energy
        noise, beams = per_imag * np.clip(self.error, *_ERROR_RANGE) ** 2, []
        for tail in self.field.tails:
            chosen = self._open(tail)
            powers = self._outflow(tail, self._distance(tail, self.guide.extent[tail.side == "cover"]))
            angles = np.degrees(np.arcsin(self._along(tail)[chosen] / self._wavenumber(tail)))
            rows = zip(tail.harmonics[chosen].tolist(), angles.tolist(), powers.tolist(), strict=True)
            beams += [(tail.side, int(k), angle, power) for k, angle, power in rows if power > noise]
        return sorted(beams, key=lambda beam: (beam[0] == "cover", -beam[1]))

    def radiation(self, harmonic: int) -> tuple[Order, ...]:
        """Orders count from `harmonic`."""
        total = sum(power for *_, power in self._beams)
        return tuple(Order(side, k - harmonic, angle, power / total) for side, k, angle, power in self._beams)

    def confinement(self) -> tuple[float, ...]:
        """Each layer's share of the integral of |u|^2. Radiation counts only as far as the layers go."""
        x, guide, total = self.samples.x, self.guide, self._density.sum()
        shares = np.array([self._density[(x > low) & (x < high)].sum() for low, high in guide.layers])
        for tail in self.field.tails:
            radiating, every = self._open(tail), np.ones(len(tail.harmonics), bool)
            edge = self._distance(tail, guide.top if tail.side == "cover" else guide.bottom)
            total += (
                self._energies(tail, ~radiating, 0).sum() + self._energies(tail, radiating, 0, edge).sum()
            )
            for index, layer in enumerate(guide.layers):
                near, far = sorted(max(self._distance(tail, end), 0) for end in layer)
                shares[index] += self._energies(tail, every, near, far).sum()
        return tuple((shares / total).tolist())

    def absorbed_fraction(self) -> float | None:
        """By Poynting's theorem, what is absorbed is -2 Re gamma times the flux, less what is radiated."""
        losses, gamma = np.nan_to_num(self.guide.active_permittivities).imag, self.field.gamma
        if losses.min() < 0 or not (losses.any() or self._beams):
            return None if losses.any() else 0.0
        if not (losses.any() and self._beams):
            return float(losses.any())
        _, _, weights, u, _, u_z = self.samples
        flux, leaving = (self._c_z * (u_z + gamma * u) * u.conj()).imag @ weights, 0.0
        for tail in self.field.tails:
            bound, rates = ~self._open(tail), gamma + 2j * np.pi * tail.harmonics
            flux += (self._coefficients(tail)[1] * rates[bound]).imag @ self._energies(tail, bound, 0)
            leaving += self._outflow(tail, 0).sum()
        absorbed = max(-2 * gamma.real * flux - leaving, 0.0)
        return float(absorbed / (absorbed + sum(power for *_, power in self._beams)))
