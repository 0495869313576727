"""A subset of the products of two bases, and the rows of Kronecker products on that subset."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pwtiar.arrays import Array


class KroneckerFactors(NamedTuple):
    """The matrix whose entry between the products (a, b) and (c, d) is outer[a, c] inner[b, d]."""

    outer: sparse.csr_array
    inner: sparse.csr_array


@dataclass(frozen=True, eq=False)
class KeptProducts:
    """Product i is function `outer[i]` of one basis times function `inner[i]` of another.

    The names are those of the two `KroneckerFactors`. The products may come in any order.
    """

    outer: Array
    inner: Array

    @classmethod
    def within_budget(cls, outer_costs: Array, inner_costs: Array, allowed: Array) -> "KeptProducts":
        """Return the products that are `allowed[outer, inner]` and whose two costs add up to 1 at most.

        The inner function runs fastest.
        """
        outer, inner = np.nonzero(allowed & (outer_costs[:, None] + inner_costs <= 1))
        return cls(outer, inner)

    def __len__(self) -> int:
        return len(self.outer)

    def rows(
        self,
        terms: Iterable[KroneckerFactors],
        start: int = 0,
        stop: int | None = None,
        columns: "KeptProducts | None" = None,
    ) -> sparse.csr_array:
        """Return the rows from `start` to `stop` of a sum of Kronecker products, on the kept products.

        The columns belong to the same products, unless others are given.
        """
        columns = self if columns is None else columns
        own = KeptProducts(self.outer[start:stop], self.inner[start:stop])
        total = sparse.csr_array((len(own), len(columns)), dtype=complex)
        for factors in terms:
            if factors.outer.nnz and factors.inner.nnz:
                total += _kronecker_block(factors, own, columns)
        total.sort_indices()
        return total


def _kronecker_block(
    factors: KroneckerFactors, rows: KeptProducts, columns: KeptProducts
) -> sparse.csr_array:
    """Return the entries of one Kronecker product between two sets of products.

    The whole Kronecker product would be far larger than what is kept of it. So it is taken as
    (I x inner) (outer x I), where the first matrix has only the wanted rows and the second only the wanted
    columns. The entry between (a, b) and (c, d) is then formed once, through the middle index (a, d).
    """
    outer, inner = factors
    inner_size = inner.shape[0]
    has_entries = (np.diff(outer.indptr) > 0)[rows.outer] & (np.diff(inner.indptr) > 0)[rows.inner]
    active_rows = np.flatnonzero(has_entries)
    # The middle index counts only those outer functions a that occur in the active rows.
    outer_functions, outer_places = np.unique(rows.outer[active_rows], return_inverse=True)
    middle_size = len(outer_functions) * inner_size

    # I x inner: the row (a, b) has inner[b, d] at (a, d).
    inner_rows = inner[rows.inner[active_rows]]
    lengths = np.diff(inner_rows.indptr)
    middles = inner_size * np.repeat(outer_places.astype(np.int64), lengths) + inner_rows.indices
    row_lengths = np.zeros(len(rows) + 1, np.int64)
    row_lengths[active_rows + 1] = lengths
    first = sparse.csr_array(
        (inner_rows.data, middles, np.cumsum(row_lengths)), shape=(len(rows), middle_size)
    )

    # outer x I: the column (c, d) has outer[a, c] at (a, d). Only those d matter that the first matrix meets.
    is_met = np.bincount(inner_rows.indices, minlength=inner_size) > 0
    active_columns = np.flatnonzero(is_met[columns.inner])
    outer_columns = sparse.csr_array(outer[outer_functions].T)[columns.outer[active_columns]]
    entry_columns = np.repeat(active_columns, np.diff(outer_columns.indptr))
    middles = inner_size * outer_columns.indices.astype(np.int64) + columns.inner[entry_columns]
    second = sparse.csr_array(
        (outer_columns.data, (middles, entry_columns)), shape=(middle_size, len(columns))
    )
    return first @ second
