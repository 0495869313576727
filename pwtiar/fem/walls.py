"""Which metals conduct so well that a surface impedance stands for them, and how good that model is.

Its error is a share of what the impedance adds to a perfect conductor. With the skin depth d and a size L,
that share is (d / L)^2 on a smooth surface. A corner where the field goes as r^s leaves (d / L)^(1 + s) in
TM, and (d / L)^(2 s - 1) in TE, whose current is singular there.
"""

import numpy as np

from pwtiar.arrays import Array
from pwtiar.fem.form import stand_off
from pwtiar.fem.triangles.corners import find_corners
from pwtiar.fem.triangles.curves import Curves
from pwtiar.fem.triangles.interfaces import find_interfaces
from pwtiar.geometry.guide import Guide

_THICKEST_SKIN = 0.1  # of the smallest size; beyond it the skin is meshed
_LONGEST_SKIN = 1500.0  # the length of a surface, in skin depths, that triangles can still afford to resolve
_CORNER_SHARE = {"TE": 1.0, "TM": 0.2}  # against a meshed skin, right angles give up to 0.6 and 0.05


def impedance_walls(guide: Guide, candidates: Array, reach: float, tensor: bool) -> dict[int, float]:
    """Those of the candidate materials that are better not meshed, each with the model's relative error."""
    distance = stand_off(guide, reach)[0]
    curves = find_interfaces(guide, guide.extent[0] - distance, guide.extent[1] + distance)
    rates = guide.omega * np.sqrt(-guide.permittivities)
    fastest = max(
        reach,
        guide.omega * np.sqrt(abs(guide.active_permittivities[~(candidates | guide.perfect)]).max(initial=1)),
    )
    corners = find_corners(guide, candidates | guide.perfect, curves)
    walls = {}
    for material in np.flatnonzero(candidates).tolist():
        surface = np.flatnonzero(curves.inner & np.any(curves.sides == material, axis=1))
        skin, lengths = 1 / max(rates[material].real, 1e-300), curves.lengths[surface]
        if not tensor and abs(rates[material]) * lengths.sum() < _LONGEST_SKIN:
            continue
        smooth = skin / min([1 / fastest, *curves.radii[surface][curves.sweeps[surface] > 0]])
        depth = _depth(guide, curves, surface, material, skin)
        error = smooth**2 + 2 * np.exp(-depth / skin)
        for corner in corners:
            if (meeting := np.any(curves.ends[surface] == corner.node, axis=1)).any():
                power = 1 + corner.exponent if guide.polarization == "TM" else 2 * corner.exponent - 1
                share = corner.kink * min(skin / min(lengths[meeting].min(), 1 / fastest), 1) ** power
                error = max(error, _CORNER_SHARE[guide.polarization] * share)
        if max(smooth, skin / depth) <= _THICKEST_SKIN:
            walls[material] = float(error)
    return walls


def _depth(guide: Guide, curves: Curves, surface: Array, material: int, skin: float) -> float:
    """How deep the metal is behind the middles of its faces, at least; up to 64 skin depths."""
    depths = skin * 2 ** np.arange(-1, 6.1, 0.25)
    inward = 1j * curves.heading(surface, 0.5) * np.where(curves.sides[surface, 0] == material, 1, -1)
    probes = curves.at(surface, 0.5) + depths[:, None] * inward
    inside = np.all(guide.material(probes.real, probes.imag) == material, axis=1)
    return float(depths[max(np.argmin(np.append(inside, False)) - 1, 0)])
