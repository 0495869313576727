"""What the pictures show is read back from their artists and compared with the case, or with closed forms."""

import dataclasses
import errno
import sys
from xml.etree import ElementTree

import launch
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from references import VALUES, mismatch, numbers

import pwtiar
from pwtiar import Case, Circle, InputError, Layer, Material, Polygon, Segment
from pwtiar.cli.main import _dispatch
from pwtiar.report.plots.geometry import plot_case


@pytest.fixture(scope="module")
def coupler():
    return pwtiar.solve("soi-coupler", accuracy=1e-7)


@pytest.fixture(scope="module")
def slab():
    return pwtiar.solve("four-layer-slab")


def main(arguments):
    """The command in this process, without the guard that would end it after an unexpected error."""
    try:
        return _dispatch(arguments)
    except InputError as error:
        print(error, file=sys.stderr)
        return error.exit_code


def points(axes, label):
    """All points of the lines with this label, as x + iy."""
    data = [line.get_xydata() for line in axes.lines if line.get_label() == label]
    return np.concatenate([np.empty((0, 2)), *data]) @ [1, 1j]


def outline_length(figure):
    (lines,) = (item for item in figure.axes[0].collections if item.get_gid() == "interfaces")
    return sum(np.hypot(*np.diff(line, axis=0).T).sum() for line in lines.get_segments())


def sawtooth(name="saw"):
    """A wrapped hole and a wrapped metal strip; the teeth are of the slab's own material."""
    shapes = [
        Polygon([(2, 0), (2.8, 6), (2, 6)], 3),
        Circle((1, 0.2), 0.4, 1),
        Polygon([(3, 5), (3.3, 5), (3.3, 7), (3, 7)], Material(permittivity=-20 + 1j)),
    ]
    sizes = {"unit": "mm", "wavelength": 10, "period": 6}
    return Case(name=name, substrate="PEC", layers=[Layer(2, 3)], shapes=shapes, cover=1, **sizes)


def test_only_true_interfaces_are_outlined():
    ground, teeth, hole, strip = 6, np.hypot(6, 0.8) + 0.8, 2 * np.pi * 0.4, 2 * (2 + 0.3)
    # The last tooth's wall lies on the frame.
    expected = 3 * (ground + teeth + hole + strip) - 0.8
    assert outline_length(plot_case(sawtooth(), periods=3)) == pytest.approx(expected, rel=1e-4)


def test_rounding_leaves_no_false_interface():
    layers = [Layer(0.1, 2), Layer(0.2, 2), Layer(0.3, 1, [Segment(0.1, 0.3, 2), Segment("0.1+0.2", 0.7, 2)])]
    case = Case(wavelength=1, period=0.7, substrate=1, layers=layers, cover=1)
    assert outline_length(plot_case(case, periods=7)) == pytest.approx(7 * (2 * 0.7 + 2 * 0.3))


def test_each_place_has_the_colour_of_its_material():
    figure = plot_case(sawtooth(), periods=2)
    axes, canvas = figure.axes[0], FigureCanvasAgg(figure)
    canvas.draw()
    pixels, legend = np.asarray(canvas.buffer_rgba()), axes.get_legend()
    keys = {text.get_text(): patch for text, patch in zip(legend.texts, legend.get_patches(), strict=True)}
    assert list(keys) == ["PEC", "n = 1", "n = 3", "metal, ε = −20 + 1i"]
    places = {
        "n = 1": [(0.2, 1), (6.2, 1), (11.93, 1), (1, 2.6)],
        "n = 3": [(3, 1), (5.5, 2.4)],
        "metal, ε = −20 + 1i": [(0.5, 3.15), (5.5, 3.15), (6.5, 3.15)],
    }
    for label, spots in places.items():
        for column, row in axes.transData.transform(spots).astype(int):
            np.testing.assert_allclose(pixels[-row, column] / 255, keys[label].get_facecolor(), atol=0.01)
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("z (mm)", "x (mm)")


