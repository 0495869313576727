"""The colours of fields, materials and branches."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import AsinhNorm, ListedColormap

from pwtiar.arrays import Array
from pwtiar.geometry.guide import is_dielectric

PEC_STYLE: dict[str, Any] = {"facecolor": "0.6", "edgecolor": "0.25", "hatch": "////", "linewidth": 0}
BLUES = ListedColormap(colormaps["Blues"](np.linspace(0.03, 0.8, 256)))
METALS = ("goldenrod", "peru", "khaki", "sienna")
SIDE_COLORS = {"substrate": "C2", "cover": "C1", "both half-spaces": "C2"}
BRANCH_COLORS = ("C0", "C3", "C4", "C5", "C6", "C8", "C9", "black")  # green and orange are for light lines
_SHADES = 101  # more would not be seen, and make larger files
_LINEAR_UP_TO = 0.2  # of the peak; colours then change more slowly, so that weak radiation shows
_TICKS = np.array([0, 0.2, 0.5, 1])


def material_text(permittivity: complex) -> str:
    """Return the legend's entry for a material: the index of a dielectric, or the permittivity of a metal."""
    value = np.sqrt(permittivity) if is_dielectric(permittivity) else permittivity
    sign = "−" if value.imag < 0 else "+"
    imag = f" {sign} {abs(value.imag):.3g}i" if value.imag else ""
    number = f"{value.real:z.5g}".replace("-", "−") + imag
    return f"n = {number}" if is_dielectric(permittivity) else f"metal, ε = {number}"


def component_text(name: str) -> str:
    """Return the name of a field component, such as "Ey", with its subscript set."""
    return f"${name[0]}_{name[1]}$"


def by_peak(values: Array) -> Array:
    """Divide a field by its complex peak. With the peak's phase left in, a standing wave could be blank."""
    return values / (values.flat[abs(values).argmax()] or 1)


def paint_field(axes: Any, values: Array, part: str, extent: Array) -> Any:
    """Show the real part or the modulus of a field whose peak is 1, and return the image. Rows run up."""
    signed = part == "real"
    return axes.imshow(
        values.real if signed else abs(values),
        cmap=colormaps["RdBu_r" if signed else "YlOrRd"].resampled(_SHADES),
        norm=AsinhNorm(_LINEAR_UP_TO, vmin=-1 if signed else 0, vmax=1),
        origin="lower",
        extent=tuple(extent),
        interpolation="bilinear",
        interpolation_stage="data",
    )


def field_bar(figure: Any, image: Any, axes: Any, name: str, part: str) -> None:
    """Add the colour bar for an image of `paint_field`."""
    signed = part == "real"
    bar = figure.colorbar(
        image, ax=axes, label=(f"Re {name}" if signed else f"|{name}|") + " / peak", pad=0.02
    )
    ticks = np.union1d(-_TICKS[1:], _TICKS) if signed else _TICKS
    bar.set_ticks(list(ticks), labels=[f"{tick:g}".replace("-", "−") for tick in ticks])
    bar.minorticks_off()
