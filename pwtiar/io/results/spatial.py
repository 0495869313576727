"""Vector fields in files: in a result's HDF5 tree, and on a grid that ParaView opens."""

import base64
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from pwtiar.arrays import Array
from pwtiar.case import Case
from pwtiar.errors import InputError
from pwtiar.io.atomic import PathLike, replacing
from pwtiar.io.results.hdf5 import Tree, read_attribute, read_list
from pwtiar.parallel.comm import Comm
from pwtiar.problems.modes.result import ModeField
from pwtiar.problems.modes.vector.field import VectorModeField
from pwtiar.problems.solid import surroundings

Fields = Callable[[Array, Array, Array], Mapping[str, Array]]  # "Ex" to "Hz" at x, y and z in a case's unit

_STORED, _EXPORTED = 30_000, 200_000  # points of a grid
_BESIDE = 1e-6  # of a period: a grid has a plane this near on either side of an interface, where E jumps
_ATTRIBUTES = ("gamma", "component", "plane", "coherence")


def grid(case: Case, points: int) -> list[Array]:
    """About so many points over one period round the guide, as x, y and z in the case's unit."""
    solid = case.solid()
    ranges = np.array([*surroundings(solid), (0.0, 1.0)])
    varying = np.array([True, not solid.uniform_y, not solid.uniform_z])
    step = (np.prod(np.ptp(ranges, axis=1)[varying]) / points * 2 ** np.sum(~varying)) ** (1 / varying.sum())
    step = max(step, np.ptp(ranges[0]) / np.sqrt(points))
    walls = [solid.heights, *(solid.lines if solid.rectilinear else (np.empty(0),) * 2)]
    axes = []
    for (low, high), varies, lines, period in zip(
        ranges, varying, walls, (0, solid.width or 0, 0), strict=True
    ):
        lines = (
            lines[:, None] + period * np.arange(-1, 2) + _BESIDE * np.array([-1, 1])[:, None, None]
        ).ravel()
        even = np.linspace(low, high, 2 + varies * int((high - low) / step))
        axes.append(case.scale * np.union1d(even, lines[(lines > low) & (lines < high)]))
    return axes


def samples_tree(case: Case, field: VectorModeField) -> Tree:
    """All components on a grid, for readers that know nothing of the elements."""
    axes = grid(case, _STORED)
    values = {
        name: part.astype(np.complex64) for name, part in fields_of(field, case)(*np.ix_(*axes)).items()
    }
    return {"unit": case.unit, **dict(zip("xyz", axes, strict=True)), **values}


def fields_of(field: ModeField | None, case: Case) -> Fields:
    if not isinstance(field, VectorModeField):
        raise InputError(
            "only a case with patches or an oblique direction has fields for a .vtr file; use .h5"
        )
    return lambda *points: field.values(*(axis / case.scale for axis in points))


def field_tree(field: VectorModeField) -> Tree:
    sectors = [{name: a if a.ndim else a.item() for name, a in part.arrays().items()} for part in field.parts]
    return {"sectors": sectors, **{name: getattr(field, name) for name in _ATTRIBUTES}}


def read_field(group: Any) -> VectorModeField:
    parts = (
        {name: part[name][()] for name in part} | dict(part.attrs) for part in read_list(group["sectors"])
    )
    return VectorModeField.from_plain([parts, *(read_attribute(group, name) for name in _ATTRIBUTES)])


def export(path: PathLike, case: Case, fields: Sequence[ModeField | None], comm: Comm) -> None:
    """Collective. A .vtr file. Several fields are told apart by their numbers, as in mode2_E_abs."""
    named = {f"mode{i}_" * (len(fields) > 1): fields_of(field, case) for i, field in enumerate(fields, 1)}
    comm.decide(lambda: _write_vtr(path, case, named))


def _write_vtr(path: PathLike, case: Case, named: Mapping[str, Fields]) -> None:
    """VTK's XML file of a rectilinear grid, with the refractive index and each of the fields."""
    solid, axes = case.solid(), grid(case, _EXPORTED)
    points = np.ix_(*axes)
    materials = solid.material(*(axis / case.scale for axis in points))
    data = [_data_array("index", np.nan_to_num(np.sqrt(solid.tensors[materials, 1]).real)[None])]
    for label, fields in named.items():
        values = fields(*points)
        for name in "EH":
            vector = np.array([values[name + axis] for axis in "xyz"])
            parts = {"real": vector.real, "imag": vector.imag, "abs": np.linalg.norm(vector, axis=0)[None]}
            data += [_data_array(f"{label}{name}_{part}", array) for part, array in parts.items()]
    extent = " ".join(f"0 {len(axis) - 1}" for axis in axes)
    coordinates = [_data_array(name, axis[None], "<f8") for name, axis in zip("xyz", axes, strict=True)]
    lines = [
        '<VTKFile type="RectilinearGrid" version="1.0" byte_order="LittleEndian" header_type="UInt64">',
        f'<RectilinearGrid WholeExtent="{extent}"><Piece Extent="{extent}">',
        *("<PointData>", *data, "</PointData>", "<Coordinates>", *coordinates, "</Coordinates>"),
        "</Piece></RectilinearGrid></VTKFile>\n",
    ]
    with replacing(path) as file:
        file.write("\n".join(lines).encode())


def _data_array(name: str, values: Array, dtype: str = "<f4") -> str:
    """Of values[component, x, y, z]. In the file the component runs fastest, and z slowest."""
    data = values.astype(dtype).tobytes("F")
    text = base64.b64encode(len(data).to_bytes(8, "little") + data).decode()
    kind = f'type="Float{8 * np.dtype(dtype).itemsize}" NumberOfComponents="{len(values)}"'
    return f'<DataArray Name="{name}" {kind} format="binary">{text}</DataArray>'
