"""The electric and magnetic fields of a solution on edge elements, inside the mesh and beyond it."""

from collections.abc import Mapping
from dataclasses import astuple, dataclass, replace
from typing import Any

import numpy as np

from pwtiar.arrays import Array
from pwtiar.fem.vector.axis import Axis
from pwtiar.fem.vector.elements import CURL, FIELD, VectorElements
from pwtiar.fem.vector.plan import Plan, RectangularPlan
from pwtiar.fem.vector.symmetry import Span

COMPONENTS = ("Ex", "Ey", "Ez", "Hx", "Hy", "Hz")
_CHUNK = 4000  # points that are evaluated together
_DEAD = -40.0  # the exponent of a wave that has decayed below rounding


@dataclass(frozen=True)
class PlaneWaves:
    """The field in a half-space: the sum of E[:, i] exp(rates[:, i] . (x - plane, y, z))."""

    outward: float  # 1 in the cover, and -1 in the substrate
    plane: float
    rates: Array
    E: Array

    @classmethod
    def of(cls, outward: float, plane: float, rates: Array, tangential: Array) -> "PlaneWaves":
        """From E_y and E_z. E has no divergence, which gives E_x."""
        return cls(
            outward, plane, rates, np.vstack([-(rates[1:] * tangential).sum(axis=0) / rates[0], tangential])
        )

    def outflow(self) -> Array:
        """The power of each wave through the plane, times 2 omega."""
        curl = np.cross(self.rates, self.E, axis=0)
        return self.outward * np.cross(self.E.conj(), curl, axis=0)[0].imag

    def __call__(self, points: Array) -> Array:
        """E and curl E."""
        offsets = points - [[self.plane], [0], [0]]
        alive = (self.outward * self.rates[0]).real * abs(offsets[0]).min() > _DEAD
        amplitudes = np.vstack([self.E, np.cross(self.rates, self.E, axis=0)])
        return amplitudes[:, alive] @ np.exp(self.rates[:, alive].T @ offsets)


