"""Layers, segments, patches and shapes. Any number may be arithmetic over the case's names, kept as text."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pwtiar.case.material import Material, MaterialLike, as_material
from pwtiar.case.polygons import MAX_VERTICES, Polygons, checked_polygons
from pwtiar.case.values import Real, assign, choice, instances, pair, real, sequence
from pwtiar.errors import InputError
from pwtiar.geometry.shapes import SAME_PLACE, Point
from pwtiar.spelling import shown

# Where the drawn outline of a sloped part holds, as a share of the height of its layer.
OUTLINES = {"top": 1.0, "middle": 0.5, "bottom": 0.0}

Pair = tuple[Real, Real]


@dataclass(frozen=True, init=False)
class Segment:
    """Another material in part of a layer, between two fractions of the period.

    Parameters
    ----------
    start, stop : float or str
        Where the segment begins and ends along z, from 0 to 1.
    material : Material, str or number
        A material, the name of a built-in one, or a refractive index.
    wall_angle : float or str, optional
        The slope of its walls, in degrees from the layer's plane. Below 90 it is wider at its foot.
    outline : {"top", "middle", "bottom"}, optional
        Where in the layer it has the drawn size, if its walls slope. The default is the top.

    Examples
    --------
    >>> groove = pwtiar.Segment(0.5, 1, "SiO2")
    >>> pwtiar.Layer(0.07, "Si", [groove]).segments[0].stop
    1.0
    """

    start: Real
    stop: Real
    material: Material
    wall_angle: Real | None
    outline: str | None

    def __init__(
        self,
        start: Real,
        stop: Real,
        material: MaterialLike,
        *,
        wall_angle: Real | None = None,
        outline: str | None = None,
    ) -> None:
        assign(self, start=real(start, "from"), stop=real(stop, "to"), material=as_material(material))
        assign(self, **_walls(wall_angle, outline))
        if isinstance(self.start, float) and isinstance(self.stop, float):
            check_span(self.start, self.stop)


@dataclass(frozen=True, init=False)
class Patch:
    """Another material through the whole of a layer, drawn in the plan view (y, z), in the case's unit.

    It has one outline: a rectangle, a circle, an ellipse or a polygon. Patches make a case three-dimensional.

    Parameters
    ----------
    material : Material, str or number
        A material, the name of a built-in one, or a refractive index.
    y, z : (low, high), optional
        The ranges of a rectangle. One that is left out is the whole period.
    circle : ((y, z), radius), optional
        A circle.
    polygon : sequence of (y, z), optional
        The vertices of a polygon.
    ellipse : ((y, z), (radius along y, radius along z), angle_deg), optional
        An ellipse, which is then turned from y toward z. The angle may be left out.
    repeat : ((count along y, count along z), (step along y, step along z)), optional
        A lattice of copies, of which the outline is the first.
    wall_angle : float or str, optional
        The slope of its walls, in degrees from the layer's plane. Below 90 it is wider at its foot.
    outline : {"top", "middle", "bottom"}, optional
        Where in the layer it has the drawn size, if its walls slope. The default is the top.
    polygons : sequence, optional
        In place of one outline, the polygons of a layout with their holes, as `load_gds` returns them.

    Examples
    --------
    >>> strip = pwtiar.Layer(0.22, "SiO2", patches=[pwtiar.Patch("Si", y=(-0.25, 0.25))])
    >>> case = pwtiar.Case(unit="um", wavelength=1.55, substrate="SiO2", layers=[strip], cover="SiO2")
    >>> case.three_dimensional
    True
    """

    material: Material
    y: tuple[Real, Real] | None
    z: tuple[Real, Real] | None
    circle: tuple[tuple[Real, Real], Real] | None
    polygon: tuple[tuple[Real, Real], ...] | None
    ellipse: tuple[Pair, Pair, Real] | None
    repeat: tuple[Pair, Pair] | None
    wall_angle: Real | None
    outline: str | None
    polygons: Polygons | None

    def __init__(
        self,
        material: MaterialLike,
        *,
        y: Iterable[Real] | None = None,
        z: Iterable[Real] | None = None,
        circle: tuple[Iterable[Real], Real] | None = None,
        polygon: Iterable[Iterable[Real]] | None = None,
        ellipse: Iterable[Iterable[Real] | Real] | None = None,
        repeat: Iterable[Iterable[Real]] | None = None,
        wall_angle: Real | None = None,
        outline: str | None = None,
        polygons: Iterable[Iterable[Iterable[Iterable[float]]]] | None = None,
    ) -> None:
        is_rectangle = y is not None or z is not None
        others = [outline is not None for outline in (circle, ellipse, polygon, polygons)]
        if [is_rectangle, *others].count(True) != 1:
            raise InputError(
                "give a patch exactly one outline: the ranges y and z, a circle, an ellipse or a polygon, "
                "or a layout"
            )
        if circle is not None and len(sequence(circle, "circle")) != 2:
            raise InputError(f"circle must be a center and a radius, ((y, z), radius); got {shown(circle)}")
        assign(
            self,
            material=as_material(material),
            y=None if y is None else pair(y, "y", "[low, high]"),
            z=None if z is None else pair(z, "z", "[low, high]"),
            circle=circle and (pair(circle[0], "center", "[y, z]"), real(circle[1], "radius")),
            polygon=None if polygon is None else _vertices(polygon, "[y, z]"),
            ellipse=None if ellipse is None else _ellipse(ellipse, "yz"),
            repeat=None if repeat is None else _repeat(repeat),
            **_walls(wall_angle, outline),
            polygons=None if polygons is None else checked_polygons(polygons),
        )


@dataclass(frozen=True, init=False)
class Layer:
    """A layer of one material, with its segments and then its patches painted over it in order.

    Parameters
    ----------
    thickness : float or str
        The thickness, in the case's unit.
    material : Material, str or number
        A material, the name of a built-in one, or a refractive index.
    segments : sequence of Segment
        Other materials in parts of the period.
    patches : sequence of Patch
        Other materials in parts of the plan view.

    Examples
    --------
    >>> pwtiar.Layer(0.22, "Si").material
    Material('Si')
    """

    thickness: Real
    material: Material
    segments: tuple[Segment, ...]
    patches: tuple[Patch, ...]

    def __init__(
        self,
        thickness: Real,
        material: MaterialLike,
        segments: Iterable[Segment] = (),
        *,
        patches: Iterable[Patch] = (),
    ) -> None:
        assign(
            self,
            thickness=real(thickness, "thickness"),
            material=as_material(material),
            segments=instances(segments, "segments", Segment),
            patches=instances(patches, "patches", Patch),
        )
        if isinstance(self.thickness, float):
            check_size(self.thickness, "thickness")


@dataclass(frozen=True, init=False)
class Polygon:
    """A polygon in the plane (x, z), which is painted over the layers.

    Parameters
    ----------
    vertices : sequence of (x, z)
        The corners, in the case's unit. The outline must not cross itself.
    material : Material, str or number
        A material, the name of a built-in one, or a refractive index.

    Examples
    --------
    >>> tooth = pwtiar.Polygon([(0, 0), (0, 0.5), (0.2, 0.25)], "Si")
    >>> tooth.vertices[2]
    (0.2, 0.25)
    """

    vertices: tuple[tuple[Real, Real], ...]
    material: Material

    def __init__(self, vertices: Iterable[Iterable[Real]], material: MaterialLike) -> None:
        assign(self, vertices=_vertices(vertices, "[x, z]"), material=as_material(material))


@dataclass(frozen=True, init=False)
class Circle:
    """A circle in the plane (x, z), which is painted over the layers.

    Parameters
    ----------
    center : (x, z)
        The centre, in the case's unit.
    radius : float or str
        The radius, in the case's unit.
    material : Material, str or number
        A material, the name of a built-in one, or a refractive index.

    Examples
    --------
    >>> rod = pwtiar.Circle((0, 0.5), "0.3 * period", 3.4)
    >>> pwtiar.Case(wavelength=2, period=1, substrate=1, cover=1, shapes=[rod]).shapes[0].radius
    '0.3 * period'
    """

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


@dataclass(frozen=True, init=False)
class Ellipse:
    """An ellipse in the plane (x, z), which is painted over the layers.

    Parameters
    ----------
    center : (x, z)
        The centre, in the case's unit.
    radii : (along x, along z)
        The semi-axes before the ellipse is turned, in the case's unit.
    material : Material, str or number
        A material, the name of a built-in one, or a refractive index.
    angle_deg : float or str
        The angle by which it is turned, from x toward z.

    Examples
    --------
    >>> pwtiar.Ellipse((0, 0.5), (0.1, 0.3), "Si", angle_deg=30).radii
    (0.1, 0.3)
    """

    center: Pair
    radii: Pair
    material: Material
    angle_deg: Real

    def __init__(
        self, center: Iterable[Real], radii: Iterable[Real], material: MaterialLike, angle_deg: Real = 0.0
    ) -> None:
        center, radii, angle_deg = _ellipse((center, radii, angle_deg), "xz")
        assign(self, center=center, radii=radii, material=as_material(material), angle_deg=angle_deg)


DrawnShape = Polygon | Circle | Ellipse


def _walls(wall_angle: Any, outline: Any) -> dict[str, Any]:
    """Return the attributes that slope the walls of a segment or a patch."""
    return {
        "wall_angle": None if wall_angle is None else real(wall_angle, "wall_angle"),
        "outline": None if outline is None else choice(outline, "outline", OUTLINES),
    }


def _ellipse(written: Any, axes: str) -> tuple[Pair, Pair, Real]:
    """Return the centre, the radii and the angle of an ellipse in the plane of two axes, such as "yz"."""
    items = sequence(written, "ellipse")
    if len(items) not in (2, 3):
        raise InputError(f"ellipse must be a center, two radii and perhaps an angle; got {shown(written)}")
    center, radii, angle = (*items, 0.0)[:3]
    first = axes[0]
    second = axes[1]
    return (
        pair(center, "center", f"[{first}, {second}]"),
        pair(radii, "radii", f"[along {first}, along {second}]"),
        real(angle, "angle_deg"),
    )


def _repeat(written: Any) -> tuple[Pair, Pair]:
    """Return the counts and the steps of a lattice of copies."""
    items = sequence(written, "repeat")
    if len(items) != 2:
        raise InputError(f"repeat must be two counts and two steps; got {shown(written)}")
    count, step = items
    return pair(count, "repeat.count", "[along y, along z]"), pair(step, "repeat.step", "[along y, along z]")


def _vertices(vertices: Iterable[Iterable[Real]], form: str) -> tuple[tuple[Real, Real], ...]:
    points = sequence(vertices, "polygon")
    if not 3 <= len(points) <= MAX_VERTICES:
        raise InputError(f"a polygon needs 3 to {MAX_VERTICES} vertices; this one has {len(points)}")
    return tuple(pair(point, f"polygon vertex {i}", form) for i, point in enumerate(points, 1))


def check_size(value: float, key: str, scale: float = 1.0, written: Real = 0.0) -> None:
    """Refuse a negative size. `written` is what the user wrote, and `scale` sets the size of rounding.

    Zero passes, also when rounding has left it just below, so that a sweep can reach it.
    """
    if value < -SAME_PLACE * scale:
        origin = f" {written!r}" if isinstance(written, str) else ""
        raise InputError(f"{key}{origin} is negative ({value:g}); it must be zero or more")


def check_span(start: float, stop: float) -> None:
    """Refuse a segment that runs backward or leaves the period."""
    span = f"the segment from {start:g} to {stop:g}"
    if min(start, stop) < -SAME_PLACE or max(start, stop) > 1 + SAME_PLACE:
        raise InputError(
            f"{span} lies outside the period; from and to are fractions of it, between 0 and 1, "
            'or lengths with a unit, such as "300 nm"'
        )
    if start > stop + SAME_PLACE:
        raise InputError(f"{span} runs backward; swap from and to, or use two segments to wrap around")


def simple_outline(vertices: Sequence[Point]) -> tuple[Point, ...]:
    """Return the vertices without repeats, or none if they all lie on one line.

    Raises an InputError if two edges cross or touch.
    """
    count = len(vertices)
    kept = [i for i in range(count) if math.dist(vertices[i], vertices[(i + 1) % count]) > SAME_PLACE]
    if len(kept) < 3:
        return ()
    starts = np.array([complex(*vertices[i]) for i in kept])
    each = np.arange(len(kept))
    following = np.roll(each, -1)
    edges = starts[following] - starts
    lengths = abs(edges)[:, None]

    # Where vertex j lies for edge i: how far along it, and whether left (1), right (-1) or on its line (0).
    coordinates = (starts - starts[:, None]) * edges.conj()[:, None] / lengths
    along = coordinates.real
    sides = np.where(abs(coordinates.imag) > SAME_PLACE, np.sign(coordinates.imag), 0)
    if not sides[lengths.argmax()].any():
        return ()
    straddles = sides * sides[:, following] < 0
    crosses = straddles & straddles.T
    touches = (sides == 0) & (along > -SAME_PLACE) & (along < lengths + SAME_PLACE)
    touches[each, each] = False  # an edge's own start
    touches[each, following] = False  # and its own end
    for meetings, verb in ((crosses, "crosses"), (touches, "crosses or touches")):
        if meetings.any():
            first, second = sorted(kept[i] + 1 for i in np.argwhere(meetings)[0])
            raise InputError(
                f"the polygon {verb} itself, on the edges that start at vertices {first} and {second}; "
                "list the vertices in order around its outline"
            )
    return tuple(vertices[i] for i in kept)
