"""One general problem, from its terms to its result."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from pwtiar.errors import InputError, SingularError
from pwtiar.monitor import Monitor, Snapshot
from pwtiar.nep.box import Box
from pwtiar.nep.search import Outcome, Pair, Settings, search
from pwtiar.nep.split.defective import merge_defective
from pwtiar.nep.split.disc import Disc, largest_analytic, padded, tile
from pwtiar.nep.split.formulas import Formulas
from pwtiar.nep.split.nearest import guess_radius, smallest_disc
from pwtiar.nep.split.problem import SplitProblem
from pwtiar.nep.split.request import Request
from pwtiar.nep.split.result import Candidate, NepResult
from pwtiar.nep.split.terms import Terms
from pwtiar.parallel.memory import require_memory
from pwtiar.run import measured

_NEAR_ZERO = 1e-3  # of the radius: for smaller eigenvalues, tol is relative to this
_ROUNDING = 1e-14  # a backward error that no further work can lower
_EPSILON = 2e-16
_FARTHEST = 1e14  # times the smallest disc
_MOST_DISCS, _MOST_FRUITLESS = 30, 4


def solve_terms(terms: Terms, formulas: Formulas, request: Request, monitor: Monitor) -> NepResult:
    """Collective."""
    comm = terms.comm
    length = min(request.steps or 60, request.max_basis or 1 << 30)
    need = comm.size * 10 * length**3 + 16 * terms.rows.size * min(length, terms.rows.size)
    require_memory(comm, need, f"the basis and the tensor of {length} steps")
    if request.shift is not None:
        comm.decide(partial(_check_shift, formulas, request.shift))
    try:
        if request.radius is None:
            problem, outcome = _nearest(terms, formulas, request, monitor)
        else:
            disc = Disc(request.target, request.radius)
            comm.decide(lambda: padded(formulas, disc).radius)
            problem = SplitProblem(terms, formulas, disc, monitor)
            outcome = _within(problem, request, "disc")
    except SingularError as error:
        raise InputError(str(error)) from None
    return _result(problem, request, outcome)


def _check_shift(formulas: Formulas, shift: complex) -> None:
    largest_analytic(formulas, Disc(shift, abs(shift) or 1), precision=10)


def _within(problem: SplitProblem, request: Request, key: str, known: Sequence[Pair] = ()) -> Outcome:
    comm, disc = problem.comm, problem.disc
    wider = Disc(disc.center, comm.decide(lambda: padded(problem.formulas, disc).radius))
    corners = comm.decide(lambda: [[box.low, box.high] for box in tile(problem.formulas, wider)])
    settings = Settings(
        tol=request.tol * _NEAR_ZERO * disc.radius,
        relative_tol=request.tol,
        vector_tol=min(max(10 * request.tol, 1e-10), 1e-4),
        probe=True,
        strict=True,
        wanted=wider.holds,
        **{name: getattr(request, name) for name in ("method", "extraction", "shift", "steps", "max_basis")},
    )
    outcome = search(problem, [Box(*pair) for pair in corners], settings, key, known)
    if not settings.pinned:
        with problem.monitor.phase("extract"):
            merge_defective(problem, outcome.pairs, settings)
    return outcome


def _nearest(
    terms: Terms, formulas: Formulas, request: Request, monitor: Monitor
) -> tuple[SplitProblem, Outcome]:
    """Search ever larger discs, until one holds enough eigenvalues."""
    comm, target, count = terms.comm, request.target, request.count or 0
    disc = Disc(target, comm.decide(lambda: smallest_disc(formulas, terms.norms, target).radius))
    widest = disc.times(_FARTHEST)
    farthest = 0.995 * comm.decide(lambda: largest_analytic(formulas, widest).radius)
    natural = 1e7 * disc.radius  # over which M changes by its own size
    length = min(2 * count + 10, 40, (request.max_basis or 40) - 1)

    def larger(problem: SplitProblem, key: str) -> Disc:
        if saved := monitor.recall(key):
            return Disc(target, saved.shared["radius"])
        monitor.progress("choosing a radius")
        radius = guess_radius(problem, problem.disc, farthest, count, length)
        radius = radius or min(max(4 * problem.disc.radius, natural), farthest)
        monitor.offer(key, lambda: Snapshot({"radius": radius}), finished=True)
        return Disc(target, radius)

    disc = larger(SplitProblem(terms, formulas, disc, monitor), "radius")
    problem, outcome = SplitProblem(terms, formulas, disc, monitor), Outcome()
    found = fruitless = 0
    for index in range(_MOST_DISCS):
        more = _within(problem, request, f"disc{index}", outcome.pairs)
        outcome = replace(more, steps=outcome.steps + more.steps)
        before, found = found, int(problem.disc.holds([pair.value for pair in outcome.pairs]).sum())
        fruitless = fruitless + 1 if found == before else 0
        if found >= count or not outcome.covered or request.steps or problem.disc.radius >= farthest:
            break
        if fruitless == _MOST_FRUITLESS or index + 1 == _MOST_DISCS:
            break
        radius = problem.disc.radius
        guess = larger(problem, f"radius{index}").radius
        problem.disc = Disc(target, min(max(guess, 1.2 * radius), farthest))
    if found < count:
        cause = comm.decide(lambda: formulas.obstacle(problem.disc.times(1.03).edge))
        beyond = f"; just beyond, {cause}" if cause else ""
        monitor.note(f"Only {found} of the {count} eigenvalues were found {problem.disc}{beyond}.")
    return problem, outcome


def _result(problem: SplitProblem, request: Request, outcome: Outcome) -> NepResult:
    disc, monitor, rows = problem.disc, problem.monitor, problem.rows
    # Equal distances go by the imaginary part, so that rounding does not decide the order.
    pairs = sorted(
        outcome.pairs, key=lambda p: (round(abs(p.value - disc.center) / disc.radius, 7), -p.value.imag)
    )
    kept: list[Pair] = []
    residuals, candidates, unsettled = [], [], 0
    for pair in pairs:
        pair.vector = problem.eigenvector(pair.vector)
        residual = problem.residual(pair.value, pair.vector)
        pair.error = max(pair.error, _EPSILON * abs(pair.value))
        allowed = request.tol * max(abs(pair.value), disc.radius)
        if residual <= request.tol and pair.error <= request.tol * abs(pair.value):
            pair.converged = True  # even if neighbours keep its vector from settling
        slack = min(max(pair.error, 1e-13 * (abs(disc.center) + disc.radius)), 1e-2 * disc.radius)
        if abs(pair.value - disc.center) > disc.radius + slack:
            reason = "near miss: just outside the disc"
        elif len(kept) + unsettled == request.count:
            reason = "beyond the count"
        elif pair.error <= allowed and (pair.converged or residual <= _ROUNDING):
            kept.append(pair)
            residuals.append(residual)
            continue
        else:
            reason, unsettled = f"not converged: uncertain by {pair.error:.0e}", unsettled + 1
        if reason.startswith("not") and residual <= _ROUNDING:
            monitor.note(
                "Where a residual is as small as 1e-14, rounding limits the value: take a larger tol."
            )
        candidates.append(Candidate(pair.value, residual, pair.error, reason))
    if unsettled:
        monitor.note(f"{unsettled} of the values did not converge to {request.tol:g}.")
    if not outcome.covered:
        monitor.note("The search did not cover the whole disc, so eigenvalues may be missing.")
    if (unsettled or not outcome.covered) and problem.singular_anywhere():
        monitor.note("M is singular to within rounding even at an arbitrary point, so check the terms.")
    return NepResult(
        eigenvalues=np.array([pair.value for pair in kept], complex),
        eigenvectors=np.array([pair.vector for pair in kept], complex).reshape(len(kept), rows.count).T,
        residuals=np.array(residuals, float),
        error_estimates=np.array([pair.error for pair in kept], float),
        candidates=tuple(candidates),
        rows=range(rows.start, rows.stop),
        functions=problem.formulas.texts,
        target=disc.center,
        radius=disc.radius,
        count=request.count,
        n=rows.size,
        linear_solver=problem.terms.linear_solver,
        steps=outcome.steps,
        converged=outcome.covered and not unsettled and len(kept) >= (request.count or 0),
        **measured(problem.comm, monitor),
    )
