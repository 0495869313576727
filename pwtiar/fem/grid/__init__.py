"""The paper's uniform bilinear grid, and the solvers for its matrix at a shift."""

from pwtiar.fem.grid.assembly import Grid
from pwtiar.fem.grid.choice import choose_solver
from pwtiar.fem.grid.fourier import fourier_solver
from pwtiar.fem.grid.schur import schur_solver

__all__ = ["Grid", "choose_solver", "fourier_solver", "schur_solver"]
