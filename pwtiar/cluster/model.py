"""A cost model for more ranks than were measured. It starts from one run, and follows how the code
communicates; docs/clusters.md derives its terms and constants."""

import math
from dataclasses import dataclass

from pwtiar.cluster.runs import Run, Series
from pwtiar.cluster.study import scaled_grid
from pwtiar.errors import InputError

RANKS = (64, 128, 256, 512, 1024)
_REPLICATED = ("extract", "reference", "other")
_ANALYSIS = 0.05  # of a factorization on one rank, as measured; rank 0 orders the matrix alone
# By MUMPS's own counts on 2 to 64 ranks (benchmarks/balance.py), its busiest rank has 1 + this * (p - 1)
# times an even share of the operations and of the factors. That is Amdahl's law with this serial part.
_IMBALANCE = 0.016
_EXCHANGES = 18  # messages to neighbours in a step: nine sparse products, two sides
_TENSOR_WIDTH = 150  # numbers in each of the k rows that step k broadcasts
_BOUNDARY_LINES = 6  # z-lines' worth of boundary values in the reductions of a step
_FAR = 25  # times the measured unknowns
_CAUSES = {
    "shared": "the work that the ranks share, so that more ranks still help",
    "replicated": "the projected problem, the reference solve and start-up, which no added rank shortens",
    "serial_lu": "MUMPS's analysis on rank 0, and the excess of its busiest rank over an even share",
    "transposes": "the all-to-all transposes around the FFTs, whose cost grows with the number of ranks",
    "messages": "the latency and volume of reductions, broadcasts and exchanges between neighbours",
}


@dataclass(frozen=True)
class _Solver:
    transposes: int  # all-to-all calls in one solve
    vectors_moved: int  # the volume of those, in whole vectors
    reductions: int  # inside PETSc, where the run does not count them
    serial_factor: float = 0.0  # shares of the time on one rank
    serial_solve: float = 0.0
    seconds_per_line: float = 0.0  # of one solve, for a chain that runs through all z-lines


_SOLVERS = {
    "mumps": _Solver(
        transposes=4,
        vectors_moved=2,
        reductions=0,
        serial_factor=_ANALYSIS + _IMBALANCE,
        serial_solve=_IMBALANCE,
    ),
    "fourier": _Solver(transposes=42, vectors_moved=10, reductions=14, seconds_per_line=8 * 5e-6),
}


@dataclass(frozen=True)
class Network:
    latency: float = 2e-6  # seconds a message
    bandwidth: float = 4e8  # bytes a second for one rank: a link of 100 Gbit/s shared by 32

    def __post_init__(self) -> None:
        if not (0 <= self.latency <= 1 and 1 <= self.bandwidth <= 1e18):
            raise InputError("--latency must be 0 to 1 seconds, and --bandwidth 1 to 1e18 bytes a second")


@dataclass(frozen=True)
class Point:
    ranks: int
    nx: int
    nz: int
    seconds: dict[str, float]
    total: float
    efficiency: float  # against the same grid on one rank, by the same model


@dataclass(frozen=True)
class Forecast:
    label: str
    points: list[Point]
    limit: str  # the largest term on the most ranks
    assumptions: list[str]


