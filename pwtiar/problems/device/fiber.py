"""Coupling to a Gaussian beam, which is built from plane waves and so is not paraxial."""

import math
from dataclasses import replace

import numpy as np

from pwtiar.arrays import Array
from pwtiar.fem.tensor.space import gauss
from pwtiar.problems.device.chain import Step
from pwtiar.problems.device.farfield import HalfSpace
from pwtiar.problems.device.modes import Modes
from pwtiar.problems.device.request import MOST_LISTED, STEEPEST, Fiber
from pwtiar.problems.device.waves import Solution

_WIDTHS = 4.2  # the beam is followed to exp(-this^2), in space and in angle
_PANEL = 32, 70.0  # Gauss points, and the radians of phase that they integrate to rounding
_FAR = 100  # wavelengths from the beam, beyond which a joint's waves near grazing are too weak to count
_SEARCHED = 300  # periods of a uniform grating in which the best position is sought; it only fades
_ZOOM = np.linspace(-1, 1, 9)
_ZOOMS = 10  # each looks three times as close


class Overlap:
    """The amplitude in a fibre's beam, as a sum of `weights` times the far field at `angles`.

    That is the integral along the cover's face of the field times h(z), the sum of `spectrum` exp(-i k_z z).
    """

    def __init__(self, solution: Solution, fiber: Fiber) -> None:
        self.solution, self.fiber, self.cover = solution, fiber, HalfSpace(solution, 1)
        self.angles, self._quadrature, self.window = _quadrature(solution, fiber, self.cover.wavenumber, 0.0)
        self.weights = self.weights_for(fiber)
        self.k_z, factor = self.cover.waves(self.angles)
        self.spectrum = self.weights * factor
        self._kernels: dict[Modes, Array] = {}

    def beam(self, fiber: Fiber, angles: Array) -> Array:
        """The conjugate of a beam's far field."""
        k = self.cover.wavenumber
        centred = _beams(fiber, k, angles, np.radians([fiber.angle_deg]))[0]
        return centred * np.exp(1j * k * fiber.position * np.sin(angles))

    def weights_for(self, fiber: Fiber) -> Array:
        """`weights`, for a fibre close to this one."""
        return self._quadrature * self.beam(fiber, self.angles)

    def far_field(self, side: int = 0) -> Array:
        """At `angles`, if the device is fed from the left (0) or from the right (1)."""
        solution = self.solution
        waves = solution.fed(1) if side else (solution.forward, solution.backward)
        return self.cover.field(solution.expand(*waves, self.window))(self.angles)

    def amplitude(self, side: int = 0) -> complex:
        return complex(self.weights @ self.far_field(side))

    def readout(self, step: Step, z: float, factor: Array | float = 1.0) -> tuple[Array, Array]:
        """The amplitude's derivatives by the waves on the two sides of a joint at z."""
        waves = factor * self.spectrum * np.exp(-1j * self.k_z * z) * (self.window[0] <= z <= self.window[1])
        for modes in {step.left, step.right} - self._kernels.keys():
            self._kernels[modes] = self.cover.kernel(modes, self.k_z)
        return waves @ self._kernels[step.left], -waves @ self._kernels[step.right]


def footprint(fiber: Fiber, k: float) -> float:
    """How far from its position the beam reaches along the stack."""
    axis = math.radians(fiber.angle_deg)
    slope = math.tan(min(abs(axis) + _divergence(fiber, k), math.radians(STEEPEST)))
    return _WIDTHS * fiber.waist / math.cos(axis) + fiber.height * slope


def panels(low: float, high: float, phase: float) -> tuple[Array, Array]:
    """Points and weights that integrate a wave which turns by `phase` between the two ends."""
    count = int(phase / _PANEL[1]) + 1
    t, weights = gauss(min(_PANEL[0], 8 + int(phase / 2)))
    half = (high - low) / count / 2
    return (low + half * (2 * np.arange(count)[:, None] + 1 + t)).ravel(), np.tile(half * weights, count)


def _divergence(fiber: Fiber, k: float) -> float:
    """The angle from its axis within which the beam lies."""
    return math.asin(min(2 * _WIDTHS / (k * fiber.waist), 1))


def _beams(fiber: Fiber, k: float, angles: Array, axes: Array) -> Array:
    """[axis, angle]: the conjugate far fields of beams of unit power that are centred over z = 0.

    exp(-s^2 / w^2) has the spectrum exp(-(q w / 2)^2) in the wavenumber q = k sin(angle - axis) along s.
    """

    def shape(off: Array) -> Array:
        return np.maximum(np.cos(off), 0) * np.exp(-((k * fiber.waist * np.sin(off) / 2) ** 2))

    (t, weights), reach = gauss(2 * _PANEL[0]), _divergence(fiber, k)
    norm = math.sqrt(reach * weights @ shape(reach * t) ** 2)
    return shape(angles - axes[:, None]) / norm * np.exp(1j * k * fiber.height * np.cos(angles))


