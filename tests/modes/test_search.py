"""What the options promise, and what happens when a search falls short."""

from dataclasses import replace

import numpy as np
import pytest
from references import VALUES, mismatch, numbers

import pwtiar
from pwtiar.nep.search import count
from pwtiar.parallel.basis import Basis
from pwtiar.problems import resume

GRID = numbers(VALUES["tausch_grid"]["gamma"]["40x41"])
SLAB = numbers(VALUES["four_layer_slab"]["n_eff"]["TE"])


def values(modes):
    return [mode.gamma for mode in modes]


def test_the_papers_recipe_reads_both_modes_from_the_hessenberg_matrix():
    options = {"shift": -3 - np.pi * 1j, "steps": 100, "extraction": "hessenberg", "tol": 1e-6}
    result = pwtiar.solve("tausch", nx=40, nz=41, **options)
    error = mismatch(values(result.modes), GRID)
    assert (
        result.steps == 100 and 1e-10 < error <= 1.1 * max(mode.gamma_error for mode in result.modes) < 1e-6
    )


def test_the_hessenberg_extraction_works_with_automatic_shifts():
    assert mismatch(values(pwtiar.solve("tausch", nx=40, nz=41, extraction="hessenberg").modes), GRID) < 2e-9


@pytest.mark.parametrize("steps", [1, 3, 15, 24])
def test_too_few_steps_give_marked_candidates_and_no_modes(steps):
    result = pwtiar.solve("tausch", nx=40, nz=41, steps=steps)
    assert result.steps == steps and not result.converged and not result.modes
    if steps > 10:
        errors = [abs(mode.gamma - GRID).min() / mode.gamma_error for mode in result.candidates]
        assert len(errors) == 2 and max(errors) < 1
        assert all("not converged" in mode.reason for mode in result.candidates)


def test_more_steps_than_unknowns():
    many, auto = (pwtiar.solve("tausch", nx=4, nz=5, steps=steps) for steps in (60, None))
    assert many.converged and many.modes and mismatch(values(many.modes), values(auto.modes)) < 1e-9


@pytest.mark.parametrize(
    "options", [{"start": "cold"}, {"shift": -1.5 - 3j}, {"shift": -1.5 - 3j, "steps": 150}]
)
def test_the_basis_stays_within_its_bound(options, monkeypatch):
    sizes, extend = [], Basis.extend

    def watched(basis, vector):
        coefficients = extend(basis, vector)
        sizes.append(basis.size * (basis.rows.size == 42 * 41))
        return coefficients

    monkeypatch.setattr(Basis, "extend", watched)
    result = pwtiar.solve("tausch", nx=40, nz=41, max_basis=20, **options)
    assert result.converged and mismatch(values(result.modes), GRID) < 2e-9
    assert 15 < max(sizes) <= 20 < result.steps == options.get("steps", result.steps)


def forgetful(search):
    def run(*arguments, **keywords):
        outcome = search(*arguments, **keywords)
        return replace(outcome, pairs=[pair for pair in outcome.pairs if abs(pair.value.imag - 8.686) > 0.01])

    return run


def test_the_count_recovers_a_mode_that_the_search_lost(monkeypatch):
    monkeypatch.setattr(resume, "search", forgetful(resume.search))
    result = pwtiar.solve("four-layer-slab")
    assert result.complete and mismatch([mode.n_eff for mode in result.modes], SLAB) < 1e-6


def test_a_mode_that_stays_lost_makes_the_result_incomplete(monkeypatch):
    for module in (resume, count):
        monkeypatch.setattr(module, "search", forgetful(module.search))
    result = pwtiar.solve("four-layer-slab")
    assert len(result.modes) == 8 and result.complete is False and not result.converged


def test_an_accuracy_out_of_reach_is_admitted():
    result = pwtiar.solve("four-layer-slab", accuracy=1e-16)
    assert not result.converged and "was not reached" in " ".join(result.notes)
    assert mismatch([mode.n_eff for mode in result.modes], SLAB) < 2e-9


def test_an_empty_window_says_where_to_look():
    result = pwtiar.solve(pwtiar.load_case("soi-coupler", **{"search.n_eff": [3.0, 3.2]}))
    assert result.converged and result.complete and not result.modes
    assert "No mode" in result.notes[0] and "2.6912" in result.notes[0]


def test_a_mode_just_outside_the_window_is_a_candidate():
    result = pwtiar.solve(pwtiar.load_case("soi-coupler", **{"search.n_eff": [2.6, 2.69]}))
    (near,) = result.candidates
    assert not result.modes and "outside the window" in near.reason and abs(near.n_eff.real - 2.6912) < 1e-4
