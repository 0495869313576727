"""Finds a branch's stop bands, their edges and their peaks.

With q the distance of gamma from the nearest multiple of i pi, a mode and its backward twin have the same q^2,
which is smooth through both edges: positive in the gap and negative outside. So it is interpolated, and nothing
is solved at an edge itself, where the two merge and gamma is ill-conditioned.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

from pwtiar.modes.result import Mode
from pwtiar.modes.sweep.point import Found

Probe = Callable[[float, Found, Found], Found | None]  # the mode at a value, from its two neighbours

_NODES = 6
_MOST_PROBES = 10
_STANDS_OUT = (
    0.7  # the squared attenuation at the edges, as a share of the peak's, above which it is mere loss
)


def _order(mode: Mode) -> int:
    return round(mode.gamma.imag / np.pi)


def _square(mode: Mode, order: int) -> complex:
    return (mode.gamma - 1j * np.pi * order) ** 2


def _lossless(mode: Mode) -> bool:
    guide = mode._case.guide()
    materials = [guide.substrate or 0, guide.cover or 0, *(shape.permittivity for shape in guide.shapes)]
    return not mode.radiation and not any(complex(value).imag for value in materials)


def _stopped(mode: Mode) -> bool:
    """Whether it decays though nothing takes its power, or by more than it is off the Bragg condition."""
    if abs(mode.n_eff.imag) <= min(mode.error_estimate or 0, 1e-4) + 1e-10:
        return False
    plain = mode._case.guide().uniform
    return _lossless(mode) or (not plain and _square(mode, _order(mode)).real > 0)


def suspects(line: list[tuple[float, Found] | None]) -> Iterator[tuple[int, int]]:
    """The slices of a line that lie in a gap; empty ones where a step leaps a Bragg condition."""
    states = [None if item is None else _stopped(item[1].mode) for item in line]
    for state, run in itertools.groupby(range(len(line)), states.__getitem__):
        indices = list(run)
        if state:
            yield indices[0], indices[-1] + 1
        elif state is not None:
            for index in indices[1:]:
                a, b = (item[1] for item in line[index - 1 : index + 1] if item)
                if a.zone and b.zone and a.mode.gamma.imag // np.pi != b.mode.gamma.imag // np.pi:
                    yield index, index


@dataclass
class GapFinder:
    """Collective on the probe's ranks. `nodes` are the branch's modes near one gap, and gain those solved here."""

    nodes: dict[float, Found]
    probe: Probe
    accuracy: float

    def measure(
        self, inside: list[float], before: float | None, after: float | None
    ) -> dict[str, Any] | None:
        """The fields of a `Gap`, from rising values in it and the nearest ones outside."""
        if not inside and before is not None and after is not None:
            before, middle, after = self._enter(before, after)
            inside = [] if middle is None else [middle]
        if not inside:
            return None
        deepest = self.nodes[max(inside, key=lambda value: self.nodes[value].mode.n_eff.imag)].mode
        self.order = _order(deepest)
        # Two different modes that meet make a gap off the Bragg condition; there only the decay is smooth.
        self.bragg = _square(deepest, self.order).real > 0.99 * deepest.gamma.real**2 or not _lossless(
            deepest
        )
        edges = [self._edge(inner, outer) for inner, outer in ((inside[0], before), (inside[-1], after))]
        low, high = (
            inner if edge is None else edge[0]
            for inner, edge in zip((inside[0], inside[-1]), edges, strict=True)
        )
        value = self._peak(low, high)
        peak = self.nodes[value].mode
        rims = [np.sqrt(self._fit(edge[0])(edge[0]) + 0j).real ** 2 for edge in edges if edge]
        if not _lossless(peak) and (not rims or np.mean(rims) > _STANDS_OUT * peak.gamma.real**2):
            return None
        return {
            "low": edges[0] and low,
            "high": edges[1] and high,
            "edge_error": max((edge[1] for edge in edges if edge), default=None),
            "peak_value": value,
            "peak_n_eff": peak.n_eff,
            "peak_loss_db_per_cm": peak.loss_db_per_cm,
        }

    def _solve(self, value: float) -> Mode | None:
        if value not in self.nodes:
            below, above = max(v for v in self.nodes if v < value), min(v for v in self.nodes if v > value)
            if (found := self.probe(value, self.nodes[below], self.nodes[above])) is None:
                return None
            self.nodes[value] = found
        return self.nodes[value].mode

    def _enter(self, a: float, b: float) -> tuple[float, float | None, float]:
        """A value in the gap between two that lie on either side of it, with the nearest outside."""
        self.bragg = True
        self.order = int(max(self.nodes[value].mode.gamma.imag for value in (a, b)) // np.pi)
        for attempt in range(_MOST_PROBES):
            near, far = (self.nodes[value].mode.gamma.imag - np.pi * self.order for value in (a, b))
            value = a + (b - a) * near / (near - far)
            if attempt % 2:  # the top of q^2, which a secant only creeps toward
                trials = np.linspace(a, b, 1001)[1:-1]
                value = float(trials[np.argmax(self._fit(value, 3)(trials).real)])
            if not a < value < b or (mode := self._solve(value)) is None:
                break
            if _stopped(mode):
                return a, value, b
            offset = mode.gamma.imag - np.pi * self.order
            if abs(offset) < self.accuracy * mode._case.guide().omega:
                break  # the gap is closed
            a, b = (value, b) if offset * near > 0 else (a, value)
        return a, None, b

    def _fit(self, near: float, count: int = _NODES) -> Polynomial:
        """q^2 through the nearest nodes."""
        usable = [value for value, found in self.nodes.items() if self.bragg or _stopped(found.mode)]
        values: list[float] = []
        for value in sorted(usable, key=lambda value: abs(value - near)):
            # Nodes that all but coincide would magnify their errors.
            if len(values) < count and all(abs(value - old) > 0.02 * abs(value - near) for old in values):
                values.append(value)
        modes = [self.nodes[value].mode for value in values]
        squares = [_square(m, self.order) if self.bragg else m.gamma.real**2 + 0j for m in modes]
        span = max(abs(value - near) for value in values) or 1.0
        return Polynomial.fit(values, squares, len(values) - 1, domain=[near - span, near + span])

    def _zero(self, inner: float, outer: float, count: int) -> float | None:
        """Where the fit falls through zero between the two."""
        middle = (inner + outer) / 2
        for _ in range(2):
            fit = self._fit(middle, count)
            roots = Polynomial(fit.coef.real, fit.domain).roots()
            roots = [r.real for r in roots if r.imag == 0 and (r.real - inner) * (r.real - outer) <= 0]
            if not roots:
                return None
            middle = float(min(roots, key=lambda root: abs(root - middle)))
        return middle

    def _edge(self, inner: float, outer: float | None) -> tuple[float, float] | None:
        """The edge between a value in the gap and one outside, and its error."""
        if outer is None:
            return None
        for attempt in range(_MOST_PROBES + 1):
            usable = sum(self.bragg or _stopped(found.mode) for found in self.nodes.values())
            count = min(_NODES, usable)
            best, rougher = (self._zero(inner, outer, max(nodes, 1)) for nodes in (count, count - 1))
            edge, error, goal = (inner + outer) / 2, abs(outer - inner) / 2, 0.0
            if best is not None and rougher is not None and count > 3:
                mode = self.nodes[inner].mode
                # The accuracy's worth: the change that moves the whole diagram by `accuracy` in n_eff.
                goal = self.accuracy * self._worth(best, mode)
                noise = max(self.nodes[value].mode.error_estimate or 0 for value in (inner, outer))
                edge, error = best, 2 * abs(best - rougher) + min(noise / self.accuracy, 1) * goal
                if abs(best - rougher) <= goal:
                    break
            farther = max(inner, outer, key=lambda value: abs(value - edge)) if self.bragg else inner
            value = edge + (0.25 * (farther - edge) if best is not None else 0)
            if attempt == _MOST_PROBES or value in self.nodes or (solved := self._solve(value)) is None:
                break
            inner, outer = (value, outer) if _stopped(solved) else (inner, value)
        return edge, error

    def _worth(self, edge: float, mode: Mode) -> float:
        """d value / d n_eff of the uncoupled wave, from the bend of q^2; no more than the nodes' span allows."""
        fit, span = self._fit(edge), max(self.nodes) - min(self.nodes)
        rate = np.sqrt(abs(fit.deriv(2)(edge)) / 2) / mode._case.guide().omega
        return float(1 / max(rate, 0.01 / span))

    def _peak(self, low: float, high: float) -> float:
        """The solved value at which Im n_eff is largest."""

        def solved() -> float:
            within = (value for value in self.nodes if low <= value <= high)
            return max(within, key=lambda value: self.nodes[value].mode.n_eff.imag, default=min(self.nodes))

        for _ in range(_MOST_PROBES):
            best, values = solved(), sorted(self.nodes)
            index = values.index(best)
            trials = np.linspace(
                max(low, values[max(index - 1, 0)]), min(high, values[: index + 2][-1]), 2001
            )
            omegas = np.interp(
                trials, values, [self.nodes[value].mode._case.guide().omega for value in values]
            )
            losses = np.sqrt(self._fit(best)(trials)).real / omegas
            value = float(trials[np.argmax(losses)])
            if losses.max() <= self.nodes[best].mode.n_eff.imag + self.accuracy or value in self.nodes:
                break
            if self._solve(value) is None:
                break
        return solved()
