"""Tables for spreadsheets: a header row, quoted text, and numbers with all their digits."""

import csv
import io
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pwtiar.io.atomic import PathLike, replacing
from pwtiar.parallel.comm import Comm

FORMAT = 1
_FORMULA_STARTS = ("=", "+", "-", "@")

Row = dict[str, Any]


@dataclass(frozen=True)
class CsvTable:
    """Rows of cells by the name of their column. `first_columns` are written even if no row has them."""

    rows: Sequence[Mapping[str, Any]]
    first_columns: Sequence[str] = ()


def attribute_cells(record: Any, names: Iterable[str], prefix: str = "") -> Row:
    """Return these attributes of a record as cells, which are empty if the record is None."""
    return {prefix + name: None if record is None else getattr(record, name) for name in names}


def complex_cells(name: str, value: complex | None) -> Row:
    """Return the cells NAME_real and NAME_imag."""
    return attribute_cells(value, ("real", "imag"), prefix=f"{name}_")


def write_csv(path: PathLike, table: CsvTable, comm: Comm) -> None:
    """Collective and atomic. Write rank 0's table, with the version of the format as its last column."""
    with comm.together():
        if comm.rank > 0:
            return
        names_in_rows = (name for row in table.rows for name in row)
        columns = list(dict.fromkeys([*table.first_columns, *names_in_rows]))
        text = io.StringIO()
        writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow([*map(_cell, columns), "format"])
        for row in table.rows:
            writer.writerow([*(_cell(row.get(name)) for name in columns), FORMAT])
        with replacing(path) as file:
            file.write(text.getvalue().encode(errors="replace"))


def _cell(value: Any) -> Any:
    """Return a value as it is written: yes and no as 1 and 0, and nothing for what is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.item()
    if isinstance(value, bool):
        return int(value)
    if isinstance(value, str) and _looks_like_formula(value):
        return f"'{value}"  # or a spreadsheet would run it
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def _looks_like_formula(text: str) -> bool:
    return text.lstrip().startswith(_FORMULA_STARTS) or text.startswith(("\t", "\r"))
