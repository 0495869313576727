"""Maxwell's equations on edge elements, for E = u exp(delta z) with gamma = i k_z + delta:

    M = -integral of conj(curl* v) . curl u  +  omega^2 integral of conj(v) . eps u  +  the ports,

where curl u has d/dz + delta for d/dz, and curl* v has d/dz - delta. The basis has the Floquet phase of k_z.
Since the layers are extruded, every matrix is a sum of Kronecker products of one in x and one of the plan.
Integrals over the plan are means, so that a moment on a port is the amplitude of a plane wave.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import product

import numpy as np
from scipy import sparse

from pwtiar.arrays import Array
from pwtiar.fem.discretization import Term, Weight
from pwtiar.fem.vector.kronecker import Factors, Pairs
from pwtiar.fem.vector.mesh import Mesh
from pwtiar.fem.vector.plan import Integrand
from pwtiar.fem.vector.ports import VectorPort, vector_port
from pwtiar.fem.vector.request import MeshRequest
from pwtiar.geometry.shapes import SAME_PLACE
from pwtiar.geometry.solid import Solid

# The components along x, y and z, as sums of  sign * delta^power * (quantity in x) * (quantity of the plan).
FIELD = [[(1, 0, "normal", "x")], [(1, 0, "value", "y")], [(1, 0, "value", "z")]]
CURL = [
    [(1, 0, "value", "curl"), (-1, 1, "value", "y")],
    [(1, 0, "normal", "dz"), (1, 1, "normal", "x"), (-1, 0, "slope", "z")],
    [(1, 0, "slope", "y"), (-1, 0, "normal", "dy")],
]


class VectorElements:
    """A `CellForm`. Unknown i multiplies function pairs.inner[i] of the plan and pairs.outer[i] of x."""

    block = 1
    galerkin = True

    def __init__(self, request: MeshRequest, mesh: Mesh | None = None) -> None:
        self.request, self.solid, self.mesh = request, request.solid, mesh or Mesh.of(request)
        self.omega, self.origin = self.solid.omega, 1j * request.k_z
        self.x, self.plan = self.mesh.x, self.mesh.plan
        middles = (self.x.lines[1:] + self.x.lines[:-1]) / 2
        self.materials = self.solid.material(middles[:, None], *self.plan.centers)  # [interval of x, cell]
        allowed = (self.plan.scalar[:, None] != self.x.continuous) & ~self._in_conductors()
        # The plan's functions run slowest, so that a rank's rows lie together along y.
        by_plan = Pairs.within(self.plan.costs, self.x.costs, allowed)
        self.pairs = Pairs(by_plan.inner, by_plan.outer)
        self.size = len(self.pairs)
        media = {int(material): self.solid.media[material] for material in np.unique(self.materials)}
        self._masses = [
            (material, axes)
            for material, medium in media.items()
            if not medium.perfect
            for axes in ([[0, 1, 2]] if medium.isotropic else [[0], [1], [2]])
        ]
        self.terms = (
            *(Term(Weight(), power) for power in range(3)),
            *(Term(Weight(media[material], axes[0], 1, 2), 0) for material, axes in self._masses),
        )

    def _in_conductors(self) -> Array:
        """Which products of a function of the plan and one of x have a tangential E on a PEC."""
        perfect = np.array([medium.perfect for medium in self.solid.media])
        found = np.zeros((len(self.plan.costs), self.x.size), bool)
        parts = []
        for interval, cells in enumerate(perfect[self.materials]):
            if cells.any():
                weights = 1.0 * (np.arange(len(self.materials)) == interval)
                masses = (self.x.product(name, name, weights).diagonal() for name in ("value", "normal"))
                parts.append((cells, sum(masses) != 0))
        for stratum, cells in zip(
            self.solid.strata, perfect[self.solid.plan(*self.plan.centers)], strict=True
        ):
            if cells.any() and stratum.low == stratum.high and stratum.low > self.x.breaks[0] - SAME_PLACE:
                parts.append((cells, np.arange(self.x.size) == self._hat(stratum.low)[0]))
        for cells, along_x in parts:
            found[np.ix_(self.plan.form([(c, c, 1.0 * cells) for c in "xyz"]).diagonal() != 0, along_x)] = (
                True
            )
        return found

    def _hat(self, x: float) -> tuple[int, float]:
        """The one function of x that is not zero on an interface, and its value; -1 on an electric wall."""
        values = self.x.sample("value", np.array([x]))[0].real
        hat = int(np.argmax(abs(values)))
        return (hat if abs(values[hat]) * np.ptp(self.x.breaks) ** 0.5 > 0.5 else -1), float(values[hat])

    @cached_property
    def ports(self) -> tuple[VectorPort, ...]:
        ports = []
        for side, material in enumerate(self.solid.half_spaces):
            if not self.solid.media[material].perfect and (side or not self.request.symmetry.x):
                hat, height = self._hat(self.x.breaks[-side])
                unknowns = np.flatnonzero(self.pairs.outer == hat)
                ports.append(
                    vector_port(self.request, self.plan, side, unknowns, self.pairs.inner[unknowns], height)
                )
        return tuple(ports)

    def rows(self, start: int, stop: int, weights: Array) -> Iterator[sparse.csr_array]:
        for row in weights:
            yield self.pairs.rows([*self._curls(row[:3]), *self._mass(row[3:])], start, stop)

    def _curls(self, weights: Array) -> Iterator[Factors]:
        grouped: dict[tuple[str, str], list[Integrand]] = defaultdict(list)
        for component in CURL:
            for (a, m, test_x, test), (b, n, trial_x, trial) in product(component, repeat=2):
                if weights[m + n]:
                    grouped[test_x, trial_x].append((test, trial, -a * b * (-1) ** m * weights[m + n]))
        for names, integrands in grouped.items():
            yield self.x.product(*names), self.plan.form(integrands)

    def mass(self, start: int, stop: int, tensors: Array, low: float, high: float) -> sparse.csr_array:
        """These rows of the integral of conj(v) . tensors[material] u between two interfaces along x."""
        middles = (self.x.lines[1:] + self.x.lines[:-1]) / 2
        return self.pairs.rows(self._products(tensors, (middles > low) & (middles < high)), start, stop)

    def _mass(self, weights: Array) -> Iterator[Factors]:
        tensors = np.zeros((len(self.solid.media), 3), complex)
        for (material, axes), weight in zip(self._masses, weights, strict=True):
            tensors[material, axes] = weight
        return self._products(tensors, True)

    def _products(self, tensors: Array, intervals: Array | bool) -> Iterator[Factors]:
        patterns, which = np.unique(self.materials, axis=0, return_inverse=True)
        for index, cells in enumerate(patterns):
            (x, y, z), layers = tensors[cells].T, 1.0 * ((which.ravel() == index) & intervals)
            if tensors[cells].any() and layers.any():
                yield self.x.product("normal", "normal", layers), self.plan.form([("x", "x", x)])
                yield self.x.product("value", "value", layers), self.plan.form([("y", "y", y), ("z", "z", z)])

    def morph(self, solid: Solid, k_y: float) -> "VectorElements | None":
        """The same functions and numbering on a slightly changed cell; None if they do not fit it."""
        sector = self.request.symmetry
        if any(
            getattr(sector, axis) and axis not in solid.mirrors for axis in "xz" + "y" * (not solid.uniform_y)
        ):
            return None
        request = replace(self.request, solid=solid, k_y=k_y)
        mesh = self.mesh.moved(request)
        moved = None if mesh is None else VectorElements(request, mesh)
        return moved if moved is not None and moved.size == self.size else None
