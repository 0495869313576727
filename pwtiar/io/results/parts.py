"""The parts of which HDF5 results are made: a run, a case and a mode, each as a tree and back.

write_hdf5(path, "sweep", {**run_tree(run), "case": case_tree(case), "modes": [mode_tree(mode)]}, comm)
Sweep(**read_run(root), modes=[read_mode(group, read_case(root)) for group in read_list(root["modes"])])
"""

from dataclasses import astuple
from typing import Any

import numpy as np

from pwtiar.case import Case
from pwtiar.errors import InputError
from pwtiar.fem.tensor.space import TensorSpace
from pwtiar.io.results import spatial
from pwtiar.io.results.hdf5 import Spread, Tree, as_json, read_attribute, read_json, read_list, write_hdf5
from pwtiar.problems.modes.field import ScalarField
from pwtiar.problems.modes.result import Mode, ModeField, Order
from pwtiar.problems.modes.vector.field import VectorModeField
from pwtiar.run import Run

__all__ = [
    "Spread",
    "as_json",
    "case_tree",
    "field_trees",
    "head_tree",
    "mode_tree",
    "read_attribute",
    "read_case",
    "read_field",
    "read_json",
    "read_list",
    "read_mode",
    "read_run",
    "run_tree",
    "write_hdf5",
]

_RUN = ("n", "ranks", "backend", "linear_solver", "steps", "converged")
_MEMORY = ("peak_memory_mb", "largest_rank_memory_mb")
_RUN_TABLES = ("seconds", "communication", "notes")
_MODE = ("gamma", "n_eff", "gamma_error", "residual")
_MODE_OPTIONAL = (
    "error_estimate",
    "group_index",
    "reason",
    "kind",
    "dominant_n_eff",
    "absorbed_fraction",
    "te_fraction",
    "loss_error",
)
_MODE_DERIVED = ("loss_db_per_cm", "loss_is_bound", "loss_bound_db_per_cm", "decay_length")
_ORDER = np.dtype([("side", "S9"), ("order", "<i8"), ("angle_deg", "<f8"), ("power_fraction", "<f8")])
_VECTOR_ORDER = np.dtype([*_ORDER.descr, ("order_y", "<i8"), ("angle_y_deg", "<f8")])
_SAMPLES = 129, 65


def run_tree(run: Run) -> dict[str, Any]:
    """The fields of `Run`, as the one group "run"."""
    tables = {name: as_json(getattr(run, name)) for name in _RUN_TABLES}
    return {"run": {name: getattr(run, name) for name in _RUN + _MEMORY} | tables}


def head_tree(result: Any) -> dict[str, Any]:
    """The groups "run" and "case"."""
    return {**run_tree(result), "case": case_tree(result.case)}


def read_run(root: Any) -> dict[str, Any]:
    """The keywords of `Run`."""
    group = root["run"]
    tables = {name: read_json(group, name) for name in _RUN_TABLES}
    return _required(group, _RUN + _MEMORY) | tables | {"notes": tuple(tables["notes"])}


def _required(group: Any, names: tuple[str, ...]) -> dict[str, Any]:
    values = {name: read_attribute(group, name) for name in names}
    if None in values.values():
        raise KeyError(f"{group.name} lacks an attribute")
    return values


def case_tree(case: Case) -> bytes:
    return as_json(case.to_dict())


def read_case(group: Any, name: str = "case") -> Case:
    try:
        return Case.from_dict(read_json(group, name))
    except InputError as error:
        raise InputError(f"the case in {group.file.filename} cannot be read: {error}") from error


def mode_tree(mode: Mode, field: bool = True, samples: bool = True) -> Tree:
    """Collective if the mode's field is distributed. `samples` adds the field on a regular grid."""
    tree = {name: getattr(mode, name) for name in _MODE + _MODE_OPTIONAL + _MODE_DERIVED}
    columns = _ORDER if mode.te_fraction is None else _VECTOR_ORDER
    tree["radiation"] = np.array([astuple(order)[: len(columns.descr)] for order in mode.radiation], columns)
    tree |= {"confinement": np.array(mode.confinement, float), "near_miss": mode.near_miss}
    tree["derivatives"] = as_json(dict(mode.derivatives)) if mode.derivatives else None
    return tree | field_trees(mode._field if field else None, mode._case, samples)


def field_trees(field: ModeField | None, case: Case, samples: bool = True) -> dict[str, Any]:
    """The groups "field" and "samples" of anything that has a field."""
    if isinstance(field, ScalarField):
        return {"field": _field_tree(field), "samples": _samples(field, case) if samples else None}
    if isinstance(field, VectorModeField):
        return {
            "field": spatial.field_tree(field),
            "samples": spatial.samples_tree(case, field) if samples else None,
        }
    return {}


def read_mode(group: Any, case: Case) -> Mode:
    derivatives = read_json(group, "derivatives") if "derivatives" in group else {}
    return Mode(
        **_required(group, _MODE),
        **{name: read_attribute(group, name) for name in _MODE_OPTIONAL},
        radiation=tuple(Order(side.decode(), *rest) for side, *rest in group["radiation"][()].tolist()),
        confinement=tuple(group["confinement"][()].tolist()) if "confinement" in group else (),
        near_miss=bool(read_attribute(group, "near_miss")),
        derivatives={name: value and complex(*value) for name, value in derivatives.items()},
        _case=case,
        _field=read_field(group),
    )


def _field_tree(field: ScalarField) -> Tree:
    kind = "tensor" if isinstance(field.space, TensorSpace) else "triangles"
    return {
        "gamma": field.gamma,
        "space": {"kind": kind, **field.space.arrays()},
        "coefficients": Spread(field.rows, field.coefficients),
        "tails": field.stored_expansions(),
    }


def read_field(owner: Any) -> ModeField | None:
    """What `field_trees` put into a group."""
    if "field" not in owner:
        return None
    if "sectors" in (group := owner["field"]):
        return spatial.read_field(group)
    tails = (_required(tail, ("side", "x")) | _arrays(tail) for tail in read_list(group["tails"]))
    return ScalarField.from_stored(
        _arrays(group["space"]), group["coefficients"][()], complex(group.attrs["gamma"]), tails
    )


def _arrays(group: Any) -> dict[str, Any]:
    return {name: group[name][()] for name in group}


def _samples(field: ScalarField, case: Case) -> Tree:
    """One period, and a quarter of a wavelength of each half-space."""
    low, high = np.array(case.guide().extent) * case.scale
    margin = case.value("wavelength") / 4
    x, z = np.linspace(low - margin, high + margin, _SAMPLES[0]), np.linspace(0, case.scale, _SAMPLES[1])
    component = "E_y" if case.polarization == "TE" else "H_y"
    values = field(x[:, None] / case.scale, z / case.scale)
    return {"unit": case.unit, "component": component, "x": x, "z": z, "values": values}
