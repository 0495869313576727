"""Patches from GDS files that KLayout writes."""

import gzip
import random

import klayout.db as db
import numpy as np
import pytest
import shapely

import pwtiar
from pwtiar.io.gds import reader

CASE = """
unit = "{unit}"
wavelength = "1.55 um"
period = "0.4 um"
substrate = 1.444
cover = 1.444
[[layer]]
thickness = "0.22 um"
index = 1.444
patches = [{patches}]
"""


class Drawing:
    """A layout whose cells draw on the layer 1/0, in micrometres."""

    def __init__(self, grid=1e-3):
        self.layout = db.Layout()
        self.layout.dbu = grid
        self.top = self.layout.create_cell("TOP")

    def add(self, shape, cell=None, layer=(1, 0)):
        (cell or self.top).shapes(self.layout.layer(*layer)).insert(shape)
        return self

    def cell(self, name, shape):
        cell = self.layout.create_cell(name)
        self.add(shape, cell)
        return cell

    def write(self, folder):
        self.layout.write(str(folder / "cell.gds"))
        return folder / "cell.gds"


def disc(x, y, radius, sides=64):
    points = x + 1j * y + radius * np.exp(2j * np.pi * np.arange(sides) / sides)
    return db.DPolygon([db.DPoint(point.real, point.imag) for point in points])


def case_with(folder, patches='{ gds = "cell.gds", layer = [1, 0], index = 3.476 }', unit="um", **overrides):
    (folder / "case.toml").write_text(CASE.format(unit=unit, patches=patches))
    return pwtiar.load_case(folder / "case.toml", **overrides)


def nested(grid=1e-3):
    """Return a drawing with a magnified and mirrored array within a turned cell, and with paths."""
    drawing = Drawing(grid)
    corners = [db.DPoint(0, 0), db.DPoint(0.1, 0), db.DPoint(0, 0.05)]
    tooth = drawing.cell("TOOTH", db.DPolygon(corners))
    row = drawing.cell("ROW", db.DPath([db.DPoint(0, -0.2), db.DPoint(0.6, -0.2), db.DPoint(0.6, -0.6)], 0.1))
    placed = db.DCplxTrans(2, 0, True, 0.1, 0.3)
    row.insert(db.DCellInstArray(tooth.cell_index(), placed, db.DVector(0.3, 0), db.DVector(0.05, 0.2), 3, 2))
    drawing.top.insert(db.DCellInstArray(row.cell_index(), db.DCplxTrans(1, 90, False, 1, 0)))
    drawing.top.insert(db.DCellInstArray(tooth.cell_index(), db.DCplxTrans(1, 30, False, -1, 0)))
    drawing.add(db.DPath([db.DPoint(-2, 1), db.DPoint(-1, 1)], 0.2, 0.1, 0.1))
    drawing.add(db.DPath([db.DPoint(-2, 2), db.DPoint(-1, 2)], 0.2, 0.05, 0.3))
    drawing.add(db.DBox(5, 5, 6, 6), layer=(1, 1)).add(db.DText("label", 0, 0))
    return drawing


@pytest.mark.parametrize(
    ("grid", "unit", "in_micron"), [(1e-3, "um", 1), (5e-4, "nm", 1000), (5e-3, "mm", 1e-3)]
)
def test_units_references_arrays_and_paths_are_as_klayout_sees_them(tmp_path, grid, unit, in_micron):
    drawing = nested(grid)
    polygons = pwtiar.load_gds(drawing.write(tmp_path), (1, 0), unit=unit)
    ours = shapely.union_all([shapely.Polygon(np.array(ring)[:, ::-1] / in_micron) for (ring,) in polygons])
    region = db.Region(drawing.top.begin_shapes_rec(drawing.layout.layer(1, 0)))
    hulls = [[(point.x * grid, point.y * grid) for point in each.each_point_hull()] for each in region.each()]
    theirs = shapely.union_all([shapely.Polygon(hull) for hull in hulls])
    assert len(polygons) == len(theirs.geoms) == 10
    assert ours.hausdorff_distance(theirs) < grid  # KLayout rounds the turned cell


def test_a_wire_from_a_layout_is_the_wire_of_ranges_and_its_result_needs_no_file(tmp_path):
    Drawing().add(db.DBox(0, -0.25, 0.2, 0.25)).add(db.DBox(0.1, -0.25, 0.4, 0.25)).write(tmp_path)
    case = case_with(tmp_path, unit="nm")
    result = pwtiar.solve(case, accuracy=1e-2)
    plain = case_with(tmp_path, "{ y = [-250, 250], index = 3.476 }", unit="nm")
    assert result.main.n_eff == pytest.approx(pwtiar.solve(plain, accuracy=1e-2).main.n_eff, abs=1e-8)
    result.save(tmp_path / "wire.h5")
    (tmp_path / "cell.gds").unlink()
    assert pwtiar.load_result(tmp_path / "wire.h5").case == case
    assert case.updated({"layer.1.patches.1.index": 3}).layers[0].patches[0].material.index == 3


@pytest.mark.parametrize("sides", [32, 64, 360])
def test_a_round_hole_on_the_grid_is_meshed_as_a_circle(tmp_path, sides):
    wire = db.Region(db.Box(0, -250, 400, 250)) - db.Region(disc(0.2, 0, 0.1, sides).to_itype(1e-3))
    Drawing().add(wire).write(tmp_path)
    solid = case_with(tmp_path).solid()
    _, hole = solid.with_round_polygons(2e-5).outlines  # as on the fifth mesh
    assert hole.center == pytest.approx((0, 0.5), abs=1e-4)
    assert np.pi * (400 * hole.radius) ** 2 == pytest.approx(wire.holes().area(), rel=1e-3)
    assert solid.plan(np.array([0, 0.5, 1]), 0.5).tolist() == [[0, 1, 0]]
    assert solid.mirrors.keys() == {"x", "y", "z"}


