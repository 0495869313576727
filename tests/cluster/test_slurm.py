"""The job scripts, through sbatch on a private one-machine SLURM."""

import json
import sys
from pathlib import Path

import launch
import pytest
from installs import needs, shell
from references import mismatch, numbers

SLURM = Path(__file__).with_name("slurm.sh")
SUBMIT = launch.ROOT / "jobs/submit.sh"
pytestmark = [
    needs("slurmctld", "slurmd", "sbatch", "munged"),
    pytest.mark.skipif(not Path(sys.prefix, "pwtiar.stamp").exists(), reason="needs ./run's environment"),
]


def submit(folder, job, ranks, *arguments, options=(), env=None):
    """The logs of the job and of any that it submitted."""
    shell(SLURM, SUBMIT, job, f"--ntasks={ranks}", *options, "--", *arguments, cwd=folder, env=env)
    return [path.read_text() for path in sorted(folder.glob("pwtiar-*.out"), key=lambda p: p.stat().st_mtime)]


def check_modes(folder, logs, ranks, *arguments):
    files = list(folder.glob("results/*/modes.json"))
    assert len(files) == 1, logs
    document, expected = json.loads(files[0].read_text()), launch.solve_json("solve", *arguments)
    assert (document["ranks"], document["backend"], document["converged"]) == (ranks, "petsc", True)
    found, wanted = (numbers(mode["gamma"] for mode in each["modes"]) for each in (document, expected))
    assert len(found) >= 2 and mismatch(found, wanted) < 1e-8
    assert files[0].with_suffix(".h5").exists()


def test_one_solve_with_the_sites_settings(tmp_path):
    site = tmp_path / "site.sh"
    report = 'echo "in partition ${SLURM_JOB_PARTITION:-} for ${SLURM_JOB_ACCOUNT:-}"'
    site.write_text(f"{(launch.ROOT / 'jobs/site.sh').read_text()}partition=other account=optics\n{report}\n")
    arguments = ["tausch", "--nx=20", "--nz=21"]
    logs = submit(tmp_path, "solve", 3, *arguments, env={"PWTIAR_SITE": site})
    check_modes(tmp_path, logs, 3, *arguments)
    assert "in partition other for optics" in logs[0]


def test_srun_without_pmi_is_refused(tmp_path):
    done = shell(SLURM, "srun", "--mpi=none", "-n", 2, sys.executable, "-m", "pwtiar", cwd=tmp_path, code=2)
    assert done.stderr.count("each is rank 0 of 1") == 1


@pytest.mark.slow
def test_one_solve_on_the_scripts_own_64_ranks(tmp_path):
    arguments = ["tausch", "--nx=80", "--nz=81"]
    shell(SLURM, SUBMIT, "solve", "--", *arguments, cwd=tmp_path, timeout=1800)
    check_modes(tmp_path, [path.read_text() for path in tmp_path.glob("*.out")], 64, *arguments)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["strong", "weak"])
def test_scaling_jobs_feed_the_report(tmp_path, kind):
    (log,) = submit(tmp_path, kind, 3, "--nx=40", "--nz=41")
    assert log.count(f"Measured: {kind} scaling") == 2, log
    (folder,) = tmp_path.glob("results/*")
    assert (folder / f"{kind}.png").exists()
    study = launch.solve_json("scaling", "report", folder)["series"]
    found = {(run["linear_solver"], run["ranks"]) for series in study for run in series["runs"]}
    assert found == {(solver, ranks) for solver in ("mumps", "fourier") for ranks in (1, 2, 3)}


@pytest.mark.slow
def test_a_long_job_resubmits_itself_until_it_is_done(tmp_path):
    site = tmp_path / "site.sh"
    nearly_over = "if ((${SLURM_JOB_ID:-9} <= 2)); then squeue() { echo 1-00:00:00 0:02; }; fi"
    site.write_text(f"{(launch.ROOT / 'jobs/site.sh').read_text()}{nearly_over}\n")
    arguments, options = ["tausch", "--nx=320", "--nz=321"], ["--time=1-0", "--job-name=pwtiar-long"]
    logs = submit(tmp_path, "resume", 2, *arguments, options=options, env={"PWTIAR_SITE": site})
    assert len(logs) > 1 and all("Submitted batch job" in log for log in logs[:-1]), logs
    assert len(list(tmp_path.glob("pwtiar-long-*.out"))) == len(logs)
    check_modes(tmp_path, logs, 2, *arguments)
