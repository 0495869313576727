"""Times whole commands, start-up included, in the unit U: the time of a whole `solve soi-coupler`."""

import functools
import json
import os
import resource
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parent.parent
REFERENCES = json.loads((ROOT / "tests" / "support" / "references.json").read_text())
# What ./run sets for ranks on one machine.
MPI_SETTINGS = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self,vader",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
} | dict(os.environ)
MPI_SETTINGS.pop("PYTHONDONTWRITEBYTECODE", None)  # or each run would be timed with its compilation


def _processor_seconds():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def timed(*arguments, ranks=None, repeats=1):
    """The JSON document of the quickest run of a command, with its seconds as "wall" and "cpu"."""
    launcher = ["mpiexec", "-n", ranks] if ranks and ranks > 1 else []
    command = [*launcher, sys.executable, "-P", "-m", "pwtiar", *arguments, "--json"]
    runs = []
    for _ in range(repeats):
        start, used = time.perf_counter(), _processor_seconds()
        done = subprocess.run(list(map(str, command)), capture_output=True, text=True, env=MPI_SETTINGS)
        if done.returncode:
            sys.exit(f"{' '.join(map(str, arguments))} ended with {done.returncode}: {done.stderr}")
        seconds = {"wall": time.perf_counter() - start, "cpu": _processor_seconds() - used}
        runs.append(json.loads(done.stdout) | seconds)
    return min(runs, key=lambda run: run["wall"])


@functools.cache
def unit():
    """U in seconds, the best of three. On a busy machine its "cpu" is the steadier figure."""
    run = timed("solve", "soi-coupler", repeats=3)
    print(f"U = {run['wall']:.2f} s ({run['cpu']:.2f} s of processor time)", flush=True)
    return run["wall"]


def values(run, key="gamma"):
    return np.array([complex(*mode[key]) for mode in run["modes"] + run["candidates"]])


def distance(found, expected):
    """How far the worst expected value is from its nearest found one."""
    expected = np.array([complex(*value) if isinstance(value, list) else value for value in expected])
    return abs(found[:, None] - expected).min(axis=0).max()


def describe(label, run):
    phases = sorted(run["seconds"].items(), key=lambda item: -item[1])[1:6]
    print(
        f"{label}: {run['wall']:.2f} s, n = {run['n']:,}, {run['linear_solver']}, {run['steps']} steps, "
        f"{run['peak_memory_mb']:,.0f} MB ({run['largest_rank_memory_mb']:,.0f} on one rank); "
        + ", ".join(f"{name} {seconds:.1f}" for name, seconds in phases),
        flush=True,
    )
    return run


def judge(label, value, at_most=None, at_least=None):
    met = value <= at_most if at_least is None else value >= at_least
    target = f"at most {at_most:g}" if at_least is None else f"at least {at_least:g}"
    print(f"  {label}: {value:.3g} ({target}: {'met' if met else 'MISSED'})", flush=True)
