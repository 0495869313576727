"""One general problem, from its terms to its result."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from pwtiar.arrays import Array
from pwtiar.errors import InputError, SingularError
from pwtiar.monitor import Monitor, Snapshot
from pwtiar.nep.search import Outcome, Pair, Settings, search
from pwtiar.nep.split.accuracy import add_rounding, left_eigenvectors
from pwtiar.nep.split.defective import ClusterMean, merge_defective
from pwtiar.nep.split.formulas import Formulas
from pwtiar.nep.split.nearest import guess_radius, radius_of_change
from pwtiar.nep.split.problem import SplitProblem
from pwtiar.nep.split.region import Region, widest
from pwtiar.nep.split.request import NepRequest
from pwtiar.nep.split.result import Candidate, NepResult
from pwtiar.nep.split.terms import Terms
from pwtiar.options import copied
from pwtiar.parallel.memory import require_memory
from pwtiar.run import measured

_NEAR_ZERO = 1e-3  # of the radius: for smaller eigenvalues, tol is relative to this
_PATIENCE = 100  # steps at one shift: a user's factorization may be dear, and a disc crowded
_LARGE, _WIDTH, _BLOCK_PATIENCE = 2000, 3, 180  # from so many unknowns, a run has several start vectors
_ROUNDING = 1e-13  # a backward error that no further work can lower
_ON_EDGE, _VAGUE = 1e-13, 1e-2  # the least and the most, relative, by which a value outside counts as inside
_NOTICEABLE = 1e-11  # the change of M over the first disc of a count, which must lie well above rounding
_FARTHEST = 1e7  # times the distance over which M changes by its own size
_MOST_DISCS, _MOST_FRUITLESS = 30, 4


def solve_terms(terms: Terms, formulas: Formulas, request: NepRequest, monitor: Monitor) -> NepResult:
    """Collective."""
    comm, length = terms.comm, _settings(request, 1).capacity(request.steps or _PATIENCE)
    need = comm.size * 10 * length**3 + 16 * terms.rows.size * min(length, terms.rows.size)
    require_memory(comm, need, f"the basis and the tensor of {length} steps")
    if request.left and not terms.transposable:
        raise InputError("left eigenvectors need stored matrices; solve the transposed problem instead")
    if request.shift is not None:
        comm.decide(partial(_check_shift, formulas, request.shift))
    try:
        if request.radius is None:
            problem, outcome = _nearest(terms, formulas, request, monitor)
        else:
            region = Region(request.target, request.radius, request.corners)
            problem = SplitProblem(terms, formulas, region, monitor)
            outcome = _within(problem, request, "disc")
        settings = _settings(request, problem.region.radius)
        with monitor.phase("estimate"):
            add_rounding(problem, outcome.pairs, settings)
            if not settings.pinned:
                outcome.pairs = merge_defective(problem, outcome.pairs, settings)
    except SingularError as error:
        raise InputError(str(error)) from None
    return _result(problem, request, outcome)


def _check_shift(formulas: Formulas, shift: complex) -> None:
    widest(formulas, Region(shift, 1e-6 * (abs(shift) or 1)))
    if not np.isfinite(formulas(shift)).all():
        raise InputError(f"a term cannot be evaluated at the shift {shift:g}; move the shift")


def _settings(request: NepRequest, radius: float) -> Settings:
    return copied(
        request,
        Settings,
        tol=request.tol * _NEAR_ZERO * radius,
        relative_tol=request.tol,
        vector_tol=min(max(10 * request.tol, 1e-10), 1e-4),
        patience=_PATIENCE,
        probe=True,
    )


def _within(problem: SplitProblem, request: NepRequest, key: str, known: Sequence[Pair] = ()) -> Outcome:
    settings = _settings(request, problem.region.radius)
    if (
        settings.plain
        and not settings.max_basis
        and problem.rows.size >= _LARGE
        and problem.terms.transposable
    ):
        settings = replace(settings, width=_WIDTH, patience=_BLOCK_PATIENCE)
    return search(problem, [problem.box], settings, key, known)


def _nearest(
    terms: Terms, formulas: Formulas, request: NepRequest, monitor: Monitor
) -> tuple[SplitProblem, Outcome]:
    """Search ever larger discs, until one holds enough eigenvalues."""
    comm, target, count = terms.comm, request.target, request.count or 0
    smallest, natural = comm.decide(
        lambda: [radius_of_change(formulas, terms.norms, target, s) for s in (_NOTICEABLE, 1)]
    )
    farthest, length = _FARTHEST * natural, min(2 * count + 10, 40, (request.max_basis or 40) - 1)

    def possible(radius: float) -> tuple[Region, str]:
        radius, cause = comm.decide(lambda: widest(formulas, Region(target, min(radius, farthest))))
        return Region(target, radius), cause

    def larger(problem: SplitProblem, key: str) -> tuple[Region, str]:
        if saved := monitor.recall(key):
            return possible(saved.shared["radius"])
        monitor.progress("choosing a radius")
        before = problem.region.radius
        radius = max(guess_radius(problem, farthest, count, length) or max(4 * before, natural), 1.2 * before)
        monitor.offer(key, lambda: Snapshot({"radius": radius}), finished=True)
        return possible(radius)

    region, cause = larger(SplitProblem(terms, formulas, possible(smallest)[0], monitor), "radius")
    problem, outcome = SplitProblem(terms, formulas, region, monitor), Outcome()
    found = fruitless = 0
    for index in range(_MOST_DISCS):
        more = _within(problem, request, f"disc{index}", outcome.pairs)
        outcome = replace(more, steps=outcome.steps + more.steps)
        before, found = found, int(region.holds([pair.value for pair in outcome.pairs]).sum())
        fruitless = fruitless + 1 if found == before else 0
        if found >= count or not outcome.covered or request.steps or cause or region.radius >= farthest:
            break
        if fruitless == _MOST_FRUITLESS or index + 1 == _MOST_DISCS:
            break
        region, cause = larger(problem, f"radius{index}")
        problem = problem.within(region)
    if found < count:
        beyond = f"; just beyond, {cause}" if cause else ""
        monitor.note(f"Only {found} of the {count} eigenvalues were found {region}{beyond}.")
    return problem, outcome


def _result(problem: SplitProblem, request: NepRequest, outcome: Outcome) -> NepResult:
    region, monitor, rows = problem.region, problem.monitor, problem.rows

    def order(pair: Pair) -> tuple[float, ...]:
        """Equal distances go by the imaginary part, so that rounding does not decide."""
        place = pair.value.real if region.kind == "interval" else abs(pair.value - region.center)
        return round(place / region.radius, 7), -pair.value.imag

    kept: list[Pair] = []
    vectors, residuals, candidates, unsettled, limited = list[Array](), list[float](), [], 0, []
    for pair in sorted(outcome.pairs, key=order):
        vector = problem.unbalanced(pair.vector)
        residual, size = problem.residual(pair.value, vector), max(abs(pair.value), region.radius)
        accurate = pair.error <= request.tol * size and (
            pair.converged or residual <= max(request.tol, _ROUNDING)
        )
        if not region.holds(pair.value, min(max(pair.error, _ON_EDGE * size), _VAGUE * region.radius)):
            reason = f"near miss: just outside the {region.kind}"
        elif len(kept) + unsettled == request.count:
            reason = "beyond the count"
        elif accurate or (
            (pair.converged or residual <= min(request.tol, _ROUNDING)) and pair.error < _VAGUE * size
        ):
            limited += [] if accurate else [pair.error / size]
            kept, vectors, residuals = [*kept, pair], [*vectors, vector], [*residuals, residual]
            continue
        else:
            reason, unsettled = f"not converged: uncertain by {pair.error:.0e}", unsettled + 1
        candidates.append(Candidate(pair.value, residual, _estimate(pair), reason))
    if limited:
        monitor.note(
            f"Rounding limits {len(limited)} of the values to a relative error of up to {max(limited):.0e}, "
            f"so they miss the tolerance {request.tol:g}. Take a larger tol, or a better "
            "conditioned form of M."
        )
    if means := sum(isinstance(pair, ClusterMean) for pair in kept):
        monitor.note(
            f"{means} values lie in clusters that rounding cannot resolve, as at a defective eigenvalue. "
            "Each is given as its cluster's mean, and its error estimate includes the cluster's spread."
        )
    if unsettled:
        monitor.note(f"{unsettled} of the values did not converge to {request.tol:g}.")
    if not outcome.covered:
        monitor.note(f"The search did not cover the whole {region.kind}, so eigenvalues may be missing.")

    def columns(items: list[Array]) -> Array:
        return np.array(items, complex).reshape(len(kept), rows.count).T

    low, high = region.corners or (0j, 0j)
    return NepResult(
        eigenvalues=np.array([pair.value for pair in kept], complex),
        eigenvectors=columns(vectors),
        left_eigenvectors=columns(left_eigenvectors(problem, kept)) if request.left else None,
        residuals=np.array(residuals, float),
        error_estimates=np.array([_estimate(pair) for pair in kept], float),
        candidates=tuple(candidates),
        rows=range(rows.start, rows.stop),
        functions=problem.formulas.texts,
        target=region.center,
        radius=region.radius,
        count=request.count,
        rectangle=(low, high) if region.kind == "rectangle" else None,
        interval=(low.real, high.real) if region.kind == "interval" else None,
        n=rows.size,
        linear_solver=problem.terms.linear_solver,
        steps=outcome.steps,
        converged=outcome.covered and not (unsettled or limited) and len(kept) >= (request.count or 0),
        **measured(problem.comm, monitor),
    )


def _estimate(pair: Pair) -> float:
    return pair.error + (pair.spread if isinstance(pair, ClusterMean) else 0.0)
