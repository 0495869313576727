"""A narrow filter in a silicon wire, designed from its band edges: a Bragg grating with a quarter-wave shift.

.venv/bin/python examples/wire_filter.py results/wire_filter
"""

import numpy as np
from command_line import folder_and_haste

import pwtiar

folder, quick = folder_and_haste(__doc__)
CENTER = 1.56  # um
WIDTH = 0.001  # um, of the window at half power

wire = [
    pwtiar.Patch(3.476, y=("-0.25 + depth", "0.25 - depth")),
    pwtiar.Patch(3.476, y=("-0.25 - depth", "0.25 + depth"), z=(0, "tooth")),
]
case = pwtiar.Case(
    name="phase-shifted wire",
    unit="um",
    wavelength=CENTER,
    period=0.32,
    parameters={"depth": 0.025, "tooth": "period/2"},
    substrate=1.444,
    layers=[pwtiar.Layer(0.22, 1.444, patches=wire)],
    cover=1.444,
    resonances={"k": 0.5, "wavelength": [1.5, 1.6]},
)

# The band edges are the resonances at the edge of the zone. The stop band moves with the period as
# d(wavelength) / d(period) = 2 n^2 / n_g, where n = wavelength / (2 period).
group_index = pwtiar.solve("strip").main.group_index
for step in range(2):
    low, high = sorted(edge.wavelength for edge in pwtiar.resonances(case, accuracy=1e-4).modes)
    period = case.value("period")
    if step == 0:
        index = (low + high) / (4 * period)
        case = case.replace(period=period + (CENTER - (low + high) / 2) * group_index / (2 * index**2))
kappa = np.pi * group_index * (1 / low - 1 / high)
print(f"stop band: {low:.5f} to {high:.5f} um, with kappa = {kappa:.4f} /um at a period of {period:.5f} um")

# By coupled modes, two mirrors of the length L leave a window of 2 (high - low) exp(-2 kappa L).
half = round(np.log(2 * (high - low) / WIDTH) / (2 * kappa * period))
periods = [period] * half + [1.5 * period] + [period] * half
case = case.updated({"tooth": period / 2, "device": {"each": {"period": periods}, "guide": {"depth": 0}}})
print(f"each mirror: {half} periods")

wavelengths = CENTER + (high - low) * np.linspace(-1, 1, 201)
spectrum = pwtiar.device(case, {"wavelength": wavelengths}, accuracy=0.1 if quick else 0.01)
line = max(spectrum.resonances, key=lambda line: line.q)
transmittance = np.interp(line.wavelength, *spectrum.curve("transmittance"))
print(
    f"window: {line.wavelength:.5f} um, {line.width:.5f} um wide, Q = {line.q:.0f}, T = {transmittance:.3f}"
)
spectrum.plot(folder / "spectrum.png")
spectrum.save(folder / "filter.s2p")

# On the mask every wall lies on a 1 nm grid. The rounded filter must still pass the middle of the window.
rounded = pwtiar.save_gds(case, folder / "filter.gds")
drawn = pwtiar.device(rounded.replace(wavelength=line.wavelength), accuracy=0.1 if quick else 0.01)
print(f"as drawn: T = {drawn.transmittance:.3f}")
