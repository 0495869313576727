"""Tables of wavelength, n and k, as spreadsheets and refractiveindex.info export them."""

import csv
import math
import re
from dataclasses import dataclass
from decimal import Decimal

from pwtiar.case.units import METRES, known_length_unit
from pwtiar.errors import InputError
from pwtiar.materials.dispersion import Dispersion, Table
from pwtiar.spelling import shown

Row = tuple[int, list[str]]  # a line's number and its cells

_EXAMPLE = "'wavelength (nm), n, k'"
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d{1,3})?")
_WAVELENGTH = re.compile(r"(vacuum )?(wave ?lengths?|wl|lambda|lam|λ)0?\b")
# Titles, once their punctuation is gone.
_PARTS = {
    "n": re.compile(r"n|(re|real) n|n (re|real)|(n )?((refractive )?index( of refraction)?)( n)?"),
    "k": re.compile(r"k|κ|kappa|(im|imag) n|n (im|imag)|(k )?extinction( coefficient| coeff)?( k| κ)?"),
}
_POWERS = {unit: round(math.log10(metres / METRES["um"])) for unit, metres in METRES.items()}


@dataclass
class _Header:
    line: int
    titles: list[str]
    wavelength: int
    parts: dict[str, int]  # the columns of n and k
    unit: str | None


def parse_csv(text: str, name: str) -> Dispersion:
    """Anything may stand above the header. The site's export has a second header, for k."""
    blocks: list[tuple[_Header, list[Row]]] = []
    for line, cells in _rows(text):
        if header := _header(line, cells):
            blocks.append((header, []))
        elif blocks:
            blocks[-1][1].append((line, cells))
    _check_decimal_marks(blocks)
    points: dict[str, list[tuple[float, float]]] = {"n": [], "k": []}
    for header, rows in blocks:
        for part, values in _read_block(header, rows).items():
            points[part] += values
    if not points["n"]:
        raise InputError(f"it has no values of n under a header such as {_EXAMPLE}")
    k = Table.from_rows(points["k"]) if points["k"] else None
    return Dispersion(name, name, Table.from_rows(points["n"]), k)


def _rows(text: str) -> list[Row]:
    """The rows that are not blank, split at whichever separator reveals a header."""
    lines = text.split("\n")
    for separator in ";\t,| ":
        if separator == " ":
            lines = [_single_spaced(line) for line in lines]
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        try:
            rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
        except csv.Error:
            continue
        if any(_header(*row) for row in rows):
            return [row for row in rows if any(row[1])]
    raise InputError(
        f"it has no header that names the columns and the unit of the wavelength; add one such as {_EXAMPLE}"
    )


def _single_spaced(line: str) -> str:
    """The line for splitting at spaces. A header may stand in a comment, and a unit stays with its title."""
    line = re.sub(r" (?=[(\[])", "", " ".join(line.split()))
    return line.lstrip("# ") if _WAVELENGTH.match(line.lstrip("# ").casefold()) else line


def _header(line: int, cells: list[str]) -> _Header | None:
    if len(cells) < 2 or any(_NUMBER.fullmatch(cell) for cell in cells):
        return None
    titles = [" ".join(re.findall(r"[^\W_]+", cell.casefold())) for cell in cells]
    waves = [i for i, title in enumerate(titles) if _WAVELENGTH.match(title) or known_length_unit(title)]
    found = {part: [i for i, t in enumerate(titles) if name.fullmatch(t)] for part, name in _PARTS.items()}
    if not waves or not any(found.values()):
        return None
    if len(waves) > 1 or any(len(columns) > 1 for columns in found.values()):
        raise InputError(f"line {line} has two columns of one kind; keep one each of wavelength, n and k")
    units = {unit for word in titles[waves[0]].split() if (unit := known_length_unit(word))}
    parts = {part: columns[0] for part, columns in found.items() if columns}
    return _Header(line, cells, waves[0], parts, units.pop() if len(units) == 1 else None)


def _check_decimal_marks(blocks: list[tuple[_Header, list[Row]]]) -> None:
    """With both marks in use, one of them groups thousands, and 1,550 could be read either way."""
    first: dict[str, str] = {}
    for header, rows in blocks:
        for line, cells in rows:
            for column in (header.wavelength, *header.parts.values()):
                if column < len(cells) and _NUMBER.fullmatch(cell := cells[column]):
                    for mark in set(cell) & set(".,"):
                        first.setdefault(mark, f"{shown(cell)} on line {line}")
    if len(first) == 2:
        raise InputError(
            f"it mixes a decimal comma ({first[',']}) and a point ({first['.']}); "
            "save it with one decimal mark and no thousands separators"
        )


def _read_block(header: _Header, rows: list[Row]) -> dict[str, list[tuple[float, float]]]:
    unit = header.unit
    points: dict[str, list[tuple[Decimal, float]]] = {part: [] for part in header.parts}
    used = {header.wavelength, *header.parts.values()}
    stray = None
    for position, (line, cells) in enumerate(rows):
        cells = cells + [""] * (len(header.titles) - len(cells))
        if re.match(r"#(\s|\d|$)", cells[0]):  # a comment, but not a spreadsheet's #N/A
            continue
        if not any(re.match(r"[-+−]?[.,]?\d", cells[column]) for column in used):  # a note, or the units
            if position == 0:
                unit = unit or known_length_unit(cells[header.wavelength].strip("()[]"))
            elif all(cells[column] for column in used):
                stray = line
            continue
        if stray:  # perhaps a misspelt header, whose numbers must not join those above
            raise InputError(f"line {stray} is neither numbers nor a header such as {_EXAMPLE}")
        for column, cell in enumerate(cells):
            if column in used or not _NUMBER.fullmatch(cell):
                continue
            if not any(header.titles[column:]):
                raise InputError(
                    f"line {line} has more numbers than the header has titles; name every column, "
                    "and with a decimal comma separate the columns by semicolons"
                )
            if len(header.parts) < 2 and column > header.wavelength:  # it might be the loss
                raise InputError(
                    f"unknown column {shown(header.titles[column])}; call it n or k, or remove it"
                )
        wavelength = _number(cells[header.wavelength], line)
        for part, column in header.parts.items():
            if cells[column]:
                points[part].append((wavelength, float(_number(cells[column], line))))
    power = _POWERS[unit or _implied_unit(header, [w for values in points.values() for w, _ in values])]
    return {part: [(float(w.scaleb(power)), value) for w, value in values] for part, values in points.items()}


def _implied_unit(header: _Header, wavelengths: list[Decimal]) -> str:
    """The site's export says only `wl`, and means µm. Values that look like nm are not taken on trust."""
    title = header.titles[header.wavelength]
    if title.casefold() == "wl" and min(wavelengths, default=0) < 100:
        return "um"
    raise InputError(
        f"the unit of the column {shown(title)} on line {header.line} is ambiguous; "
        "name it in the header, as 'wavelength (nm)' or 'wavelength (um)'"
    )


def _number(cell: str, line: int) -> Decimal:
    """A decimal, so that 1550 nm and 1.55 µm become the same float."""
    text = cell.replace("−", "-")
    if not _NUMBER.fullmatch(text) or not math.isfinite(float(text := text.replace(",", "."))):
        raise InputError(
            f"{shown(cell)} on line {line} is not a finite number; "
            "write plain numbers, without units or thousands separators"
        )
    return Decimal(text)
