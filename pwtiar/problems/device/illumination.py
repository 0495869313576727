"""A device that is lit from its fibre: the third column of S.

The beam is launched by the line source -2i h(z) on the cover's face, with the h of `Overlap`. In each section
that source drives a field of its own, and the joints scatter the difference between those of their two sides.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pwtiar.arrays import Array
from pwtiar.problems.device.chain import Link, Pair, Step
from pwtiar.problems.device.fiber import Overlap, footprint, panels
from pwtiar.problems.device.modes import Modes


class _Tap(NamedTuple):
    """The fibre as a third port of a link: what it takes from the two planes, gives them, and gets back."""

    from_left: Array
    from_right: Array
    to_left: Array
    to_right: Array
    back: complex


def illuminate(overlap: Overlap) -> Array:
    """The amplitudes that leave by the left guide, by the right one, and back into the fibre."""
    solution, source = overlap.solution, _Source(overlap)
    taps = [source.tap(link, start) for link, start in zip(solution.links, solution.starts, strict=True)]
    silence = solution.march.silence()
    forward, backward = solution.march.waves(
        [silence[0], *(tap.to_right for tap in taps)], [*(tap.to_left for tap in taps), silence[-1]]
    )
    planes = zip(taps, forward, backward[1:], strict=False)
    back: Any = sum(
        tap.back + tap.from_left @ onward + tap.from_right @ returning for tap, onward, returning in planes
    )
    back += source.driven(solution.ports[0].modes, -math.inf, 0)
    back += source.driven(solution.ports[1].modes, solution.layout.length, math.inf)
    # The source also sends the beam's mirror image straight up.
    cover, angles = overlap.cover, overlap.angles
    phase = cover.waves(angles)[1] / abs(cover.waves(angles)[1])
    back -= overlap.weights @ (overlap.beam(overlap.fiber, -angles) * phase**2)
    return np.array([*solution.leaving(forward, backward), back])


class _Source:
    def __init__(self, overlap: Overlap) -> None:
        self.overlap = overlap
        self.lit = overlap.fiber.position + np.array([-1, 1]) * footprint(
            overlap.fiber, overlap.cover.wavenumber
        )
        self._responses: dict[Modes, Array] = {}

    def _response(self, modes: Modes) -> Array:
        """[k_z, wave]: the forward and backward amplitudes that each plane wave of the source drives."""
        if modes not in self._responses:
            load = np.zeros(len(modes.beta))
            load[modes.unknowns[modes.mesh.line.first[modes.mesh.faces[1]]]] = 1
            strength = np.tile(1j * np.linalg.solve(modes.fluxes, load), 2) * self.overlap.spectrum[:, None]
            k_z = self.overlap.k_z[:, None]
            self._responses[modes] = strength / np.hstack([modes.beta + k_z, modes.beta - k_z])
        return self._responses[modes]

    def driven(self, modes: Modes, low: float, high: float) -> complex:
        """What the driven field of a section between two z sends back into the fibre."""
        low, high, k_z = max(low, self.lit[0]), min(high, self.lit[1]), self.overlap.k_z
        if low >= high:
            return 0j
        z, weights = panels(low, high, 2 * (abs(k_z).max() + np.ptp(k_z)) * (high - low))
        waves = np.exp(-1j * np.outer(z, k_z))
        on_face = self._response(modes) @ np.tile(modes.faces[0][1], 2)
        return complex(weights @ ((waves @ self.overlap.spectrum) * (waves @ on_face)))

    def tap(self, link: Link, start: float) -> _Tap:
        low, high = self.overlap.window
        if start > high or start + link.length < low:
            right, left = (np.zeros(size, complex) for size in link.scattering.t.shape)
            return _Tap(left, right, left, right, 0j)
        if isinstance(link, Step):
            return self._joint(link, start)
        return _joined(link, self.tap(link.first, start), self.tap(link.second, start + link.first.length))

    def _joint(self, step: Step, z: float) -> _Tap:
        (r, t, r_back, t_back), (m, n), overlap = step.joint, step.alive, self.overlap
        waves = np.exp(-1j * overlap.k_z * z) * (z >= overlap.window[0])
        (arriving, reflected), (passed, returning) = (
            (waves @ self._response(modes)).reshape(2, -1) for modes in (step.left, step.right)
        )
        to_left = r @ arriving + t_back @ returning - reflected
        to_right = t @ arriving + r_back @ returning - passed
        left, right = overlap.readout(step, z)
        back = (
            left[len(r) :] @ to_left
            + right[: len(t)] @ to_right
            + self.driven(step.right, z, z + step.length)
        )
        return _Tap(*step.pulled_back(left, right), to_left[:m], step.phases * to_right[:n], back)


def _joined(pair: Pair, first: _Tap, second: _Tap) -> _Tap:
    one, two = pair.first.scattering, pair.second.scattering
    onward = pair.echo @ (first.to_right + one.r_back @ second.to_left)
    returning = two.r @ onward + second.to_left
    taken = (second.from_left + first.from_right @ two.r) @ pair.echo
    return _Tap(
        first.from_left + taken @ one.t,
        second.from_right + (first.from_right + taken @ one.r_back) @ two.t_back,
        first.to_left + one.t_back @ returning,
        second.to_right + two.t @ onward,
        complex(first.back + second.back + first.from_right @ returning + second.from_left @ onward),
    )
