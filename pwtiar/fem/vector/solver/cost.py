"""Which levels are solved iteratively, and the memory that a level takes either way."""

from pwtiar.fem.vector.request import MeshRequest

DIRECT_UP_TO = 8_000  # unknowns, for which an LU is as quick

# bytes = _LU_BYTES * unknowns ** _LU_EXPONENT is a fit to MUMPS's counts on wires, gratings and crystals.
_LU_BYTES = 250.0
_LU_EXPONENT = 1.5
# Level 0 is large only if its plan is. It is then a thin sheet, whose LU grows about as fast as its area.
_COARSE_BYTES = 40_000.0  # for each unknown, at most
_ITERATIVE_BYTES = 10_000.0  # for each unknown of a fine level, besides its coarse space


def is_iterative(request: MeshRequest, unknowns: int) -> bool:
    """Tell whether a mesh is solved iteratively. An LU is best for level 0, and in two dimensions.

    It is also needed between PMLs, whose long intervals of x hold waves that the sweep does not damp.
    """
    if request.level == 0 or request.solid.flat or request.open_box:
        return False
    return unknowns > DIRECT_UP_TO


def needs_gradients(request: MeshRequest) -> bool:
    """Tell whether the preconditioner needs its stage on the gradients."""
    return request.solid.rectilinear or request.scales.metallic


def lu_bytes(unknowns: int) -> float:
    """Return the memory that all ranks together need to assemble and factorize M."""
    return _LU_BYTES * unknowns**_LU_EXPONENT


def level_bytes(unknowns: int, coarse_unknowns: int) -> float:
    """Return the memory that all ranks together need for a level, given the size of level 0."""
    if unknowns <= DIRECT_UP_TO:
        return lu_bytes(unknowns)
    coarse = min(lu_bytes(coarse_unknowns), _COARSE_BYTES * coarse_unknowns)
    return coarse if unknowns <= coarse_unknowns else coarse + _ITERATIVE_BYTES * unknowns
