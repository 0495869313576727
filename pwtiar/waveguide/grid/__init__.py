"""The paper's uniform bilinear grid, and the solvers for its matrix at a shift."""

from pwtiar.waveguide.grid.assembly import Grid
from pwtiar.waveguide.grid.choice import choose_solver
from pwtiar.waveguide.grid.fourier import fourier_solver
from pwtiar.waveguide.grid.schur import schur_solver

__all__ = ["Grid", "choose_solver", "fourier_solver", "schur_solver"]
