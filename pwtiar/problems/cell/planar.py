"""The cell of a two-dimensional guide in its own plane, where the field is E_y or H_y."""

from collections.abc import Callable
from functools import cache
from itertools import combinations

import numpy as np

from pwtiar.arrays import Array
from pwtiar.case import Case
from pwtiar.fem.discretization import CellForm, Discretization
from pwtiar.fem.fitted import elements
from pwtiar.fem.path import PathProblem
from pwtiar.geometry.guide import Guide, X, Y, Z, is_dielectric
from pwtiar.problems.cell.model import Cell, Sector, Setting, Waves
from pwtiar.problems.modes.field import Field, Tail
from pwtiar.problems.modes.finder import BYTES_PER_UNKNOWN
from pwtiar.problems.refinement import SINGULAR, SMOOTH

_SAMPLES = 33, 32  # in x and z, among which a field's peak is sought


def planar_cell(case: Case, setting: Setting) -> Cell:
    guide = case.guide()
    continued = [medium.continued(setting.low, setting.high) for medium in guide.media]  # checks the range
    guide = guide.at(setting.high, continued if setting.continued else None)
    # A plane wave excites no other harmonic in a slab, while a slab with a period has resonances in all.
    slab = guide.uniform and (setting.side is not None or not case.periodic)
    contacts = None if guide.polarization == "TE" else [] if slab else _contacts(guide)
    return Cell([Planar(guide, setting, slab)], guide.media, contacts)


def _contacts(guide: Guide) -> list[tuple[int, int]]:
    if not guide.rectilinear:
        return list(combinations(range(len(guide.media)), 2))
    blocks = guide.block_materials
    below, above = (np.full(blocks.shape[1], side) for side in guide.half_spaces)
    blocks = np.vstack([below, blocks, above])
    pairs = [*zip(blocks[1:].flat, blocks[:-1].flat, strict=True)]
    pairs += zip(blocks.flat, np.roll(blocks, 1, axis=1).flat, strict=True)
    return sorted({(min(pair), max(pair)) for pair in pairs if pair[0] != pair[1]})


