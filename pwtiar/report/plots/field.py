"""A mode's field: over several periods with its radiation, or as a profile across a slab."""

from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import AsinhNorm

from pwtiar.arrays import Array
from pwtiar.geometry.guide import is_dielectric
from pwtiar.problems.modes.result import Mode
from pwtiar.report.modes import index_text, loss_header, loss_text
from pwtiar.report.page import complex_text
from pwtiar.report.plots.canvas import Picture, title_of, with_unit
from pwtiar.report.plots.geometry import PEC_STYLE, frame

_ROWS, _COLUMNS = 360, 720
_SHADES = 101  # more would not be seen, and make larger files
_LINEAR_UP_TO = 0.2  # of the peak; colours then change more slowly, so that weak radiation shows
_TICKS = np.array([0, 0.2, 0.5, 1])
_WEAKEST_ARROW, _MOST_ARROWS = 0.01, 3  # the share of the power, and the number on each side
_MOST_GROWTH = 1.0  # nepers of a leaky field that the margins take in


def _title(mode: Mode) -> str:
    case = mode._case
    loss = f"{loss_text(mode, case)} {loss_header(case).removeprefix('loss (').removesuffix(')')}"
    doubt = f"\nnot a mode; {mode.reason}" if mode.reason else ""
    value = f"n_eff = {index_text(mode)}"
    if case.window().sheet == "decaying":
        value = f"γ = {complex_text(mode.gamma, 6)}"
    return f"{title_of(case)}\n{value}, loss {loss}{doubt}"


def _component(mode: Mode) -> str:
    return "$E_y$" if mode._case.polarization == "TE" else "$H_y$"


def _margin(mode: Mode, side: str) -> float:
    """How much of a half-space to show, in periods: the evanescent tail, or a few wavefronts."""
    guide = mode._case.guide()
    permittivity, height = getattr(guide, side), guide.extent[1] - guide.extent[0]
    wavelength = 2 * np.pi / guide.omega
    if permittivity is None:
        return 0.15 * height or 0.05 * wavelength
    harmonics = np.array([0, *(order.order for order in mode.radiation if order.side == side)])
    rates = np.sqrt(-((mode.gamma + 2j * np.pi * harmonics) ** 2) - guide.omega**2 * permittivity)
    if any(order.side == side for order in mode.radiation) and not mode.loss_is_bound:
        # Only an order that leaves forward grows away from the guide.
        growth = max([1e-9, *(rates.real[1:] * [o.angle_deg > 0 for o in mode.radiation if o.side == side])])
        wanted = max(1.5 * wavelength / max(np.sqrt(permittivity).real, 1.4), 0.6 * height)
        reach = min(wanted, _MOST_GROWTH / growth)
    else:
        reach = min(4 / max(rates[0].real, 1e-9), (5 if guide.uniform else 1.1) * wavelength)
    return max(float(reach), 0.2 * height)


def _span(mode: Mode) -> tuple[float, float]:
    low, high = mode._case.guide().extent
    return low - _margin(mode, "substrate"), high + _margin(mode, "cover")


def _by_peak(values: Array) -> Array:
    """The peak's phase goes too, or a standing wave could have no real part."""
    return values / (values.flat[abs(values).argmax()] or 1)


