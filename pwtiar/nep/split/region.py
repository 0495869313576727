"""The disc, rectangle or interval that a user searches."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pwtiar.arrays import Array
from pwtiar.errors import InputError
from pwtiar.nep.box import Box, disc
from pwtiar.nep.split.formulas import Formulas
from pwtiar.nep.split.singular import NotMeromorphic

_PADS = (1e-2, 1e-3, 1e-4)  # of the radius, by which the search reaches out to see eigenvalues on the edge
_CLEAR = 3  # pads, over which M must be free of cuts
_PRECISION = 0.005  # of a radius that stops short of a cut


def _text(x: complex) -> str:
    return f"{x if x.imag else x.real:.10g}"


@dataclass(frozen=True)
class Region:
    """The disc of `radius` about `center`, or the rectangle with these `corners` in it, which may be flat."""

    center: complex
    radius: float
    corners: tuple[complex, complex] | None = None

    @classmethod
    def between(cls, low: complex, high: complex) -> "Region":
        return cls((low + high) / 2, abs(high - low) / 2, (low, high))

    @property
    def box(self) -> Box:
        return Box(*self.corners) if self.corners else disc(self.center, self.radius)

    @property
    def kind(self) -> str:
        return "disc" if self.corners is None else "rectangle" if self.box.span.imag else "interval"

    def __str__(self) -> str:
        if self.corners is None:
            return f"within {self.radius:.6g} of {_text(self.center)}"
        return f"in the {self.kind} from {_text(self.corners[0])} to {_text(self.corners[1])}"

    def holds(self, points: Any, slack: float = 0.0) -> Array:
        return self.box.distance(points) <= slack


def _padded(formulas: Formulas, region: Region) -> tuple[float, Array]:
    for pad in _PADS[:-1]:
        try:
            return pad * region.radius, formulas.poles(region.box.padded(_CLEAR * pad * region.radius))
        except NotMeromorphic:
            continue
    return _PADS[-1] * region.radius, formulas.poles(region.box.padded(_CLEAR * _PADS[-1] * region.radius))


def padding(formulas: Formulas, region: Region) -> tuple[float, Array]:
    """How far the search may reach beyond a region, and the poles that it meets. Refuses a cut."""
    try:
        return _padded(formulas, region)
    except NotMeromorphic as error:
        cause, cure = str(error), f"move the {region.kind}"
    if region.corners is None:
        try:
            cure = f"take a radius below {0.99 * widest(formulas, region)[0]:.3g} or move the target"
        except InputError:
            cure = "move the target"
    if "cut" in cause and "sqrt" in cause:
        cure += ". To turn the cut the other way, write sqrt(u) as 1j*sqrt(-(u))"
    raise InputError(f"M must be analytic {region}, except for poles, but {cause}; {cure}")


def widest(formulas: Formulas, region: Region) -> tuple[float, str]:
    """The disc's radius, or nearly the largest below it that can be searched and what lies beyond that."""

    def obstacle(radius: float) -> str:
        try:
            _padded(formulas, Region(region.center, radius))
        except NotMeromorphic as error:
            return str(error)
        return ""

    good, bad, cause = region.radius, region.radius, ""
    while nearer := obstacle(good):
        good, bad, cause = good / 8, good, nearer
        if good < max(1e-30 * region.radius, 1e-12 * abs(region.center)):
            raise InputError(f"{cause}, right at the target or the shift; move that to where M is analytic")
    while bad > (1 + _PRECISION) * good:
        middle = float(np.sqrt(good * bad))
        good, bad, cause = (good, middle, nearer) if (nearer := obstacle(middle)) else (middle, bad, cause)
    return good, cause
