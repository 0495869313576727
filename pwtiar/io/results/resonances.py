"""Saves and loads resonances and their branches."""

from typing import Any

import numpy as np

from pwtiar.io.atomic import PathLike
from pwtiar.io.results import parts as hdf5
from pwtiar.io.results.csv_table import complex_columns, write_csv
from pwtiar.io.results.output import check_output
from pwtiar.problems.resonances.result import Resonance, Resonances
from pwtiar.studies.bands import Bands
from pwtiar.studies.points.vary import Vary

_COLUMNS = ("wavelength", "frequency", "q", "q_is_bound", "grows", "error_estimate", "te_fraction")


def _columns(mode: Resonance | None) -> dict[str, Any]:
    return complex_columns("k0", mode.k0 if mode else None) | {
        name: getattr(mode, name, None) for name in _COLUMNS
    }


def save_resonances(result: Resonances, path: PathLike) -> None:
    """Collective."""
    if check_output(path, result._comm) == "csv":
        common = {"k": result.k, "converged": result.converged}
        rows = [{"mode": number} | _columns(mode) | common for number, mode in enumerate(result.modes, 1)]
        write_csv(path, rows, result._comm, ["mode", *_columns(None), *common])
        return
    tree = {name: getattr(result, name) for name in ("k", "min_q", "complete")}
    tree["wavelength"] = np.array(result.wavelength)
    tree["modes"] = [
        {"k0": mode.k0, "numbers": hdf5.as_json(mode.to_dict())} | hdf5.field_trees(mode._field, result.case)
        for mode in result.modes
    ]
    hdf5.write_hdf5(path, "resonances", hdf5.head_tree(result) | tree, result._comm)


def save_bands(result: Bands, path: PathLike) -> None:
    """Collective."""
    if check_output(path, result._comm) == "csv":
        varied = f"varied_{result.name}" if result.name in _COLUMNS else result.name
        rows = [
            {"branch": number, varied: value} | _columns(mode) | {"converged": result.converged}
            for number, branch in enumerate(result.branches, 1)
            for value, mode in zip(result.values, branch, strict=True)
            if mode
        ]
        write_csv(path, rows, result._comm, ["branch", varied, *_columns(None), "converged"])
        return
    tree: dict[str, Any] = {
        "name": result.name,
        "complete": result.complete,
        "values": np.array(result.values),
    }
    tree |= {name: hdf5.as_json(result.to_dict()[name]) for name in ("failed", "branches")}
    hdf5.write_hdf5(path, "bands", hdf5.head_tree(result) | tree, result._comm)


def read(root: Any) -> Resonances | Bands:
    case = hdf5.read_case(root)
    common: dict[str, Any] = hdf5.read_run(root) | {
        "case": case,
        "complete": hdf5.read_attribute(root, "complete"),
    }
    if hdf5.read_attribute(root, "kind") == "resonances":
        modes = tuple(
            Resonance.from_dict(hdf5.read_json(group, "numbers"), case, hdf5.read_field(group))
            for group in hdf5.read_list(root["modes"])
        )
        numbers = {name: root.attrs[name].item() for name in ("k", "min_q")}
        return Resonances(**common, **numbers, wavelength=tuple(root["wavelength"][()].tolist()), modes=modes)
    name, values = hdf5.read_attribute(root, "name"), tuple(root["values"][()].tolist())
    vary = Vary(case, (name,), (values,), "resonances")
    branches = tuple(
        tuple(
            table and Resonance.from_dict(table, vary.case_at({name: value}))
            for value, table in zip(values, branch, strict=True)
        )
        for branch in hdf5.read_json(root, "branches")
    )
    failed = tuple(hdf5.read_json(root, "failed"))
    return Bands(**common, name=name, values=values, branches=branches, failed=failed)
