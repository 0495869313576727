"""One design at one wavelength: its coupling, its smallest features, and the derivatives of both."""

import itertools
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from typing import Any, TypeVar

import numpy as np

from pwtiar.arrays import Array
from pwtiar.errors import InputError
from pwtiar.parallel.comm import Comm
from pwtiar.problems.device.fiber import FiberOverlap
from pwtiar.problems.device.layout import DeviceLayout, SlicedPeriod, lay_out
from pwtiar.problems.device.mesh import mesh_of
from pwtiar.problems.device.request import Fiber, read_fiber, read_request
from pwtiar.problems.device.waves import DeviceModes, DeviceWaves
from pwtiar.studies.optimize.space import Space

T = TypeVar("T")

_STEP = 1e-5  # of a variable's range, for a difference
_WIDE_STEP = 1e-2  # between two different meshes, whose errors differ by more than rounding


class Designs:
    """Makes designs on one level of refinement. Those with equal cross-sections share their modes."""

    def __init__(self, space: Space, level: int) -> None:
        self.space, self.level = space, level
        self._bases: dict[tuple[object, ...], DeviceModes] = {}
        self._made = lru_cache(2 * len(space.wavelengths))(lambda x, at: Design(self, np.frombuffer(x), at))

    def __call__(self, x: Array, wavelength: float | None) -> "Design":
        return self._made(x.tobytes(), wavelength)

    def basis(self, layout: DeviceLayout, n_eff: float | None) -> DeviceModes:
        mesh = mesh_of(layout, self.level)
        key = layout.k, layout.ports, frozenset(layout.sections), mesh.line.breaks.tobytes()
        if key not in self._bases:
            if len(self._bases) > 2 * len(self.space.wavelengths):
                self._bases.clear()
            self._bases[key] = DeviceModes(layout, mesh, n_eff, Comm())
        return self._bases[key]


