"""Tables of optical constants. One is read only if its header accounts for its columns."""

import cmath
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import combinations, pairwise

from pwtiar.errors import InputError
from pwtiar.io.materials.blocks import EXAMPLE, NAME_THEM, NUMBER, DataBlock, Row
from pwtiar.io.materials.columns import LABELLED, Column, column_of
from pwtiar.materials.dispersion import Dispersion, Table
from pwtiar.spelling import shown

_STARTS_NUMBER = re.compile(r"[-+−]?[.,]?\d")
_LONGEST_WL = 100  # refractiveindex.info's "wl" is in µm; larger values look like nm, and are not trusted
_SHORTEST_RUN = 3  # rows that turn back more often than this are shuffled, not several sets


@dataclass(frozen=True)
class _Stretch:
    """Consecutive rows of one constant, as (wavelength in µm, value)."""

    kind: str
    points: list[tuple[float, float]]
    name: str  # for messages
    titled: bool  # whether text stands between it and the rows before

    @property
    def span(self) -> tuple[float, float]:
        return min(self.points)[0], max(self.points)[0]


def read_blocks(blocks: Sequence[DataBlock], name: str) -> Dispersion:
    """The material in these blocks. n and k may each have a block of their own."""
    _check_decimal_marks(blocks)
    stretches = [stretch for block in blocks for stretch in _stretches(block)]
    points: dict[str, list[tuple[float, float]]] = {}
    for first, second in combinations(stretches, 2):
        _refuse_two_sets(first, second)
    for stretch in stretches:
        points.setdefault(stretch.kind, []).extend(stretch.points)
    if "e1" in points and not points.keys() & {"n", "k"}:
        points = _as_index(points)
    if "n" not in points or points.keys() - {"n", "k"}:
        raise InputError(f"it has no values of n, or of e1, alone under a header such as {EXAMPLE}")
    k = Table.from_rows(points["k"]) if "k" in points else None
    return Dispersion(name, name, Table.from_rows(points["n"]), k)


def _as_index(points: dict[str, list[tuple[float, float]]]) -> dict[str, list[tuple[float, float]]]:
    real, loss = points["e1"], points.get("e2") or points.get("tan")
    if loss and [w for w, _ in loss] != [w for w, _ in real]:
        raise InputError("the permittivity needs its real part and its loss in every row")
    imaginary = [
        (value if "e2" in points else value * e1)
        for (_, e1), (_, value) in zip(real, loss or (), strict=False)
    ]
    roots = [
        (w, cmath.sqrt(complex(e1, e2 + 0.0)))
        for (w, e1), e2 in zip(real, imaginary or [0.0] * len(real), strict=True)
    ]
    return {"n": [(w, root.real) for w, root in roots], "k": [(w, root.imag) for w, root in roots]}


def _stretches(block: DataBlock) -> list[_Stretch]:
    block = _with_units(_without_row_numbers(block))
    constants = _constants(block)
    places = {kind: (_abscissa(block, column), column) for kind, column in constants.items()}
    used = {column for pair in places.values() for column in pair}
    groups: list[tuple[str, list[Row]]] = [(block.caption, [])]
    stray = None
    for row in block.rows:
        cells = row.cells + [""] * (len(block.columns) - len(row.cells))
        if not any(_STARTS_NUMBER.match(cells[column]) for column in used):  # a note, or the units
            stray = row.line if groups[0][1] and all(cells[column] for column in used) else stray
            groups += [(str(row), [])] if groups[-1][1] else []
            continue
        if stray:  # perhaps a misspelt header, whose numbers must not join those above
            raise InputError(f"line {stray} is neither numbers nor a header such as {EXAMPLE}")
        _check_width(block, row, used, has_loss=len(constants) > 1)
        groups[-1][1].append(Row(row.line, cells))
    stretches = []
    for kind, (abscissa, column) in places.items():
        if all(len(row.cells) <= column for row in block.rows):
            raise InputError(
                f"no row has a cell for {shown(block.columns[column].title)}; mend the header, {NAME_THEM}"
            )
        for caption, rows in groups:
            rows = [row for row in rows if row.cells[column]]
            along = [_number(row.cells[abscissa], row.line) for row in rows]
            microns = _known_unit(block, abscissa, along).microns
            points = [
                (microns(x), float(_number(row.cells[column], row.line)))
                for x, row in zip(along, rows, strict=True)
            ]
            for start, stop in _runs([w for w, _ in points]):
                label = f"{shown(caption)} at " if caption and not start else ""
                stretches.append(
                    _Stretch(kind, points[start:stop], f"{label}line {rows[start].line}", bool(label))
                )
    return stretches


def _without_row_numbers(block: DataBlock) -> DataBlock:
    """A first column that counts the rows is no constant, whatever its title."""
    first = [row.cells[0] for row in block.rows if row.numeric]
    counts = any(first == [str(start + step) for step in range(len(first))] for start in (0, 1))
    if counts and len(first) > 1 and not block.columns[0].is_abscissa:
        return replace(block, columns=[Column(block.columns[0].title or "#", None), *block.columns[1:]])
    return block


def _with_units(block: DataBlock) -> DataBlock:
    """The units may stand in a row of their own, under the titles."""
    if block.rows[0].numeric:
        return block
    units = block.rows[0].cells + [""] * len(block.columns)
    columns = [
        column_of(f"{column.title} ({unit})") if column.is_abscissa and not column.unit and unit else column
        for column, unit in zip(block.columns, units, strict=False)
    ]
    return replace(block, columns=columns)


