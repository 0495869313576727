"""Mesh lines and degrees for a guide whose interfaces run along the axes."""

from dataclasses import dataclass

import numpy as np

from pwtiar.arrays import Array
from pwtiar.fem.dtn import wavenumber
from pwtiar.geometry.guide import Guide, is_dielectric

_RATIO = 0.2  # of neighbouring elements toward a corner
_PHASE = 9.0  # radians of the fastest wave across one element
_SKIN = 3.0  # skin depths across the element at a metal's surface


@dataclass(frozen=True)
class Layout:
    """The true interfaces, and the materials between them. The z lines span one period."""

    x: Array
    z: Array
    materials: Array
    strips: Array  # for each x line, whether it conducts between each two z lines
    perfect: Array  # for each material

    @classmethod
    def of(cls, guide: Guide, stand_off: float) -> "Layout":
        x, z, _ = guide.blocks
        x = np.concatenate([[x[0] - 1], x, [x[-1] + 1]])
        below, above = (np.full(len(z) - 1, side) for side in guide.half_spaces)
        materials = np.vstack([below, guide.block_materials, above])
        strips = guide.on_strip(x[:, None], (z[1:] + z[:-1]) / 2)
        changes = np.any(materials[1:] != materials[:-1], axis=1) | strips[1:-1].any(axis=1)
        rows, both = np.flatnonzero(np.append(True, changes)), np.vstack([materials, strips])
        columns = np.flatnonzero(np.any(both != np.roll(both, 1, axis=1), axis=0))
        columns, lines = columns if columns.size else np.array([0]), np.append(rows, -1)
        x, z = x[lines], np.append(z[columns], z[columns[0]] + 1)
        x[0], x[-1] = guide.extent[0] - stand_off, guide.extent[1] + stand_off
        return cls(x, z, materials[np.ix_(rows, columns)], strips[np.ix_(lines, columns)], guide.perfect)

    @property
    def corners(self) -> Array:
        """Where the x lines and the z lines but the last cross in a material's corner or a strip's edge."""
        after = np.pad(self.materials, ((1, 1), (0, 0)), "edge")
        before = np.roll(after, 1, axis=1)
        straight = ((after[1:] == after[:-1]) & (before[1:] == before[:-1])) | (
            (after[1:] == before[1:]) & (after[:-1] == before[:-1])
        )
        # A flat conductor is a mirror, so an interface that meets it has no corner there.
        ahead, behind = self.perfect[after], self.perfect[before]
        straight |= (
            (ahead & behind)[1:]
            | (ahead & behind)[:-1]
            | (ahead[1:] & ahead[:-1])
            | (behind[1:] & behind[:-1])
        )
        return ~straight | (self.strips != np.roll(self.strips, 1, axis=1))

    def corner_sizes(self) -> tuple[Array, Array]:
        """For each x and z line, the smallest block side at a corner on it; inf if it has none."""
        heights, widths = np.pad(np.diff(self.x), 1, "edge"), np.diff(self.z)
        sizes = np.minimum(
            np.minimum(heights[1:], heights[:-1])[:, None], np.minimum(widths, np.roll(widths, 1))
        )
        sizes[~self.corners] = np.inf
        along = sizes.min(axis=0)
        return sizes.min(axis=1), np.append(along, along[0])


@dataclass(frozen=True)
class Division:
    """How each interval between interfaces is cut: element starts as (interval, fraction), and degrees."""

    intervals: Array
    fractions: Array
    degrees: Array

    def breaks(self, lines: Array) -> Array:
        return np.append(lines[self.intervals] + self.fractions * np.diff(lines)[self.intervals], lines[-1])


def divide(guide: Guide, walls: Array, layout: Layout, level: int, reach: float) -> tuple[Division, Division]:
    """The divisions in x and z. Each level adds two degrees, and layers of elements at the corners."""
    permittivities = np.where(walls[:, None], 0, guide.active_permittivities)
    kappa = wavenumber(guide, permittivities)
    # A layer of low index holds the steep tail of a mode that lives in one of high index.
    waves = np.where(is_dielectric(permittivities), kappa.real, 0).max(axis=1)[layout.materials]
    decay = np.where(is_dielectric(permittivities), 0, abs(kappa)).max(axis=1)[layout.materials]
    across = np.maximum(waves.max(axis=1), max(reach, waves.max() / 2))
    along = np.maximum(waves.max(axis=0), reach) + reach / 2
    corners = layout.corner_sizes()
    grading = (
        (1 + 2 * level, 1)
        if guide.polarization == "TM" or walls[layout.materials[1:-1]].any() or guide.strips
        else (level, 2)
    )
    return (
        _divide(layout.x, across, decay.max(axis=1), corners[0], level, *grading),
        _divide(layout.z, along, decay.max(axis=0), corners[1], level, *grading),
    )


def _divide(
    lines: Array, waves: Array, decay: Array, corners: Array, level: int, layers: int, slope: int
) -> Division:
    starts: list[tuple[int, float, int]] = []
    for index, length in enumerate(np.diff(lines)):
        skin = _SKIN / decay[index] if decay[index] else np.inf
        # Each end: the size down to which elements keep their degree, and whether a corner lies there.
        ends = [(min(2 * size, skin), np.isfinite(size)) for size in corners[index : index + 2]]
        count = max(int(np.ceil(waves[index] * length / _PHASE)), 1)
        cuts = np.linspace(0, 1, count + 1).tolist()
        drops = [0] * count
        for side, (size, corner) in enumerate(ends):
            width, drop = min(1 / count, 0.5 if all(c for _, c in ends) else 1), 0
            finer = max(int(np.ceil(np.log(min(size / (width * length), 1)) / np.log(_RATIO) - 0.3)), 0)
            for layer in range(finer + layers * corner):
                width *= _RATIO
                drop += slope * (layer >= finer)
                cuts.insert(len(cuts) - 1 if side else 1, 1 - width if side else width)
                drops.insert(len(drops) if side else 0, drop)
        for start, width, drop in zip(cuts, np.diff(cuts), drops, strict=False):
            phase = waves[index] * length * width + min(decay[index] * length * width, _SKIN)
            starts.append((index, start, max(3 + 2 * level + int(0.6 * phase) - drop, 2)))
    return Division(*map(np.array, zip(*starts, strict=True)))
