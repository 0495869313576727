"""Refines a device until its powers stand still, and gathers the result."""

import math
from dataclasses import astuple, dataclass, replace
from typing import Any

import numpy as np

from pwtiar.arrays import Array
from pwtiar.case import Case
from pwtiar.monitor import Monitor
from pwtiar.parallel.comm import Comm
from pwtiar.problems.device.aiming import aimed
from pwtiar.problems.device.farfield import far_field
from pwtiar.problems.device.fiber import FiberOverlap
from pwtiar.problems.device.illumination import illuminate
from pwtiar.problems.device.layout import DeviceLayout, lay_out
from pwtiar.problems.device.mesh import MOST_UNKNOWNS, SectionMesh, mesh_of
from pwtiar.problems.device.ports import DeviceEnd
from pwtiar.problems.device.power import PowerShares, power_shares
from pwtiar.problems.device.request import DeviceRequest, Fiber, read_request
from pwtiar.problems.device.result import Device
from pwtiar.problems.device.waves import DeviceModes, DeviceWaves
from pwtiar.problems.refinement import SINGULAR, SMOOTH, Hierarchy, Refined, estimate_error, refine_levels
from pwtiar.problems.smatrix import Link, StarProduct, Step
from pwtiar.run import measured

ACCURACY = 1e-4
FIBER_PORT = 2  # its row and column in S, after those of the two `DeviceEnd`s
_ROUNDING = 1e-10  # of a power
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
    changes: tuple[float, ...] = ()  # from each level to the next, up to this one
    coarser: "DeviceLevel | None" = None  # the level before, whose error the estimate covers too

    @property
    def coupling(self) -> float | None:
        """The share of the power that enters the fibre, if there is one."""
        return None if self.fiber is None else float(abs(self.amplitudes[FIBER_PORT]) ** 2)

    def distance(self, other: "DeviceLevel") -> float:
        """Return the largest change of a power between two levels."""
        changes = list(abs(np.subtract(astuple(self.powers), astuple(other.powers))))
        if self.coupling is not None and other.coupling is not None:
            changes.append(abs(self.coupling - other.coupling))
        # The phases of r and t count too, since powers can agree by luck.
        for end in DeviceEnd:
            mine = self.amplitudes[end]
            theirs = other.amplitudes[end]
            changes.append(abs(mine - theirs) * (abs(mine) + abs(theirs)))
        # Over very many periods a spurious loss swallows all light on every level, but not at the same place.
        fading = abs(np.subtract(_power_under_way(self.waves), _power_under_way(other.waves)))
        changes.extend(fading[fading > _FADING])
        return float(max(changes))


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


class _DeviceHierarchy(Hierarchy[tuple[DeviceLayout, SectionMesh], DeviceLevel]):
    """A device on ever finer meshes, and with ever finer staircases."""

    quantity = "the powers"
    largest = MOST_UNKNOWNS

    def __init__(self, request: DeviceRequest, comm: Comm, monitor: Monitor) -> None:
        self.request = request
        self.comm = comm
        self.monitor = monitor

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
        self, mesh: tuple[DeviceLayout, SectionMesh], level: int, previous: DeviceLevel | None
    ) -> tuple[DeviceLevel, float]:
        layout, elements = mesh
        with self.monitor.phase("modes"):
            modes = DeviceModes(layout, elements, self.request.n_eff, self.comm)
        with self.monitor.phase("march"):
            waves = DeviceWaves(layout, modes)
        with self.monitor.phase("powers"):
            fiber = None if self.request.fiber is None else aimed(waves, self.request.fiber)
            answer = DeviceLevel(
                waves=waves, fiber=fiber, amplitudes=first_column(waves, fiber), powers=power_shares(waves)
            )
        if previous is not None:
            changes = (*previous.changes, answer.distance(previous))
            answer = replace(answer, changes=changes, coarser=replace(previous, coarser=None))
        convergence = SINGULAR if elements.singular or layout.stairs else SMOOTH
        imbalance = abs(sum(astuple(answer.powers)) - 1)
        return answer, max(estimate_error(answer.changes, convergence, _ROUNDING), imbalance)


def refine_device(
    request: DeviceRequest, accuracy: float, comm: Comm, monitor: Monitor
) -> Refined[DeviceLevel]:
    """Collective. Solve to `accuracy`. The ranks share the cross-sections, and each does the recursion."""
    return refine_levels(_DeviceHierarchy(request, comm, monitor), accuracy, comm, monitor)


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
