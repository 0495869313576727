"""Finds the angle and the position at which a fibre takes most light, where the case leaves them open.

The far field is computed once, and each trial beam then costs one sum over the angles. A coarse grid finds
the highest hill, and ever finer grids climb it. That takes milliseconds, far less than the import of
`scipy.optimize`. Angles are in radians, and k is the cover's wavenumber.
"""

import math
from dataclasses import replace

import numpy as np

from pwtiar.arrays import Array
from pwtiar.problems.device.farfield import FarField
from pwtiar.problems.device.fiber.overlap import BEAM_WIDTHS, angular_radius, beam_quadrature, centred_beams
from pwtiar.problems.device.layout import Cladding, DeviceLayout
from pwtiar.problems.device.request import MOST_LISTED, STEEPEST_DEG, Fiber
from pwtiar.problems.device.waves import DeviceWaves, ZRange

_STEEPEST = math.radians(STEEPEST_DEG)
_SEARCHED_PERIODS = 300  # of a uniform grating, in which the best position is sought; its light only fades
_EXTRA_ANGLES = 60  # which resolve the far field of the shortest device
_AXES_PER_RADIUS = 12  # of the coarse grid, within the beam's angular radius
_PLACES_PER_WAIST = 3  # of the coarse grid
_ZOOM = np.linspace(-1, 1, 9)  # the samples of a fine grid along each of its two directions
_ZOOM_FACTOR = 3  # by which each grid is finer than the last
_ZOOMS = 10  # they leave 1e-5 of the beam's width, which costs 1e-10 of the power


def aimed(waves: DeviceWaves, fiber: Fiber) -> Fiber:
    """Return the fibre with the best angle and position, where these were left open."""
    if fiber.angle_deg is not None and fiber.position is not None:
        return fiber
    cover = FarField(waves, Cladding.COVER)
    return _climb(cover, fiber, _best_on_coarse_grid(cover, fiber))


def _climb(cover: FarField, fiber: Fiber, start: Fiber) -> Fiber:
    """Return the best fibre near `start`. What `fiber` fixes stays as it is.

    The variables are the axis and the *foot*, where the axis meets the stack. A beam that turns about its
    foot keeps to the same spot, so these two are nearly independent.
    """
    waves = cover.waves
    k = cover.wavenumber
    axis = math.radians(start.angle_deg)
    axis_span = angular_radius(fiber, k) / BEAM_WIDTHS if fiber.angle_deg is None else 0.0
    foot_span = fiber.waist / math.cos(axis) if fiber.position is None else 0.0
    lever = fiber.height if fiber.position is None else 0.0  # a fixed fibre turns about its waist
    foot = start.position - lever * math.tan(axis)

    angles, weights, visible = beam_quadrature(start, k, waves.layout.length, turn=2 * axis_span)
    field = weights * cover.of(waves.at_interfaces(waves.amplitudes, visible))(angles)
    k_z = k * np.sin(angles)
    for _ in range(_ZOOMS):
        axes = np.clip(axis + axis_span * _ZOOM, -_STEEPEST, _STEEPEST)
        feet = foot + foot_span * _ZOOM
        beams = centred_beams(fiber, k, angles, axes) * np.exp(1j * np.outer(lever * np.tan(axes), k_z))
        overlaps = abs(beams * field @ np.exp(1j * np.outer(k_z, feet)))
        best_axis, best_foot = np.unravel_index(overlaps.argmax(), overlaps.shape)
        axis = float(axes[best_axis])
        foot = float(feet[best_foot])
        axis_span /= _ZOOM_FACTOR
        foot_span /= _ZOOM_FACTOR
    angle_deg = math.degrees(axis) if fiber.angle_deg is None else fiber.angle_deg
    return replace(fiber, angle_deg=angle_deg, position=foot + lever * math.tan(axis))


def _best_on_coarse_grid(cover: FarField, fiber: Fiber) -> Fiber:
    """Return the best fibre on a grid of axes and positions.

    The sum of the moduli of an axis's terms bounds its overlap at any position. The axes are tried in the
    order of that bound, until none can win.
    """
    waves = cover.waves
    k = cover.wavenumber
    low, high = _searched_range(waves.layout, fiber)
    count = int(k * (high - low + 4 * BEAM_WIDTHS * fiber.waist)) + _EXTRA_ANGLES
    angles = np.linspace(-np.pi / 2, np.pi / 2, count)
    field = cover.of(waves.at_interfaces(waves.amplitudes, (low, high)))(angles)

    radius = angular_radius(fiber, k)
    if fiber.angle_deg is None:
        axes = np.linspace(-_STEEPEST, _STEEPEST, int(_AXES_PER_RADIUS * np.pi / radius))
    else:
        axes = np.radians([fiber.angle_deg])
    trials: list[tuple[float, Array, Array]] = []  # an axis, and its k_z and terms within the beam
    for axis in axes:
        inside = slice(*np.searchsorted(angles, [axis - radius, axis + radius]))
        (beam,) = centred_beams(fiber, k, angles[inside], np.array([axis]))
        trials.append((axis, k * np.sin(angles[inside]), field[inside] * beam))
    bounds = np.array([abs(terms).sum() for _, _, terms in trials])

    feet = np.arange(low - fiber.waist, high + fiber.waist, fiber.waist / _PLACES_PER_WAIST)
    best = fiber
    largest = -math.inf
    for index in np.argsort(-bounds):
        if bounds[index] <= largest:
            break
        axis, k_z, terms = trials[index]
        positions = feet + fiber.height * math.tan(axis) if fiber.position is None else [fiber.position]
        overlaps = abs(terms @ np.exp(1j * np.outer(k_z, positions)))
        if overlaps.max() > largest:
            largest = overlaps.max()
            best = replace(fiber, angle_deg=math.degrees(axis), position=float(positions[overlaps.argmax()]))
    return best


def _searched_range(layout: DeviceLayout, fiber: Fiber) -> ZRange:
    """Return the part of the device whose light the fibre might take."""
    diameter = 2 * BEAM_WIDTHS * fiber.waist
    if fiber.position is not None:
        radius = diameter + fiber.height * math.tan(_STEEPEST)
        low, high = np.clip([fiber.position - radius, fiber.position + radius], 0, layout.length)
        return low, high
    first_period, _ = layout.runs[0]
    periods = _SEARCHED_PERIODS if len(layout.runs) == 1 else 2 * MOST_LISTED
    return 0.0, min(layout.length, max(periods * first_period.length, diameter))
