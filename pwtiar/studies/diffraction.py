"""Diffraction over the values of `--vary`: from one reduced model if possible, else point by point."""

import math
from dataclasses import astuple, replace
from functools import partial
from typing import Any

import numpy as np

from pwtiar.arrays import Array
from pwtiar.case import Case
from pwtiar.case.units import LIGHT_SPEED
from pwtiar.errors import InputError
from pwtiar.geometry.shapes import Circle
from pwtiar.monitor import Monitor
from pwtiar.nep.contour import NO_POINTS
from pwtiar.parallel.comm import Comm
from pwtiar.problems.cell import unit_cell
from pwtiar.problems.diffraction.request import SIDES, Scan, read_incidence
from pwtiar.problems.diffraction.result import DiffractionSpectrum, Line, Scattering, scattering_from
from pwtiar.problems.diffraction.solve import find_poles, points_of, solve_diffraction, solve_scan
from pwtiar.run import measured
from pwtiar.studies.points.pool import solve_points, summary
from pwtiar.studies.points.vary import SPECTRAL, Vary

_ANGLE = ("angle_deg", "incidence.angle_deg")
_PROBES = np.array([0, 0.382, 1])  # in the range, where the drawing is compared
_SAME = 1e-12  # relative


def diffraction_spectrum(vary: Vary, accuracy: float, comm: Comm, monitor: Monitor) -> DiffractionSpectrum:
    """Collective."""
    values, places = np.unique(vary.values, return_inverse=True)
    scan = _scan(vary, values)
    if scan is not None and (cell := unit_cell(scan.case, scan.setting)).serves_smaller_k:
        poles, lines = _lines(vary.names[0], scan, accuracy, comm, monitor)
        level, facts = solve_scan(scan, cell, accuracy, comm, monitor, poles)
        distinct, (t, *sides) = list(points_of(scan, level)), level.curve
        curve = np.array(
            [_value(vary.names[0], scan, t), *sides[:: -1 if scan.incidence.side == SIDES[1] else 1]]
        )
        facts |= {"points": tuple(distinct[place] for place in places), "resonances": lines, "_curve": curve}
    else:
        answers = solve_points(vary, partial(_point, accuracy), comm, monitor)
        points = tuple(
            None if a.failure else Scattering(**scattering_from(a.data["numbers"])) for a in answers
        )
        facts = {
            name: value for name, value in summary(answers).items() if name not in ("failed", "complete")
        }
        facts |= {"points": points, "resonances": None, "_curve": np.empty((3, 0))}
        facts["converged"] &= None not in points
        if vary.names[0] in (*SPECTRAL, *_ANGLE) and len(values) > 1:
            monitor.note(
                "The mesh changes along this scan, so each point was solved alone, and a narrow line may lie "
                "unseen between two of them; `resonances` finds such lines."
            )
    return DiffractionSpectrum(
        case=vary.case, name=vary.names[0], values=vary.values, **facts, **measured(comm, monitor)
    )


def _point(accuracy: float, case: Case, comm: Comm, monitor: Monitor) -> dict[str, Any]:
    result = solve_diffraction(case, accuracy, comm, monitor)
    facts = {name: getattr(result, name) for name in ("converged", "n", "steps", "linear_solver")}
    return facts | {"numbers": result.numbers()}


def _scan(vary: Vary, values: Array) -> Scan | None:
    """None unless only the light changes, and the drawing does not."""
    [name] = vary.names
    of_angle = name in _ANGLE and name not in vary.case.parameters
    if len(values) < 2 or not (of_angle or name in SPECTRAL):
        return None
    cases = [vary.case_at({name: value}) for value in (values[0] + np.ptp(values) * _PROBES).tolist()[:-1]]
    cases.append(vary.case_at({name: float(values[-1])}))
    lights = [read_incidence(case) for case in cases]
    if of_angle:
        return Scan(cases[0], lights[0], np.radians(values), of_angle=True)
    first, *others = map(_drawing, cases)
    if len(set(lights)) > 1 or not all(
        len(d) == len(first) and np.allclose(d, first, _SAME, 0) for d in others
    ):
        return None
    ratios = values[0] / values if name == "wavelength" else values / values[0]
    return Scan(cases[0], lights[0], cases[0].guide().omega * ratios)


def _drawing(case: Case) -> Array:
    """The numbers of the geometry, with lengths in the case's unit."""
    guide, numbers = case.guide(), [case.scale * case.periodic, *np.ravel(case.guide().layers) * case.scale]
    shapes = [*guide.shapes, *(case.solid().outlines if case.three_dimensional else ())]
    for shape in shapes:
        points = [shape.center, (shape.radius, 0)] if isinstance(shape, Circle) else shape.vertices
        numbers += list((np.array(points) * [case.scale, 1]).ravel())
    numbers += [number for strip in guide.strips for number in astuple(strip)[1:]]
    return np.array([*numbers, case.value("width") if case.width else 0.0])


def _value(name: str, scan: Scan, t: Any) -> Any:
    """Of the varied name."""
    if scan.of_angle:
        return t * 180 / math.pi
    wavelength = 2 * math.pi * scan.case.scale / t
    return wavelength if name == "wavelength" else LIGHT_SPEED / (wavelength * scan.case.metres)


def _lines(
    name: str, scan: Scan, accuracy: float, comm: Comm, monitor: Monitor
) -> tuple[Array, tuple[Line, ...] | None]:
    """The poles and their lines. They have their own errors, and do not fail the spectrum."""
    notes = list(monitor.notes)
    try:
        poles, errors, complete = find_poles(scan, accuracy, comm, monitor)
    except InputError as refusal:
        monitor.notes[:] = notes
        monitor.note(f"Resonances are not listed, because {str(refusal).partition(';')[0]}.")
        return NO_POINTS, None
    monitor.notes[:] = notes
    if not complete:
        monitor.note("The count does not confirm the number of resonances, so a line may be missing.")
    lines = []
    for pole, error in zip(poles.tolist(), errors.tolist(), strict=True):
        value, known = _value(name, scan, pole.real), math.isfinite(error)
        slope, hidden = (
            math.degrees(1) if scan.of_angle else value / pole.real,
            known and abs(pole.imag) <= error,
        )
        half = abs(pole.imag) + (error if hidden else 0)
        wavelength = 2 * math.pi * scan.case.scale / float(scan.path(np.array(pole.real))[0])
        line = Line(value, 2 * slope * half, hidden, slope * error if known else None, wavelength)
        q = pole.real / (2 * (half if hidden else -pole.imag) or math.nan)
        lines.append(line if scan.of_angle else replace(line, k0=pole / scan.case.scale, q=q))
    return poles, tuple(sorted(lines, key=lambda line: line.value))
