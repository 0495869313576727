"""Splits the text of a table into blocks: a header, and the rows of cells under it."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from pwtiar.errors import InputError
from pwtiar.io.materials.columns import Column, column_of

EXAMPLE = "'wavelength (nm), n, k'"
NAME_THEM = 'or name the columns in the case, as in columns = ["wavelength (nm)", "n", "k"]'
NUMBER = re.compile(r"[-+−]?(\d+[.,]?\d*|[.,]\d+)([eEdD][-+−]?\d{1,3})?")
_SEPARATORS = (";", "\t", ",", "|", "  ", " ")  # two spaces stand for any wider gap
_COMMENT = re.compile(r"(#(?!N/A|[A-Z/0]+[!?])|%|!|//|;(?=\s*[^\d\s;]))[#%!/;]*")
_LONGEST_HEADER = 2000


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]

    @property
    def numeric(self) -> bool:
        return sum(NUMBER.fullmatch(cell) is not None for cell in self.cells) > 1

    def __str__(self) -> str:
        return " ".join(filter(None, self.cells))


@dataclass
class DataBlock:
    line: int
    columns: list[Column]
    rows: list[Row] = field(default_factory=list)
    caption: str = ""  # the text just above the header
    aligned: bool = True  # whether an empty cell keeps its place, as it does not between spaces


def blocks_of(text: str, titles: Sequence[str] | None = None) -> list[DataBlock]:
    """The blocks of numbers, under the first separator that gives any. `titles` replace all headers."""
    lines = text.split("\n")
    for separator in _SEPARATORS:
        blocks = _named(lines, separator, titles) if titles else _headed(lines, separator)
        if blocks := [block for block in blocks if any(row.numeric for row in block.rows)]:
            return blocks
    if titles:
        raise InputError(f"it has no rows of numbers for the columns {', '.join(titles)}")
    raise InputError(
        f"it has no header, above numbers, that names the columns and the unit; add one such as {EXAMPLE}, "
        + NAME_THEM
    )


def _named(lines: list[str], separator: str, titles: Sequence[str]) -> list[DataBlock]:
    rows = [Row(number, _split(line, separator)) for number, line in enumerate(lines, 1)]
    rows = [row for row, line in zip(rows, lines, strict=True) if not _COMMENT.match(line.strip())]
    first = next((place for place, row in enumerate(rows) if row.numeric), len(rows))
    rows = [row for row in rows[first:] if any(row.cells)]
    if any(" " in cell and NUMBER.match(cell) for row in rows[:1] for cell in row.cells):
        return []  # a decimal comma, or a wide gap, was taken for the separator
    return [DataBlock(0, [column_of(title) for title in titles], rows, aligned=" " not in separator)]


def _headed(lines: list[str], separator: str) -> list[DataBlock]:
    blocks: list[DataBlock] = []
    caption = ""
    for number, line in enumerate(lines, 1):
        row = Row(number, _split(line, separator))
        comment = _COMMENT.match(line.strip()) and not (separator == ";" and line.strip().startswith(";"))
        if columns := _header(line, row, separator):
            blocks.append(DataBlock(number, columns, caption=caption, aligned=" " not in separator))
        elif any(row.cells) and blocks and not comment:
            if len(row.cells) == 1 or " " in separator:
                row = _split_otherwise(row, line, blocks[-1])
            blocks[-1].rows.append(row)
        if any(row.cells):
            caption = "" if columns or row.numeric else str(row)
    for block in blocks:
        # A comment's mark before the header is no column, but "#" may also head the numbers of the rows.
        width = max((len(row.cells) for row in block.rows if row.numeric), default=0)
        if _COMMENT.fullmatch(block.columns[0].title + " ") or _COMMENT.fullmatch(block.columns[0].title):
            del block.columns[: width < len(block.columns)]
    return blocks


def _header(line: str, row: Row, separator: str) -> list[Column] | None:
    if len(row.cells) < 2 or len(line) > _LONGEST_HEADER or row.numeric:
        return None
    titles = row.cells
    if " " in separator:  # a unit stays with its title
        titles = _split(re.sub(r"\s+(?=[(\[/])", "", re.sub(r"^\s*;+", "#", line)), separator)
    if any(NUMBER.fullmatch(title) for title in titles):
        return None
    columns = [column_of(title) for title in titles]
    kinds = {column.is_abscissa for column in columns if column.kind}
    return columns if len(kinds) == 2 else None


def _split(line: str, separator: str) -> list[str]:
    if " " in separator:
        return [
            cell.strip('"') for cell in re.split(r"\s{2,}|\t" if separator == "  " else r"\s+", line.strip())
        ]
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    except csv.Error:
        return [line]


def _split_otherwise(row: Row, line: str, block: DataBlock) -> Row:
    """A header in a comment often has another separator than its numbers."""
    if all(NUMBER.fullmatch(cell) for cell in row.cells):
        return row
    for separator in (" ", ";", ",") if "." in line else (" ", ";"):
        if all(map(NUMBER.fullmatch, cells := _split(line, separator))):
            block.aligned = False
            return Row(row.line, cells)
    return row
