"""Refines a device until its powers stand still, and gathers the result. It knows no dimension."""

import hashlib
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

from pwtiar.arrays import Array
from pwtiar.case import Case
from pwtiar.monitor import Monitor, Snapshot
from pwtiar.parallel.comm import Comm
from pwtiar.problems.device.lobes import beams_and_patterns
from pwtiar.problems.device.model import FIBER_PORT, DeviceModel, DeviceSolution
from pwtiar.problems.device.request import DeviceRequest, read_request
from pwtiar.problems.device.result import Device
from pwtiar.problems.device.scalar import ScalarModel
from pwtiar.problems.refinement import Hierarchy, Refined, estimate_error, refine_levels
from pwtiar.run import measured

ACCURACY = ScalarModel.default_accuracy
ROUNDING = 1e-10  # of a power
_FADING = 0.05  # a smaller change of the power on its way along the device is ordinary discretization error


def model_of(request: DeviceRequest) -> DeviceModel[Any]:
    """Return the discretization that suits a device."""
    return ScalarModel(request)


class LevelNumbers(NamedTuple):
    """All that the error estimate needs of a level, and all that a checkpoint keeps of it."""

    amplitudes: Array  # as in `DeviceSolution`
    shares: Array  # its `PowerShares.as_array`
    under_way: Array

    @classmethod
    def of(cls, solution: DeviceSolution) -> "LevelNumbers":
        return cls(solution.amplitudes, solution.powers().as_array(), solution.under_way())

    @property
    def imbalance(self) -> float:
        """How far the sum of the shares is from 1."""
        return abs(float(self.shares.sum()) - 1)

    def distance(self, other: "LevelNumbers") -> float:
        """Return the largest change of a power between two levels."""
        mine = self.amplitudes
        theirs = other.amplitudes
        changes = list(abs(self.shares - other.shares))
        changes.extend(abs(abs(mine[FIBER_PORT:]) ** 2 - abs(theirs[FIBER_PORT:]) ** 2))
        # The phases of r and t count too, since powers can agree by luck.
        changes.extend((abs(mine - theirs) * (abs(mine) + abs(theirs)))[:FIBER_PORT])
        fading = abs(self.under_way - other.under_way)
        changes.extend(fading[fading > _FADING])
        return float(max(changes))


@dataclass(frozen=True, kw_only=True)
class _Refinement:
    """How far the refinement of a device has come."""

    numbers: LevelNumbers
    changes: tuple[float, ...]  # from each level to the next, up to this one
    solved: DeviceSolution | None  # None if the numbers come from a checkpoint


class _DeviceHierarchy(Hierarchy[Any, _Refinement]):
    """A device on ever finer meshes.

    A run can stop between the phases of a level, once it has finished a level of its own. So it always gets
    on, however short its time limit.
    """

    quantity = "the powers"

    def __init__(self, model: DeviceModel[Any], comm: Comm, monitor: Monitor) -> None:
        self.model = model
        self.largest = model.largest
        self.comm = comm
        self.monitor = monitor
        # An optimization may end with another design when it is resumed, so the key names the case.
        self._key = "device/" + hashlib.sha256(repr(model.request.case.to_dict()).encode()).hexdigest()[:16]
        self._newest: tuple[str, LevelNumbers] | None = None  # the last level of this run, with its key

    def mesh(self, level: int) -> Any:
        return self.model.mesh(level)

    def cost(self, mesh: Any) -> tuple[int, float]:
        unknowns, memory = self.model.cost(mesh)
        return unknowns, self.comm.size * memory

    def solve(self, mesh: Any, level: int, previous: _Refinement | None) -> tuple[_Refinement, float]:
        unknowns, _ = self.model.cost(mesh)
        key = f"{self._key}/level{level}/{unknowns}"
        saved = self.monitor.recall(key)
        if saved is None:
            solved = self._solve_on(mesh)
            with self.monitor.phase("powers"):
                numbers = LevelNumbers.of(solved)
            self._newest = key, numbers
        else:
            solved = None
            numbers = LevelNumbers(**saved.shared)
        changes = () if previous is None else (*previous.changes, numbers.distance(previous.numbers))
        error = max(estimate_error(changes, self.model.convergence(mesh), ROUNDING), numbers.imbalance)
        return _Refinement(numbers=numbers, changes=changes, solved=solved), error

    def summary(self, answer: _Refinement) -> str:
        reflected, transmitted, *_ = answer.numbers.shares
        return f"reflectance {reflected:.6f}, transmittance {transmitted:.6f}"

    def _solve_on(self, mesh: Any) -> DeviceSolution:
        """Collective. Solve on one mesh. Raises Interrupted if the run is to stop."""
        return self.model.solve(mesh, self.comm, self.monitor, self._offer_checkpoint)

    def _offer_checkpoint(self) -> None:
        if self._newest is not None:
            key, numbers = self._newest
            self.monitor.offer(key, partial(Snapshot, numbers._asdict()), finished=True)

    def answer_of(self, refined: Refined[_Refinement]) -> DeviceSolution:
        """Collective. Return the best level. It is solved again if it came from a checkpoint."""
        self._newest = None  # all levels are done, so the run goes to its end
        return refined.answer.solved or self._solve_on(self.mesh(refined.level))


def refine_device(
    request: DeviceRequest, accuracy: float, comm: Comm, monitor: Monitor
) -> Refined[DeviceSolution]:
    """Collective. Solve to `accuracy`."""
    model = model_of(request)
    for note in model.notes():
        monitor.note(note)
    hierarchy = _DeviceHierarchy(model, comm, monitor)
    refined: Refined[Any] = refine_levels(hierarchy, accuracy, comm, monitor)
    return replace(refined, answer=hierarchy.answer_of(refined))


def response_of(request: DeviceRequest, refined: Refined[DeviceSolution]) -> dict[str, Any]:
    """Return the keywords of `Response`, but for the beams and the group delay."""
    answer = refined.answer
    powers = answer.powers()
    return {
        "wavelength": request.case.value("wavelength"),
        "s": answer.smatrix(),
        "reflectance": powers.reflected,
        "transmittance": powers.transmitted,
        "other_modes": powers.other_modes,
        "radiated": dict(powers.radiated),
        "absorbed": powers.absorbed,
        "coupling": answer.coupling,
        "fiber": answer.fiber,
        "n_eff": answer.n_eff,
        "error_estimate": refined.error,
        "converged": refined.reached,
    }


def solve_device(case: Case, accuracy: float, comm: Comm, monitor: Monitor) -> Device:
    """Collective. Return the device of a case, with its powers within `accuracy`."""
    request = read_request(case)
    refined = refine_device(request, accuracy, comm, monitor)
    with monitor.phase("far field"):
        beams, patterns = beams_and_patterns(refined.answer, request.length)
        response = response_of(request, refined)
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
