"""Reads the tables [device] and [fiber] of a case, and says what of the case a device cuts off or ignores."""

import itertools
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from pwtiar.case import Case
from pwtiar.case.layout import shape_in_periods
from pwtiar.case.overrides import apply_overrides
from pwtiar.case.parts import DrawnShape
from pwtiar.case.schema import COMMAND_TABLES
from pwtiar.case.units import is_length
from pwtiar.case.values import At
from pwtiar.errors import InputError
from pwtiar.geometry.guide import SAME_PLACE, is_dielectric
from pwtiar.spelling import shown

MOST_PERIODS = 10**9  # beyond that, rounding spoils the phase of the transmitted wave
MOST_LISTED = 5000  # periods with values of their own, each of which costs dense solves
STEEPEST_DEG = 85.0  # from the normal; a beam at more lies in the surface
_TRANSPARENT = 1e-4  # the largest Im eps / Re eps of a cover that a beam can cross
_MARK = "@marked@"  # a value that no case has
_WHOLE = 1e-6  # how far a formula for the number of periods may miss a whole number
_SAME_ALONG_DEVICE = (
    "wavelength",
    "frequency",
    "polarization",
    "unit",
    "substrate",
    "cover",
    *COMMAND_TABLES,
)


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


@dataclass(frozen=True, kw_only=True)
class DeviceRequest:
    """A device with all its formulas evaluated, so that each period and each plain guide is a case."""

    case: Case
    runs: tuple[tuple[Case, int], ...]  # from left to right: a period, and how often it repeats
    guide: Case | None  # the plain guide on the left; None to fill the layers of `case`
    output: Case | None  # the plain guide on the right; None if it is the same
    n_eff: float | None  # near that of the mode to feed; None for the fundamental
    fiber: Fiber | None

    @property
    def periods(self) -> int:
        return sum(count for _, count in self.runs)

    @property
    def length(self) -> float:
        return math.fsum(period.scale * count for period, count in self.runs)


def read_request(case: Case) -> DeviceRequest:
    """Return the device of a case. Raises InputError for whatever can be refused without solving."""
    table = case.table("device")
    if case.polarization == "all":
        raise InputError('a device is fed with one mode, so polarization cannot be "all"; set it to TE or TM')
    if case.search.n_y:
        raise InputError("a device is fed along z, and not at an oblique angle; remove search.n_y")
    if case.three_dimensional and (case.fiber is not None or case.optimize is not None):
        raise InputError(
            "[fiber] and optimize are two-dimensional, and this case has patches; remove those tables, or "
            "draw the grating with segments"
        )
    if not case.periodic:
        raise InputError("this case is a plain slab; a device needs a period, and a grating in it")
    # Every period would otherwise carry a copy of the lists in these tables.
    unit_cell = case.updated(dict.fromkeys(COMMAND_TABLES))
    with At("device"):
        runs = _runs(case, unit_cell)
        guide = _plain_guide(unit_cell, table, "guide")
        output = _plain_guide(unit_cell, table, "output")
        n_eff = case.real(table["n_eff"], "n_eff") if "n_eff" in table else None
    return DeviceRequest(
        case=case, runs=runs, guide=guide, output=output, n_eff=n_eff, fiber=read_fiber(case)
    )


def _runs(case: Case, unit_cell: Case) -> tuple[tuple[Case, int], ...]:
    """Return the case of each period, with equal neighbours gathered into one run."""
    rows = each_period(case)
    if not rows:
        return ((unit_cell, period_count(case)),)
    runs = []
    first = 0
    for overrides, equal in itertools.groupby(rows):
        count = len(list(equal))
        runs.append((_overridden(unit_cell, overrides, f"each, at i = {first}"), count))
        first += count
    return tuple(runs)


def _overridden(unit_cell: Case, overrides: Mapping[str, Any], place: str) -> Case:
    """Return the case of one period, or of a plain guide. Errors name the `place` of the overrides."""
    if not overrides:
        return unit_cell
    with At(place):
        for name in overrides:
            if name.partition(".")[0] in _SAME_ALONG_DEVICE:
                raise InputError(f"{name} holds for the whole device, and cannot change along it")
        changed = unit_cell.updated(overrides)
        if _surroundings(changed) != _surroundings(unit_cell):  # by way of a parameter
            raise InputError("the wavelength, the substrate and the cover cannot change along the device")
    return changed


