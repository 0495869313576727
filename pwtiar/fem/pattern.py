"""Forms rows of M as one sparse matrix, quickly for many points."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from pwtiar.arrays import Array
from pwtiar.fem.discretization import Port


class Pattern:
    """The joint pattern of some matrices and the dense DtN blocks, on the rows from `start`."""

    def __init__(self, terms: Sequence[sparse.csr_array], ports: Sequence[Port], start: int) -> None:
        self._shape = count, size = terms[0].shape
        self._values = [term.data for term in terms]
        keys = [np.repeat(np.arange(count) * size, np.diff(term.indptr)) + term.indices for term in terms]
        self._blocks = []
        for port in ports:
            owned = (port.unknowns >= start) & (port.unknowns < start + count)
            transform = port.transform
            if transform is None:
                transform = np.fft.fft(np.eye(len(port.unknowns)), axis=0, norm="forward")
            self._blocks.append((transform[:, owned].conj().T, transform))
            keys.append(
                ((port.unknowns[owned, None].astype(np.int64) - start) * size + port.unknowns).ravel()
            )
        joint = np.sort(np.concatenate(keys), kind="stable")  # merges the sorted runs
        joint = joint[np.diff(joint, prepend=-1) > 0]
        self._places = [np.searchsorted(joint, part) for part in keys]
        self._indices = (joint % size).astype(np.int32)
        self._indptr = np.searchsorted(joint, np.arange(count + 1) * size).astype(np.int32)

    def matrix(self, functions: Array, symbols: Array) -> sparse.csr_array:
        """The sum of the matrices times these functions, plus T^H diag(symbols) T."""
        values = [function * term for function, term in zip(functions, self._values, strict=True)]
        for adjoint, transform in self._blocks:
            values.append(((adjoint * symbols[: len(transform)]) @ transform).ravel())
            symbols = symbols[len(transform) :]
        data = np.zeros(len(self._indices), complex)
        for places, part in zip(self._places, values, strict=True):
            data[places] += part
        return sparse.csr_array((data, self._indices, self._indptr), shape=self._shape)
