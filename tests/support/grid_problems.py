"""Guides on the paper's grid, and the least of a problem that its linear solvers need."""

from contextlib import ExitStack, contextmanager
from types import SimpleNamespace

import numpy as np
from drawn_guides import guide_of, redrawn, summed

from pwtiar.fem.grid import Grid, fourier_solver, schur_solver
from pwtiar.geometry.guide import CircleShape, PolygonShape
from pwtiar.monitor import Monitor
from pwtiar.parallel.comm import Comm
from pwtiar.parallel.direct import Factorizer
from pwtiar.parallel.matrix import Matrix
from pwtiar.parallel.partition import Partition

box = PolygonShape.box


def guide(top, *shapes, substrate=2.3, cover=1.0):
    return guide_of(np.pi, "TE", substrate, cover, 0.0, top, shapes)


FILM = 2 / np.pi
TAUSCH = guide(
    FILM + 0.4, box(0, FILM, 0, 1, 3), box(FILM, FILM + 0.4, 0, 1, 1), box(FILM, FILM + 0.4, 0.5, 1, 3)
)
WEDGE = PolygonShape(((0, -0.5), (1, 0), (0, 0.5)), 12)
JARLEBRING = guide(2, box(0, 1.5, 0, 1, 48), box(1.5, 2, 0, 1, 48), box(1.5, 2, 0, 0.4, 1), WEDGE)
SLAB = guide(1, box(0, 1, 0, 1, 9))
BURIED = guide(2, box(0, 0.3, 0, 1, 5), box(0.3, 2, 0, 1, 2), CircleShape((1.1, 0.1), 0.3, 11 + 0.4j))
GROUNDED = redrawn(BURIED, substrate=None)
COVERED = redrawn(TAUSCH, cover=None)
GUIDES = (TAUSCH, JARLEBRING, SLAB, BURIED, GROUNDED, COVERED)


def symbols(grid, gamma):
    """s_k on the paper's sheet."""
    k = 2j * np.pi * np.fft.fftfreq(grid.nz, 1 / grid.nz)
    roots = [
        -np.sqrt(-((gamma + k) ** 2) - grid.guide.omega**2 * port.medium(np.pi)[1]) for port in grid.ports
    ]
    return np.concatenate([np.empty(0, complex), *roots])


@contextmanager
def problem(grid, comm=None):
    rows = Partition.even(comm or Comm.of(), grid.size, grid.block)

    def multiply(gamma, vector, transpose=False):
        apply = Matrix.apply_transpose if transpose else Matrix.apply
        product = sum(gamma**power * apply(matrix, vector) for power, matrix in enumerate(matrices))
        for port, s in zip(grid.ports, symbols(grid, gamma).reshape(-1, grid.nz), strict=True):
            if rows.owned(port.unknowns).any():
                at = port.unknowns - rows.start
                trace = vector[at]
                product[at] += (
                    port.fourier_adjoint(s.conj() * port.fourier_coefficients(trace.conj())).conj()
                    if transpose
                    else port.fourier_adjoint(s * port.fourier_coefficients(trace))
                )
        return product

    with ExitStack() as stack:
        matrices = [stack.enter_context(Matrix(rows, part)) for part in summed(grid, rows.start, rows.stop)]
        operator = SimpleNamespace(factorizer=stack.enter_context(Factorizer(rows)))
        yield SimpleNamespace(
            discretization=grid, rows=rows, monitor=Monitor(), multiply=multiply, operator=operator
        )


def eigenvalue(case, make_solver, guess, steps=5):
    """By residual inverse iteration from a close guess."""
    grid, comm = case.discretization, case.rows.comm
    gamma = guess + 1e-5
    with make_solver(case, gamma, symbols(grid, gamma)) as solver:
        vector = solver.solve(solver.solve(case.rows.random(1)))
        for _ in range(steps):
            vector /= comm.norm(vector)
            here, near = (solver.solve(case.multiply(gamma + step, vector)) for step in (0, 1e-4))
            change = -comm.dot(vector, here) / comm.dot(vector, near - here)
            vector -= here + change * (near - here)
            gamma += 1e-4 * change
    return gamma


def check_solvers(comm, sizes=((1, 1), (1, 4), (2, 2), (5, 1), (12, 6), (30, 31)), guides=GUIDES):
    """Both solvers leave no residual, whichever layers can be eliminated and whichever ranks own no rows."""
    gamma = -0.3 - 2j
    for shape in guides:
        for nx, nz in sizes:
            grid = Grid(shape, nx, nz)
            with problem(grid, comm) as case:
                rhs, s = case.rows.random(0), symbols(grid, gamma)
                with schur_solver(case, gamma, s) as lu, fourier_solver(case, gamma, s) as iterative:
                    for solve in (lu.solve, lu.solve_transpose, iterative.solve):
                        residual = case.multiply(gamma, solve(rhs), solve == lu.solve_transpose) - rhs
                        assert comm.norm(residual) < 1e-10 * comm.norm(rhs), (shape, nx, nz, solve)
