"""The unit cell of a guide, as modes, resonances and diffraction all see it.

`protocol.py` says what a family of elements must supply, `scalar.py` and `vector.py` are the two families,
and `unit_cell` chooses between them.
"""

import math

from pwtiar.case import Case
from pwtiar.problems.cell.protocol import Setting, UnitCell, default_accuracy

__all__ = ["Setting", "UnitCell", "default_accuracy", "unit_cell"]


def unit_cell(case: Case, setting: Setting | None = None) -> UnitCell:
    """Return the case's unit cell in the elements that suit it. This is cheap, and not collective.

    Without a `setting` the cell serves the modes at the case's own frequency, whose Bloch wavenumber is the
    unknown. With one it serves resonances or diffraction at real Bloch wavenumbers.
    """
    # Only a two-dimensional guide that is crossed in its own plane has a scalar field.
    if case.three_dimensional or _is_oblique(case, setting):
        from pwtiar.problems.cell.vector import VectorCell

        return VectorCell.for_modes(case) if setting is None else VectorCell.for_setting(case, setting)

    from pwtiar.problems.cell.scalar import ScalarCell

    return ScalarCell.for_modes(case) if setting is None else ScalarCell.for_setting(case, setting)


def _is_oblique(case: Case, setting: Setting | None) -> bool:
    """Return whether the wave, or its plane of incidence, leaves the plane of x and z."""
    if setting is None:
        return bool(case.window().n_y)
    return bool(setting.k_y or setting.azimuth % math.pi)
