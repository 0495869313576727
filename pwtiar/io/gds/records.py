"""Checks that a file is a whole GDSII stream. gdstk trusts its input, and damage can crash it.

A stream is a row of records. Each begins with its length in two bytes, its kind, and the type of its data.
"""

import struct
from enum import IntEnum

from pwtiar.errors import InputError


class Record(IntEnum):
    """The kinds of record that bear on shapes, with their names and numbers in the format."""

    HEADER = 0x00
    UNITS = 0x03
    ENDLIB = 0x04
    BGNSTR = 0x05
    STRNAME = 0x06
    ENDSTR = 0x07
    BOUNDARY = 0x08
    PATH = 0x09
    SREF = 0x0A
    AREF = 0x0B
    TEXT = 0x0C
    LAYER = 0x0D
    DATATYPE = 0x0E
    WIDTH = 0x0F
    XY = 0x10
    ENDEL = 0x11
    SNAME = 0x12
    COLROW = 0x13
    NODE = 0x15
    STRING = 0x19
    STRANS = 0x1A
    MAG = 0x1B
    ANGLE = 0x1C
    PATHTYPE = 0x21
    BOX = 0x2D
    BOXTYPE = 0x2E


_START = b"\x00\x06\x00\x02"
_OTHER_FORMATS = {
    b"\x1f\x8b": "is compressed; unpack it with gunzip",
    b"PK\x03\x04": "is a ZIP archive; unpack it",
    b"%SEMI-OASIS": "is in the OASIS format; save it as GDS",
    b"version https://git-lfs": "only points to a file in Git LFS; fetch that with `git lfs pull`",
}
_HEAD = struct.Struct(">HBB")
_POINT_BYTES = 8
_LAST_KIND = 0x3B
_DATA_TYPES = {
    kind: data_type
    for data_type, kinds in {
        1: [Record.STRANS],
        2: [Record.LAYER, Record.DATATYPE, Record.COLROW, Record.PATHTYPE, Record.BOXTYPE],
        3: [Record.WIDTH, Record.XY],
        5: [Record.UNITS, Record.MAG, Record.ANGLE],
        6: [Record.STRNAME, Record.SNAME, Record.STRING],
    }.items()
    for kind in kinds
}
_SIZES = {Record.UNITS: 16, Record.COLROW: 4, Record.WIDTH: 4, Record.MAG: 8, Record.ANGLE: 8}
# The records that each kind of element must have, and the fewest points of its XY.
_ELEMENTS: dict[int, tuple[set[Record], int]] = {
    Record.BOUNDARY: ({Record.LAYER, Record.XY}, 3),
    Record.BOX: ({Record.LAYER, Record.XY}, 4),
    Record.PATH: ({Record.LAYER, Record.XY}, 1),
    Record.SREF: ({Record.SNAME, Record.XY}, 1),
    Record.AREF: ({Record.SNAME, Record.COLROW, Record.XY}, 3),
    Record.TEXT: ({Record.STRING, Record.XY}, 1),
    Record.NODE: ({Record.XY}, 1),
}
_WITHIN_ELEMENTS = {*_DATA_TYPES, Record.ENDEL} - {Record.UNITS, Record.STRNAME}
_NEVER_WITHIN_ELEMENTS = {*_ELEMENTS, *range(Record.BOUNDARY)}


class _Damage(Exception):
    """What is wrong with one record."""


def check_stream(data: bytes) -> None:
    """Raise InputError, with words that follow the file's name, unless the bytes are a whole library."""
    if not data:
        raise InputError("is empty")
    if not data.startswith(_START):
        known = (cure for start, cure in _OTHER_FORMATS.items() if data.startswith(start))
        raise InputError(next(known, "does not begin as GDS does. Is it the right file?"))
    grammar = _Grammar()
    place = 0
    while place + _HEAD.size <= len(data):
        length, kind, data_type = _HEAD.unpack_from(data, place)
        if place + length > len(data):
            break
        try:
            if length < _HEAD.size or length % 2 or kind > _LAST_KIND:
                raise _Damage("no record begins there")
            contents = data[place + _HEAD.size : place + length]
            if kind in _DATA_TYPES:
                _check_contents(kind, data_type, contents)
            grammar.follow(kind, len(contents))
        except _Damage as damage:
            raise InputError(f"is damaged at byte {place}: {damage}; export or copy it again") from None
        if kind == Record.ENDLIB:
            return
        place += length
    raise InputError(f"is cut short or damaged: it ends after {len(data)} bytes; export or copy it again")


def _check_contents(kind: int, data_type: int, contents: bytes) -> None:
    if data_type != _DATA_TYPES[Record(kind)] or not contents:
        raise _Damage(f"{Record(kind).name} has the wrong kind of data")
    wrong_size = len(contents) != _SIZES.get(Record(kind), len(contents))
    if wrong_size or (kind == Record.XY and len(contents) % _POINT_BYTES):
        raise _Damage(f"{Record(kind).name} has the wrong length")
    if kind == Record.COLROW and min(struct.unpack(">hh", contents)) < 1:
        raise _Damage("an array has no columns or no rows")


class _Grammar:
    """Follows how records nest: a library has units and cells, and a cell has a name and elements."""

    def __init__(self) -> None:
        self.has_units = False
        self.in_cell = False
        self.previous: int = Record.HEADER
        self.element: int | None = None
        self.seen: set[int] = set()
        self.points = 0

    def follow(self, kind: int, size: int) -> None:
        if (self.previous == Record.BGNSTR) != (kind == Record.STRNAME):
            raise _Damage("a cell has no name, or a name no cell")
        self.previous = kind
        if self.element is not None:
            self._within_element(self.element, kind, size)
        elif kind in _WITHIN_ELEMENTS or (kind in _ELEMENTS and not self.in_cell):
            raise _Damage(f"{Record(kind).name} is out of place")
        elif kind in _ELEMENTS:
            self.element = kind
            self.seen = set()
            self.points = 0
        elif kind == Record.UNITS:
            self.has_units = True
        elif kind in (Record.BGNSTR, Record.ENDSTR, Record.ENDLIB):
            if not self.has_units:
                raise _Damage("the units are missing")
            if self.in_cell != (kind == Record.ENDSTR):
                raise _Damage(f"{Record(kind).name} is out of place")
            self.in_cell = kind == Record.BGNSTR

    def _within_element(self, element: int, kind: int, size: int) -> None:
        if kind in _NEVER_WITHIN_ELEMENTS:
            raise _Damage(f"a {Record(element).name} has no end")
        self.seen.add(kind)
        if kind == Record.XY:
            self.points += size // _POINT_BYTES
        elif kind == Record.ENDEL:
            needed, fewest_points = _ELEMENTS[element]
            if not needed <= self.seen or self.points < fewest_points:
                raise _Damage(f"a {Record(element).name} is incomplete")
            self.element = None
