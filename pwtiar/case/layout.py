"""From a case's parts to the guide in numbers, with the checks that need those numbers."""

import math
from collections.abc import Sequence
from itertools import pairwise

from pwtiar.case.material import Material, medium_of
from pwtiar.case.outline import simple_outline
from pwtiar.case.parts import Circle, Layer, Polygon, check_size, check_span
from pwtiar.case.scope import Scope
from pwtiar.case.values import At
from pwtiar.errors import InputError
from pwtiar.geometry import guide as geometry
from pwtiar.geometry.guide import SAME_PLACE, Guide, Shape, Strip
from pwtiar.materials.medium import Medium

MAX_WAVELENGTHS = 100  # in vacuum; twice as many are allowed inside the materials
MAX_PERIODS = 50  # how far from z = 0 a shape may reach
MIN_PERIOD, MIN_STACK = 1e-4, 1e-6  # in wavelengths
MIN_GRATING = 1e-3  # for the larger of those two

_box = geometry.PolygonShape.box
Painted = tuple[Shape, Medium]


def lay_out(
    scope: Scope,
    polarization: str,
    substrate: Material,
    layers: Sequence[Layer],
    shapes: Sequence[Polygon | Circle],
    cover: Material,
) -> Guide:
    if scope.scale > MAX_WAVELENGTHS * scope.wavelength:
        raise _too_large("the period", scope.scale, 1.0, scope)
    if scope.scale < MIN_PERIOD * scope.wavelength:
        raise _too_small("the period", scope.scale, scope)
    with At("substrate"):
        below = medium_of(substrate, scope)
    with At("cover"):
        above = medium_of(cover, scope)
    boxes: list[Painted] = []
    strips: list[Strip] = []
    levels = [0.0]
    for number, layer in enumerate(layers, 1):
        with At(f"layer.{number}"):
            low, (thickness, spans) = levels[-1], _layer(layer, scope)
        if thickness > SAME_PLACE:
            boxes += [(_box(low, low + thickness, start, stop), medium) for start, stop, medium in spans]
        else:
            strips += _strips(low, spans)
        levels.append(low + thickness if thickness > SAME_PLACE else low)
    painted: list[Painted] = []
    bottom, top = 0.0, levels[-1]
    for number, part in enumerate(shapes, 1):
        with At(f"shape.{number}"):
            medium = medium_of(part.material, scope)
            if (shape := _shape(part, levels, scope)) is None:
                continue
            painted.append((shape, medium))
            low, high = shape.bounds[:2]
            if low < bottom - SAME_PLACE:
                boxes.insert(0, _margin(low, bottom, below, "substrate", medium, scope))
                bottom = low
            if high > top + SAME_PLACE:
                boxes.append(_margin(top, high, above, "cover", medium, scope))
                top = high
    omega, spans_of_layers = 2 * math.pi * (scope.scale / scope.wavelength), pairwise(levels)
    guide = Guide.of(omega, polarization, below, above, bottom, top, boxes + painted, strips, spans_of_layers)
    if below.perfect and above.perfect and all(medium.perfect for _, medium in boxes + painted):
        raise InputError("substrate and cover are both PEC, with nothing between them; add a layer")
    _check_proportions(guide, scope)
    return guide


def _need_period(scope: Scope, what: str) -> None:
    if scope.period is None:
        raise InputError(f"a case with {what} needs a period; add one")


def _layer(layer: Layer, scope: Scope) -> tuple[float, list[tuple[float, float, Medium]]]:
    """Its thickness in periods, and the spans of z that it paints: the whole period, then its segments."""
    thickness = scope.real(layer.thickness, "thickness")
    check_size(thickness, "thickness", scope.scale, layer.thickness)
    if thickness > MAX_WAVELENGTHS * scope.wavelength:
        raise _too_large("the thickness", thickness, 1.0, scope)
    spans = [(0.0, 1.0, medium_of(layer.material, scope))]
    for number, segment in enumerate(layer.segments, 1):
        _need_period(scope, "segments")
        with At(f"segments.{number}"):
            start, stop = scope.real(segment.start, "from"), scope.real(segment.stop, "to")
            check_span(start, stop)
            medium = medium_of(segment.material, scope)
        if stop - start > SAME_PLACE:
            spans.append((_snap(start, (0.0, 1.0)), _snap(stop, (0.0, 1.0)), medium))
    return thickness / scope.scale, spans


def _strips(x: float, spans: Sequence[tuple[float, float, Medium]]) -> list[Strip]:
    """What is left of a layer of no thickness: the stretches where a perfect conductor was painted last."""
    strips: list[Strip] = []
    for low, high in pairwise(sorted({z for span in spans for z in span[:2]})):
        last = next(medium for start, stop, medium in reversed(spans) if start <= low and high <= stop)
        if last.perfect and high - low > SAME_PLACE:
            goes_on = strips and low - strips[-1].stop <= SAME_PLACE
            strips.append(Strip(x, strips.pop().start if goes_on else low, high))
    return strips


