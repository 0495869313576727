"""Scaling studies: launching, gathering, and the cost model."""

import json
import os

import launch
import pytest

from pwtiar.cluster import spatial_model
from pwtiar.cluster.model import Network, forecast, predict
from pwtiar.cluster.runs import gather, read_run
from pwtiar.cluster.study import Study
from pwtiar.errors import InputError


def write(folder, ranks, nx=1022, nz=1024, seconds=None, **changes):
    """A run that takes 64 s a million unknowns and rank, and 1 s more."""
    n = (nx + 2) * nz
    seconds = seconds or {"orthogonalize": 64 * n / 2**20 / ranks, "other": 1.0}
    document = {
        "format": 1, "case": "guide", "linear_solver": "mumps", "n": n, "nx": nx, "nz": nz, "ranks": ranks,
        "steps": 30, "converged": True, "seconds": {"total": sum(seconds.values()), **seconds},
        "largest_rank_memory_mb": 1000 / ranks,
        "communication": {"reductions_per_step": 4, "broadcasts_per_step": 1, "bytes_per_step": 1e5},
    }  # fmt: skip
    path = folder / f"{len(list(folder.iterdir()))}.json"
    path.write_text(json.dumps(document | changes))
    return path


def test_a_study_launches_marks_plots_and_resumes(tmp_path):
    crowd = min(len(os.sched_getaffinity(0)) + 1, 5)
    command = ["scaling", "strong", "--nx=20", f"--ranks=1,{crowd}", "--options=--steps 12"]
    (series,) = launch.solve_json(*command, "--plot=study.png", cwd=tmp_path)["series"]
    one, many = series["runs"]
    assert [(run["ranks"], run["n"], run["steps"]) for run in (one, many)] == [(1, 462, 12), (crowd, 462, 12)]
    assert (one["oversubscribed"], many["oversubscribed"]) == (False, crowd > len(os.sched_getaffinity(0)))
    assert many["efficiency"] == pytest.approx(one["seconds"]["total"] / many["seconds"]["total"] / crowd)
    assert [point["ranks"] for point in series["model"]["points"]] == [64, 128, 256, 512, 1024]
    assert (tmp_path / "study.png").read_bytes().startswith(b"\x89PNG")

    again = launch.pwtiar(*command, "--launcher=false", cwd=tmp_path)
    assert again.returncode == 0 and again.stderr.count("kept from an earlier run") == 2
    assert (
        "MODEL, not measured" in again.stdout and ("oversubscribed" in again.stdout) == many["oversubscribed"]
    )

    partly = launch.pwtiar(*command, f"--ranks=1,{crowd + 1}", "--launcher=false", "--json", cwd=tmp_path)
    document = json.loads(partly.stdout)
    assert (partly.returncode, len(document["failed"]), len(document["series"][0]["runs"])) == (1, 1, 1)


def test_each_start_has_its_series_and_its_reductions(tmp_path):
    command = ["scaling", "strong", "--nx=40", "--ranks=1", "--start=fitted,cold"]
    series = launch.solve_json(*command, cwd=tmp_path)["series"]
    runs = {each["title"].partition(", ")[2]: each["runs"][0] for each in series}
    fitted, cold = runs["wtiar with mumps"], runs["wtiar with mumps --start=cold"]
    assert cold["steps"] > 3 * fitted["steps"] > 0
    for run in (fitted, cold):
        assert run["communication"]["reductions_per_step"] >= 3 and run["seconds"]["analyze"] > 0


def test_a_study_of_a_three_dimensional_guide(tmp_path):
    command = ["scaling", "strong", "strip", "--options=--accuracy 1e-2", "--plot=study.png"]
    (series,) = launch.solve_json(*command, cwd=tmp_path)["series"]
    one, two = series["runs"]
    assert (one["ranks"], two["ranks"], one["n"], one["nx"], series["model"]) == (1, 2, two["n"], None, None)
    for arguments in (["weak", "strip"], ["strong", "strip", "--nx=40"], ["strong", "strip", "--start=cold"]):
        done = launch.pwtiar("scaling", *arguments, cwd=tmp_path)
        assert done.returncode == 2 and "no grid" in done.stderr


def test_a_weak_study_grows_a_parameter_with_the_ranks():
    study = Study("weak", "w1-supercell", None, [1, 2, 4, 8], ["auto"], size=("periods", 4))
    sizes = {run.ranks: run.problem[-1] for run in study.runs()}
    assert sizes == {8: "--set=periods=4", 4: "--set=periods=2", 2: "--set=periods=1"}


def test_the_model_of_three_dimensions(tmp_path):
    seconds = {"blocks": 30, "iterate": 100, "assemble": 20, "factor": 8, "analyze": 2, "other": 1}
    path = write(tmp_path, 2, seconds=seconds, linear_solver="kronecker")
    run, free = read_run(path), Network(0, 1e18)
    assert sum(spatial_model.predict(run, run.n, 2, free).values()) == pytest.approx(161)
    one, many = (spatial_model.predict(run, run.n, ranks, free) for ranks in (1, 64))
    assert many["shared"] == pytest.approx(one["shared"] / 64) and one["overlap"] == 0 < many["overlap"]
    assert (many["analysis"], many["replicated"], many["serial_lu"]) == (2, 1, one["serial_lu"])
    done = launch.pwtiar("scaling", "report", path, "--plot", tmp_path / "model.png")
    assert done.returncode == 0 and "MODEL, not measured" in done.stdout and "overlap" in done.stdout


