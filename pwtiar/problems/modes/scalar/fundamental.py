"""Picks the mode that an engineer means: the fundamental of the core."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pwtiar.arrays import Array
from pwtiar.geometry.guide import Guide, is_dielectric
from pwtiar.problems.modes.result import Mode
from pwtiar.problems.modes.scalar.describe import densest_wavenumber, heights
from pwtiar.problems.modes.scalar.outlook import Outlook

_NODELESS = 0.7  # the least coherence of a fundamental; a mode with a node stays below about 0.4
_UNTOUCHED = 1e-5  # a mode with less of its field in the grating belongs to another core
_ALIKE = 0.8  # the overlap of two modes that share the core's wave, as where it crosses a mode of the oxide
_ALONG = 16  # samples of a period, which is enough to part the strongest harmonic from the others
_MOST_TRIED = 30  # the fundamental is among the modes of highest index


@dataclass(frozen=True)
class _Shape:
    """A mode's strongest harmonic across the guide, weighted so that sums are integrals."""

    place: int
    profile: Array
    purity: float  # that harmonic's share of the field
    in_grating: float  # the share of the field at the heights where the guide changes along z
    enclosed: bool  # whether it peaks in a plain channel between two gratings


def main_place(outlook: Outlook, modes: Sequence[Mode]) -> int | None:
    """Collective if the fields are spread. Of the modes without a node, the one of highest index.

    Modes of a buried oxide or a cladding are left out. In a grating, so are those that do not reach it.
    """
    guide, floor = outlook.guide, outlook.floor
    indices = [mode.dominant_n_eff or 0j for mode in modes]
    places = [
        place
        for place in sorted(range(len(modes)), key=lambda place: -indices[place].real)
        if indices[place].real + 2 * (modes[place].error_estimate or 0) > floor
        and abs(indices[place].imag) < indices[place].real
    ][:_MOST_TRIED]
    x = heights(guide)
    patterned, metal = _rows(guide, x)
    shapes = [_shape(modes[place], place, x, patterned) for place in places]
    light = densest_wavenumber(guide) / guide.omega  # only a plasmon is slower, and it may be odd
    shapes = [s for s in shapes if indices[s.place].real > light or _coherence(s.profile, metal) > _NODELESS]
    shapes = [shape for shape in shapes if shape.in_grating > _UNTOUCHED] or shapes
    if not shapes:
        return None
    if modes[shapes[0].place].kind == "gap":  # a crystal that stops light guides it along a line defect
        shapes = [shape for shape in shapes if shape.enclosed] or shapes
    rivals = [shape for shape in shapes if abs(np.vdot(shapes[0].profile, shape.profile)) > _ALIKE]
    return max(rivals or shapes[:1], key=lambda shape: round(shape.purity, 2)).place


def _rows(guide: Guide, x: Array) -> tuple[Array, Array]:
    """At which heights the guide changes along z, and at which it has a conductor or has just passed one."""
    lines = guide.blocks[1]
    z = np.append((lines[1:] + lines[:-1]) / 2, lines[0] + (np.arange(_ALONG) + 0.437) / _ALONG)
    materials = guide.material(x[:, None], z)
    patterned = np.any(materials != materials[:, :1], axis=1)
    metal = ~is_dielectric(guide.permittivities[materials]).all(axis=1)
    for strip in guide.strips:
        place = min(int(np.searchsorted(x, strip.x)), len(x) - 1)
        metal[place] = True
        patterned[max(place - 1, 0) : place + 1] |= not strip.whole
    return patterned, metal & (guide.polarization == "TM")


def _shape(mode: Mode, place: int, x: Array, patterned: Array) -> _Shape:
    scale, z = mode._case.scale, np.arange(_ALONG) / _ALONG
    gamma = 1j * mode._case.guide().omega * (mode.dominant_n_eff or 0)
    weights = np.sqrt(np.gradient(x)) if len(x) > 1 else np.ones(1)
    values = mode.field(scale * x[:, None], scale * z) * np.exp(-gamma * z) * weights[:, None]
    profile, energies = values.mean(axis=1), (abs(values) ** 2).mean(axis=1)
    size, total = np.linalg.norm(profile) or 1.0, energies.sum() or 1.0
    peak = int(np.argmax(energies / weights**2))
    enclosed = bool(patterned[:peak].any() and patterned[peak:].any() and not patterned[peak])
    in_grating = float(energies[patterned].sum() / total)
    return _Shape(place, profile / size, float(size**2 / total), in_grating, enclosed)


def _coherence(profile: Array, metal: Array) -> float:
    """|integral of w |w|| for a unit w: 1 without a node, 0 if odd. In TM the sign may change in a metal."""
    return float(sum(abs(part @ abs(part)) for part in np.split(profile, np.flatnonzero(metal))))
