"""The phases of a run as stages and events of PETSc's log, which `-log_view` prints."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

# The phases in each stage. Each phase is also an event.
_STAGES = {
    "assembly": ("assemble",),
    "factors": ("analyze", "factor"),
    "Arnoldi": ("multiply", "solve", "orthogonalize", "project"),
    "roots": ("extract", "estimate"),
    "count": ("count",),
    "fields": ("modes", "powers", "absorption", "derivatives", "delay"),
    "device": ("march",),
    "SLEPc": ("slepc",),
    "files": ("checkpoint",),
    "waiting": ("wait",),
}


class PetscLog:
    """Reports the phases of every `Monitor` to PETSc.

    All stages and events are registered at once, since the log matches them across the ranks by number.
    """

    def __init__(self, petsc: Any) -> None:
        family = petsc.Log.Class("pwtiar")
        self._entries = {}
        for name, phases in _STAGES.items():
            stage = petsc.Log.Stage(f"pwtiar {name}")
            for phase in phases:
                self._entries[phase] = stage, petsc.Log.Event(f"Pw{phase.title()}", family)

    @contextmanager
    def __call__(self, phase: str) -> Iterator[None]:
        """Log a block as this phase. One that is not listed above stays in the stage that surrounds it."""
        if phase not in self._entries:
            yield
            return
        stage, event = self._entries[phase]
        stage.push()
        event.begin()
        try:
            yield
        finally:
            event.end()
            stage.pop()
