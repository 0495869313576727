"""Lays out the tree of a result in an HDF5 file, and reads it back. `docs/formats.md` describes the layout.

The layout follows from the result's dataclass. A number or a text is an attribute, and an array is a dataset.
Anything else is a group if it holds an array, and otherwise one dataset of JSON, since HDF5 takes long over
many small groups.
"""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from pwtiar.codec import Tree
from pwtiar.io.atomic import PathLike
from pwtiar.io.results.hdf5 import as_json, write_hdf5
from pwtiar.io.results.hdf5_reader import read_tree
from pwtiar.io.results.migrations import upgraded
from pwtiar.parallel.comm import Comm
from pwtiar.parallel.partition import DistributedVector
from pwtiar.run import Run

# These lists are groups even if they hold no array, so that other programs always find them in one form.
_ALWAYS_GROUPS = ("modes", "candidates", "branches", "tails", "eigenvectors", "left_eigenvectors")
# The points of a spectrum are many, and their arrays are tiny.
_ALWAYS_JSON = ("points",)
# These are written for other programs alone.
_NOT_READ = ("versions", "samples")


def write_result(path: PathLike, kind: str, tree: Tree, comm: Comm) -> None:
    """Collective and atomic. Write the tree of a result, with the fields of `Run` in the group "run"."""
    rest = _group_of(tree)
    run = {field.name: rest.pop(field.name) for field in fields(Run) if field.name in rest}
    write_hdf5(path, kind, {"run": run} | rest, comm)


def read_result(root: Any) -> Tree:
    """Return the tree of the result in an open file, in today's layout."""
    tree = read_tree(root, skip=_NOT_READ)
    tree |= tree.pop("run")
    kind = tree.pop("kind")
    return upgraded(tree, kind, version=tree.pop("format"))


def _group_of(tree: Mapping[str, Any]) -> Tree:
    return {name: _laid_out(name, value) for name, value in tree.items()}


def _laid_out(name: str, value: Any) -> Any:
    """Return an entry of a tree as `write_hdf5` takes it."""
    if value is None:
        return as_json(None)  # the codec keeps only a None that differs from the default
    if not isinstance(value, dict | list):
        return value
    if name in _ALWAYS_JSON or not (name in _ALWAYS_GROUPS or _holds_array(value)):
        return as_json(value)
    if isinstance(value, dict):
        return _group_of(value)
    return [None if item is None else _laid_out(name, item) for item in value]


def _holds_array(value: Any) -> bool:
    if isinstance(value, dict):
        return any(map(_holds_array, value.values()))
    if isinstance(value, list):
        return any(map(_holds_array, value))
    return isinstance(value, np.ndarray | DistributedVector)
