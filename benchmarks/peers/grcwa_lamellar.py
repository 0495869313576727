"""The packaged metal-lamellar in grcwa, a Fourier modal solver. Prints the efficiency of order 0.

python benchmarks/peers/grcwa_lamellar.py TE|TM HARMONICS        # after pip install grcwa
"""

import sys

import grcwa
import numpy as np

if __name__ == "__main__":
    metal, samples, te = (0.22 + 6.71j) ** 2, 40_000, sys.argv[1] == "TE"
    # So short a second period leaves all the harmonics to the first.
    solver = grcwa.obj(int(sys.argv[2]), [1, 0], [0, 1e-5], 1.0, np.radians(30), 0.0, verbose=0)
    solver.Add_LayerUniform(0, 1)
    solver.Add_LayerGrid(1, samples, 1)
    solver.Add_LayerUniform(0, metal)
    solver.Init_Setup()
    solver.MakeExcitationPlanewave(int(not te), 0, int(te), 0)
    solver.GridLayer_geteps(np.where(np.arange(samples) < samples // 2, metal, 1))
    print("answer", solver.RT_Solve(normalize=1, byorder=1)[0][0].real)
