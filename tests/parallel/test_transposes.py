"""Transposes between the ranks, and what a run repeats from shift to shift."""

import launch

import pwtiar
from pwtiar.parallel.mumps import Mumps

CALLS = """
import sys
import numpy as np
from pwtiar.parallel.comm import Comm
from pwtiar.parallel.layout import Layout, even_shares

comm = Comm.of()
whole = np.arange(11 * 13).reshape(11, 13) * 1j
by_rows = Layout(comm, even_shares(comm, range(11)), (0, 13))
by_columns = Layout(comm, (0, 11), even_shares(comm, range(13)))
own, calls = whole[by_rows.own_rows], []
by_rows.move(own, by_columns)
sys.setprofile(lambda *_: calls.append(1))
moved = by_rows.move(own, by_columns)
sys.setprofile(None)
assert np.array_equal(moved, whole[:, by_columns.own_columns])
if comm.rank == 0:
    print(len(calls))
"""


def test_a_transpose_makes_as_many_calls_on_any_number_of_ranks():
    few, many = (launch.python(CALLS, ranks, timeout=120) for ranks in (2, 5))
    assert (few.returncode, many.returncode) == (0, 0), few.stderr + many.stderr
    assert int(few.stdout) == int(many.stdout)


def test_the_shifts_of_a_grid_share_one_analysis(monkeypatch):
    made, factorized, factorize = [], [], Mumps.factorize

    def counted(mumps):
        made.append(mumps)  # so that no two have the same id
        factorized.append((mumps.matrix.rows.size, id(mumps)))
        factorize(mumps)

    monkeypatch.setattr(Mumps, "factorize", counted)
    pwtiar.solve("tausch", nx=40, linear_solver="mumps")
    on_grid = [instance for size, instance in factorized if size % 41 == 0]
    assert len(on_grid) > len(set(on_grid)) == 1
