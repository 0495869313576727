"""Solves a device on one mesh, and lists the waves at its joints."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pwtiar.arrays import Array
from pwtiar.parallel.comm import Comm
from pwtiar.problems.device.chain import Link, March, Pair, Scattering, Step, joint, repeated
from pwtiar.problems.device.layout import CrossSection, Layout
from pwtiar.problems.device.mesh import Mesh
from pwtiar.problems.device.modes import Modes, Port, diagonalize, port_of

_MOST_COLUMNS = 64  # copies of a link that are listed one by one
_RANK = 1e-11  # singular values below this share of the largest are rounding


class Basis:
    """The modes and joints of a layout's cross-sections. They serve sections of any lengths."""

    def __init__(self, layout: Layout, mesh: Mesh, n_eff: float | None, comm: Comm) -> None:
        """Collective. The ranks share the cross-sections, and all get all modes."""
        self.mesh, sections = mesh, layout.sections
        parts = comm.collect([diagonalize(layout, mesh, one) for one in sections[comm.rank :: comm.size]])
        self.modes: Mapping[CrossSection, Modes] = {
            section: Modes(layout, mesh, section, *parts[number % comm.size][number // comm.size])
            for number, section in enumerate(sections)
        }
        left, right = (self.modes[section] for section in layout.ports)
        first = port_of(left, n_eff, "guide")
        self.ports = first, first if right is left else port_of(right, n_eff, "output")
        self._joints: dict[tuple[Modes, Modes], Scattering] = {}

    def joint(self, left: Modes, right: Modes) -> Scattering:
        if (left, right) not in self._joints:
            self._joints[left, right] = joint(left, right)
            self._joints[right, left] = self._joints[left, right].mirrored()
        return self._joints[left, right]


@dataclass(frozen=True)
class Copies:
    """The waves that enter the copies of a link, a column for each, and the z at which each begins.

    Very many copies are replaced by a few orthogonal combinations of them. That keeps all quadratic sums.
    `phases(k_z)` is then the same combination of exp(-i k_z z), and `starts` is None.
    """

    forward: Array
    backward: Array
    starts: Array | None
    combined: Callable[[Array], Array] | None = None

    def phases(self, k_z: Array) -> Array:
        """[column, k_z]"""
        if self.combined is not None:
            return self.combined(k_z)
        return np.exp(-1j * np.outer(self.places, k_z))

    @property
    def places(self) -> Array:
        """`starts`, of copies that are listed one by one."""
        assert self.starts is not None
        return self.starts


@dataclass(frozen=True)
class Joints:
    """The waves on both sides of the copies of a step's joint, as `Step.at_joint` gives them."""

    step: Step
    copies: Copies
    left: Array
    right: Array


class Solution:
    """The waves in a device that is fed from the left, with the amplitude that `Port` defines."""

    def __init__(self, layout: Layout, basis: Basis) -> None:
        self.layout, self.basis, self.mesh, self.ports = layout, basis, basis.mesh, basis.ports
        self.links = _links(layout, basis)
        self.starts = np.cumsum([0.0, *(link.length for link in self.links[:-1])])
        self.march = March(self.links)
        self.forward, self.backward = self.fed(0)

    def fed(self, side: int) -> tuple[list[Array], list[Array]]:
        """The waves at all planes if the light comes from the left (0) or from the right (1)."""
        sources, port = (self.march.silence(), self.march.silence()), self.ports[side]
        sources[side][-side][port.mode] = port.amplitude
        return self.march.waves(*sources)

    def leaving(self, forward: list[Array], backward: list[Array]) -> tuple[complex, complex]:
        """The amplitudes of the ports' modes that leave to the left and to the right."""
        left, right = self.ports
        return (
            complex(backward[0][left.mode] / left.amplitude),
            complex(forward[-1][right.mode] / right.amplitude),
        )

    @cached_property
    def joints(self) -> list[Joints]:
        """All joints, in order if no period was doubled. The first and the last are those with the ports."""
        return self.expand(self.forward, self.backward)

    def expand(
        self, forward: list[Array], backward: list[Array], window: tuple[float, float] | None = None
    ) -> list[Joints]:
        """The joints for these waves. With a `window`, the steps in that range of z, one by one."""
        found: dict[Link, list[Copies]] = defaultdict(list)
        for link, start, onward, back in zip(self.links, self.starts, forward, backward[1:], strict=False):
            found[link].append(Copies(onward[:, None], back[:, None], np.array([start])))
        last = self.links[-1]
        while pairs := [link for link in found if isinstance(link, Pair)]:
            pair = max(pairs, key=lambda link: link.length)
            copies = _merged(found.pop(pair), pair, window)
            if copies.forward.shape[1]:
                onward, back = pair.middle(copies.forward, copies.backward)
                found[pair.first].append(Copies(copies.forward, back, copies.starts, copies.combined))
                found[pair.second].append(_moved(copies, onward, pair.first.length))
        found[last] = found.pop(last)
        steps = [(s, _merged(parts, s, window)) for s, parts in found.items() if isinstance(s, Step)]
        return [Joints(s, c, *s.at_joint(c.forward, c.backward)) for s, c in steps if c.forward.shape[1]]


def _links(layout: Layout, basis: Basis) -> list[Link]:
    def step(before: Step | Port, modes: Modes, length: float, alive: int | None = None) -> Step:
        left, kept = (
            (before.modes, before.mode + 1) if isinstance(before, Port) else (before.right, before.alive[1])
        )
        return Step(basis.joint(left, modes), left, modes, (kept, alive or modes.alive(length)), length)

    links: list[Link] = []
    last: Step | Port = basis.ports[0]
    for cell, count in layout.runs:
        # The first period follows another section than the rest do.
        for times in (1, count - 1)[: 1 + (count > 1)]:
            steps = []
            for section, length in zip(cell.sections, cell.lengths, strict=True):
                steps.append(last := step(last, basis.modes[section], length))
            links += repeated(steps, times)
    output = basis.ports[1]
    return [*links, step(last, output.modes, 0.0, output.mode + 1)]


def _moved(copies: Copies, forward: Array, shift: float) -> Copies:
    if copies.starts is not None:
        return Copies(forward, copies.backward, copies.starts + shift)
    return Copies(forward, copies.backward, None, lambda k_z: copies.phases(k_z) * np.exp(-1j * shift * k_z))


def _merged(parts: list[Copies], link: Link, window: tuple[float, float] | None) -> Copies:
    forward, backward = np.hstack([p.forward for p in parts]), np.hstack([p.backward for p in parts])
    listed = [part.starts for part in parts if part.starts is not None]
    if len(listed) == len(parts) and (window or forward.shape[1] <= _MOST_COLUMNS):
        starts, (low, high) = np.concatenate(listed), window or (-math.inf, math.inf)
        inside = (starts <= high) & (starts + link.length >= low)
        return Copies(forward[:, inside], backward[:, inside], starts[inside])
    basis, values, mixture = np.linalg.svd(np.vstack([forward, backward]), full_matrices=False)
    kept = values >= _RANK * values[0]
    waves, memory = basis[:, kept] * values[kept], [np.empty(0)] * 2

    def combined(k_z: Array) -> Array:
        """Both halves of a pair ask for the same k_z, so without a memory the work would double each time."""
        if memory[0] is not k_z:
            memory[:] = k_z, mixture[kept] @ np.vstack([part.phases(k_z) for part in parts])
        return memory[1]

    return Copies(waves[: len(forward)], waves[len(forward) :], None, combined)
