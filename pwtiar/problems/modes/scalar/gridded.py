"""The paper's uniform grid. A small fitted solve beside it gives its error, and fine grids their start."""

from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np

from pwtiar.case import Case
from pwtiar.errors import InputError, PwtiarError
from pwtiar.fem.grid import Grid, choose_solver, fourier_solver, schur_solver
from pwtiar.fem.problem import WaveguideOperator
from pwtiar.monitor import Monitor
from pwtiar.nep.box import Box
from pwtiar.nep.search import Outcome, refine, search
from pwtiar.parallel.comm import Comm
from pwtiar.parallel.memory import require_memory
from pwtiar.problems.guesses import pair_off
from pwtiar.problems.modes.model import Search
from pwtiar.problems.modes.options import Options
from pwtiar.problems.modes.scalar.describe import Describer
from pwtiar.problems.modes.scalar.fitted import PlanarFinder
from pwtiar.problems.modes.window import SearchWindow
from pwtiar.problems.spectrum import Root, Spectrum

_PATIENCE = 110  # a large factorization is worth many steps
_FINE, _FEW = 100_000, 4  # above so many unknowns, so few modes are each worth a factorization
_OWN_DERIVATIVES = 30_000  # unknowns up to which the group index is the grid's own
_LARGEST_REFERENCE = 20_000


def _reference(case: Case, window: SearchWindow, drift: float, names: list[str]) -> list[list[Any]] | None:
    """For each box, the continuum's [gamma, its error, its derivatives]; None if they cannot be had."""
    options = Options(accuracy=float(np.clip(0.05 * drift / window.omega, 1e-8, 0.1)), tol=1e-5)
    finder = PlanarFinder(case, Search(window, options, Comm(), Monitor()))
    finder.largest = _LARGEST_REFERENCE
    try:
        spectrum = finder.find()
        derivatives = Describer(case, window, spectrum.operator).slopes(list(spectrum.roots), names)
    except PwtiarError:
        return None
    rows = [
        (root.box, [root.pair.value, root.estimate, d])
        for root, d in zip(spectrum.roots, derivatives, strict=True)
    ]
    return [[row for own, row in rows if own == box] for box in window.boxes] if spectrum.complete else None


