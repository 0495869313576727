"""The job scripts, through sbatch on a private one-machine SLURM."""

import json
import os
import shlex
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
    tasks = [f"--ntasks={ranks}"] if ranks else []
    shell(SLURM, SUBMIT, job, *tasks, *options, "--", *arguments, cwd=folder, env=env)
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


def test_the_users_request_wins_over_the_defaults(tmp_path):
    arguments, options = ["tausch", "--nx=20", "--nz=21"], ["-N1", "--ntasks-per-node=2", "--mem-per-cpu=900"]
    check_modes(tmp_path, submit(tmp_path, "solve", None, *arguments, options=options), 2, *arguments)


def test_a_command_typed_at_sruns_shell_runs_alone(tmp_path):
    command = shlex.join([str(launch.ROOT / "run"), "solve", "tausch", "--nx=20", "--nz=21", "--json"])
    (tmp_path / "typed").write_text(f"{command} > modes.json 2> errors\nexit\n")
    terminal = "import pty; pty.spawn('srun -n 4 --pty bash --noprofile --rcfile start -i'.split())"
    (tmp_path / "start").write_text("PROMPT_COMMAND='source typed'\n")
    shell(SLURM, sys.executable, "-c", terminal, cwd=tmp_path, timeout=120)
    assert (tmp_path / "modes.json").read_text(), (tmp_path / "errors").read_text()
    document = json.loads((tmp_path / "modes.json").read_text())
    assert (document["ranks"], document["backend"], len(document["modes"])) == (1, "petsc", 2)


@pytest.mark.slow
@pytest.mark.skipif(os.geteuid() != 0, reason="a second node needs root, for its own host name")
@pytest.mark.parametrize("launcher", ["srun --mpi=pmix", "mpiexec"])
@pytest.mark.parametrize("job", ["solve", "resume", "strong", "weak"])
def test_the_jobs_on_two_nodes(tmp_path, job, launcher):
    """A CPU comes with too little memory for a rank, so a node needs all the CPUs that it was granted."""
    site = tmp_path / "site.sh"
    site.write_text(f"{(launch.ROOT / 'jobs/site.sh').read_text()}export PWTIAR_LAUNCHER='{launcher}'\n")
    options = ["--nodes=2", "--ntasks-per-node=2", "--cpus-per-task=4", "--mem-per-cpu=150"]
    env = {"PWTIAR_SITE": site, "NODES": 2, "OPENBLAS_NUM_THREADS": 1}
    env |= {name: value for name, value in launch.ENVIRONMENT.items() if name.startswith("OMPI_ALLOW")}
    arguments = ["tausch", "--nx=40", "--nz=41"]
    logs = submit(tmp_path, job, None, *arguments, options=options, env=env)
    assert "4 tasks on 2 node(s)" in logs[0]
    if job in ("solve", "resume"):
        check_modes(tmp_path, logs, 4, *arguments)
    else:
        study = launch.solve_json("scaling", "report", *tmp_path.glob("results/*"))["series"]
        assert [[run["ranks"] for run in series["runs"]] for series in study] == [[1, 2, 4]] * 4, logs


@pytest.mark.slow
def test_one_solve_on_the_scripts_own_64_ranks(tmp_path):
    arguments = ["tausch", "--nx=80", "--nz=81"]
    shell(SLURM, SUBMIT, "solve", "--", *arguments, cwd=tmp_path, timeout=1800)
    check_modes(tmp_path, [path.read_text() for path in tmp_path.glob("*.out")], 64, *arguments)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["strong", "weak"])
def test_scaling_jobs_feed_the_report(tmp_path, kind):
    (log,) = submit(tmp_path, kind, 3, "--nx=40", "--nz=41")
    assert log.count(f"Measured: {kind} scaling") == 4 and log.count("--start=cold") == 2, log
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
