"""Where straight lines and ellipses meet, in the complex plane.

`lines` has the shape (n_lines, 2), and holds the two ends of each line. A circle counts as an ellipse.
"""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from pwtiar.arrays import Array
from pwtiar.geometry.shapes import SAME_PLACE, EllipseShape, flattened, unflattened

_SAME_ANGLE = 1e-15  # radians, to which a crossing of two ellipses is located


class Ellipses(NamedTuple):
    """The outlines of some `EllipseShape`s. Each array has the shape (n_ellipses,)."""

    centers: Array
    radii: Array
    flattenings: Array

    @classmethod
    def of(cls, shapes: Sequence[EllipseShape]) -> "Ellipses":
        return cls(
            centers=np.array([complex(*shape.center) for shape in shapes], complex),
            radii=np.array([shape.radius for shape in shapes], float),
            flattenings=np.array([shape.flattening for shape in shapes], complex),
        )

    def offsets(self, points: Array) -> Array:
        """Return how far outside each ellipse the points lie, as (n_points, n_ellipses).

        It is measured in the plane in which that ellipse is a circle, and is negative inside.
        """
        return abs(unflattened(points[:, None] - self.centers, self.flattenings)) - self.radii


def line_coordinates(lines: Array, points: Array) -> Array:
    """Return (distance along the line) + i (distance to its left), with the shape (n_lines, n_points)."""
    starts = lines[:, :1]
    steps = lines[:, 1:] - starts
    return (points - starts) * np.conj(steps) / abs(steps)


def line_crossings(lines: Array) -> Array:
    """Return the points where two lines properly cross. One that ends on another is left out."""
    # How far the start and the end of line j lie to the left of line i.
    of_start = line_coordinates(lines, lines[:, 0]).imag
    of_end = line_coordinates(lines, lines[:, 1]).imag
    straddles = (of_start * of_end < 0) & (np.minimum(abs(of_start), abs(of_end)) > SAME_PLACE)
    i, j = np.nonzero(np.triu(straddles & straddles.T))
    return lines[j, 0] + (lines[j, 1] - lines[j, 0]) * of_start[i, j] / (of_start[i, j] - of_end[i, j])


def ellipse_crossings(ellipses: Ellipses, lines: Array) -> Array:
    """Return the points where an ellipse crosses or touches a line or another ellipse."""
    centers, radii, flattenings = ellipses
    points = [np.empty(0, complex)]
    # Ellipses of one flattening are circles in one plane, in which lines stay straight.
    for flattening in np.unique(flattenings):
        alike = flattenings == flattening
        circles = unflattened(centers[alike], flattening), radii[alike]
        points.append(flattened(_line_circle_crossings(unflattened(lines, flattening), *circles), flattening))
        points.append(flattened(_circle_crossings(*circles), flattening))
    if len(np.unique(flattenings)) > 1:
        longest_radii = radii * (1 + abs(flattenings))
        for i, j in combinations(range(len(centers)), 2):
            may_meet = abs(centers[i] - centers[j]) < longest_radii[i] + longest_radii[j] + SAME_PLACE
            if may_meet and flattenings[i] != flattenings[j]:
                points.append(_unlike_crossings(ellipses, i, j))
    return np.concatenate(points)


def _line_circle_crossings(lines: Array, centers: Array, radii: Array) -> Array:
    """Return the points where a circle crosses or touches a line, between the line's ends."""
    coordinates = line_coordinates(lines, centers)
    line, circle = np.nonzero(abs(coordinates.imag) < radii + SAME_PLACE)
    along = coordinates[line, circle].real
    distance = abs(coordinates[line, circle].imag)
    touches = distance > radii[circle] - SAME_PLACE
    half_chord = np.sqrt(np.where(touches, 0, radii[circle] ** 2 - distance**2))
    step = lines[line, 1] - lines[line, 0]
    t = (along + np.array([-half_chord, half_chord])) / abs(step)
    return (lines[line, 0] + t * step)[(t > 0) & (t < 1)]


def _circle_crossings(centers: Array, radii: Array) -> Array:
    """Return the points where two circles cross or touch."""
    i, j = np.triu_indices(len(centers), 1)
    distance = abs(centers[j] - centers[i])
    overlap = np.minimum(radii[i] + radii[j] - distance, distance - abs(radii[i] - radii[j]))
    meet = (overlap > -SAME_PLACE) & (distance > SAME_PLACE)
    i, j, distance, overlap = (values[meet] for values in (i, j, distance, overlap))
    touches = overlap < SAME_PLACE
    # The common chord crosses the line of the centres at this distance from centre i.
    along = (distance**2 + radii[i] ** 2 - radii[j] ** 2) / (2 * distance)
    along = np.where(touches, np.sign(along) * radii[i], along)
    half_chord = np.where(touches, 0, np.sqrt(np.maximum(radii[i] ** 2 - along**2, 0)))
    offsets = along + 1j * np.array([-half_chord, half_chord])
    return (centers[i] + offsets * (centers[j] - centers[i]) / distance).ravel()


def _unlike_crossings(ellipses: Ellipses, i: int, j: int) -> Array:
    """Return the points where ellipses i and j, whose flattenings differ, cross or touch.

    In the plane in which j is a circle about 0, ellipse i is u = a w + b / w + c, with w = exp(i angle). The
    extremes of |u|^2 are roots of a quartic in w. The two touch at an extreme that lies on the circle, and
    cross once between two extremes that lie on either side of it.
    """
    from scipy.optimize import brentq

    centers, radii, flattenings = ellipses
    scale = radii[i] / (1 - abs(flattenings[j]) ** 2)
    a = scale * (1 - flattenings[j] * np.conj(flattenings[i]))
    b = scale * (flattenings[i] - flattenings[j])
    c = unflattened(centers[i] - centers[j], flattenings[j])
    second_harmonic = a * np.conj(b)
    first_harmonic = a * np.conj(c) + c * np.conj(b)
    quartic = [
        2 * second_harmonic,
        first_harmonic,
        0,
        -np.conj(first_harmonic),
        -2 * np.conj(second_harmonic),
    ]
    extremes = np.sort(np.angle(np.roots(quartic)))

    def offset(angle: float) -> float:
        return float(abs(a * np.exp(1j * angle) + b * np.exp(-1j * angle) + c) - radii[j])

    angles = []
    for start, stop in zip(extremes, [*extremes[1:], extremes[0] + 2 * np.pi], strict=True):
        if abs(offset(start)) <= SAME_PLACE:
            angles.append(start)
        elif abs(offset(stop)) > SAME_PLACE and offset(start) * offset(stop) < 0:
            angles.append(brentq(offset, start, stop, xtol=_SAME_ANGLE))
    return centers[i] + flattened(radii[i] * np.exp(1j * np.array(angles)), flattenings[i])
