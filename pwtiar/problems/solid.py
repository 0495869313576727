"""What all problems on edge elements share: their limits, their cost, and how their error falls."""

import numpy as np

from pwtiar.case import Case
from pwtiar.errors import InputError
from pwtiar.fem.vector.elements import VectorElements
from pwtiar.fem.vector.scales import Scales
from pwtiar.geometry.solid import Solid
from pwtiar.problems.refinement import Convergence

ACCURACY = 1e-3  # unless the user asks for another
FACTOR_COST = 60.0  # how many solves a factorization is worth
LARGEST = 5_000_000  # unknowns; memory is the limit that is met in practice
# A level gains a factor of about 3. The errors of waves and of edges have opposite signs, and often cancel
# between the first two levels.
_DIELECTRIC, _METALLIC = Convergence(100.0, 2.5, 0.5), Convergence(100.0, 2.0, 0.65)
_FLAT = Convergence(100.0, 6.0, 0.4)  # a mesh in two dimensions can afford more functions a level
_RECTILINEAR_LEVELS, _CURVED_LEVELS = 10, 6  # beyond them, profiles or polynomials are used up
# Fitted to MUMPS's counts on wires, gratings and crystals: bytes = _BYTES * unknowns ** _POWER.
_BYTES, _POWER = 250.0, 1.5
_SHOWN = 6.0  # lengths of the fastest decay

ASK_FOR_WIDTH = (
    "A guide that radiates feels its neighbours however far away they are, so its loss depends on them: "
    "give the case a width, the period in y"
)


def checked_solid(case: Case) -> Solid:
    """The case's cell, or an InputError if edge elements cannot serve it."""
    solid = case.solid()
    for side, material in zip(("substrate", "cover"), solid.half_spaces, strict=True):
        if not solid.media[material].isotropic:
            raise InputError(
                f"{side}: with patches or an oblique direction, a half-space must be isotropic; "
                "make the crystal a thick layer on an isotropic one"
            )
    return solid


def convergence(solid: Solid) -> Convergence:
    return _METALLIC if Scales(solid).metallic else _FLAT if solid.flat else _DIELECTRIC


def levels(solid: Solid) -> int:
    """How many there are."""
    return _RECTILINEAR_LEVELS if solid.rectilinear else _CURVED_LEVELS


def cost(form: VectorElements) -> tuple[int, float]:
    """The unknowns, and the bytes of all ranks for the matrices and their factors."""
    return form.size, _BYTES * float(np.power(form.size, _POWER))


def surroundings(solid: Solid) -> tuple[tuple[float, float], tuple[float, float]]:
    """The ranges of x and y that a picture shows: one period in y, or a lone guide and its field."""
    scales, (bottom, top), (left, right) = Scales(solid), solid.extent, solid.span
    margin = _SHOWN / scales.fastest_decay if solid.isolated else np.pi / solid.omega
    center, half = solid.mirrors.get("y", (left + right) / 2), (solid.width or 1.0) / 2
    across = (left - margin, right + margin) if solid.isolated else (center - half, center + half)
    below, above = (margin / (8 if solid.media[side].perfect else 1) for side in solid.half_spaces)
    return (bottom - below, top + above), across
