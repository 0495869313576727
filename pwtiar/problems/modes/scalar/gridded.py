"""Modes on the uniform grid of Jarlebring, Mele and Runborg (SIAM J. Sci. Comput., 2017).

The user fixes the grid, so no refinement tells its error. A small solve on fitted elements beside it, the
reference, gives that error. Its modes also say where the shifts go, so that the grid needs no search.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from pwtiar.errors import InputError, PwtiarError
from pwtiar.fem.grid import Grid, choose_solver, fourier_solver, schur_solver
from pwtiar.fem.problem import WaveguideOperator
from pwtiar.monitor import Monitor
from pwtiar.nep.box import Box
from pwtiar.nep.search import NEIGHBOURHOOD, Outcome, confirm, refine
from pwtiar.options import NONLINEAR_ARNOLDI
from pwtiar.parallel.comm import Comm
from pwtiar.parallel.memory import require_memory
from pwtiar.problems.cell.protocol import UnitCell
from pwtiar.problems.guesses import pair_off
from pwtiar.problems.modes.finder import ModeFinder
from pwtiar.problems.modes.options import Options
from pwtiar.problems.modes.scalar.describe import ScalarDescriber
from pwtiar.problems.modes.search import ModeSearch
from pwtiar.problems.modes.window import SearchWindow
from pwtiar.problems.resume import MeshGuard, guarding, resume_search
from pwtiar.problems.spectrum import Root, Spectrum

_PATIENCE = 110  # steps at one shift: a large factorization is worth many
_OWN_DERIVATIVES = 30_000  # unknowns up to which the group index is the grid's own
_DRIFT_SAFETY = 6  # start values serve if the window's pad is this many times the grid's expected error
_CLUSTER = 1e-3  # of a box: roots that lie closer may hide one another from a single start vector
_ON_EDGE = 1e-9  # a root that is so near the window's edge counts as inside

_REFERENCE_SHARE = 0.05  # the reference's error, as a share of the grid's expected one,
_REFERENCE_ACCURACIES = (1e-8, 0.1)  # within this range
_REFERENCE_TOL = 1e-5
_LARGEST_REFERENCE = 20_000  # unknowns

# Vectors of the grid's size, for the estimate of memory.
_WORK_VECTORS = 12
_SEARCH_STEPS = 60
_FITTED_STEPS = 6
_BYTES_PER_ENTRY = np.dtype(complex).itemsize


class _ReferenceRoot(NamedTuple):
    """A root of the continuous problem, as fitted elements give it."""

    gamma: complex
    error: float
    slopes: Mapping[str, complex]  # the derivatives of n_eff


@dataclass(frozen=True)
class _GridPlan:
    """What is settled before the grid is assembled."""

    solver: str
    reference: list[list[_ReferenceRoot]] | None  # for each box; None if fitted elements gave none
    fitted_start: bool  # whether the shifts lie at the reference's roots, in the place of a search
    coarse: bool  # whether the grid's error could carry a root that the reference lacks into the window
    borrow_slopes: bool  # whether the derivatives are the reference's

    def reference_in(self, box_index: int) -> list[_ReferenceRoot]:
        """Return the reference's roots in one of the window's boxes."""
        return [] if self.reference is None else self.reference[box_index]


def solve_on_grid(cell: UnitCell, request: ModeSearch) -> Spectrum[WaveguideOperator[Grid]]:
    """Collective. Return the roots in the window, on the grid that the options give."""
    guide = cell.case.guide()
    if guide.polarization != "TE":
        raise InputError("the uniform grid is for TE only; leave out --nx and --nz to solve TM")
    if guide.top <= guide.bottom:
        raise InputError("the uniform grid needs at least one layer; leave out --nx and --nz")
    assert request.options.grid is not None
    grid = Grid(guide, *request.options.grid)
    plan = _plan(cell, grid, request)
    grid.linear_solver = fourier_solver if plan.solver == "fourier" else schur_solver
    operator = WaveguideOperator(grid, request.comm, request.monitor)
    try:
        return _spectrum(operator, request, plan)
    except PwtiarError:
        operator.close()
        raise


def _plan(cell: UnitCell, grid: Grid, request: ModeSearch) -> _GridPlan:
    """Collective. Solve the reference, and choose the linear solver and whether to search."""
    options = request.options
    comm = request.comm
    drift = _expected_error(grid)
    coarse = _DRIFT_SAFETY * drift >= request.window.pad
    fitted_start = options.needs_fitted_start or not (coarse or options.asks_for_search)

    def choose() -> tuple[str, str]:
        return choose_solver(grid, comm, options.linear_solver, _vectors_held(options, fitted_start))

    solver, _ = choose()  # this refuses at once what cannot fit even at best

    small = grid.size <= _OWN_DERIVATIVES
    names = [] if small and solver != "fourier" else ["wavelength", *options.derivative]
    with request.monitor.phase("reference"):
        rows = comm.decide(lambda: _reference(cell, request.window, drift, names))
    if rows is None:
        request.monitor.note("Fitted elements gave no reference, so the grid's errors are not estimated.")
        reference = None
        fitted_start = False
    else:
        reference = [[_ReferenceRoot(*row) for row in box] for box in rows]

    solver, reason = choose()
    if options.linear_solver == "auto":
        request.monitor.note(f"Chose the linear solver {solver}: {reason}.")
    return _GridPlan(
        solver=solver,
        reference=reference,
        fitted_start=fitted_start,
        coarse=coarse,
        borrow_slopes=solver == "fourier" or not (small or options.derivative),
    )


def _expected_error(grid: Grid) -> float:
    """Return roughly the grid's error in gamma: kappa^3 h^2 / 24, by the dispersion of bilinear elements."""
    guide = grid.guide
    step = max((guide.top - guide.bottom) / (grid.nx + 1), 1 / grid.nz)
    largest_permittivity = max(abs(np.nan_to_num(shape.permittivity)) for shape in guide.shapes)
    kappa = guide.omega * largest_permittivity**0.5
    return kappa**3 * step**2 / 24


