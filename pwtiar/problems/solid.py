"""What is told and shown of a three-dimensional guide, whatever is solved on it."""

import numpy as np

from pwtiar.arrays import Array
from pwtiar.fem.vector.scales import Scales
from pwtiar.geometry.solid import Solid

# A picture shows so many decay lengths of an isolated guide's field, and this share of that in a conductor.
_SHOWN_DECAY_LENGTHS = 6.0
_SHOWN_OF_CONDUCTOR = 1 / 8

Range = tuple[float, float]


def interfaces_along_y(solid: Solid) -> Array:
    """Return the rising y at which patches begin and end, within one period or across an isolated guide."""
    if solid.uniform_y:
        return np.zeros(1)
    low, high = solid.span
    if solid.width:
        center = solid.mirrors.get("y", (low + high) / 2)
        low = center - solid.width / 2
        high = center + solid.width / 2
    ends = np.array([y for outline in solid.outlines_within(low, high) for y in outline.bounds[:2]])
    return np.unique([low, high, *ends[(ends > low) & (ends < high)]])


def surroundings(solid: Solid) -> tuple[Range, Range]:
    """Return the ranges of x and y that a picture shows: one period in y, or an isolated guide's field."""
    left, right = solid.span
    if solid.isolated:
        margin = _SHOWN_DECAY_LENGTHS / Scales(solid).fastest_decay
        y_range = (left - margin, right + margin)
    else:
        margin = np.pi / solid.omega  # half a vacuum wavelength
        center = solid.mirrors.get("y", (left + right) / 2)
        half_width = (solid.width or 1.0) / 2
        y_range = (center - half_width, center + half_width)
    below, above = (
        _SHOWN_OF_CONDUCTOR * margin if solid.media[side].perfect else margin for side in solid.half_spaces
    )
    bottom, top = solid.extent
    return (bottom - below, top + above), y_range
