"""The paper's uniform grid. A small fitted solve beside it gives its error, and fine grids their start."""

from typing import Any

import numpy as np

from pwtiar.case import Case
from pwtiar.errors import InputError, PwtiarError
from pwtiar.modes.derivative import slopes
from pwtiar.modes.fitted import Ladder
from pwtiar.modes.options import Options
from pwtiar.modes.spectrum import Root, Spectrum, pair_off
from pwtiar.modes.window import SearchWindow
from pwtiar.monitor import Monitor
from pwtiar.nep.box import Box
from pwtiar.nep.polish import refine
from pwtiar.nep.search import search
from pwtiar.nep.settings import Outcome, Settings
from pwtiar.parallel.comm import Comm
from pwtiar.waveguide.grid import Grid, choose_solver, fourier_solver, schur_solver
from pwtiar.waveguide.problem import WaveguideProblem

_PATIENCE = 110  # a large factorization is worth many steps
_FINE, _FEW = 100_000, 4  # above so many unknowns, so few modes are each worth a factorization
_OWN_DERIVATIVES = 30_000  # unknowns up to which the group index is the grid's own
_LARGEST_REFERENCE = 20_000


def _reference(case: Case, window: SearchWindow, drift: float, names: list[str]) -> list[list[Any]] | None:
    """For each cell, the continuum's [gamma, its error, its derivatives]; None if they cannot be had."""
    options = Options(accuracy=float(np.clip(0.05 * drift / window.guide.omega, 1e-8, 0.1)), tol=1e-5)
    try:
        spectrum = Ladder(window, options, Comm(), Monitor(), _LARGEST_REFERENCE).run()
        derivatives = slopes(case, window, spectrum.problem, spectrum.roots, names)
    except PwtiarError:
        return None
    rows = [
        (root.cell, [root.pair.value, root.estimate, d])
        for root, d in zip(spectrum.roots, derivatives, strict=True)
    ]
    return [[row for own, row in rows if own == cell] for cell in window.cells] if spectrum.complete else None


def _vectors_held(options: Options, cold: bool) -> int:
    length = min(options.steps or 60, options.max_basis or 1 << 30) if cold else 6
    return 12 + length + {"wtiar": 0, "tiar": length, "iar": length * (length + 5) // 2}[options.method]


def _solve_cell(
    problem: WaveguideProblem,
    cell: Box,
    settings: Settings,
    expected: list[complex] | None,
    trust: float,
    key: str,
) -> Outcome:
    """`trust` is how far from the expected values the grid's may lie, if only those are to be refined."""
    if expected is not None and trust:
        outcome = refine(problem, cell, expected, settings, f"{key}/refine")
        moves = [min(abs(pair.value - value) for value in expected) for pair in outcome.pairs]
        if len(moves) == len(expected) and max(moves, default=0) < trust:
            return outcome
    return search(problem, [cell], settings, key)


def solve_on_grid(
    case: Case, window: SearchWindow, options: Options, comm: Comm, monitor: Monitor
) -> Spectrum:
    """Collective."""
    guide, (nx, nz) = window.guide, options.grid or (0, 0)
    if guide.polarization != "TE":
        raise InputError("the uniform grid is for TE only; leave out --nx and --nz to solve TM")
    if guide.top <= guide.bottom:
        raise InputError("the uniform grid needs at least one layer; leave out --nx and --nz")
    grid, step = Grid(guide, nx, nz), max((guide.top - guide.bottom) / (nx + 1), 1 / nz)
    kappa = guide.omega * max(abs(shape.permittivity) for shape in guide.shapes) ** 0.5
    plain = not options.settings().pinned and options.method == "wtiar" and options.extraction == "projected"
    drift = kappa**3 * step**2 / 24  # of gamma, by the dispersion of bilinear elements
    warm = plain and 6 * drift < window.pad
    held = {"direct": _vectors_held(options, True), "fourier": _vectors_held(options, not warm)}
    name, reason = choose_solver(grid, comm, options.linear_solver, held)
    if options.linear_solver == "auto":
        monitor.note(f"Chose the linear solver {name}: {reason}.")
    own = grid.space.size <= _OWN_DERIVATIVES or bool(options.derivative)
    names = [] if own and name != "fourier" else ["wavelength", *options.derivative]
    with monitor.phase("reference"):
        reference = comm.decide(lambda: _reference(case, window, drift, names))
    if reference is None:
        monitor.note("Fitted elements gave no reference, so the grid's errors are not estimated.")
    problem = WaveguideProblem(grid, comm, monitor, fourier_solver if name == "fourier" else schur_solver)
    spectrum = Spectrum(problem, [], name, 0, True, {"steps": []})
    try:
        for index, cell in enumerate(window.cells):
            rows = [] if reference is None else reference[index]
            values = [row[0] for row in rows]
            gaps = [abs(a - b) for i, a in enumerate(values) for b in values[:i]]
            probe = reference is None or min(gaps, default=np.inf) < 1e-3 * cell.diameter
            cheap = grid.space.size > _FINE and len(values) <= _FEW and not probe
            outcome = _solve_cell(
                problem.on(window.sheet, cell.center),
                cell,
                options.settings(patience=_PATIENCE, probe=probe),
                None if reference is None else values,
                window.pad / 2 if warm and (name == "fourier" or cheap) else 0,
                f"grid/cell{index}",
            )
            spectrum.roots += _compare(cell, outcome, rows, bool(names), comm)
            spectrum.steps = outcome.steps + (spectrum.steps if options.steps is None else 0)
            spectrum.history["steps"] += outcome.history
            absent = _absent(window, outcome, values)
            spectrum.settled &= outcome.covered or (reference is not None and not absent)
            if absent and outcome.covered:
                listed = ", ".join(f"{value:.4f}" for value in absent)
                monitor.note(f"The guide also has gamma = {listed}, which this grid is too coarse to hold.")
    except PwtiarError:
        problem.close()
        raise
    if not spectrum.settled:
        monitor.note("The search did not cover the whole window, so modes may be missing.")
    return spectrum


def _compare(cell: Box, outcome: Outcome, rows: list[Any], borrow: bool, comm: Comm) -> list[Root]:
    roots = [Root(cell, pair, slopes={} if borrow else None) for pair in outcome.pairs]
    found, expected = [pair.value for pair in outcome.pairs], [row[0] for row in rows]
    for i, j in comm.decide(lambda: list(pair_off(found, expected).items())):
        roots[i].estimate = abs(found[i] - expected[j]) + rows[j][1]
        roots[i].slopes = rows[j][2] if borrow else None
    return roots


def _absent(window: SearchWindow, outcome: Outcome, expected: list[complex]) -> list[complex]:
    partners = pair_off(expected, [pair.value for pair in outcome.pairs])
    return [value for i, value in enumerate(expected) if i not in partners and window.holds(value, 1e-9)]
