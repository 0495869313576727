"""Rayleigh-Ritz: the roots of the small problem P(x) = Z^H M(x) Z, with the exact functions.

The argument principle says how many roots a box still hides, contour moments locate them all at once, and
Newton's method polishes them. Nothing here communicates.
"""

import numpy as np

from pwtiar.arrays import Array
from pwtiar.nep.box import Box
from pwtiar.nep.contour import NO_POINTS, Winding, determinant_poles, wind
from pwtiar.nep.krylov.moments import contour_pairs
from pwtiar.nep.krylov.newton import Newton
from pwtiar.nep.krylov.subspace import Subspace

_NEIGHBOUR = 1e-5  # relative distance within which a root is new only if its vector is
_INDEPENDENT = 1e-2  # the share of a unit vector that must lie outside its neighbours' span
_MULTIPLE = 1e-10  # relative distance below which roots are copies, whose vectors may be mixed
_RIM = 0.05  # of the diameter: roots this near outside are polished too, since they roughen the count
_FEW = 2  # so many roots are located by the count's own power sums
_MOST_FRUITLESS = 16  # halvings that gain no root


class RayleighRitz:
    """Collects distinct roots near a box in `values`, with unit null vectors in the rows of `vectors`."""

    def __init__(self, subspace: Subspace, box: Box) -> None:
        self.subspace, self.box, self.newton = subspace, box, Newton(subspace, box)
        self.values, self.vectors = NO_POINTS, np.empty((0, subspace.size), complex)

    def assume(self, values: Array, vectors: Array) -> None:
        """Take these roots as known, without looking at them."""
        self.values, self.vectors = np.append(self.values, values), np.vstack([self.vectors, vectors])

    def follow(self, values: Array, vectors: Array, insist: Array | bool = False) -> Array:
        """Collect the root near each of these pairs, and return its place, or -1 where there is no new one.

        Where `insist` holds, a pair that fails gets the slower iteration, which cannot repeat a root.
        """
        found = zip(*self.newton.refine(values, vectors), strict=True)
        places = np.array([self._add_if_new(value, vector) for value, vector in found], int)
        for index in np.flatnonzero((places < 0) & insist):
            places[index] = self._add_deflated(values[index])
        return places

    def complete(self) -> bool:
        """Collect all further roots in the box. Returns whether they are as many as the count says."""
        boxes, agreed, fruitless = [self.box], True, 0
        self.newton.poles = determinant_poles(
            self.subspace.log_determinants, self.subspace.problem.poles, self.box
        )
        while boxes:
            box = boxes.pop()
            winding = wind(self._log_det, box, self.values, self.newton.branch_points)
            gained = self._locate(winding) if winding.missing > 0 else 0
            if gained >= winding.missing:
                agreed &= winding.resolved and gained == winding.missing
            elif fruitless == _MOST_FRUITLESS:
                agreed = False
            else:
                fruitless += not gained
                boxes += [box] if gained and winding.missing - gained <= _FEW else box.halves()
        return agreed

    def _log_det(self, x: Array) -> Array:
        return self.subspace.log_determinants(x) + np.log(x[:, None] - self.newton.poles).sum(axis=1)

    def _locate(self, winding: Winding) -> int:
        """Collect roots that a count has shown to be missing, and return how many."""
        box, first = winding.box, len(self.values)

        def gained() -> int:
            return int(np.sum(box.distance(self.values[first:]) == 0))

        if winding.missing > _FEW:
            held = int(np.sum(box.distance(self.values) == 0))
            values, vectors = contour_pairs(self.subspace, box, held + winding.missing)
            near = box.distance(values) < _RIM * box.diameter
            self.follow(values[near], vectors[near])
        if not gained():
            for guess in winding.guesses():
                self._add_deflated(guess)
        return gained()

    def _add_if_new(self, value: complex, vector: Array) -> int:
        if not np.isfinite(value) or np.linalg.norm(self._apart(value, vector, _NEIGHBOUR)) < _INDEPENDENT:
            return -1
        vector = self._apart(value, vector, _MULTIPLE)
        self.assume(np.array([value]), vector / np.linalg.norm(vector))
        return len(self.values) - 1

    def _add_deflated(self, seed: complex) -> int:
        if (value := self.newton.deflated(seed, self.values)) is None:
            return -1
        vector = self.newton.null_vector(value, len(self.values))
        rest = self._apart(value, vector, _MULTIPLE)
        if np.linalg.norm(rest) > _INDEPENDENT:  # the copies of a defective root share their vector
            vector = rest / np.linalg.norm(rest)
        self.assume(np.array([value]), vector)
        return len(self.values) - 1

    def _apart(self, value: complex, vector: Array, reach: float) -> Array:
        """A vector less its part in the span of the roots within a relative distance."""
        near = self.vectors[abs(self.values - value) < reach * self.box.magnitude(value)]
        if not len(near):
            return vector
        span = np.linalg.qr(near.T)[0]
        return vector - span @ (vector.conj() @ span).conj()