def _snap(value: float, levels: Sequence[float]) -> float:
    """Rounding must not leave a sliver between a shape and an interface."""
    return next((level for level in levels if abs(level - value) <= SAME_PLACE), value)


def _shape(part: Polygon | Circle, levels: Sequence[float], scope: Scope) -> Shape | None:
    """The shape in periods; None if it has shrunk to nothing."""
    _need_period(scope, "shapes")
    key, written = ("center", (part.center,)) if isinstance(part, Circle) else ("polygon", part.vertices)
    points = [(scope.real(x, key) / scope.scale, scope.real(z, key) / scope.scale) for x, z in written]
    radius = 0.0
    if isinstance(part, Circle):
        radius = scope.real(part.radius, "radius")
        check_size(radius, "radius", scope.scale, part.radius)
        radius /= scope.scale
    if (reach := max(abs(z) for _, z in points) + radius) > MAX_PERIODS:
        raise InputError(
            f"the shape reaches {reach:.3g} periods along z, and the limit is {MAX_PERIODS}; "
            "are its lengths in the same unit as the period?"
        )
    if (height := max(abs(x) for x, _ in points) * scope.scale) > MAX_WAVELENGTHS * scope.wavelength:
        raise _too_large("its distance from the substrate", height, 1.0, scope)
    if isinstance(part, Circle):
        return geometry.CircleShape(points[0], radius) if radius > SAME_PLACE else None
    if outline := simple_outline([(_snap(x, levels), z) for x, z in points]):
        return geometry.PolygonShape(outline)
    if not any(isinstance(value, str) for point in written for value in point):
        raise InputError("the polygon has no area: its vertices lie on one line")
    return None


def _margin(low: float, high: float, medium: Medium, side: str, of_shape: Medium, scope: Scope) -> Painted:
    """The slice of a half-space that a shape sticks into."""
    if medium.perfect and not of_shape.perfect:
        depth = scope.length((high - low) * scope.scale)
        raise InputError(
            f"the shape reaches {depth} into the PEC {side}; keep it within the layers, which can be PEC too"
        )
    return _box(low, high, 0.0, 1.0), medium


def _check_proportions(guide: Guide, scope: Scope) -> None:
    """Refuse sizes that almost surely come from mixing units, and that no mesh could resolve."""

    def index(permittivity: complex | None) -> float:
        return math.sqrt(max(1.0, (permittivity or 0).real))

    height = (guide.top - guide.bottom) * scope.scale
    densest: dict[tuple[float, float], float] = {}
    for shape in guide.shapes:
        span = shape.bounds[:2]
        densest[span] = max(index(shape.permittivity), densest.get(span, 1.0))
    path, reached = 0.0, guide.bottom
    for (low, high), value in sorted(densest.items()):
        path += max(high - max(low, reached), 0.0) * value * scope.scale
        reached = max(reached, high)
    sizes = [("the stack", height, path / height if height else 1.0)]
    if scope.period is not None:
        highest = max(index(guide.substrate), index(guide.cover), *densest.values())
        sizes.insert(0, ("the period", scope.period, highest))
    for what, size, value in sizes:
        if size * max(1.0, value / 2) > MAX_WAVELENGTHS * scope.wavelength:
            raise _too_large(what, size, value, scope)
    if 0 < height < MIN_STACK * scope.wavelength:
        raise _too_small("the stack", height, scope)
    if scope.period is not None and max(scope.period, height) < MIN_GRATING * scope.wavelength:
        raise _too_small("the period", scope.period, scope)


def _too_small(what: str, size: float, scope: Scope) -> InputError:
    return InputError(
        f"{what}, {scope.length(size)}, is only {size / scope.wavelength:.2g} of the wavelength, "
        f"{scope.length(scope.wavelength)}; this is likely a unit mistake. All lengths share one unit, "
        "and a frequency without a unit is in Hz"
    )


def _too_large(what: str, size: float, index: float, scope: Scope) -> InputError:
    count = size / scope.wavelength
    excess = f"and the limit is {MAX_WAVELENGTHS}"
    if count <= MAX_WAVELENGTHS:
        excess = (
            f"or {count * index:.4g} at an index of {index:.3g}, where the limit is {2 * MAX_WAVELENGTHS}"
        )
    return InputError(
        f"{what}, {scope.length(size)}, is {count:.4g} wavelengths of {scope.length(scope.wavelength)}, "
        f"{excess}; this is likely a unit mistake. All lengths, the wavelength too, share one unit"
    )