def test_a_study_of_a_bad_case_stops_with_its_cause(tmp_path):
    done = launch.pwtiar("scaling", "weak", "no-such-case", cwd=tmp_path)
    assert (done.returncode, done.stderr.count("no-such-case")) == (2, 1)


@pytest.mark.parametrize(
    ("argument", "cause"), [("--ranks=1,0", "'0'"), ("--latency=nan", "--latency"), ("--plot=a.jpg", ".png")]
)
def test_bad_options_are_refused_before_any_run(tmp_path, argument, cause):
    done = launch.pwtiar("scaling", "strong", argument, cwd=tmp_path)
    assert done.returncode == 2 and cause in done.stderr
    assert not list(tmp_path.iterdir())


def test_weak_grids_keep_the_unknowns_a_rank_and_end_at_the_given_one():
    runs = list(Study("weak", "tausch", (3000, 3001), [1, 2, 7, 64], ["fourier"]).runs())
    grids = {run.ranks: [int(item.split("=")[1]) for item in run.problem[2:4]] for run in runs}
    assert grids[64] == [3000, 3001]
    for ranks, (nx, nz) in grids.items():
        assert (nx + 2) * nz / ranks == pytest.approx(3002 * 3001 / 64, rel=0.01) and nz % 2


def test_gathering_tells_strong_from_weak_and_keeps_the_fastest(tmp_path):
    for ranks in (16, 1, 4):
        write(tmp_path, ranks)
        write(tmp_path, ranks, nz=1024 * ranks, linear_solver="fourier")
    write(tmp_path, 4, seconds={"other": 99})
    strong, weak = gather([tmp_path], cores=4)
    assert (strong.kind, weak.kind) == ("strong", "weak")
    assert [strong.efficiency(run) for run in strong.runs] == pytest.approx([1, 65 / 68, 65 / 80])
    assert [weak.efficiency(run) for run in weak.runs] == pytest.approx([1, 1, 1])
    assert [run.oversubscribed for run in strong.runs] == [False, False, True]
    assert "on 4 rank" in forecast(strong, Network()).label


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "not whole JSON"),
        ('{"format": 1, "n"', "cut short"),
        ('{"format": 1}', "no 'n'"),
        ('{"format": 2}', "upgrade"),
    ],
)
def test_a_damaged_file_is_named(tmp_path, text, cause):
    (tmp_path / "run.json").write_text(text)
    with pytest.raises(InputError, match=f"run.json.*{cause}"):
        gather([tmp_path])


@pytest.mark.parametrize("change", [{"n": 0}, {"steps": "many"}, {"seconds": {"solve": float("nan")}}])
def test_impossible_numbers_are_refused(tmp_path, change):
    with pytest.raises(InputError, match="not a number"):
        read_run(write(tmp_path, 1, **change))


def test_the_model_gives_back_its_run_and_amdahls_law(tmp_path):
    free = Network(0, 1e18)
    run = read_run(write(tmp_path, 1, seconds={"factor": 5, "solve": 7, "project": 3, "extract": 1}))
    assert sum(predict(run, 1022, 1024, 1, free).values()) == pytest.approx(16)
    run = read_run(write(tmp_path, 2))
    terms = predict(run, 1022, 1024, 64, free)
    assert (terms["shared"], terms["replicated"], terms["messages"]) == pytest.approx((1, 1, 0), abs=1e-9)
    # Beyond a rank for each z-line there is nothing left to share.
    assert predict(run, 1022, 1024, 4096, free)["shared"] == pytest.approx(64 / 1024)


def test_the_analysis_is_serial_and_grows_like_the_unknowns(tmp_path):
    free = Network(0, 1e18)
    timed = read_run(write(tmp_path, 2, seconds={"analyze": 0.5, "factor": 8}))
    assert predict(timed, 1022, 1024, 64, free)["analysis"] == pytest.approx(0.5)
    assert predict(timed, 2046, 2048, 1024, free)["analysis"] == pytest.approx(2)
    # An older file has the analysis inside "factor".
    untimed = predict(read_run(write(tmp_path, 2, seconds={"factor": 8.5})), 1022, 1024, 2, free)
    assert 0.1 < untimed["analysis"] < 1 and sum(untimed.values()) == pytest.approx(8.5)


@pytest.mark.parametrize(
    ("seconds", "solver", "network", "limit"),
    [
        ({"analyze": 50, "factor": 500}, "mumps", Network(), "analysis"),
        ({"factor": 500}, "mumps", Network(), "serial_lu"),
        ({"solve": 500}, "fourier", Network(), "transposes"),
        ({"extract": 500}, "fourier", Network(), "replicated"),
        ({"project": 1e5}, "fourier", Network(), "shared"),
        ({"project": 1}, "mumps", Network(bandwidth=1e5), "messages"),
    ],
)
def test_the_model_names_its_limit(tmp_path, seconds, solver, network, limit):
    (series,) = gather([write(tmp_path, 2, seconds=seconds, linear_solver=solver)])
    assert forecast(series, network).limit.startswith(limit)