class Design:
    """Raises InputError if the case cannot be built with these values."""

    def __init__(self, designs: Designs, x: Array, wavelength: float | None) -> None:
        self._designs, self.x, self._wavelength = designs, x, wavelength
        self._request = read_request(designs.space.case_at(x, wavelength))
        layout = lay_out(self._request, designs.level)
        self.cells = [cell for cell, count in layout.runs for _ in range(count)]
        self.layout = replace(layout, runs=tuple((cell, 1) for cell in self.cells))
        self._neighbours: dict[tuple[range, float], tuple[Design, Array]] = {}
        self.lengths = np.concatenate([cell.lengths for cell in self.cells])
        self._firsts = np.cumsum(
            [0, *(len(cell.lengths) for cell in self.cells)]
        )  # of each period's sections

    @property
    def fiber(self) -> Fiber:
        assert self._request.fiber is not None
        return self._request.fiber

    @cached_property
    def _overlap(self) -> FiberOverlap:
        basis = self._designs.basis(self.layout, self._request.n_eff)
        return FiberOverlap(DeviceWaves(self.layout, basis), self.fiber)

    @cached_property
    def _far_field(self) -> Array:
        return self._overlap.far_field()

    @property
    def coupling(self) -> float:
        return float(abs(self._overlap.weights @ self._far_field) ** 2)

    def _stepped(self, places: range, step: float, make: Callable[[Array], T]) -> tuple[T, Array]:
        """Something of the design a step away, and that step. It goes down where it cannot go up."""
        steps = np.zeros(len(self.x))
        steps[places] = np.where(self.x[places] + step > 1, -step, step)
        try:
            return make(self.x + steps), steps
        except InputError:
            return make(self.x - steps), -steps

    def _moved(self, places: range, step: float) -> tuple["Design", Array]:
        if (places, step) not in self._neighbours:
            make = partial(Design, self._designs, wavelength=self._wavelength)
            self._neighbours[places, step] = self._stepped(places, step, make)
        return self._neighbours[places, step]

    @cached_property
    def _stretching(self) -> tuple[Array, list[int]]:
        jacobian, others = np.zeros((len(self.lengths), len(self.x))), set()
        for free in self._designs.space.free:
            if free.name.startswith("fiber."):
                continue
            # A period depends on no other's values, so one step serves a name in all periods.
            moved, steps = self._moved(free.places, _STEP)
            for period, (cell, other) in enumerate(zip(self.cells, moved.cells, strict=True)):
                place = free.places[period if free.each else 0]
                if len(cell.lengths) == len(other.lengths):
                    change = np.subtract(other.lengths, cell.lengths) / steps[place]
                    jacobian[self._firsts[period] : self._firsts[period + 1], place] = change
                if cell.sections != other.sections:
                    others.add(place)
            same_top = abs(moved.layout.top - self.layout.top) * self.layout.k < _STEP**2
            if not free.each and not (same_top and moved.layout.ports == self.layout.ports):
                others.add(free.places[0])
        return jacobian, sorted(others)

    def wall_phases(self) -> Array:
        """[wall, variable]: how far each wall moves, in radians of a period."""
        return np.cumsum(self._stretching[0], axis=0) * 2 * np.pi * len(self.cells) / self.layout.length

    @property
    def across(self) -> list[int]:
        """The variables that change a cross-section, such as the depth of an etch."""
        return self._stretching[1]

    def gradient(self) -> Array:
        """Of the coupling, by the adjoint method. It holds for all variables but those of `across`."""
        overlap = self._overlap
        slopes = overlap.length_gradient() @ self._stretching[0]
        space = self._designs.space
        for places in (free.places for free in space.free if not free.each):
            fiber, steps = self._stepped(
                places, _STEP, lambda x: read_fiber(space.case_at(x, self._wavelength))
            )
            change = (overlap.weights_for(fiber or self.fiber) - overlap.weights) @ self._far_field
            slopes[places[0]] += change / steps[places[0]]
        return 2 * (slopes * (overlap.weights @ self._far_field).conj()).real

    def difference(self, place: int) -> float:
        """The coupling's derivative by one variable, from a further solve."""
        moved, steps = self._moved(range(place, place + 1), _STEP)
        if not mesh_of(moved.layout, self._designs.level).matches(mesh_of(self.layout, self._designs.level)):
            moved, steps = self._moved(range(place, place + 1), _WIDE_STEP)
        self._neighbours = {key: one for key, one in self._neighbours.items() if one[0] is not moved}
        return float((moved.coupling - self.coupling) / steps[place])

    @cached_property
    def _narrowest(self) -> list[slice]:
        """For each period, the sections of the narrowest tooth, groove or strip that begins in it."""
        layout, ends = self.layout, np.append(0, np.cumsum(self.lengths))
        chain = [
            layout.ports[0],
            *(section for cell in self.cells for section in cell.sections),
            layout.ports[1],
        ]
        rows: list[list[Any]] = [
            [section.at(middle)[0] for section in chain] for middle in _middles(self.cells)
        ]
        heights = {x for section in layout.sections for x in section.strips}
        rows += [[x in section.strips for section in chain] for x in heights]
        features: list[tuple[int, int]] = []
        for row in rows:
            walls = [number for number, (left, right) in enumerate(itertools.pairwise(row)) if left != right]
            features += itertools.pairwise(walls)
        narrowest = [slice(0)] * len(self.cells)
        for first, last in sorted(features, key=lambda walls: ends[walls[0]] - ends[walls[1]]):
            narrowest[int(np.searchsorted(self._firsts, first, "right")) - 1] = slice(first, last)
        return narrowest

    @property
    def features(self) -> Array:
        """The length of each period's narrowest feature; that of the device if it has none."""
        return np.array([self.lengths[part].sum() or self.layout.length for part in self._narrowest])

    def feature_gradients(self) -> Array:
        """[period, variable]"""
        return np.array([self._stretching[0][part].sum(axis=0) for part in self._narrowest])


def _middles(cells: list[SlicedPeriod]) -> list[Array]:
    """The heights at which features are measured: half way up each wall, whether it is upright or not."""
    middles = set()
    for cell in set(cells):
        lines = sorted({x for section in cell.sections for x in section.lines})
        true = [x for x in lines if x not in cell.stairs or x in (lines[0], lines[-1])]
        middles |= {(low + high) / 2 for low, high in itertools.pairwise(true)}
    return [np.array([middle]) for middle in middles]
