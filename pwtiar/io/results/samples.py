"""Samples fields on regular grids, for programs that know nothing of the elements."""

import numpy as np

from pwtiar.arrays import Array
from pwtiar.case import Case
from pwtiar.codec import Tree
from pwtiar.problems.modes.vector.field import VectorModeField
from pwtiar.problems.result import ModeField
from pwtiar.problems.solid import surroundings

_SCALAR_POINTS = (129, 65)  # along x and z
_VECTOR_POINTS = 30_000  # in all
_MARGIN = 0.25  # of a wavelength: how much of each half-space a scalar field's grid shows
_BESIDE = 1e-6  # of a period: a grid has a plane this near on either side of an interface, where E jumps


def samples_of(field: ModeField, case: Case) -> Tree:
    """Return the group "samples" of a result file. Collective if the field is distributed."""
    if isinstance(field, VectorModeField):
        return _vector_samples(field, case)
    return _scalar_samples(field, case)


def _scalar_samples(field: ModeField, case: Case) -> Tree:
    low, high = np.array(case.guide().extent) * case.scale
    margin = _MARGIN * case.value("wavelength")
    x_count, z_count = _SCALAR_POINTS
    x = np.linspace(low - margin, high + margin, x_count)
    z = np.linspace(0, case.scale, z_count)
    return {
        "unit": case.unit,
        "component": "E_y" if case.polarization == "TE" else "H_y",
        "x": x,
        "z": z,
        "values": field(x[:, None] / case.scale, z / case.scale),
    }


def _vector_samples(field: VectorModeField, case: Case) -> Tree:
    x, y, z = vector_grid(case, _VECTOR_POINTS)
    components = field.values(*np.ix_(x / case.scale, y / case.scale, z / case.scale))
    single_precision = {name: values.astype(np.complex64) for name, values in components.items()}
    return {"unit": case.unit, "x": x, "y": y, "z": z} | single_precision


def vector_grid(case: Case, points: int) -> list[Array]:
    """Return the axes x, y and z, in the case's unit, of about so many points over one period of the guide.

    The step is the same along each axis. An axis along which the guide is uniform has only its two ends.
    """
    solid = case.solid()
    ranges = np.array([*surroundings(solid), (0.0, 1.0)])  # (3, 2), in periods
    lengths = np.ptp(ranges, axis=1)
    varying = np.array([True, not solid.uniform_y, not solid.uniform_z])
    varying_points = points / 2 ** np.count_nonzero(~varying)
    step = (np.prod(lengths[varying]) / varying_points) ** (1 / np.count_nonzero(varying))
    step = max(step, lengths[0] / np.sqrt(points))  # a plain stack needs no more points than a cross-section

    y_lines, z_lines = solid.lines if solid.rectilinear else (np.empty(0), np.empty(0))
    width = solid.width or 0.0
    interfaces = (solid.heights, np.concatenate([y_lines - width, y_lines, y_lines + width]), z_lines)
    axes = []
    for (low, high), varies, planes in zip(ranges, varying, interfaces, strict=True):
        count = 2 + int((high - low) / step) if varies else 2
        beside = np.concatenate([planes - _BESIDE, planes + _BESIDE])
        inside = beside[(beside > low) & (beside < high)]
        axes.append(case.scale * np.union1d(np.linspace(low, high, count), inside))
    return axes
