"""A kept field at a user's points."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pwtiar.arrays import Array
from pwtiar.case import Case
from pwtiar.errors import InputError
from pwtiar.problems.modes.result import ModeField


def field_at(field: ModeField | None, case: Case, x: Any, z: Any) -> Array:
    """Its main component."""
    return _kept(field)(*_in_periods(case, (x, z)))[()]


def components_at(
    field: ModeField | None, case: Case, points: Sequence[Any], omega: complex | None = None
) -> dict[str, Array]:
    """All components of E and H. `omega` is the field's own, if it is not the case's."""
    if len(points) != 2 + case.three_dimensional:
        form = "(x, y, z)" if case.three_dimensional else "(x, z)"
        raise InputError(f"the fields of this guide take the coordinates {form}; got {len(points)}")
    found = _kept(field).components(case, *_in_periods(case, points), omega=omega)
    return {name: values[()] for name, values in found.items()}


def _kept(field: ModeField | None) -> ModeField:
    if field is None:
        raise InputError("this mode was kept without its field; solve its case again to get one")
    return field


def _in_periods(case: Case, points: Sequence[Any]) -> list[Array]:
    arrays = [np.asarray(value, float) / case.scale for value in points]
    if not all(np.isfinite(array).all() for array in arrays):
        raise InputError("the field's coordinates must be finite numbers")
    return arrays
