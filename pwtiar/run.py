"""The facts of a run that every kind of result reports."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from pwtiar.errors import InputError
from pwtiar.monitor import Monitor
from pwtiar.parallel import runtime
from pwtiar.parallel.comm import Comm
from pwtiar.parallel.memory import peak_memory_mb

JSON_FORMAT = 1


def plain(value: Any) -> Any:
    """Fit for strict JSON: complex numbers as [re, im], and null for what is not finite."""
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, complex):
        return plain([value.real, value.imag])
    if isinstance(value, float):
        return float(value) + 0.0 if math.isfinite(value) else None
    return value.item() if hasattr(value, "item") else value


@dataclass(frozen=True, kw_only=True)
class Run:
    n: int
    ranks: int
    backend: str
    linear_solver: str
    steps: int
    converged: bool
    seconds: Mapping[str, float]
    peak_memory_mb: float  # summed over the ranks
    largest_rank_memory_mb: float
    communication: Mapping[str, float]  # of an Arnoldi step, without the messages inside PETSc and MUMPS
    notes: tuple[str, ...]
    _comm: Comm = field(default_factory=Comm, repr=False, compare=False)

    def to_dict(self) -> dict[str, Any]:
        names = [item.name for item in fields(Run) if not item.name.startswith("_")]
        return plain({"format": JSON_FORMAT} | {name: getattr(self, name) for name in names})


def measured(comm: Comm, monitor: Monitor) -> dict[str, Any]:
    """Collective. Those fields of `Run` that come from the ranks and the clock."""
    if comm.backend == "scipy" and runtime.fallback_reason():
        monitor.note(f"Solved on one process through SciPy, because {runtime.fallback_reason()}.")
    total, largest = peak_memory_mb(comm)
    seconds, notes, traffic = comm.share([monitor.timings(), monitor.notes, monitor.traffic])
    names = ("reductions_per_step", "broadcasts_per_step", "bytes_per_step")
    return {
        "ranks": comm.size,
        "backend": comm.backend,
        "seconds": seconds,
        "peak_memory_mb": total,
        "largest_rank_memory_mb": largest,
        "communication": dict(zip(names, traffic, strict=True)),
        "notes": tuple(notes),
        "_comm": comm,
    }


def ranks_for(linear_solver: str, comm: Comm) -> Comm:
    """The group on whose backend this linear solver runs."""
    if linear_solver == "superlu" and comm.size > 1:
        raise InputError(f"superlu runs on one process, not on {comm.size}; use --linear-solver mumps")
    if linear_solver == "mumps" and comm.backend != "petsc":
        raise InputError(f"MUMPS is not available: {runtime.fallback_reason()}. Set it up with ./run.")
    return Comm() if linear_solver == "superlu" else comm