def test_the_field_is_drawn_where_it_is(coupler):
    mode = coupler.modes[0]
    axes = mode.plot(periods=5).axes[0]
    values, (left, right, bottom, top) = axes.images[0].get_array(), axes.images[0].get_extent()
    assert (left, right) == pytest.approx((0, 5 * 0.63)) and bottom < -1 and top > 1.22
    x, z = (
        np.linspace(a, b, 2 * count + 1)[1::2]
        for (a, b), count in zip([(bottom, top), (left, right)], values.shape, strict=True)
    )
    row, column = np.unravel_index(values.argmax(), values.shape)
    expected = mode.field(x[::9, None], z[::9]) / mode.field(x[row], z[column])
    np.testing.assert_allclose(values[::9, ::9], expected.real, atol=1e-9)
    arrows = [np.subtract(text.xy, text.xyann) for text in axes.texts if text.arrow_patch]
    assert [np.degrees(np.arctan2(dz, abs(dx))) for dz, dx in arrows] == pytest.approx([9.201] * 2, abs=1e-3)
    assert [np.sign(dx) for _, dx in arrows] == [-1, 1]
    assert {"order −1: 9.2°, 52%", "order −1: 9.2°, 48%"} <= {text.get_text() for text in axes.texts}
    assert axes.get_aspect() == 1 and axes.get_xlabel() == "z (µm)"


def test_a_standing_wave_is_not_blank():
    figure = pwtiar.solve(pwtiar.load_case("soi-coupler", period=0.288), accuracy=1e-3).plot()
    values = figure.axes[0].images[0].get_array()
    assert values.max() == pytest.approx(1) and values.min() < -0.5


def test_no_cut_through_a_periodic_guide_is_blank():
    figure = pwtiar.solve("sidewall-antenna", accuracy=0.3).plot()
    peaks = [abs(axes.images[0].get_array()).max() for axes in figure.axes if axes.images]
    assert len(peaks) == 3 and min(peaks) > 0.3


def test_a_slab_gets_its_profile():
    case = Case(unit="mm", wavelength=10, polarization="TM", substrate="PEC", layers=[Layer(1, 3)], cover=1)
    (mode,) = pwtiar.solve(case).modes
    axes = mode.plot().axes[0]
    x, height = axes.lines[0].get_xydata().T
    inside, outside = 2 * np.pi / 10 * np.sqrt([9 - mode.n_eff.real**2, mode.n_eff.real**2 - 1])
    expected = np.cos(inside * np.minimum(x, 1)) * np.exp(-outside * np.maximum(x - 1, 0)) * (x >= 0)
    np.testing.assert_allclose(height, expected, atol=1e-4)
    assert "loss < " in axes.figure.texts[0].get_text()


def test_the_spectrum_keeps_bounds_and_candidates_apart(slab):
    expected = numbers(VALUES["four_layer_slab"]["n_eff"]["TE"])
    doubted = dataclasses.replace(slab.modes[-1], reason="near miss")
    result = dataclasses.replace(slab, modes=slab.modes[:-1], candidates=(doubted,), converged=False)
    axes = result.plot(kind="spectrum").axes[0]
    assert mismatch(points(axes, "mode, loss below this bound"), expected[:4]) < 2e-6
    assert mismatch(points(axes, "mode"), expected[4:8]) < 1e-6
    assert mismatch(points(axes, "candidate, not a mode"), expected[8:]) < 1e-6
    assert points(axes, "light line, substrate").real == pytest.approx([1.5, 1.5])
    assert points(axes, "light line, cover").real == pytest.approx([1, 1])
    np.testing.assert_allclose(axes.patches[0].get_bbox().extents, [1.002, 0, 1.66, 0.12], atol=1e-12)
    assert "NOT CONVERGED" in axes.figure.texts[0].get_text()


