"""The field of a lit grating, and its spectrum."""

from typing import Any

import numpy as np

from pwtiar.problems.diffraction.result import Diffraction, DiffractionSpectrum
from pwtiar.report.diffraction import SHARES, light_heading, light_text, phase_error, shown_orders
from pwtiar.report.page import flagged
from pwtiar.report.plots.canvas import Picture, dot_if_few, title_of, varied_axis
from pwtiar.report.plots.field import Arrow, draw_any_field, wave_span

_FAINT = 1e-4  # a share that never exceeds this is not drawn
_NARROW = 0.01  # a line that is narrower than this share of the range gets a panel of its own
_MOST_INSETS = 4
_INSET_WIDTHS = 5  # such a panel reaches so many widths of its line to either side


def draw_diffraction(result: Diffraction, **options: Any) -> Picture:
    """Draw the total field of a lit grating, with an arrow for each strong order."""
    case = result.case
    shares = f"reflectance {result.reflectance:.4f}, transmittance {result.transmittance:.4f}"
    about = light_heading(case).removeprefix(f"{case.name}: ")
    title = f"{title_of(case, about)}\n{light_text(result)}; {shares}"
    arrows = [Arrow(o.side, o.order, o.angle_deg, o.efficiency) for o in result.orders]
    return draw_any_field(case, result._field, title, wave_span(case), arrows, **options)


def draw_spectrum(result: DiffractionSpectrum) -> Picture:
    """Draw the shares of the power, and below them the phases of the orders.

    The reduced model fills in the lines of the shares, and the narrowest are enlarged.
    """
    case = result.case
    factor, label = varied_axis(result.name, result.values, result.case)
    rows = np.hstack([np.array([result.values, *map(result.column, SHARES[:2])]), result._curve])
    x, reflectance, transmittance = rows[:, np.argsort(rows[0])]
    lines = result.resonances or ()
    narrow = [line for line in lines if not line.width_is_bound and line.width < _NARROW * np.ptp(x)]
    narrow = sorted(sorted(narrow, key=lambda line: line.width)[:_MOST_INSETS], key=lambda line: line.value)
    title = flagged(title_of(case, case.polarization), result.converged, "\n")
    figure = Picture(8, 9 if narrow else 6.8, title)
    mosaic: Any = [list(range(len(narrow))), ["all"] * len(narrow)] if narrow else [["all"]]
    mosaic.append(["phases"] * len(mosaic[0]))
    panels = figure.subplot_mosaic(mosaic, height_ratios=[2, 3, 2][-len(mosaic) :])
    phases = panels.pop("phases")
    phases.sharex(panels["all"])
    _draw_phases(phases, result, factor)
    shares = (reflectance, transmittance, 1 - reflectance - transmittance)
    for axes in panels.values():
        for number, (name, y) in enumerate(zip(SHARES, shares, strict=True)):
            if np.any(abs(y) > _FAINT) or name == "reflectance":
                axes.plot(x / factor, y, color=f"C{number}", marker=dot_if_few(len(x)), label=name)
        for line in lines:
            style = ":" if line.width_is_bound else "--"
            kind = "dark or too narrow to measure" if line.width_is_bound else "resonance"
            axes.axvline(
                line.value / factor, color="0.5", linestyle=style, linewidth=0.7, zorder=0, label=kind
            )
        axes.ticklabel_format(axis="x", useOffset=axes is not panels["all"])
        axes.grid(color="0.92")
    for number, line in enumerate(narrow):
        panels[number].set_ylim(panels["all"].get_ylim())
        panels[number].set_xlim((line.value + _INSET_WIDTHS * line.width * np.array([-1, 1])) / factor)
        panels[number].set_title(
            f"{line.value / factor:.7g}, {line.width / factor:.3g} wide", fontsize="small"
        )
        panels[number].locator_params("x", nbins=3)
    panels["all"].set_ylabel("share of the incident power")
    phases.set_xlabel(label, parse_math=False)
    figure.legend_below(phases, 4)
    return figure


def _draw_phases(axes: Any, result: DiffractionSpectrum, factor: float) -> None:
    """Draw the unwrapped phases at the solved points, with gaps where the error hides an order."""
    names = shown_orders(result)
    phases = {label: np.full(len(result.points), np.nan) for label in names}
    for place, point in enumerate(result.points):
        for order in point.orders if point else ():
            if point and order.label in names and np.isfinite(phase_error(order, point)):
                phases[order.label][place] = order.phase_deg
    rising = np.argsort(result.values)
    x = np.array(result.values)[rising] / factor
    for number, (label, name) in enumerate(names.items(), len(SHARES)):
        style = {"color": f"C{number}", "marker": dot_if_few(len(x))}
        axes.plot(x, phases[label][rising], label=f"phase, {name}", **style)
    axes.set_ylabel("phase (°)")
    axes.grid(color="0.92")
