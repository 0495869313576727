"""The pattern of a leaky-wave antenna of printed strips, against what its Bloch mode predicts.

.venv/bin/python examples/pattern.py results/pattern
"""

import numpy as np
from command_line import folder_and_haste

import pwtiar

folder, quick = folder_and_haste(__doc__)

case = pwtiar.load_case("strip-antenna", **{"device.periods": 30})
mode = pwtiar.solve(case, accuracy=1e-4).main
angle = np.radians(mode.radiation[0].angle_deg)
# A wave that dies out within the antenna gives a Lorentzian beam.
width = 2 * mode.n_eff.imag / np.cos(angle)
print(f"from the mode: {np.degrees(angle):.2f} degrees, {np.degrees(width):.2f} wide")

antenna = pwtiar.device(case, accuracy=1e-2 if quick else 1e-4)
beam = antenna.beams["cover"]
print(f"from the antenna: {beam.angle_deg:.2f} degrees, {beam.width_deg:.2f} wide")
print(f"radiated: {antenna.radiated['cover']:.3f}, reflected {antenna.reflectance:.3f}")
antenna.plot(folder / "pattern.png", kind="pattern")
antenna.plot(folder / "field.png", periods=10)
