"""A bound state in the continuum: at one frequency a row of cylinders could radiate, and does not.

    .venv/bin/python examples/bound_state.py results/bound-state        # about 20 s on one core

Yuan and Lu (2017) give the frequency 0.4854, in units of c / period.
"""

import numpy as np
from command_line import folder_and_haste

import pwtiar

folder, quick = folder_and_haste(__doc__)

case = pwtiar.load_case("cylinder-bic").updated({"search.n_eff": [0.05, 0.3]})
wavelengths = np.linspace(2.045, 2.069, 7 if quick else 41)
sweep = pwtiar.sweep(case, {"wavelength": wavelengths}, accuracy=1e-7)
(n_eff,) = sweep.n_eff

# The loss is the square of the radiated wave's amplitude, which passes smoothly through zero. With its
# sign put back, interpolation finds that zero. The point nearest to it is left out: its sign is unknown.
least = n_eff.imag.argmin()
near = least + np.array([-2, -1, 1, 2])
amplitude = np.sqrt(n_eff.imag[near]) * np.sign(near - least)
wavelength = float(np.polynomial.Polynomial.fit(amplitude, wavelengths[near], 3)(0))

result = pwtiar.solve(case.replace(wavelength=wavelength), accuracy=1e-7)
(mode,) = result.modes
print(result, end="\n\n")
print(f"frequency: {1 / wavelength:.6f} c / period")
print(f"n_eff: {mode.n_eff.real:.6f}")
print(f"Im n_eff: at most {abs(mode.n_eff.imag) + mode.error_estimate:.1e} there")
print(f"at the ends of the sweep: {n_eff[0].imag:.2e} and {n_eff[-1].imag:.2e}")

sweep.save(folder / "loss.csv")
sweep.plot(folder / "loss.png")
result.plot(folder / "bound.png", part="abs", periods=8)
pwtiar.solve(case.replace(wavelength=wavelengths[0])).plot(folder / "leaky.png", part="abs", periods=8)
