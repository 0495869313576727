"""The cell of a three-dimensional guide, or of a two-dimensional one out of its plane, on edge elements."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from itertools import combinations
from typing import Any

import numpy as np

from pwtiar.arrays import Array
from pwtiar.case import Case
from pwtiar.errors import InputError
from pwtiar.fem.discretization import CellForm
from pwtiar.fem.path import PathProblem
from pwtiar.fem.vector.elements import VectorElements
from pwtiar.fem.vector.energy import Energies
from pwtiar.fem.vector.field import VectorField
from pwtiar.fem.vector.ports import VectorPort
from pwtiar.fem.vector.request import MeshRequest
from pwtiar.fem.vector.scales import WEAK_DECAY, Scales
from pwtiar.fem.vector.symmetry import symmetry_classes
from pwtiar.geometry.guide import is_dielectric
from pwtiar.geometry.solid import Solid
from pwtiar.parallel.matrix import Matrix
from pwtiar.problems import solid as limits
from pwtiar.problems.cell.model import Cell, Sector, Setting, Waves
from pwtiar.problems.modes.result import ModeField
from pwtiar.problems.modes.vector.field import SpatialField
from pwtiar.problems.modes.vector.shape import Shape

_UNLIT = 1e-9  # a sector's share of a plane wave that is only rounding
_NORMAL = 1e-12  # of omega: an order with less wavenumber along the stack has no plane of its own


def spatial_cell(case: Case, setting: Setting) -> Cell:
    solid = limits.checked_solid(case)
    continued = solid.at(setting.high, lambda medium: medium.continued(setting.low, setting.high))
    solid = continued if setting.continued else solid.at(setting.high)
    if setting.side is None:
        parts = symmetry_classes(solid, setting.k_y, setting.k_z, case.polarization)
    else:
        solid = replace(solid, folded=False)  # a plane wave excites no other harmonic in a straight guide
        parts = symmetry_classes(solid, setting.k_y, setting.k_z, axes="yz")
    floor, slowest = _bound(solid, setting) if solid.isolated else (np.inf, 0.0)
    requests = (MeshRequest(solid, part, 0, setting.k_y, setting.k_z, 0.0, slowest) for part in parts)
    found = [Spatial(request, setting, case) for request in requests]
    return Cell(
        [sector for sector in found if setting.side is None or sector.lit],
        solid.media,
        list(combinations(range(len(solid.media)), 2)),
        scans=not (setting.k_y or setting.k_z),
        floor=floor,
        combine=_sum,
    )


def _bound(solid: Solid, setting: Setting) -> tuple[float, float]:
    """The omega up to which a lone guide's modes are bound, and how slowly they may decay sideways."""
    if setting.side is not None:
        raise InputError("a plane wave lights a whole array; give the case a width, the period in y")
    if setting.k_y:
        raise InputError("a guide that stands alone has no k_y or n_y; leave it out, or give a width")
    scales = Scales(solid)
    least = WEAK_DECAY * scales.fastest_side_decay
    floor = setting.high * np.sqrt(max(setting.k_z**2 - least**2, 0)) / scales.cutoff
    return float(floor), least


def _sum(fields: Sequence[Any]) -> SpatialField:
    return replace(fields[0], sectors=tuple(part for field in fields for part in field.sectors))


