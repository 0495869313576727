"""Products of two sets of functions, of which only those within a budget are kept."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pwtiar.arrays import Array

Factors = tuple[sparse.csr_array, sparse.csr_array]  # outer and inner


@dataclass(frozen=True, eq=False)
class Pairs:
    """Product i is function outer[i] of one set times function inner[i] of another."""

    outer: Array
    inner: Array

    @classmethod
    def within(cls, outer_costs: Array, inner_costs: Array, allowed: Array) -> "Pairs":
        """The allowed products whose two costs add up to 1 at most."""
        return cls(*np.nonzero(allowed & (outer_costs[:, None] + inner_costs <= 1)))

    def __len__(self) -> int:
        return len(self.outer)

    def rows(self, factors: Iterable[Factors], start: int = 0, stop: int | None = None) -> sparse.csr_array:
        """These rows of the sum of the Kronecker products outer x inner, on the kept pairs, as CSR.

        The product is taken as (1 x inner)(outer x 1), each cut down to what these rows meet, so that no
        entry is formed that is not kept.
        """
        own_outer, own_inner = self.outer[start:stop], self.inner[start:stop]
        total = sparse.csr_array((len(own_outer), len(self)), dtype=complex)
        for outer, inner in factors:
            if not (outer.nnz and inner.nnz):
                continue
            width = inner.shape[0]
            rows = np.flatnonzero(
                (np.diff(outer.indptr) > 0)[own_outer] & (np.diff(inner.indptr) > 0)[own_inner]
            )
            left = inner[own_inner[rows]]
            near, place = np.unique(own_outer[rows], return_inverse=True)
            left_columns = left.indices + width * np.repeat(place, np.diff(left.indptr))
            counts = np.zeros(len(own_outer) + 1, np.int64)
            counts[rows + 1] = np.diff(left.indptr)
            met = np.bincount(left.indices, minlength=width) > 0
            columns = np.flatnonzero(met[self.inner])
            right = sparse.csr_array(outer[near].T)[self.outer[columns]]
            owners = np.repeat(columns, np.diff(right.indptr))
            shape = len(own_outer), len(near) * width, len(self)
            first = sparse.csr_array((left.data, left_columns, np.cumsum(counts)), shape=shape[:2])
            places = right.indices.astype(np.int64) * width + self.inner[owners], owners
            total += first @ sparse.csr_array((right.data, places), shape=shape[1:])
        total.sort_indices()
        return total
