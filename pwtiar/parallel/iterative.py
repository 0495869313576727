"""GMRES on an operator given as a function: PETSc's, or SciPy's on the fallback."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pwtiar.arrays import Array
from pwtiar.parallel import runtime
from pwtiar.parallel.comm import Comm
from pwtiar.parallel.matrix import petsc_options

_PREFIX = "fourier_"
_Operator = Callable[[Array], Array]


def gmres(comm: Comm, operator: _Operator, rhs: Array, goal: float, steps: int) -> tuple[Array, float]:
    """Collective. One cycle from zero, until the residual's norm is down to `goal` or the steps are spent.

    Returns the solution and GMRES's own figure for that norm, which is not finite after a breakdown.
    """
    run = _scipy_gmres if comm.mpi is None else _petsc_gmres
    return run(comm, operator, rhs, goal, steps)


def _scipy_gmres(comm: Comm, operator: _Operator, rhs: Array, goal: float, steps: int) -> tuple[Array, float]:
    from scipy.sparse import linalg

    shell = linalg.LinearOperator((rhs.size, rhs.size), operator, dtype=complex)
    relative = "rtol" if "rtol" in inspect.signature(linalg.gmres).parameters else "tol"  # SciPy 1.11
    history = [1.0]
    options = {relative: 0.0, "atol": goal, "callback": history.append, "callback_type": "pr_norm"}
    solution, _ = linalg.gmres(shell, rhs, restart=steps, maxiter=1, **options)
    return solution, history[-1] * comm.norm(rhs)


@dataclass
class _Shell:
    operator: _Operator
    failure: BaseException | None = None

    def mult(self, matrix: Any, source: Any, target: Any) -> None:
        try:
            target.array[:] = self.operator(source.array_r)
        except BaseException as error:  # PETSc would report it as an error of its own
            self.failure = error
            raise


def _petsc_gmres(comm: Comm, operator: _Operator, rhs: Array, goal: float, steps: int) -> tuple[Array, float]:
    petsc = runtime.petsc()
    sizes, shell = (rhs.size, petsc.DECIDE), _Shell(operator)
    solution = np.zeros(rhs.size, complex)
    source, target = (petsc.Vec().createWithArray(v, sizes, comm=comm.mpi) for v in (rhs, solution))
    matrix = petsc.Mat().createPython((source.getSizes(),) * 2, shell, comm=comm.mpi)
    matrix.setUp()
    ksp = petsc.KSP().create(comm.mpi)
    ksp.setOptionsPrefix(_PREFIX)
    ksp.setOperators(matrix)
    ksp.setType("gmres")
    ksp.getPC().setType("none")
    ksp.setGMRESRestart(steps)
    ksp.setTolerances(rtol=0.0, atol=goal, max_it=steps)
    with petsc_options({f"{_PREFIX}ksp_gmres_cgs_refinement_type": "refine_ifneeded"}):
        ksp.setFromOptions()
    try:
        ksp.solve(source, target)
    except petsc.Error:
        if shell.failure is None:
            raise
        raise shell.failure from None
    reason = ksp.getConvergedReason()
    norm = ksp.getResidualNorm() if reason > 0 or ksp.getIterationNumber() == steps else np.inf
    for item in (ksp, matrix, source, target):
        item.destroy()
    return solution, float(norm)