def draw_field(mode: Mode, periods: int | None = None, part: str = "real") -> Picture:
    """Collective if the field is spread over the ranks."""
    case, (low, high) = mode._case, _span(mode)
    if case.guide().uniform:
        return _draw_profile(mode, low, high, part)
    periods = periods or int(np.clip(round(2 * (high - low)), 3, 24))
    x = low + (high - low) * (np.arange(_ROWS) + 0.5) / _ROWS
    count = max(_COLUMNS // periods, 24)
    first = mode.field(case.scale * x[:, None], case.scale * (np.arange(count) + 0.5) / count)
    values = np.hstack([first * np.exp(mode.gamma * m) for m in range(periods)])
    values = _by_peak(values)
    figure = Picture(8.2, 5.2)
    axes = figure.titled_axes(_title(mode))
    signed = part == "real"
    colors = colormaps["RdBu_r" if signed else "YlOrRd"].resampled(_SHADES)
    image = axes.imshow(
        values.real if signed else abs(values),
        cmap=colors,
        norm=AsinhNorm(_LINEAR_UP_TO, vmin=-1 if signed else 0, vmax=1),
        origin="lower",
        extent=tuple(case.scale * np.array([0, periods, low, high])),
        interpolation="bilinear",
        interpolation_stage="data",
    )
    frame(axes, case, low, high, periods)
    name = f"Re {_component(mode)}" if signed else f"|{_component(mode)}|"
    bar = figure.colorbar(image, ax=axes, label=f"{name} / peak", pad=0.02)
    ticks = np.union1d(-_TICKS[1:], _TICKS) if signed else _TICKS
    bar.set_ticks(list(ticks), labels=[f"{tick:g}".replace("-", "−") for tick in ticks])
    bar.minorticks_off()
    if not mode.loss_is_bound:
        _arrows(axes, mode)
    return figure


def _arrows(axes: Any, mode: Mode) -> None:
    """The direction and share of the strongest radiating orders."""
    case, width = mode._case, axes.get_xlim()[1]
    for side, edge, limit in zip(("substrate", "cover"), case.guide().extent, axes.get_ylim(), strict=True):
        orders = [o for o in mode.radiation if o.side == side and o.power_fraction >= _WEAKEST_ARROW]
        orders = sorted(orders, key=lambda order: -order.power_fraction)[:_MOST_ARROWS]
        room = limit - edge * case.scale
        for place, order in enumerate(sorted(orders, key=lambda order: order.angle_deg)):
            angle = np.radians(order.angle_deg)
            # On the paper's sheet a forward order can decay outward only by coming in.
            incoming = case.window().sheet == "decaying" and angle * mode.gamma.real < 0
            heading = np.array([np.sin(angle), np.sign(room) * np.cos(angle) * (-1 if incoming else 1)])
            length = min(0.45 * abs(room), 0.3 * width / len(orders) / max(abs(heading[0]), 1e-9))
            middle = np.array([width * (place + 0.5) / len(orders), limit - 0.62 * room])
            style = {"arrowstyle": "-|>", "color": "black", "linewidth": 1.5, "shrinkA": 0, "shrinkB": 0}
            axes.annotate("", middle + length / 2 * heading, middle - length / 2 * heading, arrowprops=style)
            text = f"order {order.order}: {order.angle_deg:z.1f}°, {order.power_fraction:.0%}"
            text += ", incoming" * bool(incoming)
            axes.annotate(
                text.replace("-", "−"),
                (middle[0], limit),
                (0, -6 * np.sign(room)),
                textcoords="offset points",
                ha="center",
                va="top" if room > 0 else "bottom",
                fontsize="small",
                bbox={"boxstyle": "round,pad=0.25", "facecolor": "white", "alpha": 0.85, "linewidth": 0},
            )


def _draw_profile(mode: Mode, low: float, high: float, part: str) -> Picture:
    case, guide = mode._case, mode._case.guide()
    edges = np.array([low, *(x for x in guide.blocks[0] if low < x < high), high])
    x = np.concatenate(
        [np.linspace(a, b, 20 + int(1500 * (b - a) / (high - low))) for a, b in pairwise(edges)]
    )
    values = mode.field(case.scale * x, 0.0)
    values = _by_peak(values)
    figure = Picture(8, 4.6, _title(mode))
    axes, name = figure.subplots(), _component(mode)
    axes.plot(case.scale * x, abs(values), color="black", label=f"|{name}|")
    if part == "real":
        axes.plot(case.scale * x, values.real, color="C3", linestyle="--", label=f"Re {name}")
    axes.axhline(0, color="0.6", linewidth=0.5)
    axes.set(xlabel=with_unit("x", case), ylabel=f"{name} / peak", xlim=case.scale * edges[[0, -1]])
    permittivities = guide.permittivity((edges[1:] + edges[:-1]) / 2, np.array(0.5))
    behind = axes.twinx()
    indices = np.where(is_dielectric(permittivities), np.sqrt(permittivities).real, np.nan)
    behind.stairs(indices, case.scale * edges, fill=True, color="#d5e5f4", label="index")
    behind.set(ylabel="refractive index n", ylim=(0, 1.05 * np.nanmax([*indices, 1])))
    for span, value in zip(pairwise(case.scale * edges), permittivities, strict=True):
        if np.isnan(value):
            behind.axvspan(*span, label="PEC", **PEC_STYLE)
        elif not is_dielectric(value):
            behind.axvspan(*span, label="metal", color="khaki", linewidth=0)
    axes.set_zorder(1)
    axes.patch.set_visible(False)
    figure.legend_below(axes, 5)
    return figure
