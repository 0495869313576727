"""A cost model for more ranks than were measured.

It starts from the phases of one run. Each is scaled to the new grid and split by Amdahl's law, and each
message costs a latency plus its bytes over a bandwidth. docs/clusters.md derives the terms and their
constants.
"""

import math
from dataclasses import dataclass

from pwtiar.cluster.runs import MeasuredRun, ScalingSeries
from pwtiar.cluster.study import scaled_grid
from pwtiar.errors import InputError

RANKS = (64, 128, 256, 512, 1024)
_REPLICATED = ("extract", "reference", "other")  # the phases that every rank does in full
_BYTES = 16  # of a complex number
_ANALYSIS_SECONDS = 3.4e-7  # for each unknown of the grid, where a run has not timed MUMPS's analysis
# By MUMPS's own counts on 2 to 64 ranks (benchmarks/balance.py), its busiest rank has 1 + this * (p - 1)
# times an even share of the operations and of the factors. That is Amdahl's law with this serial part.
IMBALANCE = 0.016
_EXCHANGES = 18  # messages to neighbours in a step: nine sparse products, two sides
_TENSOR_WIDTH = 150  # numbers in each of the k rows that step k broadcasts
_BOUNDARY_LINES = 6  # z-lines' worth of boundary values in the reductions of a step
_FAR = 25  # times the measured unknowns; a forecast for more is labelled as rough
_CAUSES = {
    "shared": "the work that the ranks share, so that more ranks still help",
    "overlap": "the rims of the ranks' parts of the plan, which outweigh a part of a few triangles",
    "replicated": "the projected problem, the reference solve and start-up, which no added rank shortens",
    "analysis": "MUMPS's analysis, in which rank 0 orders the matrix alone",
    "serial_lu": "the excess of the LU's busiest rank over an even share",
    "transposes": "the all-to-all transposes around the FFTs, whose cost grows with the number of ranks",
    "messages": "the latency and volume of reductions, broadcasts and exchanges between neighbours",
}


@dataclass(frozen=True)
class _SolverCosts:
    """What a linear solver communicates in a step, and which part of its work no rank can share."""

    transposes: int  # all-to-all calls in one solve
    vectors_moved: int  # the volume of those, in whole vectors
    reductions: int  # inside PETSc, where the run does not count them
    serial_factor: float = 0.0  # shares of the time on one rank
    serial_solve: float = 0.0
    seconds_per_line: float = 0.0  # of one solve, for a chain that runs through all z-lines


_SOLVERS = {
    "mumps": _SolverCosts(
        transposes=4,
        vectors_moved=2,
        reductions=0,
        serial_factor=IMBALANCE,
        serial_solve=IMBALANCE,
    ),
    "fourier": _SolverCosts(transposes=42, vectors_moved=10, reductions=14, seconds_per_line=8 * 5e-6),
}


@dataclass(frozen=True)
class Network:
    """What a message costs."""

    latency: float = 2e-6  # seconds a message
    bandwidth: float = 4e8  # bytes a second for one rank: a link of 100 Gbit/s shared by 32

    def __post_init__(self) -> None:
        if not (0 <= self.latency <= 1 and 1 <= self.bandwidth <= 1e18):
            raise InputError("--latency must be 0 to 1 seconds, and --bandwidth 1 to 1e18 bytes a second")


@dataclass(frozen=True)
class ModelPoint:
    """The modelled time of one mesh on one number of ranks, in total and by term."""

    ranks: int
    nx: int | None  # None for fitted elements
    nz: int | None
    n: int
    seconds: dict[str, float]
    total: float
    efficiency: float  # against the same mesh on one rank, by the same model

    @property
    def mesh(self) -> str:
        """The size of the mesh in words."""
        return f"{self.n:,} unknowns" if self.nx is None else f"{self.nx}x{self.nz}"


@dataclass(frozen=True)
class Forecast:
    """The model of one series, with the words that must go with its numbers."""

    label: str
    points: list[ModelPoint]
    limit: str  # the largest term on the most ranks
    assumptions: list[str]


def _busiest_share(nx: int, ranks: int) -> float:
    """Return the busiest rank's share of a grid. Ranks own whole z-lines, and all wait for that rank."""
    lines = nx + 2
    return math.ceil(lines / ranks) / lines


def predict(run: MeasuredRun, nx: int, nz: int, ranks: int, network: Network) -> dict[str, float]:
    """Return the seconds by term. On the run's own grid and ranks they are its time, plus messages."""
    terms = _computation(run, nx, nz, ranks) | {"transposes": 0.0, "messages": 0.0}
    if ranks > 1:
        terms |= _communication(run, nx, nz, ranks, network)
    return terms


def _seconds_by_phase(run: MeasuredRun) -> dict[str, float]:
    """Return the run's phases. Releases 1.0 and 1.1 counted the analysis under "factor"."""
    seconds = {phase: time for phase, time in run.seconds.items() if phase != "total"}
    if run.linear_solver == "mumps" and "factor" in seconds and "analyze" not in seconds:
        seconds["analyze"] = min(_ANALYSIS_SECONDS * run.n, seconds["factor"])
        seconds["factor"] -= seconds["analyze"]
    return seconds


