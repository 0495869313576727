"""Two-dimensional arrays that the ranks hold in rectangles, and moves from one such layout to another."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from pwtiar.arrays import Array
from pwtiar.parallel.comm import Comm


def even_shares(comm: Comm, items: range) -> Array:
    """The start and stop of each rank's share, a row a rank."""
    ends = items.start - (-len(items) * np.arange(comm.size + 1) // comm.size)
    return np.column_stack([ends[:-1], ends[1:]])


@dataclass(frozen=True)
class Layout:
    """Each rank's start and stop in the rows and in the columns. A single pair stands for all ranks."""

    comm: Comm
    rows: Array | tuple[int, int]
    columns: Array | tuple[int, int]

    @property
    def _boxes(self) -> Array:
        """[rank, axis, start or stop]"""
        return np.stack([np.broadcast_to(ends, (self.comm.size, 2)) for ends in (self.rows, self.columns)], 1)

    @property
    def own_rows(self) -> range:
        return range(*self._boxes[self.comm.rank, 0])

    @property
    def own_columns(self) -> range:
        return range(*self._boxes[self.comm.rank, 1])

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.own_rows), len(self.own_columns)

    def _overlaps(self, local: Array, other: "Layout") -> list[Array]:
        """Views of what this rank's part has in common with each rank's part in the other layout."""
        start, stop = self._boxes[self.comm.rank].T[:, :, None]
        ends = np.clip(other._boxes, start, stop) - start
        return [local[top:bottom, left:right] for (top, bottom), (left, right) in ends.tolist()]

    def move(self, local: Array, target: "Layout", order: Literal["C", "F"] = "C") -> Array:
        """Collective. A copy of the complex array in the target's layout, with zeros where no rank has it.

        Only the target's rectangles may overlap.
        """
        comm, moved = self.comm, np.zeros(target.shape, complex, order)
        sent, received = self._overlaps(local, target), target._overlaps(moved, self)
        if received[comm.rank].size:
            received[comm.rank][:] = sent[comm.rank]
        if comm.size == 1:
            return moved
        sent[comm.rank] = received[comm.rank] = moved[:0]
        (outbox, letters), (inbox, replies) = _buffer(sent), _buffer(received)
        for letter, part in zip(letters, sent, strict=True):
            letter[:] = part
        comm.mpi.Alltoallv(outbox, inbox)
        comm.bytes += outbox[0].nbytes
        for reply, part in zip(replies, received, strict=True):
            part[:] = reply
        return moved


def _buffer(parts: list[Array]) -> tuple[tuple[Array, list[int]], list[Array]]:
    """A message for MPI with room for all the parts, and a view of it for each."""
    counts = [part.size for part in parts]
    flat = np.empty(sum(counts), complex)
    pieces = np.split(flat, np.cumsum(counts[:-1]))
    return (flat, counts), [piece.reshape(part.shape) for piece, part in zip(pieces, parts, strict=True)]
