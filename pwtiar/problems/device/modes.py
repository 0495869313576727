"""The modes of a cross-section, and the choice of those that a plain guide carries.

With the field v = E_y in TE and H_y in TM, (c_x v_x)_x + (c_z v_z)_z + k^2 m v = 0 becomes B v'' + A v = 0
on the elements, so the modes exp(+-i beta z) solve A v = beta^2 B v.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pwtiar.arrays import Array
from pwtiar.errors import InputError
from pwtiar.geometry.guide import is_dielectric
from pwtiar.problems.device.layout import CrossSection, Fill, Layout, index_of
from pwtiar.problems.device.mesh import Mesh

ABSENT = -1  # for a function of the mesh that a cross-section does without
_FORWARD = 0.1  # a wave with Im beta > -this * Re beta runs forward; gain or rounding makes it grow
_RESOLVED = 1e-14  # an inverted eigenvalue below this share is rounding; all that counts is that it decays
_DEAD = 23.0  # a wave that falls by exp(-this) over a section does not reach its other end
_DAMPED = 0.2  # Im beta / Re beta beyond which a wave is no guided mode
_CONFINED = 0.5  # the share between the absorbers that makes a leaky wave a mode of the stack
_REMOTE = 1e-4  # a mode with less at the grating than this times another's belongs to some other layer


@dataclass(frozen=True, eq=False)
class Modes:
    """By rising decay. `unknowns` gives each function of the mesh its row in `vectors`, or `ABSENT`."""

    layout: Layout
    mesh: Mesh
    section: CrossSection
    unknowns: Array
    beta: Array
    vectors: Array

    @cached_property
    def inverse(self) -> Array:
        """Not taken from the modes' orthogonality, which fails where two eigenvalues meet."""
        return np.linalg.inv(self.vectors)

    @cached_property
    def fluxes(self) -> Array:
        """B v beta of each mode: its other tangential field, which a joint keeps continuous too."""
        return self.matrices()[1] @ (self.vectors * self.beta)

    @cached_property
    def admittance(self) -> Array:
        """The flux that goes with a field, if all of it runs forward."""
        return self.fluxes @ self.inverse

    def matrices(self, elements: Array | float = 1.0) -> tuple[Array, Array]:
        """A and B, of the chosen elements alone."""
        return _matrices(self.layout, self.mesh, self.section, self.unknowns, elements)

    def alive(self, length: float) -> int:
        """How many of the modes reach the other end of a section."""
        return int(np.searchsorted(self.beta.imag, _DEAD / length))

    def sample(self, x: Array) -> Array:
        """The modes at points, a row for each."""
        functions, values = self.mesh.line.basis(x)
        rows = np.vstack([self.vectors, np.zeros(len(self.beta))])[self.unknowns[functions]]
        return np.einsum("pf,pfm->pm", values, rows)

    @cached_property
    def faces(self) -> tuple[Array, Array]:
        """Each mode's v and outward c_x v_x where the absorbers begin: [side, mode], zero on a conductor.

        The derivative is the absorber's residual, which converges twice as fast as the polynomial's slope.
        """
        values, slopes = np.zeros((2, 2, len(self.beta)), complex)
        a, b = self.matrices(~self.mesh.real)
        for side, row in enumerate(self.unknowns[self.mesh.line.first[self.mesh.faces]]):
            if self.section.fills[-side] is not None:
                values[side] = self.vectors[row]
                slopes[side] = a[row] @ self.vectors - b[row] @ self.vectors * self.beta**2
        return values, slopes

    def shares(self, elements: Array) -> Array:
        """The share of each mode's squared field that lies in the chosen elements."""
        part, whole = (
            np.sum(self.vectors.conj() * (_dense(self.mesh, self.unknowns, 0, weight) @ self.vectors), axis=0)
            for weight in (elements, 1.0)
        )
        return part.real / whole.real


def diagonalize(layout: Layout, mesh: Mesh, section: CrossSection) -> tuple[Array, Array, Array]:
    """The `unknowns`, `beta` and `vectors` of `Modes`."""
    unknowns = _unknowns(layout, mesh, section)
    a, b = _matrices(layout, mesh, section, unknowns, 1.0)
    # Thin elements have huge eigenvalues. Inverted round a shift, they cannot drown the small ones.
    shift = (1 - 1j) * layout.k**2 * max(1.0, *((index_of(fill) ** 2).real for fill in section.fills))
    scale = abs(np.diag(a) - shift * np.diag(b)) ** -0.5
    weights = np.outer(scale, scale)
    inverted, vectors = np.linalg.eig(np.linalg.solve((a - shift * b) * weights, b * weights))
    beta = np.sqrt(shift + 1 / inverted)
    beta[beta.imag < -_FORWARD * np.minimum(beta.real, shift.real**0.5)] *= -1
    lost = abs(inverted) < _RESOLVED * abs(inverted).max(initial=0)
    beta[lost] = 1j * abs(beta[lost])
    order = np.argsort(beta.imag)
    return unknowns, beta[order], scale[:, None] * vectors[:, order]


