"""The weak form of a two-dimensional guide, which the grid, the tensor elements and the triangles share.

The field u exp(gamma z), with u periodic, solves (c_x v_x)_x + (c_z v_z)_z + omega^2 m v = 0. For TE, c = 1
and m = eps_y; for TM, c_x = 1 / eps_z, c_z = 1 / eps_x and m = 1. Tested with v, each material adds

    -c_x u_x v_x  -  c_z u_z v_z  +  gamma c_z (u_z v - u v_z)  +  (gamma^2 c_z + omega^2 m) u v.

A *wall* is a conductor that is not meshed. In a good one the field decays at the rate q = omega sqrt(-eps),
so that its surface adds  -c (q - curvature / 2) u v.  A perfect one adds nothing: for TM that is the natural
condition, and for TE the mesh has no unknowns on it.
"""

from collections.abc import Iterator, Mapping
from enum import IntEnum
from functools import partial
from typing import Any

import numpy as np

from pwtiar.arrays import Array
from pwtiar.fem.discretization import Port, Symbol, Term, Weight
from pwtiar.fem.tensor.space import gauss
from pwtiar.geometry.guide import Guide, X, Y, Z, is_dielectric
from pwtiar.materials.medium import Medium

LARGEST_MORPH = 1e-2  # how far interfaces may move, in periods or heights, and keep their mesh
_ECHO = 30.0  # a harmonic that the DtN maps leave out comes back to the guide weakened by exp(-_ECHO)


class Integral(IntEnum):
    """What an element integrates; v goes with the row."""

    STIFFNESS_X = 0  # u_x v_x
    STIFFNESS_Z = 1  # u_z v_z
    CONVECTION = 2  # u_z v - u v_z
    MASS = 3  # u v
    SURFACE = 4  # u v along a wall
    BEND = 5  # u v curvature / 2 along a wall, and for TM u v `corner_deficit` at its corners


Entry = tuple[Integral, float, Term]  # an integral, its sign, and what multiplies it


def _bulk(medium: Medium, polarization: str) -> Iterator[Entry]:
    if polarization == "TE":
        c_x = c_z = Weight()
        omega2_m = Weight(medium, Y, 1, order=2)
    else:
        c_x, c_z = Weight(medium, X if medium.isotropic else Z, -1), Weight(medium, X, -1)
        omega2_m = Weight(order=2)
    yield Integral.STIFFNESS_X, -1, Term(c_x, 0)
    yield Integral.STIFFNESS_Z, -1, Term(c_z, 0)
    yield Integral.CONVECTION, 1, Term(c_z, 1)
    yield Integral.MASS, 1, Term(c_z, 2)
    yield Integral.MASS, 1, Term(omega2_m, 0)


def _wall(medium: Medium, polarization: str, uncertainty: float) -> Iterator[Entry]:
    if polarization == "TE":
        yield Integral.SURFACE, -1, Term(Weight(medium, X, 0.5, order=1), 0, uncertainty)
        yield Integral.BEND, 1, Term(Weight(), 0)
    else:
        yield Integral.SURFACE, 1, Term(Weight(medium, X, -0.5, order=1), 0, uncertainty)
        yield Integral.BEND, 1, Term(Weight(medium, X, -1), 0)


def half_space_symbol(medium: Medium, polarization: str, omega: Any) -> Symbol:
    """The DtN map c_x d/dn of a half-space, at a frequency or an array of them."""
    eps = medium(omega) + 0j  # clears a negative zero
    index = np.sqrt(eps[..., Y if polarization == "TE" else X])
    kappa = omega * np.where(index.imag < -index.real, -index, index)  # a field decays into a metal with gain
    if polarization == "TE":
        return Symbol(kappa, 1.0)
    # Each root by itself, so that a little loss picks the sign where eps_x and eps_z differ in theirs.
    stretch = 1.0 if medium.isotropic else np.sqrt(eps[..., Z]) / np.sqrt(eps[..., X])
    stretch = np.where(np.real(stretch) < 0, -stretch, stretch)
    return Symbol(kappa, stretch / eps[..., Z], stretch=stretch)


