"""Writes a tree of values as an HDF5 file, and opens such files.

In a tree, a dict is a group, an array or a `Spread` is a dataset, a number or a text is an attribute,
a list is a group of numbered trees, `as_json` makes a text dataset, and None is left out.
"""

import io
import json
import math
import os
import platform
import sys
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from pwtiar.arrays import Array
from pwtiar.errors import InputError, PwtiarError
from pwtiar.io.atomic import PathLike, as_path, replacing
from pwtiar.parallel.comm import Comm
from pwtiar.parallel.partition import Partition
from pwtiar.run import plain
from pwtiar.version import VERSION

FORMAT = 1
PIECE = 1 << 17  # the most entries of a distributed vector that travel at once
_MOST_ABSENT = 10**6  # entries of a list; more than any sweep has points
BEST_COMPRESSION = 1032  # what deflate can reach, should a user have repacked the file
Tree = Mapping[str, Any]


@dataclass(frozen=True)
class Spread:
    """A vector of which this rank holds `rows`. It becomes one dataset without being gathered."""

    rows: Partition
    local: Array


def as_json(value: Any) -> bytes:
    return json.dumps(value, default=plain).encode()


def read_json(group: Any, name: str) -> Any:
    return json.loads(group[name][0])


def read_attribute(group: Any, name: str) -> Any:
    """As a Python value, with text as `str` where h5py gives bytes; None if it was left out."""
    # Not `get`, here and below: it takes a damaged entry for an absent one.
    value = np.asarray(group.attrs[name]).item() if name in group.attrs else None
    return value.decode() if isinstance(value, bytes) else value


def read_list(group: Any) -> list[Any]:
    """The groups of a list, with None where it had None."""
    present, count = set(group), int(group.attrs["count"])
    # An absent entry, such as a failed point of a sweep, still has its value or note elsewhere in the file.
    if not 0 <= count <= len(present) + min(group.file.id.get_filesize(), _MOST_ABSENT):
        raise ValueError(f"{group.name} claims {count:,} entries, and holds {len(present):,}")
    return [group[str(i)] if str(i) in present else None for i in range(count)]


class _Forgiving(io.RawIOBase):
    """Hides a failed write from HDF5, which can crash after one: the rest goes to memory until it closes."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor, self._position, self._end = descriptor, 0, 0
        self._unwritten: list[tuple[int, bytes]] = []
        self._failure: OSError | None = None

    def check(self) -> None:
        if self._failure is not None:
            raise self._failure

    def seek(self, offset: int, whence: int = 0) -> int:
        self._position = offset + (0, self._position, self._end)[whence]
        return self._position

    def write(self, data: Any) -> int:
        view, done = memoryview(data).cast("B"), 0
        try:
            while self._failure is None and done < len(view):
                done += os.pwrite(self._descriptor, view[done:], self._position + done)
        except OSError as error:
            self._failure = error.with_traceback(None)
        if self._failure is not None:
            self._unwritten.append((self._position, bytes(view)))
        self._end = max(self._end, self.seek(len(view), 1))
        return len(view)

    def readinto(self, buffer: Any) -> int:
        view, start = memoryview(buffer).cast("B"), self._position
        view[:] = os.pread(self._descriptor, len(view), start).ljust(len(view), b"\0")
        for place, data in self._unwritten:
            low, high = max(place, start), min(place + len(data), start + len(view))
            if low < high:
                view[low - start : high - start] = data[low - place : high - place]
        self.seek(len(view), 1)
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        self._end = self._position if size is None else size
        try:
            os.ftruncate(self._descriptor, self._end)
        except OSError as error:
            self._failure = self._failure or error.with_traceback(None)
        return self._end


def _items(tree: Any) -> Any:
    if isinstance(tree, list):
        return [("count", len(tree)), *((str(index), item) for index, item in enumerate(tree))]
    return tree.items()


def _distributed(tree: Any, place: str = "") -> Iterator[tuple[str, Spread]]:
    for name, value in _items(tree):
        if isinstance(value, Mapping | list):
            yield from _distributed(value, f"{place}/{name}")
        elif isinstance(value, Spread) and value.rows.comm.size > 1:
            yield f"{place}/{name}", value


def _create(group: Any, name: str, shape: tuple[int, ...], dtype: Any) -> Any:
    if not shape or 0 in shape:
        return group.create_dataset(name, shape, dtype)
    lines = -(-shape[0] // -(-int(np.prod(shape)) // (PIECE // 4)))  # equal chunks waste no room
    return group.create_dataset(name, shape, dtype, chunks=(lines, *shape[1:]), fletcher32=True)


def _text(value: str) -> Array:
    """Of fixed length: other strings lie outside HDF5's checksums, and damage there can hang the reader."""
    import h5py

    data = value.encode(errors="replace")
    return np.array(data, h5py.string_dtype("utf-8", max(len(data), 1)))


def _fill(group: Any, tree: Any, disk: _Forgiving, written: dict[int, tuple[Array, str]]) -> None:
    for name, value in _items(tree):
        disk.check()
        if isinstance(value, bytes):
            value = np.array([value])
        if isinstance(value, Spread) and value.rows.comm.size == 1:
            value = value.local
        if isinstance(value, Mapping | list):
            _fill(group.create_group(name), value, disk, written)
        elif isinstance(value, Spread):
            _create(group, name, (value.rows.size,), value.local.dtype)
        elif id(value) in written:  # modes on one mesh share its arrays
            group[name] = group[written[id(value)][1]]
        elif isinstance(value, np.ndarray):
            dataset = _create(group, name, value.shape, value.dtype)
            dataset[...] = value
            written[id(value)] = value, dataset.name
        elif isinstance(value, str):
            group.attrs[name] = _text(value)
        elif value is not None:
            group.attrs[name] = value


