"""The paper's uniform bilinear grid, and the solvers for its matrix at a shift."""

from pwtiar.waveguide.grid.assembly import Grid
from pwtiar.waveguide.grid.schur import schur_solver

__all__ = ["Grid", "schur_solver"]
