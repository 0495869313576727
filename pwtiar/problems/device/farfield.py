"""The far field, from the Fourier transform along z of the field on an absorber's face."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pwtiar.arrays import Array
from pwtiar.geometry.guide import is_dielectric
from pwtiar.problems.device.layout import index_of
from pwtiar.problems.device.modes import Modes
from pwtiar.problems.device.power import incident_power
from pwtiar.problems.device.result import SIDES, Beam, Pattern
from pwtiar.problems.device.waves import Copies, Joints, Solution

_CHUNK = 512  # angles at a time, which bounds the memory
_ANGLES = 361, 3601  # the fewest and the most samples of a pattern
_ZOOM = np.linspace(-1, 1, 17)  # each look at the peak is 8 times as close
_OFFSETS = np.geomspace(1e-10, np.pi, 100)  # radians from the peak at which its flanks are sought


@dataclass(frozen=True)
class HalfSpace:
    """The plane waves of the substrate (0) or the cover (1). Angles are those of their wave vectors."""

    solution: Solution
    side: int

    @property
    def open(self) -> bool:
        return bool(is_dielectric(index_of(self.solution.layout.ports[0].fills[-self.side]) ** 2))

    @cached_property
    def _incident(self) -> float:
        return incident_power(self.solution.ports[0])

    @cached_property
    def wavenumber(self) -> float:
        """Along z."""
        return float(self.waves(np.array(np.pi / 2))[0])

    def waves(self, angles: Array) -> tuple[Array, Array]:
        """k_z, and the factor that turns the transform at k_z into f, where |f|^2 is the power per radian.

        The power is the integral of c_x k_x |transform|^2 dk_z / 2 pi. The phase of f refers to z = 0 and to
        the top of the stack, or in the substrate to x = 0.
        """
        layout, mesh = self.solution.layout, self.solution.mesh
        c_x, c_z, m = np.array(layout.ports[0].fills[-self.side]).real
        sine, cosine = np.sin(angles), np.cos(angles)
        form = c_x * cosine**2 + c_z * sine**2
        k = layout.k * np.sqrt(m / form)
        distance = abs(mesh.line.breaks[mesh.faces[self.side]] - layout.top * self.side)
        factor = c_x * k * cosine / np.sqrt(2 * np.pi * form * self._incident)
        return k * sine, factor * np.exp(-1j * k * cosine * distance)

    def kernel(self, modes: Modes, k_z: Array) -> Array:
        """[k_z, wave]: the transform of each forward and backward wave that ends at z = 0."""
        beta, values = np.concatenate([modes.beta, -modes.beta]), np.tile(modes.faces[0][self.side], 2)
        return -1j * values / (beta - k_z[:, None])

    def field(self, joints: list[Joints]) -> Callable[[Array], Array]:
        """f as a function of angles in radians. Each joint ends some waves and begins others."""
        ended: dict[Modes, list[tuple[Array, Copies]]] = defaultdict(list)
        links, ports = self.solution.links, self.solution.ports
        for joint in joints:
            sides = (joint.step.left, joint.left), (joint.step.right, -joint.right)
            for (modes, waves), outer, port in zip(sides, (links[0], links[-1]), ports, strict=True):
                if joint.step is outer:  # what a plain guide leaks on its endless way is not the device's
                    leaky = port.guided[modes.beta[port.guided].real < self.wavenumber]
                    waves = waves.copy()
                    waves[leaky] = waves[leaky + len(modes.beta)] = 0
                ended[modes].append((waves, joint.copies))
        stacked = {modes: np.hstack([waves for waves, _ in parts]) for modes, parts in ended.items()}

        def part(angles: Array) -> Array:
            k_z, factor = self.waves(angles)
            phases = {id(joint.copies): joint.copies.phases(k_z) for joint in joints}
            total = np.zeros(len(angles), complex)
            for modes, waves in stacked.items():
                shifts = np.vstack([phases[id(copies)] for _, copies in ended[modes]])
                total += np.einsum("kc,ck->k", self.kernel(modes, k_z) @ waves, shifts)
            return factor * total

        return lambda angles: np.concatenate(
            [part(angles[start : start + _CHUNK]) for start in range(0, len(angles), _CHUNK)]
        )


def far_field(solution: Solution) -> tuple[dict[str, Beam], dict[str, Pattern]]:
    """The main lobe and the pattern in each half-space that carries waves."""
    beams, patterns = {}, {}
    for side, name in enumerate(SIDES):
        if (space := HalfSpace(solution, side)).open:
            count = int(np.clip(space.wavenumber * solution.layout.length * 2, *_ANGLES))
            beams[name], patterns[name] = _lobe(space.field(solution.joints), count)
    return beams, patterns


def _lobe(field: Callable[[Array], Array], count: int) -> tuple[Beam, Pattern]:
    def power(angles: Array) -> Array:
        return abs(field(np.clip(angles, -np.pi / 2, np.pi / 2))) ** 2

    angles = np.linspace(-np.pi / 2, np.pi / 2, count)
    values = power(angles)
    peak, span = float(angles[values.argmax()]), np.pi / (count - 1)
    while True:
        near = power(peak + span * _ZOOM)
        peak, span, top = peak + span * _ZOOM[near.argmax()], span / 8, near.max()
        if near.min() >= (1 - 1e-5) * top or span < _OFFSETS[0]:
            break
    halves = []
    for sign in (-1, 1):
        outside = max(int(np.argmax(power(peak + sign * _OFFSETS) <= top / 2)), 1)
        flank = np.linspace(_OFFSETS[outside], _OFFSETS[outside - 1], 17)
        halves.append(float(np.interp(top / 2, power(peak + sign * flank), flank)))
    close = peak + sum(halves) * np.linspace(-4, 4, 161)  # a long device's lobe falls between the samples
    close = close[abs(close) < np.pi / 2] if sum(halves) < 10 * np.pi / count else np.array([peak])
    angles, first = np.unique(np.append(angles, close), return_index=True)
    pattern = Pattern(np.degrees(angles), np.append(values, power(close))[first] * np.pi / 180)
    return Beam(math.degrees(peak), math.degrees(sum(halves))), pattern
