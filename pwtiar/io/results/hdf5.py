"""Writes a tree of plain values as an HDF5 file. `hdf5_reader` reads it back.

    in the tree                     in the file
    a dict                          a group
    a list                          a group with the attribute `count`, and the members 0, 1, ...
    a number or a text              an attribute
    an array, `DistributedVector`   a dataset
    the bytes from `as_json`        a dataset of one string
    None                            nothing

Rank 0 alone writes, so HDF5 needs no MPI. A distributed vector reaches it in pieces, and is never whole.
"""

import io
import json
import math
import os
import platform
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from pwtiar.arrays import Array
from pwtiar.codec import Tree, to_storable_json
from pwtiar.io.atomic import PathLike, replacing
from pwtiar.parallel.comm import Comm
from pwtiar.parallel.partition import DistributedVector
from pwtiar.version import VERSION

FORMAT = 2
PIECE = 1 << 17  # the most entries of a distributed vector that travel at once: 2 MB of complex numbers
_CHUNKS_PER_PIECE = 4  # so that a chunk fits into HDF5's cache of 1 MB


def as_json(value: Any) -> bytes:
    """Return a part of a tree as JSON, which makes one dataset however many entries it has."""
    return json.dumps(value, default=to_storable_json).encode()


def write_hdf5(path: PathLike, kind: str, tree: Tree, comm: Comm) -> None:
    """Collective and atomic. Rank 0's tree is written; the others need only the same distributed vectors."""
    with ExitStack() as open_file:

        @contextmanager
        def writing() -> Iterator[None]:
            """A failure closes the file first, so that all ranks get the message of `replacing`."""
            with comm.together():
                try:
                    yield
                except Exception:
                    with open_file:
                        raise

        with writing():
            if comm.rank == 0:
                root, disk = open_file.enter_context(_new_file(path))
        with writing():
            if comm.rank == 0:
                header = {"program": "pwtiar", "format": FORMAT, "kind": kind, "versions": _versions()}
                _fill(root, header | tree, disk, written={})
        for name, vector in _distributed_vectors(tree):
            pieces = _pieces(vector)
            with writing():
                try:
                    for start, piece in pieces:
                        root[name][start : start + len(piece)] = piece
                        disk.check()
                finally:
                    for _ in pieces:  # after a failure, the other ranks are still waiting to send
                        pass
        with comm.together():
            open_file.close()


class _GuardedFile(io.RawIOBase):
    """A file that hides a failed write from HDF5, which can crash after one.

    From the first failure on, what HDF5 writes is kept in memory, so that it can close the file in good
    order. `check` raises the failure.
    """

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._position = 0
        self._end = 0
        self._unwritten: list[tuple[int, bytes]] = []  # the offset and the bytes of each write that failed
        self._failure: OSError | None = None

    def check(self) -> None:
        if self._failure is not None:
            raise self._failure

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        origins = {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: self._end}
        self._position = origins[whence] + offset
        return self._position

    def write(self, data: Any) -> int:
        view = memoryview(data).cast("B")
        done = 0
        try:
            os.lseek(self._descriptor, self._position, os.SEEK_SET)
            while self._failure is None and done < len(view):
                done += os.write(self._descriptor, view[done:])
        except OSError as error:
            self._failure = error.with_traceback(None)
        if self._failure is not None:
            self._unwritten.append((self._position, bytes(view)))
        self._position += len(view)
        self._end = max(self._end, self._position)
        return len(view)

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        start = self._position
        os.lseek(self._descriptor, start, os.SEEK_SET)
        view[:] = os.read(self._descriptor, len(view)).ljust(len(view), b"\0")
        for offset, data in self._unwritten:
            low = max(offset, start)
            high = min(offset + len(data), start + len(view))
            if low < high:
                view[low - start : high - start] = data[low - offset : high - offset]
        self._position += len(view)
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        self._end = self._position if size is None else size
        try:
            os.ftruncate(self._descriptor, self._end)
        except OSError as error:
            self._failure = self._failure or error.with_traceback(None)
        return self._end


@contextmanager
def _new_file(path: PathLike) -> Iterator[tuple[Any, _GuardedFile]]:
    import h5py

    with replacing(path) as file:
        disk = _GuardedFile(file.fileno())
        # HDF5 1.10 is the first version that has a checksum for each of its indexes.
        with h5py.File(disk, "w", libver=("v110", "v110")) as root:
            yield root, disk
        disk.check()