def predict(run: Run, nx: int, nz: int, ranks: int, network: Network) -> dict[str, float]:
    """Seconds by term. On the run's own grid and ranks they add up to its time, apart from messages."""
    assert run.nx and run.nz
    solver, lines, n = _SOLVERS[run.linear_solver], nx + 2, (nx + 2) * nz
    # Ranks own whole z-lines, and all wait for the one with the most.
    own, measured_own = math.ceil(lines / ranks) / lines, math.ceil((run.nx + 2) / run.ranks) / (run.nx + 2)
    growth = n / run.n
    with_log = growth * math.log(n) / math.log(run.n)
    chain = run.steps * solver.seconds_per_line
    seconds = {name: time for name, time in run.seconds.items() if name != "total"}
    seconds["solve"] = max(seconds.get("solve", 0.0) - chain * (run.nx + 2), 0.0)

    terms = dict.fromkeys(_CAUSES, 0.0) | {"serial_lu": chain * lines}
    laws = {
        "factor": (growth**1.5 if solver.serial_factor else growth, solver.serial_factor),
        "solve": (with_log, solver.serial_solve),
    }
    for name, time in seconds.items():
        if name in _REPLICATED:
            terms["replicated"] += time * (nz / run.nz if name == "extract" else 1)
            continue
        scale, serial = laws.get(name, (growth, 0.0))
        on_one_rank = scale * time / (serial + (1 - serial) * measured_own)
        terms["serial_lu"] += on_one_rank * serial
        terms["shared"] += on_one_rank * (1 - serial) * own
    if ranks > 1:
        calls = solver.transposes * (ranks - 1) * network.latency
        terms["transposes"] = run.steps * (calls + solver.vectors_moved * 16 * n * own / network.bandwidth)
        reductions, broadcasts, _ = run.communication.values()
        hops = (2 * (reductions + solver.reductions) + broadcasts) * math.ceil(math.log2(ranks)) + _EXCHANGES
        # The run's own count of bytes holds its transposes too, which shrink with the ranks.
        volume = 16 * (2 * (_TENSOR_WIDTH * run.steps + _BOUNDARY_LINES * nz) + _EXCHANGES * nz)
        terms["messages"] = run.steps * (hops * network.latency + volume / network.bandwidth)
    return terms


def forecast(series: Series, network: Network, nx: int | None = None) -> Forecast | None:
    """From the largest fit run; None if there is none. With `nx`, for that grid in place of the run's."""
    fit = [run for run in series.runs if run.nx and run.nz and run.n > 1 and not run.oversubscribed]
    if not fit or fit[-1].linear_solver not in _SOLVERS:
        return None
    run = fit[-1]
    assert run.nx and run.nz
    base = (run.nx, run.nz) if nx is None else (nx, round((run.nz - 1) * nx / run.nx) + 1)
    points = []
    for ranks in RANKS:
        grid = scaled_grid(*base, ranks / run.ranks) if series.kind == "weak" else base
        terms = predict(run, *grid, ranks, network)
        total, alone = sum(terms.values()), sum(predict(run, *grid, 1, network).values())
        points.append(Point(ranks, *grid, terms, total, alone / (ranks * total)))
    last = points[-1]
    term = max(last.seconds, key=last.seconds.__getitem__)
    limit = (
        f"{term} ({last.seconds[term] / last.total:.0%} of the time on {last.ranks} ranks): {_CAUSES[term]}"
    )
    label = f"MODEL, not measured; from the run of {run.nx}x{run.nz} on {run.ranks} rank(s)"
    if (growth := (last.nx + 2) * last.nz / run.n) > _FAR:
        label += f", and rough, being carried to {growth:,.0f} times its unknowns"
    return Forecast(label, points, limit, _assumptions(run, network))


def _assumptions(run: Run, network: Network) -> list[str]:
    solver = _SOLVERS[run.linear_solver]
    shares = f"{solver.serial_factor:.1%} of a factorization and {solver.serial_solve:.1%} of a solve"
    chain = f"the low harmonics, for {solver.seconds_per_line * 1e6:.0f} us a z-line and solve"
    return [
        f"{run.steps} steps on any grid; each core as fast as in that run, memory bandwidth included",
        f"{network.latency * 1e6:g} us a message and {network.bandwidth / 1e9:g} GB/s a rank; no jitter",
        f"{solver.transposes} transposes a solve, each with one message to every other rank",
        f"serial in the LU: {shares if solver.serial_factor else chain}; its own messages are free",
        "the problem fits in memory; starting Python and MPI is not counted",
    ]
