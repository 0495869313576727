"""A unit cell at a real Bloch wavenumber, as `resonances` and `diffract` see it in any dimension."""

import math

from pwtiar.case import Case
from pwtiar.problems.cell.model import Cell, Sector, Setting, Waves
from pwtiar.problems.cell.planar import planar_cell

__all__ = ["Cell", "Sector", "Setting", "Waves", "cell_of", "usual_accuracy"]


def cell_of(case: Case, setting: Setting) -> Cell:
    """The cell in the elements that suit it. It is cheap, and not collective."""
    if case.three_dimensional or setting.k_y or setting.azimuth % math.pi:
        from pwtiar.problems.cell.spatial import spatial_cell

        return spatial_cell(case, setting)
    return planar_cell(case, setting)


def usual_accuracy(case: Case) -> float:
    """What holds if the user asks for none."""
    return 1e-3 if case.three_dimensional else 1e-6
