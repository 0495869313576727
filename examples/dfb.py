"""The threshold of a second-order DFB laser: the gain at which its radiating mode stops decaying.

.venv/bin/python examples/dfb.py results/dfb
"""

import numpy as np
from command_line import folder_and_haste

import pwtiar

folder, quick = folder_and_haste(__doc__)

case = pwtiar.Case(
    name="DFB laser",
    unit="um",
    wavelength=1.55,
    period=0.475,
    parameters={"gain": 0},  # of the power, in 1/cm, in the active layer
    substrate=3.17,
    layers=[
        pwtiar.Layer(0.25, pwtiar.Material(index="3.45 - 1j*gain*1e-4*wavelength/(4*pi)", gain=True)),
        pwtiar.Layer(0.05, 3.17, [pwtiar.Segment(0, 0.3, 3.45)]),
    ],
    cover=3.17,
    resonances={"wavelength": [1.52, 1.58], "min_q": 100},
)


def bright(gain):
    """Of the two modes at the band edges, the one that radiates. The other is bound, and needs no gain."""
    return min(pwtiar.resonances(case.replace(gain=gain), accuracy=1e-8).modes, key=lambda mode: mode.k0.imag)


# Im k0 is nearly linear in the gain, so two secant steps are enough.
gains, modes = [0.0, 50.0], [bright(0), bright(50)]
for _ in range(2):
    before, last = (mode.k0.imag for mode in modes[-2:])
    gains.append(gains[-1] - last * (gains[-1] - gains[-2]) / (last - before))
    modes.append(bright(gains[-1]))
print(f"without gain: {modes[0].wavelength:.6f} um, with Q = {modes[0].q:.1f}")
print(f"threshold: {gains[-1]:.4f} /cm")

span = np.linspace(0, 2 * gains[-1], 2 if quick else 20)
pwtiar.resonances(case, {"gain": span}).plot(folder / "threshold.png")
