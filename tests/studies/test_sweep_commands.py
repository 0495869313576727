"""Sweeps as users run them: text, files, ranks and checkpoints."""

import csv
import json

import numpy as np
import pytest
from launch import pwtiar as command
from launch import solve_json

import pwtiar
from pwtiar.parallel import groups, pool
from pwtiar.studies.sweep import point

VARY = "wavelength=600:640:15"
SLAB = ("sweep", "four-layer-slab", "--set", "search.n_eff=[1.59,1.66]", "--vary", VARY)


def slab():
    return pwtiar.load_case("four-layer-slab", **{"search.n_eff": [1.59, 1.66]})


def indices(document):
    return np.array([[mode["n_eff"] for mode in branch] for branch in document["branches"]])


@pytest.fixture(scope="module")
def serial():
    return pwtiar.sweep(slab(), VARY).to_dict()


def test_a_sweep_stopped_on_two_ranks_resumes_on_three(serial, tmp_path):
    saved = ("--checkpoint", tmp_path / "state")
    stopped = command(*SLAB, *saved, "--time-limit", 0, ranks=2)
    assert stopped.returncode == 75, stopped.stderr
    document = solve_json(*SLAB, *saved, ranks=3)
    assert document["values"] == serial["values"] and len(document["branches"]) == 2
    assert abs(indices(document) - indices(serial)).max() < 1e-11 and document["steps"] == serial["steps"]


def test_no_finished_point_is_solved_again(serial, tmp_path, monkeypatch):
    solved, solve = [], point.solve_case
    monkeypatch.setattr(pool, "_FIRST_ROUND", 0)
    monkeypatch.setattr(point, "solve_case", lambda *given, **more: solved.append(1) or solve(*given, **more))
    for _ in range(7):
        with pytest.raises(pwtiar.Interrupted):
            pwtiar.sweep(slab(), VARY, checkpoint=tmp_path / "state", time_limit=0)
    assert len(solved) == 7
    result = pwtiar.sweep(slab(), VARY, checkpoint=tmp_path / "state")
    assert len(solved) == 15 and result.to_dict()["branches"] == serial["branches"]
    with pytest.raises(pwtiar.InputError, match="checkpoint"):
        pwtiar.sweep(slab(), "wavelength=600:640:14", checkpoint=tmp_path / "state")


@pytest.mark.mpi
@pytest.mark.parametrize("sizes", [[3], [2, 1], [1, 1, 1], [2]])
def test_groups_of_any_size_agree(sizes, monkeypatch):
    from mpi4py import MPI

    vary = {"period": [-0.1, 0.27, 0.288, 0.31]}
    monkeypatch.setattr(groups, "group_sizes", lambda n_ranks, *_: sizes if n_ranks >= 3 else [n_ranks])
    shared, alone = (pwtiar.sweep("soi-coupler", vary, accuracy=1e-2, comm=c) for c in (None, MPI.COMM_SELF))
    assert shared.failed == (0,) and abs(shared.n_eff - alone.n_eff)[:, 1:].max() < 1e-9
    assert len(shared.band_edges) == 2 and shared.band_edges == pytest.approx(alone.band_edges, abs=1e-8)


def test_files_hold_the_whole_result(tmp_path):
    vary = {"period": [-0.1, 0.27, 0.288, 0.31]}
    result = pwtiar.sweep("soi-coupler", vary, accuracy=1e-2, derivative="fill")
    result.save(tmp_path / "sweep.h5")
    result.save(tmp_path / "sweep.csv")
    loaded = pwtiar.load_result(tmp_path / "sweep.h5")
    assert loaded.gaps and loaded.to_dict() == result.to_dict() and str(loaded) == str(result)
    assert loaded.branches[0][2].field(0.1, 0.7) == result.branches[0][2].field(0.1, 0.7)
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["branches"][0][0] is None
    with open(tmp_path / "sweep.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [float(row["period"]) for row in rows] == vary["period"] and rows[0]["n_eff_real"] == ""
    assert float(rows[2]["n_eff_imag"]) == result.n_eff[0, 2].imag and rows[2]["dn_eff_d_fill_real"]


def test_a_map_on_the_command_line(tmp_path):
    more = ("--vary", "layer.1.thickness=490:510:3", "--output", tmp_path / "map.h5")
    document = solve_json(*SLAB[:-1], "wavelength=600:640:2", *more)
    assert document["values"][:2] == [[600, 490], [600, 500]] and indices(document).shape == (2, 6, 2)
    assert pwtiar.load_result(tmp_path / "map.h5").to_dict()["branches"] == document["branches"]


@pytest.mark.parametrize(
    ("vary", "cure"),
    [
        ([], "NAME=FROM:TO:COUNT"),
        ("period", "NAME=FROM:TO:COUNT"),
        ("period=0.5:0.6", "NAME=FROM:TO:COUNT"),
        ("period=0.5:0.6:0.01", "number of points"),
        ("period=0.5:0.6:0", "number of points"),
        ("period=0.5:0.6:1", "2 or more"),
        ("period=0.5:0.6:99999999999", "number of points"),
        ("period=0.5:0.5:3", "different ends"),
        ("period=0,5:0,6:3", "comma"),
        ("period=0.5kg:0.6kg:3", "period"),
        ("layer.2.segments.1.to=300 nm:400 nm:3", "no length"),
        ("wavelength=600:10:650", "wavelength=600:650:6"),
        ("wavelength=650 nm:-10 nm:600 nm", "wavelength=650 nm:600 nm:6"),
        ("period=0.5:0.01:0.6", "period=0.5:0.6:11"),
        ("period=nan:1:3", "period"),
        ("period=1j:2:3", "period"),
        ("perod=0.5:0.6:3", "period"),
        ("period=-2:-1:3", "positive"),
        ("polarization=1:2:2", "TE"),
        (["fill=0.4:0.6:3"] * 2, "twice"),
        (["fill=0.4:0.6:3", "etch=0:0.1:2", "period=0.5:0.6:2"], "--set"),
        (["fill=0.4:0.6:1000", "etch=0:0.1:1000"], "larger steps"),
        ({"period": 0.5}, "list of numbers"),
        ({"period": []}, "at least one"),
        ({"period": [0.5, np.inf]}, "period"),
        ({"period": np.ones((2, 2))}, "list of numbers"),
        (3, "dict"),
    ],
)
def test_bad_requests_name_the_cure(vary, cure):
    with pytest.raises(pwtiar.InputError, match=cure):
        pwtiar.sweep("soi-coupler", vary)


def test_a_request_that_no_point_can_meet_is_refused():
    with pytest.raises(pwtiar.InputError, match="TE only"):
        pwtiar.sweep(pwtiar.load_case("soi-coupler", polarization="TM"), "fill=0.4:0.6:3", nx=20)


def test_bad_text_exits_with_2():
    done = command("sweep", "soi-coupler", "--vary", "period=0.5:0.6")
    assert done.returncode == 2 and "FROM:TO:COUNT" in done.stderr and "Traceback" not in done.stderr
