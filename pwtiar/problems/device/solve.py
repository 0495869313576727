"""Refines a device until its powers stand still, and gathers the result."""

import hashlib
import math
from dataclasses import astuple, dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pwtiar.arrays import Array
from pwtiar.case import Case
from pwtiar.monitor import Monitor, Snapshot
from pwtiar.parallel.comm import Comm
from pwtiar.problems.device.aiming import aimed
from pwtiar.problems.device.farfield import far_field
from pwtiar.problems.device.fiber import FiberOverlap
from pwtiar.problems.device.illumination import illuminate
from pwtiar.problems.device.layout import DeviceLayout, lay_out
from pwtiar.problems.device.mesh import MOST_UNKNOWNS, SectionMesh, mesh_of
from pwtiar.problems.device.ports import DeviceEnd
from pwtiar.problems.device.power import PowerShares, power_shares
from pwtiar.problems.device.request import DeviceRequest, Fiber, cut_shape_notes, read_request
from pwtiar.problems.device.result import Device
from pwtiar.problems.device.waves import DeviceModes, DeviceWaves
from pwtiar.problems.refinement import SINGULAR, SMOOTH, Hierarchy, Refined, estimate_error, refine_levels
from pwtiar.problems.smatrix import Link, StarProduct, Step
from pwtiar.run import measured

ACCURACY = 1e-4
FIBER_PORT = 2  # its row and column in S, after those of the two `DeviceEnd`s
_ROUNDING = 1e-10  # of a power
# A level of a device gains about a factor of 10, so a change that falls by much more is small by luck.
_LARGEST_GAIN = 20.0
_SMOOTH = replace(SMOOTH, largest_gain=_LARGEST_GAIN)
_SINGULAR = replace(SINGULAR, largest_gain=_LARGEST_GAIN)
_LONG_LINK = 100  # periods, over which a spurious loss of the mesh may add up
_FADING = 0.05  # a smaller change of the power on its way along the device is ordinary discretization error
_BYTES_PER_ENTRY = 16
# About how many dense matrices are held for each cross-section, for each step of a listed period, for each
# step of a doubled period, and for each doubling.
_PER_SECTION = 12
_PER_LISTED_STEP = 2
_PER_DOUBLED_STEP = 8
_PER_DOUBLING = 10
_MOST_LISTED_COPIES = 4  # a longer run of equal periods is doubled


@dataclass(frozen=True, kw_only=True)
class DeviceLevel:
    """The answer on one mesh."""

    waves: DeviceWaves
    fiber: Fiber | None  # as aimed
    amplitudes: Array  # the first column of S: r, t, and the amplitude in the fibre if there is one
    powers: PowerShares
    coarser: "DeviceLevel | None" = None  # the level before, whose error the estimate covers too

    @property
    def coupling(self) -> float | None:
        """The share of the power that enters the fibre, if there is one."""
        return None if self.fiber is None else float(abs(self.amplitudes[FIBER_PORT]) ** 2)


class _LevelNumbers(NamedTuple):
    """All that the error estimate needs of a level, and all that a checkpoint keeps of it."""

    amplitudes: Array  # as in `DeviceLevel`
    shares: Array  # the entries of its `PowerShares`
    under_way: Array  # as `_power_under_way` gives it

    @classmethod
    def of(cls, level: DeviceLevel) -> "_LevelNumbers":
        return cls(level.amplitudes, np.array(astuple(level.powers)), np.array(_power_under_way(level.waves)))

    def distance(self, other: "_LevelNumbers") -> float:
        """Return the largest change of a power between two levels."""
        mine = self.amplitudes
        theirs = other.amplitudes
        changes = list(abs(self.shares - other.shares))
        changes.extend(abs(abs(mine[FIBER_PORT:]) ** 2 - abs(theirs[FIBER_PORT:]) ** 2))
        # The phases of r and t count too, since powers can agree by luck.
        changes += [abs(mine[end] - theirs[end]) * (abs(mine[end]) + abs(theirs[end])) for end in DeviceEnd]
        # Over very many periods a spurious loss swallows all light on every level, but not at the same place.
        fading = abs(self.under_way - other.under_way)
        changes.extend(fading[fading > _FADING])
        return float(max(changes))


