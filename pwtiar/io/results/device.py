"""Saves and loads a device and its spectrum."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pwtiar.io.atomic import PathLike
from pwtiar.io.results import parts as hdf5
from pwtiar.io.results.csv_table import complex_columns, write_csv
from pwtiar.io.results.output import check_output
from pwtiar.io.results.touchstone import SUFFIXES, check_touchstone, write_touchstone
from pwtiar.problems.device.result import SIDES, Device, Pattern, Response, response_from
from pwtiar.studies.device import DeviceSpectrum

_POWERS = ("reflectance", "transmittance", "other_modes", "absorbed", "coupling", "coupling_db")
_ABOUT = ("periods", "length", "level")


def save_device(device: Device, path: PathLike, kind: str = "device", more: hdf5.Tree | None = None) -> None:
    """Collective. `more` goes into an HDF5 file too."""
    if not _saved_as_text(device, path, None, [_columns(device)], [device]):
        tree = {name: getattr(device, name) for name in _ABOUT} | {"response": hdf5.as_json(device.numbers())}
        tree["patterns"] = {side: pattern._asdict() for side, pattern in device.patterns.items()}
        hdf5.write_hdf5(path, kind, {**hdf5.head_tree(device), **tree, **(more or {})}, device._comm)


def save_spectrum(spectrum: DeviceSpectrum, path: PathLike) -> None:
    """Collective."""
    points = spectrum.points
    rows = [
        {spectrum.name: value} | _columns(point) | {spectrum.name: value}
        for value, point in zip(spectrum.values, points, strict=True)
    ]
    if not _saved_as_text(spectrum, path, spectrum.name, rows, [point for point in points if point]):
        tree = {"name": spectrum.name, "values": np.array(spectrum.values)}
        tree["points"] = hdf5.as_json([point and point.numbers() for point in points])
        hdf5.write_hdf5(path, "device_spectrum", {**hdf5.head_tree(spectrum), **tree}, spectrum._comm)


def _saved_as_text(
    result: Device | DeviceSpectrum,
    path: PathLike,
    varied: str | None,
    rows: Sequence[dict[str, Any]],
    points: Sequence[Response],
) -> bool:
    comm = result._comm
    if (kind := check_output(path, comm, SUFFIXES)) == "csv":
        write_csv(path, rows, comm)
    elif kind in SUFFIXES:
        check_touchstone(path, result.case, varied)
        comm.decide(lambda: write_touchstone(path, result.case, points))
    return kind != "hdf5"


def _columns(point: Response | None) -> dict[str, Any]:
    if point is None:
        return {}
    cells = {"wavelength": point.wavelength} | complex_columns("r", point.r) | complex_columns("t", point.t)
    cells |= {name: getattr(point, name) for name in _POWERS}
    for side in SIDES:
        cells[f"radiated_{side}"] = point.radiated[side]
        cells |= {
            f"{side}_{key}": getattr(point.beams.get(side), key, None) for key in ("angle_deg", "width_deg")
        }
    cells |= {f"fiber_{key}": getattr(point.fiber, key, None) for key in ("angle_deg", "position")}
    cells |= {f"group_delay_{wave}": point.group_delay.get(wave) for wave in ("r", "t", "fiber")}
    return cells | {"error_estimate": point.error_estimate, "converged": point.converged}


def read_device(root: Any) -> dict[str, Any]:
    """The keywords of `Device`."""
    patterns = {
        side: Pattern(*(group[name][()] for name in Pattern._fields))
        for side, group in root["patterns"].items()
    }
    return {
        **response_from(hdf5.read_json(root, "response")),
        **hdf5.read_run(root),
        **{name: root.attrs[name].item() for name in _ABOUT},
        "case": hdf5.read_case(root),
        "patterns": patterns,
    }


def read(root: Any) -> Device | DeviceSpectrum:
    if hdf5.read_attribute(root, "kind") == "device":
        return Device(**read_device(root))
    return DeviceSpectrum(
        **hdf5.read_run(root),
        case=hdf5.read_case(root),
        name=hdf5.read_attribute(root, "name"),
        values=tuple(root["values"][()].tolist()),
        points=tuple(point and Response(**response_from(point)) for point in hdf5.read_json(root, "points")),
    )
