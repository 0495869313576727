"""Searches on a coarse mesh from a few starts, and checks the best design at full accuracy."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from pwtiar.arrays import Array
from pwtiar.case import Case
from pwtiar.case.values import At
from pwtiar.errors import InputError
from pwtiar.monitor import Monitor
from pwtiar.parallel.comm import Comm
from pwtiar.problems.device.request import read_request
from pwtiar.problems.device.result import Device
from pwtiar.problems.device.solve import refine_device, solve_device
from pwtiar.run import plain
from pwtiar.studies.optimize.search import Search
from pwtiar.studies.optimize.space import Space, check_task, read_space
from pwtiar.studies.points.pool import Pool, sharing

_SEARCH_ERROR = 20  # the mesh of the search may be off by this times the accuracy; the optimum is flat
_TRIAL = 8  # iterations from each start, before the best goes on alone
_RAMP = 0.4  # the share of the device over which a start is apodized
_DIGITS = 6  # of a design's entries


@dataclass(frozen=True, kw_only=True)
class Optimized(Device):
    """The best design, as its `case`, and what it does at that case's wavelength."""

    design: Mapping[str, Mapping[str, Any]]  # the values under "each" and "shared"
    wavelengths: tuple[float, ...]
    couplings: tuple[float, ...]  # at these, to full accuracy
    start_couplings: tuple[float, ...]
    history: tuple[float, ...]  # the best mean coupling after each iteration, on the mesh of the search

    def to_dict(self) -> dict[str, Any]:
        """The JSON document."""
        return super().to_dict() | plain({name: getattr(self, name) for name in OWN_FIELDS})


OWN_FIELDS = ("design", "wavelengths", "couplings", "start_couplings", "history")


def optimize_case(case: Case, accuracy: float, comm: Comm, monitor: Monitor) -> Optimized:
    """Collective. The ranks share the wavelengths, and the variables that need a solve of their own."""
    check_task(case)
    rough = refine_device(read_request(case), min(_SEARCH_ERROR * accuracy, 0.5), comm, Monitor())
    assert rough.answer.fiber is not None
    space = read_space(case, rough.answer.fiber)
    with sharing(comm, monitor, comm.size) as pool, monitor.phase("search"):
        # The estimate of a level is the error of the one before it.
        search = Search(space, max(rough.level - 1, 0), pool, accuracy)
        start = _allowed_start(search, monitor)
        before = _checked(space, start, accuracy, pool, "start")
        _climb(search, start, monitor)
        best = next(x for x in (np.round(search.best, _DIGITS), search.best) if search.allows(x))
        after = _checked(space, best, accuracy, pool, "design")
    if sum(after[0]) <= sum(before[0]):
        best, after = start, before
        monitor.note("No design was found that is better than the start, so that is returned.")
    if not after[1] and space.wavelengths != (None,):
        monitor.note(f"The accuracy {accuracy:g} was not reached at every wavelength.")
    device = solve_device(space.case_at(best), accuracy, comm, monitor)
    fields: dict[str, Any] = vars(device) | {"converged": device.converged and after[1]}
    return Optimized(
        **fields,
        design=space.values(best),
        wavelengths=tuple(at or device.wavelength for at in space.wavelengths),
        couplings=after[0],
        start_couplings=before[0],
        history=tuple(search.history),
    )


def _checked(
    space: Space, x: Array, accuracy: float, pool: Pool, name: str
) -> tuple[tuple[float, ...], bool]:
    """The coupling at each wavelength, and whether all have the accuracy."""

    def task(wavelength: float | None, group: Comm) -> list[Any]:
        refined = refine_device(read_request(space.case_at(x, wavelength)), accuracy, group, Monitor())
        return [abs(refined.answer.amplitudes[2]) ** 2, refined.reached]

    tasks = {f"{name} {i} {x.sum()!r}": partial(task, at) for i, at in enumerate(space.wavelengths)}
    couplings, reached = zip(*pool.run(tasks, f"checking the {name}"), strict=True)
    return couplings, all(reached)


def _allowed_start(search: Search, monitor: Monitor) -> Array:
    space = search.space
    with At("optimize: within the bounds"):
        search.design(np.clip(space.start, 0, 1))
    if (start := search.nearest_allowed(space.start)) is None:
        raise InputError(
            "optimize: no design within the bounds has all its teeth and grooves at least "
            f"min_feature = {space.min_feature:g} long; widen the bounds, or lower min_feature"
        )
    if abs(start - space.start).max() > 1e-9:
        monitor.note("The case breaks the bounds or min_feature, so the start is the nearest allowed design.")
    search.best = start
    return start


def _climb(search: Search, start: Array, monitor: Monitor) -> None:
    limit = search.space.iterations
    starts = [start, *(x for x in map(search.nearest_allowed, _ramps(search.space, start)) if x is not None)]
    if len(starts) > 1 and limit >= 2 * _TRIAL * len(starts):
        start = max((search.climb(x, _TRIAL) for x in starts), key=search.coupling)
    search.climb(start, limit - len(search.history))
    if len(search.history) >= limit:
        monitor.note(f"The search ended at its limit of {limit} iterations; optimize.iterations raises that.")


def _ramps(space: Space, start: Array) -> Iterator[Array]:
    """A coupler must begin weakly. Narrow grooves do that and so do narrow teeth, with a valley between."""
    for free in space.free:
        if free.each and free.name != "period":
            weights = np.maximum(1 - np.arange(space.periods) / (_RAMP * space.periods), 0)
            for bound in (0, 1):
                x = start.copy()
                x[free.places] += weights * (bound - x[free.places])
                yield x
