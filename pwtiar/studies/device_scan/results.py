"""Turns a refined scan into the points, the lines and the curve of a spectrum."""

import math
from typing import Any

import numpy as np

from pwtiar.arrays import Array
from pwtiar.case import Case
from pwtiar.case.units import LIGHT_SPEED
from pwtiar.problems.device.model import FIBER_PORT
from pwtiar.problems.device.result import Beam, Response
from pwtiar.problems.device.solve import Delays
from pwtiar.problems.lines import SpectralLine, line_at
from pwtiar.studies.device_scan.refine import DeviceScan, DeviceScanLevel

_WAVES = ("r", "t", "fiber")
_FAINT = 1e-6  # an amplitude whose phase means nothing
_BEAM_LEVEL = 1  # its n_eff places a beam to about a thousandth of a degree
_APART = 1e-13  # relative; a value of the curve that is closer to a point would only upset a spline
_CURVE_STEPS = 8  # between two samples
_LINE_ANGLES = np.linspace(-1.5, 1.5, 61)  # their tangents, in half widths, go evenly round a Lorentzian


def wavenumbers(name: str, values: Any, case: Case) -> Array:
    """Return the vacuum wavenumbers of some wavelengths or frequencies."""
    if name == "wavelength":
        return 2 * np.pi / np.asarray(values, float)
    return 2 * np.pi * np.asarray(values, float) * case.metres / LIGHT_SPEED


def _values(scan: DeviceScan, k: Any) -> Any:
    """Return the values of the varied name at these wavenumbers."""
    (name,) = scan.vary.names
    wavelengths = 2 * np.pi / k
    metres: Any = scan.vary.case.metres  # a case with a frequency has a unit
    return wavelengths if name == "wavelength" else LIGHT_SPEED / (wavelengths * metres)


def delay_fields(case: Case, amplitudes: Array, delays: Delays | None) -> dict[str, Any]:
    """Return the delays and their errors as keywords of `Response`. A case without a unit has c = 1."""
    seconds = 1.0 if case.metres is None else case.metres / LIGHT_SPEED
    if delays is None:
        return {"group_delay": {}}
    waves = np.flatnonzero(abs(amplitudes) > _FAINT)
    values, errors = delays
    return {
        "group_delay": {_WAVES[wave]: float(values[wave] * seconds) for wave in waves},
        "group_delay_error": {_WAVES[wave]: float(errors[wave] * seconds) for wave in waves},
    }


def points_of(scan: DeviceScan, level: DeviceScanLevel) -> tuple[Response, ...]:
    """Collective. Return the response at each point of the scan."""
    k = scan.points
    response = level.response
    request = scan.shortest.request
    numbers = level.numbers[-1]
    sides = response.samples[scan.low]["sides"]
    smatrices = response.smatrices(k)
    beams = response.beams(k, scan.length) if scan.angles.size else _beams_point_by_point(scan)
    indices = response.n_eff(k).tolist()
    by_wavelength = scan.vary.names == ("wavelength",)
    points = []
    for i, s in enumerate(smatrices):
        reflected, transmitted, other_modes, absorbed, *radiated = numbers.shares[i].tolist()
        delays = Delays(numbers.delays[i], level.errors.delays[i])
        point = Response(
            wavelength=scan.vary.values[i] if by_wavelength else 2 * math.pi / float(k[i]),
            s=s,
            reflectance=reflected,
            transmittance=transmitted,
            other_modes=other_modes,
            radiated=dict(zip(sides, radiated, strict=True)),
            absorbed=absorbed,
            coupling=None if request.fiber is None else float(abs(s[FIBER_PORT, 0]) ** 2),
            fiber=request.fiber,
            beams=beams[i],
            n_eff=tuple(indices[i]),
            error_estimate=float(level.errors.powers[i]),
            converged=bool(level.against_accuracy[i] <= scan.accuracy),
            **delay_fields(request.case, s[:, 0], delays),
        )
        points.append(point)
    return tuple(points)


def _beams_point_by_point(scan: DeviceScan) -> list[dict[str, Beam]]:
    """Collective. Return the beams of a device that is too long for its far field to be interpolated."""
    answers = scan.solve_for_beams(_BEAM_LEVEL)
    return [{side: Beam(*beam) for side, beam in answer.data.get("beams", {}).items()} for answer in answers]


def lines_of(scan: DeviceScan, level: DeviceScanLevel) -> tuple[SpectralLine, ...]:
    """Return the lines in the order of their values."""
    lines = [line_at(pole, _values(scan, pole.real), *errors) for pole, *errors in level.lines]
    return tuple(sorted(lines, key=lambda line: line.value))


def curve_of(scan: DeviceScan, level: DeviceScanLevel) -> Array:
    """Return values close enough to draw every line, and in further rows the powers of S's first column."""
    nodes = level.response.nodes
    steps = np.arange(_CURVE_STEPS * (len(nodes) - 1) + 1) / _CURVE_STEPS
    round_lines = [line.pole.real + line.pole.imag * np.tan(_LINE_ANGLES) for line in level.lines]
    k = np.unique(np.concatenate([np.interp(steps, np.arange(len(nodes)), nodes), *round_lines]))
    points = np.unique(scan.points)
    following = np.clip(np.searchsorted(points, k), 1, len(points) - 1)
    k = k[np.minimum(k - points[following - 1], points[following] - k) > _APART * k]
    numbers = level.response.numbers(k)
    coupling = abs(numbers.amplitudes[:, FIBER_PORT:]) ** 2
    return np.vstack([_values(scan, k), numbers.shares[:, :FIBER_PORT].T, coupling.T])
