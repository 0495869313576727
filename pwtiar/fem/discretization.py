"""What every discretization of a unit cell gives. No matrix in it depends on omega or gamma:

    M(omega, gamma) = sum_j weight_j(omega) (gamma - origin)^power_j A_j  +  T^H diag(D(omega, gamma)) T.

The sum is the weak form inside the cell. T takes the Fourier moments of the field on the planes where the
half-spaces begin, and D holds the symbols of their Dirichlet-to-Neumann maps.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse

from pwtiar.arrays import Array
from pwtiar.geometry.guide import Guide
from pwtiar.materials.medium import Medium


@dataclass(frozen=True)
class Weight:
    """The function omega^order eps(omega)^exponent, for one axis of a medium. `Weight()` is 1.

    An exponent of plus or minus 1/2 belongs to the surface of a metal, and takes the root of -eps.
    """

    medium: Medium | None = None
    axis: int = 0
    exponent: float = 0
    order: int = 0

    def __call__(self, omega: Any) -> Array:
        value = np.asarray(omega) ** self.order + 0j
        if self.medium is None:
            return value
        eps = self.medium(omega)[..., self.axis]
        return value * (-eps if self.exponent % 1 else eps) ** self.exponent


@dataclass(frozen=True)
class Term:
    """What multiplies one matrix A_j."""

    weight: Weight
    power: int
    uncertainty: float = 0.0  # the relative error of a term that only models the physics


def weights_at(terms: Sequence[Term], omega: complex) -> Array:
    """The three rows of weights that sum the A_j to B0, B1 and B2, the coefficients of gamma's powers."""
    values = np.array([term.weight(omega) for term in terms])
    return values * (np.arange(3)[:, None] == [term.power for term in terms])


@dataclass(frozen=True)
class Symbol:
    """The DtN map at one frequency. Each field is a number, or has an entry for each moment.

    With g = gamma + 2 pi i k for the harmonic k, and s = i sqrt(kappa^2 + g^2) on some sheet,

        D = factor s + (numerator[0] + numerator[1] g + numerator[2] g^2) / s,

    and the harmonic goes as exp(stretch s d) at a distance d from the plane.
    """

    kappa: Any
    factor: Any
    numerator: Any = None  # only vector fields have one
    stretch: Any = 1.0

    def __call__(self, g: Array, s: Array) -> Array:
        if self.numerator is None:
            return self.factor * s
        a, b, c = self.numerator
        return self.factor * s + (a + g * (b + g * c)) / s

    def slope(self, g: Array, s: Array) -> Array:
        """The derivative of D by gamma. It is infinite at a branch point."""
        with np.errstate(all="ignore"):
            if self.numerator is None:
                return -self.factor * g / s
            a, b, c = self.numerator
            return (b + g * (2 * c - self.factor + (a + g * (b + g * c)) / s**2)) / s


@dataclass(frozen=True)
class Port:
    """The plane where one open half-space begins."""

    side: str  # "substrate" or "cover"
    x: float
    medium: Medium
    unknowns: Array  # global numbers of the basis functions that live on the plane
    harmonics: Array  # the k of each moment
    # T[k, j] is the integral of phi_j exp(-2 pi i k z). None stands for the FFT divided by its length.
    transform: Array | None
    dtn_symbol: Callable[[Any], Symbol]  # of omega

    def fourier_coefficients(self, trace: Array) -> Array:
        """T trace."""
        return np.fft.fft(trace, norm="forward") if self.transform is None else self.transform @ trace

    def fourier_adjoint(self, moments: Array) -> Array:
        """T^H moments."""
        return np.fft.ifft(moments) if self.transform is None else (moments.conj() @ self.transform).conj()


class CellForm(Protocol):
    """M in any dimension. It is cheap to build and the same on all ranks: only `rows` grows with the size."""

    @property
    def size(self) -> int:
        """The number of unknowns."""

    @property
    def block(self) -> int:
        """Ranks own whole blocks of this many rows."""

    @property
    def omega(self) -> float:
        """The frequency that the mesh was made for."""

    @property
    def origin(self) -> complex:
        """The part of gamma that is built into the basis, as a Floquet phase."""

    @property
    def galerkin(self) -> bool:
        """Whether each A_j is Hermitian for an even power, and skew-Hermitian for an odd one."""

    @property
    def terms(self) -> tuple[Term, ...]: ...

    @property
    def ports(self) -> tuple[Port, ...]: ...

    def rows(self, start: int, stop: int, weights: Array) -> Iterator[sparse.csr_array]:
        """For each row w of `weights` in turn, these rows of sum_j w[j] A_j, with global column numbers."""


class Samples(NamedTuple):
    """A field and its gradient at the points of a quadrature rule, as flat arrays."""

    x: Array
    z: Array
    weights: Array
    u: Array
    u_x: Array
    u_z: Array


class Space(Protocol):
    """The basis functions of a scalar field: all that is needed to evaluate a stored one."""

    @property
    def size(self) -> int: ...

    @property
    def x_range(self) -> tuple[float, float]: ...

    def sampler(self, x: Array, z: Array) -> sparse.csr_array:
        """Each basis function (column) at each point (row), for flat arrays of x in range and any z."""

    def gradient(self, x: Array, z: Array) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Like `sampler`, for the derivatives by x and by z."""

    def integration(self, coefficients: Array, x_cuts: Sequence[float] = ()) -> Samples:
        """The field with all these coefficients, at points that integrate its square over the mesh.

        Sums over the points in one material, or between two of the `x_cuts`, are integrals over that part.
        """

    def arrays(self) -> dict[str, Array]:
        """Keyword arguments that rebuild this space."""


class Discretization(CellForm, Protocol):
    """The form of a two-dimensional guide, for u = E_y exp(-gamma z) in TE and H_y exp(-gamma z) in TM."""

    @property
    def guide(self) -> Guide: ...

    @property
    def space(self) -> Space: ...

    def morph(self, guide: Guide) -> "Discretization | None":
        """The same mesh and numbering, moved onto a slightly changed guide; None if it does not fit."""
