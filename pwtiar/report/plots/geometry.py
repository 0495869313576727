"""A guide's cross-section: its materials, or only their outline over a field."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from pwtiar.case import Case
from pwtiar.geometry.guide import Guide, is_dielectric
from pwtiar.report.plots.canvas import (
    Destination,
    Picture,
    checked_options,
    made,
    title_of,
    with_unit,
    z_label,
)
from pwtiar.report.plots.colors import BLUES, METALS, PEC_STYLE, material_text
from pwtiar.report.plots.cuts import draw_cuts
from pwtiar.report.plots.regions import interfaces, regions, regions_in_a_row, rings

_MOST_LISTED = 9  # dielectrics in a legend; more get a colour bar
_MOST_DEVICE_PERIODS = 60  # that are drawn unless more are asked for; more teeth would blur
_THIN = 0.006  # of the picture's height; a thinner conductor is drawn as a bold line
_TRUE_SHAPES = (0.4, 7.0)  # the widths, in heights, that are drawn to scale


class _Scene(NamedTuple):
    """What is drawn of a guide, in units of its case's `scale`."""

    areas: dict[complex | None, Any]  # as `regions` gives them
    strips: list[tuple[float, float, float]]  # the x of each, and the z of its two ends
    low: float
    high: float
    length: float


def draw_geometry(case: Case, periods: int | None = None) -> Picture:
    """Draw the materials of a case over some periods: dielectrics in blues, and metals in yellows.

    If the case's device gives each period values of its own, these periods are drawn.
    """
    is_graded = case.device is not None and bool(case.device.get("each"))
    if case.three_dimensional and is_graded:
        from pwtiar.report.plots.device_cuts import draw_device_materials

        return draw_device_materials(case, periods)
    if case.three_dimensional:
        return draw_cuts(case, None, title_of(case), periods)
    guide = case.guide()
    if is_graded:
        scene, title = _device_scene(case, periods)
        uniform = False
    else:
        low, high = _with_margins(guide, guide.bottom, guide.top)
        scene = _periodic_scene(guide, low, high, periods or int(np.clip(round(1.3 * (high - low)), 3, 12)))
        title = title_of(case)
        uniform = guide.uniform
    figure = Picture(8, 4.8)
    axes = figure.titled_axes(title)
    _draw_outline(axes, case, scene)
    areas = scene.areas
    dielectrics = sorted((key for key in areas if key is not None and is_dielectric(key)), key=_index)
    metals = [key for key in areas if key is not None and not is_dielectric(key)]
    listed = len(dielectrics) <= _MOST_LISTED
    scale = Normalize(_index(dielectrics[0]), _index(dielectrics[-1])) if dielectrics else Normalize()
    for rank, key in enumerate(dielectrics):
        # By rank, so that close indices still look different.
        shade = rank / max(len(dielectrics) - 1, 1) if listed else float(scale(_index(key)))
        label = material_text(key) if listed else None
        _fill(axes, case, areas[key], facecolor=BLUES(shade), edgecolor="0.4", linewidth=0, label=label)
    for rank, key in enumerate(metals):
        color = METALS[rank % len(METALS)]
        label = material_text(key)
        _fill(axes, case, areas[key], facecolor=color, linewidth=0, label=label)
    if not listed:
        figure.colorbar(ScalarMappable(scale, BLUES), ax=axes, label="refractive index n")
    if uniform:
        axes.set(aspect="auto", xticks=[], xlabel="z (uniform)")
    figure.legend_below(axes, 4)
    legend = axes.get_legend()
    for handle in legend.get_patches() if legend else ():
        handle.set(linewidth=0.5, edgecolor="0.25")
    return figure


def _with_margins(guide: Guide, low: float, high: float) -> tuple[float, float]:
    """Return the range of x that shows a stack with some of its half-spaces, and less of a conductor."""
    height = high - low or 1.0  # a sheet between two half-spaces has none
    margin = 0.3 * height if guide.uniform else max(0.3 * height, min(0.3, 2 * height))
    below, above = (margin / (2 if side is None else 1) for side in (guide.substrate, guide.cover))
    return low - below, high + above


