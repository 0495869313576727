"""The stop band of a Bragg grating in silicon, and how many periods make a mirror of it.

.venv/bin/python examples/bragg.py results/bragg        # about 20 s on one core
"""

import math

import numpy as np
from command_line import folder_and_haste

import pwtiar

folder, quick = folder_and_haste(__doc__)

period = 0.288
case = pwtiar.load_case("soi-coupler", name="Bragg grating", period=period).updated(
    {"search.n_eff": [2.3, 3.1]}
)
sweep = pwtiar.sweep(case, {"wavelength": np.linspace(1.44, 1.66, 8 if quick else 56)})
(gap,) = sweep.gaps

# In the gap nothing is absorbed or radiated: what the mode loses is reflected.
decibels = gap.peak_loss_db_per_cm * period * 1e-4
print(f"band edges: {gap.low:.6f} and {gap.high:.6f} um")
print(f"strongest at: {gap.peak_value:.5f} um, with Im n_eff = {gap.peak_n_eff.imag:.6f}")
print(f"attenuation there: {decibels:.4f} dB a period")
print(f"periods for 30 dB of it: {math.ceil(30 / decibels)}")

sweep.save(folder / "dispersion.csv")
sweep.plot(folder / "dispersion.png")
pwtiar.solve(case.replace(wavelength=gap.peak_value)).plot(folder / "field.png", periods=12)
