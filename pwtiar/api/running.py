"""What surrounds every long call: BLAS threads, the clock, progress and checkpoints."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

from pwtiar.monitor import Monitor
from pwtiar.parallel import runtime
from pwtiar.parallel.comm import Comm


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
