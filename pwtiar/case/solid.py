"""From a case's parts to the three-dimensional cell in numbers, with the checks of its patches."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from pwtiar.case.layout import MAX_PERIODS, MAX_WAVELENGTHS
from pwtiar.case.material import Material, medium_of
from pwtiar.case.outline import simple_outline
from pwtiar.case.parts import Circle, Layer, Patch, Polygon, check_size
from pwtiar.case.scope import Scope
from pwtiar.case.values import At, Real
from pwtiar.errors import InputError
from pwtiar.geometry import shapes as geometry
from pwtiar.geometry.shapes import SAME_PLACE, Shape
from pwtiar.geometry.solid import FAR, Footprint, Solid, Stratum
from pwtiar.materials.medium import Medium

_NARROWEST = 1e-3  # a width of fewer wavelengths is a unit mistake


def lay_out_solid(
    scope: Scope,
    substrate: Material,
    layers: Sequence[Layer],
    shapes: Sequence[Polygon | Circle],
    cover: Material,
) -> Solid:
    """The cell with lengths divided by `scope.scale`. All but the patches must have passed `lay_out`."""
    media: dict[Medium, int] = {}

    def number(material: Material) -> int:
        return media.setdefault(medium_of(material, scope), len(media))

    if scope.width is not None and not _NARROWEST < scope.width / scope.wavelength <= MAX_WAVELENGTHS:
        raise _unit_mistake("width", scope.width, scope)
    half_spaces, strata, low = (number(substrate), number(cover)), [], 0.0
    for place, layer in enumerate(layers, 1):
        with At(f"layer.{place}"):
            thickness = scope.real(layer.thickness, "thickness") / scope.scale
            footprints = [
                Footprint(
                    _band(scope.fraction(s.start, "from"), scope.fraction(s.stop, "to")), number(s.material)
                )
                for s in layer.segments
            ]
            for index, patch in enumerate(layer.patches, 1):
                with At(f"patches.{index}"):
                    footprints.append(Footprint(_outline(patch, scope), number(patch.material)))
            drawn = tuple(footprint for footprint in footprints if _has_area(footprint.outline))
            stratum = Stratum(low, low + thickness * (thickness > SAME_PLACE), number(layer.material), drawn)
        if stratum.high > low or any(tuple(media)[material].perfect for material in stratum.materials):
            strata.append(stratum)
        low = stratum.high
    for place, shape in enumerate(shapes, 1):
        with At(f"shape.{place}"):
            strata = list(_painted(strata, half_spaces, _profile(shape, scope), number(shape.material)))
    width = None if scope.width is None else scope.width / scope.scale
    return Solid(2 * np.pi * scope.scale / scope.wavelength, tuple(media), half_spaces, tuple(strata), width)


def _band(start: float, stop: float) -> Shape:
    """A stretch of z, across all of y."""
    return geometry.PolygonShape.box(-FAR, FAR, start, stop)


def _has_area(outline: Shape) -> bool:
    return bool(np.diff(outline.bounds)[::2].min() > SAME_PLACE)


def _outline(patch: Patch, scope: Scope) -> Shape:
    """In periods. It has no area if the patch has shrunk to nothing, as it may in a sweep."""

    def lengths(values: Sequence[Real], key: str) -> tuple[float, float]:
        return scope.real(values[0], key) / scope.scale, scope.real(values[1], key) / scope.scale

    outline: Shape
    if scope.period is None and (patch.y is None or patch.z is not None):
        raise InputError("a patch that changes along z needs a period; add one, or give the patch only y")
    if patch.circle is not None:
        radius = scope.real(patch.circle[1], "radius")
        check_size(radius, "radius", scope.scale, patch.circle[1])
        outline = geometry.CircleShape(lengths(patch.circle[0], "center"), radius / scope.scale)
    elif patch.polygon is not None:
        vertices = simple_outline([lengths(vertex, "polygon") for vertex in patch.polygon])
        if not vertices and not any(isinstance(value, str) for point in patch.polygon for value in point):
            raise InputError("the polygon has no area: its vertices lie on one line")
        outline = geometry.PolygonShape(vertices or ((0.0, 0.0),))
    else:
        y, z = (-FAR, FAR), (0.0, 1.0)
        y, z = lengths(patch.y, "y") if patch.y else y, lengths(patch.z, "z") if patch.z else z
        for key, (low, high) in (("y", y), ("z", z)):
            if low > high + SAME_PLACE:
                written = f"[{low * scope.scale:g}, {high * scope.scale:g}]"
                raise InputError(f"{key} = {written} runs backward; write [low, high]")
        outline = geometry.PolygonShape.box(*y, *z)
    _check_place(outline, patch.z is not None and patch.y is None, scope)
    return outline


def _check_place(outline: Shape, everywhere: bool, scope: Scope) -> None:
    left, right = np.array(outline.bounds[:2]) * scope.scale * (not everywhere)
    if (reach := max(-left, right)) > MAX_WAVELENGTHS * scope.wavelength:
        raise _unit_mistake("its distance from y = 0", reach, scope)
    if scope.width is not None and right - left > scope.width + SAME_PLACE * scope.scale:
        raise InputError(
            f"the patch is {scope.length(right - left)} wide, and width, the period in y, is only "
            f"{scope.length(scope.width)}; narrow the patch, raise width, or leave width out for a lone guide"
        )
    if (reach := max(-outline.bounds[2], outline.bounds[3])) > MAX_PERIODS:
        raise InputError(
            f"the patch reaches {reach:.3g} periods along z, and the limit is {MAX_PERIODS}; "
            "are its lengths in the same unit as the period?"
        )


def _unit_mistake(what: str, size: float, scope: Scope) -> InputError:
    return InputError(
        f"{what}, {scope.length(size)}, is {size / scope.wavelength:.4g} wavelengths of "
        f"{scope.length(scope.wavelength)}; this is likely a unit mistake. All lengths share one unit"
    )


def _profile(shape: Polygon | Circle, scope: Scope) -> geometry.PolygonShape:
    """A shape of the (x, z) plane, in periods."""
    if isinstance(shape, Polygon):
        x, z = np.array([[scope.real(value, "polygon") for value in point] for point in shape.vertices]).T
        profile = geometry.PolygonShape(tuple(zip(x / scope.scale, z / scope.scale, strict=True)))
        if profile.rectilinear:
            return profile
    raise InputError(
        "with patches or an oblique direction, every wall must stand upright; "
        "draw this shape as a staircase of layers"
    )


def _painted(
    strata: list[Stratum], half_spaces: tuple[int, int], profile: geometry.PolygonShape, material: int
) -> Iterator[Stratum]:
    """The strata cut at the corners of a profile, with its slices painted over them."""
    bottom, top = (strata[0].low, strata[-1].high) if strata else (0.0, 0.0)
    low, high = profile.bounds[:2]
    below = [Stratum(low, bottom, half_spaces[0])] if low < bottom - SAME_PLACE else []
    above = [Stratum(top, high, half_spaces[1])] if high > top + SAME_PLACE else []
    heights = np.unique([x for x, _ in profile.vertices])
    heights = heights[np.diff(heights, prepend=-np.inf) > SAME_PLACE]
    for stratum in (*below, *strata, *above):
        within = heights[(heights > stratum.low + SAME_PLACE) & (heights < stratum.high - SAME_PLACE)]
        for start, stop in pairwise([stratum.low, *within, stratum.high]):
            x = (start + stop) / 2
            walls = sorted(a[1] for a, b in profile.edges if (a[0] <= x) != (b[0] <= x))
            slices = (Footprint(_band(*ends), material) for ends in zip(walls[::2], walls[1::2], strict=True))
            yield Stratum(start, stop, stratum.background, (*stratum.footprints, *slices))
