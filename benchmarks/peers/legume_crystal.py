"""The packaged w1 or l3-cavity by legume's guided-mode expansion. Prints the wavelength in microns, and Q.

    python benchmarks/peers/legume_crystal.py w1|l3-cavity GMAX SLAB_MODES [K]

legume's x runs along the guide, and its y across it. It is told the mirror plane through the guide, the
parity across the membrane, and roughly where the mode lies. Only that mode's loss is worked out.
"""

import sys

import legume
import numpy as np

PITCH = 0.42  # microns; it is the unit of length
ROW = np.sqrt(3) / 2
EVEN_SLAB_MODES = [0, 3, 4, 7, 8]  # TE0, TM1, TE2 and so on, in legume's numbers


def membrane(holes_along, rows, left_out):
    crystal = legume.PhotCryst(legume.Lattice([holes_along, 0], [0, rows * ROW]))
    crystal.add_layer(d=0.22 / PITCH, eps_b=3.476**2)
    for row in range(1 - rows // 2, rows // 2 + 1):
        for hole in range(-(holes_along // 2), holes_along - holes_along // 2):
            if not (row == 0 and hole in left_out):
                crystal.add_shape(legume.Circle(eps=1, x_cent=hole + row % 2 / 2, y_cent=row * ROW, r=0.29))
    return crystal


if __name__ == "__main__":
    name, gmax, slab_modes, *k = sys.argv[1:]
    crystal = membrane(1, 12, [0]) if name == "w1" else membrane(14, 10, [-1, 0, 1])
    expansion = legume.GuidedModeExp(crystal, gmax=float(gmax))
    expansion.run(
        kpoints=np.array([[2 * np.pi * float(k[0]) if k else 0.0], [0.0]]),
        angles=[0.0],
        kz_symmetry="odd",
        use_sparse=True,
        gmode_inds=EVEN_SLAB_MODES[: int(slab_modes)],
        gmode_compute="interp",
        eig_sigma=PITCH / 1.55,
        numeig=1,
        compute_im=False,
        verbose=False,
    )
    frequency = expansion.freqs[0, 0]
    q = np.inf if name == "w1" else frequency / (2 * expansion.compute_rad(0, [0])[0][0])
    print("answer", PITCH / frequency, q)
