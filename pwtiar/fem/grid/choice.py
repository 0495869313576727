"""Which linear solver suits a grid, judged before anything large is allocated."""

import math

from pwtiar.errors import InputError
from pwtiar.fem.grid.assembly import Grid
from pwtiar.fem.grid.fourier import coupled_harmonics, low_block_bytes
from pwtiar.parallel import runtime
from pwtiar.parallel.comm import Comm
from pwtiar.parallel.matrix import index_limit
from pwtiar.parallel.memory import room_for, size_text

_NAMES = ("auto", "mumps", "fourier", "superlu")
_TITLES = {"mumps": "MUMPS", "superlu": "SuperLU", "fourier": "the Fourier solver"}
_MOST_DIRECT_UNKNOWNS = {"mumps": 2_000_000, "superlu": 500_000}  # beyond, "auto" tries "fourier" first
_SUPERLU_ENTRIES = 2**31 // 30  # it sizes its first workspace at 30 times the entries, in 32 bits
_ENTRIES_PER_ROW = 9
_PROBE_NX = 1000  # finds the layers to a thousandth of the height
_PROBE_NZ = 16

# Bytes, fitted to measured peaks of resident memory.
_VECTOR_BYTES = 16  # for each entry of a vector
_MATRIX_BYTES = 540  # for each unknown: its 24 entries of B0, B1 and B2
_LINE_BYTES = 1500  # for each line, on every rank: the integrals of the permittivity
_FFT_BYTES = 150  # for each unknown that goes by FFT, with the work arrays of a solve
_VARIED_BYTES = 420  # for each unknown where the guide varies: its stencil, and GMRES's basis
_FACTOR_BYTES = {"mumps": 390, "superlu": 330}  # for each unknown of the LU and each doubling of its width
_ANALYSIS_BYTES = 180  # for each unknown of the LU, on every rank: what MUMPS's analysis takes there
_DENSE_BYTES = 100  # for each entry of the two dense blocks


def _probe(grid: Grid) -> Grid:
    """Return a grid that is cheap whatever the size of this one, and sees the same layers."""
    return Grid(grid.guide, min(grid.nx, _PROBE_NX), min(grid.nz, _PROBE_NZ))


def _varied_lines(grid: Grid, probe: Grid) -> float:
    """Estimate on how many lines the guide changes along z."""
    return grid.lines * len(probe.varied_lines) / probe.lines


def memory_needed(grid: Grid, name: str, vectors: int, ranks: int = 1) -> float:
    """Return the bytes that all ranks together need for the matrices, this solver, and so many vectors."""
    common = grid.size * (_MATRIX_BYTES + _VECTOR_BYTES * vectors) + _LINE_BYTES * grid.lines * ranks
    if name == "fourier":
        return common + _fourier_bytes(grid, ranks)
    return common + _direct_bytes(grid, name, ranks)


def _fourier_bytes(grid: Grid, ranks: int) -> float:
    probe = _probe(grid)
    varied = _varied_lines(grid, probe)
    typical_shift = 2j * math.pi
    coupled = min(2 * coupled_harmonics(probe, typical_shift, grid.nz) + 1, grid.nz)
    wave_tables = 4 * _VECTOR_BYTES * coupled * grid.nz * ranks
    low_block = low_block_bytes(varied, coupled) + wave_tables
    return _FFT_BYTES * grid.size + _VARIED_BYTES * varied * grid.nz + low_block


def _direct_bytes(grid: Grid, name: str, ranks: int) -> float:
    kept = max(_varied_lines(grid, _probe(grid)), 3)  # the lines that go to the sparse LU
    # The fill of a grid's LU grows as the logarithm of its narrower side.
    factors = _FACTOR_BYTES[name] * kept * grid.nz * math.log2(min(2 * kept, grid.nz) + 1)
    analysis = _ANALYSIS_BYTES * kept * grid.nz * ranks if name == "mumps" else 0
    return _FFT_BYTES * (grid.lines - kept) * grid.nz + factors + analysis + _DENSE_BYTES * 2 * grid.nz**2


