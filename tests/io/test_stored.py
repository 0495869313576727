"""Files of format 1, made by tests/stored/make.py, which every release must open."""

import json
import shutil

import launch
import numpy as np
import pytest
from references import mismatch
from releases import field_sample

import pwtiar
from pwtiar.api.views import view_of

STORED = launch.ROOT / "tests" / "stored"
EXPECTED = json.loads((STORED / "expected.json").read_text())
KINDS = json.loads((STORED / "kinds" / "expected.json").read_text())


def holds(new, old):
    """Whether `new` has all that `old` has; a later release may add keys."""
    if isinstance(old, dict):
        return all(key in new and holds(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == (pytest.approx(old, rel=1e-12, abs=0) if isinstance(old, float) else old)


@pytest.mark.parametrize("name", ["tensor", "triangles"])
def test_results(name):
    result, expected = pwtiar.load_result(STORED / f"{name}.h5"), EXPECTED[name]
    assert holds(result.to_dict(), expected["document"])
    x, z, real, imag = np.array(expected["field"])
    np.testing.assert_allclose(result.modes[0].field(x, z), real + 1j * imag, rtol=1e-11)


def test_the_case_still_means_the_same():
    case, result = pwtiar.load_case(STORED / "case.toml"), pwtiar.load_result(STORED / "tensor.h5")
    assert case == result.case
    (mode,) = pwtiar.solve(case, accuracy=1e-4).modes
    assert abs(mode.n_eff - result.modes[0].n_eff) < 2e-4


def test_the_table_keeps_its_columns(tmp_path):
    pwtiar.load_result(STORED / "tensor.h5").save(tmp_path / "tensor.csv")
    new, old = ((folder / "tensor.csv").read_text().splitlines()[0] for folder in (tmp_path, STORED))
    assert set(new.split(",")) >= set(old.split(","))


def test_the_checkpoint_resumes(tmp_path):
    case, options, lines = STORED / "case.toml", EXPECTED["checkpoint"]["options"], []
    copy = shutil.copytree(STORED / "checkpoint", tmp_path / "checkpoint")
    resumed = pwtiar.solve(case, checkpoint=copy, progress=lines.append, **options)
    first_step = next(line for line in lines if line.startswith("step"))
    restarted = any("do not fit this mesh" in note for note in resumed.notes)
    assert restarted or first_step.startswith(EXPECTED["checkpoint"]["next"])
    fresh = pwtiar.solve(case, **options)
    assert (
        fresh.modes and mismatch(*([mode.gamma for mode in each.modes] for each in (resumed, fresh))) < 2e-9
    )


@pytest.mark.parametrize("name", KINDS)
def test_every_other_kind_opens_prints_plots_and_saves_again(name, tmp_path):
    result = pwtiar.load_result(STORED / "kinds" / f"{name}.h5")
    assert holds(result.to_dict(), KINDS[name]["document"]) and result.case.name in str(result)
    assert field_sample(result) == pytest.approx(KINDS[name]["field"], abs=1e-6)
    for suffix in ("h5", "csv", "json"):
        result.save(tmp_path / f"again.{suffix}")
    assert pwtiar.load_result(tmp_path / "again.h5").to_dict() == json.loads(
        (tmp_path / "again.json").read_text()
    )
    assert len((tmp_path / "again.csv").read_text().splitlines()) > 1
    assert all(result.plot(kind=kind).axes for kind in view_of(result).plot_kinds())


def test_a_segment_end_keeps_the_meaning_with_which_it_was_solved():
    """Release 1.1 wrote this file for `to = "0.8 um"` in a period of 0.63 um, and solved for 0.8 periods."""
    result = pwtiar.load_result(STORED / "end-with-unit.h5")
    again = pwtiar.solve(result.case, accuracy=1e-3)
    assert again.main.n_eff == pytest.approx(result.main.n_eff, abs=2e-3)
    assert any("for a fraction of the period" in note for note in result.notes)
