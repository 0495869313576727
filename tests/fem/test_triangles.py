"""Eigenvalues from fitted triangles: references, rates, symmetries and derivatives."""

import numpy as np
import pytest
from drawn_guides import eigentriple, mapped, operator, redrawn, stack, summed
from references import VALUES, numbers
from scipy import sparse

import pwtiar
from pwtiar.fem.triangles import TriangleElements
from pwtiar.geometry.guide import CircleShape, PolygonShape

HOLE = CircleShape((0.4, 0.5), 0.25, 1)
TOOTH = PolygonShape(((0.8, 0.1), (1.0, 0.3), (1.0, 0.5), (0.8, 0.8)), 13)
SLAB = [(0.8, 13)]


def index(guide, level, guess):
    elements = TriangleElements(guide, level, guide.omega * (abs(guess) + 0.1))
    return eigentriple(elements, 1j * guide.omega * guess)[0] / (1j * guide.omega)


def coupler(period, polarization):
    oxide, silicon = 1.444**2, 3.48**2
    layers = [(0.15 / period, silicon), (0.07 / period, oxide, (0, 0.5, silicon))]
    return stack(layers, (), 2 * np.pi * period / 1.55, polarization, oxide, oxide)


@pytest.mark.parametrize(
    "number, period, polarization", [(0, 0.63, "TE"), (3, 0.25, "TE"), (4, 0.288, "TE"), (5, 0.95, "TM")]
)
def test_gratings(number, period, polarization):
    reference, guide = VALUES["gratings"]["cases"][number], coupler(period, polarization)
    expected = complex(*reference["n_eff"])
    assert abs(index(guide, 0, expected) - expected) < 1e-3
    assert abs(index(guide, 3 if polarization == "TE" else 2, expected) - expected) < reference["accuracy"]


def test_cylinders_hold_a_bound_state():
    reference = VALUES["cylinder_bic"]
    guide = stack([(0.7, 1)], [CircleShape((0.35, 0.5), 0.35, 11.56)], 2 * np.pi * 0.4854, "TE", 1, 1)
    found = index(guide, 2, 0.16)
    assert abs(found - complex(*reference["n_eff"])) < reference["accuracy"]
    assert abs(found.imag) < reference["imag_below"]


def test_jarlebring():
    wedge = PolygonShape(((0, -0.5), (1, 0), (0, 0.5)), 12)
    guide = stack([(1.5, 48), (0.5, 48, (0, 0.4, 1))], [wedge], np.pi, "TE", 2.3, 1)
    elements, reference = TriangleElements(guide, 1, 6.5), VALUES["jarlebring_continuum"]
    for expected in numbers(reference["gamma"])[::2]:
        assert abs(eigentriple(elements, expected, decaying=True)[0] - expected) < reference["accuracy"]


@pytest.mark.parametrize(
    "guide, guess",
    [
        (stack(SLAB, [HOLE]), 1.96 - 0.34j),
        (stack(SLAB, [CircleShape((0.55, 0.5), 0.25, 1)]), 2.53 - 0.24j),
        (stack([(0.5, 13)], [PolygonShape(((0.5, 0), (0.8, 0), (0.5, 1)), 13)]), 2.23),
        (
            stack([(0.6, 13)], [PolygonShape(((0.6, 0), (0.8, 0.1), (0.8, 0.4), (0.6, 0.5)), -100 + 10j)]),
            2.9 - 0.02j,
        ),
    ],
    ids=["holes", "cusps", "sawtooth", "metal"],
)
def test_each_level_gains_a_digit_for_tm(guide, guess):
    changes = abs(np.diff([index(guide, level, guess) for level in range(4)]))
    assert changes[0] < 2e-3
    assert np.all(changes[1:] < changes[:-1] / 10)


@pytest.mark.parametrize(
    "isometry", [lambda x, z: (x, z + 0.437), lambda x, z: (x, -z), lambda x, z: (1 - x, z)], ids="smf"
)
def test_shifts_and_mirror_images_change_nothing(isometry):
    guide = stack(SLAB, [HOLE, TOOTH], substrate=1, omega=1.3)
    image = redrawn(guide, shapes=tuple(mapped(shape, isometry) for shape in guide.shapes))
    assert abs(index(image, 2, 2.6) - index(guide, 2, 2.6)) < 2e-7


@pytest.mark.parametrize("polarization, guess", [("TE", 2.93), ("TM", 2.86)])
def test_a_ground_plane_equals_its_mirror_image(polarization, guess):
    grounded = stack(SLAB, [CircleShape((0.1, 0.5), 0.25, 1)], polarization=polarization, substrate=None)
    doubled = stack([(1.6, 13)], [CircleShape((x, 0.5), 0.25, 1) for x in (0.7, 0.9)], 1.6, polarization, 1)
    found = index(grounded, 2, guess)
    assert [port.side for port in TriangleElements(grounded, 0, 5).ports] == ["cover"]
    assert abs(index(doubled, 2, found) - found) < 1e-7


