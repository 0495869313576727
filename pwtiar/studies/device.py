"""A device over the values of `--vary`: its spectrum, the peaks and their bands, and the group delay."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from pwtiar.arrays import Array
from pwtiar.case import Case
from pwtiar.case.units import LIGHT_SPEED
from pwtiar.errors import InputError
from pwtiar.monitor import Monitor
from pwtiar.parallel.comm import Comm
from pwtiar.problems.device.farfield import far_field
from pwtiar.problems.device.layout import lay_out
from pwtiar.problems.device.mesh import mesh_of
from pwtiar.problems.device.request import DeviceRequest, read_request
from pwtiar.problems.device.result import Response, response_from
from pwtiar.problems.device.solve import DeviceLevel, first_column, refine_device, response_of
from pwtiar.problems.device.waves import DeviceModes, DeviceWaves
from pwtiar.run import Run, measured, plain
from pwtiar.studies.points.pool import solve_points
from pwtiar.studies.points.vary import SPECTRAL, Vary, label

_ONE_DB = 10**-0.1
_FEWEST = 3  # points within a band, with fewer of which its edges would be guesses
_PHASE_STEP = 1e-4  # radians that a wave may gain over the device, between the two frequencies of a delay
_FAINT = 1e-6  # an amplitude whose phase means nothing


@dataclass(frozen=True)
class Peak:
    """The largest value of a power, interpolated between the points, and the band within 1 dB of it.

    An edge is None if it lies beyond the range, or if the points are too far apart to place it.
    """

    at: float
    power: float
    band_1db: tuple[float | None, float | None]

    @property
    def bandwidth_1db(self) -> float | None:
        low, high = self.band_1db
        return None if low is None or high is None else high - low


@dataclass(frozen=True, kw_only=True)
class DeviceSpectrum(Run):
    """Each of `points` is the response at one of `values`, or None where there is none."""

    case: Case
    name: str
    values: tuple[float, ...]
    points: tuple[Response | None, ...]

    def column(self, quantity: str) -> Array:
        """An attribute of the points, such as "coupling" or "t", with NaN where there is no point."""
        return np.array([np.nan if point is None else getattr(point, quantity) for point in self.points])

    @property
    def peaks(self) -> Mapping[str, Peak]:
        """Of the coupling if there is a fibre, of the reflectance and of the transmittance."""
        names = ("coupling", "reflectance", "transmittance")[self.case.fiber is None :]
        solved = [i for i, point in enumerate(self.points) if point is not None]
        values, first = np.unique(np.take(self.values, solved), return_index=True)
        return {name: _peak(values, self.column(name)[solved][first]) for name in names if solved}

    @property
    def peak(self) -> Peak | None:
        """The first of `peaks`."""
        return next(iter(self.peaks.values()), None)

    def to_dict(self) -> dict[str, Any]:
        """The JSON document."""
        peaks = {
            name: asdict(peak) | {"bandwidth_1db": peak.bandwidth_1db} for name, peak in self.peaks.items()
        }
        about = {"case": self.case.name, "unit": self.case.unit, "names": [self.name], "values": self.values}
        points = [point and point.numbers() for point in self.points]
        found = {"points": points, "peak": next(iter(peaks.values()), None), "peaks": peaks}
        return super().to_dict() | plain(about | found)


def _peak(values: Array, powers: Array) -> Peak:
    best = int(powers.argmax())
    outside = np.flatnonzero(powers < _ONE_DB * powers[best])
    below, above = outside[outside < best].max(initial=-1), outside[outside > best].min(initial=len(values))
    if above - below - 1 < _FEWEST:
        return Peak(float(values[best]), float(powers[best]), (None, None))
    from scipy.interpolate import CubicSpline

    lobe = slice(max(below - 1, 0), above + 2)
    curve = CubicSpline(values[lobe], powers[lobe], extrapolate=False)
    neighbours = values[max(best - 1, 0)], values[min(best + 1, len(values) - 1)]
    tops = [top for top in curve.derivative().roots() if neighbours[0] < top < neighbours[1]]
    at = max([values[best], *tops], key=curve)
    edges = curve.solve(_ONE_DB * curve(at))
    low, high = max(edges[edges < at].tolist(), default=None), min(edges[edges > at].tolist(), default=None)
    return Peak(float(at), min(float(curve(at)), 1.0 if powers[best] <= 1 else math.inf), (low, high))


def device_spectrum(vary: Vary, accuracy: float, comm: Comm, monitor: Monitor) -> DeviceSpectrum:
    """Collective. The ranks share the points."""
    read_request(vary.sample)
    spectral = vary.names[0] in SPECTRAL
    aimed = _with_fixed_fiber(vary, accuracy, comm, monitor) if spectral else vary
    answers = solve_points(aimed, partial(_point, accuracy, spectral), comm, monitor)
    points = tuple(None if a.failure else Response(**response_from(a.data["numbers"])) for a in answers)
    return DeviceSpectrum(
        **measured(comm, monitor),
        case=vary.case,
        name=vary.names[0],
        values=vary.values,
        points=points,
        n=max(answer.data.get("unknowns", 0) for answer in answers),
        linear_solver="lapack",
        steps=0,
        converged=all(point is not None and point.converged for point in points),
    )


def _with_fixed_fiber(vary: Vary, accuracy: float, comm: Comm, monitor: Monitor) -> Vary:
    """A fibre does not move with the wavelength: aim it at the case's own, or else amid the range."""
    fiber, (name,), values = read_request(vary.sample).fiber, vary.names, vary.values
    if fiber is None or None not in (fiber.angle_deg, fiber.position):
        return vary
    own = vary.case.value(name)
    change = {name: own if min(values) <= own <= max(values) else (min(values) + max(values)) / 2}
    best = refine_device(read_request(vary.case_at(change)), accuracy, comm, Monitor()).answer.fiber
    assert best is not None
    monitor.note(f"The fibre is aimed at {label(change)}, and stays there.")
    aim = comm.share({f"fiber.{key}": getattr(best, key) for key in ("angle_deg", "position")})
    return replace(vary, case=vary.case.updated(aim))


