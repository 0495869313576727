"""Which levels are solved iteratively, and the memory that a level takes either way."""

from pwtiar.fem.vector.request import MeshRequest

# Up to so many unknowns an LU is as quick. Level 1 is searched afresh, which takes many solves at one shift.
DIRECT_UP_TO = 5_000_000
_FIRST_LEVEL_FACTOR = 3

# bytes = _LU_BYTES * unknowns ** _LU_EXPONENT is a fit to MUMPS's counts on wires, gratings and crystals.
_LU_BYTES = 250.0
_LU_EXPONENT = 1.5
_ITERATIVE_BYTES = 10_000.0  # for each unknown


def is_iterative(request: MeshRequest, unknowns: int) -> bool:
    """Tell whether a mesh is solved iteratively. An LU is best for level 0, and in two dimensions."""
    if request.level == 0 or request.solid.flat:
        return False
    return unknowns > (_FIRST_LEVEL_FACTOR * DIRECT_UP_TO if request.level == 1 else DIRECT_UP_TO)


def lu_bytes(unknowns: int) -> float:
    """Return the memory that all ranks together need to assemble and factorize M."""
    return _LU_BYTES * unknowns**_LU_EXPONENT


def iterative_bytes(unknowns: int, coarse_unknowns: int) -> float:
    """Return the memory that all ranks together need for the iterative solver."""
    return _ITERATIVE_BYTES * unknowns + lu_bytes(coarse_unknowns)
