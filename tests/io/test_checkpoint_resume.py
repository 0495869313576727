"""A run that is stopped again and again does the work of an uninterrupted one, and finds its modes."""

import functools
import itertools

import pytest
from references import mismatch

import pwtiar
from pwtiar.io.checkpoints.checkpointer import Checkpointer
from pwtiar.problems.modes.scalar import gridded

GRID = {"nx": 10, "nz": 11}
slow = functools.partial(pytest.param, marks=pytest.mark.slow)


@pytest.fixture(autouse=True)
def one_reference(monkeypatch):
    """The fitted solve beside a grid is the same at every start, and would be most of the time."""
    known, reference = [], gridded._reference

    def once(*arguments):
        known[:] = known or [reference(*arguments)]
        return known[0]

    monkeypatch.setattr(gridded, "_reference", once)


def work(lines):
    return [line.split()[0] for line in lines if line.startswith(("step", "correcting"))]


def in_stages(monkeypatch, case, stride, **options):
    """The result, and the number of stops, when the time runs out at every `stride`-th offer."""
    offers, offer = itertools.count(1), Checkpointer.offer

    def hurried(self, *arguments, **keywords):
        if next(offers) % stride == 0:
            self._limit = 0
        offer(self, *arguments, **keywords)

    monkeypatch.setattr(Checkpointer, "offer", hurried)
    for stops in range(2000):
        try:
            return pwtiar.solve(case, **options), stops
        except pwtiar.Interrupted:
            continue
    raise AssertionError("the run makes no progress")


@pytest.mark.parametrize(
    ("case", "options", "stride"),
    [
        ("tausch", GRID, 1),
        ("tausch", GRID | {"max_basis": 12}, 3),
        ("tausch", GRID | {"steps": 25, "shift": -3 - 3.14j, "extraction": "hessenberg"}, 1),
        ("soi-coupler", {"accuracy": 1e-7}, 7),
        slow("tausch", GRID | {"max_basis": 12}, 1),
        slow("tausch", GRID | {"method": "tiar"}, 1),
        slow("tausch", GRID | {"extraction": "hessenberg"}, 1),
        slow("tausch", GRID | {"shift": -3 - 3.14j}, 1),
        slow("tausch", GRID | {"shift": -3 - 3.14j, "max_basis": 20}, 1),
        slow("tausch", GRID | {"steps": 60, "max_basis": 20}, 1),
        slow("tausch", {"nx": 40, "nz": 41, "linear_solver": "fourier", "start": "cold"}, 1),
        slow("jarlebring", {"nx": 30, "nz": 31}, 1),
        slow("jarlebring", {"nx": 30, "nz": 31, "max_basis": 40}, 1),
        slow("soi-coupler", {"accuracy": 1e-9}, 1),
        slow("soi-coupler", {"accuracy": 1e-4, "steps": 20}, 1),
        slow("four-layer-slab", {}, 1),
        slow("cylinder-bic", {"accuracy": 1e-3}, 5),
    ],
    ids=str,
)
def test_stopping_changes_nothing(tmp_path, monkeypatch, case, options, stride):
    straight, staged = [], []
    expected = pwtiar.solve(case, progress=straight.append, **options)
    found, stops = in_stages(
        monkeypatch, case, stride, checkpoint=tmp_path / "state", progress=staged.append, **options
    )
    assert stops >= max(work(straight).count("step") // stride, 2)
    assert work(staged).count("step") == work(straight).count("step")
    # A restart rounds differently, which can tip one correction over its threshold.
    assert found.steps - expected.steps == len(work(staged)) - len(work(straight)) in (-1, 0, 1)
    for name in ("converged", "complete", "n"):
        assert getattr(found, name) == getattr(expected, name), name
    assert found.communication["reductions_per_step"] >= expected.communication["reductions_per_step"]
    assert len(found._history["steps"]) == len(expected._history["steps"])
    gammas = ([mode.gamma for mode in each.modes + each.candidates] for each in (found, expected))
    assert expected.modes + expected.candidates and mismatch(*gammas) < 1e-10

    staged.clear()
    again = pwtiar.solve(case, checkpoint=tmp_path / "state", progress=staged.append, **options)
    assert not work(staged) and again.steps == found.steps
    assert mismatch(*([mode.gamma for mode in each.modes] for each in (again, found))) == 0


def test_a_start_at_the_fitted_modes_resumes_after_each_mode(tmp_path, monkeypatch):
    straight, staged = [], []
    expected = pwtiar.solve("tausch", nx=40, progress=straight.append)
    found, stops = in_stages(
        monkeypatch, "tausch", 1, nx=40, checkpoint=tmp_path / "state", progress=staged.append
    )
    assert stops >= 1 and work(staged) == work(straight) == ["step"] * found.steps
    assert found.eigensolver == "wtiar"
    assert mismatch(*([mode.gamma for mode in each.modes] for each in (found, expected))) < 1e-10