def _surroundings(case: Case) -> tuple[Any, ...]:
    """Return the wavelength, and the permittivities of the half-spaces without their rounding errors."""
    guide = case.guide()
    permittivities = [side for side in (guide.substrate, guide.cover) if side is not None]
    return case.value("wavelength"), *(f"{permittivity:.10g}" for permittivity in permittivities)


def names_in(table: Mapping[str, Any], key: str) -> dict[str, Any]:
    """Return the inner table `key`, whose keys are names of the case, with dotted names joined again.

    TOML reads a dotted name without quotes as nested tables.
    """
    given = table.get(key, {})
    if not isinstance(given, Mapping):
        raise InputError(f"{key} must be a table of names and values; got {shown(given)}")
    names: dict[str, Any] = {}
    for name, value in given.items():
        if isinstance(value, Mapping) and not name.endswith("material"):
            names |= {f"{name}.{inner}": item for inner, item in names_in(given, name).items()}
        else:
            names[name] = value
    return names


def period_count(case: Case) -> int:
    """Return the number of periods, which without the key `periods` is the length of the lists in `each`."""
    table = case.table("device")
    if "periods" not in table:
        lists = [value for value in names_in(table, "each").values() if isinstance(value, list | tuple)]
        if not lists or not lists[0]:
            raise InputError("periods is missing; give it in a table [device], or add --set periods=20")
        return len(lists[0])
    count = case.real(table["periods"], "periods")
    if not 1 <= count <= MOST_PERIODS or abs(count - round(count)) > _WHOLE:
        raise InputError(f"periods must be a whole number from 1 to {MOST_PERIODS:,}; got {count:.12g}")
    return round(count)


def each_period(case: Case) -> list[dict[str, Any]]:
    """Return the overrides that `each` gives for every period, or an empty list for a uniform grating."""
    names = names_in(case.table("device"), "each")
    count = period_count(case)
    if names and count > MOST_LISTED:
        raise InputError(f"each allows {MOST_LISTED:,} periods at most; without it there may be {count:,}")
    columns = []
    for name, given in names.items():
        values = given if isinstance(given, list | tuple) else [given] * count
        if len(values) != count:
            raise InputError(
                f"each.{name} lists {len(values)} values, but there are {count} periods; "
                "give one for each period, or a formula in i"
            )
        columns.append([_evaluated(case, name, value, i, count) for i, value in enumerate(values)])
    return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]


def _evaluated(case: Case, name: str, value: Any, i: int, count: int) -> Any:
    """Return what an entry of `each` means in period `i` of `count`."""
    if name.endswith("material"):
        return value
    if isinstance(value, str) and is_length(value):
        return value  # the ends of a segment are shares of the period unless they keep their unit
    number = case.number(value, f"each.{name}, at i = {i}", i=i, periods=count)
    return number if number.imag else number.real


def _plain_guide(unit_cell: Case, table: Mapping[str, Any], key: str) -> Case | None:
    """Return the case that the overrides under `key` make of the unit cell, or None if there are none."""
    if key not in table:
        return None
    plain = _overridden(unit_cell, names_in(table, key), key)
    if not (plain.solid().uniform_z if plain.three_dimensional else plain.guide().uniform):
        raise InputError(
            f"{key} is not uniform along z; give the values that remove the grating, as in "
            f"{key} = {{ groove = 0 }}, or leave it out"
        )
    return plain


def read_fiber(case: Case) -> Fiber | None:
    """Return the fibre of a case, or None if it has no table [fiber]."""
    if case.fiber is None:
        return None
    table = case.table("fiber")
    with At("fiber"):
        if "waist" not in table:
            raise InputError("waist is missing; it is half the diameter of the mode field, such as 5.2 um")
        fiber = Fiber(**{key: case.real(value, key) for key, value in table.items()})
        _check_cover(case)
        _check_beam(fiber, case.value("wavelength"))
    return fiber


def _check_cover(case: Case) -> None:
    """Refuse a cover in which a Gaussian beam has no meaning."""
    guide = case.guide()
    cover = guide.cover
    if cover is None or not is_dielectric(cover) or abs(cover.imag) > _TRANSPARENT * cover.real:
        raise InputError("the beam lies in the cover, which must be transparent; remove [fiber]")
    _, cover_material = guide.half_spaces
    if guide.polarization == "TM" and not guide.media[cover_material].isotropic:
        raise InputError("the beam lies in the cover, which must be isotropic for TM; remove [fiber]")


