"""Plots of a scaling study: a row for each series, with time by phase, efficiency and memory a rank."""

from collections.abc import Sequence
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np

from pwtiar.cluster.model import Forecast
from pwtiar.cluster.runs import ScalingSeries
from pwtiar.errors import InputError

FORMATS = (".png", ".svg", ".pdf")


def plot_study(study: Sequence[tuple[ScalingSeries, Forecast | None]], path: Path) -> None:
    """Draw each series in a row, with a fourth panel if it has a model, and save the figure."""
    from matplotlib import colormaps
    from matplotlib.figure import Figure

    columns = 4 if any(forecast for _, forecast in study) else 3
    figure = Figure(figsize=(4.4 * columns, 3.9 * len(study)), layout="constrained")
    names = dict.fromkeys(name for series, _ in study for name in series.phases())
    pairs = [colormaps["tab20"](index) for index in range(20)]  # each hue dark, and then light
    colors = dict(zip(names, cycle(pairs[::2] + pairs[1::2])))
    rows = figure.subfigures(len(study), squeeze=False)[:, 0]
    for row, (series, forecast) in zip(rows, study, strict=True):
        title = series.title
        if any(run.oversubscribed for run in series.runs):
            title += "   (* oversubscribed: more ranks than cores)"
        row.suptitle(title, parse_math=False)
        axes = row.subplots(1, columns)
        _draw_phases(axes[0], series, colors)
        _draw_by_ranks(
            axes[1], series, [100 * series.efficiency(run) for run in series.runs], "efficiency (%)"
        )
        axes[1].axhline(100, color="gray", linestyle=":")
        _draw_by_ranks(
            axes[2], series, [run.largest_rank_memory_mb for run in series.runs], "largest rank (MB)"
        )
        if forecast:
            _draw_model(axes[3], forecast)
        elif columns == 4:
            axes[3].set_axis_off()
    try:
        figure.savefig(path, dpi=110)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def _label_ranks(axes: Any, series: ScalingSeries) -> None:
    labels = [f"{run.ranks}*" if run.oversubscribed else str(run.ranks) for run in series.runs]
    axes.set_xticks(range(len(labels)), labels)
    axes.set_xlabel("ranks")


def _draw_phases(axes: Any, series: ScalingSeries, colors: dict[str, Any]) -> None:
    bottom = np.zeros(len(series.runs))
    for name in series.phases():
        heights = [run.seconds.get(name, 0.0) for run in series.runs]
        axes.bar(range(len(heights)), heights, bottom=bottom, color=colors[name], label=name.replace("$", ""))
        bottom += heights
    axes.set_ylabel("time (s)")
    _label_ranks(axes, series)
    _legend(axes)


def _draw_by_ranks(axes: Any, series: ScalingSeries, values: list[float], label: str) -> None:
    axes.plot(values, color="C0")
    for index, (run, value) in enumerate(zip(series.runs, values, strict=True)):
        axes.plot(index, value, "o", color="C0", markerfacecolor="white" if run.oversubscribed else "C0")
    axes.set(ylabel=label, ylim=(0, 1.1 * max(*values, 1)))
    _label_ranks(axes, series)


def _draw_model(axes: Any, forecast: Forecast) -> None:
    ranks = [point.ranks for point in forecast.points]
    axes.loglog(ranks, [point.total for point in forecast.points], "k--", label="total")
    for name in forecast.points[0].seconds:
        axes.loglog(ranks, [point.seconds[name] for point in forecast.points], ":", label=name)
    last = forecast.points[-1]
    axes.set(
        title=f"MODEL, not measured\n{last.mesh} on {last.ranks} ranks",
        xlabel="ranks",
        ylabel="time (s)",
    )
    axes.set_xticks(ranks, map(str, ranks))
    axes.set_xticks([], minor=True)
    _legend(axes)


def _legend(axes: Any) -> None:
    axes.legend(fontsize="x-small", loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
