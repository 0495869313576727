"""Scattering matrices of joints and of whole periods, and the march along a chain of them.

A link leads from the plane just before one joint to the plane just before a later one. At a plane, `forward`
and `backward` are the amplitudes of those modes of the section there that reach across it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pwtiar.arrays import Array
from pwtiar.problems.device.modes import ABSENT, Modes

_NOTHING = 1e-100  # smaller entries are dropped, since arithmetic on subnormal numbers is slow


class Scattering(NamedTuple):
    """Reflection and transmission of waves from the left, and of those that come back from the right."""

    r: Array
    t: Array
    r_back: Array
    t_back: Array

    def mirrored(self) -> "Scattering":
        return Scattering(self.r_back, self.t_back, self.r, self.t)

    def transposed(self) -> "Scattering":
        return Scattering(self.r.T, self.t_back.T, self.r_back.T, self.t.T)


def joint(left: Modes, right: Modes) -> Scattering:
    """Where two cross-sections meet, the field is continuous, and so is its flux against every test function.

    For the field u on the joint, (Y_left + Y_right) u = 2 Y V (incoming), and outgoing = V^-1 u - incoming.
    """
    size = len(left.beta)
    if left is right:
        return Scattering(*[np.zeros((size, size), complex), np.eye(size, dtype=complex)] * 2)
    sides = list(zip((left, right), _traces(left, right), strict=True))
    admittance = sum(trace.T @ modes.admittance @ trace for modes, trace in sides)
    fields = np.linalg.solve(admittance, np.hstack([2 * trace.T @ modes.fluxes for modes, trace in sides]))
    whole = np.vstack([modes.inverse @ (trace @ fields) for modes, trace in sides])
    whole -= np.eye(len(whole))
    return Scattering(whole[:size, :size], whole[size:, :size], whole[size:, size:], whole[:size, size:])


def _traces(left: Modes, right: Modes) -> list[sparse.csr_array]:
    """The maps from the unknowns of the joint to those of each side."""
    rows = np.array([left.unknowns, right.unknowns])
    present = rows != ABSENT
    tied = np.append(False, np.any((rows[:, 1:] == rows[:, :-1]) & present[:, 1:], axis=0))
    free = present.all(axis=0) if left.layout.polarization == "TE" else present.any(axis=0)
    column = np.cumsum(free & ~tied) - 1
    traces = []
    for modes, row, used in zip((left, right), rows, present & free, strict=True):
        own, first = np.unique(row[used], return_index=True)
        shape = len(modes.beta), column[-1] + 1
        traces.append(sparse.csr_array((np.ones(len(own)), (own, column[used][first])), shape=shape))
    return traces


@dataclass(frozen=True, eq=False)
class Step:
    """A joint, and the section behind it. The last step of a chain leads into the output guide."""

    joint: Scattering
    left: Modes
    right: Modes
    alive: tuple[int, int]  # how many modes are kept at its two planes
    length: float

    @cached_property
    def phases(self) -> Array:
        return np.exp(1j * self.right.beta[: self.alive[1]] * self.length)

    @property
    def scattering(self) -> Scattering:
        (m, n), (r, t, r_back, t_back), e = self.alive, self.joint, self.phases
        return Scattering(
            r[:m, :m], e[:, None] * t[:n, :m], np.outer(e, e) * r_back[:n, :n], t_back[:m, :n] * e
        )

    def at_joint(self, forward: Array, backward: Array) -> tuple[Array, Array]:
        """From the waves that enter the step (columns), all waves just left and just right of its joint.

        Each of the two has the forward amplitudes of all modes above the backward ones.
        """
        (m, n), (r, t, r_back, t_back) = self.alive, self.joint
        back = self.phases[:, None] * backward
        left = [forward, np.zeros((len(r) - m, back.shape[1])), r[:, :m] @ forward + t_back[:, :n] @ back]
        right = [t[:, :m] @ forward + r_back[:, :n] @ back, back, np.zeros((len(t) - n, back.shape[1]))]
        return np.vstack(left), np.vstack(right)

    def pulled_back(self, left: Array, right: Array) -> tuple[Array, Array]:
        """The transpose of `at_joint`: from weights of its two results to those of its two arguments."""
        (m, n), (r, t, r_back, t_back) = self.alive, self.joint
        reflected, passed = left[len(r) :], right[: len(t)]
        back = right[len(t) :][:n] + reflected @ t_back[:, :n] + passed @ r_back[:, :n]
        return left[:m] + reflected @ r[:, :m] + passed @ t[:, :m], self.phases * back


class Pair:
    """Two links as one, by Redheffer's star product."""

    def __init__(self, first: "Link", second: "Link") -> None:
        self.first, self.second = first, second
        self.length: float = first.length + second.length
        one, two = first.scattering, second.scattering
        self.echo: Array = np.linalg.inv(np.eye(len(two.r)) - one.r_back @ two.r)
        through, returned = self.echo @ one.t, self.echo @ (one.r_back @ two.t_back)
        self.scattering: Scattering = Scattering(
            one.r + one.t_back @ (two.r @ through),
            two.t @ through,
            two.r_back + two.t @ returned,
            one.t_back @ (two.t_back + two.r @ returned),
        )
        for part in self.scattering:
            part[abs(part) < _NOTHING] = 0

    def middle(self, forward: Array, backward: Array) -> tuple[Array, Array]:
        """The waves between the two links, from those that enter the pair."""
        one, two = self.first.scattering, self.second.scattering
        passed = two.t_back @ backward
        onward = self.echo @ (one.t @ forward + one.r_back @ passed)
        return onward, two.r @ onward + passed