def _versions() -> dict[str, str]:
    """Return the versions of the libraries, of which PETSc and MPI count only if they are loaded."""
    import h5py
    import scipy

    versions = {
        "pwtiar": VERSION,
        "python": platform.python_version(),
        "numpy": np.__version__,
        "scipy": scipy.__version__,
        "h5py": h5py.__version__,
        "hdf5": h5py.version.hdf5_version,
    }
    if petsc := sys.modules.get("petsc4py.PETSc"):
        versions["petsc"] = ".".join(map(str, petsc.Sys.getVersion()))
    if mpi := sys.modules.get("mpi4py.MPI"):
        versions["mpi4py"] = sys.modules["mpi4py"].__version__
        versions["mpi"] = mpi.Get_library_version().splitlines()[0].split(",")[0]
    return versions


def _members(tree: Any) -> Iterable[tuple[str, Any]]:
    """Return the names and values that a dict or a list puts into its group."""
    if isinstance(tree, list):
        return [("count", len(tree)), *((str(index), item) for index, item in enumerate(tree))]
    return tree.items()


def _fill(group: Any, tree: Any, disk: _GuardedFile, written: dict[int, tuple[Array, str]]) -> None:
    """Write a tree into a group. The dataset of a distributed vector is left empty.

    `written` has each array so far and the path of its dataset, by the array's `id`. An array that occurs
    again becomes a link, since modes on one mesh share its arrays.
    """
    for name, value in _members(tree):
        disk.check()
        if isinstance(value, bytes):
            value = np.array([value])
        if isinstance(value, Mapping | list):
            _fill(group.create_group(name), value, disk, written)
        elif isinstance(value, DistributedVector):
            _create(group, name, (value.rows.size,), value.local.dtype)
        elif id(value) in written:
            _, first_path = written[id(value)]
            group[name] = group[first_path]
        elif isinstance(value, np.ndarray):
            dataset = _create(group, name, value.shape, value.dtype)
            dataset[...] = value
            written[id(value)] = (value, dataset.name)
        elif isinstance(value, str):
            group.attrs[name] = _fixed_text(value)
        elif value is not None:
            group.attrs[name] = value


def _create(group: Any, name: str, shape: tuple[int, ...], dtype: Any) -> Any:
    """Create a dataset with a checksum. That needs chunks, and chunks of equal size waste no room."""
    if not shape or 0 in shape:
        return group.create_dataset(name, shape, dtype)
    chunk_count = math.ceil(math.prod(shape) / (PIECE // _CHUNKS_PER_PIECE))
    rows_per_chunk = math.ceil(shape[0] / chunk_count)
    return group.create_dataset(name, shape, dtype, chunks=(rows_per_chunk, *shape[1:]), fletcher32=True)


def _fixed_text(value: str) -> Array:
    """Return a string of fixed length. Others lie outside HDF5's checksums, and if damaged hang a reader."""
    import h5py

    data = value.encode(errors="replace")
    return np.array(data, h5py.string_dtype("utf-8", max(len(data), 1)))


def _distributed_vectors(tree: Any, path: str = "") -> Iterator[tuple[str, DistributedVector]]:
    """Yield each distributed vector of a tree, with the path of its dataset."""
    for name, value in _members(tree):
        if isinstance(value, Mapping | list):
            yield from _distributed_vectors(value, f"{path}/{name}")
        elif isinstance(value, DistributedVector):
            yield f"{path}/{name}", value


def _pieces(vector: DistributedVector) -> Iterator[tuple[int, Array]]:
    """Collective. Yield on rank 0 each piece of the vector with its first row, and on the others nothing."""
    rows = vector.rows
    comm = rows.comm
    ranges = comm.concatenate(np.array([rows.start, rows.stop], np.int64)).reshape(-1, 2)
    owners = range(comm.size) if comm.rank == 0 else [comm.rank]
    for owner in owners:
        first, end = ranges[owner].tolist()
        for start in range(first, end, PIECE):
            piece = np.empty(min(PIECE, end - start), vector.local.dtype)
            if owner == comm.rank:
                offset = start - first
                piece[:] = vector.local[offset : offset + len(piece)]
            comm.hand_over(piece, owner)
            if comm.rank == 0:
                yield start, piece
