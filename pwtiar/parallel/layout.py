"""Two-dimensional arrays that the ranks hold in rectangles, and moves from one such layout to another."""

import functools
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from pwtiar.arrays import Array
from pwtiar.parallel.comm import Comm
from pwtiar.parallel.partition import ceil_divide

_KEPT_EXCHANGES = 32  # a solver goes back and forth among about a dozen pairs of layouts


def even_shares(comm: Comm, items: range) -> Array:
    """Return the start and the stop of each rank's share of the items, with the shape (n_ranks, 2)."""
    ends = items.start + ceil_divide(len(items) * np.arange(comm.size + 1), comm.size)
    return np.column_stack([ends[:-1], ends[1:]])


@dataclass(frozen=True)
class Layout:
    """Which rectangle of a two-dimensional array each rank holds.

    `rows` and `columns` give each rank's start and stop, as (n_ranks, 2). A single pair stands for all ranks.
    """

    comm: Comm
    rows: Array | tuple[int, int]
    columns: Array | tuple[int, int]

    @functools.cached_property
    def _boxes(self) -> Array:
        """The rectangles, with the axes [rank, rows or columns, start or stop]."""
        boxes = np.empty((self.comm.size, 2, 2), np.int64)
        boxes[:, 0] = self.rows
        boxes[:, 1] = self.columns
        return boxes

    @property
    def own_rows(self) -> range:
        return range(*self._boxes[self.comm.rank, 0])

    @property
    def own_columns(self) -> range:
        return range(*self._boxes[self.comm.rank, 1])

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of this rank's part."""
        return len(self.own_rows), len(self.own_columns)

    def _overlaps(self, other: "Layout") -> Array:
        """Return what this rank's part has in common with each part of another layout.

        The rectangles are given as in `_boxes`, but count from the corner of this rank's part.
        """
        start, stop = self._boxes[self.comm.rank].T[:, :, None]
        return np.clip(other._boxes, start, stop) - start

    def move(self, local: Array, target: "Layout", order: Literal["C", "F"] = "C") -> Array:
        """Collective. Return a complex array in the target's layout, with zeros where no rank has it.

        Only the target's rectangles may overlap. MPI cuts out the pieces, so Python's work does not grow
        with the number of ranks.
        """
        comm = self.comm
        sent = self._overlaps(target)
        received = target._overlaps(self)
        if comm.size == 1:
            moved = np.zeros(target.shape, complex, order)
            place = moved[_slices(received[0])]
            if place.size:
                place[:] = local[_slices(sent[0])]
            return moved
        moved = np.zeros(target.shape, complex)
        outbox = _pieces(self.shape, sent.tobytes())
        inbox = _pieces(target.shape, received.tobytes())
        comm.mpi.Alltoallw(outbox.message(np.ascontiguousarray(local, complex)), inbox.message(moved))
        comm.bytes += moved.itemsize * int(outbox.sizes.sum() - outbox.sizes[comm.rank])
        return np.asarray(moved, order=order)


def _slices(box: Array) -> tuple[slice, ...]:
    return tuple(slice(*ends) for ends in box)


class _Pieces:
    """A rectangle of a C-ordered array for each rank, as MPI datatypes.

    The rectangles come as the bytes of their array, so that they can be the key of a cache.
    """

    def __init__(self, shape: tuple[int, int], boxes: bytes) -> None:
        from mpi4py import MPI

        ends = np.frombuffer(boxes, np.int64).reshape(-1, 2, 2)
        starts = ends[:, :, 0]
        extents = ends[:, :, 1] - starts
        self.sizes = extents.prod(axis=1)
        self._finalized = MPI.Is_finalized  # at exit, the module may be empty
        self._counts = [1 if size else 0 for size in self.sizes]
        self._offsets = [0] * len(ends)
        entry = MPI.C_DOUBLE_COMPLEX
        self._types = [
            entry.Create_subarray(shape, extent, start).Commit() if count else entry
            for start, extent, count in zip(starts.tolist(), extents.tolist(), self._counts, strict=True)
        ]

    def message(self, array: Array) -> list[Any]:
        """Return these rectangles of an array as a buffer for `Alltoallw`."""
        return [array, (self._counts, self._offsets), self._types]

    def __del__(self) -> None:
        if not self._finalized():
            for datatype, count in zip(self._types, self._counts, strict=True):
                if count:
                    datatype.Free()


_pieces = functools.lru_cache(_KEPT_EXCHANGES)(_Pieces)
