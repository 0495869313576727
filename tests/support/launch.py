"""Runs the program as users do: in its own process, or under a real mpiexec with a time-out."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
SHARED_DATA = ROOT.parent / "shared" / "data"
NO_DATA = "its data file is not part of the project"  # the one reason for which an MPI test may skip
# The tests' meshes are so small that one rank would solve them, and the distributed code would go untested.
os.environ.setdefault("PWTIAR_ALL_RANKS", "1")
# Taken before MPI starts in this process: its variables would confuse a child's own start.
ENVIRONMENT = {
    **os.environ,
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_orte_execute_quiet": "1",
    "OMPI_MCA_btl": "self,vader",
    "OMP_NUM_THREADS": "1",
    "PYTHONPATH": os.pathsep.join([str(ROOT), str(ROOT / "tests" / "support")]),
}


def start(arguments, ranks=None, env=None, cwd=None):
    """Start Python with these arguments, in a process group of its own."""
    launcher = ["mpiexec", "-n", str(ranks)] if ranks else []
    return subprocess.Popen(
        [*launcher, sys.executable, *map(str, arguments)],
        env={**ENVIRONMENT, **(env or {})},
        cwd=cwd,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )


def finish(process, timeout=300):
    try:
        stdout, stderr = process.communicate(timeout=timeout)
    except subprocess.TimeoutExpired:
        for stop in (signal.SIGTERM, signal.SIGKILL):
            os.killpg(process.pid, stop)
            try:
                process.wait(5)
                break
            except subprocess.TimeoutExpired:
                continue
        raise
    return subprocess.CompletedProcess(process.args, process.returncode, stdout, stderr)


def python(script, ranks=None, timeout=300, **options):
    """Run the text of a script."""
    return finish(start(["-c", script], ranks, **options), timeout)


def pwtiar(*arguments, ranks=None, timeout=300, **options):
    return finish(start(["-m", "pwtiar", *arguments], ranks, **options), timeout)


def solve_json(*arguments, code=0, **options):
    """The JSON document of a command that must end with this exit code."""
    done = pwtiar(*arguments, "--json", **options)
    assert done.returncode == code, done.stderr
    return json.loads(done.stdout)
