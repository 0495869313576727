"""Where each material lies once all shapes are painted, as Shapely geometries in (z, x), in periods."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely
from shapely.affinity import affine_transform, translate

from pwtiar.arrays import Array
from pwtiar.geometry.guide import EllipseShape, Guide, Shape, periodic_copies

_GRID = 2.0**-30  # closes rounding's slivers, and whole periods move it onto itself
_ROW_GRID = 2.0**-20  # closes the steps that `_GRID` leaves between periods of different lengths
_ELLIPSE_POINTS = 192


def _outline(shape: Shape) -> Any:
    if isinstance(shape, EllipseShape):
        points = shape.at(2 * np.pi * np.arange(_ELLIPSE_POINTS) / _ELLIPSE_POINTS)
        return shapely.Polygon(np.column_stack([points.imag, points.real]))
    return shapely.Polygon([vertex[::-1] for vertex in shape.vertices])


def _areas(geometry: Any) -> Any:
    """Without the lines and points that clipping leaves where shapes only touch."""
    return shapely.MultiPolygon([part for part in shapely.get_parts(geometry) if part.area > 0])


def regions(guide: Guide, low: float, high: float, periods: int) -> dict[complex | None, Any]:
    """Each permittivity's part of low <= x <= high and 0 <= z <= periods. None is a perfect conductor."""
    middle = (guide.bottom + guide.top) / 2
    coats = [
        (guide.substrate, shapely.box(0, low, 1, middle)),
        (guide.cover, shapely.box(0, middle, 1, high)),
    ]
    for shape in guide.shapes:
        outline = _outline(shape)
        key = None if guide.perfect[shape.material] else shape.permittivity
        coats += [(key, translate(outline, copy)) for copy in periodic_copies(shape)]
    bare = shapely.set_precision(shapely.box(0, low, 1, high), _GRID)
    pieces: dict[complex | None, list[Any]] = {}
    for permittivity, coat in reversed(coats):
        coat = shapely.set_precision(coat, _GRID)
        if not (visible := _areas(shapely.intersection(bare, coat, grid_size=_GRID))).is_empty:
            pieces.setdefault(permittivity, []).extend(translate(visible, m) for m in range(periods))
            bare = _areas(shapely.difference(bare, coat, grid_size=_GRID))
    return {key: shapely.union_all(parts, grid_size=_GRID) for key, parts in pieces.items()}


def regions_in_a_row(
    periods: Sequence[tuple[Guide, float]], low: float, high: float
) -> dict[complex | None, Any]:
    """Return the `regions` of different periods that follow each other from z = 0.

    Each comes with its length. That is in the unit of `low`, `high` and the result.
    """
    pieces: dict[complex | None, list[Any]] = {}
    start = 0.0
    for guide, length in periods:
        # Scaled pieces meet only to rounding, so each is drawn too tall, and cut on the coarser grid.
        window = shapely.box(start, low, start + length, high)
        height = high - low
        for key, area in regions(guide, (low - height) / length, (high + height) / length, 1).items():
            placed = affine_transform(area, [length, 0, 0, length, start, 0])
            pieces.setdefault(key, []).append(
                _areas(shapely.intersection(placed, window, grid_size=_ROW_GRID))
            )
        start += length
    return {key: shapely.union_all(parts, grid_size=_ROW_GRID) for key, parts in pieces.items()}


def interfaces(areas: dict[complex | None, Any]) -> list[Array]:
    """The lines where two different materials meet."""
    edges = shapely.union_all([area.boundary for area in areas.values()], grid_size=_GRID)
    frame = shapely.set_precision(shapely.box(*edges.bounds), _GRID).boundary
    lines = shapely.line_merge(shapely.difference(edges, frame, grid_size=_GRID))
    return [np.array(line.coords) for line in shapely.get_parts(lines) if not line.is_empty]


def rings(area: Any) -> list[Array]:
    """The area's boundaries, with holes running the other way round."""
    return [np.array(ring.coords) for ring in shapely.get_rings(shapely.get_parts(shapely.normalize(area)))]
