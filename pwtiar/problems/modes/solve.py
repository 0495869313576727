"""One case, from its window to its result."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

from pwtiar.case import Case
from pwtiar.errors import PwtiarError
from pwtiar.fem.problem import GammaProblem
from pwtiar.monitor import Monitor
from pwtiar.options import GuideOptions
from pwtiar.parallel.comm import Comm
from pwtiar.parallel.direct import direct_name
from pwtiar.parallel.memory import require_memory
from pwtiar.problems.guesses import Guess
from pwtiar.problems.modes.derivative import neighbours
from pwtiar.problems.modes.model import Model, Search
from pwtiar.problems.modes.options import Options
from pwtiar.problems.modes.result import Mode, Result
from pwtiar.problems.modes.scalar.model import Planar
from pwtiar.problems.modes.window import SearchWindow
from pwtiar.problems.spectrum import Root, Spectrum
from pwtiar.run import measured, ranks_for

_ADVICE_ACCURACY = 1e-2  # a hint needs only the two coarsest meshes
_ADVICE_UNKNOWNS = 20_000  # with more, a hint is not worth its time
_MOST_HINTS = 5


def model_of(case: Case) -> Model:
    """The kind of guide that serves a case."""
    if case.three_dimensional or case.window().n_y:
        from pwtiar.problems.modes.vector.model import Spatial

        return Spatial(case)
    return Planar(case)


def options_for(given: GuideOptions, case: Case) -> Options:
    """Complete a user's options. The default accuracy is that of the case's kind of guide."""
    return Options.of(given, model_of(case).accuracy)


@dataclass(frozen=True)
class _Found:
    """All that one window holds. The operators of its spectra are open."""

    window: SearchWindow
    spectra: list[Spectrum[Any]]
    modes: list[Mode]
    candidates: list[Mode]
    backward: list[complex]
    main: int | None
    settled: bool


def solve_case(
    case: Case,
    options: Options,
    comm: Comm,
    monitor: Monitor,
    expected: Sequence[Guess] = (),
    advise: bool = True,
) -> Result:
    """Collective. The modes in the case's window, or in one that suits the guide.

    `expected` are start values from the neighbours in a sweep. With `advise`, a note on an empty window says
    where the modes are, at the cost of another search.
    """
    comm, model = ranks_for(options.linear_solver, comm), model_of(case)
    with ExitStack() as operators:
        found = _search(model, options, comm, monitor, expected, operators)
    if advise and found.settled and not found.modes:
        monitor.note(_where_to_look(model, found, comm))
    return _result(case, options, found, comm, monitor)


@contextmanager
def solved(
    case: Case, options: Options, comm: Comm, monitor: Monitor
) -> Iterator[tuple[Result, Sequence[Root], Callable[[Root], GammaProblem[Any]]]]:
    """Collective. The result, all roots, and for a root its eigenproblem, which is open within the block."""
    with ExitStack() as operators:
        found = _search(model_of(case), options, comm, monitor, (), operators)

        def problem_of(root: Root) -> GammaProblem[Any]:
            owner = next(s for s in found.spectra if any(other.pair is root.pair for other in s.roots))
            return owner.operator.on(found.window.sheet, root.box.center)

        roots = [root for spectrum in found.spectra for root in spectrum.roots]
        yield _result(case, options, found, comm, monitor), roots, problem_of


def _search(
    model: Model,
    options: Options,
    comm: Comm,
    monitor: Monitor,
    expected: Sequence[Guess],
    operators: ExitStack,
) -> _Found:
    """The first of the model's windows that holds the main mode; if none does, the first of all."""
    for name in options.derivative:
        neighbours(model.case, name)  # refuses a wrong name before the long work
    if options.steps is not None:
        length = min(options.steps, options.max_basis or options.steps)
        require_memory(comm, comm.size * 10 * length**3, f"the tensor of {length} steps")
    notes = list(monitor.notes)
    attempts: list[tuple[_Found, list[str]]] = []
    for number, window in enumerate(model.windows(comm, monitor)):
        monitor.notes[:] = notes
        key = f"window{number}/" if window.dominant_only else ""
        found = _search_window(model, Search(window, options, comm, monitor, expected, key), operators)
        if found.main is not None:
            return found
        attempts.append((found, list(monitor.notes)))
        if not found.settled:
            break
    found, monitor.notes[:] = attempts[0]
    return found


