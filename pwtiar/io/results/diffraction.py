"""Saves and loads diffraction orders and their spectra."""

from dataclasses import asdict
from typing import Any

import numpy as np

from pwtiar.io.atomic import PathLike
from pwtiar.io.results import parts as hdf5
from pwtiar.io.results.csv_table import complex_columns, write_csv
from pwtiar.io.results.output import check_output
from pwtiar.problems.diffraction.result import (
    Diffraction,
    DiffractionSpectrum,
    Line,
    Scattering,
    scattering_from,
)

_TOTALS = ("wavelength", "angle_deg", "reflectance", "transmittance", "absorptance", "error_estimate")


def save_diffraction(result: Diffraction, path: PathLike) -> None:
    """Collective. A table has a row for each order."""
    if check_output(path, result._comm) == "hdf5":
        tree = {"numbers": hdf5.as_json(result.numbers())} | hdf5.field_trees(result._field, result.case)
        hdf5.write_hdf5(path, "diffract", hdf5.head_tree(result) | tree, result._comm)
        return
    rows = []
    for order in result.orders:
        cells = asdict(order)
        for name in ("amplitude", "cross_amplitude"):
            cells |= complex_columns(name, cells[name])
            del cells[name]
        rows.append(cells | {"error_estimate": result.error_estimate, "converged": result.converged})
    write_csv(path, rows, result._comm)


def _columns(point: Scattering) -> dict[str, Any]:
    cells = {name: getattr(point, name) for name in _TOTALS}
    cells |= {f"absorption_{number}": share for number, share in enumerate(point.absorption, 1)}
    for order in point.orders:
        across = "" if order.order_y is None else f"_{order.order_y}"
        cells[f"{order.side}_{order.order}{across}"] = order.efficiency
    return cells


def save_spectrum(result: DiffractionSpectrum, path: PathLike) -> None:
    """Collective. A table has a row for each value, and a column for each order's efficiency."""
    if check_output(path, result._comm) == "csv":
        rows = [
            (_columns(point) if point else {}) | {result.name: value, "converged": result.converged}
            for value, point in zip(result.values, result.points, strict=True)
        ]
        write_csv(path, rows, result._comm, [result.name])
        return
    tree = {"name": result.name, "values": np.array(result.values), "curve": result._curve}
    tree["points"] = hdf5.as_json([point and point.numbers() for point in result.points])
    tree["resonances"] = hdf5.as_json(result.resonances and [asdict(line) for line in result.resonances])
    hdf5.write_hdf5(path, "diffraction_spectrum", hdf5.head_tree(result) | tree, result._comm)


def read(root: Any) -> Diffraction | DiffractionSpectrum:
    common: dict[str, Any] = hdf5.read_run(root) | {"case": hdf5.read_case(root)}
    if hdf5.read_attribute(root, "kind") == "diffract":
        numbers = scattering_from(hdf5.read_json(root, "numbers"))
        return Diffraction(**common, **numbers, _field=hdf5.read_field(root))
    rows = hdf5.read_json(root, "resonances")
    lines = (Line(**row | {"k0": row["k0"] and complex(*row["k0"])}) for row in rows or ())
    return DiffractionSpectrum(
        **common,
        name=hdf5.read_attribute(root, "name"),
        values=tuple(root["values"][()].tolist()),
        points=tuple(row and Scattering(**scattering_from(row)) for row in hdf5.read_json(root, "points")),
        resonances=None if rows is None else tuple(lines),
        _curve=root["curve"][()],
    )
