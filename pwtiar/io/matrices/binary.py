"""The binary formats of NumPy, SciPy, MATLAB and PETSc. Each reader yields the size, and then the pieces."""

import math
from collections.abc import Callable, Iterator
from inspect import signature
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from pwtiar.arrays import Array
from pwtiar.errors import InputError
from pwtiar.io.results.hdf5_reader import BEST_COMPRESSION
from pwtiar.nep.split.entries import CHUNK, check_shape, compressed, matrix_size, pieces_of
from pwtiar.spelling import shown, suggestion

PETSC_MATRIX = 1211216
_PETSC_CLASSES = range(1211200, 1211300)
_PICKLED = "it holds pickled objects, which are unsafe; use scipy.sparse.save_npz"


class _Stored:
    """A one-dimensional array in a file, of which `read(first, count)` gives a part."""

    def __init__(self, length: int, read: Callable[[int, int], Array]) -> None:
        self._length, self._read = length, read

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, part: slice) -> Array:
        first, last, _ = part.indices(self._length)
        return self._read(first, last - first)


def _whole(matrix: Any) -> Iterator[Any]:
    yield (size := matrix_size(matrix))
    yield from pieces_of(matrix, 0, size)


def _dense(size: int, values: _Stored, by_columns: bool = False) -> Iterator[Any]:
    for first in range(0, len(values), CHUNK):
        places = np.flatnonzero(part := values[first : first + CHUNK])
        yield *np.divmod(places + first, size)[:: -1 if by_columns else 1], part[places]


def _member(archive: Any, name: str) -> tuple[_Stored, tuple[int, ...], bool]:
    """An array of an .npz file, to be read from front to back; its shape; and whether it lies by columns."""
    stream, formats = archive.open(f"{name}.npy"), np.lib.format
    header = (
        formats.read_array_header_1_0
        if formats.read_magic(stream) == (1, 0)
        else formats.read_array_header_2_0
    )
    shape, by_columns, dtype = header(stream)
    if dtype.hasobject:
        raise InputError(_PICKLED)
    if math.prod(shape) * dtype.itemsize > archive.getinfo(f"{name}.npy").file_size:
        raise ValueError(f"{name} is shorter than its header says")
    stored = _Stored(
        math.prod(shape), lambda _, count: np.frombuffer(stream.read(count * dtype.itemsize), dtype)
    )
    return stored, shape, by_columns


def read_numpy(path: Path) -> Iterator[Any]:
    try:
        stored = np.load(path, mmap_mode="r", allow_pickle=False)
    except ValueError as error:
        if "pickle" in str(error) or "Python objects" in str(error):
            raise InputError(_PICKLED) from None
        raise
    if isinstance(stored, np.ndarray):
        yield from _whole(stored)
        return
    with stored:
        members = {name: _member(stored.zip, name) for name in stored.files}
        if "format" not in members:
            if len(members) != 1:
                raise InputError("it must hold one matrix; write it with scipy.sparse.save_npz")
            [(values, shape, by_columns)] = members.values()
            yield (size := check_shape(shape))
            yield from _dense(size, values, by_columns)
            return
        parts = {name: member[0] for name, member in members.items()}
        layout, size = str(parts["format"][:1].astype(str)[0]), check_shape(parts["shape"][:3])
        if layout in ("csr", "csc"):
            yield size
            yield from compressed(layout, size, parts["indptr"][: size + 2], parts["indices"], parts["data"])
        elif layout == "coo" and "row" in parts:
            yield size
            for first in range(0, len(parts["data"]), CHUNK):
                yield tuple(parts[name][first : first + CHUNK] for name in ("row", "col", "data"))
        else:
            yield from _whole(sparse.load_npz(path))


def _variable(name: str | None, names: list[str]) -> str:
    if not name and len(names) != 1:
        raise InputError(f"name the variable, as in file.mat:NAME; {suggestion('', names)}")
    if name and name not in names:
        raise InputError(f"it has no variable {shown(name)}; {suggestion(name, names)}")
    return name or names[0]


def read_matlab(path: Path, name: str | None) -> Iterator[Any]:
    """Up to v7, whose variables can only be read whole."""
    from scipy.io import loadmat, whosmat

    arrays = {"spmatrix": False} if "spmatrix" in signature(loadmat).parameters else {}  # from SciPy 1.15
    if name and name in (variables := loadmat(path, variable_names=[name], **arrays)) and name[0] != "_":
        return _whole(variables[name])
    return read_matlab(path, _variable(name, [entry[0] for entry in whosmat(path)]))


def read_matlab_hdf5(path: Path, name: str | None) -> Iterator[Any]:
    """MATLAB's v7.3: dense matrices are stored transposed, and sparse ones by columns."""
    import h5py

    def numbers(stored: Any) -> Any:
        return stored["real"] + 1j * stored["imag"] if stored.dtype.names else stored

    with h5py.File(path, "r", locking=False) as file:
        item = file[_variable(name, [key for key in file if key[0] != "#"])]
        is_sparse = "MATLAB_sparse" in item.attrs
        is_text = item.attrs.get("MATLAB_class") in (b"char", b"cell", "char", "cell")
        if is_text or not (is_sparse or isinstance(item, h5py.Dataset)):
            raise InputError("this variable is not a matrix of numbers")
        for dataset in item.values() if is_sparse else [item]:
            if dataset.nbytes > BEST_COMPRESSION * max(dataset.id.get_storage_size(), 1):
                raise ValueError(f"{dataset.name} claims more entries than it holds")
        if is_sparse:
            yield (size := check_shape((item.attrs["MATLAB_sparse"], len(item["jc"]) - 1)))
            data = item.get("data", ())  # a matrix of zeros has none
            values = _Stored(len(data), lambda first, count: numbers(data[first : first + count]))
            yield from compressed("csc", size, item["jc"][:], item.get("ir", ()), values)
            return
        yield (size := check_shape(item.shape[::-1]))
        for first in range(0, size, step := max(CHUNK // size, 1)):
            j, i = np.nonzero(part := numbers(item[first : first + step]))
            yield i, j + first, part[j, i]


def read_petsc(path: Path, width: int) -> Iterator[Any]:
    """Big-endian: a header, the rows' lengths, the columns, the values. Only the length tells their type."""
    integer, length = np.dtype(f">i{width}"), path.stat().st_size

    def stored(dtype: Any, offset: int, entries: int) -> _Stored:
        size = np.dtype(dtype).itemsize
        return _Stored(
            entries, lambda first, count: np.fromfile(path, dtype, count, offset=offset + first * size)
        )

    def ends_at(offset: int) -> bool:
        """Whether the file ends here, or another of PETSc's objects begins."""
        return offset == length or (
            offset + width < length and stored(integer, offset, 1)[:][0] in _PETSC_CLASSES
        )

    _, *shape, total = map(int, stored(integer, 0, 4)[:])
    n, dense = check_shape(shape), total == -1
    start, total = (4 * width, n * n) if dense else ((4 + n + total) * width, total)
    scalar = next((kind for kind, size in ((">c16", 16), (">f8", 8)) if ends_at(start + size * total)), None)
    if scalar is None or total < 0:
        raise InputError("it is truncated, or its numbers are not in double precision")
    yield n
    if dense:
        yield from _dense(n, stored(scalar, start, total))
        return
    starts = np.append(0, np.cumsum(stored(integer, 4 * width, n)[:], dtype=np.int64))
    if starts[-1] != total:
        raise ValueError("the lengths of its rows do not add up")
    yield from compressed(
        "csr", n, starts, stored(integer, (4 + n) * width, total), stored(scalar, start, total)
    )
