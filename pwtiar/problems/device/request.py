"""Reads the tables [device] and [fiber] of a case."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pwtiar.case import Case
from pwtiar.case.schema import COMMAND_TABLES
from pwtiar.case.units import is_length
from pwtiar.case.values import At
from pwtiar.errors import InputError
from pwtiar.geometry.guide import is_dielectric
from pwtiar.spelling import shown

MOST_PERIODS = 10**9  # beyond that, rounding spoils the phase of the transmitted wave
MOST_LISTED = 5000  # periods with values of their own, each of which costs dense solves
_CLEAR = 1e-4  # Im eps / Re eps of a cover that a beam can cross
STEEPEST = 85.0  # degrees; a beam at more lies in the surface
_FIXED = ("wavelength", "frequency", "polarization", "unit", "substrate", "cover", *COMMAND_TABLES)


@dataclass(frozen=True)
class Fiber:
    """A Gaussian beam in the cover, exp(-s^2 / waist^2) on the line across its waist.

    The waist's centre is at z = `position`, and `height` above the top of the stack. `angle_deg` is taken in
    the cover, from the normal toward +z. In a request, None asks for the best value.
    """

    waist: float
    angle_deg: Any = None
    position: Any = None
    height: float = 0.0


@dataclass(frozen=True)
class Request:
    """A device in numbers."""

    case: Case
    runs: tuple[tuple[Case, int], ...]  # from left to right: a period, and how often it repeats
    guide: Case | None  # the plain guide on the left; None to fill the layers of `case`
    output: Case | None  # that on the right; None if it is the same
    n_eff: float | None  # near that of the mode to feed; None for the fundamental
    fiber: Fiber | None

    @property
    def periods(self) -> int:
        return sum(count for _, count in self.runs)

    @property
    def length(self) -> float:
        return math.fsum(cell.scale * count for cell, count in self.runs)


def read_request(case: Case) -> Request:
    """Raises InputError for whatever can be refused without solving."""
    table = case.table("device")
    if case.three_dimensional or case.search.n_y:
        raise InputError("a device is two-dimensional; remove the patches and search.n_y")
    if not case.periodic:
        raise InputError("this case is a plain slab; a device needs a period, and a grating in it")
    cell = bare(case)
    with At("device"):
        count, rows = period_count(case), each_period(case)
        repeats = [(row, len(list(equal))) for row, equal in itertools.groupby(rows)] or [({}, count)]
        firsts = itertools.accumulate((times for _, times in repeats), initial=0)
        runs = tuple(
            (changed(cell, row, f"each, at i = {first}"), times)
            for (row, times), first in zip(repeats, firsts, strict=False)
        )
        guide, output = (_plain_guide(cell, table, key) for key in ("guide", "output"))
        n_eff = case.real(table["n_eff"], "n_eff") if "n_eff" in table else None
    return Request(case, runs, guide, output, n_eff, read_fiber(case))


def bare(case: Case) -> Case:
    """The case without the tables of the commands, which every copy would carry along."""
    return case.updated(dict.fromkeys(COMMAND_TABLES))


def changed(cell: Case, overrides: Mapping[str, Any], place: str) -> Case:
    """The case of one period, or of a plain guide."""
    if not overrides:
        return cell
    with At(place):
        for name in overrides:
            if name.partition(".")[0] in _FIXED:
                raise InputError(f"{name} holds for the whole device, and cannot change along it")
        other = cell.updated(overrides)
        if _surroundings(other) != _surroundings(cell):
            raise InputError("the wavelength, the substrate and the cover cannot change along the device")
    return other


def _surroundings(case: Case) -> tuple[Any, ...]:
    guide = case.guide()
    sides = (part for part in (guide.substrate, guide.cover) if part is not None)
    return case.value("wavelength"), *(f"{side:.10g}" for side in sides)


def names_in(table: Mapping[str, Any], key: str) -> dict[str, Any]:
    """A table of names of the case. TOML reads a dotted name without quotes as nested tables."""
    if not isinstance(given := table.get(key, {}), Mapping):
        raise InputError(f"{key} must be a table of names and values; got {shown(given)}")
    names: dict[str, Any] = {}
    for name, value in given.items():
        if isinstance(value, Mapping) and not name.endswith("material"):
            names |= {f"{name}.{inner}": item for inner, item in names_in(given, name).items()}
        else:
            names[name] = value
    return names


def period_count(case: Case) -> int:
    table = case.table("device")
    if "periods" not in table:
        lists = [value for value in names_in(table, "each").values() if isinstance(value, list | tuple)]
        if not lists or not lists[0]:
            raise InputError("periods is missing; give it in a table [device], or add --set periods=20")
        return len(lists[0])
    count = case.real(table["periods"], "periods")
    if not 1 <= count <= MOST_PERIODS or abs(count - round(count)) > 1e-6:
        raise InputError(f"periods must be a whole number from 1 to {MOST_PERIODS:,}; got {count:.12g}")
    return round(count)


def each_period(case: Case) -> list[dict[str, Any]]:
    """The overrides of each period; an empty list for a uniform grating."""
    names, count = names_in(case.table("device"), "each"), period_count(case)
    if names and count > MOST_LISTED:
        raise InputError(f"each allows {MOST_LISTED:,} periods at most; without it there may be {count:,}")
    columns = []
    for name, given in names.items():
        listed = isinstance(given, list | tuple)
        if listed and len(given) != count:
            raise InputError(
                f"each.{name} lists {len(given)} values, but there are {count} periods; "
                "give one for each period, or a formula in i"
            )
        values = given if listed else [given] * count
        columns.append([_value(case, name, value, i, count) for i, value in enumerate(values)])
    return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]


def _value(case: Case, name: str, value: Any, i: int, count: int) -> Any:
    if name.endswith("material") or (isinstance(value, str) and is_length(value)):
        return value  # the ends of a segment are shares of the period unless they keep their unit
    number = case.number(value, f"each.{name}, at i = {i}", i=i, periods=count)
    return number if number.imag else number.real


def _plain_guide(cell: Case, table: Mapping[str, Any], key: str) -> Case | None:
    if key not in table:
        return None
    guide = changed(cell, names_in(table, key), key)
    if not guide.guide().uniform:
        raise InputError(
            f"{key} is not uniform along z; give the values that remove the grating, as in "
            f"{key} = {{ groove = 0 }}, or leave it out"
        )
    return guide


def read_fiber(case: Case) -> Fiber | None:
    if case.fiber is None:
        return None
    table, guide = case.table("fiber"), case.guide()
    with At("fiber"):
        if "waist" not in table:
            raise InputError("waist is missing; it is half the diameter of the mode field, such as 5.2 um")
        fiber = Fiber(**{key: case.real(value, key) for key, value in table.items()})
        cover, wavelength = guide.cover, case.value("wavelength")
        if cover is None or not is_dielectric(cover) or abs(cover.imag) > _CLEAR * cover.real:
            raise InputError("the beam lies in the cover, which must be transparent; remove [fiber]")
        if guide.polarization == "TM" and not guide.media[guide.half_spaces[1]].isotropic:
            raise InputError("the beam lies in the cover, which must be isotropic for TM; remove [fiber]")
        if not wavelength / 10 <= fiber.waist <= 1000 * wavelength:
            raise InputError(
                f"waist must be between 0.1 and 1000 wavelengths, but is {fiber.waist / wavelength:.3g}; "
                "all lengths share one unit"
            )
        if fiber.height < 0:
            raise InputError(
                f"height = {fiber.height:g} puts the fibre inside the stack; it counts up from the top of "
                "the stack, so give 0 or more"
            )
        if fiber.angle_deg is not None and abs(fiber.angle_deg) > STEEPEST:
            raise InputError(
                f"angle_deg counts from the normal, and must be within {STEEPEST:g} of it; "
                f"got {fiber.angle_deg:g}"
            )
    return fiber
