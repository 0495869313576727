"""Which rank owns which rows."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from pwtiar.arrays import Array
from pwtiar.parallel.comm import Comm

WHOLE_UP_TO = 200_000  # unknowns of a field that is copied to every rank; a larger one stays spread
_CHUNK = 4096  # entries of a random vector that come from one stream, whichever ranks own them

Whole = TypeVar("Whole", int, Array)


def ceil_divide(numerator: Whole, denominator: int) -> Whole:
    """Divide whole numbers exactly, and round up."""
    return -(-numerator // denominator)


@dataclass(frozen=True)
class Partition:
    """This rank owns rows `start` to `stop` of `size`, and may own none. A vector is its local part."""

    comm: Comm
    size: int
    start: int
    stop: int

    @classmethod
    def even(cls, comm: Comm, size: int, block: int = 1) -> "Partition":
        """Share the rows evenly, in whole blocks."""
        blocks = size // block
        start = block * ceil_divide(blocks * comm.rank, comm.size)
        stop = block * ceil_divide(blocks * (comm.rank + 1), comm.size)
        return cls(comm, size, start, stop)

    @property
    def count(self) -> int:
        """How many rows this rank owns."""
        return self.stop - self.start

    def owned(self, indices: Array) -> Array:
        """Return which of these global indices this rank owns."""
        return (indices >= self.start) & (indices < self.stop)

    def share_of(self, indices: Array) -> "Partition":
        """Return the partition of some rising global indices that leaves each with its owner."""
        start, stop = np.searchsorted(indices, [self.start, self.stop]).tolist()
        return Partition(self.comm, len(indices), start, stop)

    def stored(self, local: Array) -> "Array | DistributedVector":
        """Return a vector as a tree holds it: as it is if one rank has all rows, and else with its rows."""
        return local if self.comm.size == 1 else DistributedVector(self, local)

    def random(self, seed: int) -> Array:
        """Return this rank's part of a seeded complex normal vector that is the same on any partition."""
        first = self.start // _CHUNK
        chunks = [
            np.random.default_rng([seed, chunk]).standard_normal(2 * min(_CHUNK, self.size - chunk * _CHUNK))
            for chunk in range(first, ceil_divide(self.stop, _CHUNK))
        ]
        offset = self.start - first * _CHUNK
        return np.concatenate([np.empty(0), *chunks]).view(complex)[offset : offset + self.count]


@dataclass(frozen=True)
class DistributedVector:
    """A vector of which this rank holds `rows`. It becomes one dataset in a file without being gathered."""

    rows: Partition
    local: Array
