"""Devices as GDS files, which KLayout reads, and as tables of their periods."""

import csv
import json
import sys

import klayout.db as db
import numpy as np
import pytest
from launch import pwtiar as command

import pwtiar
from pwtiar.problems.device.request import read_request

SMALL = {"device.periods": 4, "fiber.waist": 2, "fiber.position": 2}
ROD = {"circle": {"center": [2.2, 0.3], "radius": 0.1}, "index": 2}


def regions(path):
    """Return the merged shapes of each layer in nanometres, as KLayout sees them."""
    layout = db.Layout()
    layout.read(str(path))
    assert layout.dbu == pytest.approx(1e-3)
    found = {}
    for index in layout.layer_indexes():
        region = db.Region()
        region.insert(layout.top_cell().begin_shapes_rec(index))
        found[layout.get_info(index).layer, layout.get_info(index).datatype] = region.merged()
    return found


def boxes(region):
    assert all(polygon.is_box() for polygon in region.each())
    corners = [polygon.bbox() for polygon in region.each()]
    return sorted((box.left, box.right, box.bottom, box.top) for box in corners)


def test_rounding_does_not_add_up_and_the_rounded_case_is_what_is_drawn(tmp_path):
    case = pwtiar.load_case("coupler-device", period=0.63037, groove=0.41)
    rounded = pwtiar.save_gds(case, tmp_path / "a.gds", width="10 um")
    teeth = [(round(630.37 * (i + 0.41)), round(630.37 * (i + 1)), -5000, 5000) for i in range(25)]
    ((layer, region),) = regions(tmp_path / "a.gds").items()
    assert layer == (1, 0) and boxes(region) == teeth
    periods = [period for period, count in read_request(rounded).runs for _ in range(count)]
    ends = np.cumsum([period.scale for period in periods])
    widths = [(1 - period.layers[2].segments[0].stop) * period.scale for period in periods]
    assert 1000 * np.column_stack([ends - widths, ends]) == pytest.approx(np.array(teeth)[:, :2])


def test_layers_count_from_the_bottom_and_a_long_grating_is_an_array(tmp_path):
    layers = [
        pwtiar.Layer(100, 3.5, [pwtiar.Segment(0, 0.2, 1.4)]),
        pwtiar.Layer(50, 3.5),
        pwtiar.Layer(70, 1.4, [pwtiar.Segment(0.1, 0.3, 2.0), pwtiar.Segment(0.5, 0.9, 3.5)]),
    ]
    case = pwtiar.Case(
        unit="nm", wavelength=1550, period=500, substrate=1.4, layers=layers, cover=1, device={"periods": 2}
    )
    assert pwtiar.save_gds(case, tmp_path / "a.gds") is case
    found = {
        layer: [box[:2] for box in boxes(region)] for layer, region in regions(tmp_path / "a.gds").items()
    }
    assert found == {
        (1, 0): [(100, 500), (600, 1000)],
        (2, 0): [(250, 450), (750, 950)],
        (2, 1): [(50, 150), (550, 650)],
    }
    pwtiar.save_gds(case.updated({"device.periods": 100_000}), tmp_path / "long.gds")
    layout = db.Layout()
    layout.read(str(tmp_path / "long.gds"))
    assert layout.top_cell().bbox() == db.Box(50, -6000, 50_000_000, 6000)
    assert (tmp_path / "long.gds").stat().st_size < 2000


@pytest.mark.parametrize("conductor", [{"material": "PEC"}, {"sheet_resistance": 377}])
def test_strips_without_thickness_are_what_remains(tmp_path, conductor):
    strips = {"thickness": 0, "index": 1.444, "segments": [{"from": 0, "to": 0.5, **conductor}]}
    changes = {"layer.3": strips, "device": {"each": {"period": [0.6, 0.7]}}}
    pwtiar.save_gds(pwtiar.load_case("coupler-device", **changes), tmp_path / "a.gds")
    ((layer, region),) = regions(tmp_path / "a.gds").items()
    assert layer == (1, 0) and [box[:2] for box in boxes(region)] == [(0, 300), (600, 950)]


def test_a_sloped_wall_is_drawn_at_its_outline(tmp_path):
    case = pwtiar.load_case("coupler-device", **{"layer.3.segments.1.wall_angle": 100, "device.periods": 1})
    pwtiar.save_gds(case, tmp_path / "a.gds")
    assert boxes(regions(tmp_path / "a.gds")[1, 0]) == [(315, 630, -6000, 6000)]