def test_a_gratings_light_lines_are_folded(coupler):
    result = dataclasses.replace(coupler, window=dataclasses.replace(coupler.window, n_eff=(1.2, 4)))
    lines = points(result.plot(kind="spectrum").axes[0], "light line, both half-spaces").real[::2]
    step = 1.55 / 0.63
    assert sorted(lines) == pytest.approx([step - 1.444, 1.444, 2 * step - 1.444, step + 1.444])


def test_the_papers_plane_has_its_branch_points():
    result = pwtiar.solve("tausch", nx=10)
    axes = result.plot(kind="spectrum").axes[0]
    assert mismatch(points(axes, "mode"), numbers(VALUES["tausch_grid"]["gamma"]["10x11"])) < 2e-9
    kappa = np.pi * np.sqrt(2.3)
    assert mismatch(points(axes, "branch point, substrate"), [-1j * kappa, 1j * (kappa - 2 * np.pi)]) < 1e-12
    assert points(axes, "branch point, cover") == pytest.approx(-1j * np.pi)


def test_arrows_follow_the_phase_on_the_papers_sheet():
    """One of the two modes is the other reversed in time, so its waves come in."""
    rising = []
    for mode in pwtiar.solve("tausch", nx=40).modes:
        *_, arrow = (text for text in mode.plot().axes[0].texts if text.arrow_patch)
        here, above, ahead = mode.field([5, 5.01, 5], [0, 0, 0.01])
        phase = np.angle([ahead / here, above / here])
        dz, dx = np.subtract(arrow.xy, arrow.xyann)
        assert np.arctan2(dx, dz) == pytest.approx(np.arctan2(phase[1], phase[0]), abs=1e-3)
        rising.append(dx > 0)
    assert sorted(rising) == [False, True]


def test_convergence_ends_at_the_reported_error(coupler):
    unknowns, errors = coupler.plot(kind="convergence").axes[0].lines[0].get_xydata().T
    assert (unknowns[-1], errors[-1]) == pytest.approx((coupler.n, coupler.modes[0].error_estimate))
    assert np.all(np.diff(errors) < 0)


def test_the_steps_of_several_searches_lie_end_to_end(coupler):
    steps = [{"steps": count, "coverage": 0.1, "error": None} for count in (6, 8, 6, 8, 10, 6)]
    (axes,) = dataclasses.replace(coupler, _history={"steps": steps}).plot(kind="convergence").axes
    np.testing.assert_array_equal(axes.lines[0].get_xdata(), [6, 8, np.nan, 14, 16, 18, np.nan, 24])


def test_a_dispersion_diagram_shows_no_bound_as_a_value():
    sweep = pwtiar.sweep("soi-coupler", {"period": [0.25, 0.288, 0.34, 0.5]}, accuracy=1e-4)
    guided, gap, leaky = (complex(*VALUES["gratings"]["cases"][place]["n_eff"]) for place in (3, 4, 2))
    index, loss, angle = dataclasses.replace(sweep, failed=(2,)).plot().axes

    def swept(axes):
        """A curve at the sweep's own points, between which it has the gap's edges and peak."""
        periods, values = axes.lines[0].get_data()
        return values[np.isin(periods, [0.25, 0.288, 0.34, 0.5])]

    assert swept(index)[[0, 1, 3]] == pytest.approx(np.real([guided, gap, leaky]), abs=1e-4)
    expected = 10 * np.log10(np.e) * 4 * np.pi / 1.55e-4 * np.array([np.nan, gap.imag, np.nan, leaky.imag])
    np.testing.assert_allclose(swept(loss), expected, rtol=1e-3)
    assert list(np.isfinite(points(loss, "loss below this bound"))) == [True, False, True, False]
    np.testing.assert_allclose(swept(angle), [np.nan] * 3 + [-16.553], atol=2e-3)
    line = points(index, "light line, both half-spaces")
    assert len(line) == 4 and line.imag == pytest.approx(1.55 / line.real - 1.444)
    shaded = [
        patch.get_patch_transform().transform(patch.get_path().vertices)[:, 0] for patch in index.patches
    ]
    assert any(0.25 < x.min() < 0.288 < x.max() < 0.34 for x in shaded)
    assert points(loss, "not solved").real == pytest.approx([0.34, 0.34])
    assert (angle.get_xlabel(), loss.get_ylabel()) == ("period (µm)", "loss (dB/cm)")
    with pytest.raises(InputError, match="from 0 to 0"):
        sweep.plot(branch=1)


