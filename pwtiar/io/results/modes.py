"""Saves the result of a solve, and loads a result of any kind."""

import importlib
from typing import Any

from pwtiar.errors import InputError
from pwtiar.io.atomic import PathLike, as_path, check_writable
from pwtiar.io.results import parts as hdf5
from pwtiar.io.results.csv_table import mode_columns, write_csv
from pwtiar.io.results.hdf5 import reading_hdf5
from pwtiar.parallel.comm import Comm
from pwtiar.problems.modes.result import Result

_SUFFIXES = {".h5": "hdf5", ".hdf5": "hdf5", ".csv": "csv"}
_READERS = {"solve": "modes", "sweep": "sweep", "tune": "sweep", "nep": "nep"}
_LISTS = ("modes", "candidates")


def check_output(path: PathLike, comm: Comm) -> str:
    """Collective. "hdf5" or "csv", by the suffix; a path that cannot be written is refused."""

    def check() -> str:
        check_writable(path)
        if (suffix := as_path(path).suffix.lower()) not in _SUFFIXES:
            raise InputError(f"cannot tell what to write to {path}; end its name in .h5 or .csv")
        return _SUFFIXES[suffix]

    return comm.decide(check)


def save(result: Result, path: PathLike) -> None:
    """Collective."""
    if check_output(path, result._comm) == "csv":
        _save_table(result, path)
        return
    tree = {
        **hdf5.run_tree(result),
        **{name: getattr(result, name) for name in ("complete", "nx", "nz")},
        "case": hdf5.case_tree(result.case),
        "history": hdf5.as_json(result._history),
        **{name: [hdf5.mode_tree(mode) for mode in getattr(result, name)] for name in _LISTS},
    }
    hdf5.write_hdf5(path, "solve", tree, result._comm)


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
    rows = [{"mode": number, **mode_columns(mode), **common} for number, mode in enumerate(result.modes, 1)]
    write_csv(path, rows, result._comm, () if rows else ["mode", *mode_columns(None), *common])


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
        _history=hdf5.read_json(root, "history"),
    )


def load(path: PathLike) -> Any:
    """Not collective."""
    with reading_hdf5(path) as root:
        if (kind := hdf5.read_attribute(root, "kind")) not in _READERS:
            raise InputError(f"{path} holds a result of the unknown kind {kind!r}; upgrade pwtiar")
        return importlib.import_module(f"pwtiar.io.results.{_READERS[kind]}").read(root)
