"""A silicon grating coupler for a fibre at 10 degrees: its buried oxide, then its period.

    .venv/bin/python examples/coupler.py results/coupler        # about 15 s on one core

The wafer reflects the downward beam. The oxide's thickness decides whether it adds to the upward one.
"""

import math

import numpy as np
from command_line import read_arguments
from matplotlib.figure import Figure

import pwtiar

arguments = read_arguments(__doc__, angle=(10, "of the fibre in air, in degrees"))
folder, quick = arguments.folder, arguments.quick

# The cover is oxide, and the beam is refracted on its way out to the fibre.
angle = math.degrees(math.asin(math.sin(math.radians(arguments.angle)) / 1.444))


def aimed(case):
    tuned = pwtiar.tune(case, {"period": (0.45, 0.75)}, {"angle_deg": angle})
    if not tuned.converged:
        raise SystemExit(str(tuned))
    return tuned


def upward(mode):
    return sum(order.power_fraction for order in mode.radiation if order.side == "cover")


# The share repeats every half wavelength in the oxide, about 0.54 um, so this range holds one maximum.
boxes = np.linspace(1.8, 2.4, 9 if quick else 31)
first = aimed(pwtiar.load_case("soi-on-silicon"))
(branch,) = pwtiar.sweep(first.case, {"box": boxes}, accuracy=1e-4).branches
shares = np.array([upward(mode) for mode in branch])
best = np.clip(shares.argmax(), 1, len(boxes) - 2)
a, b, _ = np.polyfit(boxes[best - 1 : best + 2], shares[best - 1 : best + 2], 2)
box = round(-b / (2 * a), 2)

# The reflection also pulls n_eff, so the period is tuned again.
design = aimed(first.case.replace(box=box))
(mode,) = design.modes
print(design, end="\n\n")
print(f"buried oxide: {box} um")
print(f"period: {design.value:.6f} um")
print(f"upward share: {upward(mode):.4f}, against {shares.min():.4f} on the worst oxide")
print(f"the power falls to 1/e in: {mode.decay_length:.3f} um")

design.save(folder / "design.h5")
design.plot(folder / "field.png")
figure = Figure(figsize=(6.4, 4), layout="constrained")
axes = figure.subplots()
axes.plot(boxes, 100 * shares, ".-", label=f"period {first.value:.4f} µm")
axes.plot(box, 100 * upward(mode), "*", markersize=12, label=f"design, period {design.value:.4f} µm")
axes.set(xlabel="buried oxide (µm)", ylabel="radiated power that goes up (%)")
axes.legend()
figure.savefig(folder / "oxide.png", dpi=130)
