"""The slope of a segment's or a patch's walls, and the trapezoid of a segment."""

import math
from typing import NamedTuple

from pwtiar.case.parts import OUTLINES, Layer, Patch, Segment
from pwtiar.case.scope import Scope
from pwtiar.case.values import real_number
from pwtiar.errors import InputError
from pwtiar.geometry.shapes import SAME_PLACE, PolygonShape

_FLATTEST = 5.0  # degrees; a smaller angle is most likely in radians, or measured from the vertical


class Slope(NamedTuple):
    """How far a wall lies outside the drawn outline, at the foot and at the top of its layer, in periods."""

    foot: float = 0.0
    top: float = 0.0

    def __bool__(self) -> bool:
        return abs(self.foot - self.top) > SAME_PLACE


def slope_of(part: Segment | Patch, thickness: float, scope: Scope) -> Slope:
    """Return the slope of a part's walls, in a layer whose thickness is given in periods."""
    if part.wall_angle is None:
        return Slope()
    angle = real_number(scope.pure(part.wall_angle, "wall_angle"), "wall_angle")
    if not _FLATTEST <= angle <= 180 - _FLATTEST:
        raise InputError(
            f"wall_angle must lie between {_FLATTEST:g} and {180 - _FLATTEST:g}, but is {angle:g}; "
            "it is in degrees from the layer's plane, so an upright wall has 90"
        )
    run = thickness * math.tan(math.radians(90 - angle))
    share = OUTLINES[part.outline or "top"]
    slope = Slope(foot=share * run, top=(share - 1) * run)
    return slope if slope else Slope()


def refuse_crossed_walls(width: float, slope: Slope, scope: Scope) -> None:
    """Refuse a part whose opposite walls, drawn so many periods apart, cross within the layer."""
    needed = -2 * min(slope)
    if width < needed - SAME_PLACE:
        raise InputError(
            "its walls cross within the layer: "
            f"it is drawn {scope.length(width * scope.scale)} wide, and its slope takes "
            f"{scope.length(needed * scope.scale)}. Widen it, or bring wall_angle nearer to 90"
        )


def segment_slopes(layer: Layer, segment: Segment, thickness: float, scope: Scope) -> tuple[Slope, Slope]:
    """Return the slopes of a segment's start and stop.

    An end is no wall where the same material goes on, in another segment or in the next period.
    """
    slope = slope_of(segment, thickness, scope)
    if not slope:
        return slope, slope

    def span(part: Segment) -> tuple[float, float]:
        return scope.fraction(part.start, "from"), scope.fraction(part.stop, "to")

    def coincide(first: float, second: float) -> bool:
        return abs(math.remainder(first - second, 1.0)) <= SAME_PLACE

    start, stop = span(segment)
    if stop - start <= SAME_PLACE:  # it is left out, as a groove is from the plain guide of a device
        return Slope(), Slope()
    spans = [span(other) for other in layer.segments if other.material == segment.material]
    alike = [(low, high) for low, high in spans if high - low > SAME_PLACE]
    at_start = Slope() if any(coincide(start, high) for _, high in alike) else slope
    at_stop = Slope() if any(coincide(stop, low) for low, _ in alike) else slope
    mean = Slope((at_start.foot + at_stop.foot) / 2, (at_start.top + at_stop.top) / 2)
    refuse_crossed_walls(stop - start, mean, scope)
    return at_start, at_stop


def trapezoid(
    low: float, high: float, start: float, stop: float, slopes: tuple[Slope, Slope]
) -> PolygonShape:
    """Return a segment of the layer low <= x <= high. It is a triangle if its walls meet on a face."""
    before, after = slopes
    corners = [
        (low, start - before.foot),
        (high, start - before.top),
        (high, stop + after.top),
        (low, stop + after.foot),
    ]
    kept = [corner for i, corner in enumerate(corners) if math.dist(corner, corners[i - 1]) > 2 * SAME_PLACE]
    return PolygonShape(tuple(kept) if any(slopes) else tuple(corners))