Link = Step | Pair


def repeated(steps: Sequence[Step], count: int) -> list[Link]:
    """Links for `count` copies of a period: 1, 2, 4, ... periods, and then those for the remainder."""
    if count < 4:
        return [*steps] * count
    period: Link = steps[0]
    for step in steps[1:]:
        period = Pair(period, step)
    powers = [period]
    while 2 ** (len(powers) + 1) - 1 <= count:
        powers.append(Pair(powers[-1], powers[-1]))
    rest = count - (2 ** len(powers) - 1)
    return [*powers, *(link for bit, link in enumerate(powers) if rest >> bit & 1)]


class March:
    """Block elimination along a chain, from the right: backward = R forward + source at every plane."""

    def __init__(self, links: Sequence[Link]) -> None:
        self.links = links
        self._echoes: list[Array] = []  # (I - r_back R)^-1 of each link, with the R behind it
        self._reflections = [np.zeros((len(links[-1].scattering.t),) * 2, complex)]
        for link in reversed(links):
            (r, t, r_back, t_back), behind = link.scattering, self._reflections[-1]
            self._echoes.append(np.linalg.inv(np.eye(len(behind)) - r_back @ behind))
            self._reflections.append(r + t_back @ behind @ self._echoes[-1] @ t)
        self._echoes.reverse()
        self._reflections.reverse()

    def waves(
        self, to_right: Sequence[Array], to_left: Sequence[Array], adjoint: bool = False
    ) -> tuple[list[Array], list[Array]]:
        """The forward and the backward waves at all planes, if the given waves are added at each of them.

        With `adjoint`, all scattering matrices are transposed. The sources are then the derivatives of some
        quantity by the waves that leave a plane backward and forward, and the results include all echoes.
        """
        matrices = [link.scattering.transposed() if adjoint else link.scattering for link in self.links]
        reflections = [r.T if adjoint else r for r in self._reflections]

        def echoed(index: int, wave: Array) -> Array:
            echo = self._echoes[index]
            if not adjoint:
                return echo @ wave
            # (I - r^T R^T)^-1 = I + r^T (I - R^T r^T)^-1 R^T
            return wave + matrices[index].r_back @ (echo.T @ (reflections[index + 1] @ wave))

        sources = [to_left[-1]]
        for index, matrix in reversed(list(enumerate(matrices))):
            onward = echoed(index, matrix.r_back @ sources[-1] + to_right[index + 1])
            sources.append(matrix.t_back @ (reflections[index + 1] @ onward + sources[-1]) + to_left[index])
        sources.reverse()
        forward = [to_right[0]]
        for index, matrix in enumerate(matrices):
            arriving = matrix.t @ forward[-1] + matrix.r_back @ sources[index + 1] + to_right[index + 1]
            forward.append(echoed(index, arriving))
        return forward, [r @ wave + s for r, wave, s in zip(reflections, forward, sources, strict=True)]

    def silence(self) -> list[Array]:
        """No wave at any plane."""
        return [np.zeros(len(reflection), complex) for reflection in self._reflections]