def _check_beam(fiber: Fiber, wavelength: float) -> None:
    """Refuse a waist, a height or an angle that no fibre has."""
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
    if fiber.angle_deg is not None and abs(fiber.angle_deg) > STEEPEST_DEG:
        raise InputError(
            f"angle_deg counts from the normal, and must be within {STEEPEST_DEG:g} of it; "
            f"got {fiber.angle_deg:g}"
        )


def cut_shape_notes(request: DeviceRequest) -> list[str]:
    """Return a note for each shape that reaches across an end of its period.

    An endless grating does not care where its period begins. A device ends there, and so cuts the shape.
    """
    notes: dict[int, str] = {}
    for period, _ in request.runs:
        for number, shape in enumerate(period.shapes, 1):
            if number not in notes and (note := _cut_note(period, shape, number)):
                notes[number] = note
    return list(notes.values())


def _cut_note(period: Case, shape: DrawnShape, number: int) -> str | None:
    """Return what to say of a shape that an end of its period cuts, or None if it is whole."""
    drawn = shape_in_periods(shape, (), period._scope)
    if drawn is None:
        return None
    length = period.scale
    tolerance = SAME_PLACE * length
    start, stop = (length * z for z in drawn.bounds[2:])
    cut = (math.floor((start + tolerance) / length) + 1) * length  # the first end of a period behind `start`
    if stop <= cut + tolerance:
        return None
    if stop - start <= length + tolerance:
        move = min(cut - start, cut - stop, key=abs)  # the shorter of the two that free the shape
        cure = f"To keep them whole, move the grating along z, as by {move:+.4g}."
    elif drawn.rectilinear and len(drawn.numbers) == 4:
        return None  # a rectangle that overlaps its copies is a plain layer
    else:
        cure = "It is longer than the period, so no move along z avoids that."
    return (
        f"shape.{number} reaches from z = {start:.4g} to {stop:.4g}, across an end of the period. The device "
        f"cuts it there, so its first and last copies are partial. {cure}"
    )


def cut_patch_notes(request: DeviceRequest) -> list[str]:
    """Return a note if a patch that is shorter than its period reaches across an end of it."""
    for period, _ in request.runs:
        for outline in period.solid().outlines:
            start, stop = outline.bounds[2:]
            cut = math.floor(start + SAME_PLACE) + 1  # the first end of a period behind `start`
            if stop > cut + SAME_PLACE and stop - start < 1 - SAME_PLACE:
                length = period.scale
                move = min(cut - start, cut - stop, key=abs)
                return [
                    f"A patch reaches from z = {start * length:.4g} to {stop * length:.4g}, across an end of "
                    "the period. The device cuts it there, so its first and last copies are partial. To keep "
                    f"them whole, move the grating along z, as by {move * length:+.4g}."
                ]
    return []


def replaced_name_notes(case: Case, names: Iterable[str], option: str) -> list[str]:
    """Return a note for each of the `names` of an `option` whose value `each` replaces without using it."""
    with At("device"):
        each = names_in(case.table("device"), "each")
    if not each:
        return []
    used = _names_used(case, each.values())
    return [
        f"{option} {name} does not change the periods, since device.each gives each of them its own value; "
        "change device.each instead."
        for name in names
        if name not in used and _is_replaced(case, name, each)
    ]


def _names_used(case: Case, values: Iterable[Any]) -> set[str]:
    """Return the names in the formulas among `values`, and in those that define these names in turn."""
    definitions = {**case.parameters, "period": case.period}
    used: set[str] = set()
    pending = list(values)
    while pending:
        value = pending.pop()
        if isinstance(value, list | tuple):
            pending += value
        elif isinstance(value, str):
            new = set(re.findall(r"[^\W\d]\w*", value)) - used
            used |= new
            pending += [definitions[name] for name in new & definitions.keys()]
    return used


def _is_replaced(case: Case, name: str, replacing: Iterable[str]) -> bool:
    """Return whether setting other names overwrites what `name` sets. One place has many spellings."""
    table = case.to_dict()
    try:
        apply_overrides(table, {name: _MARK})
        apply_overrides(table, dict.fromkeys(replacing, 0))
    except InputError:
        return False  # it is a key of a command's own table, or the part that it names was removed
    return _MARK not in repr(table)
