"""The radio-frequency gun cavity of the NLEVP collection."""

import launch
import pytest
from references import VALUES, mismatch, numbers

import pwtiar

GUN = launch.SHARED_DATA / "gun.mat"
FUNCTIONS = {"K": "1", "M": "-x", "W1": "1j*sqrt(x)", "W2": "1j*sqrt(x - 108.8774**2)"}


@pytest.mark.skipif(not GUN.exists(), reason=launch.NO_DATA)
@pytest.mark.parametrize("max_basis", [None, 40, pytest.param(None, marks=pytest.mark.mpi)])
def test_exactly_the_13_eigenvalues(max_basis):
    terms = [(f"{GUN}:{name}", function) for name, function in FUNCTIONS.items()]
    result = pwtiar.solve_nep(terms, target=62500, radius=30000, max_basis=max_basis)
    assert result.converged and result.residuals.max() < 1e-10
    assert mismatch(result.eigenvalues, numbers(VALUES["gun"]["value"])) < 1e-3
