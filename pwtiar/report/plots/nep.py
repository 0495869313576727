"""A general problem's eigenvalues in the complex plane, with the region that was searched."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Rectangle

from pwtiar.nep.split.result import NepResult
from pwtiar.report.page import counted, flagged
from pwtiar.report.plots.canvas import Destination, Picture, checked_options, made
from pwtiar.report.plots.spectrum import CANDIDATE, FOUND, REGION, fit_view, mark, number_points


def plot_eigenvalues(result: NepResult, path: Destination = None, **options: Any) -> Figure:
    """Draw the eigenvalues and the candidates, and save the picture if there is a path."""
    checked_options("spectrum", options)
    return made(lambda: _draw(result), path, result._comm.rank)


def _draw(result: NepResult) -> Picture:
    count = len(result.eigenvalues)
    center = complex(result.target)
    radius = result.radius
    box = result._region.box
    figure = Picture(6.4, 6, flagged(counted(count, "eigenvalue"), result.converged, "\n"))
    axes = figure.subplots()
    if result._region.corners is None:
        axes.add_patch(Circle((center.real, center.imag), radius, label="searched", **REGION))
        mark(axes, np.array([center]), "target", {"marker": "+", "color": "0.3"})
    else:
        outline = (box.low.real, box.low.imag), box.span.real, box.span.imag
        axes.add_patch(Rectangle(*outline, label="searched", **REGION))
    candidates = np.array([candidate.value for candidate in result.candidates], complex)
    mark(axes, result.eigenvalues, "eigenvalue", FOUND)
    mark(axes, candidates, "candidate", CANDIDATE)
    fit_view(axes, np.append(box.padded(0.05 * radius).corners, candidates))
    number_points(axes, result.eigenvalues)
    axes.set(xlabel="Re x", ylabel="Im x", aspect="auto" if result._region.corners else 1)
    figure.legend_below(axes, 4)
    return figure
