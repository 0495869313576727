"""Which linear solver suits a grid, judged before anything large is allocated."""

import math
from collections.abc import Mapping

from pwtiar.errors import InputError
from pwtiar.fem.grid.assembly import Grid
from pwtiar.fem.grid.fourier import coupled_harmonics, low_block_bytes
from pwtiar.parallel import runtime
from pwtiar.parallel.comm import Comm
from pwtiar.parallel.direct import direct_name
from pwtiar.parallel.matrix import index_limit
from pwtiar.parallel.memory import available_memory, size_text

_NAMES = ("auto", "mumps", "fourier", "superlu")
_TITLES = {"mumps": "MUMPS", "superlu": "SuperLU", "fourier": "the Fourier solver"}
_AUTO_LIMIT = {"mumps": 2_000_000, "superlu": 500_000}
_SUPERLU_ENTRIES = 2**31 // 30  # it sizes its first workspace at 30 times the entries, in 32 bits
_PROBE_LINES = 1000

# Bytes, fitted to measured peaks of resident memory.
_VECTOR = 16
_MATRICES = 540  # an unknown, for the 24 entries of B0, B1 and B2
_LINE = 1500  # a z-line on every rank, for the cells
_STRIP = 150  # an unknown that goes by FFT, with the work arrays of a solve
_VARIED = 420  # an unknown where the guide varies: its stencil, and GMRES's basis
_FACTORS = {"mumps": 390, "superlu": 330}  # an unknown of the LU and a doubling of the grid's width
_DENSE = 100  # an entry of the dense blocks


def _probe(grid: Grid) -> Grid:
    """A grid that is cheap whatever the size of this one, and sees the same layers."""
    return Grid(grid.guide, min(grid.nx, _PROBE_LINES), min(grid.nz, 16))


def memory_needed(grid: Grid, name: str, vectors: int, ranks: int = 1) -> float:
    """Bytes on all ranks together for the matrices, this solver, and so many vectors."""
    probe = _probe(grid)
    lines = grid.lines * len(probe.varied_lines) / probe.lines
    common = grid.size * (_MATRICES + _VECTOR * vectors) + _LINE * grid.lines * ranks
    if name == "fourier":
        width = min(2 * coupled_harmonics(probe, 2j * math.pi, grid.nz) + 1, grid.nz)
        low = low_block_bytes(lines, width) + 4 * _VECTOR * width * grid.nz * ranks
        return common + _STRIP * grid.size + _VARIED * lines * grid.nz + low
    lines = max(lines, 3)
    factors = _FACTORS[name] * lines * grid.nz * math.log2(min(2 * lines, grid.nz) + 1)
    return common + _STRIP * (grid.lines - lines) * grid.nz + factors + _DENSE * 2 * grid.nz**2


def _index_obstacle(grid: Grid, comm: Comm, name: str) -> str:
    """Why integers are too narrow for this solver; empty if they are not."""
    own = -(-grid.lines // comm.size) * grid.nz
    dense = 0 if name == "fourier" else 2 * grid.nz * -(-grid.nz // comm.size)
    if max(grid.size, 9 * own + dense) > index_limit(comm):
        cure = "a PETSc configured --with-64-bit-indices"
        cure += "" if grid.size > index_limit(comm) else ", or more ranks"
        return f"{_TITLES[name]} would overflow PETSc's 32-bit indices (that needs {cure})"
    if name == "superlu":
        probe = _probe(grid)
        if 9 * grid.size * len(probe.varied_lines) / probe.lines + dense > _SUPERLU_ENTRIES:
            return "SuperLU would overflow its 32-bit indices"
    return ""


def choose_solver(grid: Grid, comm: Comm, requested: str, vectors: Mapping[str, int]) -> tuple[str, str]:
    """Collective. The solver's name and the reason for it, or an InputError where none can serve.

    `vectors` says how many the eigensolver holds beside a "direct" solver and beside the "fourier" one.
    """
    direct = direct_name(comm)
    if requested not in _NAMES:
        raise InputError(f"unknown linear solver {requested!r}; choose from {', '.join(_NAMES)}")
    if requested == "mumps" and direct != "mumps":
        cause = runtime.fallback_reason() or "this run is on SciPy"
        raise InputError(f"MUMPS needs PETSc, but {cause}; use --linear-solver superlu or fourier")
    if requested == "superlu" and comm.size > 1:
        raise InputError(f"SuperLU runs on one rank, not {comm.size}; use --linear-solver mumps or fourier")

    room, limit = available_memory(comm)

    def obstacle(name: str) -> str:
        need = memory_needed(grid, name, vectors["fourier" if name == "fourier" else "direct"], comm.size)
        short = f"{_TITLES[name]} needs about {size_text(need)} of memory" if need > room else ""
        return " and ".join(filter(None, [short, _index_obstacle(grid, comm, name)]))

    most = _AUTO_LIMIT[direct]
    if requested != "auto":
        order, reason = [requested], "as asked"
    elif grid.size <= most:
        order, reason = [direct, "fourier"], f"the factors fit in memory, at up to {most:,} unknowns"
    else:
        order, reason = (
            ["fourier", direct],
            f"{grid.size:,} unknowns are over the {most:,} for {_TITLES[direct]}",
        )
    obstacles: list[str] = []
    for name in order:
        if not (found := obstacle(name)):
            return name, f"{obstacles[0]}, and {limit} allows {size_text(room)}" if obstacles else reason
        obstacles.append(found)
    other = "--linear-solver fourier, " if "fourier" not in order and not obstacle("fourier") else ""
    raise InputError(
        f"the {grid.nx}x{grid.nz} grid has {grid.size:,} unknowns: {'; '.join(obstacles)}; {limit} allows "
        f"{size_text(room)}. Use {other}a coarser grid, or more nodes."
    )