def _vectors_held(options: Options, cold: bool) -> int:
    length = min(options.steps or 60, options.max_basis or 1 << 30) if cold else 6
    return 12 + length + {"wtiar": 0, "tiar": length, "iar": length * (length + 5) // 2}[options.method]


@dataclass(frozen=True)
class _Plan:
    """What is settled before the grid is assembled."""

    solver: str
    reference: list[list[Any]] | None
    warm: bool  # whether the reference's modes are only to be refined
    borrow: bool  # whether derivatives are the reference's


def _plan(
    case: Case, window: SearchWindow, grid: Grid, options: Options, comm: Comm, monitor: Monitor
) -> _Plan:
    guide, size = case.guide(), grid.size
    step = max((guide.top - guide.bottom) / (grid.nx + 1), 1 / grid.nz)
    kappa = guide.omega * max(abs(np.nan_to_num(shape.permittivity)) for shape in guide.shapes) ** 0.5
    drift = kappa**3 * step**2 / 24  # of gamma, by the dispersion of bilinear elements
    plain = not options.settings().pinned and options.method == "wtiar" and options.extraction == "projected"

    def choose(warm: dict[str, bool]) -> tuple[str, str]:
        held = {kind: _vectors_held(options, not value) for kind, value in warm.items()}
        return choose_solver(grid, comm, options.linear_solver, held)

    warm = dict.fromkeys(("direct", "fourier"), plain and 6 * drift < window.pad)
    name, _ = choose(warm)  # refuses at once what cannot fit even at best
    small = size <= _OWN_DERIVATIVES
    names = [] if small and name != "fourier" else ["wavelength", *options.derivative]
    with monitor.phase("reference"):
        reference = comm.decide(lambda: _reference(case, window, drift, names))
    if reference is None:
        monitor.note("Fitted elements gave no reference, so the grid's errors are not estimated.")
    warm["fourier"] &= reference is not None
    warm["direct"] &= size > _FINE and reference is not None and max(map(len, reference), default=0) <= _FEW
    name, reason = choose(warm)
    if options.linear_solver == "auto":
        monitor.note(f"Chose the linear solver {name}: {reason}.")
    borrow = name == "fourier" or not (small or options.derivative)
    return _Plan(name, reference, warm["fourier" if name == "fourier" else "direct"], borrow)


def _solve_box(operator: WaveguideOperator[Grid], request: Search, index: int, plan: _Plan) -> Outcome:
    window, options = request.window, request.options
    box, key = window.boxes[index], f"{request.key}grid/cell{index}"
    expected = [] if plan.reference is None else [row[0] for row in plan.reference[index]]
    gaps = [abs(a - b) for a, b in combinations(expected, 2)]
    probe = plan.reference is None or min(gaps, default=np.inf) < 1e-3 * box.diameter
    settings = options.settings(patience=_PATIENCE, probe=probe)
    problem = operator.on(window.sheet, box.center)
    if plan.warm:
        outcome = refine(problem, box, expected, settings, f"{key}/refine")
        moves = [min(abs(pair.value - value) for value in expected) for pair in outcome.pairs]
        if len(moves) == len(expected) and max(moves, default=0) < window.pad / 2:
            return outcome
        need = 16 * problem.rows.size * _vectors_held(options, cold=True)
        require_memory(problem.comm, need, "a full search, as the modes are not where they were expected,")
    return search(problem, [box], settings, key)


def solve_on_grid(case: Case, request: Search) -> Spectrum[WaveguideOperator[Grid]]:
    """Collective."""
    guide, window, options = case.guide(), request.window, request.options
    comm, monitor = request.comm, request.monitor
    if guide.polarization != "TE":
        raise InputError("the uniform grid is for TE only; leave out --nx and --nz to solve TM")
    if guide.top <= guide.bottom:
        raise InputError("the uniform grid needs at least one layer; leave out --nx and --nz")
    grid = Grid(guide, *(options.grid or (0, 0)))
    plan = _plan(case, window, grid, options, comm, monitor)
    solver = fourier_solver if plan.solver == "fourier" else schur_solver
    operator = WaveguideOperator(grid, comm, monitor, solver)
    roots, history, steps, settled = [], [], 0, True
    try:
        for index, box in enumerate(window.boxes):
            outcome = _solve_box(operator, request, index, plan)
            rows = [] if plan.reference is None else plan.reference[index]
            roots += _compare(box, outcome, rows, plan.borrow, comm)
            steps = outcome.steps + (steps if options.steps is None else 0)
            history += outcome.history
            absent = _absent(window, outcome, [row[0] for row in rows])
            settled &= outcome.covered or (plan.reference is not None and not absent)
            if absent and outcome.covered:
                listed = ", ".join(f"{value:.4f}" for value in absent)
                monitor.note(f"The guide also has gamma = {listed}, which this grid is too coarse to hold.")
    except PwtiarError:
        operator.close()
        raise
    if not settled:
        monitor.note("The search did not cover the whole window, so modes may be missing.")
    return Spectrum(operator, tuple(roots), grid.size, steps, settled, None, {"steps": history}, plan.solver)


def _compare(box: Box, outcome: Outcome, rows: list[Any], borrow: bool, comm: Comm) -> list[Root]:
    """The grid's roots, with their distance from the reference as their error."""
    roots = [Root(box, pair, slopes={} if borrow else None) for pair in outcome.pairs]
    found, expected = [pair.value for pair in outcome.pairs], [row[0] for row in rows]
    for i, j in comm.decide(lambda: list(pair_off(found, expected).items())):
        value, error, slopes = rows[j]
        roots[i] = replace(
            roots[i], estimate=abs(found[i] - value) + error, slopes=slopes if borrow else None
        )
    return roots


def _absent(window: SearchWindow, outcome: Outcome, expected: list[complex]) -> list[complex]:
    partners = pair_off(expected, [pair.value for pair in outcome.pairs])
    return [value for i, value in enumerate(expected) if i not in partners and window.holds(value, 1e-9)]
