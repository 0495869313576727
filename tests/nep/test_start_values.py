"""The paper's grid with its shifts at the fitted modes, by each method, and the name of what ran."""

import launch
import numpy as np
import pytest
from references import VALUES, mismatch, numbers

import pwtiar
from pwtiar.nep.krylov.iar import Iar
from pwtiar.nep.krylov.tiar import Tiar, Wtiar
from pwtiar.nep.search.nonlinear_arnoldi import NonlinearArnoldi

RUNS = {"wtiar": Wtiar, "tiar": Tiar, "iar": Iar, "nonlinear-arnoldi": NonlinearArnoldi}


def truth(nx):
    return numbers(VALUES["tausch_grid"]["gamma"][f"{nx}x{nx + 1}"])


def gammas(result):
    return [mode.gamma for mode in result.modes]


@pytest.fixture
def stepped(monkeypatch):
    """The class of each step that is taken on a grid, as opposed to the fitted elements beside it."""
    classes = []

    def spy_on(kind):
        step = kind.step

        def recorded(self):
            if hasattr(self.problem.discretization, "nx"):
                classes.append(type(self))
            step(self)

        monkeypatch.setattr(kind, "step", recorded)

    for kind in (Tiar, Iar, NonlinearArnoldi):
        spy_on(kind)
    return classes


@pytest.mark.parametrize(
    ("method", "linear_solver"), [*((method, "auto") for method in RUNS), ("wtiar", "fourier")]
)
def test_the_method_that_is_named_takes_every_step(method, linear_solver, stepped):
    result = pwtiar.solve("tausch", nx=40, method=method, linear_solver=linear_solver)
    assert mismatch(gammas(result), truth(40)) < 1e-9
    assert set(stepped) == {RUNS[method]} and result.steps <= 10
    assert result.to_dict()["eigensolver"] == method and f" {method} with " in str(result)
    assert result.communication["reductions_per_step"] > 0


def test_a_cold_start_searches_the_window():
    result = pwtiar.solve("tausch", nx=40, start="cold")
    assert mismatch(gammas(result), truth(40)) < 2e-9
    assert result.eigensolver == "wtiar" and result.steps > 25


def test_a_coarse_grid_takes_a_fitted_start_that_a_count_confirms(stepped):
    result = pwtiar.solve("tausch", nx=20, method="nonlinear-arnoldi")
    assert mismatch(gammas(result), truth(20)) < 1e-9
    assert set(stepped) == {NonlinearArnoldi} and "count" in result.seconds


def test_a_start_that_fails_gives_way_to_the_search_and_says_so():
    cold, corrected = (
        pwtiar.solve("tausch", nx=3, **option)
        for option in ({"start": "cold"}, {"method": "nonlinear-arnoldi"})
    )
    assert gammas(corrected) == pytest.approx(gammas(cold), abs=1e-8)
    assert corrected.eigensolver == "wtiar" and any("--start cold" in note for note in corrected.notes)


@pytest.mark.parametrize("gap", [0.5, 2.0, 4.0])
def test_the_twin_modes_of_two_distant_guides_are_both_found(gap):
    core = {"thickness": 0.3, "index": 2.0}
    case = pwtiar.Case.from_dict(
        {
            "wavelength": 1.0,
            "period": 0.1,
            "substrate": {"index": 1.5},
            "cover": {"index": 1.5},
            "layer": [core, {"thickness": gap, "index": 1.5}, core],
            "search": {"n_eff": [1.6, 1.95], "max_imag": 0.01},
        }
    )
    nx = round((gap + 0.6) / 0.004) - 1  # the lines meet both guides alike
    fitted, cold = (pwtiar.solve(case, nx=nx, nz=5, start=start) for start in ("fitted", "cold"))
    assert fitted.converged and len(fitted.modes) == 2 and fitted.steps < cold.steps
    assert mismatch(gammas(fitted), gammas(cold)) < 2e-9
    # Two modes, and not one mode twice: their amplitudes in the two cores are independent.
    amplitudes = [mode.field([0.15, gap + 0.45], 0) for mode in fitted.modes]
    assert abs(np.linalg.det(amplitudes)) > 0.01


def test_three_ranks_give_the_same_modes():
    document = launch.solve_json("solve", "tausch", "--nx=40", ranks=3)
    assert mismatch([complex(*mode["gamma"]) for mode in document["modes"]], truth(40)) < 1e-9
    assert document["eigensolver"] == "wtiar" and document["communication"]["broadcasts_per_step"] == 1


def test_fitted_elements_name_what_ran_on_their_last_mesh():
    assert pwtiar.solve("soi-coupler", accuracy=1e-2).eigensolver == "wtiar"
    assert pwtiar.solve("soi-coupler", accuracy=1e-7).eigensolver == "nonlinear-arnoldi"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"start": "cold"}, "--start cold is for the uniform grid"),
        ({"method": "nonlinear-arnoldi"}, "give --nx"),
        ({"nx": 40, "method": "nonlinear-arnoldi", "start": "cold"}, "but --start cold"),
        ({"nx": 40, "method": "nonlinear-arnoldi", "steps": 5}, "but --steps"),
        ({"nx": 40, "start": "fitted", "shift": -3 - 3j}, "but --shift"),
        ({"nx": 40, "start": "fitted", "extraction": "hessenberg"}, "but --extraction"),
    ],
)
def test_options_that_exclude_each_other_are_refused(options, cause):
    with pytest.raises(pwtiar.InputError, match=cause):
        pwtiar.solve("tausch", **options)


def test_a_general_problem_has_no_fitted_modes():
    problem = [(np.diag([1.0, 2.0]), "1"), (np.eye(2), "-x")]
    assert pwtiar.solve_nep(problem, target=0, radius=3, method="tiar").eigensolver == "tiar"
    with pytest.raises(pwtiar.InputError, match="use wtiar"):
        pwtiar.solve_nep(problem, target=0, radius=3, method="nonlinear-arnoldi")