def _versions() -> dict[str, str]:
    import h5py
    import scipy

    versions = {"pwtiar": VERSION, "python": platform.python_version(), "numpy": np.__version__}
    versions |= {"scipy": scipy.__version__, "h5py": h5py.__version__, "hdf5": h5py.version.hdf5_version}
    if petsc := sys.modules.get("petsc4py.PETSc"):
        versions["petsc"] = ".".join(map(str, petsc.Sys.getVersion()))
    if mpi := sys.modules.get("mpi4py.MPI"):
        versions["mpi4py"] = sys.modules["mpi4py"].__version__
        versions["mpi"] = mpi.Get_library_version().splitlines()[0].split(",")[0]
    return versions


@contextmanager
def _new_file(path: PathLike) -> Iterator[tuple[Any, _Forgiving]]:
    import h5py

    with replacing(path) as file:
        disk = _Forgiving(file.fileno())
        with h5py.File(disk, "w", libver=("v110", "v110")) as root:  # the first to checksum all its indexes
            yield root, disk
        disk.check()


def write_hdf5(path: PathLike, kind: str, tree: Tree, comm: Comm) -> None:
    """Collective and atomic. Rank 0's tree is written; the others need only hold the same `Spread`s."""
    with ExitStack() as stack:

        @contextmanager
        def on_disk() -> Iterator[None]:
            """A failure closes the file first, so that all ranks get the message of `replacing`."""
            with comm.together():
                try:
                    yield
                except Exception:
                    with stack:
                        raise

        with on_disk():
            if comm.rank == 0:
                root, disk = stack.enter_context(_new_file(path))
        with on_disk():
            if comm.rank == 0:
                head = {"program": "pwtiar", "format": FORMAT, "kind": kind, "versions": _versions()}
                _fill(root, {**head, **tree}, disk, {})
        for name, vector in _distributed(tree):
            pieces = _pieces(vector)
            with on_disk():
                try:
                    for start, piece in pieces:
                        root[name][start : start + len(piece)] = piece
                        disk.check()
                finally:
                    for _ in pieces:  # after a failure, the other ranks are still waiting to send
                        pass
        with comm.together():
            stack.close()


def _pieces(vector: Spread) -> Iterator[tuple[int, Array]]:
    """Collective. On rank 0 the vector in order, each piece with its first row; on the others nothing."""
    rows, comm = vector.rows, vector.rows.comm
    ends = comm.concatenate(np.array([rows.start, rows.stop], np.int64)).reshape(-1, 2)
    for owner in range(comm.size) if comm.rank == 0 else [comm.rank]:
        first, last = ends[owner].tolist()
        for start in range(first, last, PIECE):
            piece = np.empty(min(PIECE, last - start), vector.local.dtype)
            if owner == comm.rank:
                piece[:] = vector.local[start - first : start - first + len(piece)]
            comm.hand_over(piece, owner)
            if comm.rank == 0:
                yield start, piece


def _check_sizes(root: Any) -> None:
    """Refuse a dataset that claims more than the file holds, before anything is allocated for it."""
    from h5py import h5d, h5l, h5o, h5z

    held = root.id.get_filesize()

    def fault(name: bytes, kind: int) -> str | None:
        if kind != h5l.TYPE_HARD:
            return f"{name.decode()} is a link to something else"
        item = h5o.open(root.id, name)
        if isinstance(item, h5d.DatasetID):
            entry, layout = item.get_type().get_size(), item.get_create_plist()
            filters = {layout.get_filter(index)[0] for index in range(layout.get_nfilters())}
            room = 0 if layout.get_external_count() else min(item.get_storage_size(), held)
            room *= BEST_COMPRESSION if filters - {h5z.FILTER_FLETCHER32} else 1
            chunk = layout.get_chunk() if layout.get_layout() == h5d.CHUNKED else (0,)
            if (claimed := entry * max(math.prod(item.shape), math.prod(chunk))) > room:
                return f"{name.decode()} claims {claimed:,} bytes, which the file does not hold"
        return None

    links: list[tuple[bytes, int]] = []
    root.id.links.visit(lambda name, link: links.append((name, link.type)), info=True)
    for name, kind in links:
        if cause := fault(name, kind):
            raise ValueError(cause)


@contextmanager
def reading_hdf5(path: PathLike) -> Iterator[Any]:
    """The root of one of our files. Whatever goes wrong in the block is put down to damage."""
    import h5py

    file = as_path(path)
    try:
        if not file.is_file():
            raise InputError(f"there is no file {path}; give a result that --output or save has written")
        with file.open("rb") as stream:
            signature = stream.read(8)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    foreign = InputError(f"{path} is not a result of pwtiar; give a file written by --output FILE.h5")
    if signature != b"\x89HDF\r\n\x1a\n":
        raise foreign
    try:
        with h5py.File(file, "r", locking=False) as root:
            if read_attribute(root, "program") != "pwtiar":
                raise foreign
            if (version := int(root.attrs["format"])) > FORMAT:
                raise InputError(
                    f"{path} has format {version}, and pwtiar {VERSION} reads up to {FORMAT}; upgrade pwtiar"
                )
            _check_sizes(root)
            yield root
    except (PwtiarError, MemoryError, ImportError):
        raise
    except Exception as error:
        if "memory allocation failed" in str(error):  # h5py has no class for HDF5's own lack of memory
            raise MemoryError(f"while reading {path}") from error
        raise InputError(f"{path} is damaged ({error}); restore it from a copy, or solve again") from error
