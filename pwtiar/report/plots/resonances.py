"""A resonance's field, the resonances of a window, and a band diagram."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from pwtiar.arrays import Array
from pwtiar.case import Case
from pwtiar.errors import InputError
from pwtiar.geometry.guide import X, Y, is_dielectric
from pwtiar.problems.resonances.request import read_request
from pwtiar.problems.resonances.result import Resonance, Resonances
from pwtiar.report.frequency import wave_scale
from pwtiar.report.page import flagged
from pwtiar.report.plots.canvas import Picture, title_of, varied_axis, with_unit
from pwtiar.report.plots.colors import BRANCH_COLORS, SIDE_COLORS
from pwtiar.report.plots.field import Arrow, draw_any_field, wave_span
from pwtiar.report.resonances import q_text, shown_wave, wave_text
from pwtiar.studies.bands import Bands

_MARKS = {
    "": {"marker": "o"},
    "Q above this bound": {"marker": "^", "fillstyle": "none"},
    "grows": {"marker": "x"},
}
_LIGHT_POINTS = 200


def draw_resonance(mode: Resonance, **options: Any) -> Picture:
    """Draw the field of a resonance with its radiation."""
    case = mode._case
    about = f"{case.polarization}, k = {read_request(case).k:g}"
    numbers = f"{_wave_label(case)} {wave_text(mode, case)}, Q {q_text(mode)}"
    arrows = [Arrow(o.side, o.order, o.angle_deg, o.power_fraction) for o in mode.radiation]
    return draw_any_field(
        case, mode._field, f"{title_of(case, about)}\n{numbers}", wave_span(case), arrows, **options
    )


def _wave_label(case: Case) -> str:
    return with_unit("wavelength", case) if case.frequency is None else wave_scale(case).label


def _mark_of(mode: Resonance | None) -> str:
    """Return the key in `_MARKS` for a resonance."""
    if mode is not None and mode.grows:
        return "grows"
    if mode is not None and mode.q_is_bound:
        return "Q above this bound"
    return ""


def _draw_q(axes: Any, x: Array, modes: Sequence[Resonance | None], color: str, joined: bool) -> None:
    """Draw Q on a logarithmic scale. With `joined`, a line runs through the values that are known."""
    q = np.array([abs(mode.q) if mode else np.nan for mode in modes])
    kinds = np.array([_mark_of(mode) for mode in modes], str)
    for kind, style in _MARKS.items():
        values = np.where(kinds == kind, q, np.nan)
        if np.isfinite(values).any():
            line = "-" if joined and not kind else "none"
            axes.plot(
                x, values, linestyle=line, color=color, markersize=6 if kind else 4, label=kind, **style
            )
    axes.set(yscale="log", ylabel="Q")
    axes.grid(color="0.92")


def draw_poles(result: Resonances) -> Picture:
    """Draw Q over the wavelength or the frequency, for the resonances of one window."""
    case = result.case
    figure = Picture()
    axes = figure.titled_axes(title_of(case, f"{case.polarization}, k = {result.k:g}"))
    places = np.array([shown_wave(case, mode.wavelength) for mode in result.modes])
    _draw_q(axes, places, result.modes, "C0", joined=False)
    for number, (place, mode) in enumerate(zip(places, result.modes, strict=True), 1):
        axes.annotate(str(number), (place, abs(mode.q)), (6, 2), textcoords="offset points")
    axes.axhline(result.min_q, color="0.5", linestyle=":", label="least Q that was sought")
    axes.set(xlim=sorted(shown_wave(case, end) for end in result.wavelength), xlabel=_wave_label(case))
    figure.legend_below(axes)
    return figure


def draw_bands(bands: Bands, numbers: Sequence[int]) -> Picture:
    """Draw the wavelength or the frequency, and Q, of the branches with these numbers."""
    case = bands.case
    order = np.argsort(bands.values)
    figure = Picture(8, 7, flagged(title_of(case, case.polarization), bands.converged, "\n"))
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[3, 2])
    factor, label = varied_axis(bands.name, bands.values, case)
    x = np.array(bands.values)[order] / factor
    for number in numbers:
        modes = [bands.branches[number][i] for i in order]
        color = BRANCH_COLORS[number % len(BRANCH_COLORS)]
        name = f"branch {number + 1}" if 1 < len(numbers) <= len(BRANCH_COLORS) else None
        waves = [shown_wave(case, mode.wavelength) if mode else np.nan for mode in modes]
        top.plot(x, waves, color=color, marker="o", markersize=3, linewidth=1.2, label=name)
        _draw_q(bottom, x, modes, color, joined=True)
    if bands.name in ("k", "resonances.k") and bands.name not in case.parameters:
        label = f"k (2π / {'period' if case.periodic else 'wavelength'})"
        with suppress(InputError):  # the picture may reach beyond a material's data
            _light_lines(top, case)
    top.set_ylabel(_wave_label(case))
    if case.frequency is None:
        top.invert_yaxis()  # the frequency rises, as in any band diagram
    top.ticklabel_format(axis="y", useOffset=False)
    top.grid(color="0.92")
    bottom.set_xlabel(label, parse_math=False)
    figure.legend_below(bottom, 4)
    return figure


def _light_lines(axes: Any, case: Case) -> None:
    """Draw the light lines in view, on which (k + m)^2 + k_y^2 = (n period / wavelength)^2 for an order m."""
    guide = case.guide()
    left, right = axes.get_xlim()
    low, high = axes.get_ylim()
    waves = np.linspace(low, high, _LIGHT_POINTS)
    waves = waves[waves > 0]
    wavelengths = waves if case.frequency is None else shown_wave(case, 1.0) / waves
    same = len(set(guide.half_spaces)) == 1
    for name, side in zip(
        ["both half-spaces"] if same else ["substrate", "cover"], guide.half_spaces, strict=False
    ):
        eps = guide.media[side](2 * np.pi * case.scale / wavelengths)[
            :, Y if case.polarization == "TE" else X
        ]
        squares = eps.real * (case.scale / wavelengths) ** 2 - read_request(case).k_y ** 2
        k = np.sqrt(np.where(is_dielectric(eps) & (squares > 0), squares, np.nan))
        if not np.isfinite(k).any():
            continue
        most = int(np.nanmax(k) + max(-left, right)) + 1 if case.periodic else 0
        for line in (sign * k + m for sign in (1, -1) for m in range(-most, most + 1)):
            if np.nanmin(line) < right and np.nanmax(line) > left:
                axes.plot(
                    line, waves, "--", color=SIDE_COLORS[name], linewidth=1, label=f"light line, {name}"
                )
    axes.set(xlim=(left, right), ylim=(low, high))