class Planar(Sector):
    def __init__(self, guide: Guide, setting: Setting, slab: bool) -> None:
        self.guide, self.setting = guide, setting
        smooth = guide.polarization == "TE" and not (guide.strips or guide.perfect.any())
        self.convergence = SMOOTH if smooth or guide.uniform else SINGULAR
        self._mesh = cache(lambda level: elements(guide, level, abs(setting.k_z), slab))

    def mesh(self, level: int) -> Discretization:
        return self._mesh(level)

    def cost(self, mesh: CellForm) -> tuple[int, float]:
        return mesh.size, mesh.size * BYTES_PER_UNKNOWN

    def _moments(self, problem: PathProblem) -> tuple[Array, Array, Array]:
        """For each moment: its side, its harmonic, and how far its port lies beyond the face of the stack."""
        ports, guide = problem.discretization.ports, self.guide
        counts = [len(port.harmonics) for port in ports]
        beyond = [port.x - guide.top if port.side == "cover" else guide.bottom - port.x for port in ports]
        harmonics = np.concatenate([np.empty(0, int), *(port.harmonics for port in ports)])
        return np.repeat([port.side for port in ports], counts), harmonics, np.repeat(beyond, counts)

    def waves(self, problem: PathProblem, t: Array, moments: Array) -> Waves:
        (sides, harmonics, beyond), (symbol, g, s) = self._moments(problem), problem.roots(t)
        real, along, _ = problem.roots(t.real) if np.iscomplexobj(t) else (symbol, g, s)
        travels = is_dielectric(real.kappa**2) & (along.imag**2 < (real.kappa**2).real) & (s != 0)
        kept, exponents = np.flatnonzero(travels.any(axis=0)), np.where(travels, symbol.stretch * s, 0)
        return Waves(
            [(str(sides[j]), int(harmonics[j]), None) for j in kept],
            (moments * np.exp(-exponents * beyond))[:, kept, None],
            (abs(symbol(g, s).imag) * travels)[:, kept, None],
            np.sin(np.arctan2(g.imag, abs(exponents.imag)))[:, kept, None] * [0, 1],
        )

    def incident(self, problem: PathProblem, t: Array) -> tuple[Array, Array]:
        (sides, harmonics, beyond), (symbol, g, s) = self._moments(problem), problem.roots(t)
        [lit] = np.flatnonzero((sides == self.setting.side) & (harmonics == 0))
        moments = np.zeros_like(s)
        moments[:, lit] = np.exp(-(symbol.stretch * s)[:, lit] * beyond[lit])
        return moments, symbol(g, s)[:, lit].imag

    def absorption(self, problem: PathProblem, basis: Array) -> Callable[[Array, Array], Array] | None:
        """Im of the weak form, from its integrals over each lossy material of each layer."""
        guide, comm, te = self.guide, problem.comm, self.guide.polarization == "TE"
        band = np.linspace(self.setting.low, self.setting.high, 9)
        lossy = (
            np.array([np.any(medium(band).imag) for medium in guide.media]) & ~problem.discretization.unmeshed
        )
        if not any(lossy[shape.material] for shape in guide.shapes) or not guide.layers:
            return None
        cuts, rows = np.append(0.0, [high for _, high in guide.layers]), list[Array]()
        for vector in basis:
            samples = problem.discretization.space.integration(comm.concatenate(vector), cuts)
            if not rows:
                layer, material = np.searchsorted(cuts, samples.x) - 1, guide.material(samples.x, samples.z)
                inside = np.flatnonzero(lossy[material] & (layer >= 0) & (layer < len(guide.layers)))
                mine, parts = (
                    inside[comm.rank :: comm.size],
                    np.unique(np.c_[layer, material][inside], axis=0),
                )
            rows.append(
                np.array([samples.u, samples.u_x, samples.u_z])[:, mine] * samples.weights[mine] ** 0.5
            )
        values = np.array(rows).transpose(1, 0, 2)  # [u or a slope, vector, sample]
        grams = []
        for part in parts:
            u, u_x, u_z = values[:, :, (layer[mine] == part[0]) & (material[mine] == part[1])]
            pairs = [(u, u)] if te else [(u, u), (u_x, u_x), (u_z, u_z), (u, u_z)]
            grams.append(comm.sum(np.array([a.conj() @ b.T for a, b in pairs])))

        def absorbed(t: Array, coefficients: Array) -> Array:
            (omega, k), powers = problem.path(t), np.zeros((len(t), len(guide.layers)))
            for (number, medium), gram in zip(parts, grams, strict=True):
                eps = guide.media[medium](omega)
                mass, *others = np.sum(coefficients.conj() @ gram * coefficients, axis=-1)
                if te:
                    powers[:, number] += omega**2 * eps[:, Y].imag * mass.real
                else:  # the field's slope along z is u_z + i k u
                    along = others[1].real + 2 * k * others[2].imag + k**2 * mass.real
                    powers[:, number] -= (1 / eps[:, Z]).imag * others[0].real + (1 / eps[:, X]).imag * along
            return powers

        return absorbed

    def field(self, problem: PathProblem, t: complex, vector: Array, incident: Array | None = None) -> Field:
        point, form = np.array([t]), problem.discretization
        (symbol, _, s), gamma = problem.roots(point), 1j * complex(problem.path(point)[1][0])
        if incident is None:
            x, z = np.linspace(*self.guide.extent, _SAMPLES[0]), np.arange(_SAMPLES[1]) / _SAMPLES[1]
            values = Field(form.space, problem.rows, vector, gamma, ())(x[:, None], z).ravel()
            peak = values[np.argmax(abs(values) >= (1 - 1e-6) * abs(values).max())]  # the first of equals
            vector, incident = vector / (peak or 1), np.zeros_like(s[0])
        sides, harmonics, _ = self._moments(problem)
        exponents, outgoing = (
            (symbol.stretch * s)[0],
            problem.comm.sum(problem.fourier_coefficients(vector)) - incident,
        )
        tails = []
        for port in form.ports:
            own, lit = sides == port.side, (sides == port.side) & (incident != 0)
            parts = (harmonics, harmonics), (exponents, -exponents), (outgoing, incident)
            tails.append(Tail(port.side, port.x, *(np.append(a[own], b[lit]) for a, b in parts)))
        return Field(form.space, problem.rows, vector, gamma, tuple(tails)).gathered()
