"""A guided-mode filter: its line, its spectrum, and how a tilt splits the line in two.

.venv/bin/python examples/filter.py results/filter
"""

import numpy as np
from command_line import folder_and_haste

import pwtiar

folder, quick = folder_and_haste(__doc__)

case = pwtiar.load_case("resonant-filter")
bright = next(mode for mode in pwtiar.resonances(case).modes if not mode.q_is_bound)
print(f"line: {bright.wavelength:.6f} um, with Q = {bright.q:.0f}")
bright.plot(folder / "field.png")

# The line is 0.2 nm wide and the steps are wider, yet the spectrum knows of it.
wavelengths = np.linspace(0.83, 0.87, 21 if quick else 81)
pwtiar.diffract(case, {"wavelength": wavelengths}).plot(folder / "spectrum.png")
print(
    f"reflectance on the line: {pwtiar.diffract(case.replace(wavelength=bright.wavelength)).reflectance:.4f}"
)

tilted = pwtiar.diffract(case.updated({"incidence.angle_deg": 1}), {"wavelength": wavelengths})
print("lines at 1 degree: " + " and ".join(f"{line.value:.6f}" for line in tilted.resonances))
pwtiar.resonances(case, {"k": np.linspace(0, 0.02, 3 if quick else 21)}).plot(folder / "bands.png")
