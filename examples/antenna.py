"""A leaky-wave antenna whose beam scans with frequency: a grooved dielectric on a ground plane.

    .venv/bin/python examples/antenna.py results/antenna        # about 40 s on one core

Near broadside the grooves' reflections add in phase, and the leakage swings: the open stop band.
"""

import numpy as np
from command_line import folder_and_haste

import pwtiar
from pwtiar import Case, Layer, Material, Search, Segment

folder, quick = folder_and_haste(__doc__)

board = Material(permittivity=10.2)
case = Case(
    name="antenna",
    unit="mm",
    frequency="30 GHz",
    period=5,
    polarization="TM",
    substrate="PEC",
    layers=[Layer(0.92, board), Layer(0.35, "air", [Segment(0, 0.5, board)])],
    cover="air",
    search=Search(n_eff=(1.5, 2.9), max_imag=0.15),
)
frequencies = np.linspace(24e9, 33e9, 4 if quick else 61)
sweep = pwtiar.sweep(case, {"frequency": frequencies}, accuracy=1e-4)
(branch,) = sweep.branches

print("  GHz  beam (deg)  length that radiates 90% (mm)")
for frequency, mode in zip(frequencies, branch, strict=True):
    beam = max(mode.radiation, key=lambda order: order.power_fraction)
    print(f"{frequency / 1e9:5.2f} {beam.angle_deg:11.3f} {np.log(10) * mode.decay_length:10.1f}")

sweep.save(folder / "scan.csv")
sweep.plot(folder / "scan.png")
case.plot(folder / "geometry.png")
pwtiar.solve(case.replace(frequency="33 GHz"), accuracy=1e-4).plot(folder / "field.png", periods=8)
