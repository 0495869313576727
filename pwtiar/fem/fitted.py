"""Which fitted elements suit a guide."""

from functools import lru_cache

import numpy as np

from pwtiar.fem.discretization import Discretization
from pwtiar.fem.tensor.elements import TensorElements
from pwtiar.fem.tensor.mesh import BlockLayout
from pwtiar.geometry.guide import Guide, is_dielectric

_GOOD_CONDUCTOR = 1e3  # the least |eps| of a metal whose skin may be too thin for triangles
_STIFF = 1e6  # from this |eps| on, rounding spoils a TM field in a graded skin, even on a tensor mesh
_CROSSINGS_A_CORNER = 3.0  # a tensor mesh grades all crossings of its lines; with more, triangles are cheaper


def elements(guide: Guide, level: int, reach: float, slab: bool = False) -> Discretization:
    """The elements of one level of hp refinement, for fields with |gamma| up to `reach`.

    With `slab`, the guide and its fields are constant along z.
    """
    tensor, impedances = _choice(guide, reach)
    if tensor:
        return TensorElements(guide, level, reach, slab, impedances)
    from pwtiar.fem.triangles import TriangleElements

    return TriangleElements(guide, level, reach, impedances)


@lru_cache(maxsize=8)
def _choice(guide: Guide, reach: float) -> tuple[bool, dict[int, float]]:
    """Whether a tensor mesh suits, and the metals that become surface impedances."""
    tensor = guide.rectilinear
    if tensor:
        corners = BlockLayout.of(guide, 1.0).corners
        tensor = corners.any(axis=0).sum() * corners.any(axis=1).sum() <= _CROSSINGS_A_CORNER * corners.sum()
    least = _GOOD_CONDUCTOR if not tensor else _STIFF if guide.polarization == "TM" else np.inf
    metals = ~is_dielectric(guide.permittivities) & [medium.isotropic for medium in guide.media]
    candidates = metals & (abs(guide.permittivities) >= least)
    if guide.uniform or not candidates.any():
        return tensor, {}
    from pwtiar.fem.walls import impedance_walls

    return tensor, impedance_walls(guide, candidates, reach, tensor)
