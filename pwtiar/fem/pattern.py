"""Forms rows of M as one sparse matrix, quickly for many points."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from pwtiar.arrays import Array
from pwtiar.fem.discretization import Port
from pwtiar.parallel.matrix import canonical


class JointPattern:
    """The joint pattern of some matrices and the dense DtN blocks, on the rows from `start`."""

    def __init__(self, terms: Sequence[sparse.csr_array], ports: Sequence[Port], start: int) -> None:
        self._shape = shape = terms[0].shape
        parts = [canonical(term) for term in terms]
        self._values, self._blocks = [part.data for part in parts], []
        for port in ports:
            owned = (port.unknowns >= start) & (port.unknowns < start + shape[0])
            transform = port.transform
            if transform is None:
                transform = np.fft.fft(np.eye(len(port.unknowns)), axis=0, norm="forward")
            # Sorted, so that the entries of a dense block come in the order of CSR.
            order = np.argsort(port.unknowns)
            columns, rows = port.unknowns[order], order[owned[order]]
            self._blocks.append((transform[:, rows].conj().T, transform[:, order]))
            indptr = np.searchsorted(port.unknowns[rows], start + np.arange(shape[0] + 1)) * len(columns)
            indices = np.tile(columns.astype(np.int32), len(rows))
            parts.append(
                sparse.csr_array((np.ones(len(indices), bool), indices, indptr.astype(np.int32)), shape)
            )
        marks = [sparse.csr_array((np.ones(p.nnz, bool), p.indices, p.indptr), shape) for p in parts]
        joint = sum(marks[1:], marks[0])
        self._indices, self._indptr = joint.indices.astype(np.int32), joint.indptr.astype(np.int32)
        joint.data = np.arange(1, joint.nnz + 1, dtype=np.int32)
        self._places = [slice(None) if m.nnz == joint.nnz else joint.multiply(m).data - 1 for m in marks]

    def matrix(self, functions: Array, symbols: Array) -> sparse.csr_array:
        """The sum of the matrices times these functions, plus T^H diag(symbols) T."""
        data, places = np.zeros(len(self._indices), complex), iter(self._places)
        for function, term in zip(functions, self._values, strict=True):
            data[next(places)] += function * term
        for adjoint, transform in self._blocks:
            data[next(places)] += ((adjoint * symbols[: len(transform)]) @ transform).ravel()
            symbols = symbols[len(transform) :]
        return sparse.csr_array((data, self._indices, self._indptr), shape=self._shape)