def test_a_corrugated_wire_and_a_wire_with_holes(tmp_path):
    rounded = pwtiar.save_gds(pwtiar.load_case("bragg-filter", depth=0.0247), tmp_path / "a.gds")
    expected = db.Region(db.Box(0, -225, 64 * 320, 225))
    for i in range(64):
        expected.insert(db.Box(320 * i, -275, 320 * i + 160, 275))
    assert (regions(tmp_path / "a.gds")[1, 0] ^ expected).is_empty()
    assert read_request(rounded).guide.layers[0].patches[1].y == (-0.25, 0.25)

    patches = [pwtiar.Patch(3.5, y=(-0.25, 0.25)), pwtiar.Patch(1, circle=((0, "period/2"), 0.1))]
    beam = pwtiar.Case(
        unit="um",
        wavelength=1.55,
        period=0.4,
        substrate=1,
        layers=[pwtiar.Layer(0.22, 1, patches=patches)],
        cover=1,
        device={"each": {"period": [0.3504, 0.3754, 0.4004]}},
    )
    pwtiar.save_gds(beam, tmp_path / "b.gds")
    region = regions(tmp_path / "b.gds")[1, 0]
    assert region.bbox() == db.Box(0, -250, 1126, 250)
    assert sorted(hole.bbox().center().x for hole in region.holes().each()) == [175, 538, 926]
    assert region.holes().area() == pytest.approx(3 * np.pi * 100**2, rel=3e-3)


def test_the_command_reports_the_rounded_design_and_lists_the_teeth(tmp_path):
    settings = SMALL | {"period": 0.63, "groove": 0.5007, "device.each.groove": "0.3007 + i/10"}
    flags = [word for name, value in settings.items() for word in ("--set", f"{name}={value}")]
    files = ["--output", "a.gds", "--gds-width", "8", "--teeth", "teeth.csv", "--output", "a.h5"]
    done = command("device", "coupler-device", *flags, *files, "--accuracy", 1e-2, "--json", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    document = json.loads(done.stdout)
    grooves = [189, 252, 315, 378]
    teeth = [(630 * i + groove, 630 * (i + 1), -4000, 4000) for i, groove in enumerate(grooves)]
    assert boxes(regions(tmp_path / "a.gds")[1, 0]) == teeth
    by_hand = pwtiar.load_case("coupler-device", **SMALL, **{"device.each.groove": np.array(grooves) / 630})
    coupling = pwtiar.device(by_hand, accuracy=1e-2).coupling
    assert document["rounded"]["coupling"] == pytest.approx(coupling, abs=1e-7)
    assert abs(document["coupling"] - coupling) > 1e-6
    assert "Rounded to the 1 nm grid, the design has a coupling of" in done.stderr
    assert pwtiar.load_result(tmp_path / "a.h5").rounded.coupling == document["rounded"]["coupling"]
    with open(tmp_path / "teeth.csv") as file:
        rows = list(csv.DictReader(file))
    assert [float(row["groove"]) for row in rows] == [0.3007, 0.4007, 0.5007, 0.6007]
    assert float(rows[2]["layer.3.segments.1.z_to"]) == pytest.approx(0.63 * 2.5007)


@pytest.mark.parametrize(
    ("changes", "width", "cause"),
    [
        ({"period": 0.6303, "device.periods": 6000}, None, 'period="630 nm"'),
        ({"groove": 0}, None, "nothing to draw"),
        ({"shape": [ROD], "device.guide": None}, None, "round walls"),
        ({}, -1, "at least 1 nm"),
        ({}, "5 m", "2.1 m"),
    ],
)
def test_what_no_mask_can_show_is_refused(tmp_path, changes, width, cause):
    with pytest.raises(pwtiar.InputError, match=cause):
        pwtiar.save_gds(pwtiar.load_case("coupler-device", **changes), tmp_path / "a.gds", width=width)
    assert not list(tmp_path.iterdir())


def test_without_gdstk_the_cure_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "gdstk", None)
    with pytest.raises(pwtiar.InputError, match="pip install gdstk"):
        pwtiar.save_gds("coupler-device", tmp_path / "a.gds")
    pwtiar.save_teeth("coupler-device", tmp_path / "teeth.csv")
    assert len((tmp_path / "teeth.csv").read_text().splitlines()) == 26
