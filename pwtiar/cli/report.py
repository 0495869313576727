"""Runs a call of the API with progress, then prints and saves its result."""

import argparse
import json
import os
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from typing import Any

from pwtiar.case import Case
from pwtiar.errors import PwtiarError
from pwtiar.io.results.output import VTK, check_output
from pwtiar.monitor import Milestone
from pwtiar.parallel.comm import Comm
from pwtiar.parallel.petsc.options import unused_option_notes
from pwtiar.spelling import printable

_QUIET_SECONDS = 2.0  # before the first line
_LOG_SECONDS = 5.0  # between two lines in a log
_TERMINAL_SECONDS = 0.1


class Progress:
    """One line that is rewritten on a terminal, and plain lines in a log. Short runs show nothing.

    Each `Milestone` stays, on a line of its own. Those of the quiet start are shown when that is over.
    """

    def __init__(self) -> None:
        self._start = time.monotonic()
        self._terminal = sys.stderr.isatty()
        self._shown = False
        self._next = self._start + _QUIET_SECONDS
        self._milestones: list[str] = []  # that are yet to be shown

    def __call__(self, text: str) -> None:
        now = time.monotonic()
        line = f"[{now - self._start:5.0f} s] {printable(text)}"
        if isinstance(text, Milestone):
            self._milestones.append(line)
        if self._milestones and now >= self._start + _QUIET_SECONDS:
            self.clear()
            print(*self._milestones, sep="\n", file=sys.stderr, flush=True)
            self._milestones = []
        if now >= self._next and not isinstance(text, Milestone):
            sys.stderr.write(f"\r\x1b[K{line[:79]}" if self._terminal else f"{line}\n")
            sys.stderr.flush()
            self._next = now + (_TERMINAL_SECONDS if self._terminal else _LOG_SECONDS)
            self._shown = True

    def clear(self) -> None:
        if self._terminal and self._shown:
            sys.stderr.write("\r\x1b[K")


def report(
    arguments: argparse.Namespace, comm: Comm, call: Callable[[Progress], Any], also: Sequence[str] = ()
) -> Any:
    """Collective. Make the call, and print, save and return its result.

    It is printed before it is saved, so that a failed write loses nothing.
    `also` are the suffixes that --output takes for this command alone.
    """
    for path in arguments.output:
        check_output(path, comm, also)
    progress = Progress()
    try:
        with _stdout_to_stderr() if arguments.json else nullcontext():
            result = call(progress)
    finally:
        progress.clear()
    notes = vars(arguments).pop("notes", []) + unused_option_notes(comm)
    if notes:
        result = replace(result, notes=(*result.notes, *notes))
    unread = None
    with comm.together():
        try:
            if comm.rank == 0:
                _print(result, arguments.json)
        except BrokenPipeError as error:
            unread = error
    _save(result, arguments.output)
    if unread:
        raise unread
    return result


@contextmanager
def _stdout_to_stderr() -> Iterator[None]:
    """Keep what PETSc and MUMPS print within the block, such as -ksp_view, out of the JSON document."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)


def _save(result: Any, paths: Sequence[str]) -> None:
    """Collective. Write every file, also after one has failed, and then raise the first failure."""
    failures = []
    for path in paths:
        try:
            result.save(path)
        except PwtiarError as error:
            failures.append(error)
    if failures:
        raise failures[0]


def field_suffixes(case: Case) -> Sequence[str]:
    """Return what --output takes for the fields of a case, besides the usual."""
    return VTK if case.three_dimensional else ()


def _print(result: Any, as_json: bool) -> None:
    if not as_json:
        print(result, flush=True)
        return
    # The notes go first: Open MPI 5 moves the start of a long line to stderr if anything follows there.
    for note in result.notes:
        print(f"pwtiar: {printable(note)}", file=sys.stderr, flush=True)
    print(json.dumps(result.to_dict(), allow_nan=False), flush=True)
    os.dup2(2, 1)  # what PETSc prints at its end, such as -log_view, must not follow the document
