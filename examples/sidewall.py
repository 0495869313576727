"""The coupling coefficient of a silicon wire with corrugated side walls, against the corrugation.

.venv/bin/python examples/sidewall.py results/sidewall
"""

import numpy as np
from command_line import folder_and_haste

import pwtiar

folder, quick = folder_and_haste(__doc__)

wire = [
    pwtiar.Patch(3.476, y=("-0.25 + depth/2", "0.25 - depth/2")),
    pwtiar.Patch(3.476, y=("-0.25 - depth/2", "0.25 + depth/2"), z=(0, "period/2")),
]
case = pwtiar.Case(
    name="sidewall grating",
    unit="um",
    wavelength=1.55,
    period=0.32,
    parameters={"depth": 0.05},  # on each side
    substrate=1.444,
    layers=[pwtiar.Layer(0.22, 1.444, patches=wire)],
    cover=1.444,
    resonances={"k": 0.5, "wavelength": [1.5, 1.6]},
)
# The band edges are the resonances at the edge of the zone, and their distance in k0 is 2 kappa / n_g.
group_index = pwtiar.solve("strip").main.group_index
depths = [0.05] if quick else np.linspace(0.01, 0.08, 8)
bands = pwtiar.resonances(case, {"depth": depths}, accuracy=1e-4)
for depth, first, second in zip(depths, *bands.branches, strict=True):
    print(f"kappa at {1000 * depth:.0f} nm: {1e4 * group_index * abs(first.k0 - second.k0) / 2:.0f} /cm")
bands.plot(folder / "edges.png")
