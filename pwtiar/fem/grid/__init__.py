"""The uniform bilinear grid of the paper, and the solvers for its matrix at a shift.

The paper is Jarlebring, Mele and Runborg, SIAM J. Sci. Comput. 39 (2017). `assembly` builds its matrices from
the integrals of `permittivity`. Where the guide does not change along z, the FFT decouples the space
harmonics (`averaged`). The direct solver `schur` and the iterative solver `fourier` both build on that, and
`choice` picks one of them.
"""

from pwtiar.fem.grid.assembly import Grid
from pwtiar.fem.grid.choice import choose_solver
from pwtiar.fem.grid.fourier import fourier_solver
from pwtiar.fem.grid.schur import schur_solver

__all__ = ["Grid", "choose_solver", "fourier_solver", "schur_solver"]