def test_a_map_has_its_cells_in_place(tmp_path, capsys):
    """Between two plates, n_eff is sqrt(1 - (wavelength / 2 d)^2)."""
    plates = {"substrate": "PEC", "layers": [Layer("d", 1)], "cover": "PEC", "parameters": {"d": 20}}
    case = Case(unit="mm", frequency="10 GHz", search=pwtiar.Search((0.3, 0.99)), **plates)
    gigahertz, gaps = np.array([10, 11, 12]), np.array([22, 20])
    sweep = pwtiar.sweep(case, {"frequency": 1e9 * gigahertz, "d": gaps})
    axes = sweep.plot().axes[0]
    expected = np.sqrt(1 - (299.792458 / gigahertz / (2 * gaps[::-1, None])) ** 2)
    np.testing.assert_allclose(axes.collections[0].get_array().reshape(2, 3), expected, atol=1e-6)
    assert (*axes.get_xlim(), *axes.get_ylim()) == pytest.approx((9.5, 12.5, 19, 23))
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("frequency (GHz)", "d")
    sweep.save(tmp_path / "map.h5")
    assert main(["plot", str(tmp_path / "map.h5"), "--mode", "1", "--output", str(tmp_path / "a.png")]) == 0
    assert (tmp_path / "a.png").read_bytes() == sweep.plot()._repr_png_()


def test_a_general_problem_has_its_disc():
    result = pwtiar.solve_nep([(np.diag([1.0, 4, 25]), "1"), (np.eye(3), "x**2")], target=1j, radius=2.5)
    axes = result.plot().axes[0]
    assert mismatch(points(axes, "eigenvalue"), [1j, -1j, 2j]) < 1e-8
    assert (axes.patches[0].center, axes.patches[0].radius) == ((0, 1), 2.5)


@pytest.mark.parametrize(("name", "start"), [("a.png", b"\x89PNG"), ("a.SVG", b"<?xml"), ("a.pdf", b"%PDF")])
def test_formats_and_names_that_look_like_markup(tmp_path, name, start):
    text = r"$5 or $x_ \frac <b> & 100% --"
    figure = plot_case(sawtooth(text + "\0"), tmp_path / name)
    assert [file.name for file in tmp_path.iterdir()] == [name]
    assert (tmp_path / name).read_bytes().startswith(start)
    assert figure.axes[0].get_title().startswith(text)
    if name.endswith("SVG"):
        assert ElementTree.parse(tmp_path / name).getroot().tag.endswith("svg")


def test_a_full_disk_keeps_the_old_picture(tmp_path, monkeypatch):
    def fill_up(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    (tmp_path / "a.png").write_text("old")
    monkeypatch.setattr("os.fsync", fill_up)
    with pytest.raises(pwtiar.PwtiarError, match="cannot write .*a.png: No space left"):
        plot_case(sawtooth(), tmp_path / "a.png")
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"a.png": "old"}


