"""`tune` against the reference design and closed forms."""

import csv

import numpy as np
import pytest
from launch import solve_json
from references import VALUES

import pwtiar
from pwtiar import Case, Layer, Search


def slab(**changes):
    keys = {
        "substrate": 1.5,
        "cover": 1.5,
        "wavelength": 1,
        "layers": [Layer("d", 2.0)],
        "parameters": {"d": 0.5},
    }
    return Case(**keys | changes)


def thickness(n_eff, order=0):
    inner, outer = np.sqrt(4 - n_eff**2), np.sqrt(n_eff**2 - 2.25)
    return (2 * np.arctan(outer / inner) + order * np.pi) / (2 * np.pi * inner)


def test_the_period_for_ten_degrees(tmp_path):
    arguments = ("--vary", "period=0.5:0.7", "--goal", "angle_deg=10", "--output", tmp_path / "tuned.h5")
    document = solve_json("tune", "soi-coupler", *arguments, ranks=2)
    assert document["value"] == pytest.approx(VALUES["soi_coupler_design"]["period_for_10_degrees"], abs=2e-7)
    assert document["modes"][0]["radiation"][-1]["angle_deg"] == pytest.approx(10, abs=1e-4)
    loaded = pwtiar.load_result(tmp_path / "tuned.h5")
    assert loaded.to_dict() == document and loaded.case.value("period") == document["value"]
    assert loaded.case.search == pwtiar.load_case("soi-coupler").search and loaded.modes[0].field(0.1, 0)


def test_a_range_may_start_where_nothing_radiates():
    result = pwtiar.tune("soi-coupler", {"period": (0.25, 0.55)}, {"angle_deg": -16.553}, accuracy=1e-3)
    assert (
        result.converged and result.value == pytest.approx(0.5, abs=1e-4) and result.ends[0] == (0.25, None)
    )


@pytest.mark.parametrize(("ends", "order"), [((0.1, 0.9), 0), ((0.9, 0.1), 0), ((0.6, 1.2), 1)])
def test_an_index_is_met_on_one_branch(ends, order):
    result = pwtiar.tune(slab(), {"d": ends}, {"n_eff": 1.8}, derivative="d", mode=2 if order else None)
    assert result.converged and abs(result.value - thickness(1.8, order)) <= result.value_error < 3e-6
    [mode] = result.modes
    assert mode.n_eff == pytest.approx(1.8, abs=1e-6)
    slope = 2e-6 / (thickness(1.8 + 1e-6, order) - thickness(1.8 - 1e-6, order))
    assert mode.derivatives["d"] == pytest.approx(slope, rel=1e-5)


def test_the_goal_may_lie_before_the_mode_enters_the_window(tmp_path):
    result = pwtiar.tune(slab(search=Search((1.8, 1.9))), "d=0.1:0.35", "n_eff=1.7")
    assert result.value == pytest.approx(thickness(1.7), abs=1e-6)
    result.save(tmp_path / "tuned.csv")
    with open(tmp_path / "tuned.csv", newline="") as file:
        [row] = csv.DictReader(file)
    assert float(row["d"]) == result.value and "gives n_eff = 1.7" in str(result)


def test_the_goal_may_lie_between_a_cut_off_and_the_next_value_tried():
    result = pwtiar.tune(slab(cover=1.0), "d=0.01:0.97", "n_eff=1.53")
    inner, below, above = np.sqrt([4 - 1.53**2, 1.53**2 - 2.25, 1.53**2 - 1])
    exact = (np.arctan(below / inner) + np.arctan(above / inner)) / (2 * np.pi * inner)
    assert result.value == pytest.approx(exact, abs=1e-6) and result.ends[0] == (0.01, None)


def test_a_goal_out_of_reach_exits_with_3_and_the_ends():
    arguments = ("--vary", "period=0.5:0.63", "--goal", "angle_deg=40", "--accuracy", 1e-4)
    document = solve_json("tune", "soi-coupler", *arguments, code=3)
    assert document["value"] is None and not document["converged"]
    assert [end["angle_deg"] for end in document["ends"]] == pytest.approx([-16.553, 9.201], abs=1e-3)
    assert any("-16.55" in note and "9.20" in note for note in document["notes"])


def test_a_range_without_modes_says_so():
    result = pwtiar.tune(slab(search=Search((1.98, 1.99))), "d=0.1:0.2", "n_eff=1.985")
    assert not result.converged and not result.modes and "No mode" in str(result)


@pytest.mark.parametrize(
    ("vary", "goal", "cure"),
    [
        ("period=0.5:0.7:5", "angle_deg=10", "NAME=FROM:TO,"),
        ({"period": (0.5,)}, "angle_deg=10", "low, high"),
        (["period=0.5:0.7", "fill=0.4:0.6"], "angle_deg=10", "one name"),
        ("period=0.5:0.7", [], "angle_deg=VALUE"),
        ("period=0.5:0.7", "10", "angle_deg=VALUE"),
        ("period=0.5:0.7", "angle=10", "angle_deg"),
        ("period=0.5:0.7", "angle_deg=95", "-90 and 90"),
        ("period=0.5:0.7", "angle_deg=ten", "not a number"),
        ("period=0.5:0.7", {"angle_deg": 10, "n_eff": 2.7}, "one goal"),
    ],
)
def test_bad_requests_name_the_cure(vary, goal, cure):
    with pytest.raises(pwtiar.InputError, match=cure):
        pwtiar.tune("soi-coupler", vary, goal)
