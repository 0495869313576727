"""Saves the results of `sweep` and `tune`, and reads them back."""

import itertools
from dataclasses import asdict, fields, replace
from functools import cache
from typing import Any

import numpy as np

from pwtiar.io.atomic import PathLike
from pwtiar.io.results import modes as results
from pwtiar.io.results import parts as hdf5
from pwtiar.io.results.csv_table import mode_columns, write_csv
from pwtiar.io.results.output import check_output
from pwtiar.studies.sweep.result import Alternative, Gap, Sweep, Tuned

_OPTIONAL = ("complete", "nx", "nz")
_TUNING = ("name", "goal", "value", "value_error", "ends")


def _common(result: Sweep | Tuned) -> dict[str, Any]:
    optional = {name: getattr(result, name) for name in _OPTIONAL}
    return {**hdf5.run_tree(result), **optional, "case": hdf5.case_tree(result.case)}


def _write_rows(result: Sweep | Tuned, path: PathLike, rows: list[dict[str, Any]], first: list[str]) -> None:
    case = result.case
    about = {"case": case.name, "polarization": case.polarization, "unit": case.unit}
    about_run = about | {"converged": result.converged}
    write_csv(path, [row | about_run for row in rows], result._comm, first + list(mode_columns(None)))


def _keys(names: tuple[str, ...], taken: list[str]) -> list[str]:
    """A parameter may be named like another column."""
    return [
        f"parameters.{name}" if name in (*taken, "case", "converged", "format") else name for name in names
    ]


def save_sweep(result: Sweep, path: PathLike) -> None:
    """Collective."""
    if check_output(path, result._comm) == "csv":
        slopes = dict.fromkeys(
            name for modes in result.branches for m in modes if m for name in m.derivatives
        )
        names = _keys(result.names, ["branch", *mode_columns(None)])
        rows = [
            {**dict(zip(names, values, strict=True)), "branch": number, **mode_columns(mode, slopes)}
            for number, modes in enumerate(result.branches, 1)
            for values, mode in zip(itertools.product(*result.axes), modes, strict=True)
        ]
        _write_rows(result, path, rows, [*names, "branch"])
        return
    axes = zip(result.names, result.axes, strict=True)
    tree = {
        **_common(result),
        "axes": [{"name": name, "values": np.array(values)} for name, values in axes],
        "n_eff": result.n_eff,
        "main": result.main_index,
        "failed": np.array(result.failed, int),
        "gaps": [asdict(gap) for gap in result.gaps],
        "branches": [[m and hdf5.mode_tree(m, samples=False) for m in modes] for modes in result.branches],
    }
    hdf5.write_hdf5(path, "sweep", tree, result._comm)


def save_tuned(result: Tuned, path: PathLike) -> None:
    """Collective. A table has no row if the goal was not met, so that nobody takes a near miss for it."""
    if check_output(path, result._comm) == "csv":
        [name] = _keys((result.name,), ["value_error", *mode_columns(None)])
        tuned = {name: result.value, "value_error": result.value_error}
        rows = [tuned | mode_columns(mode) for mode in result.modes if result.value is not None]
        _write_rows(result, path, rows, list(tuned))
        return
    tree = {
        **_common(result),
        **results.choice_tree(result),
        "tuning": hdf5.as_json({name: getattr(result, name) for name in _TUNING}),
        "others": [asdict(other) for other in result.others],
        "history": hdf5.as_json(result._history),
        "modes": [hdf5.mode_tree(mode) for mode in result.modes],
        "candidates": [],
    }
    hdf5.write_hdf5(path, "tune", tree, result._comm)


def read(root: Any) -> Sweep | Tuned:
    return _read_tuned(root) if hdf5.read_attribute(root, "kind") == "tune" else _read_sweep(root)


def _read_tuned(root: Any) -> Tuned:
    result, tuning = results.read(root), hdf5.read_json(root, "tuning")
    tuned = Tuned(**{item.name: getattr(result, item.name) for item in fields(result)}, **tuning)
    others = _records(Alternative, root["others"]) if "others" in root else ()
    return replace(tuned, ends=tuple(map(tuple, tuning["ends"])), others=others)


def _records(kind: type, group: Any) -> tuple[Any, ...]:
    return tuple(
        kind(**{item.name: hdf5.read_attribute(entry, item.name) for item in fields(kind)})
        for entry in hdf5.read_list(group)
    )


def _read_sweep(root: Any) -> Sweep:
    case = hdf5.read_case(root)
    axes = {
        hdf5.read_attribute(axis, "name"): tuple(axis["values"][()].tolist())
        for axis in hdf5.read_list(root["axes"])
    }
    case_at = cache(lambda values: case.updated(dict(zip(axes, values, strict=True))))
    branches = tuple(
        tuple(
            None if group is None else hdf5.read_mode(group, case_at(values))
            for group, values in zip(hdf5.read_list(branch), itertools.product(*axes.values()), strict=True)
        )
        for branch in hdf5.read_list(root["branches"])
    )
    return Sweep(
        **hdf5.read_run(root),
        **{name: hdf5.read_attribute(root, name) for name in _OPTIONAL},
        case=case,
        names=tuple(axes),
        axes=tuple(axes.values()),
        branches=branches,
        main_index=hdf5.read_attribute(root, "main"),
        gaps=_records(Gap, root["gaps"]),
        failed=tuple(root["failed"][()].tolist()),
    )
