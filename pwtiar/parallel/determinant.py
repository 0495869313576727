"""The determinant of a sparse matrix that one rank holds whole."""

from typing import Any

import numpy as np

from pwtiar.errors import SingularError
from pwtiar.parallel.comm import Comm
from pwtiar.parallel.direct import factorize
from pwtiar.parallel.partition import Partition


def log_determinant(matrix: Any) -> complex:
    """Some branch of the logarithm, by SuperLU; -inf if the matrix is singular. Not collective."""
    try:
        # The transpose of CSR is the CSC that SuperLU takes.
        with factorize(Partition.even(Comm(), matrix.shape[0]), matrix.T) as lu:
            return lu.log_determinant()
    except SingularError:
        return complex(-np.inf)
