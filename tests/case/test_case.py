import copy
import dataclasses
import json
import math

import numpy as np
import pytest

from pwtiar.case import Case, Circle, Layer, Material, Polygon, Search, Segment, Window
from pwtiar.errors import InputError
from pwtiar.io.case_file import packaged_cases, parse_assignments, read_case

COUPLER = read_case("soi-coupler")


def grating(**changes):
    plain = {"wavelength": 3, "period": 2, "substrate": 1.5, "cover": 1, "layers": [Layer(1, 2)]}
    return Case(**plain | changes)


def test_a_case_built_in_code_equals_its_file():
    built = Case(
        name="soi-coupler",
        unit="µm",
        wavelength=np.float64(1.55),
        period=0.63,
        parameters={"etch": 0.07, "fill": 0.5},
        substrate=Material(index=1.444),
        layers=[Layer("0.22 - etch", 3.48), Layer("etch", 1.444, segments=[Segment(0, "fill", 3.48)])],
        cover=1.444,
        search=Search(n_eff=np.array([2.6, 2.8]), max_imag=0.12),
    )
    assert built == COUPLER == copy.deepcopy(built) == dataclasses.replace(built)
    assert hash(built) == hash(COUPLER)
    with pytest.raises(dataclasses.FrozenInstanceError):
        built.period = 1
    with pytest.raises(TypeError):
        built.parameters["fill"] = 1


def test_the_guide_is_in_periods():
    guide = COUPLER.guide()
    assert guide.omega == pytest.approx(2 * math.pi * 0.63 / 1.55)
    assert (guide.bottom, guide.top) == pytest.approx((0, 0.22 / 0.63))
    x, z = np.array([-0.01, 0.149, 0.151, 0.151, 0.221]) / 0.63, [0.2, 0.7, 0.49, 0.51, 0.2]
    assert guide.permittivity(x, z) == pytest.approx(np.array([1.444, 3.48, 3.48, 1.444, 1.444]) ** 2)
    assert COUPLER.window() == Window("outgoing", (2.6, 2.8), 0.12, None)
    assert (COUPLER.scale, COUPLER.periodic, COUPLER.unit, COUPLER.metres) == (0.63, True, "um", 1e-6)


def test_a_slab_is_measured_in_wavelengths():
    slab = read_case("four-layer-slab")
    assert (slab.periodic, slab.scale, slab.guide().omega) == (False, 632.8, 2 * math.pi)
    assert slab.guide().top == pytest.approx(2000 / 632.8)
    assert slab.guide().uniform
    with pytest.raises(InputError, match="no period"):
        slab.value("period")


def test_two_half_spaces_are_a_guide():
    guide = Case(wavelength=1, substrate=Material(permittivity=-20 + 1j), cover="air").guide()
    assert (guide.bottom, guide.top, guide.shapes, guide.substrate, guide.cover) == (0, 0, (), -20 + 1j, 1)


def test_a_lossless_metal_lies_on_the_upper_side():
    for metal in (Material(index="sqrt(-9)"), Material(permittivity=complex(-9, -0.0))):
        assert np.sqrt(grating(substrate=metal).guide().substrate) == 3j


def test_boxes_of_the_half_spaces_back_shapes_that_stick_out():
    shapes = [Circle((0, 0), 0.5, 3), Polygon([(1, 0), (1.6, 1), (1, 2), (1, 0)], 3)]
    guide = grating(shapes=shapes).guide()
    assert (guide.bottom, guide.top) == (-0.25, 0.8)
    boxes = [(*box.bounds, box.permittivity) for box in guide.shapes[:3]]
    assert boxes == [(-0.25, 0, 0, 1, 2.25), (0, 0.5, 0, 1, 4), (0.5, 0.8, 0, 1, 1)]
    assert len(guide.shapes[-1].vertices) == 3
    assert list(guide.permittivity([-0.1, -0.1, 0.7, 0.7], [0.95, 0.5, 0.5, 0.1])) == [9, 2.25, 9, 1]


def test_rounding_leaves_no_sliver():
    tooth = Polygon([(0, 0), ("0.1 + 0.2", 0), (0.3, 1)], 3)
    guide = grating(layers=[Layer(0.3, 2), Layer("0.3 - 0.1 - 0.2", 3)], shapes=[tooth], cover="PEC").guide()
    assert len(guide.shapes) == 2
    assert guide.shapes[1].bounds[1] == guide.top


def test_parts_may_shrink_to_nothing():
    assert [len(COUPLER.replace(**{name: 0}).guide().shapes) for name in ("etch", "fill")] == [1, 2]
    shapes = [Circle((0.5, 0), "h", 3), Polygon([(1, 0), ("1 + h", 1), (1, 2)], 3)]
    assert grating(shapes=shapes, parameters={"h": 0}).guide() == grating().guide()


def test_polygons_are_judged_as_shapely_judges_them():
    from shapely import LinearRing

    random = np.random.default_rng(0)
    verdicts = []
    for _ in range(400):
        points = random.integers(0, 5, (random.integers(3, 8), 2)) / 4  # a coarse lattice makes edges touch
        try:
            grating(shapes=[Polygon(points, 3)])
            verdicts.append(True)
        except InputError:
            verdicts.append(False)
        assert verdicts[-1] == (len(np.unique(points, axis=0)) > 2 and LinearRing(points).is_simple), points
    assert 50 < sum(verdicts) < 350


