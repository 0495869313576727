"""What every discretization gives: M(gamma) = B0 + gamma B1 + gamma^2 B2 + T^H diag(c s(gamma)) T.

The weak form is  -c grad u . grad v + gamma c (u_z v - u v_z) + (gamma^2 c + omega^2 m) u v.
T takes the Fourier moments of the traces on the two planes where the DtN maps act.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import sparse

from pwtiar.arrays import Array
from pwtiar.geometry.guide import Guide


@dataclass(frozen=True)
class Port:
    """The plane where one open half-space begins."""

    side: str  # "substrate" or "cover"
    x: float
    permittivity: complex
    unknowns: Array  # global numbers of the basis functions that live on the plane
    harmonics: Array
    # T[k, j] is the integral of phi_j exp(-2 pi i k z). None stands for the FFT divided by its length.
    transform: Array | None

    def moments(self, trace: Array) -> Array:
        """T trace."""
        return np.fft.fft(trace, norm="forward") if self.transform is None else self.transform @ trace

    def adjoint_moments(self, moments: Array) -> Array:
        """T^H moments."""
        return np.fft.ifft(moments) if self.transform is None else self.transform.conj().T @ moments


class Space(Protocol):
    """The basis functions: all that is needed to evaluate a stored field."""

    @property
    def size(self) -> int: ...

    @property
    def x_range(self) -> tuple[float, float]: ...

    def sampler(self, x: Array, z: Array) -> sparse.csr_matrix:
        """Each basis function (column) at each point (row), for flat arrays of x in range and any z."""
        ...

    def arrays(self) -> dict[str, Array]:
        """Keyword arguments that rebuild this space."""
        ...


class Discretization(Protocol):
    """Cheap to build, and the same on every rank; only `rows` does work that grows with the size.

    An unknown on a TE ground plane keeps its number, with a row and column of the identity in B0.
    """

    @property
    def guide(self) -> Guide: ...

    @property
    def space(self) -> Space: ...

    @property
    def ports(self) -> tuple[Port, ...]: ...

    @property
    def block(self) -> int:
        """Ranks own whole blocks of this many rows."""
        ...

    def rows(self, start: int, stop: int) -> Iterator[sparse.csr_matrix]:
        """These rows of B0, B1 and B2 in turn, with global column numbers."""
        ...

    def morph(self, guide: Guide) -> "Discretization | None":
        """The same mesh and numbering, moved onto a slightly changed guide; None if it does not fit."""
        ...


def stand_off(guide: Guide, reach: float) -> tuple[float, Array]:
    """How far fitted elements keep the DtN planes from the guide, and the harmonics that then suffice.

    `reach` is the largest |gamma| that is sought.
    """
    sides = [side.real for side in (guide.substrate, guide.cover) if side is not None]
    kappa = guide.omega * np.sqrt(max([0.0, *sides]))
    distance = min(0.25, np.pi / max(kappa, 1.0))
    # A harmonic that is left out comes back from the plane weakened by exp(-4 pi k distance).
    count = int(np.ceil((kappa + reach) / (2 * np.pi) + 30 / (4 * np.pi * distance)))
    return float(distance), np.arange(-count, count + 1)
