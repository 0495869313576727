"""Ellipses, repeated patches, and patches that overlap their neighbours."""

import numpy as np
import pytest

import pwtiar
from pwtiar import Case, Circle, Ellipse, InputError, Layer, Patch, Polygon
from pwtiar.fem.triangles import TriangleElements
from pwtiar.fem.triangles.mapping import quadrature
from pwtiar.geometry.crossings import Ellipses, ellipse_crossings
from pwtiar.geometry.shapes import EllipseShape


def grating(*shapes, polarization="TE", **keys):
    return Case(
        wavelength=1.3, period=1, substrate=1, cover=1, shapes=shapes, polarization=polarization, **keys
    )


def array(*patches, **keys):
    layer = Layer(0.2, 2.2, patches=patches)
    return Case(wavelength=1.55, period=0.7, width=0.7, substrate=1.45, cover=1, layers=[layer], **keys)


def inscribed(center, radii, angle_deg, count):
    t = 2 * np.pi * np.arange(count) / count
    turned = (radii[0] * np.cos(t) + 1j * radii[1] * np.sin(t)) * np.exp(1j * np.radians(angle_deg))
    return [(center[0] + point.real, center[1] + point.imag) for point in turned]


def test_an_ellipse_is_turned_from_the_first_axis_toward_the_second():
    [shape] = grating(Ellipse((0, 0.5), (0.4, 0.1), 2, angle_deg=30)).guide().shapes[-1:]
    x, z = np.array(inscribed((0, 0.5), (0.4, 0.1), 30, 2000)).T
    assert shape.bounds == pytest.approx((x.min(), x.max(), z.min(), z.max()), abs=1e-5)
    assert shape.contains(0.999 * x, 0.5 + 0.999 * (z - 0.5)).all()
    assert not shape.contains(1.001 * x, 0.5 + 1.001 * (z - 0.5)).any()


def test_ellipses_cross_and_touch():
    wide = EllipseShape.with_axes((0, 0), 2, 1)
    tall = EllipseShape.with_axes((0, 0), 1, 2)
    no_lines = np.empty((0, 2), complex)
    crossings = ellipse_crossings(Ellipses.of([wide, tall]), no_lines)
    assert len(crossings) == 4 and np.allclose(abs(crossings.view(float)), 2 / 5**0.5, atol=1e-14)
    assert np.allclose(ellipse_crossings(Ellipses.of([wide, tall.shifted(3, 0)]), no_lines), [2])


@pytest.mark.parametrize("seed", range(6))
def test_triangles_fill_random_ellipses_exactly(seed):
    rng = np.random.default_rng(seed)
    radii = rng.uniform(0.03, 0.45, 2)
    last = Ellipse(rng.uniform(0, 0.3, 2), radii, 3, angle_deg=rng.uniform(0, 180))
    hidden = Ellipse(rng.uniform(0, 0.3, 2), rng.uniform(0.1, 0.7, 2), 2, angle_deg=rng.uniform(0, 180))
    guide = grating(hidden, last, polarization="TM", layers=[Layer(0.2, 1.5)]).guide()
    mesh = TriangleElements(guide, 0, 5.0).mesh
    inside = np.flatnonzero(mesh.materials(guide) == guide.shapes[-1].material)
    points, weights = quadrature(10)
    assert (mesh.patches.sample(inside, points)[1] @ weights).sum() == pytest.approx(
        np.pi * radii.prod(), 1e-11
    )


@pytest.mark.parametrize("polarization", ["TE", "TM"])
def test_thin_elliptic_rods_reflect_as_their_polarizability_says(polarization):
    """A sheet of small rods has r = i k (polarizability a period) / 2, with an ellipse's depolarization."""
    a, b, permittivity = 0.004, 0.001, 4.0
    case = grating(Ellipse((0, 0.5), (a, b), permittivity**0.5), polarization=polarization)
    depolarization = 0 if polarization == "TE" else a / (a + b)
    polarizability = np.pi * a * b * (permittivity - 1) / (1 + depolarization * (permittivity - 1))
    reflectance = pwtiar.diffract(case, accuracy=1e-10).reflectance
    assert reflectance == pytest.approx((np.pi / 1.3 * polarizability) ** 2, rel=3e-3)


def test_a_turned_ellipse_is_the_limit_of_its_polygons():
    drawing = (0, 0.5), (0.3, 0.15)

    def reflectance(shape):
        return pwtiar.diffract(grating(shape, incidence={"angle_deg": 10}), accuracy=1e-5).reflectance

    coarse, fine = (reflectance(Polygon(inscribed(*drawing, 35, count), 1.6)) for count in (24, 48))
    exact = reflectance(Ellipse(*drawing, 1.6, angle_deg=35))
    assert abs((4 * fine - coarse) / 3 - exact) < 0.1 * abs(fine - exact)  # the rest goes as 1 / count^3


