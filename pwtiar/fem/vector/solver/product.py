"""Products with a sum of Kronecker products, of which each rank has the rows for its part of the plan.

Write a vector as a *table* X, with a row for each function of x and a column for each function of the plan.
The product with  sum_t outer_t (x) inner_t  has, for function a of x, the row

    sum_t  inner_t (outer_t[a] X),

which takes a small dense product and a sparse one. Most functions of x are kept only with the cheapest
functions of the plan. So these are put first, and each function of x needs only a range of inner_t's rows.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pwtiar.arrays import Array
from pwtiar.fem.vector.kronecker import KeptProducts, KroneckerFactors
from pwtiar.parallel.comm import Resource
from pwtiar.parallel.overlap import Halo
from pwtiar.parallel.partition import Partition


class _Strip(NamedTuple):
    """Those of some chosen rows that belong to one function of x."""

    x_function: int
    places: Array  # among the chosen rows
    first: int  # their functions of the plan lie from `first` to `last` in `TableLayout.row_functions`
    last: int
    offsets: Array  # of each of them from `first`


class RowChoice(NamedTuple):
    """Some of this rank's rows."""

    local_rows: Array  # their rising places in this rank's part of a vector
    strips: list[_Strip]


class TableLayout(Resource):
    """Where this rank's unknowns, and those that they are coupled to, lie in its table.

    Building one is collective. `coupled` are the functions of the plan that this rank's rows meet.

    Attributes
    ----------
    row_functions, column_functions
        The functions of the plan in this rank's rows and in its table, with the most used of each kind first.
    """

    def __init__(self, rows: Partition, pairs: KeptProducts, scalar: Array, n_x: int, coupled: Array) -> None:
        self.rows = rows
        self.comm = rows.comm
        self.pairs = pairs
        self.n_plan = len(scalar)
        uses = np.bincount(pairs.inner, minlength=self.n_plan)
        own = np.unique(pairs.inner[rows.start : rows.stop])
        self.row_functions = own[np.lexsort((-uses[own], scalar[own]))]
        self.column_functions = np.union1d(own, coupled)
        self.shape = n_x, len(self.column_functions)

        column_of = self._places_of(self.column_functions)
        unknowns = np.flatnonzero((column_of >= 0)[pairs.inner])
        self._places = np.ravel_multi_index(
            (pairs.outer[unknowns], column_of[pairs.inner[unknowns]]), self.shape
        )
        self._halo = Halo(rows, unknowns)

    def _places_of(self, functions: Array) -> Array:
        """Return for each function of the plan its place among these, or -1."""
        places = np.full(self.n_plan, -1)
        places[functions] = np.arange(len(functions))
        return places

    def table(self, vector: Array) -> Array:
        """Collective. Return this rank's table of a distributed vector."""
        table = np.zeros(self.shape, complex)
        table.ravel()[self._places] = self._halo.gather(vector)
        return table

    def vector(self, table: Array) -> Array:
        """Collective. Return the sum of all ranks' tables as a vector. It is the transpose of `table`."""
        return self._halo.add_up(table.ravel()[self._places])

    def choose(self, local_rows: Array) -> RowChoice:
        """Prepare for products with only these of this rank's rows."""
        x_functions = self.pairs.outer[self.rows.start + local_rows]
        positions = self._places_of(self.row_functions)[self.pairs.inner[self.rows.start + local_rows]]
        strips = []
        for x_function in np.unique(x_functions).tolist():
            places = np.flatnonzero(x_functions == x_function)
            first = int(positions[places].min())
            last = int(positions[places].max()) + 1
            strips.append(_Strip(x_function, places, first, last, offsets=positions[places] - first))
        return RowChoice(local_rows, strips)

    @cached_property
    def all_rows(self) -> RowChoice:
        return self.choose(np.arange(self.rows.count))

    def compact(self, factors: KroneckerFactors) -> KroneckerFactors:
        """Return the factors with the plan's matrix cut to the `row_functions` and the `column_functions`."""
        inner = factors.inner[self.row_functions]
        columns = self._places_of(self.column_functions).astype(np.int32)[inner.indices]
        shape = len(self.row_functions), len(self.column_functions)
        compact = sparse.csr_array((inner.data, columns, inner.indptr.astype(np.int32)), shape, complex)
        return KroneckerFactors(factors.outer, compact)

    def expanded(self, factors: KroneckerFactors) -> KroneckerFactors:
        """Undo `compact`. The rows of other ranks are left empty."""
        order = np.argsort(self.row_functions)
        inner = factors.inner[order]
        lengths = np.zeros(self.n_plan + 1, np.int64)
        lengths[self.row_functions[order] + 1] = np.diff(inner.indptr)
        arrays = inner.data, self.column_functions[inner.indices], np.cumsum(lengths)
        return KroneckerFactors(factors.outer, sparse.csr_array(arrays, (self.n_plan, self.n_plan)))

    def close(self) -> None:
        self._halo.close()


