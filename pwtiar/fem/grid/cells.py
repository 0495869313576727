"""Exact integrals of the permittivity times products of hat functions, also on cells that interfaces cut.

Along a line of constant x the permittivity is a sum of steps, which are integrated in closed form. Across
the lines, Gauss's rule is exact between the places where an interface ends, or meets another or a grid line.
"""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from pwtiar.arrays import Array
from pwtiar.fem.tensor.space import gauss
from pwtiar.geometry.guide import Circle, Guide, Polygon, periodic_copies

_WHOLE_CELL = np.array([1 / 3, 1 / 6, 1 / 3])  # integrals of (1 - t)^2, t (1 - t) and t^2
_SLIVER = 1e-14
_HALVINGS = 0.5 ** np.arange(40)  # pieces that close in on the square roots at a circle's ends


def _interfaces(guide: Guide) -> tuple[Array, Array]:
    """Edges that are not along z, as x0 < x1, z0, z1, and circles as x, z, radius, of all periodic copies."""
    edges, circles = [], []
    for shape in guide.shapes:
        for copy in periodic_copies(shape):
            if isinstance(shape, Polygon):
                ends = (sorted(edge) for edge in shape.edges)
                edges += [(a[0], b[0], a[1] + copy, b[1] + copy) for a, b in ends if a[0] != b[0]]
            elif isinstance(shape, Circle):
                circles.append((shape.center[0], shape.center[1] + copy, shape.radius))
    return np.reshape(edges, (-1, 4)), np.reshape(circles, (-1, 3))


def _breaks(edges: Array, circles: Array, z_lines: Array) -> Iterator[Array]:
    """Every x at which an interface ends, or meets another or a grid line; a few more do no harm."""
    x0, x1, z0, z1 = edges.T
    slope = (z1 - z0) / (x1 - x0)
    yield from (x0, x1)
    for i in np.flatnonzero(slope):
        low, high = sorted((z0[i], z1[i]))
        yield x0[i] + (z_lines[(z_lines > low) & (z_lines < high)] - z0[i]) / slope[i]
        with np.errstate(all="ignore"):
            x = x0[i] + (z0 + slope * (x0[i] - x0) - z0[i]) / (slope[i] - slope)
        yield x[(x > np.maximum(x0, x0[i])) & (x < np.minimum(x1, x1[i]))]
    for xc, zc, r in circles:
        chords = np.sqrt(r**2 - (z_lines[abs(z_lines - zc) < r] - zc) ** 2)
        offsets = np.concatenate([chords, r * (1 - _HALVINGS), [r]])
        yield from (xc - offsets, xc + offsets)
        height, stretch = z0 + slope * (xc - x0) - zc, 1 + slope**2
        root = np.sqrt(np.maximum(r**2 * stretch - height**2, 0))
        for x in (xc + (sign * root - slope * height) / stretch for sign in (-1, 1)):
            yield x[(root > 0) & (x > x0) & (x < x1)]
    for (xa, za, ra), (xb, zb, rb) in combinations(circles.tolist(), 2):
        if abs(ra - rb) < (distance := np.hypot(xb - xa, zb - za)) < ra + rb:
            along = (distance**2 + ra**2 - rb**2) / (2 * distance)
            across = np.sqrt(max(ra**2 - along**2, 0)) * np.array([-1, 1])
            yield xa + (along * (xb - xa) + across * (zb - za)) / distance


def _crossings(edges: Array, circles: Array, x: Array) -> Iterator[tuple[Array, Array]]:
    """Which of the lines at the sorted x each interface crosses, and at what z."""
    for x0, x1, z0, z1 in edges:
        lines = np.arange(*np.searchsorted(x, (x0, x1)))
        yield lines, z0 + (x[lines] - x0) * (z1 - z0) / (x1 - x0)
    for xc, zc, r in circles:
        lines = np.arange(*np.searchsorted(x, (xc - r, xc + r)))
        half = np.sqrt(np.maximum((r - (x[lines] - xc)) * (r + (x[lines] - xc)), 0))
        yield from ((lines, zc - half), (lines, zc + half))


