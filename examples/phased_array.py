"""The beams of an optical phased array, as the phase from one wire to the next steers them sideways.

.venv/bin/python examples/phased_array.py results/phased_array
"""

import numpy as np
from command_line import folder_and_haste

import pwtiar

folder, quick = folder_and_haste(__doc__)

case = pwtiar.load_case("sidewall-antenna")
for steering_deg in [10] if quick else np.linspace(0, 15, 4):
    # The phase step between wires is k_y times the width, and n_y is k_y over the vacuum wavenumber.
    mode = pwtiar.solve(case.updated({"search.n_y": 1.444 * np.sin(np.radians(steering_deg))})).main
    print(f"steered by {steering_deg:g} degrees: the power falls to 1/e in {mode.decay_length:.0f} um")
    for beam in (order for order in mode.radiation if order.side == "cover"):
        direction = f"{beam.angle_deg:.2f} degrees along the wires, {beam.angle_y_deg:.2f} across"
        print(f"  order {beam.order_y}: {direction}, {beam.power_fraction:.1%} of the light")
mode.plot(folder / "field.png")