def _point(accuracy: float, spectral: bool, case: Case, comm: Comm, monitor: Monitor) -> dict[str, Any]:
    request = read_request(case)
    refined = refine_device(request, accuracy, comm, monitor)
    with monitor.phase("far field"):
        beams, response = far_field(refined.answer.waves)[0], response_of(refined)
    with monitor.phase("delay"):
        coarser = refined.answer.coarser  # its solve costs a third
        level = (
            (coarser, refined.level - 1) if coarser and refined.reached else (refined.answer, refined.level)
        )
        delay = group_delay(request, *level, comm) if spectral else {}
    return {
        "numbers": Response(**response, beams=beams, group_delay=delay).numbers(),
        "unknowns": refined.unknowns,
    }


def group_delay(request: DeviceRequest, answer: DeviceLevel, level: int, comm: Comm) -> dict[str, float]:
    """d(phase) / d(omega) of r, t and the fibre's wave, from a second solve at a frequency close by.

    It does not depend on the steps of the spectrum. A case without a unit has c = 1.
    """
    case, layout = request.case, answer.waves.layout
    path = layout.k * layout.length * abs(answer.waves.ports[0].n_eff)
    step = min(max(_PHASE_STEP / path, 1e-10), 1e-6)
    for change in (step, -step):  # one side may have another mesh, or lie beyond a material's data
        try:
            other = lay_out(
                read_request(case.updated({"wavelength": 2 * math.pi / layout.k / (1 + change)})), level
            )
        except InputError:
            continue
        if (mesh := mesh_of(other, level)).matches(answer.waves.mesh):
            moved = first_column(
                DeviceWaves(other, DeviceModes(other, mesh, request.n_eff, comm)), answer.fiber
            )
            speed = 1.0 if case.metres is None else LIGHT_SPEED / case.metres
            waves: Sequence[tuple[str, complex, complex]] = [
                *zip(("r", "t", "fiber"), answer.amplitudes, moved, strict=False)
            ]
            return {
                name: float(np.angle(after / before)) / (change * layout.k * speed)
                for name, before, after in waves
                if abs(before) > _FAINT
            }
    return {}
