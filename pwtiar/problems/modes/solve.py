"""One case, from its window to its result."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from pwtiar.case import Case, Window
from pwtiar.errors import PwtiarError
from pwtiar.monitor import Monitor
from pwtiar.parallel.comm import Comm
from pwtiar.parallel.memory import require_memory
from pwtiar.problems.guesses import Guess
from pwtiar.problems.modes.derivative import neighbours
from pwtiar.problems.modes.describe import Describer
from pwtiar.problems.modes.fitted import Ladder
from pwtiar.problems.modes.options import Options
from pwtiar.problems.modes.result import Mode, Result
from pwtiar.problems.modes.spectrum import Spectrum
from pwtiar.problems.modes.window import SearchWindow
from pwtiar.run import measured, ranks_for


@contextmanager
def solved(
    case: Case, options: Options, comm: Comm, monitor: Monitor
) -> Iterator[tuple[Result, Sequence[Any], Callable[[Any], Any]]]:
    """Collective. The result, all roots, and for a root its eigenproblem, which is open within the block."""
    window = SearchWindow.of(case.guide(), case.window())
    spectrum = find_spectrum(case, window, options, comm, monitor)
    with spectrum.problem as problem:
        found = Describer(case, window, problem).modes(spectrum.roots, ())
        result = as_result(case, window, options, spectrum, found)
        yield result, spectrum.roots, lambda root: problem.on(window.sheet, root.cell.center)


def solve_case(
    case: Case,
    options: Options,
    comm: Comm,
    monitor: Monitor,
    expected: Sequence[Guess] = (),
    advise: bool = True,
) -> Result:
    """Collective."""
    comm = ranks_for(options.linear_solver, comm)
    for name in options.derivative:
        neighbours(case, name)  # refuse a wrong name before the long work
    window = SearchWindow.of(case.guide(), case.window())
    spectrum = find_spectrum(case, window, options, comm, monitor)
    with spectrum.problem as problem:
        found = Describer(case, window, problem).modes(spectrum.roots, options.derivative)
    if all(mode.reason for mode in found) and spectrum.settled and advise:
        monitor.note(comm.decide(lambda: _where_to_look(case, window, found)))
    return as_result(case, window, options, spectrum, found)


def find_spectrum(
    case: Case, window: SearchWindow, options: Options, comm: Comm, monitor: Monitor
) -> Spectrum:
    """Collective."""
    if options.steps is not None:
        length = min(options.steps, options.max_basis or options.steps)
        require_memory(comm, comm.size * 10 * length**3, f"the tensor of {length} steps")
    if options.grid is None:
        return Ladder(window, options, comm, monitor).run()
    from pwtiar.problems.modes.gridded import solve_on_grid

    return solve_on_grid(case, window, options, comm, monitor)


def as_result(
    case: Case, window: SearchWindow, options: Options, spectrum: Spectrum, found: list[Mode]
) -> Result:
    """Collective."""
    problem = spectrum.problem
    unsettled = [
        root.pair
        for root in spectrum.roots
        if not root.pair.converged and window.holds(root.pair.value, min(root.pair.error, window.pad))
    ]
    if unsettled:
        problem.monitor.note(
            f"{len(unsettled)} of the values in the window did not converge to {options.tol:g}."
        )
    nx, nz = options.grid or (None, None)
    return Result(
        case=case,
        modes=tuple(mode for mode in found if mode.reason is None),
        candidates=tuple(mode for mode in found if mode.reason is not None),
        complete=spectrum.complete,
        nx=nx,
        nz=nz,
        n=problem.rows.size,
        linear_solver=spectrum.linear_solver,
        steps=spectrum.steps,
        converged=spectrum.settled and not unsettled,
        _history=spectrum.history,
        **measured(problem.comm, problem.monitor),
    )


def _where_to_look(case: Case, window: SearchWindow, near: list[Mode]) -> str:
    """Advice for an empty window, from a rough search of the usual one."""
    text = f"No mode has {window}."
    if near:
        return f"{text} Widen the window to take in the candidates."
    usual = SearchWindow.of(window.guide, Window("outgoing"))
    usual = replace(usual, depth=max(4 * usual.depth, window.depth))
    sheet = "" if window.sheet == "outgoing" else ' on search.sheet = "outgoing"'
    try:
        spectrum = Ladder(usual, Options(accuracy=1e-2), Comm(), Monitor(), largest=8000).run()
        modes = Describer(case, usual, spectrum.problem).modes(spectrum.roots, ())
    except PwtiarError:
        modes = []
    if not modes:
        return f"{text} The guide may be below cut-off; try a wider search.n_eff or search.max_imag{sheet}."
    values = ", ".join(f"{mode.n_eff:.4f}" for mode in modes[:5])
    return f"{text} Set search.n_eff and search.max_imag{sheet} round the modes near n_eff = {values}."
