"""Vector fields as a .vtr file, VTK's XML format for a rectilinear grid, which ParaView opens."""

import base64
from collections.abc import Mapping, Sequence

import numpy as np

from pwtiar.arrays import Array
from pwtiar.case import Case
from pwtiar.errors import InputError
from pwtiar.io.atomic import PathLike, replacing
from pwtiar.io.results.samples import vector_grid
from pwtiar.parallel.comm import Comm
from pwtiar.problems.modes.vector.field import VectorModeField
from pwtiar.problems.result import ModeField

_POINTS = 200_000  # of the grid
_HEADER_BYTES = 8  # each array begins with its length as a UInt64


def write_vtr(path: PathLike, case: Case, fields: Sequence[ModeField | None], comm: Comm) -> None:
    """Collective. Write the refractive index and the fields. Several are numbered, as in mode2_E_abs."""
    by_prefix = {}
    for number, field in enumerate(fields, 1):
        if not isinstance(field, VectorModeField):
            raise InputError(
                "only a case with patches or an oblique direction has fields for a .vtr file; use .h5"
            )
        prefix = f"mode{number}_" if len(fields) > 1 else ""
        by_prefix[prefix] = field
    comm.decide(lambda: _write(path, case, by_prefix))


def _write(path: PathLike, case: Case, fields: Mapping[str, VectorModeField]) -> None:
    axes = vector_grid(case, _POINTS)
    points = np.ix_(*(axis / case.scale for axis in axes))
    solid = case.solid()
    permittivity_y = solid.tensors[solid.material(*points), 1]
    index = np.nan_to_num(np.sqrt(permittivity_y).real)  # 0 in a perfect conductor
    point_data = [_data_array("index", index[None])]
    for prefix, field in fields.items():
        components = field.values(*points)
        for name in "EH":
            vector = np.array([components[name + axis] for axis in "xyz"])
            point_data.append(_data_array(f"{prefix}{name}_real", vector.real))
            point_data.append(_data_array(f"{prefix}{name}_imag", vector.imag))
            point_data.append(_data_array(f"{prefix}{name}_abs", np.linalg.norm(vector, axis=0)[None]))
    extent = " ".join(f"0 {len(axis) - 1}" for axis in axes)
    lines = [
        '<VTKFile type="RectilinearGrid" version="1.0" byte_order="LittleEndian" header_type="UInt64">',
        f'<RectilinearGrid WholeExtent="{extent}"><Piece Extent="{extent}">',
        "<PointData>",
        *point_data,
        "</PointData>",
        "<Coordinates>",
        *(_data_array(name, axis[None], "<f8") for name, axis in zip("xyz", axes, strict=True)),
        "</Coordinates>",
        "</Piece></RectilinearGrid></VTKFile>\n",
    ]
    with replacing(path) as file:
        file.write("\n".join(lines).encode())


def _data_array(name: str, values: Array, dtype: str = "<f4") -> str:
    """Return the element for values[component, x, y, z]. In it the component runs fastest, and z slowest."""
    data = values.astype(dtype).tobytes("F")
    text = base64.b64encode(len(data).to_bytes(_HEADER_BYTES, "little") + data).decode()
    bits = 8 * np.dtype(dtype).itemsize
    attributes = f'Name="{name}" type="Float{bits}" NumberOfComponents="{len(values)}" format="binary"'
    return f"<DataArray {attributes}>{text}</DataArray>"
