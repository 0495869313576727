"""Turns the plain records of the lower layers into the public classes, which print, plot and save."""

import json
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import partial
from typing import Any, ClassVar

from pwtiar.errors import InputError
from pwtiar.io.atomic import PathLike, replacing
from pwtiar.io.results.output import check_output
from pwtiar.options import check_choice
from pwtiar.report.page import Page, page_html, page_text
from pwtiar.run import Run

VTK = (".vtr",)  # ParaView's rectilinear grid
_PUBLIC: dict[type, type] = {}


class Public:
    """Marks `class Mode(records.Mode, Public)` as the public form of its first base, the record."""

    def __init_subclass__(cls) -> None:
        if not issubclass(record := cls.__bases__[0], Public) and record is not Run:
            _PUBLIC.setdefault(record, cls)


def publish(record: Any) -> Any:
    """The same value as an instance of its public class, and likewise the records within it."""
    done: dict[int, Any] = {}

    def convert(value: Any) -> Any:
        if type(value) is tuple:
            return tuple(map(convert, value))
        if type(value) not in _PUBLIC:
            return value
        if id(value) not in done:
            done[id(value)] = object.__new__(_PUBLIC[type(value)])
            vars(done[id(value)]).update({name: convert(item) for name, item in vars(value).items()})
        return done[id(value)]

    return convert(record)


class Shown(Run, Public, ABC):
    """What every result can do. A subclass says how, by `_page`, `_write` and `_figure`."""

    _SUFFIXES: ClassVar[Sequence[str]] = ()  # those that `_write` takes besides .h5 and .csv

    def save(self, path: PathLike) -> None:
        """Collective. The suffix says what to write.

        .h5 holds everything, fields too, and `load_result` reads it. .csv is the table, .json the document
        of `to_dict`, and .png, .svg or .pdf the picture of `plot`.
        """
        comm = self._comm
        match check_output(path, comm, self._SUFFIXES):
            case "json":
                document = json.dumps(self.to_dict(), allow_nan=False, indent=1) + "\n"
                comm.decide(lambda: _write_text(path, document))
            case "picture":
                from pwtiar.report.plots.canvas import write

                figure = self._figure(self._plot_kinds()[0], None)
                comm.decide(lambda: write(figure, path))
            case ".vtr":
                from pwtiar.io.results.spatial import export

                export(path, self.case, self._fields(), comm)  # type: ignore[attr-defined]
            case _:
                self._write(path)

    def plot(self, path: PathLike | None = None, kind: str | None = None, **options: Any) -> Any:
        """Draw one of the kinds of the `plot` command, save it if a path is given, and return the figure."""
        from pwtiar.report.plots.canvas import made

        check_choice("kind of plot", kind := kind or self._plot_kinds()[0], self._plot_kinds())
        draw = self.case.plot if kind == "geometry" else partial(self._figure, kind, None)  # type: ignore[attr-defined]
        return made(lambda: draw(**options), path, self._comm.rank)

    def _fields(self) -> Sequence[Any]:
        """For a .vtr file, if that is among `_SUFFIXES`."""
        return ()

    @abstractmethod
    def _page(self) -> Page:
        """The tables and lines that show this result."""

    @abstractmethod
    def _write(self, path: PathLike) -> None:
        """Collective. Write HDF5, CSV, or one of `_SUFFIXES`."""

    @abstractmethod
    def _plot_kinds(self) -> Sequence[str]:
        """What the `plot` command can draw of this result, its default first."""

    @abstractmethod
    def _figure(self, kind: str, number: int | None, **options: Any) -> Any:
        """That picture. `number` is a mode or branch as its table counts them, from 1."""

    def __str__(self) -> str:
        return page_text(self._page())

    def _repr_html_(self) -> str:
        return page_html(self._page())


def place_of(number: int | None, count: int, name: str) -> int | None:
    """The index of what a table numbers from 1."""
    if number is not None and not 1 <= number <= count:
        there = f"they are numbered from 1 to {count}" if count else "none was found"
        raise InputError(f"there is no {name} {number}; {there}")
    return None if number is None else number - 1


def without_modes(number: int | None) -> None:
    if number is not None:
        raise InputError("this result has one field, and no modes to choose from; leave out --mode")


def _write_text(path: PathLike, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode())
