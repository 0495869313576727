"""From a case to its resonances."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pwtiar.case import Case
from pwtiar.errors import InputError
from pwtiar.fem.path import PathProblem
from pwtiar.monitor import Monitor
from pwtiar.parallel.comm import Comm
from pwtiar.parallel.direct import direct_name
from pwtiar.problems.cell import Cell, Sector, Setting, cell_of
from pwtiar.problems.guesses import Guess
from pwtiar.problems.modes.result import Order
from pwtiar.problems.resonances.finder import ResonanceFinder
from pwtiar.problems.resonances.request import Request, read_request
from pwtiar.problems.resonances.result import Resonance, Resonances
from pwtiar.problems.resonances.window import SingularWindow, Window
from pwtiar.problems.solid import ASK_FOR_WIDTH
from pwtiar.problems.spectrum import Root
from pwtiar.run import measured

_LIGHT_LINE_GAP = 0.01  # relative; dispersion moves the light line when the range is narrowed
_DARK = 1e-3  # radiation that damps a mode by less than this share of its error is not told from none
_CLEARANCE = 0.5  # the default range gives up this share of the way from the case's wavelength to a pole


def solve_resonances(case: Case, accuracy: float, comm: Comm, monitor: Monitor) -> Resonances:
    """Collective. The resonances in the window of the case's table [resonances]."""
    facts, _ = find_resonances(case, accuracy, comm, monitor)
    if not facts["modes"] and facts["converged"]:
        monitor.note("Widen the range with --set resonances.wavelength=[LOW,HIGH], or lower min_q.")
    return Resonances(case=case, **facts, **measured(comm, monitor))


def find_resonances(
    case: Case, accuracy: float, comm: Comm, monitor: Monitor, expected: Sequence[Guess] = ()
) -> tuple[dict[str, Any], list[Any]]:
    """Collective. The fields of `Resonances` that the search gives, and the start values for neighbours."""
    request = read_request(case)
    zone = round(request.k) if case.periodic else 0  # the mesh is best at the smallest k that is the same
    k_z = 2 * math.pi * (request.k - zone)
    request, cell, window = _window(case, request, k_z, monitor)
    modes, spectra, alone = [], [], len(cell.sectors) == 1
    for number, sector in enumerate(cell.sectors):
        finder = ResonanceFinder(
            cell,
            sector,
            lambda omega: (omega, np.full(omega.shape, k_z)),
            window,
            window.low,
            accuracy,
            comm,
            monitor,
            expected if alone else (),
        )
        finder.key = f"sector{number}/"
        spectra.append(spectrum := finder.find())
        with spectrum.operator as operator:
            for root in finder.inside(spectrum):
                modes.append(_describe(case, sector, finder.view(operator, root.box), root, zone))
    verdicts = {spectrum.complete for spectrum in spectra}
    facts = {
        "k": request.k,
        "wavelength": request.wavelength,
        "min_q": request.min_q,
        "modes": tuple(sorted(modes, key=lambda mode: mode.k0.real)),
        "complete": False if False in verdicts else None if None in verdicts else True,
        "converged": all(spectrum.settled for spectrum in spectra),
        "n": max(spectrum.unknowns for spectrum in spectra),
        "steps": sum(spectrum.steps for spectrum in spectra),
        "linear_solver": direct_name(comm),
    }
    return facts, spectra[0].history["roots"] if alone else []


def _window(case: Case, request: Request, k_z: float, monitor: Monitor) -> tuple[Request, Cell, Window]:
    """A range that the user gave must be clear of the materials' poles; the default one gives way to them."""
    own = case.value("wavelength")
    while True:
        cell = cell_of(case, Setting(*request.omega, k_z, 2 * math.pi * request.k_y, continued=True))
        if request.omega[1] > cell.floor:
            request = _below_light_line(request, cell.floor, own, monitor)
            continue
        try:
            return request, cell, Window.in_omega(cell, *request.omega, request.min_q, case.scale)
        except SingularWindow as error:
            (low, high), pole = request.wavelength, 2 * math.pi * case.scale / error.omega.real
            if not request.usual or abs(pole - own) < 0.01 * own:
                raise
            end = pole + _CLEARANCE * (own - pole)
            request = replace(request, wavelength=(end, high) if pole < own else (low, end))
            monitor.note(f"The range was narrowed, because {str(error).partition(';')[0]}.")


def _below_light_line(request: Request, floor: float, own: float, monitor: Monitor) -> Request:
    """For a guide that stands alone."""
    shortest = 2 * math.pi * request.scale / floor if floor else math.inf
    where = f"below the wavelength {shortest:.6g}" if floor else "at every wavelength"
    cause = f"the guide stands alone, and at k = {request.k:g} its modes radiate or are barely bound {where}"
    if not request.usual or shortest > own:
        raise InputError(f"{cause}; take longer waves or a k nearer 0.5. {ASK_FOR_WIDTH}")
    monitor.note(f"The range was narrowed, because {cause}.")
    return replace(request, wavelength=(shortest * (1 + _LIGHT_LINE_GAP), request.wavelength[1]))


def _describe(case: Case, sector: Sector, problem: PathProblem, root: Root, zone: int) -> Resonance:
    omega, vector = root.pair.value, root.pair.vector
    waves = sector.waves(
        problem, np.array([omega]), problem.comm.sum(problem.fourier_coefficients(vector))[None]
    )
    powers = np.sum(waves.powers[0] * abs(waves.amplitudes[0]) ** 2, axis=1)
    field = sector.field(problem, omega, vector)
    mode = Resonance(
        k0=omega / case.scale,
        error_estimate=float(root.estimate / abs(omega)) if np.isfinite(root.estimate) else None,
        te_fraction=sector.te_fraction(problem, field),
        _case=case,
        _field=field,
        _rank=problem.comm.rank,
    )
    # A dark mode that absorbs has a finite Q too, and no beam is made from its noise.
    energy = abs(problem.comm.dot(vector, problem.apply(omega, vector, derivative=True)))
    if mode.q_is_bound or powers.sum() <= _DARK * min(root.estimate, abs(omega.imag)) * energy:
        return mode
    orders, angles = [], np.degrees(np.arcsin(np.clip(waves.sines[0], -1, 1))).tolist()
    for (side, order, order_y), (angle_y, angle), power in zip(waves.labels, angles, powers, strict=True):
        across = () if mode.te_fraction is None else (order_y or 0, angle_y)
        orders.append(Order(side, order - zone, angle, float(power / powers.sum()), *across))
    orders.sort(key=lambda order: (order.side == "cover", -order.power_fraction))
    return replace(mode, radiation=tuple(orders))