def _vectors_held(options: Options, fitted_start: bool) -> int:
    """Return how many vectors of the grid's size are held at once."""
    steps = _FITTED_STEPS if fitted_start else options.settings().capacity(options.steps or _SEARCH_STEPS)
    # Beside the basis Z, TIAR keeps the blocks of its newest vector, and IAR those of all its vectors.
    blocks = {"tiar": steps, "iar": steps * (steps + 5) // 2}
    return _WORK_VECTORS + steps + blocks.get(options.method, 0)


def _reference(cell: UnitCell, window: SearchWindow, drift: float, names: list[str]) -> list[Any] | None:
    """Return the fields of each `_ReferenceRoot` in each box, or None unless a count confirms them all.

    It runs on one rank. `names` are the quantities by which n_eff is differentiated.
    """
    accuracy = float(np.clip(_REFERENCE_SHARE * drift / window.omega, *_REFERENCE_ACCURACIES))
    options = Options(accuracy=accuracy, tol=_REFERENCE_TOL)
    [part] = cell.split(window)
    finder = ModeFinder(part, ModeSearch(window, options, Comm(), Monitor()))
    finder.largest = _LARGEST_REFERENCE
    try:
        spectrum = finder.find()
        slopes = ScalarDescriber(cell.case, window, spectrum.operator).slopes(list(spectrum.roots), names)
    except PwtiarError:
        return None
    if not spectrum.complete:
        return None
    roots = list(zip(spectrum.roots, slopes, strict=True))
    return [
        [[root.pair.value, root.estimate, its_slopes] for root, its_slopes in roots if root.box == box]
        for box in window.boxes
    ]


def _spectrum(
    operator: WaveguideOperator[Grid], request: ModeSearch, plan: _GridPlan
) -> Spectrum[WaveguideOperator[Grid]]:
    """Collective. Solve each box of the window, and hold its roots against the reference."""
    roots = []
    history = []
    steps = 0
    settled = True
    eigensolver = request.options.method
    for index, box in enumerate(request.window.boxes):
        outcome, method = _solve_box(operator, request, index, plan)
        if method != request.options.method:
            eigensolver = method
        reference = plan.reference_in(index)
        roots += _with_errors(box, outcome, reference, plan.borrow_slopes, request.comm)
        history += outcome.history
        # Where the user fixed the length of each run, that is reported.
        steps = steps + outcome.steps if request.options.steps is None else outcome.steps

        absent = _absent(request.window, outcome, reference)
        if not outcome.covered and (absent or plan.reference is None):
            settled = False
        if outcome.covered and absent:
            listed = ", ".join(f"{value:.4f}" for value in absent)
            request.monitor.note(
                f"The guide also has gamma = {listed}, which this grid is too coarse to hold."
            )
    if not settled:
        request.monitor.note("The search did not cover the whole window, so modes may be missing.")
    return Spectrum(
        operator=operator,
        roots=tuple(roots),
        unknowns=operator.rows.size,
        steps=steps,
        settled=settled,
        complete=None,
        history={"steps": history},
        linear_solver=None if plan.solver == "mumps" else plan.solver,  # PETSc's options may replace it
        eigensolver=eigensolver,
    )


def _solve_box(
    operator: WaveguideOperator[Grid], request: ModeSearch, index: int, plan: _GridPlan
) -> tuple[Outcome, str]:
    """Collective. Start from the reference's roots if the plan allows it and that works; otherwise search.

    Returns the roots, and the method that found them.
    """
    window = request.window
    box = window.boxes[index]
    key = f"{request.key}grid/cell{index}"  # as released checkpoints spell it
    problem = operator.on(window.sheet, box.center)
    expected = [root.gamma for root in plan.reference_in(index)]
    clustered = any(abs(a - b) < _CLUSTER * box.diameter for a, b in combinations(expected, 2))
    settings = request.options.settings(patience=_PATIENCE, probe=plan.reference is None or clustered)

    search_settings = replace(settings, method="wtiar") if settings.method == NONLINEAR_ARNOLDI else settings
    with guarding(problem, box, search_settings) as guard:
        # A search that a checkpoint holds goes on, whichever release began it.
        if plan.fitted_start and not request.monitor.recall(key, problem.rows.start, problem.rows.stop):
            outcome = refine(problem, box, expected, settings, f"{key}/refine", by_method=True)
            if _are_all_roots(guard, outcome, expected, plan, window):
                return outcome, settings.method
            memory = _BYTES_PER_ENTRY * problem.rows.size * _vectors_held(request.options, fitted_start=False)
            require_memory(
                problem.comm, memory, "a full search, as the modes are not where they were expected,"
            )
        if plan.fitted_start or request.options.needs_fitted_start:
            request.monitor.note(
                f"The grid's modes were not taken from fitted ones: {search_settings.method} searched the "
                "whole window, as with --start cold."
            )
        return resume_search(guard, key), search_settings.method


def _are_all_roots(
    guard: MeshGuard, outcome: Outcome, expected: Sequence[complex], plan: _GridPlan, window: SearchWindow
) -> bool:
    """Collective. Return whether each expected root led to a root of its own, and the box has no others."""
    if len(outcome.pairs) != len(expected):
        return False
    moves = [abs(pair.value - value) for pair, value in zip(outcome.pairs, expected, strict=True)]
    longest_move = max(moves, default=0.0)
    if longest_move >= NEIGHBOURHOOD * guard.box.diameter:  # two of them may be the same root
        return False
    if not plan.coarse:
        return longest_move < window.pad / 2
    counted = confirm(guard.problem, guard.box, outcome, guard.settings)
    return bool(counted.complete) and len(counted.pairs) == len(expected)


def _with_errors(
    box: Box, outcome: Outcome, reference: Sequence[_ReferenceRoot], borrow_slopes: bool, comm: Comm
) -> list[Root]:
    """Collective. Return the grid's roots, with their distance from the reference as their error."""
    roots = [Root(box, pair, slopes={} if borrow_slopes else None) for pair in outcome.pairs]
    found = [pair.value for pair in outcome.pairs]
    expected = [root.gamma for root in reference]
    for i, j in comm.decide(lambda: list(pair_off(found, expected).items())):
        roots[i] = replace(
            roots[i],
            estimate=abs(found[i] - expected[j]) + reference[j].error,
            slopes=reference[j].slopes if borrow_slopes else None,
        )
    return roots


def _absent(window: SearchWindow, outcome: Outcome, reference: Sequence[_ReferenceRoot]) -> list[complex]:
    """Return the reference's roots in the window that have no partner on the grid."""
    expected = [root.gamma for root in reference]
    partners = pair_off(expected, [pair.value for pair in outcome.pairs])
    return [value for i, value in enumerate(expected) if i not in partners and window.holds(value, _ON_EDGE)]
