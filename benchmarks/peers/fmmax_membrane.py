"""The packaged membrane in fmmax, a Fourier modal solver. Prints the reflectance.

    python benchmarks/peers/fmmax_membrane.py FORMULATION HARMONICS        # after pip install fmmax

The formulations other than FFT factorize the permittivity along a field of vectors that follows the walls.
"""

import sys

import fmmax
import jax
import jax.numpy as jnp
import numpy as np

jax.config.update("jax_enable_x64", True)
SAMPLES = 200  # a period, of which the hole takes exactly 80


def reflectance(formulation, harmonics):
    lattice = fmmax.LatticeVectors(u=jnp.array([1.0, 0.0]), v=jnp.array([0.0, 1.0]))
    expansion = fmmax.generate_expansion(lattice, harmonics, fmmax.Truncation.CIRCULAR)
    in_hole = abs((np.arange(SAMPLES) + 0.5) / SAMPLES - 0.5) < 0.2
    patterns = [np.ones((1, 1)), np.where(np.outer(in_hole, in_hole), 1.0, 12.0)]

    @jax.jit
    def solve(patterns):
        air, membrane = (
            fmmax.eigensolve_isotropic_media(
                wavelength=jnp.asarray(1 / 0.36),
                in_plane_wavevector=jnp.zeros(2),
                primitive_lattice_vectors=lattice,
                permittivity=pattern + 0j,
                expansion=expansion,
                formulation=formulation,
            )
            for pattern in patterns
        )
        scattering = fmmax.stack_s_matrix([air, membrane, air], list(jnp.array([0.0, 0.5, 0.0])))
        return abs(scattering.s21[0, 0]) ** 2

    return float(solve(patterns))


if __name__ == "__main__":
    print("answer", reflectance(fmmax.Formulation[sys.argv[1]], int(sys.argv[2])))
