"""Programs written against a release keep working, and what it stored keeps opening."""

import json
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
import releases

import pwtiar

FOLDER = Path(__file__).parent / "released"
INTERFACE = {
    release: json.loads((FOLDER / release / "interface.json").read_text()) for release in releases.WORK
}
EXPECTED = {
    release: json.loads((FOLDER / release / "expected.json").read_text()) for release in releases.WORK
}
RESULTS = [(release, name) for release, work in releases.WORK.items() for name in work]
# The accuracy that each piece of work asked for. The others are on a fixed mesh, or on none.
ACCURACY = {
    "fitted": 1e-5,
    "refining": 1e-7,
    "windowless": 1e-3,
    "sweep": 1e-3,
    "tune": 1e-3,
    "resonances": 1e-3,
    "bands": 1e-3,
    "diffract": 1e-2,
    "diffraction_spectrum": 1e-3,
    "diffraction_points": 1e-3,
    "device": 1e-2,
    "device_spectrum": 1e-2,
    "optimize": 1e-2,
    "oblique": 1e-2,
    "straight_3d": 1e-3,
    "periodic_3d": 1e-2,
    "sweep_3d": 1e-2,
    "resonances_3d": 0.1,
    "diffract_3d": 0.1,
}
# The first line of work after the cut. A run that started again would show an earlier one.
NEXT_LINE = {
    "fitted": "step 7 ",
    "grid": "step 10 ",
    "nep": "step 9 ",
    "sweep": "points",
    "tune": "trying",
    "bands": "first points: 2 of 3",
    "diffraction_points": "points: 2 of 3",
    "device_spectrum": "points: 2 of 3",
    "sweep_3d": "first points: 2 of 3",
}


def assert_still_callable(old, new, what):
    positional = [item for item in old if item[1].startswith("POSITIONAL")]
    assert new[: len(positional)] == positional, what
    assert all(item in new for item in old), what
    assert all(item[2] is not None or item[1].startswith("VAR") for item in new if item not in old), what


def assert_within(old, new, place="document"):
    """All that the old document says stands in the new one."""
    if isinstance(old, dict):
        for key, value in old.items():
            assert_within(value, new[key], f"{place}.{key}")
    elif isinstance(old, list):
        for pair in zip(old, new, strict=True):
            assert_within(*pair, place)
    else:
        assert new == (pytest.approx(old, rel=1e-12) if isinstance(old, float) else old), place


@pytest.mark.parametrize("release", INTERFACE)
def test_functions_and_classes(release):
    now = releases.interface()
    for name, old in INTERFACE[release]["calls"].items():
        if name in ("solve", "sweep", "tune"):
            # Their default accuracy, which depends on the guide, was shown as 1e-06 and is written None.
            old = [
                [*item[:2], "None"] if item == ["accuracy", "KEYWORD_ONLY", "1e-06"] else item for item in old
            ]
        if name == "device":  # likewise, and it is still 0.0001 for every case that those releases took
            old = [[*item[:2], "None"] if item[0] == "accuracy" else item for item in old]
        assert_still_callable(old, now["calls"][name], name)
    for name, members in INTERFACE[release]["classes"].items():
        for member, old in members.items():
            assert_still_callable(old or [], now["classes"][name][member] or [], f"{name}.{member}")


@pytest.mark.parametrize("release", INTERFACE)
def test_flags(release):
    assert "--accuracy" in INTERFACE[release]["flags"]["solve"]
    for command, flags in INTERFACE[release]["flags"].items():
        assert set(flags) <= set(releases.flags(*command.split())), command


def test_a_guide_and_a_window_keep_their_attributes():
    case = pwtiar.load_case("soi-coupler")
    guide = case.guide()
    assert (guide.polarization, guide.bottom, guide.top) == ("TE", 0, pytest.approx(0.22 / 0.63))
    assert guide.omega == pytest.approx(2 * np.pi * 0.63 / 1.55)
    assert [guide.substrate, guide.cover] == pytest.approx([1.444**2] * 2)
    assert [shape.permittivity for shape in guide.shapes] == pytest.approx([3.48**2, 1.444**2, 3.48**2])
    assert guide.permittivity(0.3, [0.2, 0.7]) == pytest.approx([3.48**2, 1.444**2])
    assert (case.window().sheet, case.window().n_eff, case.window().max_imag) == (
        "outgoing",
        (2.6, 2.8),
        0.12,
    )


@pytest.mark.parametrize(("release", "name"), RESULTS)
def test_results_open_whole(release, name, tmp_path):
    expected = EXPECTED[release][name]
    result = pwtiar.load_result(FOLDER / release / f"{name}.h5")
    assert isinstance(result, getattr(pwtiar, type(result).__name__))
    assert name == "nep" or isinstance(result.case, pwtiar.Case)
    assert_within(expected["document"], result.to_dict())
    result.save(tmp_path / "again.h5")
    again = pwtiar.load_result(tmp_path / "again.h5")
    assert str(again) == str(result)
    assert_within(expected["document"], again.to_dict())
    if "field" in expected:
        real, imag = np.array(expected["field"])
        for owner in map(releases.field_owner, (result, again)):
            assert isinstance(owner, getattr(pwtiar, type(owner).__name__))
            assert owner.field(releases.X, releases.Z) == pytest.approx(real + 1j * imag, abs=1e-12)


def answers(document):
    """The numbers for which the work was done, on the scale to which its accuracy refers."""
    rows = document.get("eigenvalues") or document.get("modes") or sum(document.get("branches", []), [])
    rows = [row for row in rows if row]
    if rows and "k0" in rows[0]:
        return np.log([complex(*row["k0"]) for row in rows])  # a resonance's accuracy is relative
    if rows:
        return np.array([complex(*(row.get("n_eff") or row["value"])) for row in rows])
    points = document.get("points", [document])
    return np.array([complex(point["reflectance"], point["transmittance"]) for point in points])


@pytest.mark.parametrize(("release", "name"), RESULTS)
def test_checkpoints_resume_and_documents_keep_their_keys(release, name, tmp_path):
    work, last_line = releases.WORK[release][name]
    if last_line:
        shutil.copytree(FOLDER / release / f"{name}.checkpoint", tmp_path / "checkpoint")
    lines = []
    result = work(checkpoint=tmp_path / "checkpoint", progress=lines.append)
    old = EXPECTED[release][name]["document"]
    new = result.to_dict()
    assert result.converged
    assert any(note.startswith("Resumed") for note in result.notes) == bool(last_line)
    assert releases.keys(old) <= releases.keys(new)
    assert abs(answers(old)[:, None] - answers(new)).min(axis=1).max() <= ACCURACY.get(name, 1e-8)
    steps = [line for line in lines if line.startswith(("step", "first points", "points", "trying"))]
    # On another mesh an Arnoldi run starts again; tests/io/test_renumbering.py holds that to its rules.
    restarted = any("do not fit this mesh" in note for note in result.notes)
    assert not steps or restarted or steps[0].startswith(NEXT_LINE.get(name, ""))


def test_packaged_cases_are_written_as_they_were():
    """Checkpoints hold their case, and scripts change it by paths such as layer.1.patches.3.index."""
    packaged = Path(pwtiar.__file__).parent / "cases"
    for name, table in json.loads((FOLDER / "1.1" / "cases.json").read_text()).items():
        assert tomllib.loads((packaged / f"{name}.toml").read_text()) == table, name