@pytest.mark.parametrize("substrate", [2.1, None])
def test_rows_do_not_depend_on_the_partition(substrate):
    elements = TriangleElements(stack(SLAB, [HOLE, TOOTH], polarization="TE", substrate=substrate), 1, 5)
    size = elements.space.size
    cuts = [0, 0, 7, size // 3, size // 3, size]
    parts = zip(*(summed(elements, *pair) for pair in zip(cuts, cuts[1:], strict=False)), strict=True)
    for whole, pieces in zip(summed(elements, 0, size), parts, strict=True):
        assert abs(whole - sparse.vstack(pieces)).max() < 1e-13
    assert elements.ports[-1].unknowns.min() == size - len(elements.ports[-1].unknowns)


def test_ports_take_the_fourier_moments_of_the_trace():
    elements = TriangleElements(stack(SLAB, [HOLE, TOOTH]), 1, 20)
    field, count = np.random.default_rng(0).normal(size=elements.space.size), 2**14
    for port in elements.ports:
        trace = elements.space.sampler(np.full(count, port.x), np.arange(count) / count) @ field
        expected = np.fft.fft(trace, norm="forward")[port.harmonics]
        assert abs(port.fourier_coefficients(field[port.unknowns]) - expected).max() < 1e-6


def design(radius=0.25, place=0.5, thickness=0.8, tip=0.3, value=13.0, omega=1.3, stretch=1.0):
    top, lift = stretch * thickness, stretch * 0.2
    tooth = PolygonShape(((top, 0.1), (top + lift, tip), (top + lift, 0.5), (top, 0.8)), value)
    return stack([(top, value)], [CircleShape((stretch * 0.2, place), radius, 1), tooth], omega)


@pytest.mark.parametrize(
    "name, value",
    [
        ("radius", 0.25),
        ("place", 0.5),
        ("thickness", 0.8),
        ("tip", 0.3),
        ("value", 13),
        ("omega", 1.3),
        ("stretch", 1),
    ],
)
def test_morphing_gives_the_derivative(name, value):
    elements = TriangleElements(design(), 1, 4)
    gamma, v, w = eigentriple(elements, 1.3j * 2.7)
    above, below = (operator(elements.morph(design(**{name: value * (1 + h)})))(gamma) for h in (1e-5, -1e-5))
    ahead, behind = (
        eigentriple(TriangleElements(design(**{name: value * (1 + h)}), 1, 4), gamma)[0]
        for h in (3e-3, -3e-3)
    )
    assert -w @ ((above - below) @ v) / 2e-5 == pytest.approx((ahead - behind) / 6e-3, rel=2e-3, abs=1e-4)


@pytest.mark.parametrize("place, step", [(0.5, 1e-7), (0.5, 1e-5), (0.0, 1e-6), (0.0, 1e-5), (0.0, 3e-5)])
def test_morphing_slides_a_circle_along_hidden_tangents(place, step):
    before, after = (
        stack([(0.7, 1)], [CircleShape((0.35, z), 0.35, 12)], substrate=1) for z in (place, place + step)
    )
    mesh = TriangleElements(before, 0, 5).morph(after).mesh
    rim = mesh.points[mesh.segments.ends[mesh.curves.inner[mesh.segments.curve]]]
    assert abs(np.hypot(rim.real - 0.35, (rim.imag - place - step + 0.5) % 1 - 0.5) - 0.35).max() < 3e-10


def test_morphing_refuses_a_new_topology():
    touching = TriangleElements(stack(SLAB, [CircleShape((0.55, 0.5), 0.25, 1)]), 0, 5)
    for change in (1e-5, -1e-5):
        assert touching.morph(stack(SLAB, [CircleShape((0.55, 0.5), 0.25 + change, 1)])) is None
    hidden = TriangleElements(stack(SLAB, [CircleShape((0.4, 0.5), 0.25, 13)]), 0, 5)
    assert hidden.morph(stack(SLAB, [CircleShape((0.4, 0.5), 0.25, 13.0001)])) is None
    assert touching.morph(touching.guide.at(1.60001)).mesh is touching.mesh


def test_solve_finds_the_bound_state():
    reference = VALUES["cylinder_bic"]
    (mode,) = pwtiar.solve(pwtiar.load_case("cylinder-bic"), accuracy=1e-5).modes
    assert abs(mode.n_eff - complex(*reference["n_eff"])) < reference["accuracy"]
