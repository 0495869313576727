"""The solve command as users run it, alone and under mpiexec."""

import json

import pytest
from launch import pwtiar, python, solve_json
from references import VALUES, mismatch, numbers

from pwtiar.cli.main import main

GRIDS = VALUES["tausch_grid"]["gamma"]


def gammas(document):
    return numbers(mode["gamma"] for mode in document["modes"])


@pytest.mark.parametrize(("ranks", "nx"), [(1, 40), (2, 40), (3, 40), (7, 20), (16, 10)])
def test_the_same_modes_on_any_number_of_ranks(ranks, nx):
    document = solve_json("--nx", nx, "--nz", nx + 1, ranks=ranks)  # 16 ranks share 12 lines
    assert (document["ranks"], document["backend"], document["linear_solver"]) == (ranks, "petsc", "mumps")
    assert mismatch(gammas(document), numbers(GRIDS[f"{nx}x{nx + 1}"])) < 2e-9


@pytest.mark.slow
@pytest.mark.parametrize(("arguments", "grid"), [([], "320x321"), (["--nx", 40, "--nz", 41], "40x41")])
def test_64_ranks(arguments, grid):
    assert mismatch(gammas(solve_json(*arguments, ranks=64, timeout=1200)), numbers(GRIDS[grid])) < 2e-9


@pytest.mark.parametrize("case", ["soi-coupler", "four-layer-slab", "cylinder-bic"])
def test_fitted_elements_on_three_ranks(case):
    alone, spread = (solve_json("solve", case, "--accuracy", 1e-4, ranks=ranks) for ranks in (None, 3))
    assert spread["complete"] and mismatch(gammas(spread), gammas(alone)) < 1e-8
    assert spread["modes"][0]["group_index"] == pytest.approx(alone["modes"][0]["group_index"], abs=1e-5)


def test_the_json_document_stands_alone_even_with_petscs_log():
    document = solve_json(
        "solve", "soi-coupler", "-log_view", "-mat_mumps_icntl_14", 50, "--derivative", "fill"
    )
    assert document["format"] == 1 and document["converged"] and document["candidates"] == []
    assert (
        document["seconds"]["total"] > document["seconds"]["factor"] > 0 and document["peak_memory_mb"] > 10
    )
    (mode,) = document["modes"]
    assert {"gamma", "n_eff", "residual", "error_estimate", "loss_db_per_cm", "group_index"} <= set(mode)
    assert set(mode["radiation"][0]) == {"side", "order", "angle_deg", "power_fraction"}
    assert list(mode["derivatives"]) == ["fill"]


def test_only_rank_0_prints_and_a_small_loss_is_a_bound():
    done = pwtiar("solve", "four-layer-slab", ranks=2)
    assert done.returncode == 0 and done.stdout.count("9 modes") == 1
    assert done.stdout.count("| < ") == 4 and "1.461856" in done.stdout


def test_exit_codes_of_a_run_that_falls_short():
    assert not solve_json("solve", "four-layer-slab", "--accuracy", 1e-16, code=3)["converged"]
    document = solve_json("--nx", 10, "--steps", 12, "--shift", "-3-3.14j")
    assert document["steps"] == 12 and not document["converged"] and "reason" in document["candidates"][0]


def test_the_fallback_says_so_and_refuses_to_run_as_copies():
    scipy = {"PWTIAR_BACKEND": "scipy"}
    document = solve_json("--nx", 20, env=scipy)
    assert (document["backend"], document["linear_solver"]) == ("scipy", "superlu")
    assert (
        "SciPy" in " ".join(document["notes"]) and mismatch(gammas(document), numbers(GRIDS["20x21"])) < 2e-9
    )
    done = pwtiar("--nx", 20, env=scipy, ranks=2)
    assert done.returncode == 2 and done.stderr.count("2 copies") == 1 and not done.stdout


BAD = [
    ("--nx 0", "nx must be"),
    ("--nx ten", "invalid int"),
    ("--shift=-3j", "imaginary axis"),
    ("--shift=nan", "finite"),
    ("--tol 0", "tol must be"),
    ("--max-basis 3", "at least 12"),
    ("--acuracy 1e-3", "did you mean '--accuracy'"),
    ("solve tauch", "Did you mean 'tausch'"),
    ("tausch", "solve tausch"),
    ("slove tausch", "did you mean 'solve'"),
    ("solve soi-coupler --set fil=0.4", "did you mean 'fill'"),
    ("solve soi-coupler --derivative fil", "did you mean 'fill'"),
    ("solve soi-coupler --set polarization=TM --nx 20", "TE only"),
    ("solve soi-coupler --linear-solver fourier", "uniform grid"),
    ("solve tausch --set cover.permittivity=1+0.1j", "outgoing"),
    ("--nx 40000 --nz 40001", "GB"),
    ("--nx 10 --steps 100000", "GB"),
]


@pytest.mark.parametrize(("arguments", "cause"), BAD)
def test_bad_input_gets_exit_2_and_the_cause(arguments, cause, capsys):
    assert main(arguments.split()) == 2
    printed = capsys.readouterr()
    assert cause in printed.err and not printed.out


@pytest.mark.parametrize(
    ("arguments", "cause"), [BAD[0], BAD[1], BAD[10], ("--linear-solver superlu", "one process")]
)
def test_bad_input_is_reported_once_under_mpi(arguments, cause):
    done = pwtiar(*arguments.split(), ranks=3, timeout=60)
    assert done.returncode == 2 and done.stderr.count(cause) == 1 and "Traceback" not in done.stderr


def test_a_solve_loads_no_heavy_library_and_uses_one_thread():
    script = """
import os, sys
del os.environ["OMP_NUM_THREADS"]
from pwtiar.cli.main import main
main(["solve", "soi-coupler", "--accuracy", "1e-3"])
import threadpoolctl
assert {pool["num_threads"] for pool in threadpoolctl.threadpool_info()} == {1}
assert not {"slepc4py", "matplotlib", "h5py", "shapely", "yaml", "scipy.optimize"} & set(sys.modules)
"""
    done = python(script)
    assert done.returncode == 0, done.stderr


def test_nothing_on_stderr_follows_the_document():
    """Open MPI 5 would tear the document apart."""
    script = "import os, pwtiar.cli.main as m; os.dup2(1, 2); m.main('solve tausch --nx=10 --json'.split())"
    *notes, document = python(script).stdout.splitlines()
    assert notes and json.loads(document)["notes"]
