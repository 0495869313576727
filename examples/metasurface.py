"""The phase library of a metasurface, and from it the ridges of a deflector.

    .venv/bin/python examples/metasurface.py results/metasurface

The library takes each ridge to stand among its like. The last solve shows how well that holds in a supercell.
"""

import numpy as np
from command_line import folder_and_haste

import pwtiar
from pwtiar import Layer, Segment

folder, quick = folder_and_haste(__doc__)

cell = pwtiar.load_case("metasurface")
widths = np.linspace(30, 220, 8 if quick else 39)
library = pwtiar.diffract(cell, {"ridge": widths}, accuracy=1e-3)
library.save(folder / "library.csv")
library.plot(folder / "library.png")
phases = library.order_column("phase_deg", "cover")
print(f"range of the phase: {np.ptp(phases):.1f} degrees")
print(f"least transmittance: {library.column('transmittance').min():.3f}")

# Six ridges whose phases rise in even steps through one turn send the light into the first order.
count = 6
chosen = np.interp(phases[0] + 360 * np.arange(count) / count, phases, widths)
print("ridges: " + ", ".join(f"{width:.0f}" for width in chosen) + " nm")
period = count * cell.value("period")
centres = (np.arange(count) + 0.5) / count
ridges = [
    Segment(centre - half, centre + half, 2.4)
    for centre, half in zip(centres, chosen / period / 2, strict=True)
]
deflector = pwtiar.diffract(cell.replace(period=period, layer=[Layer(600, "air", ridges)]), accuracy=1e-2)
beam = next(order for order in deflector.orders if (order.side, order.order) == ("cover", 1))
print(f"deflected: {beam.efficiency:.3f} of the power, by {beam.angle_deg:.2f} degrees")
deflector.plot(folder / "deflector.png")
