"""Newton's method for single roots of the projected problem P(x) = Z^H M(x) Z. Nothing here communicates."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.linalg import lapack

from pwtiar.arrays import Array
from pwtiar.nep.box import Box
from pwtiar.nep.contour import NO_POINTS, pole_clearances
from pwtiar.nep.krylov.subspace import Subspace

# Lengths of steps, relative to the root.
_EXACT = 1e-12  # the step after so short a one is below rounding
_ROUNDING = 1e-15
_QUADRATIC = 1e-7  # below it, two steps foretell whether the next is rounding
_ON_COPY = 1e-4  # of a step: one that lands so near a known root has found a copy of it
_STAGNANT = 1e-8  # steps that no longer shrink below this are rounding
_OFFSET = (0.6 + 0.8j) * 1e-11  # off a multiple root, so that rounding does not mix its vectors
_BLUR = 1e-3  # of the box: how far rounding may scatter a defective root
_SINGULAR = 1e-12  # relative singular value of P that makes such a scattered point a root

_TURN = (
    1e-3  # radians of a vector in one step; the value then errs by its square times the distance to the next
)
_WARM_STEPS, _COLD_STEPS = 8, 40
_WANDERING = 2e-2  # of the box: steps still this long after the first few lead nowhere
_CLEAR_OF_BRANCH = 30  # steps; they also shrink toward a branch point, which is no root
_BATCH = 16  # matrices that are formed together


class Newton:
    """Looks for roots in and near a box."""

    def __init__(self, subspace: Subspace, box: Box) -> None:
        self.subspace, self.box, problem = subspace, box, subspace.problem
        self.branch_points = problem.branch_points[box.distance(problem.branch_points) < box.diameter]
        self.poles = NO_POINTS  # of det P, each as often as its order
        self._clearances = pole_clearances(problem.poles, box)

    def refine(self, values: Array, vectors: Array) -> tuple[Array, Array]:
        """Nonlinear inverse iteration from approximate pairs, for one LU a step. NaN where it fails."""
        values, roots = values.copy(), np.full(len(values), np.nan, complex)
        vectors = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
        going, lengths = np.arange(len(values)), np.full(len(values), np.inf)
        for _ in range(_WARM_STEPS):
            if not going.size:
                break
            x, new = self.step(values[going], vectors[going])
            # Between two close roots the value also stands still, but the vector turns.
            steady = abs(np.sum(new.conj() * vectors[going], axis=1)) > 1 - _TURN**2 / 2
            previous, lengths[going] = lengths[going], abs(x - values[going])
            values[going], vectors[going] = x, new
            done = self._converged(x, lengths[going], previous) & steady
            roots[going[done]] = np.where(self._regular(x[done], lengths[going[done]]), x[done], np.nan)
            going = going[~done & (self.box.distance(x) < self.box.diameter / 3)]
        return roots, vectors

    def step(self, values: Array, vectors: Array) -> tuple[Array, Array]:
        """x - 1 / (v^H u) and u = P(x)^-1 P'(x) v for each pair. Short vectors stand for a smaller Z."""
        x = values + _OFFSET * self.box.magnitude(values)
        with np.errstate(all="ignore"):
            vectors = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
            images = zip(self._solvers(x, vectors.shape[1]), self.subspace.slopes(x, vectors), strict=True)
            u = np.array([solve(image, 0) for solve, image in images]).reshape(vectors.shape)
            return x - 1 / (vectors.conj() * u).sum(axis=1), u / np.linalg.norm(u, axis=1, keepdims=True)

    def sensitivities(self, values: Array, vectors: Array) -> Array:
        """1 / |w^H P'(x) v| for unit left and right vectors: how far a residual of size 1 moves each root."""
        offsets = _OFFSET * self.box.magnitude(values)
        with np.errstate(all="ignore"):
            images = self.subspace.slopes(values, vectors)
            both = zip(self._solvers(values + offsets, vectors.shape[1]), images, strict=True)
            lefts = np.array([solve(image, 2) for solve, image in both]).reshape(vectors.shape)
            return np.linalg.norm(lefts, axis=1) / abs((lefts.conj() * images).sum(axis=1))

    def _solvers(self, x: Array, size: int) -> Iterator[Callable[[Array, int], Array]]:
        """For each point, a function that solves with P (given 0) or with its adjoint (given 2)."""
        for first in range(0, len(x), _BATCH):
            for matrix in self.subspace.matrices(x[first : first + _BATCH], size):
                lu, pivots, singular = lapack.zgetrf(matrix)
                if singular:
                    lu[np.diag_indices(size)] += (lu.diagonal() == 0) * _ROUNDING**2 * (abs(lu).max() or 1)
                yield lambda rhs, kind, lu=lu, pivots=pivots: lapack.zgetrs(lu, pivots, rhs, kind)[0]  # type: ignore[misc]

    def null_vector(self, root: complex, seed: int) -> Array:
        """By inverse iteration from a random vector, so that copies of a root get different ones."""
        vectors = np.exp(2j * np.pi * np.random.default_rng(seed).random((1, self.subspace.size)))
        x = np.array([root + _OFFSET * self.box.magnitude(root)])
        solve = next(self._solvers(x, self.subspace.size))
        for rhs in (lambda v: v, lambda v: self.subspace.slopes(x, v)):
            solution = solve(rhs(vectors)[0], 0)
            vectors = solution[None] / norm if 0 < (norm := np.linalg.norm(solution)) < np.inf else vectors
        return vectors[0]

    def deflated(self, seed: complex, known: Array) -> complex | None:
        """A root other than the known ones, or None.

        A step costs four LUs, but needs no vector, and finds defective roots and those by a branch point.
        """
        box, x, previous = self.box, complex(seed), np.inf
        late: list[tuple[float, complex]] = []
        if np.any(abs(x - known) < _STAGNANT * box.magnitude(x)):
            x += (10 + 20j) * _STAGNANT * float(box.magnitude(x))  # there the deflation is all rounding
        with np.errstate(all="ignore"):
            for iteration in range(_COLD_STEPS):
                step, length = self._ostrowski(x, known)
                if not np.isfinite(step) or abs(step) < 1e-3 * length:  # it points to the other sheet
                    return None
                x = complex(x + step / max(1, 2 * abs(step) / box.diameter))
                on_copy = np.any(abs(x - known) < min(_EXACT * float(box.magnitude(x)), _ON_COPY * length))
                if on_copy or self._converged(x, length, previous):
                    return x if self._regular(np.array([x]), length)[0] else None
                wandering = iteration >= _WARM_STEPS and length > _WANDERING * box.diameter
                if wandering or box.distance(x) > box.diameter / 3:
                    break
                previous = length
                late += [(length, x)] if iteration > _WARM_STEPS and length < _BLUR * box.diameter else []
        return self._blurred(min(late, key=lambda item: item[0])[1]) if len(late) > _WARM_STEPS else None

    def _ostrowski(self, x: complex, known: Array) -> tuple[complex, float]:
        """Ostrowski's step on det P / prod(x - known), which far roots hardly disturb, and its reach."""
        *_, quotient, singular = lapack.zgesv(*self.subspace.matrices(np.array([x]), derivative=True))
        if singular:
            return 0j, 0.0
        zeros, poles = 1 / (x - known), 1 / (x - self.poles)
        slope = np.trace(quotient) - zeros.sum() + poles.sum()
        bend = (quotient * quotient.T).sum() - (zeros**2).sum() + (poles**2).sum()
        multiplicity = slope**2 / bend
        if multiplicity.real > 1.5 and abs(multiplicity - np.rint(multiplicity.real)) < 0.02:
            return -slope / bend, abs(slope / bend)
        step = 1 / np.sqrt(bend)
        step = -step if (step * slope).real > 0 else step
        if self.branch_points.size:
            offset = min(x - self.branch_points, key=abs)
            if abs(offset) < 3 * abs(step):
                # Newton in sqrt(offset), in which M is smooth. A step to the other sheet comes back to x.
                return -1 / slope + 1 / (4 * offset * slope**2), abs(1 / slope)
        return step, abs(step)

    def _blurred(self, x: complex) -> complex | None:
        """The steps jump for ever round a root that rounding has blurred; P is singular all about it."""
        points = np.array([x, x + _WANDERING * self.box.diameter])
        both = np.nan_to_num(self.subspace.matrices(points), posinf=0, neginf=0)
        singular = np.linalg.svd(both, compute_uv=False)
        return (
            x if singular[0, -1] < _SINGULAR * singular.max() and self._regular(points[:1], 0.0)[0] else None
        )

    def _converged(self, x: Array | complex, length: Array | float, previous: Array | float) -> Array:
        now, before = length / self.box.magnitude(x), previous / self.box.magnitude(x)
        sharp = (now < _QUADRATIC) & (now**3 < _ROUNDING * before**2) & np.isfinite(before)
        return (now < _EXACT) | sharp | ((0.7 * before < now) & (now < _STAGNANT))

    def _regular(self, x: Array, lengths: Array | float) -> Array:
        """Whether each point is clear of the branch points and the poles."""
        to_branch = abs(x[:, None] - self.branch_points).min(axis=1, initial=np.inf)
        beside_pole = (abs(x[:, None] - self.subspace.problem.poles) < self._clearances).any(axis=1)
        return (to_branch > _CLEAR_OF_BRANCH * lengths) & ~beside_pole
