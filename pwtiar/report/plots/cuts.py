"""A three-dimensional guide in three cuts: its plan, its side view and its cross-section."""

from typing import Any

import numpy as np
from matplotlib.colors import to_rgba
from matplotlib.patches import Patch

from pwtiar.arrays import Array
from pwtiar.case import Case
from pwtiar.geometry.guide import X, Y, Z, is_dielectric
from pwtiar.geometry.solid import Solid
from pwtiar.problems.modes.vector.field import VectorModeField
from pwtiar.problems.solid import surroundings
from pwtiar.report.plots.canvas import Picture, with_unit
from pwtiar.report.plots.colors import BLUES, METALS, component_text, field_bar, material_text, paint_field

# For each view, the axis that runs to the right, the one that runs up, and the one that is fixed.
_VIEWS = {"plan": (Z, Y, X), "side view": (Z, X, Y), "cross-section": (Y, X, Z)}
_FIELD_POINTS = 110  # along each side of a cut
_MATERIAL_POINTS = 500
_DEPTHS = 8  # places along z among which the cross-section's is chosen
_HEIGHTS = 24  # and along x, for the plan's
_FAINT = 0.25  # of the peak
_INSIDE = 1e-7  # periods; a cut must not lie on an interface


def draw_cuts(
    case: Case, field: VectorModeField | None, title: str, periods: int | None = None, part: str = "real"
) -> Picture:
    """Draw the field's main component over the outlines, or without a field the materials."""
    solid = case.solid()
    (low, high), across = surroundings(solid)
    periods = periods or int(np.clip(round(1.3 * np.ptp(across)), 2, 8))
    ranges = np.array([(low, high), across, (0, periods)])
    center = _center(solid, field, across)
    views = ["cross-section"] if solid.uniform_z and not case.periodic else list(_VIEWS)
    figure = Picture(7, 4.8, title) if len(views) == 1 else Picture(11, 7, title)
    mosaic: Any = [views] if len(views) == 1 else [["plan", "."], ["side view", "cross-section"]]
    panels = figure.subplot_mosaic(mosaic)
    name = field.component if field else ""
    values = (
        [field.values(*_grid(view, ranges, center, _FIELD_POINTS))[name] for view in views] if field else []
    )
    peak = _peak(values)
    colors = _colors(solid)
    for number, view in enumerate(views):
        axes = panels[view]
        right, up, fixed = _VIEWS[view]
        extent = case.scale * ranges[[right, up]].ravel()
        points = _grid(view, ranges, center, _MATERIAL_POINTS)
        materials = solid.material(*points) if up == X else _plan(solid, center[X], *points[1:])
        if field is None:
            axes.imshow(colors[materials], origin="lower", extent=extent, interpolation="nearest")
        else:
            image = paint_field(axes, values[number] / peak, part, extent)
        for material in np.unique(materials)[1:]:
            axes.contour(
                materials == material, [0.5], colors="0.1", linewidths=0.7, extent=extent, origin="lower"
            )
        for stratum in solid.strata if up == X else ():
            if stratum.low == stratum.high:  # a sheet has no area in this cut
                row = _plan(solid, stratum.low, *(np.broadcast_to(p, materials.shape)[0] for p in points[1:]))
                heights = np.where(
                    np.isnan(solid.tensors[row, 0]) | np.isin(row, list(solid.sheets)),
                    case.scale * stratum.low,
                    np.nan,
                )
                axes.plot(np.linspace(extent[0], extent[1], len(row)), heights, color="black", linewidth=2.5)
        place = f" at {'xyz'[fixed]} = {case.scale * center[fixed]:z.3f}" if len(views) > 1 else ""
        axes.set_title(view + place, fontsize="medium")
        axes.set(xlabel=with_unit("xyz"[right], case), ylabel=with_unit("xyz"[up], case))
    if field is not None:
        field_bar(figure, image, list(panels.values()), component_text(name), part)
    else:
        labels = ["PEC" if np.isnan(eps) else material_text(eps) for eps in solid.tensors[:, Y]]
        for material in solid.sheets:
            labels[material] = "conducting sheet"
        keys = [
            Patch(facecolor=c, edgecolor="0.25", label=text) for c, text in zip(colors, labels, strict=True)
        ]
        figure.legend_below(panels[views[len(views) // 2]], 4, keys)
    return figure


def _peak(cuts: list[Array]) -> complex:
    """Return the largest size of the field in the cuts, with the phase of its peak in the last one.

    That is the cross-section, in which a travelling wave has one phase. Any other might leave it blank.
    """
    if not cuts:
        return 1
    phase = np.angle(cuts[-1].flat[abs(cuts[-1]).argmax()])
    return complex(max(abs(cut).max() for cut in cuts) * np.exp(1j * phase)) or 1


def _center(solid: Solid, field: VectorModeField | None, across: tuple[float, float]) -> Array:
    """Return where the cuts meet: amid the thickest patterned layer, where the field is strongest along z.

    If the field is faint at that height, as in a metal or at a node, they meet where it is strongest along x.
    """
    patterned = [stratum for stratum, has in zip(solid.strata, solid.patterned, strict=True) if has]
    core = max(patterned or solid.strata, key=lambda stratum: stratum.high - stratum.low)
    x = (core.low + core.high) / 2
    y = (field.plane if field else sum(across) / 2) + _INSIDE
    z = (np.arange(_DEPTHS) + 0.5) / _DEPTHS
    if field is not None:
        bottom, top = solid.extent
        heights = np.append(x, np.linspace(bottom - _INSIDE, top + _INSIDE, _HEIGHTS))
        sizes = abs(field.values(heights[:, None], y, z)[field.component])
        row = 0 if sizes[0].max() > _FAINT * sizes.max() else sizes.max(axis=1).argmax()
        return np.array([heights[row], y, z[sizes[row].argmax()]])
    materials = _plan(solid, x, np.linspace(*across, _FIELD_POINTS)[:, None], z)
    return np.array([x, y, z[np.sum(materials != core.background, axis=0).argmax()]])


def _plan(solid: Solid, x: float, y: Array, z: Array) -> Array:
    """Return the numbers of the materials at a height, where a layer of no thickness comes first."""
    sheets = [number for number, stratum in enumerate(solid.strata) if stratum.low == stratum.high == x]
    return solid.plan(y, z)[sheets[0]] if sheets else solid.material(x, y, z)


def _grid(view: str, ranges: Array, center: Array, count: int) -> list[Array]:
    """Return x, y and z of the pixels' centres, which broadcast to the shape (up, across)."""
    right, up, _ = _VIEWS[view]
    points = list(center)
    shares = (np.arange(count) + 0.5) / count
    points[right] = ranges[right, 0] + np.ptp(ranges[right]) * shares[None, :]
    points[up] = ranges[up, 0] + np.ptp(ranges[up]) * shares[:, None]
    return points


def _colors(solid: Solid) -> Array:
    """Return each material's colour. Dielectrics go by rank, so that close indices look different."""
    values = solid.tensors[:, Y]
    clear = np.unique(values[is_dielectric(values)].real)
    shades = BLUES(np.searchsorted(clear, values.real) / max(len(clear) - 1, 1))
    metals = [to_rgba("0.6" if np.isnan(eps) else METALS[i % len(METALS)]) for i, eps in enumerate(values)]
    return np.where(is_dielectric(values)[:, None], shades, metals)
