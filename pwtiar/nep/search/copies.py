"""The further copies of an eigenvalue of high multiplicity, of which an Arnoldi run finds only one."""

from dataclasses import replace

from pwtiar.nep.box import Box
from pwtiar.nep.factors import Factors
from pwtiar.nep.search.settings import Pair, Settings
from pwtiar.parallel.basis import Basis

_MANY = 4  # symmetry gives two or three copies, for which fresh runs are cheaper than a factorization
_OFFSET = 1e-7  # of the shift, relative; each solve then gains about as many digits
_SOLVES = 3
_STRAY = 0.1  # a vector with a larger preconditioned residual belongs to another eigenvalue


def further_copies(factors: Factors, box: Box, pairs: list[Pair], settings: Settings) -> list[Pair]:
    """Collective. More eigenvectors for the newest pair's value, if `pairs` holds it many times already.

    They come from inverse iteration on random vectors, until one brings nothing new.
    """
    problem, comm, newest = factors.problem, factors.comm, pairs[-1]
    allowed = settings.allowed(newest.value)
    known = [pair.vector for pair in pairs if pair.converged and abs(pair.value - newest.value) <= allowed]
    if len(known) < _MANY or len(known) >= settings.capacity():
        return []
    offset = _OFFSET * float(box.magnitude(newest.value))
    solver, found = factors.at(problem.shift_near(newest.value, offset), -offset), list[Pair]()
    span = Basis(problem.rows, 2 * len(known))
    for vector in known:
        span.extend(vector.copy())
    while span.size < problem.rows.size:
        if span.size == span.capacity:
            span, full = Basis(problem.rows, 2 * span.size), span
            span.load(list(full.vectors))
        size, vector = span.size, problem.source(settings.seed + len(pairs) + len(found))
        for _ in range(_SOLVES):
            with problem.monitor.phase("solve"):
                vector = solver.solve(problem.apply(factors.shift, vector, derivative=True))
            span.size = size
            span.extend(vector)
            if span.size == size:
                return found
            vector = span.vectors[-1].copy()
        # For an eigenvector of the value x + error, this is the vector times error / offset.
        defect = comm.norm(solver.solve(problem.apply(newest.value, vector)))
        error = newest.error + 2 * defect * abs(factors.shift - newest.value)
        if defect > _STRAY or error > allowed:
            break
        found.append(replace(newest, error=error, vector=vector))
    return found