def _unknowns(layout: Layout, mesh: Mesh, section: CrossSection) -> Array:
    """E_y vanishes on a conductor. H_y is free there, and has two values on a strip."""
    line = mesh.line
    gaps = line.widths == 0
    strips = gaps & np.isin(mesh.middles, section.strips)
    conductors = ~gaps & np.array([fill is None for fill in section.at(mesh.middles)])
    owner = np.arange(line.size)
    owner[line.first[1:][gaps & ~strips]] -= 1  # without a strip the two sides of a gap are one unknown
    if layout.polarization == "TE":
        used = np.bincount(owner, line.supports @ (conductors | strips), line.size) == 0
    else:
        used = np.bincount(owner, line.supports @ ~(conductors | gaps), line.size) > 0
    for end in (0, -1):
        used[end] &= section.fills[end] is None and layout.polarization == "TM"
    used &= owner == np.arange(line.size)
    return np.where(used, np.cumsum(used) - 1, ABSENT)[owner]


def _dense(mesh: Mesh, unknowns: Array, kind: int, coefficient: Array | float) -> Array:
    """The mass (0) or stiffness (1) matrix with a coefficient for each element."""
    entries, size = mesh.line.entries, unknowns.max() + 1
    values = np.broadcast_to(coefficient, len(mesh.stretch))[entries.element] * entries[3 + kind]
    matrix = np.zeros((size + 1, size + 1), values.dtype)  # the last row and column take what is `ABSENT`
    np.add.at(matrix, (unknowns[entries.row], unknowns[entries.column]), values)
    return matrix[:size, :size]


def _matrices(
    layout: Layout, mesh: Mesh, section: CrossSection, unknowns: Array, elements: Array | float
) -> tuple[Array, Array]:
    c_x, c_z, m = np.transpose([fill or (0j, 0j, 0j) for fill in section.at(mesh.middles)]) * elements
    mass, stiffness = (
        _dense(mesh, unknowns, kind, c) for kind, c in enumerate((m * mesh.stretch, c_x / mesh.stretch))
    )
    return layout.k**2 * mass - stiffness, _dense(mesh, unknowns, 0, c_z * mesh.stretch)


@dataclass(frozen=True)
class Port:
    """A plain guide, and the mode by which it is fed or read."""

    modes: Modes
    guided: Array  # the numbers of all modes that carry power along it
    mode: int
    amplitude: complex  # which gives that mode beta v^T B v = 1, so that S is symmetric

    @property
    def n_eff(self) -> complex:
        return complex(self.modes.beta[self.mode] / self.modes.layout.k)


def port_of(modes: Modes, n_eff: float | None, name: str) -> Port:
    """The fundamental mode of the layers at the grating, or the mode whose index is nearest to `n_eff`."""
    index, mesh = modes.beta / modes.layout.k, modes.mesh
    sides = [_light_line(modes.section.fills[end]) for end in (0, -1)]
    travels = abs(index.imag) < _DAMPED * index.real
    confined = travels & ((index.real > max(sides)) | (modes.shares(mesh.real) > _CONFINED))
    guided = np.flatnonzero(confined & (index.real > _cladding(modes.section)))
    if n_eff is not None and confined.any():
        mode = int(np.argmin(np.where(confined, abs(index - n_eff), np.inf)))
    elif guided.size:
        near = modes.shares(mesh.patterned)[guided]
        mode = int(max(guided[near >= _REMOTE * near.max()], key=lambda number: index[number].real))
    else:
        raise InputError(
            f"device: the plain {name} has no guided {modes.layout.polarization} mode at this wavelength; "
            f"give it a thicker or denser core with {name} = {{ ... }}"
        )
    vector = modes.vectors[:, mode]
    amplitude = complex(vector @ modes.fluxes[:, mode]) ** -0.5
    profile = modes.sample(mesh.line.breaks)[:, mode] * amplitude
    lobe = profile[np.argmax(abs(profile) > abs(profile).max() / 2)]  # the lowest, which is made positive
    return Port(modes, np.union1d(guided, [mode]), mode, amplitude if lobe.real > 0 else -amplitude)


def _light_line(fill: Fill) -> float:
    index = index_of(fill)
    return index.real if is_dielectric(index**2) else 0.0


def _cladding(section: CrossSection) -> float:
    """The index above which a mode is held on both sides, by a half-space or by a layer such as an oxide."""
    index = [_light_line(fill) for fill in section.fills]
    cores = range(1, len(index) - 1)
    return min((max(min(index[:core]), min(index[core + 1 :])) for core in cores), default=max(index))
