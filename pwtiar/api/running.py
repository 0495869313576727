"""What surrounds every long call: BLAS threads, the clock, progress and checkpoints."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

from pwtiar.api.public import publish
from pwtiar.case import Case
from pwtiar.errors import InputError
from pwtiar.monitor import Monitor
from pwtiar.options import check_tolerance
from pwtiar.parallel import runtime
from pwtiar.parallel.comm import Comm
from pwtiar.studies.points.vary import read_vary


def once_or_varied(
    command: str,
    table: str,
    solvers: tuple[Callable[..., Any], Callable[..., Any]],
    case: Case,
    vary: Any,
    accuracy: float,
    comm: Comm,
    *surroundings: Any,
) -> Any:
    """Collective. The public result of the first solver on the case, or of the second over `vary`.

    `table` is the command's own, and `surroundings` are the checkpoint, the time limit and the progress.
    """
    check_tolerance("accuracy", accuracy)
    varied = read_vary(case, vary, most=1, table=table) if vary else None
    identity = {"command": command, "case": case.to_dict(), "accuracy": accuracy}
    identity["vary"] = varied and varied.identity
    checkpoint, time_limit, progress = surroundings
    with running(comm, identity, checkpoint, time_limit, progress, case.notes) as monitor:
        return publish(solvers[varied is not None](varied or case, accuracy, comm, monitor))


def check_resumable(method: str, checkpoint: object) -> None:
    """Refuse a checkpoint for a method whose state is too large to save."""
    if checkpoint is not None and method == "iar":
        raise InputError("IAR's basis is too large to checkpoint; use the default method, wtiar")


@contextmanager
def running(
    comm: Comm,
    identity: dict[str, Any],
    checkpoint: str | os.PathLike[str] | None,
    time_limit: float | None,
    progress: Callable[[str], None] | None,
    notes: Sequence[str] = (),
) -> Iterator[Monitor]:
    """Collective. `identity` describes the work, so that a checkpoint of other work is refused.

    `notes` are what the result must say of its input, such as `Case.notes`.
    """
    report = progress if comm.rank == 0 else None
    with runtime.single_threaded(), ExitStack() as stack:
        monitor = Monitor(report)
        if checkpoint is not None or time_limit is not None:
            from pwtiar.io.checkpoints.checkpointer import checkpointing

            monitor = stack.enter_context(checkpointing(comm, identity, checkpoint, time_limit, report))
        for note in notes:
            monitor.note(note)
        yield monitor
