"""The seam between a kind of elements and the problems at a real Bloch wavenumber."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from pwtiar.arrays import Array
from pwtiar.fem.discretization import CellForm
from pwtiar.fem.path import PathProblem
from pwtiar.materials.medium import Medium
from pwtiar.problems.modes.result import ModeField
from pwtiar.problems.refinement import SMOOTH, Convergence


@dataclass(frozen=True)
class Setting:
    """What the meshes are made for. All wavenumbers are per period."""

    low: float  # the least and the greatest omega
    high: float
    k_z: float  # the one that is largest in size, where it changes
    k_y: float = 0.0
    continued: bool = False  # whether the media must have values at complex omega
    side: str | None = None  # from which a plane wave comes; None for resonances
    azimuth: float = 0.0  # of its plane of incidence, in radians from z toward y


class Waves(NamedTuple):
    """The plane waves that leave a cell. The first axis of each array runs over the points of a path."""

    labels: list[tuple[str, int, int | None]]  # of each order: its side, and its numbers along z and y
    amplitudes: Array  # [point, order, polarization], on the face of the stack; the case's own comes first
    powers: Array  # likewise: the power that a unit amplitude carries away, and 0 if it does not travel
    sines: Array  # [point, order, 2]: k_y and k_z over the length of the wave vector


class Sector(ABC):
    """An independent part of a cell's problem: all of it, or the fields of one symmetry."""

    convergence: Convergence = SMOOTH
    largest = 400_000  # unknowns
    levels = 9  # at most
    factor_cost = 0.0  # how many solves a factorization is worth, if that is many

    @abstractmethod
    def mesh(self, level: int) -> CellForm:
        """The elements of one level. It is not collective."""

    @abstractmethod
    def cost(self, mesh: CellForm) -> tuple[int, float]:
        """Its unknowns, and the bytes that all ranks together need to solve on it."""

    @abstractmethod
    def waves(self, problem: PathProblem, t: Array, moments: Array) -> Waves:
        """From the moments of an outgoing field, a row for each t. The labels may differ between meshes."""

    @abstractmethod
    def incident(self, problem: PathProblem, t: Array) -> tuple[Array, Array]:
        """For each t: this sector's moments of the plane wave, and the power that the whole wave brings.

        The wave is that of the `Setting`, and has the amplitude 1 on the face of the stack.
        """

    @abstractmethod
    def absorption(self, problem: PathProblem, basis: Array) -> Callable[[Array, Array], Array] | None:
        """Collective. A function of t and of coefficients in this rank's rows of `basis`, a row for each t.

        It is collective too, and gives the power that each layer absorbs. None if no layer can.
        """

    @abstractmethod
    def field(
        self, problem: PathProblem, t: complex, vector: Array, incident: Array | None = None
    ) -> ModeField:
        """Collective. The field of this rank's rows. Without an incident wave its peak is about 1."""

    def te_fraction(self, problem: PathProblem, field: ModeField) -> float | None:
        """The share of E_y in the transverse field; None where a field is wholly TE or TM."""
        return None


@dataclass(frozen=True)
class Cell:
    sectors: Sequence[Sector]  # under a plane wave, those that it excites; their amplitudes add up
    media: Sequence[Medium]  # continued, if the setting asks for it
    # The pairs of media that touch, and so carry plasmons. None where no field meets 1 / eps, as in TE.
    contacts: Sequence[tuple[int, int]] | None
    scans: bool = True  # whether one mesh serves for all k_z up to the setting's
    floor: float = math.inf  # the omega from which a guide that stands alone radiates
    combine: Callable[[Sequence[ModeField]], ModeField] = lambda fields: fields[0]  # sums the sectors' fields