def _computation(run: MeasuredRun, nx: int, nz: int, ranks: int) -> dict[str, float]:
    """Return the seconds of the terms "shared", "replicated", "analysis" and "serial_lu"."""
    assert run.nx and run.nz
    solver = _SOLVERS[run.linear_solver]
    unknowns = (nx + 2) * nz
    growth = unknowns / run.n
    # With nested dissection in two dimensions, a factorization costs n^1.5, and a solve n log n.
    factor_growth = growth**1.5 if solver.serial_factor else growth
    solve_growth = growth * math.log(unknowns) / math.log(run.n)
    growth_and_serial_share = {
        "factor": (factor_growth, solver.serial_factor),
        "solve": (solve_growth, solver.serial_solve),
    }
    chain_per_line = run.steps * solver.seconds_per_line
    seconds = _seconds_by_phase(run)
    seconds["solve"] = max(seconds.get("solve", 0.0) - chain_per_line * (run.nx + 2), 0.0)

    terms = {
        "shared": 0.0,
        "replicated": 0.0,
        "analysis": growth * seconds.pop("analyze", 0.0),  # it runs once, and its time is about linear in n
        "serial_lu": chain_per_line * (nx + 2),
    }
    for phase, time in seconds.items():
        if phase in _REPLICATED:
            terms["replicated"] += time * (nz / run.nz if phase == "extract" else 1)
            continue
        phase_growth, serial = growth_and_serial_share.get(phase, (growth, 0.0))
        on_one_rank = phase_growth * time / (serial + (1 - serial) * _busiest_share(run.nx, run.ranks))
        terms["serial_lu"] += on_one_rank * serial
        terms["shared"] += on_one_rank * (1 - serial) * _busiest_share(nx, ranks)
    return terms


def _communication(run: MeasuredRun, nx: int, nz: int, ranks: int, network: Network) -> dict[str, float]:
    """Return the seconds of the terms "transposes" and "messages"."""
    solver = _SOLVERS[run.linear_solver]
    own_vector_bytes = _BYTES * (nx + 2) * nz * _busiest_share(nx, ranks)
    transpose_messages = solver.transposes * (ranks - 1)
    transposes = (
        transpose_messages * network.latency + solver.vectors_moved * own_vector_bytes / network.bandwidth
    )

    # A broadcast goes down a binary tree, and a reduction goes up and down.
    reductions, broadcasts, _ = run.communication.values()
    tree_depth = math.ceil(math.log2(ranks))
    hops = (2 * (reductions + solver.reductions) + broadcasts) * tree_depth + _EXCHANGES
    # The run's own count of bytes is of no use: it holds its transposes too, which shrink with the ranks.
    volume = _BYTES * (2 * (_TENSOR_WIDTH * run.steps + _BOUNDARY_LINES * nz) + _EXCHANGES * nz)
    messages = hops * network.latency + volume / network.bandwidth
    return {"transposes": run.steps * transposes, "messages": run.steps * messages}


def forecast(series: ScalingSeries, network: Network, nx: int | None = None) -> Forecast | None:
    """Model a series from its largest usable run, or return None if it has none.

    With `nx`, the model is for a grid of that size and the run's shape.
    """
    usable = [run for run in series.runs if run.nx and run.nz and run.n > 1 and not run.oversubscribed]
    if not usable or usable[-1].linear_solver not in _SOLVERS:
        return None
    run = usable[-1]
    assert run.nx and run.nz
    base = (run.nx, run.nz) if nx is None else (nx, round((run.nz - 1) * nx / run.nx) + 1)
    points = []
    for ranks in RANKS:
        grid = scaled_grid(*base, ranks / run.ranks) if series.kind == "weak" else base
        terms = predict(run, *grid, ranks, network)
        total = sum(terms.values())
        on_one_rank = sum(predict(run, *grid, 1, network).values())
        efficiency = on_one_rank / (ranks * total)
        points.append(ModelPoint(ranks, *grid, (grid[0] + 2) * grid[1], terms, total, efficiency))
    label = f"MODEL, not measured; from the run of {run.nx}x{run.nz} on {run.ranks} rank(s)"
    growth = points[-1].n / run.n
    if growth > _FAR:
        label += f", and rough, being carried to {growth:,.0f} times its unknowns"
    return Forecast(
        label=label, points=points, limit=limit_of(points[-1]), assumptions=_assumptions(run, network)
    )


def limit_of(point: ModelPoint) -> str:
    """Return the largest term of a modelled time, with its cause."""
    term = max(point.seconds, key=lambda name: point.seconds[name])
    share = point.seconds[term] / point.total
    return f"{term} ({share:.0%} of the time on {point.ranks} ranks): {_CAUSES[term]}"


def _assumptions(run: MeasuredRun, network: Network) -> list[str]:
    solver = _SOLVERS[run.linear_solver]
    shares = f"{solver.serial_factor:.1%} of a factorization and {solver.serial_solve:.1%} of a solve"
    chain = f"the low harmonics, for {solver.seconds_per_line * 1e6:.0f} us a z-line and solve"
    return [
        f"{run.steps} steps on any grid; each core as fast as in that run, memory bandwidth included",
        f"{network.latency * 1e6:g} us a message and {network.bandwidth / 1e9:g} GB/s a rank; no jitter",
        f"{solver.transposes} transposes a solve, each with one message to every other rank",
        f"serial in the LU: {shares if solver.serial_factor else chain}; its own messages are free",
        "the analysis runs once, on rank 0, and grows like the number of unknowns",
        "the problem fits in memory; starting Python and MPI is not counted",
    ]
