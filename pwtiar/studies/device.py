"""A device over the values of `--vary`: its spectrum, the peaks and their bands, and the group delay."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from pwtiar.arrays import Array
from pwtiar.case import Case
from pwtiar.case.units import LIGHT_SPEED
from pwtiar.codec import from_tree, reported, to_tree
from pwtiar.errors import InputError
from pwtiar.monitor import Monitor
from pwtiar.parallel.comm import Comm
from pwtiar.problems.device.lobes import beams_and_patterns
from pwtiar.problems.device.model import DeviceSolution
from pwtiar.problems.device.request import DeviceRequest, read_request, replaced_name_notes
from pwtiar.problems.device.result import Response
from pwtiar.problems.device.solve import model_of, refine_device, response_of
from pwtiar.problems.result import ScanResult, column_of
from pwtiar.run import measured
from pwtiar.studies.points.pool import solve_points
from pwtiar.studies.points.vary import SPECTRAL, Vary, label

_ONE_DB = 10**-0.1
_FEWEST_IN_BAND = 3  # points, with fewer of which the edges of a band would be guesses
_PHASE_STEP = 1e-4  # radians that a wave may gain over the device, between the two frequencies of a delay
_SMALLEST_STEP = 1e-10  # of the frequency; rounding would spoil a smaller one
_LARGEST_STEP = 1e-6  # of the frequency; a larger one would blur a resonance of high Q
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
    @reported
    def bandwidth_1db(self) -> float | None:
        low, high = self.band_1db
        return None if low is None or high is None else high - low


@dataclass(frozen=True, kw_only=True)
class DeviceSpectrum(ScanResult):
    """A finite grating over the values of one name.

    Like every result it has its `case`, `converged`, `notes` and the other facts of the run. It also has the
    `name` that was varied, and its `values`.

    Attributes
    ----------
    points : tuple
        For each value the powers and amplitudes of a `Device`, or None where there is no answer.

    Examples
    --------
    >>> spectrum = pwtiar.device("cost268", "wavelength=0.83:0.85:2", accuracy=0.1)
    >>> spectrum.column("reflectance").shape, list(spectrum.peaks)
    ((2,), ['reflectance', 'transmittance'])
    """

    points: tuple[Response | None, ...]

    def column(self, quantity: str) -> Array:
        """Return an attribute of the points, such as "coupling" or "t", with NaN where there is no point."""
        return column_of(self.points, quantity)

    @property
    @reported
    def peaks(self) -> Mapping[str, Peak]:
        """The peak of the coupling if there is a fibre, of the reflectance and of the transmittance."""
        solved = [place for place, point in enumerate(self.points) if point is not None]
        if not solved:
            return {}
        names = ["reflectance", "transmittance"]
        if self.case.fiber is not None:
            names.insert(0, "coupling")
        values, first = np.unique(np.take(self.values, solved), return_index=True)
        return {name: _peak(values, self.column(name)[solved][first]) for name in names}

    @property
    @reported
    def peak(self) -> Peak | None:
        """The first of `peaks`."""
        return next(iter(self.peaks.values()), None)


def _peak(values: Array, powers: Array) -> Peak:
    """Return the peak of the powers at rising values, from a cubic spline through the points of its lobe."""
    best = int(powers.argmax())
    outside_band = np.flatnonzero(powers < _ONE_DB * powers[best])
    below = outside_band[outside_band < best].max(initial=-1)
    above = outside_band[outside_band > best].min(initial=len(values))
    if above - below - 1 < _FEWEST_IN_BAND:
        return Peak(at=float(values[best]), power=float(powers[best]), band_1db=(None, None))
    from scipy.interpolate import CubicSpline

    lobe = slice(max(below - 1, 0), above + 2)  # with two points beyond the band on each side
    curve = CubicSpline(values[lobe], powers[lobe], extrapolate=False)
    previous = values[max(best - 1, 0)]
    following = values[min(best + 1, len(values) - 1)]
    tops = [top for top in curve.derivative().roots() if previous < top < following]
    at = max([values[best], *tops], key=curve)
    power = float(curve(at))
    edges = curve.solve(_ONE_DB * power)
    low = max(edges[edges < at].tolist(), default=None)
    high = min(edges[edges > at].tolist(), default=None)
    if (
        powers[best] <= 1
    ):  # the spline overshoots a flat top, but only gain gives more than the incident power
        power = min(power, 1.0)
    return Peak(at=float(at), power=power, band_1db=(low, high))


def device_spectrum(vary: Vary, accuracy: float, comm: Comm, monitor: Monitor) -> DeviceSpectrum:
    """Collective. Return the device's response at each value. The ranks share the points."""
    read_request(vary.sample)  # refuses a bad device once, and not at every point
    (name,) = vary.names
    for note in replaced_name_notes(vary.sample, [name], "--vary"):
        monitor.note(note)
    spectral = name in SPECTRAL
    varied = _with_fixed_fiber(vary, accuracy, comm, monitor) if spectral else vary
    answers = solve_points(varied, partial(_solve_point, accuracy, spectral), comm, monitor)
    points = tuple(None if a.failure else from_tree(Response, a.data["numbers"]) for a in answers)
    return DeviceSpectrum(
        **measured(comm, monitor),
        case=vary.case,
        name=name,
        values=vary.values,
        points=points,
        n=max(answer.data.get("unknowns", 0) for answer in answers),
        linear_solver="lapack",
        steps=0,
        converged=all(point is not None and point.converged for point in points),
    )


