"""Layouts: polygons from a GDS file, and a device as a GDS file or as a table of its periods."""

from collections.abc import Sequence
from typing import Any

from pwtiar.api.cases import CaseLike, shared_case
from pwtiar.case import Case
from pwtiar.case.polygons import Polygons
from pwtiar.case.units import length_unit
from pwtiar.io.atomic import PathLike, check_writable
from pwtiar.io.results.csv_table import CsvTable, write_csv
from pwtiar.parallel.comm import Comm


def load_gds(
    path: PathLike, layer: int | Sequence[int], cell: str | None = None, *, unit: str = "um"
) -> Polygons:
    """Read one layer of a GDS file, for `Patch(material, polygons=...)`. X becomes z, and Y becomes y.

    Parameters
    ----------
    path : str or path
        The GDS file. Its references, arrays and paths are resolved, and shapes that touch are merged.
    layer : (int, int) or int
        The layer and its datatype, which is 0 unless given.
    cell : str, optional
        The cell, if it is not the only top cell.
    unit : str
        The unit of the case for which the polygons are meant.

    Returns
    -------
    tuple
        For each polygon its outline and then its holes, each as its vertices (y, z).

    Examples
    --------
    >>> _ = pwtiar.save_gds(pwtiar.load_case("bragg-filter", **{"device.periods": 1}), "tooth.gds")
    >>> ((outline,),) = pwtiar.load_gds("tooth.gds", (1, 0))
    >>> max(outline)
    (0.275, 0.16)
    """
    from pwtiar.io.gds.reader import read_polygons

    return read_polygons(path, layer, cell, length_unit(unit))


def save_gds(case: CaseLike, path: PathLike, *, width: float | str | None = None, comm: Any = None) -> Case:
    """Write what remains of each patterned layer of a device, on GDS layers 1, 2, ... and a 1 nm grid.

    Parameters
    ----------
    case : Case, str or path
        A case with a table [device], such as the `case` of a result of `device` or `optimize`.
    path : str or path
        The GDS file.
    width : float or str, optional
        The width of whatever spans all of y, in the case's unit or with its own. The default is 12 um.
    comm
        As in `solve`. All its ranks must call this together.

    Returns
    -------
    Case
        The device as it was rounded to the grid. `device` tells how that performs.

    Examples
    --------
    >>> drawn = pwtiar.save_gds(pwtiar.load_case("bragg-filter", depth=0.0252), "filter.gds", width="5 um")
    >>> drawn.layers[0].patches[0].y
    (-0.225, 0.225)
    """
    from pwtiar.io.gds.writer import write_mask
    from pwtiar.studies.mask.drawing import draw_mask
    from pwtiar.studies.mask.rounding import rounded_case

    ranks = Comm.of(comm)
    rounded = rounded_case(shared_case(case, ranks))
    mask = draw_mask(rounded, None if width is None else rounded.real(width, "width"))
    ranks.decide(lambda: check_writable(path))
    ranks.decide(lambda: write_mask(path, mask))
    return rounded


def save_teeth(case: CaseLike, path: PathLike, *, comm: Any = None) -> None:
    """Write a CSV table with a row for each period of a device. Its lengths are not rounded.

    Parameters
    ----------
    case : Case, str or path
        A case with a table [device].
    path : str or path
        The CSV file.
    comm
        As in `solve`. All its ranks must call this together.

    Returns
    -------
    None

    Examples
    --------
    >>> pwtiar.save_teeth("coupler-device", "teeth.csv")
    >>> np.loadtxt("teeth.csv", delimiter=",", skiprows=1)[2, :3].tolist()
    [2.0, 1.26, 0.63]
    """
    from pwtiar.studies.mask.teeth import period_rows

    ranks = Comm.of(comm)
    rows = period_rows(shared_case(case, ranks))
    ranks.decide(lambda: check_writable(path))
    write_csv(path, CsvTable(rows), ranks)