def test_expressions_follow_later_changes():
    case = grating(
        period="ratio * wavelength",
        parameters={"n": "base + 1/wavelength^2", "ratio": 0.5, "base": "2+0.1j"},
        layers=[Layer("period/4", "n")],
        search=Search(("real(n) - 1", "real(n)")),
    ).replace(wavelength=2, ratio=0.25)
    assert (case.value("period"), case.guide().top, case.window().n_eff) == (0.5, 0.25, (1.25, 2.25))
    assert case.guide().shapes[0].permittivity == pytest.approx((2.25 + 0.1j) ** 2)
    with pytest.raises(InputError, match="did you mean 'ratio'"):
        case.value("raito")


@pytest.mark.parametrize("frequency", ["30 GHz", "30ghz", "3e10", 3e10, "2*half GHz", "0.03 THz"])
def test_frequency(frequency):
    case = grating(unit="mm", wavelength=None, frequency=frequency, parameters={"half": 15})
    assert (case.value("wavelength"), case.value("frequency")) == pytest.approx((9.99308193333, 3e10), 1e-11)
    assert case.replace(wavelength=5).value("frequency") == pytest.approx(59.9584916e9)
    assert case.replace(wavelength=5).replace(frequency=frequency) == case


@pytest.mark.parametrize("name", packaged_cases())
def test_round_trip(name):
    case = read_case(name).updated({"cover.index": complex(1 / 3, 1e-7 / 3)})
    again = Case.from_dict(json.loads(json.dumps(case.to_dict())))
    assert (again, again.guide(), again.to_dict()) == (case, case.guide(), case.to_dict())


def test_text_and_python_values_override_alike():
    texts = ["period = 0.95", "polarization=tm", "search.n_eff=[1.7,1.9]", "fill=0.1", "fill=.25"]
    values = {"period": np.array(0.95), "polarization": "TM", "fill": np.float32(0.25)}
    case = COUPLER.updated(values | {"search.n_eff": (1.7, np.float64(1.9))})
    assert case == read_case("soi-coupler", parse_assignments(texts))
    assert (case.scale, case.polarization, case.value("fill")) == (0.95, "TM", 0.25)
    assert case.window().n_eff == (1.7, 1.9)
    assert COUPLER.value("fill") == 0.5


def test_dotted_overrides():
    case = COUPLER.updated(
        {
            "cover.permittivity": "2",
            "substrate": "PEC",
            "layer.1.material": Material(permittivity=5),
            "layer.2.thickness": "2*etch",
            "layer.2.segments.1.to": 0.3,
            "search.n_eff": "[fill, 4*fill]",
            "search.max_imag": "none",
        }
    )
    assert (case.guide().cover, case.guide().substrate) == (2, None)
    top = Layer("2*etch", 1.444, [Segment(0, 0.3, 3.48)])
    assert case.layers == (Layer("0.22 - etch", Material(permittivity=5)), top)
    assert case.window() == Window("outgoing", (0.5, 2))
    assert COUPLER.replace(layers=[top], search=Search()).layers == (top,)
    assert COUPLER.updated({"layer.1": None}).layers == COUPLER.layers[1:]


def test_a_new_sheet_drops_the_old_window():
    case = read_case("tausch", {"search.n_eff": "[1.5, 1.7]", "search.sheet": "Outgoing"})
    assert case.window() == Window("outgoing", (1.5, 1.7))


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: Layer(-1, 2), "thickness is negative"),
        (lambda: Layer(1, 2, [(0, 1, 3)]), "Segment objects"),
        (lambda: Segment(0, 2, 3), "outside the period"),
        (lambda: Material(), "exactly one"),
        (lambda: Material(3.48), "index = 3.48"),
        (lambda: Material(index=2 - 1j), r"gain.*write 2\+1j"),
        (lambda: grating(layers=Layer(1, 2)), "layers must be a list"),
        (lambda: grating(cover="Si02"), 'cover.*material = "SiO2"'),
        (lambda: grating(cover="gold.yml"), "load_material"),
        (lambda: grating(cover="Si"), "needs a unit"),
        (lambda: grating(cover="PEC", substrate="PEC", layers=[]), "nothing between"),
        (lambda: grating(cover="PEC", shapes=[Circle((1, 0), 0.5, 3)]), "shape.1.*0.5 into the PEC cover"),
        (lambda: grating(period=None, shapes=[Circle((1, 0), 0.5, 3)]), "needs a period"),
        (lambda: grating(period=None, search=Search(sheet="decaying")), "needs a period"),
        (lambda: grating(frequency=1e9), "not both"),
        (lambda: grating(wavelength=None, frequency=1e9), "needs a unit"),
        (lambda: grating(parameters={"lambda": 1}), "cannot name a parameter"),
        (lambda: grating(parameters={"a": "b", "b": "2*a"}), "circular definition: a -> b -> a"),
    ],
)
def test_bad_code(build, cause):
    with pytest.raises(InputError, match=cause):
        build()


@pytest.mark.parametrize("stop", ["300 nm", "0.3 um", "groove", "groove / period", 0.5])
def test_the_end_of_a_segment_is_a_length_if_it_has_a_unit(stop):
    layer = Layer(0.22, 3.48, [Segment("60 nm", stop, 1.0)])
    lengths = {"unit": "um", "wavelength": 1.55, "period": 0.6, "parameters": {"groove": "300 nm"}}
    case = Case(substrate=1.44, layers=[layer], cover=1, **lengths)
    assert case.guide().shapes[-1].bounds[2:] == pytest.approx((0.1, 0.5))
    assert case.solid().outlines[-1].bounds[2:] == pytest.approx((0.1, 0.5))
