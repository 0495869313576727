"""Solving the small projected problem with the exact functions. Nothing here communicates."""

from collections.abc import Mapping

import numpy as np
from scipy.linalg import lapack

from pwtiar.arrays import Array
from pwtiar.nep.box import Box
from pwtiar.nep.contour import wind
from pwtiar.nep.krylov.subspace import Subspace

_ITERATIONS = 30
_DEEPEST = 8
_BLUR = 1e-3
_FAILURES = 3  # of seeds, which come best first
_MULTIPLE = 1e-10  # relative distance below which two roots are taken as one multiple root


class Projected:
    """The projected problem on the first `size` vectors, near a box."""

    def __init__(self, subspace: Subspace, box: Box, size: int | None = None, patient: bool = False) -> None:
        """If `patient`, a root that rounding has blurred counts too."""
        self.patient = patient
        self.subspace, self.box, self.size = subspace, box, subspace.size if size is None else size
        self.unaccounted: list[Box] = []  # where `complete` could not find or count all roots
        self.scale = max(box.diameter, abs(box.center))
        branch_points = subspace.problem.branch_points
        self.branch_points = branch_points[box.distance(branch_points) < box.diameter]

    def _at(self, x: complex) -> Array:
        return self.subspace.matrices(np.array([x]), self.size, derivative=True)

    def _log_det(self, x: Array) -> Array:
        signs, moduli = np.linalg.slogdet(self.subspace.matrices(x, self.size))
        return moduli + 1j * np.angle(signs)

    def _step(self, x: complex, known: Array) -> tuple[complex, float]:
        """Ostrowski's step on det M / prod(x - known), which far roots hardly disturb, and its reach."""
        *_, quotient, singular = lapack.zgesv(*self._at(x))
        if singular:
            return 0j, 0.0
        poles = 1 / (x - known)
        slope = np.trace(quotient) - poles.sum()
        bend = (quotient * quotient.T).sum() - (poles**2).sum()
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

    def newton(self, seed: complex, known: Array) -> complex | None:
        """A root other than the known ones, or None."""
        x, previous = complex(seed), np.inf
        late: list[tuple[float, complex]] = []
        if np.any(abs(x - known) < 1e-8 * self.scale):
            x += (1 + 2j) * 1e-7 * self.scale  # there the deflation would be all rounding
        with np.errstate(all="ignore"):
            for iteration in range(_ITERATIONS):
                step, length = self._step(x, known)
                if not np.isfinite(step) or abs(step) < 1e-3 * length:
                    return None
                x = complex(x + step / max(1, 2 * abs(step) / self.box.diameter))
                if np.any(abs(x - known) < min(1e-13 * self.scale, 1e-4 * length)):
                    return x  # a further copy of a known root, on which no step could be taken
                # Convergence is at least quadratic, so a sharp drop needs no further step.
                sharp = length < 1e-9 * self.scale and length**3 < 1e-15 * self.scale * previous**2 < np.inf
                if sharp or length < 1e-12 * self.scale or 0.7 * previous < length < 1e-8 * self.scale:
                    # Steps also shrink at a branch point, which is no root.
                    return x if np.all(abs(x - self.branch_points) > 30 * length) else None
                wandering = iteration > 7 and length > (2e-2 if self.patient else 1e-3) * self.box.diameter
                if wandering or self.box.distance(x) > self.box.diameter / 3:
                    break
                previous = length
                late += [(length, x)] if iteration > 9 and length < _BLUR * self.scale else []
        # Rounding blurs a defective or ill-conditioned root, round which the steps then jump for ever.
        if not self.patient or len(late) < 10:
            return None
        x = min(late, key=lambda item: item[0])[1]
        both = np.nan_to_num(self.subspace.matrices(np.array([x, 1.1 * x]), self.size), posinf=0, neginf=0)
        singular = np.linalg.svd(both, compute_uv=False)
        return x if singular[0, -1] < 1e-12 * singular.max() else None

    def follow(self, seeds: Array) -> Array:
        """A different root for each seed; NaN where there is none."""
        roots = np.full(len(seeds), np.nan, complex)
        for index, seed in enumerate(seeds):
            root = self.newton(seed, roots[np.isfinite(roots)]) if np.isfinite(seed) else None
            roots[index] = np.nan if root is None else root
        return roots

    def complete(self, roots: Array, seeds: Array, counted: bool = True) -> Array:
        """Append all further roots in the box: from seeds, then wherever the winding number shows more."""
        failures = 0
        for seed in seeds[self.box.distance(seeds) < 0.05 * self.box.diameter]:
            if failures < _FAILURES and np.all(abs(seed - roots) > 1e-3 * self.box.diameter):
                count, roots = len(roots), self._add(roots, seed)
                failures += len(roots) == count or bool(
                    self.box.distance(roots[-1]) > 0.05 * self.box.diameter
                )
        boxes = [(self.box, 0)] if counted else []
        while boxes:
            box, depth = boxes.pop()
            winding = wind(self._log_det, box, roots, self.branch_points)
            if winding.missing < 1:
                self.unaccounted += [] if winding.resolved else [box]
                continue
            before = np.sum(box.distance(roots) == 0)
            for seed in winding.guesses():
                roots = self._add(roots, seed)
            gained = np.sum(box.distance(roots) == 0) - before
            if gained < winding.missing and depth < _DEEPEST:
                boxes += [(box, depth)] if gained else [(half, depth + 1) for half in box.halves()]
            elif gained < winding.missing or not winding.resolved:
                self.unaccounted.append(box)
        return roots

    def _add(self, roots: Array, seed: complex) -> Array:
        root = self.newton(seed, roots)
        return roots if root is None else np.append(roots, root)

    def vectors(self, roots: Array, fixed: Mapping[int, Array]) -> Array:
        """A unit null vector for each root but the fixed; copies of a multiple root get independent ones."""
        vectors = np.zeros((len(roots), self.size), complex)
        for index in map(int, np.flatnonzero(np.isfinite(roots))):
            if index in fixed:
                vectors[index] = fixed[index]
                continue
            copies = np.flatnonzero(abs(roots[:index] - roots[index]) < _MULTIPLE * self.scale)
            matrix, slope = self._at(roots[index] + 1e-14 * self.scale)
            lu, pivots, _ = lapack.zgetrf(matrix)
            lu[np.diag_indices_from(lu)] += (lu.diagonal() == 0) * 1e-16 * abs(slope).max() * self.scale
            vector = np.exp(1j * (len(copies) + 1) * np.arange(self.size) ** 2)
            for _ in range(2):
                vector = lapack.zgetrs(lu, pivots, vector)[0]
                rest = vector - (vectors[copies].conj() @ vector) @ vectors[copies]
                # A defective root has one eigenvector, which its copies then share.
                vector = rest if np.linalg.norm(rest) > 1e-4 * np.linalg.norm(vector) else vector
                vectors[index] = vector / np.linalg.norm(vector)
                vector = slope @ vectors[index]
        return vectors


def projected_roots(subspace: Subspace, box: Box) -> Array:
    """All roots of Z^H M(x) Z in a box. Not collective."""
    roots = Projected(subspace, box).complete(np.empty(0, complex), np.empty(0, complex))
    return roots[box.distance(roots) == 0]