@dataclass(frozen=True, kw_only=True)
class _Refinement:
    """How far the refinement of a device has come."""

    numbers: _LevelNumbers
    changes: tuple[float, ...]  # from each level to the next, up to this one
    solved: DeviceLevel | None  # None if the numbers come from a checkpoint


def _power_under_way(waves: DeviceWaves) -> list[float]:
    """Return the share of the incident mode that still runs forward, behind each link of many periods."""
    port = waves.ports[DeviceEnd.LEFT]
    projection = port.modes.on_mesh(port.modes.fluxes[:, port.mode] * port.amplitude)
    shares = []
    for link, forward in zip(waves.links, waves.amplitudes.forward[1:], strict=True):
        if link.length > _LONG_LINK * waves.layout.longest_period:
            modes = _last_step(link).right
            field = modes.on_mesh(modes.vectors[:, : len(forward)] @ forward)
            shares.append(min(abs(projection @ field) ** 2, 1))
    return shares


def _last_step(link: Link) -> Step[Any]:
    while isinstance(link, StarProduct):
        link = link.second
    assert isinstance(link, Step)
    return link


class _DeviceHierarchy(Hierarchy[tuple[DeviceLayout, SectionMesh], _Refinement]):
    """A device on ever finer meshes, and with ever finer staircases.

    A run can stop between the phases of a level, once it has finished a level of its own. So it always gets
    on, however short its time limit.
    """

    quantity = "the powers"
    largest = MOST_UNKNOWNS

    def __init__(self, request: DeviceRequest, comm: Comm, monitor: Monitor) -> None:
        self.request = request
        self.comm = comm
        self.monitor = monitor
        # An optimization may end with another design when it is resumed, so the key names the case.
        self._key = "device/" + hashlib.sha256(repr(request.case.to_dict()).encode()).hexdigest()[:16]
        self._newest: tuple[str, _LevelNumbers] | None = None  # the last level of this run, with its key

    def mesh(self, level: int) -> tuple[DeviceLayout, SectionMesh]:
        layout = lay_out(self.request, level)
        return layout, mesh_of(layout, level)

    def cost(self, mesh: tuple[DeviceLayout, SectionMesh]) -> tuple[int, float]:
        layout, elements = mesh
        matrices = _PER_SECTION * len(layout.sections)
        for period, count in layout.runs:
            steps = len(period.sections)
            if count <= _MOST_LISTED_COPIES:
                matrices += _PER_LISTED_STEP * steps * count
            else:
                matrices += _PER_DOUBLED_STEP * steps + _PER_DOUBLING * math.ceil(math.log2(count))
        unknowns = elements.line.size
        return unknowns, self.comm.size * matrices * _BYTES_PER_ENTRY * unknowns**2

    def solve(
        self, mesh: tuple[DeviceLayout, SectionMesh], level: int, previous: _Refinement | None
    ) -> tuple[_Refinement, float]:
        layout, elements = mesh
        key = f"{self._key}/level{level}/{elements.line.size}"
        saved = self.monitor.recall(key)
        if saved is None:
            solved = self.solve_on(layout, elements)
            if previous is not None and previous.solved is not None:
                solved = replace(solved, coarser=replace(previous.solved, coarser=None))
            numbers = _LevelNumbers.of(solved)
            self._newest = key, numbers
        else:
            solved = None
            numbers = _LevelNumbers(**saved.shared)
        changes = () if previous is None else (*previous.changes, numbers.distance(previous.numbers))
        convergence = _SINGULAR if elements.singular or layout.stairs else _SMOOTH
        imbalance = abs(float(numbers.shares.sum()) - 1)
        error = max(estimate_error(changes, convergence, _ROUNDING), imbalance)
        return _Refinement(numbers=numbers, changes=changes, solved=solved), error

    def solve_on(self, layout: DeviceLayout, elements: SectionMesh) -> DeviceLevel:
        """Collective. Solve on one mesh. Raises Interrupted if the run is to stop."""
        self._offer_checkpoint()
        with self.monitor.phase("modes"):
            modes = DeviceModes(layout, elements, self.request.n_eff, self.comm)
        self._offer_checkpoint()
        with self.monitor.phase("march"):
            waves = DeviceWaves(layout, modes)
        self._offer_checkpoint()
        with self.monitor.phase("powers"):
            fiber = None if self.request.fiber is None else aimed(waves, self.request.fiber)
            amplitudes = first_column(waves, fiber)
            return DeviceLevel(waves=waves, fiber=fiber, amplitudes=amplitudes, powers=power_shares(waves))

    def _offer_checkpoint(self) -> None:
        if self._newest is not None:
            key, numbers = self._newest
            self.monitor.offer(key, partial(Snapshot, numbers._asdict()), finished=True)

    def answer_of(self, refined: Refined[_Refinement]) -> DeviceLevel:
        """Collective. Return the best level. It is solved again if it came from a checkpoint."""
        self._newest = None  # all levels are done, so the run goes to its end
        return refined.answer.solved or self.solve_on(*self.mesh(refined.level))


