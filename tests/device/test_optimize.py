"""The optimizer: its gradients, its limits, its checkpoint and its design file."""

import signal

import numpy as np
import pytest

import pwtiar
from pwtiar import InputError
from pwtiar.problems.device.request import Fiber
from pwtiar.studies.optimize.design import Designs
from pwtiar.studies.optimize.space import read_space

SMALL = {"device.periods": 8, "fiber.waist": 2, "fiber.position": 2, "optimize.iterations": 6}
SMALL["optimize.shared"] = {"fiber.position": [1, 4]}


def small(**more):
    return pwtiar.load_case("coupler-device", **SMALL | more)


@pytest.mark.parametrize("polarization", ["TE", "TM"])
def test_gradients_match_differences(polarization):
    space = read_space(small(polarization=polarization), Fiber(2, 9, 2))
    designs, x = Designs(space, 0), np.random.default_rng(0).uniform(0.3, 0.7, len(space.start))
    steps = 1e-4 * np.eye(len(x))[[0, 5, 8, 15, 16]]
    differences = [
        (designs(x + step, None).coupling - designs(x - step, None).coupling) / 2e-4 for step in steps
    ]
    gradient = designs(x, None).gradient()
    assert gradient[[0, 5, 8, 15, 16]] == pytest.approx(differences, abs=1e-3 * abs(gradient).max())


def test_the_design_is_better_keeps_its_limits_resumes_and_is_a_case(tmp_path):
    def stop(line):
        if line.startswith("iteration 4"):
            signal.raise_signal(signal.SIGUSR1)

    case, options = (
        small(**{"optimize.min_feature": 0.2}),
        {"accuracy": 1e-3, "checkpoint": tmp_path / "state"},
    )
    with pytest.raises(pwtiar.Interrupted):
        pwtiar.optimize(case, progress=stop, **options)
    lines = []
    result = pwtiar.optimize(case, progress=lines.append, **options)
    assert not any(line.startswith("iteration 2") for line in lines)
    assert result.converged and result.coupling > result.start_couplings[0] + 0.01
    groove, period = (np.array(result.design["each"][name]) for name in ("groove", "period"))
    assert min((groove * period).min(), ((1 - groove) * period)[:-1].min()) >= 0.2 - 1e-6
    assert period.min() >= 0.55 and period.max() <= 0.75
    result.save(tmp_path / "design.toml")
    assert pwtiar.device(tmp_path / "design.toml", accuracy=1e-3).coupling == pytest.approx(
        result.coupling, abs=1e-9
    )


def test_the_result_is_never_worse_than_the_start(monkeypatch):
    def spoil(search, start, monitor):
        search.best = np.full(len(start), 0.9)

    monkeypatch.setattr("pwtiar.studies.optimize.run._climb", spoil)
    result = pwtiar.optimize(small(), accuracy=1e-2)
    assert result.couplings == result.start_couplings and "start, so that is returned" in result.notes[-1]


@pytest.mark.slow
def test_the_packaged_coupler_passes_60_percent():
    result = pwtiar.optimize("coupler-device")
    assert (
        result.converged
        and result.start_couplings[0] == pytest.approx(0.544491, abs=1e-4)
        and result.coupling > 0.6
    )


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ({"optimize.min_feature": 0.5}, "no design within the bounds"),
        ({"optimize.each": {"groove": [0.7, 0.1]}}, "no design can meet the bounds"),
        ({"fiber": None}, "add a table .fiber."),
    ],
)
def test_bad_tasks_name_their_cause(overrides, cause):
    with pytest.raises(InputError, match=cause):
        pwtiar.optimize(small().updated(overrides), accuracy=1e-2)
