"""The packaged coupler-device in Meep. Prints its coupling.

    /usr/bin/python3 benchmarks/peers/meep_coupler.py PIXELS_PER_MICRON

Meep's x runs along the guide and its y up. The run ends when the field has decayed by 1e-5 in power.
"""

import sys

import meep as mp
import numpy as np

SILICON, OXIDE = mp.Medium(index=3.476), mp.Medium(index=1.444)
FREQUENCY, PERIOD, PERIODS, ETCH = 1 / 1.55, 0.63, 25, 0.07
WAIST, ANGLE, POSITION = 5.2, np.radians(9), 4.5
LEFT, RIGHT, BOTTOM, TOP, ABSORBER, PLANE = -3.5, 18.5, -3.3, 1.7, 0.8, 0.6


def block(left, right, low, high, material):
    size = mp.Vector3(right - left, high - low, mp.inf)
    return mp.Block(size=size, center=mp.Vector3((left + right) / 2, (low + high) / 2), material=material)


def coupling(resolution):
    grooves = [block(i * PERIOD, (i + 0.5) * PERIOD, 0.22 - ETCH, 0.22, OXIDE) for i in range(PERIODS)]
    across = {"size": mp.Vector3(0, 2.2)}
    source = mp.EigenModeSource(
        mp.GaussianSource(FREQUENCY, fwidth=0.1),
        mp.Vector3(-2.4, -0.3),
        eig_parity=mp.ODD_Z,
        size=across["size"],
    )
    simulation = mp.Simulation(
        cell_size=mp.Vector3(RIGHT - LEFT, TOP - BOTTOM),
        geometry_center=mp.Vector3((LEFT + RIGHT) / 2, (BOTTOM + TOP) / 2),
        geometry=[block(-99, 99, -99, -2, SILICON), block(-99, 99, 0, 0.22, SILICON), *grooves],
        default_material=OXIDE,
        boundary_layers=[mp.PML(ABSORBER)],
        sources=[source],
        resolution=resolution,
    )
    feed = simulation.add_mode_monitor(FREQUENCY, 0, 1, mp.ModeRegion(mp.Vector3(-1.8, -0.3), **across))
    line = {
        "center": mp.Vector3((LEFT + RIGHT) / 2, 0.22 + PLANE),
        "size": mp.Vector3(RIGHT - LEFT - 2 * ABSORBER),
    }
    above = simulation.add_dft_fields([mp.Ez], FREQUENCY, 0, 1, **line)
    simulation.run(
        until_after_sources=mp.stop_when_fields_decayed(20, mp.Ez, mp.Vector3(PERIODS * PERIOD, 0.11), 1e-5)
    )
    incident = abs(simulation.get_eigenmode_coefficients(feed, [1], eig_parity=mp.ODD_Z).alpha[0, 0, 0]) ** 2
    z, _, _, weights = simulation.get_array_metadata(dft_cell=above)
    # Both fields as plane waves, whose power in Meep's units is k_x / omega times the squared amplitude.
    k, turns = 2 * np.pi * FREQUENCY * 1.444, np.linspace(-0.25, 0.25, 801)
    k_z, k_x = k * np.sin(ANGLE + turns), k * np.cos(ANGLE + turns)
    field = np.exp(-1j * np.outer(k_z, z)) @ (weights * simulation.get_dft_array(above, mp.Ez, 0))
    beam = (
        np.exp(-((k * np.sin(turns) * WAIST / 2) ** 2) - 1j * k_z * POSITION + 1j * k_x * PLANE)
        * np.cos(turns)
        / k_x
    )
    measure = k_x * np.gradient(k_z) / (2 * np.pi) / (2 * np.pi * FREQUENCY)
    return abs(np.sum(measure * beam.conj() * field)) ** 2 / np.sum(measure * abs(beam) ** 2) / incident


if __name__ == "__main__":
    mp.verbosity(0)
    print("answer", coupling(int(sys.argv[1])))
