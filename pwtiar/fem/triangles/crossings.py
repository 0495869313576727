"""Where lines and circles cross or touch. A line is a pair of points."""

import numpy as np

from pwtiar.arrays import Array
from pwtiar.geometry.guide import SAME_PLACE


def relative(lines: Array, points: Array) -> Array:
    """Each point (column) as seen from each line (row): distance along it + i * distance to its left."""
    step = lines[:, 1:] - lines[:, :1]
    return (points - lines[:, :1]) * np.conj(step) / abs(step)


def lines_with_lines(lines: Array) -> Array:
    """Proper crossings only: a line that ends on another brings that point itself."""
    first, last = (relative(lines, end).imag for end in lines.T)
    straddles = (first * last < 0) & (np.minimum(abs(first), abs(last)) > SAME_PLACE)
    i, j = np.nonzero(np.triu(straddles & straddles.T))
    return lines[j, 0] + (lines[j, 1] - lines[j, 0]) * first[i, j] / (first[i, j] - last[i, j])


def lines_with_circles(lines: Array, centers: Array, radii: Array) -> Array:
    seen = relative(lines, centers)
    i, j = np.nonzero(abs(seen.imag) < radii + SAME_PLACE)
    distance, step = abs(seen[i, j].imag), lines[i, 1] - lines[i, 0]
    half = np.sqrt(np.where(distance > radii[j] - SAME_PLACE, 0, radii[j] ** 2 - distance**2))
    t = (seen[i, j].real + np.array([-half, half])) / abs(step)
    return (lines[i, 0] + t * step)[(t > 0) & (t < 1)]


def circles_with_circles(centers: Array, radii: Array) -> Array:
    i, j = np.triu_indices(len(centers), 1)
    distance = abs(centers[j] - centers[i])
    overlap = np.minimum(radii[i] + radii[j] - distance, distance - abs(radii[i] - radii[j]))
    meet = (overlap > -SAME_PLACE) & (distance > SAME_PLACE)
    i, j, distance, touch = i[meet], j[meet], distance[meet], overlap[meet] < SAME_PLACE
    along = (distance**2 + radii[i] ** 2 - radii[j] ** 2) / (2 * distance)
    along = np.where(touch, np.sign(along) * radii[i], along)
    half = np.sqrt(np.maximum(radii[i] ** 2 - along**2, 0)) * ~touch
    return (
        centers[i] + (along + 1j * np.array([-half, half])) * (centers[j] - centers[i]) / distance
    ).ravel()