def refine_device(
    request: DeviceRequest, accuracy: float, comm: Comm, monitor: Monitor
) -> Refined[DeviceLevel]:
    """Collective. Solve to `accuracy`. The ranks share the cross-sections, and each does the recursion."""
    for note in cut_shape_notes(request):
        monitor.note(note)
    hierarchy = _DeviceHierarchy(request, comm, monitor)
    refined: Refined[Any] = refine_levels(hierarchy, accuracy, comm, monitor)
    return replace(refined, answer=hierarchy.answer_of(refined))


def first_column(waves: DeviceWaves, fiber: Fiber | None) -> Array:
    """Return the first column of S: r, t, and the amplitude in the fibre if there is one."""
    column = list(waves.leaving(waves.amplitudes))
    if fiber is not None:
        column.append(FiberOverlap(waves, fiber).amplitude())
    return np.array(column)


def _port_smatrix(answer: DeviceLevel) -> Array:
    """Return S between the ports. Each column has a solve of its own, so that its symmetry is a check."""
    waves = answer.waves
    from_right = list(waves.leaving(waves.fed_from(DeviceEnd.RIGHT)))
    if answer.fiber is None:
        return np.column_stack([answer.amplitudes, from_right])
    overlap = FiberOverlap(waves, answer.fiber)
    from_right.append(overlap.amplitude(fed=DeviceEnd.RIGHT))
    return np.column_stack([answer.amplitudes, from_right, illuminate(overlap)])


def response_of(refined: Refined[DeviceLevel]) -> dict[str, Any]:
    """Return the keywords of `Response`, but for the beams and the group delay."""
    answer = refined.answer
    powers = answer.powers
    return {
        "wavelength": 2 * math.pi / answer.waves.layout.k,
        "s": _port_smatrix(answer),
        "reflectance": powers.reflected,
        "transmittance": powers.transmitted,
        "other_modes": powers.other_modes,
        "radiated": {"cover": powers.cover, "substrate": powers.substrate},
        "absorbed": powers.absorbed,
        "coupling": answer.coupling,
        "fiber": answer.fiber,
        "n_eff": tuple(port.n_eff for port in answer.waves.ports),
        "error_estimate": refined.error,
        "converged": refined.reached,
    }


def solve_device(case: Case, accuracy: float, comm: Comm, monitor: Monitor) -> Device:
    """Collective. Return the device of a case, with its powers within `accuracy`."""
    request = read_request(case)
    refined = refine_device(request, accuracy, comm, monitor)
    with monitor.phase("far field"):
        beams, patterns = far_field(refined.answer.waves)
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
