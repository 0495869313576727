"""A frequency-selective surface: its pass band, and its S-parameters for a circuit simulator.

.venv/bin/python examples/fss.py results/fss
"""

import numpy as np
from command_line import folder_and_haste

import pwtiar

folder, quick = folder_and_haste(__doc__)

case = pwtiar.load_case("strip-fss")
frequencies = np.linspace(8e9, 12e9, 81 if quick else 401)
# With two ports the surface is lit from both sides, and each point has the matrix `s`.
spectrum = pwtiar.diffract(case, {"frequency": frequencies}, accuracy=1e-2 if quick else 1e-4, ports=2)
spectrum.save(folder / "fss.s2p")
spectrum.plot(folder / "spectrum.png")

passed = spectrum.column("transmittance")
band = frequencies[passed > passed.max() / 2] / 1e9
loss = -10 * np.log10(passed.max())
print(f"peak: {frequencies[passed.argmax()] / 1e9:.2f} GHz, with a loss of {loss:.2f} dB")
print(f"band at half power: {band[0]:.2f} to {band[-1]:.2f} GHz")