def _periodic_scene(guide: Guide, low: float, high: float, periods: int) -> _Scene:
    strips = [(s.x, s.start + m, s.stop + m) for s in guide.strips for m in range(-1, periods)]
    return _Scene(regions(guide, low, high, periods), strips, low, high, periods)


def _device_scene(case: Case, periods: int | None) -> tuple[_Scene, str]:
    """Return the first periods of a case's device, and a title that says how many these are."""
    from pwtiar.problems.device.request import read_request

    request = read_request(case)
    cases = [period for period, count in request.runs for _ in range(count)][
        : periods or _MOST_DEVICE_PERIODS
    ]
    row = [(period.guide(), period.scale / case.scale) for period in cases]
    bottom = min(guide.bottom * length for guide, length in row)
    top = max(guide.top * length for guide, length in row)
    low, high = _with_margins(case.guide(), bottom, top)
    strips = []
    start = 0.0
    for guide, length in row:
        strips += [(s.x * length, start + s.start * length, start + s.stop * length) for s in guide.strips]
        start += length
    which = f"the first {len(row)} of the device's" if len(row) < request.periods else "the device's"
    title = title_of(case, f"{which} {request.periods} periods")
    return _Scene(regions_in_a_row(row, low, high), strips, low, high, start), title


def frame(axes: Any, case: Case, low: float, high: float, periods: int) -> None:
    """Set up axes for this part of the guide, and draw its interfaces and ground planes."""
    _draw_outline(axes, case, _periodic_scene(case.guide(), low, high, periods))


def _draw_outline(axes: Any, case: Case, scene: _Scene) -> None:
    areas, _, low, high, length = scene
    scale = case.scale
    lines = [scale * line for line in interfaces(areas)]
    axes.add_collection(LineCollection(lines, colors="0.1", linewidths=0.7, zorder=3, gid="interfaces"))
    if None in areas:
        _fill(axes, case, areas[None], label="PEC", zorder=2, **PEC_STYLE)
    _draw_thin(axes, case, scene)
    to_scale = _TRUE_SHAPES[0] <= length / (high - low) <= _TRUE_SHAPES[1]
    axes.set(xlim=(0, length * scale), ylim=(low * scale, high * scale), aspect=1 if to_scale else "auto")
    axes.set(xlabel=z_label(case, to_scale), ylabel=with_unit("x", case))


def _draw_thin(axes: Any, case: Case, scene: _Scene) -> None:
    """Draw strips of no thickness, and metal films that would be thinner than a line."""
    height = scene.high - scene.low
    bars = [(x, start, stop, "black") for x, start, stop in scene.strips]
    for key, area in scene.areas.items():
        for part in getattr(area, "geoms", [area]) if key is None or not is_dielectric(key) else ():
            left, low, right, high = part.bounds
            if high - low < _THIN * height:
                bars.append(((low + high) / 2, left, right, "black" if key is None else METALS[0]))
    for x, left, right, color in bars:
        style = {"linewidth": 2.5, "solid_capstyle": "butt", "zorder": 4, "label": "thin conductor"}
        axes.plot(case.scale * np.array([left, right]), [case.scale * x] * 2, color=color, **style)


def _fill(axes: Any, case: Case, area: Any, **style: Any) -> None:
    path = Path.make_compound_path(*(Path(case.scale * ring, closed=True) for ring in rings(area)))
    axes.add_patch(PathPatch(path, **style))


def _index(permittivity: complex) -> float:
    return float(np.sqrt(permittivity).real)


def plot_case(case: Case, path: Destination = None, **options: Any) -> Figure:
    """Draw the geometry. A case belongs to no group of ranks, so every rank that calls this writes."""
    given = checked_options("geometry", options, "periods")
    return made(lambda: draw_geometry(case, **given), path, 0)
