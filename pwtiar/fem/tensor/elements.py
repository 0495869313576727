"""Fitted high-order elements for guides whose interfaces run along the axes, slabs included."""

from collections.abc import Callable, Iterator, Mapping
from copy import copy

import numpy as np
from scipy import sparse

from pwtiar.arrays import Array
from pwtiar.fem.form import LARGEST_MORPH, Integral, WeakForm, corner_deficit, stand_off
from pwtiar.fem.tensor.mesh import Division, Layout, divide
from pwtiar.fem.tensor.space import Entries, Line, TensorSpace
from pwtiar.geometry.guide import Guide

_CONSTANT = Division(np.array([0]), np.array([0.0]), np.array([1]))  # one periodic hat is the function 1

Part = tuple[Array, Array, Callable[[Array], Array]]  # rows, columns, and the values for some `factors`


class TensorElements(WeakForm):
    """A `Discretization`. With `slab`, fields are constant along z and there is one harmonic.

    `reach` is the largest |gamma| that is sought.
    """

    def __init__(
        self,
        guide: Guide,
        level: int,
        reach: float,
        slab: bool = False,
        impedances: Mapping[int, float] | None = None,
    ) -> None:
        super().__init__(guide, impedances)
        self._stand_off, harmonics = stand_off(guide, reach)
        self._harmonics = np.array([0]) if slab else harmonics
        layout = Layout.of(guide, self._stand_off)
        across, along = divide(guide, self.unmeshed, layout, level, reach)
        self._divisions = across, _CONSTANT if slab else along
        self._place(layout)

    def _place(self, layout: Layout) -> None:
        self._layout, (across, along) = layout, self._divisions
        x, degrees, rows = across.breaks(layout.x), across.degrees, across.intervals
        lines = np.flatnonzero(layout.strips.any(axis=1))
        sheets = np.searchsorted(rows, lines)  # the element above each plane that holds strips
        if self.guide.polarization == "TM":  # H_y jumps across a strip, so an element of no width parts it
            x, degrees = np.insert(x, sheets, x[sheets]), np.insert(degrees, sheets, 1)
            rows, sheets = np.insert(rows, sheets, rows[sheets]), sheets + np.arange(len(sheets))
        self._materials = layout.materials[np.ix_(rows, along.intervals)]
        arrays = x, degrees, along.breaks(layout.z), along.degrees
        self.space = space = TensorSpace(*arrays)
        self.block = space.z.size
        filled = ~self.unmeshed[self._materials] & (space.x.widths > 0)[:, None]
        if lines.size or not filled.all():
            strips = dict(zip(sheets, layout.strips[np.ix_(lines, along.intervals)], strict=True))
            self.space, self.block = TensorSpace(*arrays, filled, self._number(filled, strips)), 1
        self.size, self._filled = self.space.size, filled
        transform, z = space.z.fourier_moments(self._harmonics), np.arange(space.z.size)
        self.ports = tuple(
            self.port(
                side, x[-side], self.space.number(side * (space.x.size - 1), z), self._harmonics, transform
            )
            for side in self.open_sides
        )

    def _number(self, filled: Array, strips: dict[int, Array]) -> Array:
        """The unknown of each product of functions, or -1: TE vanishes on a perfect conductor."""
        x, z = self.space.x, self.space.z
        used = x.supports @ (z.supports @ filled.T).T > 0
        joined = np.zeros_like(used)  # to the function below it, where a plane of strips is open
        if self.guide.polarization == "TE":
            used &= x.supports @ (z.supports @ self.guide.perfect[self._materials].T).T == 0
            for element, strip in strips.items():
                used[x.first[element]] &= z.supports @ strip == 0
        else:
            for element, strip in strips.items():
                joined[x.first[element] + 1] = z.supports @ (
                    ~strip & filled[element - 1] & filled[element + 1]
                )
        used &= ~joined
        numbers = np.where(used, np.cumsum(used).reshape(used.shape) - 1, -1)
        return np.where(joined, np.roll(numbers, 1, axis=0), numbers).astype(np.int32)

    def morph(self, guide: Guide) -> "TensorElements | None":
        layout, old = Layout.of(guide, self._stand_off), self._layout
        if layout.materials.shape != old.materials.shape:
            return None
        # An interface that crosses z = 0 becomes the first or the last one.
        turn = int(np.argmin(abs((layout.z[:-1] - old.z[0] + 0.5) % 1 - 0.5)))
        z = np.append(layout.z[turn:-1], layout.z[: turn + 1] + 1)
        z -= np.rint(z[0] - old.z[0])
        materials, strips = (np.roll(table, -turn, axis=1) for table in (layout.materials, layout.strips))
        moved = copy(self)
        moved.refill(guide, materials, old.materials)
        if (
            max(abs(z - old.z).max(), abs(layout.x - old.x).max() / np.ptp(old.x)) > LARGEST_MORPH
            or np.any(moved.unmeshed[materials] != self.unmeshed[old.materials])
            or np.any(strips != old.strips)
        ):
            return None
        moved._place(Layout(layout.x, z, materials, strips, guide.perfect))
        return moved

    def rows(self, start: int, stop: int, weights: Array) -> Iterator[sparse.csr_array]:
        parts = [
            (i - start, j, (i >= start) & (i < stop) & (j >= 0), values_for)
            for i, j, values_for in (
                self._interior(start, stop),
                *(self._surfaces() if self.impedances else ()),
            )
        ]
        for row in weights:
            factors, pieces = self.factors(row), []
            for i, j, mine, values_for in parts:
                values = values_for(factors)
                kept = mine & (values != 0)
                pieces.append((values[kept], i[kept], j[kept]))
            values, i, j = map(np.concatenate, zip(*pieces, strict=True))
            yield sparse.csr_array((values, (i, j)), shape=(stop - start, self.size))

    def _places(self, x: Entries, z: Entries) -> tuple[Array, Array]:
        pairs = (x.row, z.row), (x.column, z.column)
        rows, columns = (self.space.number(i, j).astype(np.int32) for i, j in pairs)
        return rows, columns

    def _interior(self, start: int, stop: int) -> Part:
        """The entries of the elements that have rows in this range."""
        space = self.space
        numbers = space.number(*np.ogrid[: space.x.size, : space.z.size])
        mine = np.any((numbers >= start) & (numbers < stop), axis=1)[space.x.entries.row]
        x, z = Entries(*(part[mine, None] for part in space.x.entries)), space.z.entries

        def values_for(factors: Array) -> Array:
            """For each element in x, the matrices of z are summed first."""
            c, element = factors[:, self._materials[:, z.element]], x.element[:, 0]
            with_mass = (
                c[Integral.STIFFNESS_Z] * z.stiffness
                + c[Integral.CONVECTION] * z.convection
                + c[Integral.MASS] * z.mass
            )
            values = x.mass * with_mass[element]
            if factors[Integral.STIFFNESS_X].any():
                values += x.stiffness * (c[Integral.STIFFNESS_X] * z.mass)[element]
            return values

        rows, columns = self._places(x, z)
        return np.where(self._filled[:, z.element][x.element[:, 0]], rows, -1), columns, values_for

    def _surfaces(self) -> Iterator[Part]:
        """The entries of the walls' faces, and for TM of their corners."""
        space, materials, filled = self.space, self._materials, self._filled
        for axis, (across, along) in enumerate([(space.x, space.z), (space.z, space.x)]):
            for side in (0, 1):  # the lower and the upper face of a filled element
                beyond = np.roll(materials, 1 - 2 * side, axis)
                faces = filled & self.unmeshed[beyond]
                faces[-side] &= axis == 1  # nothing lies beyond the ports
                pair = _vertices(across, side), along.entries
                x, z = pair[::-1] if axis else pair
                x = Entries(*(part[:, None] for part in x))
                rows, columns = self._places(x, z)
                on_face = np.where(faces[x.element, z.element], rows, -1)
                yield (
                    on_face,
                    columns,
                    _times(Integral.SURFACE, beyond[x.element, z.element], x.mass * z.mass),
                )
        if self.guide.polarization == "TM":
            before = np.roll(materials, 1, axis=1)
            around = np.array([materials[1:], materials[:-1], before[1:], before[:-1]])
            count, wall = (
                self.unmeshed[around].sum(axis=0),
                np.where(self.unmeshed[around], around, 0).max(axis=0),
            )
            i, j = np.nonzero(count % 2)
            at = space.number(space.x.first[i + 1], space.z.first[j]).astype(np.int32)
            yield at, at, _times(Integral.BEND, wall[i, j], corner_deficit(count[i, j] * np.pi / 2))


def _times(integral: Integral, materials: Array, values: Array) -> Callable[[Array], Array]:
    return lambda factors: factors[integral][materials] * values


def _vertices(line: Line, side: int) -> Entries:
    """The value u v at the lower (0) or upper (1) end of each element, in place of its mass matrix."""
    element = np.arange(len(line.degrees))
    function, ones = line.first[element + side] % line.size, np.ones(len(element))
    return Entries(function, function, element, ones, 0 * ones, 0 * ones)