def _with_fixed_fiber(vary: Vary, accuracy: float, comm: Comm, monitor: Monitor) -> Vary:
    """Collective. Aim a fibre that was left open, since it does not move with the wavelength.

    It is aimed at the case's own wavelength if that lies in the range, and else in the middle of the range.
    """
    fiber = read_request(vary.sample).fiber
    if fiber is None or (fiber.angle_deg is not None and fiber.position is not None):
        return vary
    (name,) = vary.names
    lowest = min(vary.values)
    highest = max(vary.values)
    own = vary.case.value(name)
    change = {name: own if lowest <= own <= highest else (lowest + highest) / 2}
    best = refine_device(read_request(vary.case_at(change)), accuracy, comm, Monitor()).answer.fiber
    assert best is not None
    monitor.note(f"The fibre is aimed at {label(change)}, and stays there.")
    aim = comm.share({"fiber.angle_deg": best.angle_deg, "fiber.position": best.position})
    return replace(vary, case=vary.case.updated(aim))


def _solve_point(accuracy: float, spectral: bool, case: Case, comm: Comm, monitor: Monitor) -> dict[str, Any]:
    """Collective. Return one point as plain data. It has a group delay if the frequency is what varies."""
    request = read_request(case)
    refined = refine_device(request, accuracy, comm, monitor)
    with monitor.phase("far field"):
        beams, _ = beams_and_patterns(refined.answer, request.length)
        response = response_of(request, refined)
    with monitor.phase("delay"):
        delay = group_delay(request, refined.answer, refined.level, comm) if spectral else {}
    return {
        "numbers": to_tree(Response(**response, beams=beams, group_delay=delay)),
        "unknowns": refined.unknowns,
    }


def group_delay(request: DeviceRequest, answer: DeviceSolution, level: int, comm: Comm) -> dict[str, float]:
    """Collective. Return d(phase) / d(omega) of r, t and the fibre's wave, in seconds.

    It comes from a second solve at a frequency close by, and so does not depend on the steps of the spectrum.
    A case without a unit has c = 1. The result is empty if neither neighbouring frequency can be used.
    """
    wavelength = request.case.value("wavelength")
    k = 2 * math.pi / wavelength
    phase_over_device = k * request.length * abs(answer.n_eff[0])
    step = min(max(_PHASE_STEP / phase_over_device, _SMALLEST_STEP), _LARGEST_STEP)
    metres = request.case.metres
    omega = k if metres is None else k * LIGHT_SPEED / metres
    mesh = model_of(request).mesh(level)
    for change in (step, -step):
        try:
            nearby = model_of(read_request(request.case.updated({"wavelength": wavelength / (1 + change)})))
        except InputError:
            continue
        if nearby.fits(mesh):
            shifted = nearby.solve(mesh, comm, Monitor(), lambda: None).amplitudes
            return {
                name: float(np.angle(after / before)) / (change * omega)
                for name, before, after in zip(("r", "t", "fiber"), answer.amplitudes, shifted, strict=False)
                if abs(before) > _FAINT
            }
    return {}
