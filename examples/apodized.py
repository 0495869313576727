"""A coupler, from its Bloch mode to an apodized design.

.venv/bin/python examples/apodized.py results/apodized
"""

import numpy as np
from command_line import folder_and_haste

import pwtiar

folder, quick = folder_and_haste(__doc__)

case = pwtiar.load_case("coupler-device")

# The endless grating gives the period for the fibre's angle, and the length that the light needs to leave.
tuned = pwtiar.tune(
    case.updated({"search.n_eff": [2.6, 2.8]}), "period=0.6:0.66", "angle_deg=9", accuracy=1e-4
)
print(f"period: {tuned.value:.4f} um, and the power falls to 1/e in {tuned.main.decay_length:.2f} um")

case = case.updated({"period": tuned.value, "optimize.iterations": 3 if quick else 200})
print(f"uniform coupling: {pwtiar.device(case).coupling:.4f}")

# A uniform grating sends an exponential beam, and the fibre wants a Gaussian one.
design = pwtiar.optimize(case)
print(f"apodized coupling: {design.coupling:.4f}")
design.save(folder / "design.toml")
design.plot(folder / "design.png", kind="design")
design.plot(folder / "field.png")
pwtiar.device(design.case, {"wavelength": np.linspace(1.5, 1.6, 3 if quick else 41)}).plot(
    folder / "spectrum.png"
)