def _search_window(model: Model, search: Search, operators: ExitStack) -> _Found:
    window, spectra, rows, backward = search.window, [], [], []
    for spectrum in model.spectra(search):
        operators.enter_context(spectrum.operator)
        search.monitor.progress("describing the modes")
        described = model.describe(search, spectrum)
        spectra.append(spectrum)
        rows += described.modes
        backward += described.backward
    # Losses that are only bounds cannot be ranked, so those modes go by falling index.
    ranked = window.sheet == "decaying"
    listed = sorted(
        (mode for _, mode in rows),
        key=lambda m: (m.n_eff.imag if ranked or not m.loss_is_bound else 0, -m.n_eff.real),
    )
    unsettled = sum(
        not root.pair.converged and window.holds(root.pair.value, min(root.pair.error, window.pad))
        for root, _ in rows
    )
    if unsettled:
        search.monitor.note(f"{unsettled} of the values in the window did not converge.")
    modes = [mode for mode in listed if mode.reason is None]
    candidates = [mode for mode in listed if mode.reason is not None]
    settled = not unsettled and all(spectrum.settled for spectrum in spectra)
    return _Found(window, spectra, modes, candidates, backward, model.main(window, modes), settled)


def _result(case: Case, options: Options, found: _Found, comm: Comm, monitor: Monitor) -> Result:
    for n_eff in found.backward:
        shown = f"{n_eff.real:.8f}" + f"{n_eff.imag:+.8f}i" * (abs(n_eff.imag) >= 5e-9)
        monitor.note(
            f"The window also holds a backward wave, n_eff = {shown}, whose phase runs against its power. "
            "Its forward twin has the opposite n_eff, and a window round that lists it."
        )
    largest = max(found.spectra, key=lambda spectrum: spectrum.unknowns)
    verdicts = {spectrum.complete for spectrum in found.spectra}
    nx, nz = options.grid or (None, None)
    return Result(
        case=case,
        modes=tuple(found.modes),
        candidates=tuple(found.candidates),
        complete=False if False in verdicts else None if None in verdicts else True,
        window=found.window.bounds,
        main_index=found.main,
        nx=nx,
        nz=nz,
        n=largest.unknowns,
        linear_solver=largest.linear_solver or direct_name(comm),
        steps=sum(spectrum.steps for spectrum in found.spectra),
        converged=found.settled,
        _history={name: rows for name, rows in largest.history.items() if name != "roots"},
        _roots=[row for spectrum in found.spectra for row in spectrum.history.get("roots", ())],
        **measured(comm, monitor),
    )


def _where_to_look(model: Model, found: _Found, comm: Comm) -> str:
    """Collective. Advice for an empty window. It names only modes that a rough search has found."""
    case, text = model.case, f"No mode has {found.window.bounds}."
    if any(mode.near_miss for mode in found.candidates):
        return f"{text} Widen the window to take in the candidates."
    if found.window.dominant_only:
        return f"{text} That window comes from the guide's structure; [search] can set another."
    hints = comm.decide(lambda: _usual_modes(case))
    if not hints:
        return text
    sheet = "" if found.window.sheet == "outgoing" else ' on search.sheet = "outgoing"'
    values = ", ".join(f"{value:.4f}" for value in hints[:_MOST_HINTS])
    return f"{text} Leave out [search], or set it{sheet} round the modes near n_eff = {values}."


def _usual_modes(case: Case) -> list[complex]:
    """Of the default window, with the main mode first. Not collective."""
    options = Options(accuracy=_ADVICE_ACCURACY)
    try:
        model = model_of(case.updated({"search": None, "search.n_y": case.search.n_y}))
        if model.cost(options)[0] > _ADVICE_UNKNOWNS:
            return []
        with ExitStack() as operators:
            found = _search(model, options, Comm(), Monitor(), (), operators)
    except PwtiarError:
        return []
    return [mode.n_eff for _, mode in sorted(enumerate(found.modes), key=lambda row: row[0] != found.main)]
