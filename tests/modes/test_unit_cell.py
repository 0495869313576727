"""Modes, resonances and diffraction go by the same rules of one unit cell."""

import pytest
from launch import python

import pwtiar
from pwtiar.fem.tensor.elements import TensorElements
from pwtiar.problems.cell import Setting, unit_cell
from pwtiar.problems.refinement import SINGULAR, SMOOTH

WORK = {
    "solve": "soi-coupler",
    "resonances": "resonant-filter",
    "diffract": "resonant-filter",
}


def cells(case):
    """The unit cell as modes, resonances and diffraction see it."""
    omega = case.guide().omega
    k_y = omega * case.window().n_y
    settings = [Setting(omega, omega, k_y=k_y, side=side) for side in (None, "cover")]
    return [unit_cell(case, setting) for setting in (None, *settings)]


@pytest.mark.parametrize(
    ("name", "polarization", "expected"),
    [("soi-coupler", "TE", SMOOTH), ("soi-coupler", "TM", SINGULAR), ("metal-lamellar", "TE", SINGULAR)],
)
def test_the_error_is_estimated_alike(name, polarization, expected):
    case = pwtiar.load_case(name, polarization=polarization)
    assert [cell.convergence for cell in cells(case)] == [expected] * 3


@pytest.mark.parametrize(
    ("name", "changes", "expected"),
    [("soi-coupler", {}, 1e-6), ("soi-coupler", {"search.n_y": 0.3}, 1e-6), ("membrane", {}, 1e-3)],
)
def test_the_default_accuracy_is_the_same(name, changes, expected):
    assert [cell.default_accuracy for cell in cells(pwtiar.load_case(name, **changes))] == [expected] * 3


def test_oblique_modes_on_a_grating_of_metal_have_the_default_of_three_dimensions():
    assert unit_cell(pwtiar.load_case("gold-slits", **{"search.n_y": 0.3})).default_accuracy == 1e-3


@pytest.mark.parametrize("command", WORK)
def test_the_elements_own_linear_solver_is_used(command, monkeypatch):
    shifts = []

    def solver(problem, shift, symbols):
        shifts.append(shift)
        return problem.operator.factorizer.factorize(problem.own_rows(shift))

    monkeypatch.setattr(TensorElements, "linear_solver", staticmethod(solver))
    assert getattr(pwtiar, command)(WORK[command], accuracy=1e-2).converged
    assert len(shifts) >= 2  # at least one on each of two levels


def test_ranks_with_different_meshes_are_refused():
    script = f"""
import pwtiar
from pwtiar.parallel.comm import Comm
from pwtiar.problems.cell.scalar import ScalarCell

rank = Comm.of().rank
discretize = ScalarCell.discretize
ScalarCell.discretize = lambda cell, level: discretize(cell, level + rank)
for command, case in {WORK!r}.items():
    try:
        getattr(pwtiar, command)(case)
    except pwtiar.PwtiarError as error:
        if rank == 0:
            print(error)
"""
    done = python(script, ranks=2, timeout=120)
    assert done.stdout.count("the ranks built different meshes") == len(WORK), done.stderr
