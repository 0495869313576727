"""The disc that a user searches, and boxes that cover it without meeting a singularity."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from pwtiar.arrays import Array
from pwtiar.errors import InputError
from pwtiar.nep.box import Box
from pwtiar.nep.split.formulas import Formulas

_PADS = (1e-2, 1e-3, 1e-4)  # of the radius
_CLEAR = 1.05  # a box stays analytic when it is enlarged by this factor
_MOST_BOXES = 150


@dataclass(frozen=True)
class Disc:
    center: complex
    radius: float

    def __str__(self) -> str:
        return f"within {self.radius:.6g} of {self.center if self.center.imag else self.center.real:.10g}"

    def edge(self, shares: Array) -> Array:
        return self.center + self.radius * np.exp(2j * np.pi * shares)

    @property
    def diameter(self) -> float:
        return 2 * self.radius

    @property
    def box(self) -> Box:
        return Box(self.center - self.radius * (1 + 1j), self.center + self.radius * (1 + 1j))

    def outline(self, count: int) -> Array:
        return self.edge(np.arange(count) / count)

    def distance(self, points: Any) -> Array:
        """How far points lie outside."""
        return np.maximum(abs(np.asarray(points, complex) - self.center) - self.radius, 0)

    def holds(self, points: Any) -> Array:
        return self.distance(points) == 0

    def times(self, factor: float) -> "Disc":
        return Disc(self.center, factor * self.radius)

    def clip(self, box: Box) -> Box | None:
        """The smallest box round what the two have in common."""
        low, high = box.low - self.center, box.high - self.center
        nearest = complex(np.clip(0, low.real, high.real), np.clip(0, low.imag, high.imag))
        if abs(nearest) >= self.radius:
            return None
        x, y = (np.sqrt(self.radius**2 - offset**2) for offset in (nearest.imag, nearest.real))
        low, high = (complex(np.clip(z.real, -x, x), np.clip(z.imag, -y, y)) for z in (low, high))
        return Box(self.center + low, self.center + high)


def _box_edge(box: Box, shares: Array) -> Array:
    corners = box.center + _CLEAR * (box.corners - box.center)
    return np.interp(4 * shares, np.arange(5), np.append(corners, corners[0]))


def largest_analytic(formulas: Formulas, disc: Disc, precision: float = 0.01) -> Disc:
    """The disc itself, or nearly the largest within it in which all terms are analytic."""
    good, bad = disc, disc
    while cause := formulas.obstacle(good.edge):
        good, bad = good.times(0.25), good
        if good.radius < max(1e-30 * disc.radius, 1e-12 * abs(disc.center)):
            raise InputError(f"{cause}, right at the target or the shift; move that to where M is analytic")
    while bad.radius > (1 + precision) * good.radius:
        middle = good.times(np.sqrt(bad.radius / good.radius))
        good, bad = (good, middle) if formulas.obstacle(middle.edge) else (middle, bad)
    return good


def padded(formulas: Formulas, disc: Disc) -> Disc:
    """A slightly larger disc, so that eigenvalues on the edge are found. Refuses a singular one."""
    for pad in _PADS:
        if (cause := formulas.obstacle(disc.times(1 + 3 * pad).edge)) is None:
            return disc.times(1 + pad)
    try:
        cure = f"take a radius below {0.99 * largest_analytic(formulas, disc).radius:.3g} or move the target"
    except InputError:
        cure = "move the target"
    if "cut of its sqrt" in str(cause):
        cure += ". To turn the cut the other way, write sqrt(u) as 1j*sqrt(-(u))"
    raise InputError(f"M must be analytic {disc}, but {cause}; {cure}")


def tile(formulas: Formulas, disc: Disc) -> list[Box]:
    """Boxes that cover an analytic disc. The largest comes last, and so is searched first."""
    waiting, boxes = [disc.box], []
    while waiting:
        if (box := disc.clip(waiting.pop())) is None:
            continue
        if (cause := formulas.obstacle(partial(_box_edge, box))) is None:
            boxes.append(box)
        elif len(boxes) + len(waiting) > _MOST_BOXES:
            raise InputError(f"{cause}, too close to the disc {disc}; take a smaller radius")
        else:
            waiting += box.halves()
    return sorted(boxes, key=lambda box: box.diameter)