def _constants(block: DataBlock) -> dict[str, int]:
    """The column of each optical constant. The surest title wins, and n and k go before a permittivity."""
    found: dict[str, list[int]] = {}
    for place, column in enumerate(block.columns):
        if column.kind and not column.is_abscissa:
            found.setdefault(column.kind, []).append(place)
    if "e1" in found and found.keys() & {"e2", "tan"} and not found.keys() >= {"n", "k"}:
        found = {kind: found[kind] for kind in ("e1", "e2" if "e2" in found else "tan")}
    elif found.keys() >= {"n", "k"} or found.keys() == {"n", "e1"}:
        found = {kind: found[kind] for kind in ("n", "k") if kind in found}
    chosen = {}
    for kind, places in found.items():
        best = min(block.columns[place].sureness for place in places)
        chosen[kind], *rivals = (place for place in places if block.columns[place].sureness == best)
        if rivals:
            raise _either(block, chosen[kind], rivals[0], "are two columns of one kind")
    labelled = [place for place in chosen.values() if block.columns[place].sureness == LABELLED]
    if len({block.columns[place].label for place in labelled}) > 1:
        raise _either(block, labelled[0], labelled[1], "seem to belong to two materials")
    if not chosen:
        raise InputError(f"no column is named n, k, e1 or e2; write a header such as {EXAMPLE}, {NAME_THEM}")
    return chosen


def _either(block: DataBlock, first: int, second: int, why: str) -> InputError:
    titles = " and ".join(shown(block.columns[place].title) for place in (first, second))
    return InputError(f'{titles} {why}; keep one set, {NAME_THEM}, with "-" for each to skip')


def _abscissa(block: DataBlock, column: int) -> int:
    """A wavelength if there is one, and of several the nearest on the left."""
    places = [place for place, other in enumerate(block.columns) if other.is_abscissa]
    places = [place for place in places if block.columns[place].kind == "wavelength"] or places
    if not places:
        raise InputError(
            "no column is a wavelength, energy, wavenumber or frequency; name one, with its unit"
        )
    return max((place for place in places if place < column), default=places[0])


def _known_unit(block: DataBlock, place: int, values: list[Decimal]) -> Column:
    column = block.columns[place]
    if column.unit:
        return column
    if column.title.strip("#% ").casefold() == "wl" and min(values, default=0) < _LONGEST_WL:
        return replace(column, unit="um")
    raise InputError(
        f"the unit of the column {shown(column.title)} is ambiguous; name it in the header, as in "
        f"'wavelength (nm)' or 'energy (eV)', {NAME_THEM}"
    )


def _check_width(block: DataBlock, row: Row, used: set[int], has_loss: bool) -> None:
    titles = [column.title for column in block.columns]
    if not block.aligned and len(row.cells) < len(titles):
        raise InputError(
            f"line {row.line} has {len(row.cells)} numbers under {len(titles)} titles, {shown(titles)}; "
            f"separate the columns by commas or tabs, {NAME_THEM}"
        )
    for place, cell in enumerate(row.cells):
        if place in used or not NUMBER.fullmatch(cell):
            continue
        if not any(titles[place:]):
            raise InputError(
                f"line {row.line} has more numbers than the header has titles; name every column, "
                "and with a decimal comma separate the columns by semicolons"
            )
        unknown = block.line and not block.columns[place].kind and place > min(used)
        if unknown and not has_loss:  # it might be the loss
            raise InputError(f"unknown column {shown(titles[place])}; call it k or remove it, {NAME_THEM}")


def _runs(wavelengths: list[float]) -> list[tuple[int, int]]:
    """Where the rows start again from the other end of the spectrum."""
    steps = [after - before for before, after in pairwise(wavelengths)]
    direction = 1 if sum(step > 0 for step in steps) >= sum(step < 0 for step in steps) else -1
    turns = [place for place, step in enumerate(steps, 1) if step * direction < 0]
    shuffled = len(turns) > max(1, len(wavelengths) // _SHORTEST_RUN - 1)
    return list(pairwise([0, *([] if shuffled else turns), len(wavelengths)])) if wavelengths else []


def _refuse_two_sets(first: _Stretch, second: _Stretch) -> None:
    """Stretches of one set follow one another, and overlap at most a little, as two instruments' do."""
    if first.kind != second.kind or first.points == second.points:
        return
    (low, high), (other_low, other_high) = first.span, second.span
    overlap, union = min(high, other_high) - max(low, other_low), max(high, other_high) - min(low, other_low)
    if second.titled and (first.titled or overlap > 0) or overlap > union / 2:
        raise InputError(
            f"it holds two sets of {first.kind}, {first.name} and {second.name}; keep one in a file"
        )


def _check_decimal_marks(blocks: Sequence[DataBlock]) -> None:
    """With both marks in use, one of them groups thousands, and 1,550 could be read either way."""
    first: dict[str, str] = {}
    for block in blocks:
        for row in block.rows:
            for column, cell in zip(block.columns, row.cells, strict=False):
                for mark in set(cell) & set(".,") if column.kind and NUMBER.fullmatch(cell) else ():
                    first.setdefault(mark, f"{shown(cell)} on line {row.line}")
    if len(first) == 2:
        raise InputError(
            f"it mixes a decimal comma ({first[',']}) and a point ({first['.']}); "
            "save it with one decimal mark and no thousands separators"
        )


def _number(cell: str, line: int) -> Decimal:
    text = cell.translate(str.maketrans("−,dD", "-.ee"))
    if not NUMBER.fullmatch(cell) or not math.isfinite(float(text)):
        raise InputError(
            f"{shown(cell)} on line {line} is not a finite number; "
            "write plain numbers, without units or thousands separators"
        )
    return Decimal(text)
