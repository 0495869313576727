"""What the results of all work on a case share: the case itself, and access to a field at a user's points."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from pwtiar.arrays import Array
from pwtiar.case import Case
from pwtiar.codec import Converted, Unlisted
from pwtiar.errors import InputError
from pwtiar.problems.stored_field import field_from_tree, field_to_tree
from pwtiar.run import Run


@dataclass(frozen=True, kw_only=True)
class CaseResult(Run):
    """The base of every result that belongs to a case.

    Attributes
    ----------
    case : Case
        The case that was solved.
    """

    case: Unlisted[Annotated[Case, Converted(Case.to_dict, Case.from_dict)]]

    def to_dict(self) -> dict[str, Any]:
        """Return the document that `--json` prints."""
        return super().to_dict() | {"case": self.case.name, "unit": self.case.unit}


@dataclass(frozen=True, kw_only=True)
class ScanResult(CaseResult):
    """The base of every result over the values of one name.

    Attributes
    ----------
    name : str
        The name that was varied.
    values : tuple of float
        Its values.
    """

    name: Unlisted[str]
    values: tuple[float, ...]

    def to_dict(self) -> dict[str, Any]:
        """Return the document that `--json` prints."""
        return super().to_dict() | {"names": [self.name]}


class ModeField(Protocol):
    """The field of a mode, a resonance or a lit grating. Lengths are in periods, and arrays broadcast."""

    @property
    def gamma(self) -> complex:
        """The root itself, whose space harmonic need not be the one that is reported."""

    def __call__(self, x: Array, z: Array) -> Array:
        """Return the main component; in three dimensions, in a plane through the core."""

    def components(self, case: Case, *points: Array, omega: complex | None = None) -> dict[str, Array]:
        """Return "Ex" to "Hz" at x and z, or at x, y and z. `omega` is the field's own, if not the case's."""


# The annotation of a record's `_field`. It is None where the field was too large to keep, as in a long sweep.
KeptField = Annotated[ModeField | None, Converted(field_to_tree, field_from_tree)]


def field_at(field: ModeField | None, case: Case, x: ArrayLike, z: ArrayLike) -> Array:
    """Return the main component of a field at points in the case's unit."""
    values = required_field(field)(*_in_periods(case, (x, z)))
    return values[()]  # a number for a single point


def components_at(
    field: ModeField | None, case: Case, points: Sequence[ArrayLike], omega: complex | None = None
) -> dict[str, Array]:
    """Return all components of E and H by name, at points in the case's unit."""
    axes = ("x", "y", "z") if case.three_dimensional else ("x", "z")
    if len(points) != len(axes):
        raise InputError(
            f"the fields of this guide take the coordinates ({', '.join(axes)}); got {len(points)}"
        )
    components = required_field(field).components(case, *_in_periods(case, points), omega=omega)
    return {name: values[()] for name, values in components.items()}


def required_field(field: ModeField | None) -> ModeField:
    """Return the field, or raise InputError if it was not kept."""
    if field is None:
        raise InputError("this mode was kept without its field; solve its case again to get one")
    return field


def _in_periods(case: Case, points: Sequence[ArrayLike]) -> list[Array]:
    arrays = [np.asarray(value, float) / case.scale for value in points]
    if not all(np.isfinite(array).all() for array in arrays):
        raise InputError("the field's coordinates must be finite numbers")
    return arrays


def column_of(points: Sequence[Any], quantity: str) -> Array:
    """Return an attribute of each point of a spectrum, with NaN where there is no point."""
    return np.array([np.nan if point is None else getattr(point, quantity) for point in points])
