"""What a device says of input that it cuts or overrides, its picture, and how a single device stops."""

import signal

import launch
import numpy as np
import pytest
from hard_guides import OXIDE, SILICON, stack

import pwtiar


def with_shape(shape, **device):
    plain = stack(OXIDE, [(0.22, SILICON)], OXIDE, period=0.63, parameters={"z": 0, "etch": 0.07})
    device = {"periods": 3, "guide": {"etch": 0}, **device}
    return plain.updated({"shape": [{**shape, "index": OXIDE}], "device": device})


def trench(start, stop):
    return {"polygon": [[0.22, start], [0.22, stop], ["0.22-etch", stop], ["0.22-etch", start]]}


def notes_on_cuts(case):
    return [note for note in pwtiar.device(case, accuracy=0.1).notes if "across an end" in note]


def test_a_cut_shape_is_named_and_the_cure_cures_it():
    case = with_shape(trench("z - 0.02", "z + 0.335"))
    (note,) = notes_on_cuts(case)
    assert "shape.1 reaches from z = -0.02 to 0.335" in note and "+0.02." in note
    cured, further = (pwtiar.device(case.replace(z=z)) for z in (0.02, 0.05))
    assert not any("shape" in note for note in cured.notes)
    assert cured.reflectance == pytest.approx(further.reflectance, abs=1e-6)


@pytest.mark.parametrize(
    ("case", "expected"),
    [
        (with_shape({"circle": {"center": [0.22, 0.6], "radius": "etch"}}), "by -0.04."),
        (with_shape(trench("z", "z + 0.3"), each={"z": [0, 0.2, 0.4]}), "z = 0.4 to 0.7"),
        (with_shape({"polygon": [[0.22, 0], [0.22, 0.7], ["0.22-etch", 0.3]]}), "longer than the period"),
        (with_shape(trench(0.33, 0.63)), None),
        (with_shape(trench(0.7, 1)), None),
        (with_shape(trench(-1, 1)), None),
        (with_shape(trench(-0.1, 0.1)).replace(etch=0), None),
    ],
)
def test_only_shapes_that_are_cut_get_a_note(case, expected):
    assert [expected in note for note in notes_on_cuts(case)] == ([True] if expected else [])


def test_a_set_that_each_overrides_gets_a_note():
    each = 'device.each={groove="0.3+0.01*i", period="period+0.001*i", "layer.2.thickness"=0.07}'
    names = ("periods=4", each, "groove=0.2", "period=0.6", "layers[2].thickness=0.06", "wavelength=1.5")
    sets = [word for name in names for word in ("--set", name)]
    document = launch.solve_json("device", "coupler-device", "--accuracy", "0.1", *sets)
    ignored = [note.split()[1] for note in document["notes"] if note.startswith("--set")]
    assert ignored == ["groove", "layers[2].thickness"]


def test_a_vary_that_each_overrides_gets_a_note_and_the_heading_no_false_period():
    case = pwtiar.load_case("cost268", **{"device.periods": 2, "device.each": {"period": [0.4, 0.45]}})
    spectrum = pwtiar.device(case, {"period": [0.3, 0.5]}, accuracy=0.1)
    assert any(note.startswith("--vary period does not change") for note in spectrum.notes)
    heading = str(pwtiar.device(case, accuracy=0.1)).splitlines()[0]
    assert "0.43" not in heading and "its own period" in heading


def test_the_picture_of_a_case_with_each_has_the_devices_own_teeth():
    each = {"period": [0.5, 0.7, 0.6], "z": [0.1, 0.3, 0.2]}
    (axes,) = with_shape(trench(0.05, "z"), each=each).plot().axes
    (lines,) = [item for item in axes.collections if item.get_gid() == "interfaces"]
    points = np.vstack(lines.get_segments())
    floors = np.unique(points[abs(points[:, 1] - 0.15) < 1e-5, 0].round(4))
    assert floors == pytest.approx([0.05, 0.1, 0.55, 0.8, 1.25, 1.4])
    assert len(lines.get_segments()) == 2 and axes.get_xlim() == pytest.approx((0, 1.8))


@pytest.mark.parametrize("marks", [None, pytest.param(None, marks=pytest.mark.mpi)])
def test_a_single_device_stops_at_its_time_limit_and_gets_on(tmp_path, marks):
    whole = pwtiar.device("coupler-device")
    stops = 0
    while stops < 9:
        try:
            result = pwtiar.device("coupler-device", checkpoint=tmp_path / "state", time_limit=0)
            break
        except pwtiar.Interrupted:
            stops += 1
    assert stops == whole.level  # each run solves one level, and the last goes to the end
    assert result.s == pytest.approx(whole.s, abs=1e-12)
    assert result.error_estimate == pytest.approx(whole.error_estimate, rel=1e-6)


def test_a_single_device_stops_on_sigterm_and_solves_no_level_twice(tmp_path, monkeypatch):
    from pwtiar.problems.device import scalar

    def stop(line):
        if line.startswith("level 2"):
            signal.raise_signal(signal.SIGTERM)

    with pytest.raises(pwtiar.Interrupted, match="SIGTERM"):
        pwtiar.device("coupler-device", checkpoint=tmp_path / "state", progress=stop)
    sizes, shares = [], scalar.power_shares
    monkeypatch.setattr(
        scalar, "power_shares", lambda waves: sizes.append(waves.mesh.line.size) or shares(waves)
    )
    result = pwtiar.device("coupler-device", checkpoint=tmp_path / "state")
    assert result.converged and set(sizes) == {result.n}


def test_the_command_exits_75_and_resumes_on_other_ranks(tmp_path):
    command = "device", "coupler-device", "--checkpoint", tmp_path / "state"
    assert launch.pwtiar(*command, "--time-limit", "0", ranks=2).returncode == 75
    assert launch.solve_json(*command)["converged"]
