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
    task = {"optimize.max_reflectance": 0.01, "optimize.corners": [{"groove": "groove + 0.05"}]}
    space = read_space(small(polarization=polarization, **task), Fiber(2, 9, 2))
    designs, x = Designs(space, 0), np.random.default_rng(0).uniform(0.3, 0.7, len(space.start))
    steps = 1e-4 * np.eye(len(x))[[0, 5, 8, 15, 16]]
    changes = [designs(x + step, None, 1).powers() - designs(x - step, None, 1).powers() for step in steps]
    gradients = designs(x, None, 1).gradient()
    for gradient, change in zip(gradients, np.transpose(changes), strict=True):  # coupling and reflectance
        assert gradient[[0, 5, 8, 15, 16]] == pytest.approx(change / 2e-4, abs=1e-3 * abs(gradient).max())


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


def test_a_smooth_design_lifts_its_worst_corner_and_keeps_to_the_cap(tmp_path):
    corners = [{"etch": 0.06}, {"groove": "groove - 0.05"}]
    task = {"corners": corners, "max_reflectance": 0.004, "smooth": 2, "iterations": 10}
    result = pwtiar.optimize(small(**{f"optimize.{key}": task[key] for key in task}), accuracy=1e-2)
    assert result.converged and [corner.values for corner in result.corners] == [{}, *corners]
    assert (
        min(c.couplings for c in result.corners)[0] > min(c.start_couplings for c in result.corners)[0] + 0.01
    )
    assert all(abs(np.diff(values, 2)).max() < 1e-5 for values in result.design["each"].values())  # lines
    narrower = {"device.each.groove": [groove - 0.05 for groove in result.design["each"]["groove"]]}
    for corner, change in zip(result.corners, [{}, {"etch": 0.06}, narrower], strict=True):
        alone = pwtiar.device(result.case.updated(change), accuracy=1e-2)
        assert (alone.coupling,) == pytest.approx(corner.couplings, abs=1e-8) and alone.reflectance <= 0.004
    result.save(tmp_path / "design.h5")
    assert pwtiar.load_result(tmp_path / "design.h5").corners == result.corners
    assert "groove = groove - 0.05" in str(result)


def test_a_cap_that_cannot_be_met_is_not_converged():
    task = {"optimize.each": {}, "optimize.max_reflectance": 1e-6, "optimize.iterations": 2}
    result = pwtiar.optimize(small(**task), accuracy=1e-2)  # only the fibre moves
    assert not result.converged and any("keeps to max_reflectance" in note for note in result.notes)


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
        ({"optimize.corners": [{"groove": 0.4}]}, 'corner 1: groove belongs to the design.*"groove . 0.01"'),
        ({"optimize.corners": [{"ech": 0.06}]}, "corner 1: .*etch"),
        ({"optimize.corners": {"etch": 0.06}}, "a list of tables"),
        ({"optimize.max_reflectance": -25}, "-25 dB is 0.003"),
        ({"optimize.smooth": True}, "a whole number such as 6"),
        ({"fiber": None}, "add a table .fiber."),
    ],
)
def test_bad_tasks_name_their_cause(overrides, cause):
    with pytest.raises(InputError, match=cause):
        pwtiar.optimize(small().updated(overrides), accuracy=1e-2)
