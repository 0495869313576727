"""A sweep's dispersion, loss and angles: as curves over one parameter, or as maps over two."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from pwtiar.arrays import Array
from pwtiar.errors import InputError
from pwtiar.geometry.guide import is_dielectric
from pwtiar.options import check_count
from pwtiar.problems.modes.result import Mode
from pwtiar.report.frequency import Scale, wave_scale
from pwtiar.report.modes import DB_PER_NEPER, loss_header
from pwtiar.report.page import flagged
from pwtiar.report.plots.canvas import Destination, Picture, checked_options, made, title_of, varied_axis
from pwtiar.report.plots.colors import BRANCH_COLORS, SIDE_COLORS
from pwtiar.studies.sweep.result import Gap, Sweep

Branch = Sequence[Mode | None]
_INDEX = r"Re $n_\mathrm{eff}$"
_MARKERS = "osD"
_MOST_LISTED = len(BRANCH_COLORS) * len(_MARKERS)
_LINEAR_RANGE = 300  # losses that differ by more get a logarithmic scale
_WEAKEST_ORDER = 0.01  # of the radiated power; the angle of a weaker order is not drawn


def _axis(sweep: Sweep, number: int) -> tuple[float, str]:
    return varied_axis(sweep.names[number], sweep.axes[number], sweep.case)


def _title(sweep: Sweep, more: str = "") -> str:
    """Return the title, with the wavelength and the period as far as the sweep leaves them fixed."""
    case = sweep.case
    cases = [mode._case for branch in sweep.branches for mode in branch if mode] or [case]
    scales = [wave_scale(case), Scale("period", case.unit)] if case.periodic else [wave_scale(case)]
    fixed = [scale for scale in scales if len({other.value(scale.name) for other in cases}) == 1]
    values = [f"{scale.name} {scale.text(cases[0].value(scale.name))}" for scale in fixed]
    text = ", ".join([case.polarization, *values])
    return flagged(title_of(case, text + more), sweep.converged, "\n")


def _indices(branch: Branch) -> Array:
    return np.array([mode.n_eff.real if mode else np.nan for mode in branch])


def _losses(branch: Branch) -> tuple[Array, Array]:
    """Return the losses that are known, and the bounds on the others, each with NaN elsewhere."""
    known, bounds = np.full((2, len(branch)), np.nan)
    for place, mode in enumerate(branch):
        if mode is not None:
            per_imag = mode._db_per_cm(1.0) or DB_PER_NEPER * mode._case.guide().omega
            if mode.loss_is_bound:
                bounds[place] = per_imag * (abs(mode.n_eff.imag) + mode._imag_error)
            else:
                known[place] = per_imag * mode.n_eff.imag
    return known, bounds


def _needs_log_scale(losses: Array) -> bool:
    values = losses[losses > 0]
    return bool(values.size and values.max() > _LINEAR_RANGE * values.min())


def _lit_side(branches: Sequence[Branch]) -> str | None:
    """Return the side whose angles are shown: the cover, or the substrate if only that gets light."""
    modes = [mode for branch in branches for mode in branch if mode and not mode.loss_is_bound]
    sides = {order.side for mode in modes for order in mode.radiation}
    return next((side for side in ("cover", "substrate") if side in sides), None)


def _beams(branch: Branch, side: str) -> dict[int, Array]:
    """Return for each order that carries power a row of its angles and a row of its shares."""
    beams: dict[int, Array] = {}
    for place, mode in enumerate(branch):
        for order in mode.radiation if mode and not mode.loss_is_bound else ():
            if order.side == side and order.power_fraction >= _WEAKEST_ORDER:
                rows = beams.setdefault(order.order, np.full((2, len(branch)), np.nan))
                rows[:, place] = order.angle_deg, order.power_fraction
    return beams


def draw_curves(sweep: Sweep, numbers: Sequence[int]) -> Picture:
    """Draw Re n_eff, the loss and the angles of the branches with these numbers."""
    side = _lit_side([sweep.branches[number] for number in numbers])
    figure = Picture(8, 7.6 if side else 5.8, _title(sweep))
    panels = figure.subplots(3 if side else 2, sharex=True)
    factor, label = _axis(sweep, 0)
    x = np.array(sweep.axes[0]) / factor
    losses = [_losses(sweep.branches[number]) for number in numbers]
    for number in numbers:
        has_label = len(sweep.branches) > 1 and len(numbers) <= _MOST_LISTED
        _draw_branch(panels, sweep, number, side, f"branch {number + 1}" if has_label else None)
    peaks = [_label_gap(panels[1], sweep, gap, factor) for gap in sweep.gaps if gap.branch in numbers]
    if _needs_log_scale(np.append([known for known, _ in losses], peaks)):
        panels[1].set_yscale("log", nonpositive="mask")
    _light_lines(panels[0], sweep, x)
    names = (_INDEX, loss_header(sweep.case), f"angle in the {side} (°)")
    for axes, name in zip(panels, names, strict=False):
        _shade(axes, sweep, numbers, x, factor)
        axes.set_ylabel(name)
        axes.ticklabel_format(axis="x", useOffset=False)
        axes.grid(color="0.92")
    panels[0].ticklabel_format(axis="y", useOffset=False)
    panels[-1].set_xlabel(label, parse_math=False)
    figure.align_ylabels()
    figure.legend_below(panels[-1], 4)
    return figure


def _draw_branch(panels: Any, sweep: Sweep, number: int, side: str | None, label: str | None) -> None:
    """Draw one branch into the panels of Re n_eff, of the loss and, if there is a `side`, of the angles."""
    branch = sweep.branches[number]
    factor, _ = _axis(sweep, 0)
    x = np.array(sweep.axes[0]) / factor
    known, bounds = _losses(branch)
    color = BRANCH_COLORS[number % len(BRANCH_COLORS)]
    style: dict[str, Any] = {
        "color": color,
        "marker": _MARKERS[number // len(BRANCH_COLORS) % len(_MARKERS)],
        "markersize": 3.5 if len(x) < 60 else 1.8,
        "linewidth": 1.2,
    }
    # The curves also pass through the peaks and edges of the gaps, but only solved points get a marker.
    columns = [np.array([x, _indices(branch), known])]
    columns += [_gap_points(sweep, gap) / [[factor], [1], [1]] for gap in sweep.gaps if gap.branch == number]
    along, index, loss = np.hstack(columns)
    order = np.argsort(along)
    solved = list(np.argsort(order)[: len(x)])
    panels[0].plot(along[order], index[order], label=label, markevery=solved, **style)
    panels[1].plot(along[order], loss[order], markevery=solved, **style)
    if np.isfinite(bounds).any():
        hollow = {"color": color, "markerfacecolor": "white", "markersize": 5, "markeredgewidth": 0.7}
        panels[1].plot(x, bounds, "v", label="loss below this bound", **hollow)
    if side:
        for angles, _ in _beams(branch, side).values():
            panels[2].plot(x, angles, **style)


def _peak_loss(sweep: Sweep, gap: Gap) -> float:
    """Return the loss at the peak of a gap, in the unit of the loss axis."""
    omega = sweep.case.updated({sweep.names[0]: gap.peak_value}).guide().omega
    return gap.peak_loss_db_per_cm or DB_PER_NEPER * omega * gap.peak_n_eff.imag


def _gap_points(sweep: Sweep, gap: Gap) -> Array:
    """Return rows of the value, Re n_eff and the loss, which a coarse sweep would step over.

    In a gap without loss outside, the edges lie on the Bragg condition and have none either.
    """
    points = [(gap.peak_value, gap.peak_n_eff.real, _peak_loss(sweep, gap))]
    if any(mode and mode.loss_is_bound for mode in sweep.branches[gap.branch]):
        edges = [edge for edge in (gap.low, gap.high) if edge is not None]
        peak, *omegas = (
            sweep.case.updated({sweep.names[0]: v}).guide().omega for v in (gap.peak_value, *edges)
        )
        points += [
            (edge, points[0][1] * peak / omega, 0.0) for edge, omega in zip(edges, omegas, strict=True)
        ]
    return np.transpose(points)


def _label_gap(axes: Any, sweep: Sweep, gap: Gap, factor: float) -> float:
    """Mark the peak of a gap, write its edges above it, and return its loss."""
    loss = _peak_loss(sweep, gap)
    edges = [edge / factor for edge in (gap.low, gap.high) if edge is not None]
    digits = 6 if len(edges) < 2 else 3 + int(np.log10(max(map(abs, edges)) / (edges[1] - edges[0])))
    text = " to ".join("…" if edge is None else f"{edge / factor:.{digits}g}" for edge in (gap.low, gap.high))
    axes.plot(gap.peak_value / factor, loss, "*", color="darkgoldenrod", markersize=9, label="peak of a gap")
    place = {"xytext": (0, 6), "textcoords": "offset points", "ha": "center", "fontsize": "small"}
    axes.annotate(f"peak {loss:.4g}\nedges {text}", (gap.peak_value / factor, loss), **place)
    axes.set_ymargin(0.2)  # room for the label
    return loss


def _shade(axes: Any, sweep: Sweep, numbers: Sequence[int], x: Array, factor: float) -> None:
    """Shade the band gaps, and mark the points that could not be solved."""
    for gap in sweep.gaps:
        if gap.branch in numbers:
            low = x.min() if gap.low is None else gap.low / factor
            high = x.max() if gap.high is None else gap.high / factor
            axes.axvspan(low, high, color="#f6e8c3", linewidth=1.5, zorder=0, label="band gap")
    for place in sweep.failed:
        axes.axvline(x[place], color="0.4", linestyle=":", linewidth=1, label="not solved")


def _light_lines(axes: Any, sweep: Sweep, x: Array) -> None:
    """Draw the light lines in view: a harmonic radiates from Re n_eff = +-n + k wavelength / period."""
    low, high = axes.get_ylim()
    sides = np.full((2, len(x)), np.nan)
    step = np.full(len(x), np.nan)
    slab = True
    for place, value in enumerate(sweep.axes[0]):
        with suppress(InputError):
            guide = sweep.case.updated({sweep.names[0]: value}).guide()
            media = [complex(side or 0) for side in (guide.substrate, guide.cover)]
            sides[:, place] = [np.sqrt(medium).real if is_dielectric(medium) else np.nan for medium in media]
            step[place] = 2 * np.pi / guide.omega
            slab = slab and guide.uniform
    same = np.array_equal(sides[0], sides[1], equal_nan=True)
    for name, index in zip(["both half-spaces"] if same else ["substrate", "cover"], sides, strict=False):
        if np.isfinite(index).any():
            most = 0 if slab else int(np.nanmax((index + max(-low, high)) / step)) + 1
            for line in (sign * index + k * step for sign in (1, -1) for k in range(-most, most + 1)):
                if np.nanmin(line) < high and np.nanmax(line) > low:
                    axes.plot(
                        x, line, "--", color=SIDE_COLORS[name], linewidth=1, label=f"light line, {name}"
                    )
    axes.set_ylim(low, high)


def draw_map(sweep: Sweep, number: int) -> Picture:
    """Draw one branch over two varied names, with the first across."""
    branch = sweep.branches[number]
    side = _lit_side([sweep.branches[number]])
    known, bounds = _losses(branch)
    layers = [(_INDEX, _indices(branch), "viridis", Normalize())]
    if np.isfinite(known).any():
        layers.append(
            (loss_header(sweep.case), known, "plasma", LogNorm() if _needs_log_scale(known) else Normalize())
        )
    beams = _beams(branch, side) if side else {}
    if beams:
        angles, shares = np.stack(list(beams.values()), axis=1)
        strongest = np.take_along_axis(angles, np.nan_to_num(shares).argmax(axis=0)[None], 0)[0]
        layers.append((f"strongest order's angle in the {side} (°)", strongest, "cividis", Normalize()))
    about = f", branch {number + 1} of {len(sweep.branches)}" if len(sweep.branches) > 1 else ""
    figure = Picture(1.2 + 3.9 * len(layers), 4.2, _title(sweep, about))
    panels = figure.subplots(1, len(layers), sharey=True, squeeze=False)[0]
    across, x_label = _axis(sweep, 0)
    up, y_label = _axis(sweep, 1)
    x = np.array(sweep.axes[0]) / across
    y = np.array(sweep.axes[1]) / up

    def paint(axes: Any, values: Array, **style: Any) -> Any:
        cells = values.reshape(len(x), len(y))[np.ix_(x.argsort(), y.argsort())].T
        return axes.pcolormesh(_edges(x), _edges(y), cells, rasterized=True, **style)

    for axes, (name, values, colors, norm) in zip(panels, layers, strict=True):
        figure.colorbar(paint(axes, values, cmap=colors, norm=norm), ax=axes, pad=0.02)
        axes.set_title(name, fontsize="medium")
        axes.set_xlabel(x_label, parse_math=False)
        if values is known:
            paint(axes, np.where(np.isfinite(bounds), 1, np.nan), cmap=ListedColormap(["0.75"]))
    panels[0].set_ylabel(y_label, parse_math=False)
    keys = []
    if np.isfinite(bounds).any():
        keys.append(Patch(color="0.75", label="loss below the error"))
    if any(np.isnan(values).any() for _, values, *_ in layers):
        keys.append(Patch(facecolor="white", edgecolor="0.4", label="no value"))
    figure.legend_below(panels[len(panels) // 2], 2, keys)
    return figure


def _edges(values: Array) -> Array:
    """Return the edges of the pixels that lie round these values."""
    values = np.sort(values)
    halves = np.diff(values) / 2 if len(values) > 1 else np.array([0.01 * abs(values[0]) or 0.5])
    return np.array(
        [values[0] - halves[0], *(values[:-1] + halves[: len(values) - 1]), values[-1] + halves[-1]]
    )


def plot_sweep(sweep: Sweep, path: Destination = None, **options: Any) -> Figure:
    """Draw curves of all branches, or a map of the first. `branch` picks one by its place in `branches`."""
    kind = "map" if len(sweep.names) > 1 else "dispersion"
    branch = checked_options(kind, options, "branch").get("branch")
    count = len(sweep.branches)
    if not count:
        raise InputError("this sweep found no mode, so there is nothing to draw; widen its search window")
    check_count("branch", branch, 0)
    if branch is not None and branch >= count:
        raise InputError(f"there is no branch {branch}; this sweep's are numbered from 0 to {count - 1}")
    if kind == "map":
        return made(lambda: draw_map(sweep, branch or 0), path, sweep._comm.rank)
    numbers = range(count) if branch is None else [branch]
    return made(lambda: draw_curves(sweep, numbers), path, sweep._comm.rank)
