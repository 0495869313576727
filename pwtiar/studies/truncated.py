"""The Taylor polynomial of M in plain gamma, and its roots by SLEPc."""

from math import comb
from typing import Any

import numpy as np
from scipy import sparse, special

from pwtiar.arrays import Array
from pwtiar.fem.operator import JointPattern
from pwtiar.fem.problem import GammaProblem
from pwtiar.nep.slepc import nearest_roots
from pwtiar.parallel.comm import Resource
from pwtiar.parallel.matrix import Matrix


class Truncated(Resource):
    """M(point + scale t) on the problem's present branch. WTIAR's recurrence has no part in it."""

    def __init__(self, problem: GammaProblem[Any], point: complex, scale: float) -> None:
        self.problem, self.comm, self.point, self.scale = problem, problem.comm, point, scale
        rows = problem.rows
        nothing = sparse.csr_array((rows.count, rows.size), dtype=complex)
        self._boundary = JointPattern([nothing], problem.discretization.ports, rows.start)
        self._matrices: list[Matrix] = []

    def _symbols(self, order: int) -> Array:
        """Each s_k is its value at the point times a square root for each of its two branch points."""
        binomials = special.binom(0.5, np.arange(order + 1))
        ratios = self.scale / (self.point - self.problem.branch.points)
        factors = [binomials[j] * ratios**j for j in range(order + 1)]
        product = sum(factors[j][0] * factors[order - j][1] for j in range(order + 1))
        return self.problem.symbols(np.array([self.point]))[0][0] * product

    def _coefficient(self, order: int) -> Matrix:
        local = self._boundary.matrix(np.zeros(1), self._symbols(order)).copy()
        for power in range(order, 3):
            weight = comb(power, order) * self.point ** (power - order) * self.scale**order
            local = local + weight * self.problem.matrices[power].local()
        return Matrix(self.problem.rows, local)

    def roots(self, degree: int, count: int, tol: float) -> tuple[Array, list[Array]]:
        """Collective. The `count` or more gammas nearest to the point, with their vectors."""
        while len(self._matrices) <= degree:
            self._matrices.append(self._coefficient(len(self._matrices)))
        values, vectors = nearest_roots(self._matrices[: degree + 1], count, tol)
        return self.point + self.scale * values, vectors

    def close(self) -> None:
        for matrix in self._matrices:
            matrix.close()
