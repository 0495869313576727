"""Bands of the packaged sidewall-bragg or w1 in MPB. Prints their wavelengths in microns.

    /usr/bin/python3 benchmarks/peers/mpb_bands.py sidewall-bragg|w1 POINTS_PER_PERIOD

MPB's x runs along the guide, y across it, and z up. It uses both mirror planes, and the fewest bands.
"""

import sys

import meep as mp
import numpy as np
from meep import mpb

SILICON = mp.Medium(index=3.476)


def sidewall_bragg(period=0.32):
    def wire(length, width):
        return mp.Block(size=mp.Vector3(length, width / period, 0.22 / period), material=SILICON)

    return period, (7, 6), [wire(mp.inf, 0.45), wire(0.5, 0.55)], 1.444, 0.5, [1, 2]


def w1(
    period=0.42,
):
    row = np.sqrt(3) / 2
    holes = [
        mp.Cylinder(0.29, center=mp.Vector3(j % 2 / 2, j * row), material=mp.air) for j in range(-5, 7) if j
    ]
    membrane = mp.Block(size=mp.Vector3(mp.inf, mp.inf, 0.22 / period), material=SILICON)
    return period, (12 * row, 5), [membrane, *holes], 1, 0.4, [8]


if __name__ == "__main__":
    period, size, geometry, cladding, k, bands = {"sidewall-bragg": sidewall_bragg, "w1": w1}[sys.argv[1]]()
    solver = mpb.ModeSolver(
        geometry_lattice=mp.Lattice(size=mp.Vector3(1, *size)),
        geometry=geometry,
        default_material=mp.Medium(index=cladding),
        k_points=[mp.Vector3(k)],
        num_bands=max(bands),
        resolution=int(sys.argv[2]),
        tolerance=1e-6,
    )
    solver.run_yodd_zeven()
    print("answer", *(period / solver.freqs[band - 1] for band in bands))
