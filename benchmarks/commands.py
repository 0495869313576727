"""Times whole commands, start-up included, and prints figures beside their targets."""

import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parent.parent
REFERENCES = json.loads((ROOT / "tests" / "references.json").read_text())


def timed(*arguments, ranks=None, repeats=1):
    """The JSON document of the quickest run of a command, with its wall time as "wall"."""
    command = [ROOT / "run", *(["-n", ranks] if ranks else []), *arguments, "--json"]
    runs = []
    for _ in range(repeats):
        start = time.perf_counter()
        done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
        if done.returncode:
            sys.exit(f"{' '.join(map(str, arguments))} ended with {done.returncode}: {done.stderr}")
        runs.append(json.loads(done.stdout) | {"wall": time.perf_counter() - start})
    return min(runs, key=lambda run: run["wall"])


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
