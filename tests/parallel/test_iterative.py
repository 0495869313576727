"""GMRES on a function."""

import numpy as np
import pytest

from pwtiar.errors import SingularError
from pwtiar.parallel.comm import Comm
from pwtiar.parallel.iterative import gmres_solver


@pytest.fixture(params=[Comm, Comm.of], ids=["scipy", "default"])
def comm(request):
    return request.param()


@pytest.mark.parametrize(("steps", "enough"), [(3, False), (30, True)])
def test_a_cycle_reports_its_true_residual(comm, steps, enough):
    diagonal, rhs = 2 + np.exp(1j * np.arange(50)) / 2, np.ones(50, complex)
    with gmres_solver(comm, lambda vector: diagonal * vector, 50, steps) as gmres:
        solution, claimed = gmres.cycle(rhs, 1e-8)
    assert claimed == pytest.approx(np.linalg.norm(diagonal * solution - rhs), rel=1e-4)
    assert (claimed <= 1e-8) == enough


@pytest.mark.parametrize("kind", [SingularError, KeyboardInterrupt])
def test_the_operators_own_error_comes_through_in_silence(comm, kind, capfd):
    def operator(vector):
        raise kind("from the operator")

    with pytest.raises(kind, match="from the operator"), gmres_solver(comm, operator, 5, 3) as gmres:
        gmres.cycle(np.ones(5, complex), 1e-8)
    assert capfd.readouterr() == ("", "")
