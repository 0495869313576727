"""A root's field on a grid through the core: its harmonics, its peak, and whether it has a node."""

from dataclasses import dataclass

import numpy as np

from pwtiar.arrays import Array
from pwtiar.fem.problem import WaveguideOperator
from pwtiar.fem.tensor.space import gauss
from pwtiar.fem.vector.elements import VectorElements
from pwtiar.fem.vector.field import COMPONENTS, VectorField
from pwtiar.fem.vector.scales import Scales
from pwtiar.geometry.solid import Solid
from pwtiar.problems.modes.vector.field import SpatialField
from pwtiar.problems.modes.verdict import Wave
from pwtiar.problems.spectrum import Root

NODELESS = 0.55  # the least coherence of a fundamental mode; one with two nodes has about 1/3
_EQUAL = 1e-6  # of peaks that differ less, the first is taken, so that all ranks take the same
_FEWEST, _MOST = 3, 24  # points between two interfaces
_MOST_LINES = 16  # interfaces along one axis; more are sampled evenly
_ALONG = 8  # points in a period, besides those for its waves


@dataclass(frozen=True)
class Shape:
    """values[component, x, y, z] is the periodic part of a field. The weights integrate over x and y."""

    x: Array
    y: Array
    weights: Array
    values: Array
    gamma: complex
    mirror: float | None  # the y of a mirror plane of the field

    @classmethod
    def of(cls, solid: Solid, field: VectorField, gamma: complex) -> "Shape":
        wave = Scales(solid).largest_wavenumber
        x, up = _points(solid.heights, wave)
        y, across = _points(walls_across(solid), wave)
        count = 1 if solid.uniform_z else _ALONG + int((wave + abs(gamma)) / np.pi)
        z = (np.arange(count) + 0.5) / count
        phases = np.exp(-gamma * z - 1j * field.spans[1].wavenumber * (not solid.isolated) * y[:, None])
        mirror = field.spans[1].start if field.spans[1].parity else None
        return cls(x, y, np.outer(up, across), field(*np.ix_(x, y, z)) * phases, gamma, mirror)

    @property
    def strengths(self) -> Array:
        """Of each space harmonic of E, in the order of an FFT."""
        return np.einsum("xy,cxyz->z", self.weights, abs(np.fft.fft(self.values[:3])) ** 2)

    def coherence(self, component: int, harmonic: int) -> float:
        """|integral of w |w|| for the harmonic's profile w of unit norm: 1 without a node, 0 if odd."""
        profile = np.fft.fft(self.values[component])[..., harmonic]
        return float(
            abs(np.sum(self.weights * profile * abs(profile))) / np.sum(self.weights * abs(profile) ** 2)
        )

    def kept(self, field: VectorField, name: str, harmonic: int) -> SpatialField:
        """The field, scaled so that the named component has a peak of about 1."""
        component, count = COMPONENTS.index(name), self.values.shape[-1]
        z = (np.arange(count) + 0.5) / count
        sizes = abs(self.values[component] * np.exp(self.gamma * z))
        i, j, k = np.unravel_index(np.argmax(sizes >= (1 - _EQUAL) * sizes.max()), sizes.shape)
        peak, coherence = field(self.x[i], self.y[j], z[k])[component], self.coherence(component, harmonic)
        plane = self.mirror if self.mirror is not None and coherence > NODELESS else self.y[j]
        return SpatialField((field.scaled(1 / peak),), self.gamma, name, float(plane), coherence)


def walls_across(solid: Solid) -> Array:
    """The rising y at which patches begin and end, within one period or across a lone guide."""
    if solid.uniform_y:
        return np.zeros(1)
    low, high = solid.span
    if solid.width:
        center = solid.mirrors.get("y", (low + high) / 2)
        low, high = center - solid.width / 2, center + solid.width / 2
    inner = np.array([y for outline in solid.outlines_within(low, high) for y in outline.bounds[:2]])
    return np.unique([low, high, *inner[(inner > low) & (inner < high)]])


def _points(lines: Array, wave: float) -> tuple[Array, Array]:
    """The points and weights of a quadrature between lines. A single line is its own point."""
    lines = np.unique(lines.round(9))
    if len(lines) > _MOST_LINES:
        lines = np.linspace(lines[0], lines[-1], _MOST_LINES)
    points, weights = [lines[: len(lines) == 1]], [np.ones(int(len(lines) == 1))]
    for start, width in zip(lines, np.diff(lines), strict=False):
        t, w = gauss(min(_FEWEST + int(wave * width), _MOST))
        points.append(start + width * (t + 1) / 2)
        weights.append(width * w / 2)
    return np.concatenate(points), np.concatenate(weights)


def wave_of(operator: WaveguideOperator[VectorElements], root: Root) -> tuple[Wave, VectorField, Shape]:
    """Collective. What the verdict needs, and the field and the samples that it comes from."""
    form, comm, gamma, vector = operator.discretization, operator.comm, root.pair.value, root.pair.vector
    problem = operator.on("outgoing", root.box.center)
    field = VectorField.of(form, comm.concatenate(vector), form.omega, gamma, problem.branch.exponents(gamma))
    shape = Shape.of(form.solid, field, gamma)
    power = comm.dot(vector, problem.apply(gamma, vector, derivative=True)).imag
    flux = power / (2 * abs(comm.dot(vector, operator.matrices[2].apply(vector))))
    return Wave(*comm.share([flux, shape.strengths])), field, shape
