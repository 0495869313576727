"""A Bragg filter with a quarter-wave shift, which opens a narrow window in the middle of its stop band.

.venv/bin/python examples/phase_shifted.py results/phase_shifted
"""

import numpy as np
from command_line import folder_and_haste

import pwtiar

folder, quick = folder_and_haste(__doc__)

period, half = 0.45, 150
case = pwtiar.Case(
    name="phase-shifted filter",
    unit="um",
    wavelength=1.55,
    period=period,
    parameters={"groove": 0.5},
    substrate=1.444,
    layers=[pwtiar.Layer(0.38, 2), pwtiar.Layer(0.02, 2, [pwtiar.Segment(0, "groove", 1.444)])],
    cover=1.444,
)
(gap,) = pwtiar.sweep(case, "wavelength=1.53:1.59:7").gaps
print(f"stop band: {gap.low:.5f} to {gap.high:.5f} um, with kappa = {gap.kappa:.5f} /um")

# The middle period is half as long again, with a groove of the usual length.
each = {"period": [period] * half + [1.5 * period] + [period] * (half - 1)}
each["groove"] = [0.5 * period / length for length in each["period"]]
case = case.updated({"device": {"each": each}})

width = gap.high - gap.low
steps = np.linspace(-1, 1, 5 if quick else 161)
spectrum = pwtiar.device(case, {"wavelength": gap.peak_value + 2 * width * steps * abs(steps)})
print(f"transmittance in the middle: {spectrum.points[len(steps) // 2].transmittance:.4f}")
spectrum.plot(folder / "spectrum.png")
spectrum.save(folder / "filter.s2p")