def test_a_polygon_of_few_sides_stays_as_it_is(tmp_path):
    ((outline,),) = pwtiar.load_gds(Drawing().add(disc(0, 0, 0.2, 16)).write(tmp_path), 1)
    assert len(outline) == 16


def test_a_hole_shows_what_lies_under_it(tmp_path):
    frame = db.Region(db.Box(0, -300, 400, 300)) - db.Region(db.Box(100, -200, 300, 200))
    Drawing().add(frame).add(db.DBox(0.15, -0.05, 0.25, 0.05)).write(tmp_path)
    drawn = '{ gds = "cell.gds", layer = "1/0", index = 3 }'
    solid = case_with(tmp_path, "{ y = [-0.4, 0.4], index = 2 }, " + drawn).solid()
    materials = solid.plan(np.array([0, 0.1, 0.25, 0.35, 0.5]) / 0.4, 0.5)[0]
    assert np.sqrt(solid.tensors[materials, 0].real) == pytest.approx([3, 2, 3, 2, 1.444])
    with pytest.raises(pwtiar.InputError, match="list this patch first"):
        case_with(tmp_path, "{ y = [0, 0.4], index = 2 }, " + drawn)


def test_a_layout_of_many_periods_must_repeat(tmp_path):
    drawing = Drawing().add(db.DBox(0, -0.2, 2, 0.2))
    for i in range(5):
        drawing.add(db.DBox(0.4 * i, -0.3, 0.4 * i + 0.2, 0.3))
    drawing.write(tmp_path)
    assert case_with(tmp_path).solid().lines[1] == pytest.approx([0, 0.5])
    with pytest.raises(pwtiar.InputError, match="does not repeat"):
        case_with(tmp_path, period=0.41)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("layer = [2, 0]", r"no layer \[2, 0\] in the cell 'TOP'; its layers are \[1, 0\], \[1, 1\]"),
        ('layer = 1, cell = "top"', "no cell 'top'; its cells are 'ROW', 'TOOTH', 'TOP'"),
        ('cell = "ROW"', r"needs a layer.*its layers are \[1, 0\]$"),
        ("layer = [1, 0, 0]", "layer must be"),
        ("layer = 1, y = [0, 1]", "exactly one outline"),
    ],
)
def test_a_missing_layer_or_cell_is_refused_with_those_that_there_are(tmp_path, keys, cause):
    nested().write(tmp_path)
    with pytest.raises(pwtiar.InputError, match=cause):
        case_with(tmp_path, f'{{ gds = "cell.gds", {keys}, index = 3 }}')


def test_a_vast_array_is_refused_unless_it_is_on_another_layer(tmp_path, monkeypatch):
    drawing = Drawing().add(db.DBox(0, 0, 1, 1), layer=(2, 0))
    dot = drawing.cell("DOT", db.DBox(0, 0, 0.1, 0.1))
    steps = db.Vector(200, 0), db.Vector(0, 200)
    drawing.top.insert(db.CellInstArray(dot.cell_index(), db.Trans(), *steps, 30000, 30000))
    path = drawing.write(tmp_path)
    with pytest.raises(pwtiar.InputError, match="3,600,000,000 vertices"):
        pwtiar.load_gds(path, 1)
    assert len(pwtiar.load_gds(path, 2)) == 1
    drawing.layout.create_cell("SPARE")
    with pytest.raises(pwtiar.InputError, match="several top cells.*'SPARE', 'TOP'"):
        pwtiar.load_gds(drawing.write(tmp_path), 2)
    monkeypatch.setattr(reader, "MAX_BYTES", 100)
    with pytest.raises(pwtiar.InputError, match="too large"):
        pwtiar.load_gds(path, 2)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda data: b"", "is empty"),
        (lambda data: data[:-30], "cut short"),
        (gzip.compress, "gunzip"),
        (lambda data: b"%SEMI-OASIS\r\n", "OASIS"),
        (lambda data: data[:200] + bytes(40) + data[240:], "damaged at byte"),
        (lambda data: data.replace(b"\x12\x06TOOTH", b"\x12\x06OTHER"), "uses the cell 'OTHER'"),
        (lambda data: data.replace(b"\x12\x06TOOTH", b"\x12\x06ROW\0\0"), "'ROW' contains itself"),
    ],
)
def test_a_damaged_file_is_refused_with_the_cause(tmp_path, spoil, cause):
    path = nested().write(tmp_path)
    path.write_bytes(spoil(path.read_bytes()))
    with pytest.raises(pwtiar.InputError, match=cause):
        pwtiar.load_gds(path, 1, "TOP")


def test_no_changed_byte_crashes_the_reader(tmp_path):
    path = nested().write(tmp_path)
    data = path.read_bytes()
    chance = random.Random(1)
    refused = 0
    for place in range(len(data)):
        path.write_bytes(data[:place] + bytes([chance.randrange(256)]) + data[place + 1 :])
        try:
            pwtiar.load_gds(path, 1)
        except pwtiar.InputError:
            refused += 1
    assert refused > len(data) / 4
