"""The far field of a mode that radiates, from a guide that begins at z = 0 and has no end.

A space harmonic with the complex wavenumber k_z gives a beam with the shape 1 / |k sin(angle) - k_z|^2 along
the guide. Across an isolated guide the shape is that of its `Cone`.
"""

from typing import Any, NamedTuple

import numpy as np

from pwtiar.arrays import Array
from pwtiar.errors import InputError
from pwtiar.fem.rayleigh import OUTWARD
from pwtiar.problems.modes.result import Mode
from pwtiar.problems.modes.vector.far_field import Cone, ModeFarField
from pwtiar.problems.modes.vector.field import VectorModeField
from pwtiar.report.modes import index_text
from pwtiar.report.plots.canvas import Picture, title_of

_RANGE_DB = 40  # below the peak, that is shown
_WEAKEST = 1e-4  # share of the radiated power, of a beam that is drawn
_EVEN_SINES = np.linspace(-1, 1, 361)
_ROUND_A_PEAK = np.sinh(np.linspace(-9, 9, 181))  # in half-widths of a beam
_LEAST_WIDTH = 1e-4  # in the sine: a narrower beam is drawn with this half-width
_TICKS = range(-90, 91, 30)


class _Beam(NamedTuple):
    """One radiating order. `sine` is its complex k_z over the wavenumber of its half-space."""

    side: str
    label: str
    share: float
    sine: complex
    cone: Cone | None

    @property
    def half_width(self) -> float:
        return max(abs(self.sine.imag), _LEAST_WIDTH)

    def along(self, sines: Array) -> Array:
        """Return the beam's power in a unit of the sine along the guide."""
        return self.share * self.half_width / np.pi / ((sines - self.sine.real) ** 2 + self.half_width**2)


def _cones(mode: Mode) -> list[Cone]:
    field = mode._field
    if not isinstance(field, VectorModeField) or field.parts[0].true_box is None:
        return []
    return ModeFarField(mode._case.solid(), field.parts[0], field.gamma).cones


def _beams(mode: Mode) -> list[_Beam]:
    """Return the orders that reach a half-space, or raise InputError if there are none."""
    guide = mode._case.guide()
    cones = _cones(mode)
    beams = []
    for order in mode.radiation:
        if order.side not in OUTWARD or order.power_fraction < _WEAKEST:
            continue
        index = np.sqrt(complex(getattr(guide, order.side))).real
        sine = complex(np.sin(np.radians(order.angle_deg)), mode.n_eff.imag / index)
        on_its_side = [cone for cone in cones if cone.side == order.side]
        cone = min(on_its_side, key=lambda cone: abs(cone.sine_z.real - sine.real), default=None)
        numbers = f"{order.order}, {order.order_y}" if order.order_y else str(order.order)
        label = f"{order.side}, order {numbers}: {order.power_fraction:.1%} at {order.angle_deg:z.2f}°"
        beams.append(_Beam(order.side, label.replace("-", "−"), order.power_fraction, sine, cone))
    if not beams:
        raise InputError("this mode sends no beam into the cover or the substrate; draw its field instead")
    if mode.loss_is_bound:
        raise InputError("this mode's loss is below its error, and so is its far field; lower --accuracy")
    return beams


def _decibels(powers: Array, peak: float) -> Array:
    return 10 * np.log10(np.maximum(powers / peak, 10 ** (-_RANGE_DB / 5)))


def _sines_for(beams: list[_Beam]) -> Array:
    """Return sines from -1 to 1 that resolve each beam."""
    near_peaks = [beam.sine.real + beam.half_width * _ROUND_A_PEAK for beam in beams]
    return np.unique(np.clip(np.concatenate([_EVEN_SINES, *near_peaks]), -1, 1))


def _draw_along(axes: Any, beams: list[_Beam]) -> None:
    sines = _sines_for(beams)
    per_angle = [beam.along(sines) * np.sqrt(1 - sines**2) for beam in beams]
    peak = max(powers.max() for powers in per_angle)
    for beam, powers in zip(beams, per_angle, strict=True):
        style = "-" if beam.side == "cover" else "--"
        axes.plot(np.degrees(np.arcsin(sines)), _decibels(powers, peak), style, label=beam.label)
    axes.set(xlabel="angle from the normal toward +z (°)", ylabel="power per degree (dB below the peak)")


def _draw_across(axes: Any, beams: list[_Beam]) -> None:
    cones = [beam.cone for beam in beams if beam.cone]
    peak = max(cone.intensities.max() for cone in cones)
    for cone in cones:
        style = "-" if cone.side == "cover" else "--"
        axes.plot(np.degrees(cone.azimuths), _decibels(cone.intensities, peak), style)
    axes.set(xlabel="angle round the guide, from the normal toward +y (°)")


def _sky(beams: list[_Beam], sines_y: Array, sines_z: Array) -> Array:
    """Return the power in a unit of solid angle, in the shape (n_y, n_z), with NaN beyond the horizon."""
    with np.errstate(invalid="ignore", divide="ignore"):
        azimuths = np.arcsin(sines_y[:, None] / np.sqrt(1 - sines_z**2))
    powers = np.zeros(azimuths.shape)
    for beam in beams:
        if beam.cone:
            across = np.interp(azimuths, beam.cone.azimuths, beam.cone.intensities) / beam.cone.power
            powers += across * beam.along(sines_z)
    return np.where(np.isnan(azimuths), np.nan, powers)


def _draw_skies(figure: Picture, panels: dict[str, Any], beams: list[_Beam]) -> None:
    """Draw each half-space as it is seen along its normal."""
    sines_z = _sines_for(beams)
    sides = [side for side in OUTWARD if side in panels]
    skies = [_sky([beam for beam in beams if beam.side == side], _EVEN_SINES, sines_z) for side in sides]
    peak = float(np.nanmax(skies))
    for side, sky in zip(sides, skies, strict=True):
        axes = panels[side]
        image = axes.pcolormesh(
            sines_z, _EVEN_SINES, _decibels(sky, peak), vmin=-_RANGE_DB, vmax=0, cmap="magma", rasterized=True
        )
        axes.set(aspect="equal", xlabel="sine of the angle toward +z", ylabel="sine of the angle toward +y")
        axes.set_title(f"into the {side}", fontsize="medium")
    figure.colorbar(image, ax=[panels[side] for side in sides], label="power per solid angle (dB)")


def draw_pattern(mode: Mode) -> Picture:
    """Draw the beams along the guide, and for an isolated guide also across it and in both angles."""
    beams = _beams(mode)
    title = f"{title_of(mode._case)}\nfar field of the mode with n_eff = {index_text(mode)}"
    if any(beam.cone for beam in beams):
        lit = [side for side in ("cover", "substrate") if any(beam.side == side for beam in beams)]
        figure = Picture(10, 8.4, title)
        figure.set_layout_engine("constrained")
        panels = figure.subplot_mosaic([[lit[0], lit[-1]], ["along", "across"]])
        _draw_skies(figure, panels, beams)
        _draw_across(panels["across"], beams)
    else:
        figure = Picture(title=title)
        panels = figure.subplot_mosaic([["along"]])
    _draw_along(panels["along"], beams)
    for name in panels.keys() - OUTWARD.keys():
        panels[name].set(xlim=(-90, 90), ylim=(-_RANGE_DB, 2), xticks=_TICKS)
        panels[name].grid(alpha=0.3)
    figure.legend_below(panels["along"], 1 if len(panels) > 1 else 2)
    return figure