def test_the_paper_s_grid_integrates_an_ellipse_exactly():
    from pwtiar.fem.grid.permittivity import PermittivityIntegrals

    guide = grating(Ellipse((0, 0.1), (0.3, 0.15), 2, angle_deg=35)).guide()
    means = PermittivityIntegrals(guide, np.linspace(-0.5, 0.5, 8), 9).means
    assert (means @ [1, 2, 1]).sum() == pytest.approx(1 + 3 * np.pi * 0.3 * 0.15, rel=1e-12)


def test_an_elliptic_hole_turned_by_a_right_angle_swaps_the_polarizations():
    along_y = array(Patch(1, ellipse=((0, 0), (0.28, 0.14))))
    along_z = array(Patch(1, ellipse=((0, 0), (0.28, 0.14), 90)))
    first, second, crossed = (
        pwtiar.diffract(case, accuracy=1e-2).reflectance
        for case in (along_y, along_z.replace(polarization="TM"), along_z)
    )
    assert first == pytest.approx(second, abs=1e-3) and abs(first - crossed) > 0.02


def test_holes_that_overlap_their_neighbours_leave_the_same_islands_wherever_they_are_drawn():
    at_edge, amid = (
        pwtiar.diffract(array(Patch(1, circle=(center, 0.36))), accuracy=1e-2).reflectance
        for center in ((0, 0.35), (0.21, 0.1))
    )
    assert at_edge == pytest.approx(amid, abs=2e-4) and at_edge == pytest.approx(0.011, abs=1e-3)


def test_a_rectangle_wider_than_the_cell_is_a_stripe():
    assert array(Patch(1, y=(-0.5, 0.5), z=(0, 0.3))).solid().uniform_y


def test_repeat_draws_a_lattice():
    repeated = array(
        Patch(1, circle=((0, 0), 0.05), repeat=((2, "n"), (0.2, "period/n"))), parameters={"n": 3}
    )
    centers = sorted(outline.center for outline in repeated.solid().outlines)
    assert np.allclose(centers, [(y / 0.7, z / 3) for y in (0, 0.2) for z in range(3)])
    assert len(repeated.updated({"layer.1.patches.1.repeat.count.1": 3}).solid().outlines) == 9
    assert not repeated.replace(n=1).updated({"layer.1.patches.1.repeat.count.1": 0}).solid().outlines


def test_the_packaged_cavity_lacks_three_holes():
    solid = pwtiar.load_case("l3-cavity").solid()
    filled = solid.plan(0.0, np.arange(14) / 14)[0] == solid.strata[0].background
    assert np.flatnonzero(filled).tolist() == [0, 1, 13] and set(solid.mirrors) == set("xyz")


def test_the_new_keys_survive_tables_and_overrides():
    case = array(Patch(1, ellipse=((0, 0), (0.1, 0.05), 20), repeat=((2, 1), (0.35, 0))))
    assert Case.from_dict(case.to_dict()) == case
    assert (
        case.updated({"layer.1.patches.1.ellipse.radii.2": 0.07}).layers[0].patches[0].ellipse[1][1] == 0.07
    )
    rod = grating(Circle((0, 0), 0.1, 2)).updated(
        {"shape.1.ellipse": "{center = [0, 0], radii = [0.2, 0.1]}"}
    )
    assert Case.from_dict(rod.to_dict()).shapes == (Ellipse((0, 0), (0.2, 0.1), 2),)


@pytest.mark.parametrize(
    ("outline", "message"),
    [
        ({"ellipse": ((0, 0), (0.1, -0.1))}, "radii is negative"),
        ({"ellipse": ((0, 0), 0.1)}, "radii must be two numbers"),
        ({"circle": ((0, 0), 0.1), "repeat": ((1.5, 1), (1, 1))}, "whole numbers"),
        ({"circle": ((0, 0), 0.1), "repeat": ((1, 3), (0.2, 0))}, "would coincide"),
        ({"circle": ((0, 0), 0.1), "repeat": ((1e4, 1e4), (0.1, 0.1))}, "the limit is"),
        ({"z": (0, 0.1), "repeat": ((3, 1), (0.2, 0))}, "spans all of y"),
        ({"y": (-30, 30), "z": (0, 0.1)}, "same unit"),
    ],
)
def test_refusals(outline, message):
    with pytest.raises(InputError, match=message):
        array(Patch(1, **outline))