def _quadrature(
    solution: Solution, fiber: Fiber, k: float, slack: float
) -> tuple[Array, Array, tuple[float, float]]:
    """Angles and weights for a beam that may yet turn by `slack`, and the range of z that it can see."""
    axis, reach = math.radians(fiber.angle_deg), _divergence(fiber, k) + slack
    low, high = max(axis - reach, -np.pi / 2), min(axis + reach, np.pi / 2)
    lit = footprint(fiber, k)
    radius = 2 * lit + _FAR * 2 * np.pi / k
    ends = np.array([0, solution.layout.length]) - fiber.position
    phase = k * (np.clip(abs(ends).max(), lit, radius) + fiber.height) * (high - low)
    return *panels(low, high, phase + _PANEL[1]), (fiber.position - radius, fiber.position + radius)


def aimed(solution: Solution, fiber: Fiber) -> Fiber:
    """The fibre with the best angle and position, where they were left open."""
    if fiber.angle_deg is not None and fiber.position is not None:
        return fiber
    cover = HalfSpace(solution, 1)
    k, best = cover.wavenumber, _roughly_aimed(solution, fiber)
    turn = _divergence(fiber, k) / _WIDTHS * (fiber.angle_deg is None)
    axis = math.radians(best.angle_deg)
    move = fiber.waist / math.cos(axis) * (fiber.position is None)
    angles, weights, window = _quadrature(solution, best, k, 2 * turn)
    field = weights * cover.field(solution.expand(solution.forward, solution.backward, window))(angles)
    # A beam that turns about its foot keeps to the same spot, so these two are nearly independent.
    lever = fiber.height * (fiber.position is None)
    foot, limit = best.position - lever * math.tan(axis), math.radians(STEEPEST)
    for _ in range(_ZOOMS):
        axes, feet = np.clip(axis + turn * _ZOOM, -limit, limit), foot + move * _ZOOM
        beams = _beams(fiber, k, angles, axes) * np.exp(
            1j * k * lever * np.outer(np.tan(axes), np.sin(angles))
        )
        values = abs(beams * field @ np.exp(1j * k * np.outer(np.sin(angles), feet)))
        i, j = np.unravel_index(values.argmax(), values.shape)
        axis, foot, turn, move = float(axes[i]), float(feet[j]), turn / 3, move / 3
    angle = math.degrees(axis) if fiber.angle_deg is None else fiber.angle_deg
    return replace(fiber, angle_deg=angle, position=foot + lever * math.tan(axis))


def _roughly_aimed(solution: Solution, fiber: Fiber) -> Fiber:
    """The best on a grid. Angles are tried in the order of a bound that holds for any position."""
    cover, runs, waist = HalfSpace(solution, 1), solution.layout.runs, fiber.waist
    k, period = cover.wavenumber, sum(runs[0][0].lengths)
    searched = max((_SEARCHED if len(runs) == 1 else 2 * MOST_LISTED) * period, 2 * _WIDTHS * waist)
    low, high = 0.0, min(solution.layout.length, searched)
    if fiber.position is not None:
        radius = 2 * _WIDTHS * waist + fiber.height * math.tan(math.radians(STEEPEST))
        low, high = np.clip([fiber.position - radius, fiber.position + radius], 0, solution.layout.length)
    angles = np.linspace(-np.pi / 2, np.pi / 2, int(k * (high - low + 4 * _WIDTHS * waist)) + 60)
    field = cover.field(solution.expand(solution.forward, solution.backward, (low, high)))(angles)
    limit, reach = math.radians(STEEPEST), _divergence(fiber, k)
    axes = np.linspace(-limit, limit, int(12 * np.pi / reach))
    axes = axes if fiber.angle_deg is None else np.radians([fiber.angle_deg])
    parts = [slice(*np.searchsorted(angles, [axis - reach, axis + reach])) for axis in axes]
    terms = [
        field[p] * _beams(fiber, k, angles[p], axis[None])[0] for axis, p in zip(axes, parts, strict=True)
    ]
    bounds = np.array([abs(term).sum() for term in terms])
    most, best = -1.0, fiber
    for index in np.argsort(-bounds):
        if bounds[index] <= most:
            break
        feet = np.arange(low - waist, high + waist, waist / 3)
        places = feet + fiber.height * math.tan(axes[index]) if fiber.position is None else [fiber.position]
        values = abs(terms[index] @ np.exp(1j * k * np.outer(np.sin(angles[parts[index]]), places)))
        if values.max() > most:
            most = values.max()
            best = replace(
                fiber, angle_deg=math.degrees(axes[index]), position=float(places[values.argmax()])
            )
    return best
