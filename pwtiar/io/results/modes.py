"""Saves the result of a solve, and reads it back."""

from typing import Any

from pwtiar.io.atomic import PathLike
from pwtiar.io.results import parts as hdf5
from pwtiar.io.results.csv_table import mode_columns, write_csv
from pwtiar.io.results.output import check_output
from pwtiar.problems.modes.result import Bounds, Result

_LISTS = ("modes", "candidates")


def save(result: Result, path: PathLike) -> None:
    """Collective."""
    if check_output(path, result._comm) == "csv":
        _save_table(result, path)
        return
    tree = {
        **hdf5.run_tree(result),
        **{name: getattr(result, name) for name in ("complete", "nx", "nz")},
        **choice_tree(result),
        "case": hdf5.case_tree(result.case),
        "history": hdf5.as_json(result._history),
        **{name: [hdf5.mode_tree(mode) for mode in getattr(result, name)] for name in _LISTS},
    }
    hdf5.write_hdf5(path, "solve", tree, result._comm)


def choice_tree(result: Result) -> dict[str, Any]:
    """The window and the main mode."""
    return {"window": result.window and hdf5.as_json(result.window.to_dict()), "main": result.main_index}


def _read_window(root: Any) -> Bounds | None:
    if "window" not in root:
        return None
    table = hdf5.read_json(root, "window")
    table["n_eff"] = tuple(table["n_eff"]) if "n_eff" in table else None
    return Bounds(**table)


def _save_table(result: Result, path: PathLike) -> None:
    """Candidates stay out, so that nobody takes one for a mode."""
    case = result.case
    common = {
        "case": case.name,
        "polarization": case.polarization,
        "unit": case.unit,
        "wavelength": case.value("wavelength"),
        "period": case.value("period") if case.periodic else None,
        "converged": result.converged,
    }
    rows = [
        {"mode": number, **mode_columns(mode), **common, "main": mode is result.main}
        for number, mode in enumerate(result.modes, 1)
    ]
    write_csv(path, rows, result._comm, () if rows else ["mode", *mode_columns(None), *common, "main"])


def read(root: Any) -> Result:
    case = hdf5.read_case(root)
    modes, candidates = (
        tuple(hdf5.read_mode(group, case) for group in hdf5.read_list(root[name])) for name in _LISTS
    )
    return Result(
        **hdf5.read_run(root),
        **{name: hdf5.read_attribute(root, name) for name in ("complete", "nx", "nz")},
        modes=modes,
        candidates=candidates,
        case=case,
        window=_read_window(root),
        main_index=hdf5.read_attribute(root, "main"),
        _history=hdf5.read_json(root, "history"),
    )
