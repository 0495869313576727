"""Reads this rank's rows of a matrix file, whose format is told from its contents."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from pwtiar.errors import InputError
from pwtiar.io.matrices.market import read_matrix_market
from pwtiar.io.text import read_text
from pwtiar.nep.split.entries import Entries, check_shape
from pwtiar.parallel.comm import Comm
from pwtiar.spelling import shown, suggestion

_PETSC_MATRIX = 1211216
_PETSC_CLASSES = range(1211200, 1211300)
_CHUNK = 1 << 20


def read_matrix(source: str, folder: Path, comm: Comm) -> Entries:
    """`source` is a path from `folder`, or `file.mat:NAME`. Not collective."""
    match = re.fullmatch(r"(.*\.mat)\s*:\s*([^/\\]*)", source, re.IGNORECASE)
    name = match[2] if match else None
    path = folder / os.path.expanduser(match[1] if match else source)
    if not os.path.isfile(path):
        read_text(path, "matrix file")  # says why not
    try:
        with path.open("rb") as stream:
            head = stream.read(128)
        if not head:
            raise InputError("it is empty")
        if head.startswith(b"MATLAB 7.3") or head.startswith(b"\x89HDF") and match:
            return _matlab_hdf5(path, name, comm)
        if head.startswith(b"MATLAB") or match:
            return Entries.of(_matlab(path, name), comm)
        if head.startswith((b"PK", b"\x93NUMPY")):
            return Entries.of(_numpy(path), comm)
        for width in (4, 8):
            if head[:width] == _PETSC_MATRIX.to_bytes(width):
                return _petsc(path, width, comm)
        return read_matrix_market(path, comm)
    except InputError as error:
        raise InputError(f"{path}{f':{name}' if name else ''}: {error}") from None
    except PermissionError as error:
        raise InputError(f"cannot read the matrix file {path}: {error.strerror}") from None
    except Exception as error:  # the libraries raise a dozen kinds on a damaged file
        raise InputError(f"{path} is truncated or damaged ({str(error)[:200]}); write it again") from None


def _numpy(path: Path) -> Any:
    try:
        stored = np.load(path, mmap_mode="r", allow_pickle=False)
        if isinstance(stored, np.ndarray):
            return stored
        with stored:
            if "format" in stored.files:
                return sparse.load_npz(path)
            if len(stored.files) != 1:
                raise InputError("it must hold one matrix; write it with scipy.sparse.save_npz")
            return stored[stored.files[0]]
    except ValueError as error:
        if "pickle" in str(error) or "Python objects" in str(error):
            raise InputError(
                "it holds pickled objects, which are unsafe; use scipy.sparse.save_npz"
            ) from None
        raise


def _variable(name: str | None, names: list[str]) -> str:
    if not name and len(names) != 1:
        raise InputError(f"name the variable, as in file.mat:NAME; {suggestion('', names)}")
    if name and name not in names:
        raise InputError(f"it has no variable {shown(name)}; {suggestion(name, names)}")
    return name or names[0]


def _matlab(path: Path, name: str | None) -> Any:
    from scipy.io import loadmat, whosmat

    if name and name in (variables := loadmat(path, variable_names=[name])) and name[0] != "_":
        return variables[name]
    return _matlab(path, _variable(name, [entry[0] for entry in whosmat(path)]))


def _matlab_hdf5(path: Path, name: str | None, comm: Comm) -> Entries:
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
        if not is_sparse:
            entries = Entries(comm, check_shape(item.shape[::-1]))
            part = numbers(item[:, entries.rows.start : entries.rows.stop]).T
            i, j = np.nonzero(part)
            entries.add(i + entries.rows.start, j, part[i, j])
            return entries
        starts = item["jc"][:].astype(np.int64)
        entries = Entries(comm, check_shape((item.attrs["MATLAB_sparse"], len(starts) - 1)))
        for first in range(0, starts[-1], _CHUNK):
            last = min(first + _CHUNK, starts[-1])
            i = item["ir"][first:last].astype(np.int64)
            if not 0 <= i.min() <= i.max() < entries.rows.size:
                raise ValueError("a row number lies beyond the matrix")
            j = np.searchsorted(starts, np.arange(first, last), "right") - 1
            entries.add(i, j, numbers(item["data"][first:last]))
        return entries


def _petsc(path: Path, width: int, comm: Comm) -> Entries:
    """Big-endian: a header, the rows' lengths, the columns, the values. Only the length tells their type."""
    integer, length = np.dtype(f">i{width}"), path.stat().st_size

    def read(dtype: Any, offset: int, first: int, count: int) -> Any:
        return np.fromfile(path, dtype, count, offset=offset + first * np.dtype(dtype).itemsize)

    def ends_at(offset: int) -> bool:
        """Whether the file ends here, or another of PETSc's objects begins."""
        return offset == length or (
            offset + width < length and read(integer, offset, 0, 1)[0] in _PETSC_CLASSES
        )

    _, *shape, total = map(int, read(integer, 0, 0, 4))
    entries, dense = Entries(comm, check_shape(shape)), total == -1
    rows, n = entries.rows, entries.rows.size
    start, total = (4 * width, n * n) if dense else ((4 + n + total) * width, total)
    scalar = next((kind for kind, size in ((">c16", 16), (">f8", 8)) if ends_at(start + size * total)), None)
    if scalar is None or total < 0:
        raise InputError("it is truncated, or its numbers are not in double precision")
    counts = np.full(n, n) if dense else read(integer, 4 * width, 0, n).astype(np.int64)
    if counts.min() < 0 or counts.sum() != total:
        raise ValueError("the lengths of its rows do not add up")
    first, own = int(counts[: rows.start].sum()), counts[rows.start : rows.stop]
    j = np.tile(np.arange(n), rows.count) if dense else read(integer, (4 + n) * width, first, own.sum())
    entries.add(np.repeat(np.arange(rows.start, rows.stop), own), j, read(scalar, start, first, own.sum()))
    return entries
