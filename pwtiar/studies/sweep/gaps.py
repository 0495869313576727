"""Finds a branch's stop bands, their edges, peaks and coupling, with further solves where steps are wide."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pwtiar.case import Case
from pwtiar.studies.sweep.point import TrackedMode
from pwtiar.studies.sweep.stop_band import NODES, BandCurve, gap_order, lossless, stopped

# The branch's mode at a value, from its two neighbours.
Probe = Callable[[float, TrackedMode, TrackedMode], TrackedMode | None]

_MOST_PROBES = 12  # for one edge or peak; interpolation needs two or three, and halving gains 1/4000
_EDGE_LOSS = 0.85  # if the loss at an edge is more than this share of the peak's, it is not the gap's doing
_FINE = 1e-3  # edges and peak are placed to this share of the gap's width, however weak it is
_SURE = 0.1  # a fit whose error is a smaller share of its peak may say that there is no gap
_TRIALS = 2001  # values at which a fit is searched for its top, closer than `_FINE` needs
_FEWEST_NODES = 4  # q^2 is nearly a parabola, so it takes one more to see a fit's error


@dataclass(frozen=True)
class Suspect:
    """A slice of a branch that lies in a gap. It is empty where one step leaps a Bragg order."""

    start: int
    stop: int
    order: int | None


def _state(item: TrackedMode) -> tuple[bool, int | None]:
    return (True, gap_order(item)) if stopped(item) else (False, None)


def suspects(line: Sequence[TrackedMode | None]) -> Iterator[Suspect]:
    """Where a branch, at rising values, may have a gap."""
    states = [item and _state(item) for item in line]
    for state, run in itertools.groupby(range(len(line)), states.__getitem__):
        indices = list(run)
        for index in indices:
            a, b = line[index - 1] if index else None, line[index]
            if a and b and a.zone and b.zone:
                low, high = sorted(int(item.mode.gamma.imag // np.pi) for item in (a, b))
                met = {_state(a)[1], _state(b)[1]}
                yield from (Suspect(index, index, m) for m in range(low + 1, high + 1) if m not in met)
        if isinstance(state, tuple) and state[0]:
            yield Suspect(indices[0], indices[-1] + 1, state[1])


class GapFinder:
    """Collective on the probe's ranks. `modes` are the branch's near one gap, and gain those solved."""

    def __init__(
        self,
        modes: dict[float, TrackedMode],
        order: int | None,
        probe: Probe,
        case_at: Callable[[float], Case],
        accuracy: float,
    ) -> None:
        self.modes, self.order, self.probe, self.case_at, self.accuracy = (
            modes,
            order,
            probe,
            case_at,
            accuracy,
        )
        self.curve = BandCurve(modes, order)

    def measure(
        self, inside: list[float], before: float | None, after: float | None
    ) -> dict[str, Any] | None:
        """The fields of a `Gap`, if it is one, from rising values in it and the nearest ones outside."""
        if not inside and before is not None and after is not None:
            before, inside, after = self._enter(before, after)
        if not inside or self._mere_loss(inside, before, after):
            return None
        low, high = self._edge(inside[0], before), self._edge(inside[-1], after)
        value, n_eff = self._peak(low[0] if low else inside[0], high[0] if high else inside[-1])
        peak = replace(self.modes[inside[0]].mode, n_eff=n_eff, _case=self.case_at(value))
        vertex = self.curve.vertex(value)
        return {
            "low": low and low[0],
            "high": high and high[0],
            "edge_error": max((edge[1] for edge in (low, high) if edge), default=None),
            "peak_value": value,
            "peak_n_eff": n_eff,
            "peak_loss_db_per_cm": peak.loss_db_per_cm,
            "kappa": vertex and vertex[1] / self.case_at(vertex[0]).scale,
        }

    def _loss(self, value: float) -> float:
        return self.modes[value].mode.n_eff.imag

    def _within(self, value: float) -> bool:
        return _state(self.modes[value]) == (True, self.order)

    def _solve(self, value: float) -> bool:
        """Whether a new mode was found there."""
        if value in self.modes or not min(self.modes) < value < max(self.modes):
            return False
        below, above = max(v for v in self.modes if v < value), min(v for v in self.modes if v > value)
        if found := self.probe(value, self.modes[below], self.modes[above]):
            self.modes[value] = found
        return found is not None

    def _mere_loss(self, inside: list[float], before: float | None, after: float | None) -> bool:
        """A lossy or leaky mode passes every Bragg condition; that is a gap only if its loss peaks there."""
        if all(lossless(self.modes[value]) for value in inside):
            return False
        at_edges = []
        for inner, outer in ((inside[0], before), (inside[-1], after)):
            if outer is not None:
                edge = self.curve.zero(inner, outer)
                edge = outer if edge is None else edge
                at_edges.append(self.curve.losses(edge, np.array([edge]))[0])
        best = max(inside, key=self._loss)
        ends = (inside[0] if before is None else before, inside[-1] if after is None else after)
        trials = np.linspace(*ends, _TRIALS) if len(inside) < _FEWEST_NODES else np.array([best])
        losses = self.curve.losses(best, trials)[self.curve.fit(best)(trials).real > 0]
        return not at_edges or max(at_edges) > _EDGE_LOSS * losses.max(initial=self._loss(best))

    def _enter(self, a: float, b: float) -> tuple[float, list[float], float]:
        """A value in the gap, if there is one between these two, with the nearest ones outside."""
        bragg = np.pi * (self.order or 0)
        for attempt in range(_MOST_PROBES):
            near, far = (self.modes[value].mode.gamma.imag - bragg for value in (a, b))
            value, trials = a + (b - a) * near / (near - far), np.linspace(a, b, _TRIALS)[1:-1]
            squares, nodes = self.curve.fit(value)(trials), len(self.curve.nodes(value))
            if nodes == NODES and not lossless(self.modes[a]):
                losses, rougher = np.sqrt(squares).real, self.curve.fit(value, fewer=1)(trials)
                sure = abs(rougher - squares).max() < _SURE * losses.max() ** 2
                if sure and max(losses[[0, -1]]) > _EDGE_LOSS * losses.max():
                    break
            if attempt % 2:  # the top of q^2, which a secant only creeps toward
                value = float(trials[np.argmax(squares.real)])
            if not (a < value < b and self._solve(value)):
                break
            if self._within(value):
                return a, [value], b
            offset = self.modes[value].mode.gamma.imag - bragg
            if abs(offset) < self.accuracy * self.modes[value].omega:
                break  # the gap is closed
            a, b = (value, b) if offset * near > 0 else (a, value)
        return a, [], b

    def _edge(self, inner: float, outer: float | None) -> tuple[float, float] | None:
        """The edge between a value in the gap and one outside, and its error."""
        if outer is None:
            return None
        for value in sorted(self.modes, reverse=outer < inner):
            if (value - inner) * (value - outer) < 0:
                inner, outer = (value, outer) if self._within(value) else (inner, value)
        for attempt in range(_MOST_PROBES + 1):
            best, rougher = self.curve.zero(inner, outer), self.curve.zero(inner, outer, fewer=1)
            edge, error = (inner + outer) / 2, abs(outer - inner) / 2
            if best is not None and rougher is not None and len(self.curve.nodes(inner)) >= _FEWEST_NODES:
                noise = self.curve.noise(best) / (abs(self.curve.fit(best).deriv()(best).real) or np.nan)
                edge, error = best, min(2 * error, 2 * abs(best - rougher) + noise)
                # Half of the gap's width is what moves the uncoupled n_eff by the peak's Im n_eff.
                wanted = min(self.accuracy / 2, 2 * _FINE * max(map(self._loss, self.modes)))
                if abs(best - rougher) <= max(wanted * self.curve.scale(best), noise / 100):
                    break
            farther = inner if self.order is None else max(inner, outer, key=lambda value: abs(value - edge))
            value = (inner + outer) / 2 if best is None else best + (farther - best) / 4
            if attempt == _MOST_PROBES or not self._solve(value):
                break
            inner, outer = (value, outer) if self._within(value) else (inner, value)
        return edge, error

    def _peak(self, low: float, high: float) -> tuple[float, complex]:
        """The value at which Im n_eff is largest, and n_eff there: from the fit, once that can be trusted."""
        for _ in range(_MOST_PROBES):
            values = sorted(self.modes)
            best = max((value for value in values if low <= value <= high), key=self._loss)
            index = values.index(best)
            ends = max(low, values[max(index - 1, 0)]), min(high, values[: index + 2][-1])
            trials = np.linspace(*ends, _TRIALS)
            losses, rougher = self.curve.losses(best, trials), self.curve.losses(best, trials, fewer=1)
            value, near = float(trials[np.argmax(losses)]), _FINE * (high - low)
            if abs(value - best) <= near and losses.max() <= self._loss(best) + self.accuracy:
                break
            if self.order is not None and len(self.curve.nodes(best)) >= _FEWEST_NODES:
                q, omega = np.sqrt(self.curve.fit(best)(value)), self.case_at(value).guide().omega
                error = abs(losses.max() - rougher.max()) + self.curve.noise(value) / (2 * abs(q) * omega)
                if abs(value - trials[np.argmax(rougher)]) <= near and error <= self.accuracy:
                    return value, complex(np.pi * self.order + 1j * q) / omega
            if not self._solve(value):
                break
        return best, self.modes[best].mode.n_eff
