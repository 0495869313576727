"""Reads Matrix Market files a piece at a time, so that no file is held whole."""

import gzip
import io
import itertools
import json
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from pwtiar.arrays import Array
from pwtiar.errors import InputError
from pwtiar.nep.split.entries import check_shape
from pwtiar.spelling import shown

_LINES = 20_000
_LONGEST_LINE = 16_384  # the format allows 1,024; a piece of such lines must still fit in memory
_WIDTHS = {"real": 1, "double": 1, "integer": 1, "complex": 2, "pattern": 0}
_MIRRORS = {"general": None, "symmetric": np.positive, "skew-symmetric": np.negative, "hermitian": np.conj}
_SPELLING = str.maketrans({"d": "e", "D": "e", "\N{MINUS SIGN}": "-", "\xa0": " ", "\x1a": " "})
_EXAMPLE = "%%MatrixMarket matrix coordinate real general"

Lines = Iterator[tuple[int, str]]


def read_matrix_market(path: Path) -> Iterator[Any]:
    """The size, and then the pieces."""
    with path.open("rb") as raw:
        stream = gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw
        lines = _lines(io.TextIOWrapper(stream, _encoding(stream.peek(4)[:4]), "replace"))
        dense, width, symmetry = _banner(next(lines, (0, ""))[1])
        yield from _body((item for item in lines if item[1][0] != "%"), dense, width, symmetry)


def _lines(text: io.TextIOWrapper) -> Lines:
    """Those that are not blank, with their numbers."""
    for number, line in enumerate(iter(lambda: text.readline(_LONGEST_LINE), ""), 1):
        if len(line) == _LONGEST_LINE:
            raise InputError(
                f"line {number} has over {_LONGEST_LINE:,} characters, so it is not a Matrix Market file, "
                "which has one entry a line"
            )
        if line := line.strip("\ufeff \t\n\x1a"):
            yield number, line


def _encoding(head: bytes) -> str:
    """Wide encodings show in the first four bytes. Code pages differ only in comments, which are not read."""
    return json.detect_encoding(head)


def _banner(line: str) -> tuple[bool, int, str]:
    words = line.lower().lstrip("% ").split()
    if words[:1] != ["matrixmarket"]:
        raise InputError(
            f"it is not a Matrix Market file, which starts like {_EXAMPLE}, nor .npz, .mat or PETSc binary"
        )
    choices = (["matrix"], ["coordinate", "array"], [*_WIDTHS], [*_MIRRORS])
    known = len(words) == 5 and all(word in among for word, among in zip(words[1:], choices, strict=True))
    if not known or words[2:4] == ["array", "pattern"]:
        raise InputError(f"its first line, {shown(line)}, is not of the form {_EXAMPLE}")
    return words[2] == "array", _WIDTHS[words[3]], words[4]


def _numbers(lines: list[tuple[int, str]], width: int) -> Array:
    """A row of `width` numbers for each line."""
    try:
        with warnings.catch_warnings(action="ignore"):
            table = np.loadtxt([line.translate(_SPELLING) for _, line in lines], comments="%", ndmin=2)
        if table.shape == (len(lines), width):
            return table
    except ValueError:
        pass
    if len(lines) > 1:  # halve until the faulty line stands alone
        return np.vstack(
            [_numbers(part, width) for part in (lines[: len(lines) // 2], lines[len(lines) // 2 :])]
        )
    number, line = lines[0]
    hint = "write decimals with a point, and spaces between numbers" if re.search("[,;]", line) else ""
    raise InputError(
        f"line {number}, {shown(line)}, should hold {width} number{'s' * (width > 1)}; "
        + (hint or "the file is truncated or damaged, or its first line is wrong")
    )


def _body(lines: Lines, dense: bool, width: int, symmetry: str) -> Iterator[Any]:
    if (first := next(lines, None)) is None:
        raise InputError("it is truncated: it ends before the line with the sizes")
    sizes = _numbers([first], 2 if dense else 3)[0]
    if not np.all(np.isfinite(sizes)) or np.any((sizes < 0) | (sizes != np.floor(sizes))):
        raise InputError(f"line {first[0]}, {shown(first[1])}, should give the sizes as whole numbers")
    n, mirror, skew = check_shape(sizes[:2]), _MIRRORS[symmetry], int(symmetry == "skew-symmetric")
    expected = int(sizes[2]) if not dense else n * n if mirror is None else n * (n + 1) // 2 - skew * n
    count, sides = 0, set()
    yield n
    while chunk := list(itertools.islice(lines, _LINES)):
        table = _numbers(chunk, width + 2 * (not dense))
        if count + len(table) > expected:
            raise InputError(f"it has more than the {expected:,} entries that its header announces")
        if dense:
            i, j = _positions(np.arange(count, count + len(table)), n, None if mirror is None else skew)
        else:
            indices, table = table[:, :2], table[:, 2:]
            if (bad := ~np.all((indices >= 1) & (indices <= n) & (indices == np.floor(indices)), 1)).any():
                number, line = chunk[bad.argmax()]
                raise InputError(f"line {number}, {shown(line)}, needs a row and a column from 1 to {n}")
            i, j = indices.T.astype(np.int64) - 1
        values = np.ascontiguousarray(table).view(complex if width == 2 else float).ravel()
        values = values if width else np.ones(len(i))
        yield i, j, values
        if mirror is not None:
            yield j[i != j], i[i != j], mirror(values[i != j])
            sides |= set(np.unique(np.sign(i - j)[i != j]))
        count += len(i)
    if count < expected:
        raise InputError(f"it is truncated: it has {count:,} of the {expected:,} entries that it announces")
    if len(sides) > 1:
        raise InputError(f"it is marked {symmetry} but lists both triangles; list one, or mark it general")


def _positions(places: Array, n: int, skipped: int | None) -> tuple[Array, Array]:
    """Rows and columns in a dense file: whole columns, or their parts from `skipped` below the diagonal."""
    if skipped is None:
        return places % n, places // n
    starts = np.append(0, np.cumsum(n - skipped - np.arange(min(n, places[-1] + 1))))
    columns = np.searchsorted(starts, places, "right") - 1
    return columns + skipped + places - starts[columns], columns
