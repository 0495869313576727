"""Tables for spreadsheets: a header row, quoted text, and numbers with all their digits."""

import csv
import io
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from pwtiar.io.atomic import PathLike, replacing
from pwtiar.parallel.comm import Comm
from pwtiar.problems.modes.result import Mode

FORMAT = 1
_FORMULA = ("=", "+", "-", "@")
_COMPLEX = ("n_eff", "gamma")
_REAL = ("error_estimate", "gamma_error", "residual", "group_index")
_LOSSES = ("loss_db_per_cm", "loss_is_bound", "loss_bound_db_per_cm", "decay_length")
_SIDES = ("cover", "substrate")


def complex_columns(name: str, value: complex | None) -> dict[str, Any]:
    return {f"{name}_{part}": None if value is None else getattr(value, part) for part in ("real", "imag")}


def mode_columns(mode: Mode | None, derivatives: Iterable[str] = ()) -> dict[str, Any]:
    """A mode's cells, with the strongest order on each side. None gives the same columns, empty."""
    cells: dict[str, Any] = {}
    for name in _COMPLEX:
        cells |= complex_columns(name, getattr(mode, name, None))
    cells |= {name: getattr(mode, name, None) for name in _REAL + _LOSSES}
    for side in _SIDES:
        orders = [order for order in (mode.radiation if mode else ()) if order.side == side]
        strongest = max(orders, key=lambda order: order.power_fraction, default=None)
        for name in ("order", "angle_deg", "power_fraction"):
            cells[f"{side}_{name}"] = getattr(strongest, name, None)
    cells |= {name: getattr(mode, name, None) for name in ("kind", "absorbed_fraction")}
    cells |= complex_columns("dominant_n_eff", getattr(mode, "dominant_n_eff", None))
    for name, value in (dict.fromkeys(derivatives) | dict(mode.derivatives if mode else {})).items():
        cells |= complex_columns(f"dn_eff_d_{name}", value)
    return cells


def _cell(value: Any) -> Any:
    value = value.item() if hasattr(value, "item") else value
    if isinstance(value, bool):
        return int(value)
    if isinstance(value, str) and (value.lstrip().startswith(_FORMULA) or value.startswith(("\t", "\r"))):
        return f"'{value}"  # or a spreadsheet would run it
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_csv(
    path: PathLike, rows: Sequence[Mapping[str, Any]], comm: Comm, columns: Iterable[str] = ()
) -> None:
    """Collective and atomic. Rank 0's rows, under `columns`, any further keys, and the format's version."""
    with comm.together():
        if comm.rank > 0:
            return
        names = list(dict.fromkeys([*columns, *(name for row in rows for name in row)]))
        text = io.StringIO()
        writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow([*map(_cell, names), "format"])
        writer.writerows([*(_cell(row.get(name)) for name in names), FORMAT] for row in rows)
        with replacing(path) as file:
            file.write(text.getvalue().encode(errors="replace"))
