"""Refines a device until its powers stand still."""

import math
from dataclasses import astuple, dataclass, replace
from typing import Any

import numpy as np

from pwtiar.arrays import Array
from pwtiar.case import Case
from pwtiar.monitor import Monitor
from pwtiar.parallel.comm import Comm
from pwtiar.problems.device.chain import Pair, Step
from pwtiar.problems.device.farfield import far_field
from pwtiar.problems.device.fiber import Overlap, aimed
from pwtiar.problems.device.illumination import illuminate
from pwtiar.problems.device.layout import Layout, lay_out
from pwtiar.problems.device.mesh import LARGEST, Mesh, mesh_of
from pwtiar.problems.device.power import Balance, balance
from pwtiar.problems.device.request import Fiber, Request, read_request
from pwtiar.problems.device.result import Device
from pwtiar.problems.device.waves import Basis, Solution
from pwtiar.problems.refinement import Hierarchy, Refined, estimate_error, refine_levels
from pwtiar.run import measured

ACCURACY = 1e-4
_ROUNDING = 1e-10  # of a power
_FADING = 0.05  # a change of the power on its way along the device that is more than discretization
_MATRIX = 16  # bytes for each entry


@dataclass(frozen=True)
class Level:
    """The answer on one mesh."""

    solution: Solution
    fiber: Fiber | None
    amplitudes: Array  # r, t, and that in the fibre
    powers: Balance
    changes: tuple[float, ...] = ()  # from each level to the next
    coarser: "Level | None" = None  # the level before, whose error the estimate covers too

    def distance(self, other: "Level") -> float:
        """The largest change of a power. The phases of r and t count too, since powers can agree by luck."""
        mine, theirs = self.amplitudes, other.amplitudes
        moved = np.append(abs(mine - theirs)[:2], abs(abs(mine) - abs(theirs))[2:]) * (
            abs(mine) + abs(theirs)
        )
        shares = abs(np.subtract(astuple(self.powers), astuple(other.powers)))
        # Over very many periods a false loss swallows all light on every level, but not at the same place.
        fading = max(
            map(abs, np.subtract(_on_the_way(self.solution), _on_the_way(other.solution))), default=0
        )
        return float(max(*moved, *shares, fading * (fading > _FADING)))


def _on_the_way(solution: Solution) -> list[float]:
    """The share of the incident wave that is still under way, after each block of many periods."""
    port, shortest = solution.ports[0], 100 * max(sum(cell.lengths) for cell, _ in solution.layout.runs)
    if (fluxes := port.modes.fluxes[:, port.mode] * port.amplitude).size != solution.mesh.line.size:
        fluxes = np.append(fluxes, 0)[port.modes.unknowns]
    shares = []
    for link, waves in zip(solution.links, solution.forward[1:], strict=True):
        if link.length > shortest and isinstance(last := link, Pair):
            while not isinstance(last, Step):
                last = last.second
            field = np.append(last.right.vectors[:, : len(waves)] @ waves, 0)[last.right.unknowns]
            shares.append(min(abs(fluxes @ field) ** 2, 1))
    return shares


class _Levels(Hierarchy[tuple[Layout, Mesh], Level]):
    quantity = "the powers"
    largest = LARGEST

    def __init__(self, request: Request, comm: Comm, monitor: Monitor) -> None:
        self.request, self.comm, self.monitor = request, comm, monitor

    def mesh(self, level: int) -> tuple[Layout, Mesh]:
        layout = lay_out(self.request, level)
        return layout, mesh_of(layout, level)

    def cost(self, mesh: tuple[Layout, Mesh]) -> tuple[int, float]:
        layout, size = mesh[0], mesh[1].line.size
        matrices = 12 * len(layout.sections)
        for cell, count in layout.runs:
            steps = len(cell.sections)
            matrices += 2 * steps * count if count < 5 else 8 * steps + 10 * math.ceil(math.log2(count))
        return size, self.comm.size * matrices * _MATRIX * size**2

    def solve(self, mesh: tuple[Layout, Mesh], level: int, previous: Level | None) -> tuple[Level, float]:
        with self.monitor.phase("modes"):
            basis = Basis(*mesh, self.request.n_eff, self.comm)
        with self.monitor.phase("march"):
            solution = Solution(mesh[0], basis)
        with self.monitor.phase("powers"):
            fiber = self.request.fiber and aimed(solution, self.request.fiber)
            answer = Level(solution, fiber, amplitudes(solution, fiber), balance(solution))
        changes = () if previous is None else (*previous.changes, answer.distance(previous))
        error = estimate_error(changes, not mesh[1].singular and not mesh[0].stairs, _ROUNDING)
        error = max(error, abs(sum(astuple(answer.powers)) - 1))
        return replace(answer, changes=changes, coarser=previous and replace(previous, coarser=None)), error


def amplitudes(solution: Solution, fiber: Fiber | None) -> Array:
    """The first column of S."""
    leaving = solution.leaving(solution.forward, solution.backward)
    return np.array([*leaving, *([Overlap(solution, fiber).amplitude()] if fiber else [])])


def refine_device(request: Request, accuracy: float, comm: Comm, monitor: Monitor) -> Refined[Level]:
    """Collective. The ranks share the cross-sections, and each marches along the device."""
    return refine_levels(_Levels(request, comm, monitor), accuracy, comm, monitor)


def scattering_matrix(answer: Level) -> Array:
    """Each column comes from a solve of its own, so that the symmetry of S is a check."""
    solution, fiber = answer.solution, answer.fiber
    s = np.zeros((len(answer.amplitudes),) * 2, complex)
    s[:, 0], s[:2, 1] = answer.amplitudes, solution.leaving(*solution.fed(1))
    if fiber is not None:
        overlap = Overlap(solution, fiber)
        s[2, 1], s[:, 2] = overlap.amplitude(1), illuminate(overlap)
    return s


def response_of(refined: Refined[Level]) -> dict[str, Any]:
    """The keywords of `Response`, but for the beams and the group delay."""
    answer = refined.answer
    powers = answer.powers
    return {
        "wavelength": 2 * math.pi / answer.solution.layout.k,
        "s": scattering_matrix(answer),
        "reflectance": powers.reflected,
        "transmittance": powers.transmitted,
        "other_modes": powers.other_modes,
        "radiated": {"cover": powers.cover, "substrate": powers.substrate},
        "absorbed": powers.absorbed,
        "coupling": answer.fiber and float(abs(answer.amplitudes[2]) ** 2),
        "fiber": answer.fiber,
        "n_eff": tuple(port.n_eff for port in answer.solution.ports),
        "error_estimate": refined.error,
        "converged": refined.reached,
    }


def solve_device(case: Case, accuracy: float, comm: Comm, monitor: Monitor) -> Device:
    """Collective. The device of a case, with its powers within `accuracy`."""
    request = read_request(case)
    refined = refine_device(request, accuracy, comm, monitor)
    with monitor.phase("far field"):
        beams, patterns = far_field(refined.answer.solution)
        response = response_of(refined)
    return Device(
        **response,
        **measured(comm, monitor),
        beams=beams,
        patterns=patterns,
        group_delay={},
        case=case,
        periods=request.periods,
        length=request.length,
        level=refined.level,
        n=refined.unknowns,
        linear_solver="lapack",
        steps=0,
    )