class Spatial(Sector):
    """An amplitude is that of E across the order's own plane for TE (s), and that of H there for TM (p)."""

    largest = limits.LARGEST
    factor_cost = limits.FACTOR_COST

    def __init__(self, request: MeshRequest, setting: Setting, case: Case) -> None:
        self.solid, self.setting, self.te = request.solid, setting, case.polarization == "TE"
        self.layers = case.guide().layers
        self.convergence, self.levels = limits.convergence(self.solid), limits.levels(self.solid)
        self._mesh = cache(lambda level: VectorElements(replace(request, level=level)))
        self._forward = np.array([np.sin(setting.azimuth), np.cos(setting.azimuth)])

    def mesh(self, level: int) -> VectorElements:
        return self._mesh(level)

    def cost(self, mesh: CellForm) -> tuple[int, float]:
        assert isinstance(mesh, VectorElements)
        return limits.cost(mesh)

    def _beyond(self, port: VectorPort) -> float:
        return abs(port.x - self.solid.extent[port.side == "cover"])

    def _moments_of(self, port: VectorPort, tangential: Array) -> Array:
        """Of the zeroth order alone, with this E_y and E_z."""
        return port.coefficients_of(np.outer(tangential, (port.orders_y == 0) & (port.orders_z == 0)))

    @property
    def _direction(self) -> Array:
        """Of the incident wave's tangential E."""
        return self._forward[::-1] * [1, -1] if self.te else self._forward

    @property
    def lit(self) -> bool:
        """Whether the plane wave has a part with this sector's symmetry."""
        [port] = [port for port in self.mesh(0).ports if port.side == self.setting.side]
        return bool(abs(port.fourier_adjoint(self._moments_of(port, self._direction))).max() > _UNLIT)

    def _by_port(self, problem: PathProblem, *arrays: Array) -> Any:
        """Each port, with its columns of arrays that have one for each moment."""
        ports = problem.discretization.ports
        ends = np.cumsum([len(port.harmonics) for port in ports])[:-1]
        return zip(ports, *(np.split(array, ends, axis=1) for array in arrays), strict=False)

    def waves(self, problem: PathProblem, t: Array, moments: Array) -> Waves:
        (omega, k), labels, parts = problem.path(t.real[:, None]), [], []
        for port, own, s in self._by_port(problem, moments, problem.roots(t)[2]):
            eps, s = port.medium(omega)[..., 0], s[:, port.sources]
            q = np.array(np.broadcast_arrays(port.q_y, k + 2 * np.pi * port.orders_z))  # [y or z, t, order]
            size, wavenumber = np.hypot(*q), omega * np.sqrt(abs(eps.real))
            travels = is_dielectric(eps) & (size < wavenumber)
            along = np.where(
                size > _NORMAL * omega, q / np.maximum(size, _NORMAL), self._forward[:, None, None]
            )
            along *= np.where(np.tensordot(self._forward, along, 1) < 0, -1, 1)
            y, z = np.array([port.orders(row) for row in own]).swapaxes(0, 1)
            k_x = -1j * s * (1 if port.side == "cover" else -1)
            across = y * along[1] - z * along[0], -omega * eps / k_x * (y * along[0] + z * along[1])
            phases, order = np.exp(-np.where(travels, s, 0) * self._beyond(port)), 1 if self.te else -1
            amplitudes, powers = np.stack(across, -1) * phases[..., None], np.stack([s, s / eps], -1).imag
            kept = np.flatnonzero(travels.any(axis=0))
            numbers = [None if self.solid.uniform_y else int(m) for m in port.orders_y]
            labels += [(port.side, int(port.orders_z[j]), numbers[j]) for j in kept]
            powers, sines = abs(powers) * travels[..., None], np.moveaxis(q / wavenumber, 0, -1)
            parts.append([amplitudes[:, kept, ::order], powers[:, kept, ::order], sines[:, kept]])
        if self.mesh(0).request.symmetry.x:  # the half below is the image of the half above
            labels, parts = labels + [("substrate", *label[1:]) for label in labels], 2 * parts
        empty = np.empty((len(t), 0, 2))
        return Waves(labels, *(np.hstack([empty, *(part[i] for part in parts)]) for i in range(3)))

    def incident(self, problem: PathProblem, t: Array) -> tuple[Array, Array]:
        omega, roots = problem.path(t)[0], problem.roots(t)[2]
        moments = np.zeros_like(roots)
        for port, own, s in self._by_port(problem, moments, roots):
            if port.side == self.setting.side:
                [lit] = port.sources[(port.orders_y == 0) & (port.orders_z == 0)]
                k_x, eps = s[:, lit].imag, port.medium(omega)[:, 0].real
                size = 1.0 if self.te else k_x / (omega * eps) * (1 if port.side == "cover" else -1)
                amplitude = size * np.exp(-1j * k_x * self._beyond(port))
                own[:] = np.outer(amplitude, self._moments_of(port, self._direction))
                power = k_x if self.te else k_x / eps
        return moments, power

    def absorption(self, problem: PathProblem, basis: Array) -> Callable[[Array, Array], Array] | None:
        """omega^2 Im eps |E|^2, from its integrals over each lossy material of each layer."""
        solid, form, rows, grams = self.solid, problem.discretization, problem.rows, {}
        band = np.linspace(self.setting.low, self.setting.high, 9)
        for number, (low, high) in enumerate(self.layers):
            for material in solid.materials_at((low + high) / 2) if high > low else ():
                medium = solid.media[material]
                if medium.perfect or not medium(band).imag.any():
                    continue
                for axes in [[0, 1, 2]] if medium.isotropic else [[0], [1], [2]]:
                    tensors = np.zeros((len(solid.media), 3))
                    tensors[material, axes] = 1
                    with Matrix(rows, form.mass(rows.start, rows.stop, tensors, low, high)) as mass:
                        images = np.array([mass.apply(vector) for vector in basis])
                    grams[number, material, axes[0]] = problem.comm.sum(basis.conj() @ images.T)

        def absorbed(t: Array, coefficients: Array) -> Array:
            omega, powers = problem.path(t)[0], np.zeros((len(t), len(self.layers)))
            for (number, material, axis), gram in grams.items():
                energy = np.sum(coefficients.conj() @ gram * coefficients, axis=-1).real
                powers[:, number] += omega**2 * solid.media[material](omega)[:, axis].imag * energy
            return powers

        return absorbed if grams else None

    def field(
        self, problem: PathProblem, t: complex, vector: Array, incident: Array | None = None
    ) -> SpatialField:
        form, point = problem.discretization, np.array([t])
        omega, gamma = complex(problem.path(point)[0][0]), form.origin
        whole = problem.comm.concatenate(vector)
        field = VectorField.of(form, whole, omega, gamma, problem.roots(point)[2][0], incident)
        if incident is not None:
            name = "EH"[not self.te] + "yz"[int(abs(self._forward).argmin())]
            return SpatialField((field,), gamma, name, self.solid.mirrors.get("y", 0.0))
        shape, name = (
            Shape.of(self.solid, field, gamma),
            ("Hy", "Ey")[Energies(form, field).te_fraction >= 0.5],
        )
        return shape.kept(field, problem.comm.share(name), int(shape.strengths.argmax()))

    def te_fraction(self, problem: PathProblem, field: ModeField) -> float:
        assert isinstance(field, SpatialField)
        return Energies(problem.discretization, field.sectors[0]).te_fraction