@dataclass(frozen=True)
class VectorField:
    """E = u exp(delta z) of one sector, with lengths in periods. It is whole on every rank.

    u is the sum of table[i, j] times function i of the plan and function j of x.
    """

    x: Axis
    plan: Plan
    spans: tuple[Span, ...]
    table: Array
    omega: complex
    delta: complex
    lone: bool  # if so, there is no field beyond the ends of the span in y
    tails: tuple[PlaneWaves, ...]

    @classmethod
    def of(
        cls,
        form: VectorElements,
        vector: Array,
        omega: complex,
        gamma: complex,
        exponents: Array,
        incident: Array | None = None,
    ) -> "VectorField":
        """From all the unknowns. Moment i of the ports goes as exp(exponents[i] d) at a distance d.

        `incident` are the moments of a wave that comes in.
        """
        table = np.zeros((len(form.plan.costs), form.x.size), complex)
        table[form.pairs.inner, form.pairs.outer] = vector
        ends, tails = np.cumsum([len(port.harmonics) for port in form.ports])[:-1], []
        waves = np.split(np.array([exponents, 0 * exponents if incident is None else incident]), ends, axis=1)
        for port, (s, incoming) in zip(form.ports, waves, strict=False):
            outward = 1.0 if port.side == "cover" else -1.0
            rates = np.array([outward * s[port.sources], 1j * port.q_y, gamma + 2j * np.pi * port.orders_z])
            leaving, arriving = (
                port.orders(port.fourier_coefficients(vector[port.unknowns]) - incoming),
                port.orders(incoming),
            )
            lit = arriving.any(axis=0)
            rates = np.hstack([rates, rates[:, lit] * [[-1], [1], [1]]])
            tails.append(PlaneWaves.of(outward, port.x, rates, np.hstack([leaving, arriving[:, lit]])))
        spans, delta = form.request.spans, gamma - form.origin
        return cls(form.x, form.plan, spans, table, omega, delta, form.solid.isolated, tuple(tails))

    def scaled(self, factor: complex) -> "VectorField":
        tails = tuple(replace(tail, E=factor * tail.E) for tail in self.tails)
        return replace(self, table=factor * self.table, tails=tails)

    def __call__(self, x: Any, y: Any, z: Any) -> Array:
        """The `COMPONENTS` in a first axis, at points that broadcast. H is times the vacuum's impedance."""
        points = np.array(np.broadcast_arrays(x, y, z), float)
        flat = points.reshape(3, -1)
        values = np.empty((6, flat.shape[1]), complex)
        # Points above one another share most of the work.
        for part in np.array_split(np.lexsort(flat[:0:-1]), 1 + flat.shape[1] // _CHUNK):
            values[:, part] = self._with_curl(flat[:, part])
        values[3:] /= 1j * self.omega
        return values.reshape(6, *points.shape[1:])

    def _with_curl(self, points: Array) -> Array:
        images, reflected, phases = map(np.array, zip(*map(Span.fold, self.spans, points), strict=True))
        signs = np.ones((3, 6, points.shape[1]))
        for axis, span in enumerate(self.spans):
            tangential = np.where(np.arange(3) == axis, -span.parity, span.parity)
            signs[axis][:, reflected[axis]] = np.append(tangential, -tangential)[:, None]
        values = np.zeros(signs.shape[1:], complex)
        inside = (images[0] >= self.spans[0].start) & (images[0] <= self.spans[0].stop)
        if inside.any():
            factors = signs.prod(axis=0) * phases.prod(axis=0) * np.exp(self.delta * points[2])
            values[:, inside] = self._in_mesh(*images[:, inside]) * factors[:, inside]
        for tail in self.tails:
            if (beyond := tail.outward * (images[0] - tail.plane) > 0).any():
                values[:, beyond] += (
                    tail(np.vstack([images[:1], points[1:]])[:, beyond]) * signs[0][:, beyond]
                )
        across = self.spans[1]
        return values * (
            abs(points[1] - across.stop + across.period / 2) <= across.period / 2 if self.lone else 1
        )

    def _in_mesh(self, x: Array, y: Array, z: Array) -> Array:
        places, place = np.unique(y + 1j * z, return_inverse=True)
        names = ("x", "y", "z", "curl", "dy", "dz")
        columns = dict(
            zip(names, self.plan.evaluate(self.table, names, places.real, places.imag), strict=True)
        )
        heights = {name: self.x.sample(name, x) for name in ("value", "slope", "normal")}
        return np.array(
            [
                sum(
                    sign * self.delta**power * np.einsum("ij,ij->i", heights[up], columns[flat][place])
                    for sign, power, up, flat in component
                )
                for component in (*FIELD, *CURL)
            ]
        )

    def arrays(self) -> dict[str, Array]:
        """What `from_arrays` needs."""
        parts = {"x": self.x.arrays(), "plan": self.plan.arrays()}
        parts |= {f"tail{i}": vars(tail) for i, tail in enumerate(self.tails)}
        own = {name: getattr(self, name) for name in ("table", "omega", "delta", "lone")}
        own |= {f"{part}_{key}": value for part, values in parts.items() for key, value in values.items()}
        return {
            key: np.asarray(value) for key, value in (own | {"spans": list(map(astuple, self.spans))}).items()
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> "VectorField":
        """Raises KeyError, TypeError or ValueError if the arrays do not belong together."""
        plan: Plan
        if "plan_corners" in arrays:
            from pwtiar.fem.vector.triangles.plan import TriangularPlan

            plan = TriangularPlan(**_part(arrays, "plan_"))
        else:
            plan = RectangularPlan(*(Axis(**_part(arrays, f"plan_{name}_")) for name in "yz"))
        x, table = Axis(**_part(arrays, "x_")), arrays["table"]
        if table.shape != (len(plan.costs), x.size):
            raise ValueError("a field does not fit its mesh")
        tails = tuple(PlaneWaves(**part) for i in (0, 1) if (part := _part(arrays, f"tail{i}_")))
        spans = tuple(Span(start, stop, int(parity), *rest) for start, stop, parity, *rest in arrays["spans"])
        omega, delta = complex(arrays["omega"]), complex(arrays["delta"])
        return cls(x, plan, spans, table, omega, delta, bool(arrays["lone"]), tails)


def _part(arrays: Mapping[str, Array], prefix: str) -> dict[str, Any]:
    found = {key.removeprefix(prefix): value for key, value in arrays.items() if key.startswith(prefix)}
    return {key: value if np.ndim(value) else np.asarray(value).item() for key, value in found.items()}
