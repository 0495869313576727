"""Runs a call of the API with progress, then prints and saves its result."""

import argparse
import json
import os
import sys
import time
from collections.abc import Callable, Sequence
from typing import Any

from pwtiar.case import Case
from pwtiar.io.results.output import VTK, check_output
from pwtiar.parallel.comm import Comm
from pwtiar.spelling import printable

_QUIET_SECONDS = 2.0
_LOG_SECONDS = 5.0


class Progress:
    """One line that is rewritten on a terminal, and plain lines in a log. Short runs show nothing."""

    def __init__(self) -> None:
        self._start, self._terminal, self._shown = time.monotonic(), sys.stderr.isatty(), False
        self._next = self._start + _QUIET_SECONDS

    def __call__(self, text: str) -> None:
        now = time.monotonic()
        if now >= self._next:
            line = f"[{now - self._start:5.0f} s] {printable(text)}"
            sys.stderr.write(f"\r\x1b[K{line[:79]}" if self._terminal else f"{line}\n")
            sys.stderr.flush()
            self._next, self._shown = now + (0.1 if self._terminal else _LOG_SECONDS), True

    def clear(self) -> None:
        if self._terminal and self._shown:
            sys.stderr.write("\r\x1b[K")


def report(
    arguments: argparse.Namespace, comm: Comm, call: Callable[[Progress], Any], also: Sequence[str] = ()
) -> Any:
    """Collective. The result is printed before it is saved, so that a failed write loses nothing.

    `also` are the suffixes that --output takes for this command alone.
    """
    output = getattr(arguments, "output", None)
    if output is not None:
        check_output(output, comm, also)
    progress = Progress()
    try:
        result = call(progress)
    finally:
        progress.clear()
    unread = None
    with comm.together():
        try:
            if comm.rank == 0:
                _print(result, arguments.json)
        except BrokenPipeError as error:
            unread = error
    if output is not None:
        result.save(output)
    if unread:
        raise unread
    return result


def field_suffixes(case: Case) -> Sequence[str]:
    """What --output takes for the fields of a case, besides the usual."""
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
