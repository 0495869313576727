"""Whole commands against Meep, MPB and a Fourier modal solver, each on one core.

    python benchmarks/races.py [meep] [mpb] [w1] [fourier]

It needs Debian's python3-meep and python3-h5py for the first three, and `pip install grcwa` for the last.
Each peer runs at rising resolutions, so that its time can be read off at any error.
"""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from timing import REFERENCES, timed

PEERS = Path(__file__).resolve().parent / "peers"
DEBIAN = "/usr/bin/python3"


def peer(python, script, *arguments):
    started, command = time.perf_counter(), [python, PEERS / script, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | {"OMP_NUM_THREADS": "1"})
    lines = [line.split()[1:] for line in done.stdout.splitlines() if line.startswith("answer")]
    if not lines:
        sys.exit(f"{script} failed: {done.stderr[-2000:]}")
    return np.array(lines[0], float), time.perf_counter() - started


def show(who, found, seconds, truth):
    print(
        f"  {who:<34}{seconds:8.2f} s   error {abs(np.sort(found) - np.sort(truth)).max():.1e}   {found}",
        flush=True,
    )


def meep():
    truth, run = [REFERENCES["devices"]["cases"][2]["coupling"]], timed("device", "coupler-device", repeats=2)
    print("coupler-device: the coupling")
    show("pwtiar", [run["coupling"]], run["wall"], truth)
    for pixels in (20, 40):
        show(f"Meep, {pixels} pixels a micron", *peer(DEBIAN, "meep_coupler.py", pixels), truth)


def bands(case, accuracies, resolutions, truth=None):
    print(f"{case}: wavelengths in microns")
    runs = [timed("resonances", case, "--accuracy", accuracy) for accuracy in accuracies]
    found = [[mode["wavelength"] for mode in run["modes"]] for run in runs]
    for accuracy, run, values in zip(accuracies, runs, found, strict=True):
        show(f"pwtiar, --accuracy {accuracy:g}", values, run["wall"], truth or found[-1])
    for points in resolutions:
        show(
            f"MPB, {points} points a period", *peer(DEBIAN, "mpb_bands.py", case, points), truth or found[-1]
        )


def mpb():
    bands(
        "sidewall-bragg",
        [1e-4],
        [16, 20, 24, 32, 48],
        REFERENCES["three_dimensions"]["cases"][3]["band_edges_um"],
    )


def w1():
    """The errors are from our own value."""
    bands("w1", [1e-3], [12, 16, 24])


def fourier():
    for row in REFERENCES["diffraction"]["cases"][:2]:
        polarization, truth = row["polarization"], [row["cover"]["0"]]
        print(f"metal-lamellar, {polarization}: the efficiency of order 0")
        for accuracy in (1e-3, 1e-6):
            options = "--set", f"polarization={polarization}", "--accuracy", accuracy
            run = timed("diffract", "metal-lamellar", *options, repeats=2)
            show(f"pwtiar, --accuracy {accuracy:g}", [run["orders"][1]["efficiency"]], run["wall"], truth)
        for harmonics in (51, 201, 601):
            answer = peer(sys.executable, "grcwa_lamellar.py", polarization, harmonics)
            show(f"grcwa, {harmonics} harmonics", *answer, truth)


if __name__ == "__main__":
    for race in (meep, mpb, w1, fourier):
        if race.__name__ in sys.argv[1:] or not sys.argv[1:]:
            race()
