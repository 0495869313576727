"""Meshes of awkward drawings, against areas from Shapely and against polynomials."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
from drawn_guides import random_guide, regular, stack

from pwtiar.errors import PwtiarError
from pwtiar.fem.triangles import TriangleElements, TriangleSpace, basis
from pwtiar.fem.triangles.corners import find_corners
from pwtiar.fem.triangles.mapping import lattice, quadrature
from pwtiar.geometry.guide import CircleShape, PolygonShape, periodic_copies

SLAB = [(0.8, 13)]
DRAWINGS = {
    "plain slab": stack(SLAB),
    "sawtooth": stack(SLAB, [PolygonShape(((0.8, 0), (1.1, 0), (0.8, 1)), 13)]),
    "wider than a period": stack(SLAB, [PolygonShape(((0.1, -0.7), (0.7, 1.6), (0.6, 1.9), (0.1, -0.4)), 1)]),
    "needle": stack(SLAB, [PolygonShape(((0.8, 0), (0.801, 0.9), (0.8, 0.9)), 4)]),
    "tangent to a layer": stack(SLAB, [CircleShape((0.55, 0.0), 0.25, 1)]),
    "tangent to its neighbours": stack([(1, 1)], [CircleShape((0.5, 0.5), 0.5, 13)]),
    "tangent inside": stack(SLAB, [CircleShape((0.4, 0.5), 0.3, 1), CircleShape((0.4, 0.6), 0.2, 4)]),
    "tangent to the ground": stack(SLAB, [CircleShape((0.25, 0.3), 0.25, 1)], substrate=None),
    "all but tangent": stack(SLAB, [CircleShape((0.55 - 1e-7, 0.5), 0.25, 1)]),
    "barely cut": stack(SLAB, [CircleShape((0.55 + 1e-6, 0.5), 0.25, 1)]),
    "overlapping neighbours": stack([(1.2, 1)], [CircleShape((0.6, 0.2), 0.6, 13)]),
    "thin shell": stack(SLAB, [CircleShape((0.4, 0.5), 0.25, 4), CircleShape((0.4, 0.5), 0.248, 1)]),
    "thin layers": stack([(3, 2.5), (1e-5, 4), (1e-3, 9), (0.4, 13)], [CircleShape((3.2, 0.5), 0.1, 1)]),
    "rounded bar": stack(
        SLAB,
        [
            PolygonShape.box(0.3, 0.5, 0.2, 0.6, 1),
            CircleShape((0.4, 0.2), 0.1, 1),
            CircleShape((0.4, 0.6), 0.1, 1),
        ],
    ),
    "speck": stack(SLAB, [CircleShape((0.4, 0.5), 1e-4, 1)]),
    "64-gon": stack(SLAB, [regular(64, (0.4, 0.9), 0.25, 1)]),
    "gold tooth": stack(SLAB, [PolygonShape(((0.8, 0), (1, 0.1), (1, 0.4), (0.8, 0.5)), -3000 + 800j)]),
    "invisible circle": stack(SLAB, [CircleShape((0.4, 0.5), 0.25, 13)]),
}


def painted_areas(guide, low, high):
    frame, middle = shapely.box(low, 0, high, 1), (guide.bottom + guide.top) / 2
    layers = [
        (shapely.box(low, 0, middle, 1), guide.half_spaces[0]),
        (shapely.box(middle, 0, high, 1), guide.half_spaces[1]),
    ]
    for shape in guide.shapes:
        outline = regular(2000, shape.center, shape.radius, 0) if isinstance(shape, CircleShape) else shape
        copies = [np.array(outline.vertices) + (0, copy) for copy in periodic_copies(shape)]
        layers += [(shapely.Polygon(copy), shape.material) for copy in copies]
    areas = {}
    for region, value in reversed(layers):
        areas[value] = areas.get(value, 0) + shapely.intersection(region, frame, grid_size=1e-11).area
        frame = shapely.difference(frame, region, grid_size=1e-11)
    return areas


def check(guide):
    elements = TriangleElements(guide, 0, 3 * guide.omega)
    mesh, space = elements.mesh, elements.space
    points, weights = quadrature(8)
    jacobians = mesh.patches.sample(np.arange(len(mesh.triangles)), points)[1]
    assert jacobians.min() > 0
    values = mesh.materials(guide)
    for value, area in painted_areas(guide, *space.x_range).items():
        assert np.sum(jacobians[values == value] @ weights) == pytest.approx(area, abs=1e-5)

    # Any field is continuous and periodic: on its rim each element agrees with whichever the sampler finds.
    field = np.append(np.random.default_rng(0).normal(size=space.size), 0)
    rim = lattice(3)[lattice(3).min(axis=1) == 0]
    places = space.patches.map(space.parents, rim @ space.corners)[0].ravel()
    own = field[space.unknowns] @ basis.evaluate(space.degrees.max(), rim).T
    found = space.sampler(places.real, places.imag + 2) @ field[:-1]
    off_ground = (places.real > 1e-9) | (guide.substrate is not None)
    assert abs(found - own.ravel())[off_ground].max() < 1e-3
    return elements


@pytest.mark.parametrize("name", DRAWINGS)
def test_awkward_drawings_get_small_valid_meshes(name):
    assert check(DRAWINGS[name]).space.size < 6000


@pytest.mark.parametrize("seed", range(24))
def test_random_drawings_get_valid_meshes(seed):
    check(random_guide(seed))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(24, 400))
def test_many_random_drawings_get_valid_meshes(seed):
    check(random_guide(seed))


def test_hidden_outlines_leave_no_trace():
    hidden = [
        CircleShape((0.4, 0.5), 0.1, 4),
        regular(5, (0.4, 0.3), 0.3, 13),
        CircleShape((0.4, 0.5), 0.25, 1),
    ]
    drawn, plain = (TriangleElements(stack(SLAB, shapes), 1, 5) for shapes in (hidden, hidden[-1:]))
    assert find_corners(drawn.guide, drawn.unmeshed, drawn.mesh.curves) == []
    assert drawn.space.size == pytest.approx(plain.space.size, rel=0.2)


@pytest.mark.parametrize("contrast", [2, 13, -20 + 1j])
def test_the_exponent_of_a_right_angle(contrast):
    guide = stack([(1, 1)], [regular(4, (0.5, 0.5), 0.3, contrast, 0.2)], substrate=1)
    shift = 2 / np.pi * np.arcsin(complex(contrast - 1) / (contrast + 1) / 2)
    corners = find_corners(guide, guide.perfect, TriangleElements(guide, 0, 5).mesh.curves)
    assert [corner.exponent for corner in corners] == pytest.approx([1 - abs(shift.real)] * 4, abs=1e-4)


def test_verification_notices_a_wrong_mesh():
    guide = stack(SLAB, [CircleShape((0.4, 0.5), 0.25, 1)])
    mesh = TriangleElements(guide, 0, 5).mesh
    folded = mesh.points.copy()
    folded[-1] += 0.6
    for wrong in (replace(mesh, triangles=mesh.triangles[1:]), replace(mesh, points=folded)):
        with pytest.raises(PwtiarError):
            wrong.verify(guide)
    with pytest.raises(PwtiarError):
        mesh.verify(stack(SLAB, [CircleShape((0.4, 0.5), 0.2, 1)]))


def test_what_cannot_be_meshed_is_refused_with_a_cure():
    tooth = PolygonShape(((0.8, 0.2), (1, 0.3), (1, 0.3 + 1e-9), (1 - 1e-9, 0.3 + 2e-9), (0.8, 0.6)), 4)
    with pytest.raises(PwtiarError, match="x = 1, z = 0.3 .*meet exactly"):
        TriangleElements(stack(SLAB, [tooth]), 0, 5)
    with pytest.raises(PwtiarError, match="Check the units"):
        TriangleElements(stack(SLAB, [CircleShape((0.4, 0.5), 0.25, 1e10j)]), 0, 5)


@pytest.mark.parametrize("name", ["tangent to its neighbours", "sawtooth"])
def test_a_rebuilt_space_reproduces_a_smooth_function(name):
    arrays = TriangleElements(DRAWINGS[name], 1, 5).space.arrays()
    assert all(array.dtype.kind in "ifc" for array in arrays.values())
    space, rng = TriangleSpace(**arrays), np.random.default_rng(1)

    def function(x, z):
        return np.cos(2 * np.pi * z + x)

    # Interpolate element by element; the sampler must then find the same function anywhere.
    field = np.zeros(space.size + 1)
    points = lattice(10)
    places, table = space.patches.map(space.parents, points @ space.corners)[0], basis.evaluate(6, points)
    for unknowns, place in zip(space.unknowns, places, strict=True):
        used = unknowns >= 0
        field[unknowns[used]] = np.linalg.lstsq(table[:, used], function(place.real, place.imag), None)[0]
    x, z = np.append(rng.uniform(*space.x_range, 5000), space.x_range), rng.uniform(-3, 3, 5002)
    assert abs(space.sampler(x, z) @ field[:-1] - function(x, z)).max() < 1e-3
