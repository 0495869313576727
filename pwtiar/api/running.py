"""What surrounds every long call: BLAS threads, the clock, progress and checkpoints."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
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
) -> Iterator[Monitor]:
    """Collective. `identity` describes the work, so that a checkpoint of other work is refused."""
    report = progress if comm.rank == 0 else None
    with runtime.single_threaded():
        if checkpoint is None and time_limit is None:
            yield Monitor(report)
            return
        from pwtiar.io.checkpoints.checkpointer import checkpointing

        with checkpointing(comm, identity, checkpoint, time_limit, report) as monitor:
            yield monitor
