"""Reads a matrix file on rank 0, a piece at a time, and hands each rank its rows."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from pwtiar.errors import InputError, PwtiarError
from pwtiar.io.matrices import binary
from pwtiar.io.matrices.market import read_matrix_market
from pwtiar.io.text import read_text
from pwtiar.nep.split.entries import Entries, checked
from pwtiar.parallel.comm import Comm


def read_matrix(source: str, folder: Path, comm: Comm) -> Entries:
    """Collective. `source` is a path from `folder`, or `file.mat:NAME`."""
    pieces = _pieces(source, folder)
    entries = Entries(comm, comm.decide(lambda: next(pieces)))
    stops = comm.concatenate(np.array([entries.rows.stop]))
    while True:
        piece, header = None, None
        with comm.together():
            if comm.rank == 0 and (piece := next(pieces, None)):
                owners = np.searchsorted(stops, piece[0], "right")
                piece = [part[np.argsort(owners, kind="stable")] for part in piece]
                header = [np.bincount(owners, minlength=comm.size), *(part[:0] for part in piece)]
        if (header := comm.share(header)) is None:
            return entries
        counts, *empty = header
        own = [comm.scatter(part, counts) for part in piece or empty]
        with comm.together():
            entries.add(*own)


def _pieces(source: str, folder: Path) -> Iterator[Any]:
    """The size, and then the checked pieces."""
    match = re.fullmatch(r"(.*\.mat)\s*:\s*([^/\\]*)", source, re.IGNORECASE)
    name = match[2] if match else None
    path = folder / os.path.expanduser(match[1] if match else source)
    if not os.path.isfile(path):
        read_text(path, "matrix file")  # says why not
    try:
        reader = _reader(path, name)
        yield (size := next(reader))
        for piece in reader:
            yield checked(size, *piece)
    except InputError as error:
        raise InputError(f"{path}{f':{name}' if name else ''}: {error}") from None
    except PermissionError as error:
        raise InputError(f"cannot read the matrix file {path}: {error.strerror}") from None
    except MemoryError:
        raise PwtiarError(
            f"rank 0 ran out of memory while it read {path}; give it more, or store the matrix as "
            "Matrix Market, .npz, MATLAB v7.3 or PETSc binary, which are read a piece at a time"
        ) from None
    except Exception as error:  # the libraries raise a dozen kinds on a damaged file
        raise InputError(f"{path} is truncated or damaged ({str(error)[:200]}); write it again") from None


def _reader(path: Path, name: str | None) -> Iterator[Any]:
    """The format is told from the contents. A `name` of None was not given."""
    with path.open("rb") as stream:
        head = stream.read(128)
    if not head:
        raise InputError("it is empty")
    if head.startswith(b"MATLAB 7.3") or head.startswith(b"\x89HDF") and name is not None:
        return binary.read_matlab_hdf5(path, name)
    if head.startswith(b"MATLAB") or name is not None:
        return binary.read_matlab(path, name)
    if head.startswith((b"PK", b"\x93NUMPY")):
        return binary.read_numpy(path)
    for width in (4, 8):
        if head[:width] == binary.PETSC_MATRIX.to_bytes(width):
            return binary.read_petsc(path, width)
    return read_matrix_market(path)
