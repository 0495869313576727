"""When an Arnoldi run has done what it can."""

from typing import Any

import numpy as np

from pwtiar.nep.krylov.arnoldi import Arnoldi
from pwtiar.nep.search.nonlinear_arnoldi import nearest_hessenberg
from pwtiar.nep.search.ritz import Ritz, RitzPairs

_LAG = 4  # steps over which a value must have stood still, at least
_BLOCK_LAG = 1  # since each step then adds several vectors
_LOOKS = 12  # a run is looked at again when it has grown by this fraction
_STALL_STEPS, _STALL_GAIN = 12, 10  # a run that gains less in so many steps has stalled


def due(arnoldi: Arnoldi) -> bool:
    """Whether the run is worth a look, which costs as much as a few steps on a small problem."""
    steps = arnoldi.steps
    return steps > _LAG and (steps % max(2, steps // _LOOKS) == 0 or arnoldi.subspace.complete)


def estimate(ritz: RitzPairs, arnoldi: Arnoldi, roots: list[Ritz]) -> None:
    """Set the roots' errors to how far the last steps have moved them."""
    lag = max(_LAG if arnoldi.width == 1 else _BLOCK_LAG, arnoldi.steps // _LOOKS)
    ritz.estimate(roots, arnoldi.sizes[max(arnoldi.steps - lag, 0)])


def unfinished(ritz: RitzPairs, arnoldi: Arnoldi, roots: list[Ritz], history: list[dict[str, Any]]) -> bool:
    """Whether further steps would improve these roots. Their error goes into the history's last entry."""
    settings = ritz.settings
    estimate(ritz, arnoldi, roots)
    errors = np.array([root.error for root in roots])
    if settings.extraction == "hessenberg" and settings.pinned:
        errors += nearest_hessenberg(arnoldi, roots)[2]
    history[-1]["error"] = float(errors.max(initial=0))
    moving = np.any(errors > [settings.allowed(root.value) for root in roots])
    turning = any(np.linalg.norm(root.vector[arnoldi.sizes[-2] :]) > settings.vector_tol for root in roots)
    return bool(moving or turning) and (settings.pinned or not _stalled(arnoldi, history))


def _stalled(arnoldi: Arnoldi, history: list[dict[str, Any]]) -> bool:
    """Rounding halts a long Taylor series; nonlinear Arnoldi then does better."""
    *earlier, last = history
    first, until = last["steps"] - arnoldi.steps * arnoldi.width, last["steps"] - _STALL_STEPS * arnoldi.width
    errors = [old["error"] for old in earlier if old["error"] and first < old["steps"] <= until]
    return bool(errors) and last["error"] > min(errors) / _STALL_GAIN