def _steps(guide: Guide, edges: Array, circles: Array, x: Array) -> tuple[Array, Array, Array]:
    """The line, the z and the height of each step of the permittivity. Each line starts with one at z = 0."""
    every = np.arange(len(x))
    parts = [(every, np.zeros(len(x))), (every, np.ones(len(x)))]
    parts += [(i[(z > 0) & (z < 1)], z[(z > 0) & (z < 1)]) for i, z in _crossings(edges, circles, x)]
    line, z = map(np.concatenate, zip(*parts, strict=True))
    order = np.lexsort((z, line))
    line, z = line[order], z[order]
    wide = np.flatnonzero(np.diff(z) > _SLIVER)
    # Rounding can put a line of no weight inside a ground plane.
    values = np.nan_to_num(guide.permittivity(x[line[wide]], (z[wide] + z[wide + 1]) / 2))
    line, z = line[wide], z[wide]
    first = np.diff(line, prepend=-1) > 0
    heights = np.where(first, values, np.diff(values, prepend=0))
    real = heights != 0
    return line[real], np.where(first, 0.0, z)[real], (heights if heights.imag.any() else heights.real)[real]


class Cells:
    """The permittivity on a uniform grid, held in space that grows with the length of the interfaces."""

    def __init__(self, guide: Guide, x_lines: Array, nz: int) -> None:
        edges, circles = _interfaces(guide)
        breaks = np.concatenate([x_lines, *_breaks(edges, circles, np.arange(nz + 1) / nz)])
        breaks = np.unique(np.clip(breaks, x_lines[0], x_lines[-1]))
        nodes, weights = gauss(10 if len(circles) else 3)
        half = np.diff(breaks)[:, None] / 2
        x = (breaks[:-1, None] + half * (1 + nodes)).ravel()
        line, z, heights = _steps(guide, edges, circles, x)

        row = np.searchsorted(x_lines, breaks[:-1], "right")[line // len(nodes)] - 1
        s = (x[line] - x_lines[row]) / np.diff(x_lines)[row]
        products = np.column_stack([(1 - s) ** 2, s * (1 - s), s**2])
        self._weights = (heights * (half * weights).ravel()[line])[:, None] * products
        self._row, self._column, self._nz = row, np.minimum((z * nz).astype(int), nz - 1), nz
        t = z * nz - self._column
        self._before_step = np.column_stack([t - t**2 + t**3 / 3, t**2 / 2 - t**3 / 3, t**3 / 3])

        self.dtype = heights.dtype
        self.contrast = float(abs(heights[z > 0]).max(initial=0.0))  # the largest step along z
        # For each row of cells: whether it changes along z, and the three integrals in x of its mean.
        self.varied = np.bincount(row[z > 0], minlength=len(x_lines) - 1) > 0
        self.means = np.zeros((len(x_lines) - 1, 3), self.dtype)
        np.add.at(self.means, row, self._weights * (1 - z[:, None]))

    def integrals(self, first: int, last: int) -> Array:
        """For these rows of cells: [row, product in x, product in z, column]. Rows off the grid are zero.

        The three products are of the lower hat with itself, of the two hats, and of the upper with itself.
        """
        steps = slice(*np.searchsorted(self._row, (first, last)))
        row, column, weights = self._row[steps] - first, self._column[steps], self._weights[steps] / self._nz
        levels = np.zeros((last - first, 3, self._nz), self.dtype)
        np.add.at(levels.transpose(0, 2, 1), (row, column), weights)
        values = np.cumsum(levels, axis=2)[:, :, None, :] * _WHOLE_CELL[:, None]
        missed = weights[:, :, None] * self._before_step[steps, None, :]
        np.subtract.at(values.transpose(0, 3, 1, 2), (row, column), missed)
        return values
