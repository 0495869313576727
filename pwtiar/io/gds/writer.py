"""Writes a mask as GDS: a cell for each kind of period, and arrays of these in the top cell."""

import re
import tempfile
from pathlib import Path
from typing import Any

import shapely

from pwtiar.io.atomic import PathLike, replacing, write_failure
from pwtiar.io.gds import load_gdstk
from pwtiar.studies.mask.drawing import Mask, Tile
from pwtiar.studies.mask.rounding import GRID

_USER_UNIT = 1e-6  # metres
_STEP = 1e-3  # the grid, in that unit
_MOST_COLUMNS = 32767  # of an array
_MOST_POINTS = 4000  # of a polygon; a record with more has a length that some readers take as negative
_LONGEST_NAME = 24  # which leaves room for a number within the 32 characters of a cell's name


def write_mask(path: PathLike, mask: Mask) -> None:
    """Write the file whole or not at all."""
    library = load_gdstk().Library("pwtiar", unit=_USER_UNIT, precision=GRID)
    name = re.sub("[^A-Za-z0-9_]", "_", mask.name)[:_LONGEST_NAME] or "device"
    top = library.new_cell(name)
    cells: dict[int, Any] = {}
    start = 0
    for tile, count in mask.runs:
        if id(tile) not in cells:
            cells[id(tile)] = library.new_cell(f"{name}_{len(cells) + 1}").add(*_polygons(tile))
        for first in range(0, count, _MOST_COLUMNS):
            columns = min(count - first, _MOST_COLUMNS)
            pitch = tile.length * _STEP
            array = {"columns": columns, "rows": 1, "spacing": (pitch, pitch)} if columns > 1 else {}
            top.add(load_gdstk().Reference(cells[id(tile)], (start * _STEP, 0), **array))
            start += columns * tile.length
    try:
        with tempfile.TemporaryDirectory() as folder:  # gdstk writes only to a path
            draft = Path(folder) / "draft.gds"
            library.write_gds(draft, max_points=_MOST_POINTS)
            contents = draft.read_bytes()
    except OSError as error:
        raise write_failure(path, error) from error
    with replacing(path) as file:
        file.write(contents)


def _polygons(tile: Tile) -> list[Any]:
    """Return the polygons of a tile. GDS has no holes, so gdstk joins each to its outline by a cut."""
    gdstk = load_gdstk()
    polygons = []
    for (layer, datatype), area in tile.areas.items():
        for part in shapely.get_parts(shapely.simplify(area, 0)):
            if part.area > 0:
                rings = (part.exterior, *part.interiors)
                outline, *holes = (
                    gdstk.Polygon(shapely.get_coordinates(ring)[:-1] * _STEP) for ring in rings
                )
                polygons += gdstk.boolean(outline, holes, "not", _STEP, layer, datatype)
    return polygons
