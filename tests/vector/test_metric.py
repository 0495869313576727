"""The weights of a change of coordinates, against the cell that the change leads to."""

import numpy as np
import pytest
from scipy.linalg import eigvalsh

from pwtiar import Case, Layer, Patch
from pwtiar.fem.vector.elements import VectorElements
from pwtiar.fem.vector.metric import Metric
from pwtiar.fem.vector.request import MeshRequest
from pwtiar.fem.vector.symmetry import SymmetryClass

HEIGHT, WIDTH, K_Y, K_Z = 0.3, 0.8, 0.7, 1.1


@pytest.mark.parametrize(
    "patch", [Patch(2, y=(-0.2, 0.1), z=(0.1, 0.6)), Patch(2, circle=((0.1, 0.4), 0.25))]
)
def test_an_unevenly_stretched_empty_cell_has_the_waves_of_a_larger_one(patch):
    layer = Layer(HEIGHT, 1, patches=[patch])
    case = Case(wavelength=4, period=1, width=WIDTH, substrate="PEC", cover="PEC", layers=[layer])
    form = VectorElements(MeshRequest(case.solid(), SymmetryClass(), 1, K_Y, K_Z))
    form.metric = Metric().stretched(
        lambda x: 4 + x, lambda y: 1.5 + 0.2 * np.cos(2 * np.pi * y / WIDTH), None, real=True
    )
    weights = np.zeros((2, len(form.terms)))
    weights[0, 0], weights[1, 3:] = -1, 1
    values = eigvalsh(*(matrix.toarray() for matrix in form.rows(0, form.size, weights)))
    in_plan = (K_Y / 1.5) ** 2 + K_Z**2
    along_x = (np.pi / (4 * HEIGHT + HEIGHT**2 / 2)) ** 2
    lowest, *pair = values[values > 1e-6][:3]
    assert lowest == pytest.approx(in_plan, rel=1e-3)
    assert pair == pytest.approx(2 * [in_plan + along_x], rel=1e-2)  # x has only a few functions
