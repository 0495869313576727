"""From a case to its diffraction orders."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from pwtiar.arrays import Array
from pwtiar.case import Case
from pwtiar.monitor import Monitor
from pwtiar.nep.contour import NO_POINTS
from pwtiar.parallel.comm import Comm
from pwtiar.parallel.direct import direct_name
from pwtiar.problems.cell import Cell, cell_of
from pwtiar.problems.diffraction.levels import Level, Levels
from pwtiar.problems.diffraction.request import SIDES, Scan
from pwtiar.problems.diffraction.result import DiffractedOrder, Diffraction, Scattering
from pwtiar.problems.refinement import refine_levels
from pwtiar.problems.resonances.finder import ResonanceFinder
from pwtiar.problems.resonances.window import Window
from pwtiar.run import measured

_Q_RANGE = (
    5.0,
    100.0,
)  # of the broadest line that is listed, which is as a rule four times as wide as the scan
_WIDEST_ANGLE = math.radians(5)  # likewise, the half-width in a scan of the angle
_GRAZING = math.radians(89.5)  # toward 90 degrees, M is singular
_ANGLE_PAD = math.radians(0.2)


def solve_diffraction(case: Case, accuracy: float, comm: Comm, monitor: Monitor) -> Diffraction:
    """Collective. The plane wave of the case's table [incidence] on its grating."""
    scan = Scan.single(case)
    level, facts = solve_scan(scan, cell_of(case, scan.setting), accuracy, comm, monitor)
    [point] = points_of(scan, level)
    return Diffraction(case=case, _field=level.field, **vars(point), **facts, **measured(comm, monitor))


def solve_scan(
    scan: Scan, cell: Cell, accuracy: float, comm: Comm, monitor: Monitor, poles: Array = NO_POINTS
) -> tuple[Level, dict[str, Any]]:
    """Collective. The best level, and the fields of `Run` that it gives."""
    levels = Levels(scan, cell, poles, accuracy, comm, monitor)
    refined = refine_levels(levels, accuracy, comm, monitor)
    facts = {"n": refined.unknowns, "steps": levels.solves, "linear_solver": direct_name(comm)}
    return refined.answer, facts | {"converged": refined.reached}


def points_of(scan: Scan, level: Level) -> Iterator[Scattering]:
    powers, side, (omega, _) = level.powers, scan.incidence.side, scan.path(scan.t)
    back, through = powers.into(side), powers.into(SIDES[side == SIDES[0]])
    # An order's angle is negative where it leans against the incident wave.
    signs = np.where(powers.sines @ scan.forward < 0, -1, 1)
    angles = signs * np.degrees(np.arcsin(np.minimum(np.linalg.norm(powers.sines, axis=2), 1)))
    azimuths = np.degrees(np.arctan2(*np.moveaxis(signs[..., None] * powers.sines, 2, 0)))
    azimuths[angles == 0] = scan.incidence.azimuth_deg
    vector, efficiencies = powers.amplitudes.shape[2] > 1, powers.efficiencies
    ranked = sorted(enumerate(powers.labels), key=lambda item: (item[1][0] != side, item[1][1], item[1][2]))
    for i, t in enumerate(scan.t):
        orders = []
        for j, (where, order, order_y) in ranked:
            if powers.weights[i, j].any():
                own, *other = powers.amplitudes[i, j].tolist()
                more: Any = (*other, float(azimuths[i, j]), order_y) if vector else ()
                angle, share = float(angles[i, j]), float(efficiencies[i, j])
                orders.append(DiffractedOrder(where, order, angle, share, own, *more))
        yield Scattering(
            wavelength=2 * math.pi * scan.case.scale / float(omega[i]),
            angle_deg=math.degrees(t) if scan.of_angle else scan.incidence.angle_deg,
            reflectance=float(back[i]),
            transmittance=float(through[i]),
            absorptance=float(1 - back[i] - through[i]),
            absorption=tuple(powers.absorbed[i].tolist()),
            error_estimate=float(level.errors[i]) if np.isfinite(level.errors[i]) else None,
            orders=tuple(orders),
        )


def find_poles(scan: Scan, accuracy: float, comm: Comm, monitor: Monitor) -> tuple[Array, Array, bool]:
    """Collective. The roots t of M along a scan, their errors, and whether a count confirms their number.

    Raises InputError if the materials allow no such search.
    """
    scan, low, high = replace(scan, continued=True), float(scan.t.min()), float(scan.t.max())
    cell = cell_of(scan.case, scan.setting)
    if scan.of_angle:
        low, high, depth = max(low, -_GRAZING), min(high, _GRAZING), min(2 * (high - low), _WIDEST_ANGLE)
        window, unit = Window(low, high, depth, 0.0, depth, _ANGLE_PAD), 1.0
    else:
        min_q = float(np.clip(high / (high - low) / 4, *_Q_RANGE))
        window, unit = Window.in_omega(cell, low, high, min_q, scan.case.scale), low
    roots, complete = [], True
    for number, sector in enumerate(cell.sectors):
        finder = ResonanceFinder(cell, sector, scan.path, window, unit, accuracy, comm, monitor)
        finder.key = f"lines/sector{number}/"
        with (spectrum := finder.find()).operator:
            roots += finder.inside(spectrum)
        complete &= spectrum.complete is not False
    return (
        np.array([root.pair.value for root in roots], complex),
        np.array([r.estimate for r in roots]),
        complete,
    )
