"""Ends the whole job with one message, whichever ranks fail."""

import ctypes
import os
import signal
import sys
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from pwtiar.cli.interrupt import MESSAGE, interruptible
from pwtiar.errors import Interrupted, PwtiarError
from pwtiar.parallel import runtime
from pwtiar.parallel.election import Election, OneSidedError
from pwtiar.spelling import printable

_TRACEBACK = "PWTIAR_TRACEBACK"
_BROKEN_PIPE = 141  # what a shell reports after SIGPIPE, for which Windows has no name
_REFUSED_BY_PETSC = (56, 62, 63, 65, 86)  # unsupported, wrong, out of range, no such file, no such type
_HEAD_START_SECONDS = 2.0  # for one process to start and fail, where no MPI can tell the others
_EXIT_SECONDS = 0.3  # from the end of MPI_Finalize to the end of a process, with room for a busy node


def guarded(command: Callable[[], int]) -> int:
    """Run a command, and return its exit code. If some ranks fail and others do not, abort the job."""
    with interruptible():
        try:
            code = command()
            sys.stdout.flush()
            return _agreed(code)
        except (Exception, KeyboardInterrupt) as error:
            return _end(error)


def _agreed(code: int) -> int:
    """Return this rank's exit code, after a command that has ended without an error."""
    world = _world() if _under_prrte() and "mpi4py.MPI" in sys.modules else None
    if world is None:
        return code
    from pwtiar.parallel.comm import Comm

    return _exit_code(int(Comm(world).max(code)), world.rank == 0, _EXIT_SECONDS)


def _under_prrte() -> bool:
    """Whether Open MPI 5's mpiexec started this job of several ranks."""
    return "PRTE_LAUNCHED" in os.environ and runtime.launched_size() > 1


def _exit_code(code: int, speaker: bool, wait: float) -> int:
    """Return this rank's exit code when all end in order, and that of the job is to be `code`.

    Open MPI 5 adds a banner unless the only rank with a code is the last to go, and it has no quiet mode.
    So only the `speaker` returns the code, and it lingers for `wait` seconds.
    """
    if not (code and _under_prrte()):
        return code
    if not speaker:
        return 0
    # In C, since MPI_Finalize, for which all ranks wait, comes after Python's own exit handlers.
    library = ctypes.CDLL(None)
    library["__cxa_atexit"](library.usleep, ctypes.c_void_p(int(wait * 1e6)), None)
    return code


def _is_bad_petsc_option(error: BaseException) -> bool:
    """Say whether PETSc has refused a value, in a run for which the user gave it options."""
    return getattr(error, "ierr", None) in _REFUSED_BY_PETSC and runtime.has_petsc_options()


def _explain(error: BaseException) -> tuple[str, int]:
    """Return the message and the exit code for an error."""
    if isinstance(error, OneSidedError) and error.__cause__ is not None:
        error = error.__cause__
    if isinstance(error, BrokenPipeError) or isinstance(error.__cause__, BrokenPipeError):
        return "", _BROKEN_PIPE
    if isinstance(error, KeyboardInterrupt):
        return MESSAGE, 128 + signal.SIGINT
    if isinstance(error, PwtiarError):
        return f"pwtiar: {'' if isinstance(error, Interrupted) else 'error: '}{error}", error.exit_code
    place = f" on rank {runtime.launched_rank()}" if runtime.launched_size() > 1 else ""
    detail = " ".join(str(error).split())
    if isinstance(error, MemoryError):
        cure = "use more memory or more nodes, a smaller cell, or a larger --accuracy"
        cause = f" ({detail})" if detail else ""
        return f"pwtiar: error: out of memory{place}{cause}; {cure}", 1
    if isinstance(error, ImportError):
        return f"pwtiar: error: the installation is incomplete{place} ({detail}); see pwtiar doctor", 2
    if _is_bad_petsc_option(error):
        from pwtiar.parallel.petsc.ksp import petsc_reason

        return f"pwtiar: error: PETSc cannot work with its options: {petsc_reason(error)}", 2
    kind = f"{type(error).__module__}.{type(error).__name__}".removeprefix("builtins.")
    return f"pwtiar: error: unexpected {kind}{place}: {detail}; set {_TRACEBACK}=1 to see where", 1


def _say(text: str) -> None:
    """Write a line to stderr, unless it is empty or stderr is gone."""
    with suppress(OSError, ValueError):
        if text:
            sys.stderr.write(f"{printable(text)}\n")
        sys.stderr.flush()


def _silence(descriptor: int) -> None:
    null = os.open(os.devnull, os.O_WRONLY)
    os.dup2(null, descriptor)
    os.close(null)


def _world() -> Any:
    """Return the ranks of this job if there are several, and else None. It starts MPI if need be."""
    if "mpi4py.MPI" not in sys.modules:
        if runtime.launched_size() == 1 or os.environ.get("PWTIAR_BACKEND") == "scipy":
            return None
        try:
            runtime.load_mpi()
        except Exception:
            return None
    mpi = sys.modules["mpi4py.MPI"]
    usable = mpi.Is_initialized() and not mpi.Is_finalized() and mpi.COMM_WORLD.size > 1
    return mpi.COMM_WORLD if usable else None


def _end(error: BaseException) -> int:
    """Report an error once for the whole job, and return the exit code, or abort if ranks would hang."""
    message, code = _explain(error)
    if os.environ.get(_TRACEBACK):
        _say("".join(traceback.format_exception(error)).rstrip())
    try:
        sys.stdout.flush()
    except (OSError, ValueError):
        _silence(1)  # or Python would try again as it exits, and complain
    first = runtime.launched_rank() == 0
    if first and "mpi4py.MPI" not in sys.modules:
        # Nobody can have spoken yet, and starting MPI might fail.
        _say(message)
        message = ""
    world = _world()
    if world is None:
        if _under_prrte() and isinstance(error, PwtiarError):
            _say(message if first else "")
            return _exit_code(code, first, _HEAD_START_SECONDS)
        if not first:
            # The launcher would kill rank 0, its message unsaid, as soon as another rank had failed.
            time.sleep(_HEAD_START_SECONDS)
        if first or not isinstance(error, PwtiarError):
            _say(message)
        return code
    election = Election(world)
    if election.stand():
        _say(message)
        # After an unexpected error, PETSc's objects are still there, and might hang an orderly end.
        if election.unanimous and isinstance(error, PwtiarError):
            election.release()
            return _exit_code(code, True, _EXIT_SECONDS)
    elif election.released():
        return _exit_code(code, False, 0)
    _silence(2)  # MPI would add a message of its own
    world.Abort(code)
    return code