def _index_obstacle(grid: Grid, comm: Comm, name: str) -> str:
    """Say why integers are too narrow for this solver, or return an empty string if they are not."""
    own_rows = math.ceil(grid.lines / comm.size) * grid.nz
    own_dense_entries = 0 if name == "fourier" else 2 * grid.nz * math.ceil(grid.nz / comm.size)
    own_entries = _ENTRIES_PER_ROW * own_rows + own_dense_entries
    if max(grid.size, own_entries) > index_limit(comm):
        cure = "a PETSc configured --with-64-bit-indices"
        if grid.size <= index_limit(comm):
            cure += ", or more ranks"
        return f"{_TITLES[name]} would overflow PETSc's 32-bit indices (that needs {cure})"
    if name == "superlu":
        kept_entries = _ENTRIES_PER_ROW * grid.nz * _varied_lines(grid, _probe(grid))
        if kept_entries + own_dense_entries > _SUPERLU_ENTRIES:
            return "SuperLU would overflow its 32-bit indices"
    return ""


def _check_request(requested: str, comm: Comm) -> None:
    """Raise an InputError if this run cannot use the requested solver on any grid."""
    if requested not in _NAMES:
        raise InputError(f"unknown linear solver {requested!r}; choose from {', '.join(_NAMES)}")
    if requested == "mumps" and comm.mpi is None:
        cause = runtime.fallback_reason() or "this run is on SciPy"
        raise InputError(f"MUMPS needs PETSc, but {cause}; use --linear-solver superlu or fourier")
    if requested == "superlu" and comm.size > 1:
        raise InputError(f"SuperLU runs on one rank, not {comm.size}; use --linear-solver mumps or fourier")


def _preferences(grid: Grid, requested: str, direct: str) -> tuple[list[str], str]:
    """Return the solvers to try in turn, and the reason for the first."""
    if requested != "auto":
        return [requested], "as asked"
    most = _MOST_DIRECT_UNKNOWNS[direct]
    if grid.size <= most:
        return [direct, "fourier"], f"the factors fit in memory, at up to {most:,} unknowns"
    return ["fourier", direct], f"{grid.size:,} unknowns are over the {most:,} for {_TITLES[direct]}"


def choose_solver(grid: Grid, comm: Comm, requested: str, vectors: int) -> tuple[str, str]:
    """Collective. Return the solver's name and the reason for it, or raise an InputError if none can serve.

    `vectors` says how many the eigensolver holds, each of the grid's size.
    """
    direct = "superlu" if comm.mpi is None else "mumps"
    _check_request(requested, comm)
    candidates, reason = _preferences(grid, requested, direct)
    room, limited_by = room_for(comm, memory_needed(grid, candidates[0], vectors, comm.size))
    allowance = f"{limited_by} allows {size_text(room)}"

    def obstacle_to(name: str) -> str:
        need = memory_needed(grid, name, vectors, comm.size)
        shortage = f"{_TITLES[name]} needs about {size_text(need)} of memory" if need > room else ""
        return " and ".join(filter(None, [shortage, _index_obstacle(grid, comm, name)]))

    obstacles = []
    for name in candidates:
        obstacle = obstacle_to(name)
        if not obstacle:
            return name, reason
        obstacles.append(obstacle)
        reason = f"{obstacle}, and {allowance}"

    fourier_would_serve = "fourier" not in candidates and not obstacle_to("fourier")
    other_solver = "--linear-solver fourier, " if fourier_would_serve else ""
    raise InputError(
        f"the {grid.nx}x{grid.nz} grid has {grid.size:,} unknowns: {'; '.join(obstacles)}; {allowance}. "
        f"Use {other_solver}a coarser grid, or more nodes."
    )
