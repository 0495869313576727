"""The TE mode of `strip` or of `leaky-wire` with femwell: python femwell_wire.py CASE CELLS

femwell gets elements of second order, the mirror plane, a mesh that is graded toward the corners, and the
answer as its guess. It has no PML, so the wafer absorbs, as in its own examples.
"""

import sys

import numpy as np
from femwell.maxwell.waveguide import compute_modes
from skfem import Basis, ElementDG, ElementTriP2, MeshTri

GRADING = 2.5  # the power with which the cells shrink toward a corner
HALF_WIDTH, HEIGHT, MARGIN, WAFER = 0.25, 0.22, 1.0, 1.0
ABSORPTION = 10.0  # Im eps at the bottom of the wafer


def graded(corner, end, cells):
    return corner + (end - corner) * np.linspace(0, 1, cells + 1) ** GRADING


def effective_index(case, cells):
    on_wafer = case == "leaky-wire"
    core, below, above, guess = (3.5, 1.45, 1.0, 2.41) if on_wafer else (3.476, 1.444, 1.444, 2.45)
    across = [graded(HALF_WIDTH, 0, cells), graded(HALF_WIDTH, HALF_WIDTH + MARGIN, 2 * cells)]
    upward = [graded(0, -MARGIN, 2 * cells), graded(HEIGHT, HEIGHT + MARGIN, 2 * cells)]
    upward += [graded(face, HEIGHT / 2, (2 * cells + 2) // 3) for face in (0, HEIGHT)]
    if on_wafer:
        upward.append(np.linspace(-MARGIN - WAFER, -MARGIN, 3 * cells + 1))
    mesh = MeshTri.init_tensor(*(np.unique(np.concatenate(axis).round(12)) for axis in (across, upward)))
    mesh = mesh.with_boundaries({"mirror": lambda point: point[0] == 0})

    def permittivity(point):
        y, x = point
        index = np.where(x < 0, below, np.where((x < HEIGHT) & (y < HALF_WIDTH), core, above))
        if not on_wafer:
            return index**2
        return np.where(x < -MARGIN, core**2 + 1j * ABSORPTION * ((x + MARGIN) / WAFER) ** 2, index**2)

    basis = Basis(mesh, ElementDG(ElementTriP2()))
    epsilon = basis.project(permittivity, dtype=complex if on_wafer else float)
    (mode,) = compute_modes(basis, epsilon, 1.55, order=2, metallic_boundaries="mirror", n_guess=guess)
    return complex(mode.n_eff)


if __name__ == "__main__":
    n_eff = effective_index(sys.argv[1], int(sys.argv[2]))
    print("answer", n_eff.real, abs(n_eff.imag))