def test_global_state_is_left_alone():
    script = """
import sys, matplotlib, pwtiar
before = dict(dict.items(matplotlib.rcParams))
figure = pwtiar.solve("soi-coupler", accuracy=1e-2).plot()
assert figure._repr_png_().startswith(b"\\x89PNG")
assert "matplotlib.pyplot" not in sys.modules and dict(dict.items(matplotlib.rcParams)) == before
"""
    done = launch.python(script, env={"PWTIAR_BACKEND": "scipy", "MPLBACKEND": "TkAgg", "DISPLAY": ""})
    assert (done.returncode, done.stdout) == (0, ""), done.stderr


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({}, {"kind": "feild"}, "did you mean 'field'"),
        ({}, {"period": 3}, "did you mean 'periods'"),
        ({}, {"periods": 0}, "at least 1"),
        ({}, {"periods": 10**6}, "at most 200"),
        ({}, {"part": "phase"}, "unknown part"),
        ({}, {"kind": "spectrum", "periods": 3}, "takes none"),
        ({}, {"path": "a.jpg"}, r"\.png, \.svg or \.pdf"),
        ({}, {"path": "no/such/folder/a.png"}, "no folder"),
        ({"modes": ()}, {}, "no mode"),
        ({"_history": {}}, {"kind": "convergence"}, "no record"),
    ],
)
def test_bad_requests(coupler, changes, options, message):
    with pytest.raises(InputError, match=f"(?i){message}"):
        dataclasses.replace(coupler, **changes).plot(**options)


def test_the_command_draws_cases_and_saved_results(slab, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    slab.save("slab.h5")
    assert main(["plot", "soi-coupler", "--set", "fill=0.3"]) == main(["plot", "slab.h5", "--mode", "6"]) == 0
    assert main(["plot", "slab.h5", "--kind", "convergence", "--output", "steps.png"]) == 0
    expected = {
        "soi-coupler-geometry.png": pwtiar.load_case("soi-coupler", fill=0.3).plot(),
        "slab-field-6.png": slab.modes[5].plot(),
        "steps.png": slab.plot(kind="convergence"),
    }
    assert capsys.readouterr().out.splitlines() == [f"wrote {name}" for name in expected]
    for name, figure in expected.items():
        assert (tmp_path / name).read_bytes() == figure._repr_png_()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("slab.h5 --mode 10", "numbered from 1 to 9"),
        ("slab.h5 --mode 0", "no mode 0"),
        ("slab.h5 --kind map", "choose --kind from field"),
        ("slab.h5 --kind spectrum --mode 1", "--mode has no meaning"),
        ("slab.h5 --set fill=1", "finished result"),
        ("slab.csv", "--output FILE.h5"),
        ("absent.h5", "absent.h5"),
        ("soi-cupler", "'soi-coupler'"),
        ("soi-coupler --kind field --periods -1", "at least 1"),
        ("soi-coupler --output slab.h5", ".png, .svg or .pdf"),
    ],
)
def test_the_command_refuses_bad_input(slab, tmp_path, monkeypatch, capsys, arguments, message):
    monkeypatch.chdir(tmp_path)
    slab.save("slab.h5")
    assert main(["plot", *arguments.split()]) == 2
    printed = capsys.readouterr()
    assert message in printed.err and not printed.out
    assert [file.name for file in tmp_path.iterdir()] == ["slab.h5"]


@pytest.mark.mpi
def test_a_spread_field_is_drawn_by_all_and_written_by_one(tmp_path, monkeypatch):
    from mpi4py import MPI

    whole = pwtiar.solve("tausch", nx=10)
    monkeypatch.setattr("pwtiar.problems.modes.field.WHOLE_UP_TO", 0)
    spread = pwtiar.solve("tausch", nx=10)
    rank = MPI.COMM_WORLD.rank
    files = [tmp_path / f"{name}{rank}.png" for name in ("whole", "spread")]
    figures = whole.plot(files[0], part="abs"), spread.modes[0].plot(files[1], part="abs")
    np.testing.assert_allclose(*(figure.axes[0].images[0].get_array() for figure in figures), atol=1e-8)
    if rank == 1:
        whole.plot(files[0], "spectrum")  # one rank alone must not wait for the others
    assert [file.exists() for file in files] == [rank == 0] * 2
