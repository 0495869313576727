"""The determinant of a small sparse matrix, on one rank."""

import numpy as np
from scipy import sparse

from pwtiar.arrays import Array
from pwtiar.errors import SingularError
from pwtiar.parallel.direct import serial_lu


def _is_odd(permutation: Array) -> bool:
    """Label each cycle by its least member, doubling the stride each time."""
    own = np.arange(len(permutation))
    labels = own
    for _ in range(len(own).bit_length()):
        labels, permutation = np.minimum(labels, labels[permutation]), permutation[permutation]
    return bool(np.count_nonzero(labels != own) % 2)


def log_determinant(matrix: sparse.csr_matrix) -> complex:
    """Some branch of the logarithm."""
    try:
        lu = serial_lu(matrix.T)
    except SingularError:
        return complex(-np.inf)
    return complex(np.log(lu.U.diagonal()).sum()) + 1j * np.pi * _is_odd(lu.perm_r[lu.perm_c])
