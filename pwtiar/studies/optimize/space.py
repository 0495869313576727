"""Reads the table [optimize]: what is free, within which bounds, and where the search starts."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pwtiar.arrays import Array
from pwtiar.case import Case
from pwtiar.case.overrides import apply_overrides
from pwtiar.case.units import is_length
from pwtiar.case.values import At, sequence
from pwtiar.errors import InputError
from pwtiar.problems.device.request import Fiber, each_period, names_in, period_count, read_request
from pwtiar.spelling import shown

_MOST_PERIODS = 500  # the optimizer's dense steps cost the cube of that
_ITERATIONS = 200
_FIXED = ("wavelength", "frequency", "device", "optimize", "periods")
_TURN = 15.0  # degrees by which a fibre whose angle was left open may turn


@dataclass(frozen=True)
class Free:
    """A name of the case, and its places in the vector of a design."""

    name: str
    low: float
    high: float
    places: range  # one for each period if `each`, and else a single one
    each: bool
    unit: str | None  # to be written after the value: the ends of a segment are shares of the period without

    def written(self, value: float) -> float | str:
        return value if self.unit is None else f"{value!r} {self.unit}"


@dataclass(frozen=True)
class Space:
    """All designs. One is a vector x, each of whose entries runs from 0 to 1 between its bounds."""

    case: Case
    periods: int
    free: tuple[Free, ...]
    start: Array  # it may lie beyond the bounds
    min_feature: float
    wavelengths: tuple[float | None, ...]  # None is the case's own
    iterations: int

    def values(self, x: Array) -> dict[str, dict[str, Any]]:
        """The numbers of a design, under "each" and "shared". They are rounded far below any tolerance."""
        values: dict[str, dict[str, Any]] = {"each": {}, "shared": {}}
        for free in self.free:
            span = free.high - free.low
            numbers = np.round(free.low + span * x[free.places], 11 - math.floor(math.log10(span)))
            numbers = np.clip(numbers, free.low, free.high).tolist()
            values["each" if free.each else "shared"][free.name] = numbers if free.each else numbers[0]
        return values

    def case_at(self, x: Array, wavelength: float | None = None) -> Case:
        values, each = self.values(x), names_in(self.case.table("device"), "each")
        overrides: dict[str, Any] = {} if wavelength is None else {"wavelength": wavelength}
        for free in self.free:
            if free.each:
                each[free.name] = [free.written(value) for value in values["each"][free.name]]
            else:
                overrides[free.name] = free.written(values["shared"][free.name])
        return self.case.updated(overrides | ({"device.each": each} if each else {}))


def read_space(case: Case, fiber: Fiber) -> Space:
    """`fiber` is that of the case, as aimed. What the case leaves open of it is free too."""
    table, periods = case.table("optimize"), period_count(case)
    with At("optimize"):
        each, shared = names_in(table, "each"), names_in(table, "shared")
        foot = read_request(case).length + fiber.height * math.tan(math.radians(abs(fiber.angle_deg)))
        aim = {
            "position": [min(fiber.position, 0) - fiber.waist, max(fiber.position, foot) + fiber.waist],
            "angle_deg": np.clip([fiber.angle_deg - _TURN, fiber.angle_deg + _TURN], -85, 85).tolist(),
        }
        left_open = [key for key in aim if key not in case.table("fiber")]
        shared = {f"fiber.{key}": aim[key] for key in left_open} | shared
        case = case.updated({f"fiber.{key}": getattr(fiber, key) for key in left_open})
        rows = each_period(case) or [{}] * periods
        free, start = list[Free](), list[float]()
        for name, bounds in [*each.items(), *shared.items()]:
            if name in shared and (name in each or name in rows[0]):
                raise InputError(f"{name} has a value in each period, so it cannot also be shared")
            with At(f"{'each' if name in each else 'shared'}.{name}"):
                own = _written(case, name)
                given = [row.get(name, own) for row in rows] if name in each else [own]
                free.append(
                    _free(
                        case, name, bounds, range(len(start), len(start) + len(given)), name in each, given[0]
                    )
                )
                low, high = free[-1].low, free[-1].high
                start += [0.5 if v is None else (case.real(v, name) - low) / (high - low) for v in given]
        min_feature = case.real(table.get("min_feature", 0), "min_feature")
        if min_feature < 0:
            raise InputError(f"min_feature is a length, and cannot be negative; got {min_feature:g}")
        iterations = case.real(table.get("iterations", _ITERATIONS), "iterations")
        if iterations < 1 or iterations != round(iterations):
            raise InputError(f"iterations must be a whole number of at least 1; got {iterations:g}")
        return Space(
            case,
            periods,
            tuple(free),
            np.array(start),
            min_feature,
            _wavelengths(case, table),
            int(iterations),
        )


def check_task(case: Case) -> None:
    """Refuses a case that asks for no optimization, before anything is solved."""
    request, table = read_request(case), case.table("optimize")
    if request.fiber is None:
        raise InputError("optimize maximizes the coupling into a fibre; add a table [fiber] with its waist")
    with At("optimize"):
        if not (names_in(table, "each") or names_in(table, "shared")):
            raise InputError(
                "nothing is free; add a table [optimize] with each = { groove = [0.1, 0.7] }, say"
            )
        if request.periods > _MOST_PERIODS:
            raise InputError(
                f"a design can have {_MOST_PERIODS} periods at most, and this has {request.periods:,}"
            )


def _written(case: Case, name: str) -> Any:
    """What the case has under a name of --set; None if it has nothing."""
    if name in case.parameters:
        return case.parameters[name]
    before, after = case.to_dict(), case.to_dict()
    apply_overrides(after, {name: math.nan})  # marks the place, by the rules of --set

    def marked(old: Any, new: Any) -> Iterator[Any]:
        if isinstance(old, dict) and isinstance(new, dict):
            yield from marked([old.get(key) for key in new], [*new.values()])
        elif isinstance(old, list) and isinstance(new, list):
            for pair in zip(old, new, strict=True):
                yield from marked(*pair)
        elif new != new:
            yield old

    return next(marked(before, after), None)


def _free(case: Case, name: str, bounds: Any, places: range, each: bool, given: Any) -> Free:
    if name.partition(".")[0] in _FIXED:
        raise InputError("this cannot be optimized; name a parameter, the period, or a key of the fibre")
    if not isinstance(bounds, list | tuple) or len(bounds) != 2:
        raise InputError(f"give its bounds, as [low, high]; got {shown(bounds)}")
    low, high = (case.real(bound, "a bound") for bound in bounds)
    if not low < high:
        raise InputError(
            f"no design can meet the bounds [{low:g}, {high:g}]; give the lower first, "
            "or leave the name out to keep it fixed"
        )
    with_unit = any(isinstance(value, str) and is_length(value) for value in (*bounds, given))
    return Free(name, low, high, places, each, case.unit if with_unit else None)


def _wavelengths(case: Case, table: Mapping[str, Any]) -> tuple[float | None, ...]:
    if "wavelengths" not in table:
        return (None,)
    given = table["wavelengths"]
    listed = sequence(given, "wavelengths") if isinstance(given, list | tuple) else (given,)
    wavelengths = tuple(case.real(value, "wavelengths") for value in listed)
    if not wavelengths:
        raise InputError("wavelengths is empty; list some, or leave it out to take the case's")
    for wavelength in wavelengths:
        with At(f"wavelengths, at {wavelength:g}"):
            read_request(case.updated({"wavelength": wavelength}))
    return wavelengths