def corner_deficit(angle: Array) -> Array:
    """By how much a metal wedge of this angle takes less flux than its two flat faces, for u = 1 on them.

    It is the corner's term in the heat content of a polygon (van den Berg and Srisatkunarajah, 1990):
    4 / pi at a right angle, and half the turn where the turn is slight.
    """
    t, weights = gauss(60)
    s, ds, angle = (1 + t) / (1 - t), 2 * weights / (1 - t) ** 2, np.asarray(angle)[..., None]
    # 4 sinh((pi - angle) s) / (sinh(pi s) cosh(angle s)), in a form that cannot overflow.
    a, b = np.exp(-2 * angle * s), np.exp(-2 * np.pi * s)
    return 8 * (a - b) / ((1 - b) * (1 + a)) @ ds


def stand_off(guide: Guide, reach: float) -> tuple[float, Array]:
    """How far fitted elements keep the DtN planes from the guide, and the harmonics that then suffice.

    `reach` is the largest |gamma| that is sought.
    """
    sides = guide.tensors[list(guide.half_spaces)]
    kappa = guide.omega * np.sqrt(sides.real[is_dielectric(sides)].max(initial=0.0))
    distance = min(0.25, np.pi / max(kappa, 1.0))
    # The harmonic k falls as exp(-2 pi k stretch d), on its way to the plane and again on its way back.
    stretch = np.nan_to_num(np.sqrt(abs(sides[:, Z]) / abs(sides[:, X])), nan=1.0).min()
    decay = 4 * np.pi * distance * (np.clip(stretch, 0.1, 1) if guide.polarization == "TM" else 1)
    count = int(np.ceil((kappa + reach) / (2 * np.pi) + _ECHO / decay))
    return float(distance), np.arange(-count, count + 1)


class WeakForm:
    """The part of a `Discretization` that does not depend on the elements.

    `impedances` gives the good conductors that are walls, each with the relative error of that model.
    """

    origin = 0j
    galerkin = True

    def __init__(self, guide: Guide, impedances: Mapping[int, float] | None = None) -> None:
        self.guide, self.omega, self.impedances = guide, guide.omega, dict(impedances or {})
        self.unmeshed = guide.perfect.copy()  # for each material
        self.unmeshed[list(self.impedances)] = True
        self._entries: list[tuple[int, Entry]] = []
        for material, medium in enumerate(guide.media):
            if material in self.impedances:
                entries = _wall(medium, guide.polarization, self.impedances[material])
            else:
                entries = iter(()) if medium.perfect else _bulk(medium, guide.polarization)
            self._entries += [(material, entry) for entry in entries]
        self.terms = tuple(dict.fromkeys(term for _, (_, _, term) in self._entries))

    def refill(self, guide: Guide, materials: Array, before: Array) -> None:
        """Make a copy of a form that of a changed guide, whose `materials` lie where those `before` did."""
        places = {old: materials[before == old] for old in self.impedances}
        walls = {int(new[0]): self.impedances[old] for old, new in places.items() if new.size}
        WeakForm.__init__(self, guide, walls)

    def factors(self, weights: Array) -> Array:
        """What multiplies each `Integral` (row) in each material (column), in sum_j weights[j] A_j."""
        weight = dict(zip(self.terms, weights, strict=True))
        table = np.zeros((len(Integral), len(self.guide.media)), complex)
        for material, (integral, sign, term) in self._entries:
            table[integral, material] += sign * weight[term]
        return table

    @property
    def open_sides(self) -> list[int]:
        """0 if the substrate is not a wall, and 1 if the cover is not."""
        return [side for side, material in enumerate(self.guide.half_spaces) if not self.unmeshed[material]]

    def port(self, side: int, x: float, unknowns: Array, harmonics: Array, transform: Array | None) -> Port:
        """The port of one of the `open_sides`."""
        medium = self.guide.media[self.guide.half_spaces[side]]
        law = partial(half_space_symbol, medium, self.guide.polarization)
        return Port(("substrate", "cover")[side], x, medium, unknowns, harmonics, transform, law)
