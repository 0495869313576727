"""SLEPc's polynomial eigensolver, with shift-and-invert and MUMPS. It serves only as a cross-check.

Reference: C. Campos and J. E. Roman, Parallel Krylov solvers for the polynomial eigenvalue problem in SLEPc,
SIAM J. Sci. Comput. 38 (2016).
"""

import importlib
import os
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from pwtiar.arrays import Array
from pwtiar.errors import InputError, PwtiarError
from pwtiar.parallel import runtime
from pwtiar.parallel.comm import Comm
from pwtiar.parallel.matrix import Matrix, petsc_options

_PREFIX = "crosscheck_"  # keeps these options apart from those of our own solvers
_MOST_RESTARTS = 100


def load_slepc(comm: Comm) -> Any:
    """Collective. Return the module `slepc4py.SLEPc`, or raise an InputError that says why it is missing."""
    with comm.together():
        cause = runtime.fallback_reason() or "it runs on MUMPS, so leave out --linear-solver superlu"
        if comm.backend == "petsc":
            try:
                return importlib.import_module("slepc4py.SLEPc")
            except (ImportError, OSError, RuntimeError, ValueError) as error:
                cause = f"slepc4py does not load ({error})"
        raise InputError(f"the cross-check needs SLEPc, but {cause}. {_how_to_install()}")


def _how_to_install() -> str:
    """Return the sentence that says how to get SLEPc for this Python."""
    if os.path.isdir(os.path.join(sys.base_prefix, "conda-meta")):
        return "Add it with: conda install -c conda-forge 'petsc=*=complex*' slepc4py mpi4py"
    return "./run sets it up with Debian's or PyPI's PETSc, and with your site's if SLEPC_DIR is set."


def nearest_roots(coefficients: Sequence[Matrix], count: int, tol: float) -> tuple[Array, list[Array]]:
    """Collective. Return the eigenpairs nearest to 0 of the matrix polynomial, sum of t^j coefficients[j].

    Only those that converge are returned, which may be more or fewer than `count`.
    """
    first = coefficients[0]
    slepc = load_slepc(first.comm)
    options = {
        "st_type": "sinvert",
        "st_ksp_type": "preonly",
        "st_pc_type": "lu",
        "st_pc_factor_mat_solver_type": "mumps",
        # The same ordering as in our own factorizations; PETSc's versions differ on the prefix.
        "st_mat_mumps_icntl_7": "2",
    }
    pep = slepc.PEP().create(first.comm.mpi)
    vector = first.mat.createVecRight()
    try:
        pep.setOptionsPrefix(_PREFIX)
        pep.setOperators([matrix.mat for matrix in coefficients])
        pep.setDimensions(count)
        pep.setTarget(0)
        pep.setWhichEigenpairs(slepc.PEP.Which.TARGET_MAGNITUDE)
        pep.setTolerances(tol, _MOST_RESTARTS)
        with petsc_options({_PREFIX + key: value for key, value in options.items()}):
            pep.setFromOptions()
            pep.solve()
        values = []
        vectors = []
        for index in range(pep.getConverged()):
            values.append(pep.getEigenpair(index, vector))
            vectors.append(vector.getArray().copy())
    except runtime.petsc().Error as error:
        raise PwtiarError(f"SLEPc failed, perhaps short of memory; try a coarser grid: {error}") from None
    finally:
        vector.destroy()
        pep.destroy()
    return np.array(values, complex), vectors
