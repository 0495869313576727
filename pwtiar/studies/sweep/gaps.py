"""Finds a branch's stop bands, their edges and peaks, with further solves where the steps are wide."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from pwtiar.problems.modes.result import Mode
from pwtiar.studies.sweep.point import Found
from pwtiar.studies.sweep.stop_band import NODES, Curve, gap_order, lossless, stopped

Probe = Callable[[float, Found, Found], Found | None]  # the mode at a value, from its two neighbours

_MOST_PROBES = 12
_RIM = 0.85  # if the loss at an edge is more than this share of the peak's, it is not the gap's doing


def _state(mode: Mode) -> tuple[bool, int | None]:
    return (True, gap_order(mode)) if stopped(mode) else (False, None)


def suspects(line: Sequence[Found | None]) -> Iterator[tuple[int, int, int | None]]:
    """The slices of a line that lie in a gap, with its order; empty ones where a step leaps a Bragg order."""
    states = [found and _state(found.mode) for found in line]
    for state, run in itertools.groupby(range(len(line)), states.__getitem__):
        indices = list(run)
        before, first = line[indices[0] - 1] if indices[0] else None, line[indices[0]]
        for index in indices[0 if before and first else 1 :]:
            a, b = line[index - 1], line[index]
            if a and b and a.zone and b.zone:
                low, high = sorted(int(found.mode.gamma.imag // np.pi) for found in (a, b))
                met = {_state(a.mode)[1], _state(b.mode)[1]}
                yield from ((index, index, order) for order in range(low + 1, high + 1) if order not in met)
        if isinstance(state, tuple) and state[0]:
            yield indices[0], indices[-1] + 1, state[1]


class GapFinder:
    """Collective on the probe's ranks. `nodes` are the branch's modes near one gap, and gain those solved."""

    def __init__(self, nodes: dict[float, Found], order: int | None, probe: Probe, accuracy: float) -> None:
        self.nodes, self.order, self.probe, self.accuracy = nodes, order, probe, accuracy
        self.modes = {value: found.mode for value, found in nodes.items()}
        self.curve = Curve(self.modes, order)

    def measure(
        self, inside: list[float], before: float | None, after: float | None
    ) -> dict[str, Any] | None:
        """The fields of a `Gap`, from rising values in it and the nearest ones outside."""
        if not inside and before is not None and after is not None:
            before, inside, after = self._enter(before, after)
        if not inside or self._mere_loss(inside, before, after):
            return None
        low, high = self._edge(inside[0], before), self._edge(inside[-1], after)
        value = self._peak(low[0] if low else inside[0], high[0] if high else inside[-1])
        return {
            "low": low and low[0],
            "high": high and high[0],
            "edge_error": max((edge[1] for edge in (low, high) if edge), default=None),
            "peak_value": value,
            "peak_n_eff": self.modes[value].n_eff,
            "peak_loss_db_per_cm": self.modes[value].loss_db_per_cm,
        }

    def _within(self, mode: Mode) -> bool:
        return _state(mode) == (True, self.order)

    def _solve(self, value: float) -> Mode | None:
        if value not in self.nodes:
            below, above = max(v for v in self.nodes if v < value), min(v for v in self.nodes if v > value)
            if (found := self.probe(value, self.nodes[below], self.nodes[above])) is None:
                return None
            self.nodes[value], self.modes[value] = found, found.mode
        return self.modes[value]

    def _mere_loss(self, inside: list[float], before: float | None, after: float | None) -> bool:
        """A lossy or leaky mode passes every Bragg condition; that is a gap only if its loss peaks there."""
        if all(lossless(self.modes[value]) for value in inside):
            return False
        rims = []
        for inner, outer in ((inside[0], before), (inside[-1], after)):
            if outer is not None:
                edge = self.curve.zero(inner, outer, NODES)
                edge = outer if edge is None else edge
                rims.append(self.curve.losses(edge, np.array([edge]))[0])
        best = max(inside, key=lambda value: self.modes[value].n_eff.imag)
        ends = (inside[0] if before is None else before, inside[-1] if after is None else after)
        trials = np.linspace(*ends, 201) if len(inside) < 4 else np.array([best])
        losses = self.curve.losses(best, trials)[self.curve.fit(best)(trials).real > 0]
        return not rims or max(rims) > _RIM * losses.max(initial=self.modes[best].n_eff.imag)

    def _enter(self, a: float, b: float) -> tuple[float, list[float], float]:
        """A value in the gap, if there is one between these two, with the nearest ones outside."""
        bragg = np.pi * (self.order or 0)
        for attempt in range(_MOST_PROBES):
            near, far = (self.modes[value].gamma.imag - bragg for value in (a, b))
            value, trials = a + (b - a) * near / (near - far), np.linspace(a, b, 2001)[1:-1]
            squares = self.curve.fit(value)(trials)
            if len(self.curve.nodes(value)) == NODES and not lossless(self.modes[a]):
                losses, rougher = np.sqrt(squares).real, self.curve.fit(value, NODES - 1)(trials)
                sure = abs(rougher - squares).max() < 0.1 * losses.max() ** 2
                if sure and max(losses[[0, -1]]) > _RIM * losses.max():
                    break
            if attempt % 2:  # the top of q^2, which a secant only creeps toward
                value = float(trials[np.argmax(squares.real)])
            if not a < value < b or (mode := self._solve(value)) is None:
                break
            if self._within(mode):
                return a, [value], b
            if abs(offset := mode.gamma.imag - bragg) < self.accuracy * mode._case.guide().omega:
                break  # the gap is closed
            a, b = (value, b) if offset * near > 0 else (a, value)
        return a, [], b

    def _edge(self, inner: float, outer: float | None) -> tuple[float, float] | None:
        """The edge between a value in the gap and one outside, and its error."""
        if outer is None:
            return None
        for value in sorted(self.modes, reverse=outer < inner):
            if (value - inner) * (value - outer) < 0:
                inner, outer = (value, outer) if self._within(self.modes[value]) else (inner, value)
        for attempt in range(_MOST_PROBES + 1):
            count = len(self.curve.nodes(inner))
            best, rougher = (self.curve.zero(inner, outer, nodes) for nodes in (count, count - 1))
            edge, error = (inner + outer) / 2, abs(outer - inner) / 2
            if best is not None and rougher is not None and count > 3:
                noise = self.curve.noise(best)
                edge, error = best, 2 * abs(best - rougher) + noise
                if abs(best - rougher) <= max(self.accuracy * self.curve.worth(best) / 2, noise / 100):
                    break
            farther = inner if self.order is None else max(inner, outer, key=lambda value: abs(value - edge))
            value = (inner + outer) / 2 if best is None else best + (farther - best) / 4
            if attempt == _MOST_PROBES or value in self.modes or (mode := self._solve(value)) is None:
                break
            inner, outer = (value, outer) if self._within(mode) else (inner, value)
        return edge, error

    def _peak(self, low: float, high: float) -> float:
        """The solved value at which Im n_eff is largest."""
        for attempt in range(_MOST_PROBES + 1):
            values = sorted(self.modes)
            best = max((v for v in values if low <= v <= high), key=lambda v: self.modes[v].n_eff.imag)
            index = values.index(best)
            trials = np.linspace(
                max(low, values[max(index - 1, 0)]), min(high, values[: index + 2][-1]), 2001
            )
            losses = self.curve.losses(best, trials)
            value = float(trials[np.argmax(losses)])
            settled = losses.max() <= self.modes[best].n_eff.imag + self.accuracy or value in self.modes
            if settled or attempt == _MOST_PROBES or self._solve(value) is None:
                break
        return best
