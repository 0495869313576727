"""Layers, segments and shapes. Any number may be arithmetic over the case's names, kept as text."""

from collections.abc import Iterable
from dataclasses import dataclass

from pwtiar.case.material import Material, MaterialLike, as_material
from pwtiar.case.values import Real, assign, instances, pair, real, sequence
from pwtiar.errors import InputError
from pwtiar.geometry.guide import SAME_PLACE

MAX_VERTICES = 1000


@dataclass(frozen=True, init=False)
class Segment:
    """Another material in part of a layer, between two fractions of the period."""

    start: Real
    stop: Real
    material: Material

    def __init__(self, start: Real, stop: Real, material: MaterialLike) -> None:
        assign(self, start=real(start, "from"), stop=real(stop, "to"), material=as_material(material))
        if isinstance(self.start, float) and isinstance(self.stop, float):
            check_span(self.start, self.stop)


@dataclass(frozen=True, init=False)
class Layer:
    """A layer of one material, with its segments painted over it in order."""

    thickness: Real
    material: Material
    segments: tuple[Segment, ...]

    def __init__(self, thickness: Real, material: MaterialLike, segments: Iterable[Segment] = ()) -> None:
        assign(
            self,
            thickness=real(thickness, "thickness"),
            material=as_material(material),
            segments=instances(segments, "segments", Segment),
        )
        if isinstance(self.thickness, float):
            check_size(self.thickness, "thickness")


@dataclass(frozen=True, init=False)
class Polygon:
    """A polygon of (x, z) vertices, in the case's unit, that does not cross itself."""

    vertices: tuple[tuple[Real, Real], ...]
    material: Material

    def __init__(self, vertices: Iterable[Iterable[Real]], material: MaterialLike) -> None:
        points = sequence(vertices, "polygon")
        if not 3 <= len(points) <= MAX_VERTICES:
            raise InputError(f"a polygon needs 3 to {MAX_VERTICES} vertices; this one has {len(points)}")
        checked = tuple(pair(point, f"polygon vertex {i}", "[x, z]") for i, point in enumerate(points, 1))
        assign(self, vertices=checked, material=as_material(material))


@dataclass(frozen=True, init=False)
class Circle:
    """A circle about (x, z), in the case's unit."""

    center: tuple[Real, Real]
    radius: Real
    material: Material

    def __init__(self, center: Iterable[Real], radius: Real, material: MaterialLike) -> None:
        assign(
            self,
            center=pair(center, "center", "[x, z]"),
            radius=real(radius, "radius"),
            material=as_material(material),
        )
        if isinstance(self.radius, float):
            check_size(self.radius, "radius")


def check_size(value: float, key: str, scale: float = 1.0, written: Real = 0.0) -> None:
    """Zero passes, also when rounding has left it just below, so that a sweep can reach it."""
    if value < -SAME_PLACE * scale:
        origin = f" {written!r}" if isinstance(written, str) else ""
        raise InputError(f"{key}{origin} is negative ({value:g}); it must be zero or more")


def check_span(start: float, stop: float) -> None:
    span = f"the segment from {start:g} to {stop:g}"
    if min(start, stop) < -SAME_PLACE or max(start, stop) > 1 + SAME_PLACE:
        raise InputError(f"{span} lies outside the period; from and to are fractions of it, between 0 and 1")
    if start > stop + SAME_PLACE:
        raise InputError(f"{span} runs backward; swap from and to, or use two segments to wrap around")
