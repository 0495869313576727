"""Resuming a search from a checkpoint that may have been made on another mesh.

Saved vectors mean something only on the mesh that they were computed on, with the same numbering of the
unknowns. So each snapshot carries a fingerprint of its matrices. Where that differs, the vectors are dropped,
and the search goes on from the saved eigenvalues, which hardly depend on the mesh.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from pwtiar.arrays import Array
from pwtiar.monitor import Snapshot
from pwtiar.nep.box import Box
from pwtiar.nep.factors import Factors
from pwtiar.nep.problem import Problem
from pwtiar.nep.search import Outcome, Settings, refine, search

_LEFT_SEED = 7001  # of the fingerprint's random vectors; other seeds would void all saved fingerprints
_RIGHT_SEED = 7002
_SAME_MATRIX = 1e-9  # relative; well above the rounding of another processor or another number of ranks

# The test of a saved eigenpair, for a snapshot without a fingerprint.
_SHIFT_OFFSET = 1e-3  # from the eigenvalue to the shift, in diameters of the box
_ERROR_SLACK = 10.0  # by which its correction may exceed the error that was saved with it
_LARGEST_CORRECTION = 1e-2  # of a unit vector, however rough the pair; another numbering gives about 1


class MeshGuard:
    """Marks the snapshots of work in one box with their mesh, and rejects those of another mesh.

    It is the `monitor.Guard` of a unit cell's problem. All methods are collective, and a run without a
    checkpoint calls none of them.
    """

    def __init__(self, problem: Problem, box: Box, settings: Settings) -> None:
        self.problem = problem
        self.box = box
        self.settings = settings
        self.comm = problem.rows.comm
        self.rejected: dict[str, dict[str, Any]] = {}  # the shared values of such snapshots, by key
        self._accepted: set[str] = set()

    @cached_property
    def fingerprint(self) -> dict[str, Any]:
        """The number of unknowns, and w^H A v and |A v| for each matrix A of M and for the ports' T.

        v and w are fixed pseudo-random vectors, so any change of the mesh, the basis or the numbering shows,
        as in Freivalds's test of a matrix product. The numbers are not hashed, since their last digits
        depend on the processor and on the number of ranks.
        """
        rows = self.problem.rows
        left = rows.random(_LEFT_SEED)
        right = rows.random(_RIGHT_SEED)
        products = []
        norms = []
        for matrix in self.problem.matrices:
            image = matrix.apply(right)
            products.append(self.comm.dot(left, image))
            norms.append(self.comm.norm(image))
        coefficients = self.comm.sum(self.problem.fourier_coefficients(right))
        products.append(complex(np.sum(_distinct_weights(len(coefficients)) * coefficients)))
        norms.append(float(np.linalg.norm(coefficients)))
        return {"unknowns": rows.size, "products": np.array(products, complex), "norms": np.array(norms)}

    def mark(self, snapshot: Snapshot) -> Snapshot:
        """Return the snapshot with the fingerprint among its shared values."""
        return replace(snapshot, shared=snapshot.shared | {"mesh": self.fingerprint})

    def accepts(self, key: str, snapshot: Snapshot) -> bool:
        """Return whether the work in a snapshot can go on as it is."""
        if key not in self._accepted and key not in self.rejected:
            # Rounding must not part the ranks.
            if self.comm.share(bool(self._fits(snapshot))):
                self._accepted.add(key)
            else:
                self.rejected[key] = snapshot.shared
                self.problem.monitor.note(
                    "The checkpoint's vectors do not fit this mesh, so the run went on from its eigenvalues."
                )
        return key in self._accepted

    def _fits(self, snapshot: Snapshot) -> bool:
        """Compare the fingerprints. The first two releases saved none, so there the vectors are tested."""
        shared = snapshot.shared
        if "mesh" in shared:
            return self._is_own(shared["mesh"])
        if not len(snapshot.vectors):  # an empty outcome has nothing to fit, and its count is repeated
            return "subspace" not in shared
        if snapshot.size != self.problem.rows.size:
            return False
        basis = snapshot.vectors[len(shared["pairs"]) :]
        if len(basis):
            projected_matrices, projected_ports, _ = shared["subspace"]
            return self._has_projection(basis, projected_matrices, projected_ports)
        errors = [error for _, error, *_ in shared["pairs"]]
        best = int(np.argmin(errors))
        value = shared["pairs"][best][0]
        return self._has_eigenpair(value, snapshot.vectors[best], errors[best])

    def _is_own(self, saved: dict[str, Any]) -> bool:
        """Return whether a saved fingerprint is that of this mesh."""
        own = self.fingerprint
        if saved["unknowns"] != own["unknowns"] or len(saved["norms"]) != len(own["norms"]):
            return False
        differences = abs(saved["products"] - own["products"]) + abs(saved["norms"] - own["norms"])
        return bool(np.all(differences <= _SAME_MATRIX * own["norms"]))

    def _has_projection(self, basis: Sequence[Array], matrices: Array, ports: Array) -> bool:
        """Return whether a saved basis Z gives the saved Z^H A_j Z and T Z, tested on one vector z = Z c.

        `matrices` has the shape (n_matrices, n_basis, n_basis), and `ports` (n_basis, n_coefficients).
        """
        weights = _distinct_weights(len(basis))
        vector = np.zeros(self.problem.rows.count, complex)
        for weight, column in zip(weights, basis, strict=True):
            vector += weight * column
        forms = np.array([self.comm.dot(vector, matrix.apply(vector)) for matrix in self.problem.matrices])
        coefficients = self.comm.sum(self.problem.fourier_coefficients(vector))
        if len(matrices) != len(forms) or ports.shape[1] != len(coefficients):
            return False
        sizes = len(basis) * np.linalg.norm(matrices, axis=(1, 2))
        same_matrices = np.all(abs(weights.conj() @ matrices @ weights - forms) <= _SAME_MATRIX * sizes)
        port_error = np.linalg.norm(weights @ ports - coefficients)
        return bool(same_matrices and port_error <= _SAME_MATRIX * len(basis) * np.linalg.norm(ports))

    def _has_eigenpair(self, value: complex, vector: Array, error: float) -> bool:
        """Return whether a saved pair (x, v) is an eigenpair of this mesh, as accurately as it claims.

        Residual inverse iteration (Neumaier, SIAM J. Numer. Anal., 1985) at a shift s would change v by
        d = M(s)^-1 M(x) v, and x by about |d| |s - x|. Unlike the residual, d does not depend on the scaling
        of the rows, which is very uneven on a graded mesh.
        """
        offset = _SHIFT_OFFSET * self.box.diameter
        with Factors(self.problem) as factors:
            solver = factors.at(self.problem.shift_near(value, offset), -offset)
            correction = self.comm.norm(solver.solve(self.problem.apply(value, vector)))
            move = correction * abs(factors.shift - value)
        allowed = _ERROR_SLACK * max(error, self.settings.allowed(value))
        return correction <= _LARGEST_CORRECTION and move <= allowed


def _distinct_weights(count: int) -> Array:
    """Return numbers of size 1 of which no two are equal, so that a sum with them shows any reordering."""
    return np.exp(1j * np.arange(count) ** 2)


@contextmanager
def guarding(problem: Problem, box: Box, settings: Settings) -> Iterator[MeshGuard]:
    """Within the block, the problem's monitor recalls only such snapshots as fit the problem's mesh."""
    guard = MeshGuard(problem, box, settings)
    with problem.monitor.guarded_by(guard):
        yield guard


def resume_search(guard: MeshGuard, key: str, expected: Sequence[complex] = ()) -> Outcome:
    """Collective. Search the guard's box, from whatever a checkpoint holds under `key`.

    The eigenvalues of a snapshot from another mesh are refined on this one. That replaces the search if it
    was finished and none of them is lost. `expected` is passed on to `nep.search.search`.
    """
    problem = guard.problem
    settings = guard.settings
    problem.monitor.recall(key, problem.rows.start, problem.rows.stop)  # lets the guard see the snapshot
    saved = guard.rejected.get(key)
    # An experiment with a fixed shift or length, or with the paper's extraction, must be run as a whole.
    if saved is None or settings.pinned or settings.extraction != "projected":
        return search(problem, [guard.box], settings, key, expected=expected)

    values = [value for value, *_ in saved["pairs"]]
    outcome = refine(problem, guard.box, values, settings, f"{key}/carried")
    known = [pair for pair in outcome.pairs if pair.converged]
    was_covered, _, history = saved["outcome"]
    was_finished = not saved["boxes"]
    if was_finished and was_covered and values and len(known) == len(values):
        return replace(outcome, history=history)
    return search(problem, [guard.box], settings, key, known, expected)
