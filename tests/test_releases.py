"""Programs written against a release keep working, and what it stored keeps opening."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import releases

import pwtiar

FOLDER = Path(__file__).parent / "released" / "1.0"
INTERFACE = json.loads((FOLDER / "interface.json").read_text())
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
ACCURACY = {"fitted": 1e-5, "refining": 1e-7, "windowless": 1e-3, "sweep": 1e-3, "tune": 1e-3}
# The first line of work after the cut. A run that started again would show an earlier one.
NEXT_LINE = {"fitted": "step 7 ", "grid": "step 10 ", "nep": "step 9 ", "sweep": "points", "tune": "trying"}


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


def test_functions_and_classes():
    now = releases.interface()
    for name, old in INTERFACE["calls"].items():
        assert_still_callable(old, now["calls"][name], name)
    for name, members in INTERFACE["classes"].items():
        for member, old in members.items():
            assert_still_callable(old or [], now["classes"][name][member] or [], f"{name}.{member}")


@pytest.mark.parametrize("command", INTERFACE["flags"])
def test_flags(command):
    assert INTERFACE["flags"][command]
    assert set(INTERFACE["flags"][command]) <= set(releases.flags(*command.split()))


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


@pytest.mark.parametrize("name", EXPECTED)
def test_results_open_whole(name, tmp_path):
    result = pwtiar.load_result(FOLDER / f"{name}.h5")
    assert isinstance(result, pwtiar.Result | pwtiar.Sweep | pwtiar.NepResult)
    assert_within(EXPECTED[name]["document"], result.to_dict())
    if name != "nep":
        mode, (real, imag) = releases.first_mode(result), np.array(EXPECTED[name]["field"])
        assert isinstance(mode, pwtiar.Mode) and isinstance(result.case, pwtiar.Case)
        assert mode.field(releases.X, releases.Z) == pytest.approx(real + 1j * imag, abs=1e-12)
    result.save(tmp_path / "again.h5")
    assert str(pwtiar.load_result(tmp_path / "again.h5")) == str(result)


def values(document):
    rows = document.get("eigenvalues") or document.get("modes") or sum(document["branches"], [])
    return np.array([complex(*(row.get("n_eff") or row["value"])) for row in rows if row])


@pytest.mark.parametrize("name", EXPECTED)
def test_checkpoints_resume_and_documents_keep_their_keys(name, tmp_path):
    folder, lines = shutil.copytree(FOLDER / f"{name}.checkpoint", tmp_path / "checkpoint"), []
    result = releases.WORK[name][0](checkpoint=folder, progress=lines.append)
    old, new = EXPECTED[name]["document"], result.to_dict()
    assert result.converged and any(note.startswith("Resumed") for note in result.notes)
    assert releases.keys(old) <= releases.keys(new)
    assert abs(values(old)[:, None] - values(new)).min(axis=1).max() <= ACCURACY.get(name, 1e-8)
    work = [line for line in lines if line.startswith(("step", "first points", "points", "trying"))]
    assert not work or work[0].startswith(NEXT_LINE.get(name, ""))
