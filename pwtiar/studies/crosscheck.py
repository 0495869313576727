"""Compares each mode with SLEPc's root of the truncated Taylor polynomial.

Our value only tells roughly where to expand. SLEPc's root is reported as it comes.
"""

import time
from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np

from pwtiar.case import Case
from pwtiar.fem.problem import GammaProblem
from pwtiar.monitor import Monitor
from pwtiar.nep.slepc import load_slepc
from pwtiar.parallel.comm import Comm
from pwtiar.problems.guesses import pair_off
from pwtiar.problems.modes.options import Options
from pwtiar.problems.modes.result import Mode, Result
from pwtiar.problems.modes.solve import solved
from pwtiar.problems.spectrum import Root
from pwtiar.run import measured, plain, ranks_for
from pwtiar.studies.truncated import Truncated

_OFFSET = 0.1  # from a mode to its expansion point, as a share of its distance to a branch point
DEGREES = range(2, 17, 2)
_TIGHTEST = 1e-8


@dataclass(frozen=True)
class Baseline:
    """SLEPc's answer for one mode; NaN where it has none."""

    gamma: complex
    n_eff: complex
    residual: float
    difference: float  # from our gamma
    expansion_point: complex
    degrees: tuple[dict[str, float], ...]  # each degree that was tried, with its difference and seconds


@dataclass(frozen=True, kw_only=True)
class Crosscheck(Result):
    slepc: tuple[Baseline, ...]
    allowed_difference: float
    tiar_seconds: float

    @property
    def max_difference(self) -> float:
        """NaN if there is no mode, or SLEPc has no root for one."""
        return float(np.max([entry.difference for entry in self.slepc] or [np.nan]))

    @property
    def agree(self) -> bool:
        return self.max_difference <= self.allowed_difference

    @property
    def slepc_seconds(self) -> float:
        """Of the last degree alone."""
        return sum(entry.degrees[-1]["seconds"] for entry in self.slepc)

    def to_dict(self) -> dict[str, Any]:
        names = ("max_difference", "allowed_difference", "agree", "tiar_seconds", "slepc_seconds")
        own = {name: getattr(self, name) for name in names}
        return super().to_dict() | plain(own | {"slepc": [asdict(entry) for entry in self.slepc]})


def expand_beside(
    problem: GammaProblem[Any], value: complex, others: Sequence[complex]
) -> tuple[Truncated, int]:
    """The polynomial about a point near `value`, and how many roots lie about as near to that point."""
    away = min(value - problem.branch_points, key=abs, default=-1 + 0j)
    scale = _OFFSET * min(abs(away), 1.0)
    point = complex(value + scale * (away / abs(away)) * (0.8 + 0.6j))
    point, scale = problem.comm.share([point, scale])
    return Truncated(problem, point, scale), int(np.sum(abs(np.array(others) - point) < 1.5 * scale))


def _baseline(
    problem: GammaProblem[Any], mode: Mode, root: Root, neighbours: list[Root], goal: float
) -> Baseline:
    """Raise the degree until SLEPc's own roots stand still."""
    comm, ours = problem.comm, root.pair.value
    polynomial, count = expand_beside(problem, ours, [other.pair.value for other in neighbours])
    # Close modes must each have a root of their own.
    rivals = [
        o.pair.value for o in neighbours if o is not root and abs(o.pair.value - ours) < polynomial.scale / 2
    ]
    degrees, value, residual = [], complex(np.nan), np.nan
    with polynomial:
        for degree in DEGREES:
            problem.monitor.progress(f"SLEPc at degree {degree} near {ours:.4f}")
            started, previous = time.perf_counter(), value
            values, vectors = polynomial.roots(degree, count, goal / 10)
            values, seconds = comm.share([values, time.perf_counter() - started])
            index = pair_off([ours, *rivals], values).get(0)
            value = complex(np.nan if index is None else values[index])
            degrees.append({"degree": degree, "difference": abs(value - ours), "seconds": seconds})
            if abs(value - previous) < goal:
                break
    if index is not None:
        residual = problem.residual(value, vectors[index] / comm.norm(vectors[index]))
    harmonic = 2j * np.pi * np.rint((mode.gamma - ours).imag / (2 * np.pi))
    gamma, omega = complex(value + harmonic), problem.discretization.guide.omega
    point = complex(polynomial.point + harmonic)
    return Baseline(gamma, gamma / (1j * omega), residual, abs(gamma - mode.gamma), point, tuple(degrees))


def crosscheck_case(case: Case, options: Options, comm: Comm, monitor: Monitor) -> Crosscheck:
    """Collective."""
    comm = ranks_for(options.linear_solver, comm)
    with monitor.phase("slepc"):
        load_slepc(comm)
    allowed, baselines = max(10 * options.tol, _TIGHTEST), []
    with solved(case, options, comm, monitor) as (result, roots, problem_of):
        for mode in result.modes:
            root = next(root for root in roots if mode._field and root.pair.value == mode._field.gamma)
            neighbours = [other for other in roots if other.box == root.box]
            with monitor.phase("slepc"):
                baselines.append(_baseline(problem_of(root), mode, root, neighbours, allowed / 2))
    return Crosscheck(
        **{item.name: getattr(result, item.name) for item in fields(Result)} | measured(comm, monitor),
        slepc=tuple(baselines),
        allowed_difference=allowed,
        tiar_seconds=result.seconds["total"] - result.seconds["slepc"],
    )
