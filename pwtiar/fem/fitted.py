"""The choice of fitted elements for a guide: rectangles or triangles, and which metals are not meshed.

A good conductor can be replaced by an impedance boundary (see `form`). The error of that model is a share of
what the impedance adds to a perfect conductor. With the skin depth d and a size L, the share is (d / L)^2 on
a smooth surface. A corner where the field goes as r^s leaves (d / L)^(1 + s) in TM, and (d / L)^(2 s - 1) in
TE, whose current is singular there.
"""

import sys
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from pwtiar.arrays import Array
from pwtiar.fem.discretization import Discretization
from pwtiar.fem.form import stand_off
from pwtiar.fem.tensor.elements import TensorElements
from pwtiar.fem.tensor.mesh import BlockLayout
from pwtiar.geometry.guide import Guide, is_dielectric

if TYPE_CHECKING:  # most guides need no triangles, and start sooner without them
    from pwtiar.fem.triangles.corners import SingularNode
    from pwtiar.fem.triangles.curves import Curves

_CROSSINGS_PER_CORNER = 3.0  # a tensor mesh grades all crossings of its lines; with more, triangles cost less
_GOOD_CONDUCTOR = 1e3  # the least |eps| of a metal whose skin may be too thin for triangles
_STIFF_CONDUCTOR = 1e6  # from this |eps| on, rounding spoils a TM field in a graded skin, even on rectangles
_THICKEST_SKIN = 0.1  # of the smallest size; a thicker skin is meshed
_LONGEST_SKIN = 1500.0  # the length of a surface, in skin depths, that triangles can still afford to resolve
_CORNER_SHARE = {"TE": 1.0, "TM": 0.2}  # against a meshed skin, right angles give up to 0.6 and 0.05
_PROBE_DEPTHS = 2 ** np.arange(-1, 6.1, 0.25)  # in skin depths; nothing passes through more than 64


def elements(guide: Guide, level: int, largest_wavenumber: float, slab: bool = False) -> Discretization:
    """Return the elements of one level of hp refinement, for fields with |gamma| <= `largest_wavenumber`.

    With `slab`, the guide and its fields are constant along z.
    """
    rectangles, impedances = _choose(guide, largest_wavenumber)
    if rectangles:
        return TensorElements(guide, level, largest_wavenumber, slab, impedances)
    from pwtiar.fem.triangles import TriangleElements

    return TriangleElements(guide, level, largest_wavenumber, impedances)


@lru_cache(maxsize=8)
def _choose(guide: Guide, largest_wavenumber: float) -> tuple[bool, dict[int, float]]:
    """Return whether a mesh of rectangles suits, and the `WeakForm.impedances` to use."""
    rectangles = _rectangles_suit(guide)
    candidates = _good_conductors(guide, rectangles)
    if guide.uniform or not candidates.any():
        return rectangles, {}
    return rectangles, _impedance_boundaries(guide, candidates, largest_wavenumber, rectangles)


def _rectangles_suit(guide: Guide) -> bool:
    """Say whether a tensor mesh fits the guide, and wastes little of its grading where no corner is."""
    if not guide.rectilinear:
        return False
    corners = BlockLayout.of(guide, 1.0).corners
    graded_crossings = corners.any(axis=0).sum() * corners.any(axis=1).sum()
    return bool(graded_crossings <= _CROSSINGS_PER_CORNER * corners.sum())


def _good_conductors(guide: Guide, rectangles: bool) -> Array:
    """Return which materials are isotropic metals whose skin the mesh may be unable to resolve."""
    if not rectangles:
        least_permittivity = _GOOD_CONDUCTOR
    elif guide.polarization == "TM":
        least_permittivity = _STIFF_CONDUCTOR
    else:
        least_permittivity = np.inf
    isotropic = np.array([medium.isotropic for medium in guide.media])
    metals = isotropic & ~is_dielectric(guide.permittivities)
    return metals & (abs(guide.permittivities) >= least_permittivity)


def _impedance_boundaries(
    guide: Guide, candidates: Array, largest_wavenumber: float, rectangles: bool
) -> dict[int, float]:
    """Return the candidate materials that are better not meshed, each with the model's relative error."""
    from pwtiar.fem.triangles.corners import find_corners
    from pwtiar.fem.triangles.interfaces import find_interfaces

    distance, _ = stand_off(guide, largest_wavenumber)
    curves = find_interfaces(guide, guide.extent[0] - distance, guide.extent[1] + distance)
    conductors = candidates | guide.perfect
    corners = find_corners(guide, conductors, curves)
    densest = abs(guide.active_permittivities[~conductors]).max(initial=1)
    # The field outside the metals varies over no shorter length than this, away from corners.
    field_scale = 1 / max(largest_wavenumber, guide.omega * np.sqrt(densest))
    decay_rates = guide.omega * np.sqrt(-guide.permittivities)

    impedances = {}
    for material in np.flatnonzero(candidates).tolist():
        surface = np.flatnonzero(curves.inner & np.any(curves.sides == material, axis=1))
        if not rectangles and abs(decay_rates[material]) * curves.lengths[surface].sum() < _LONGEST_SKIN:
            continue
        skin_depth = 1 / max(float(decay_rates[material].real), sys.float_info.min)
        radii = curves.least_radii[surface][curves.sweeps[surface] > 0]
        relative_skin = skin_depth / min([field_scale, *radii])
        thickness = _least_thickness(guide, curves, surface, material, skin_depth)
        if max(relative_skin, skin_depth / thickness) > _THICKEST_SKIN:
            continue
        leakage = 2 * np.exp(-thickness / skin_depth)
        at_corners = [_corner_error(guide, curves, surface, c, skin_depth, field_scale) for c in corners]
        impedances[material] = float(max([relative_skin**2 + leakage, *at_corners]))
    return impedances


def _corner_error(
    guide: Guide,
    curves: "Curves",
    surface: Array,
    corner: "SingularNode",
    skin_depth: float,
    field_scale: float,
) -> float:
    """Return the model's relative error at a corner, or 0 if the curves of `surface` do not end there."""
    faces = surface[np.any(curves.ends[surface] == corner.node, axis=1)]
    if not faces.size:
        return 0.0
    size = min(curves.lengths[faces].min(), field_scale)
    power = 1 + corner.exponent if guide.polarization == "TM" else 2 * corner.exponent - 1
    share = corner.kink * min(skin_depth / size, 1) ** power
    return _CORNER_SHARE[guide.polarization] * share


def _least_thickness(
    guide: Guide, curves: "Curves", surface: Array, material: int, skin_depth: float
) -> float:
    """Return the deepest of the `_PROBE_DEPTHS` down to which a metal lies behind the middle of every face.

    A metal that is thinner than the first of them counts as that thick.
    """
    depths = skin_depth * _PROBE_DEPTHS
    metal_on_left = curves.sides[surface, 0] == material
    inward = 1j * curves.heading(surface, 0.5) * np.where(metal_on_left, 1, -1)
    probes = curves.at(surface, 0.5) + depths[:, None] * inward
    inside = np.all(guide.material(probes.real, probes.imag) == material, axis=1)
    first_outside = np.argmin(np.append(inside, False))
    return float(depths[max(first_outside - 1, 0)])