def merged(terms: Iterable[KroneckerFactors]) -> list[KroneckerFactors]:
    """Return the same sum, with one term for each distinct matrix of x."""
    by_outer: dict[bytes, KroneckerFactors] = {}
    for outer, inner in terms:
        if not outer.nnz:
            continue
        key = outer.toarray().tobytes()
        if key in by_outer:
            inner = inner + by_outer[key].inner
        by_outer[key] = KroneckerFactors(outer, inner)
    return list(by_outer.values())


class _Mixer(NamedTuple):
    """The rows outer_t[a] that are not zero, for one function a of x."""

    inners: list[sparse.csr_array]  # the plan's matrix of each such term t
    x_functions: Array  # for which any of the rows has an entry
    weights: Array  # (n_terms, n_x_functions)


class KroneckerMatrix:
    """A distributed sum of Kronecker products, whose `terms` are compact. Products are collective."""

    def __init__(self, layout: TableLayout, terms: Sequence[KroneckerFactors]) -> None:
        self.layout = layout
        self.terms = terms
        n_x, _ = layout.shape
        outers = np.reshape([term.outer.toarray() for term in terms], (len(terms), n_x, n_x))
        self._mixers = []
        for rows in outers.swapaxes(0, 1):
            active = np.flatnonzero(rows.any(axis=1))
            x_functions = np.flatnonzero(rows.any(axis=0))
            weights = rows[np.ix_(active, x_functions)].astype(complex)
            self._mixers.append(_Mixer([terms[t].inner for t in active], x_functions, weights))

    @classmethod
    def combination(cls, factors: Array, matrices: Sequence["KroneckerMatrix"]) -> "KroneckerMatrix":
        """Return the sum of the matrices times these factors."""
        terms = (
            KroneckerFactors(term.outer, factor * term.inner)
            for factor, matrix in zip(factors, matrices, strict=True)
            for term in matrix.terms
            if factor
        )
        return cls(matrices[0].layout, merged(terms))

    def apply(self, vector: Array, rows: RowChoice | None = None) -> Array:
        """Return this rank's rows of the product with a vector, or only the chosen ones."""
        rows = rows or self.layout.all_rows
        table = self.layout.table(vector)
        product = np.empty(len(rows.local_rows), complex)
        for strip in rows.strips:
            inners, x_functions, weights = self._mixers[strip.x_function]
            total = np.zeros(strip.last - strip.first, complex)
            for inner, mixed in zip(inners, weights @ table[x_functions], strict=True):
                total += _row_range(inner, strip, sparse.csr_array) @ mixed
            product[strip.places] = total[strip.offsets]
        return product

    def apply_transpose(self, vector: Array, rows: RowChoice | None = None) -> Array:
        """Return the transpose, without conjugation, times a vector that may have only the chosen rows."""
        rows = rows or self.layout.all_rows
        table = np.zeros(self.layout.shape, complex)
        for strip in rows.strips:
            inners, x_functions, weights = self._mixers[strip.x_function]
            spread = np.zeros(strip.last - strip.first, complex)
            spread[strip.offsets] = vector[strip.places]
            if inners:
                mixed = [_row_range(inner, strip, sparse.csc_array) @ spread for inner in inners]
                table[x_functions] += weights.T @ mixed
        return self.layout.vector(table)

    def row_sums(self) -> Array:
        """Collective. Return a bound on the sum of the moduli in each of this rank's rows."""
        moduli = [KroneckerFactors(abs(term.outer), abs(term.inner)) for term in self.terms]
        ones = np.ones(self.layout.rows.count, complex)
        return KroneckerMatrix(self.layout, moduli).apply(ones).real

    def assembler(self) -> Callable[[Array], sparse.csr_array]:
        """Return a function that assembles this rank's rows of the submatrix on some rising unknowns."""
        layout = self.layout
        terms = [layout.expanded(term) for term in self.terms]

        def assemble(unknowns: Array) -> sparse.csr_array:
            start, stop = np.searchsorted(unknowns, [layout.rows.start, layout.rows.stop])
            chosen = KeptProducts(layout.pairs.outer[unknowns], layout.pairs.inner[unknowns])
            return chosen.rows(terms, start, stop)

        return assemble

    def local(self) -> sparse.csr_array:
        """Return this rank's rows, assembled. That takes far more memory than the factors do."""
        return self.assembler()(np.arange(self.layout.rows.size))

    def close(self) -> None:
        """Do nothing, since the layout belongs to its maker."""


def _row_range(matrix: sparse.csr_array, strip: _Strip, kind: Any) -> Any:
    """Return a strip's rows as CSR, or their transpose as CSC, in the memory of the matrix itself.

    The arrays are set afterwards, since SciPy's slices and constructors would copy them.
    """
    shape = strip.last - strip.first, matrix.shape[1]
    view = kind(shape if kind is sparse.csr_array else shape[::-1], dtype=matrix.dtype)
    view.data = matrix.data
    view.indices = matrix.indices
    view.indptr = matrix.indptr[strip.first : strip.last + 1]
    return view
