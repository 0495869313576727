"""Lengths with units, and the tables that single commands read."""

import pytest

import pwtiar
from pwtiar import InputError
from pwtiar.io.case_file import case_text, packaged_cases


@pytest.mark.parametrize("written", ["630 nm", "630nm", "0.63 µm", "0.00063 mm", "600 nm + 0.03"])
def test_a_length_with_its_unit_is_converted(written):
    assert pwtiar.load_case("soi-coupler", period=written).value("period") == pytest.approx(0.63, rel=1e-15)


def test_units_work_in_a_file_and_in_a_parameter():
    in_microns = pwtiar.load_case("soi-coupler", etch=0.07)
    mixed = in_microns.updated({"etch": "70 nm", "wavelength": "1550 nm", "period": "630 nm"})
    first, second = (pwtiar.solve(case, accuracy=1e-3).modes[0].n_eff for case in (mixed, in_microns))
    assert first == pytest.approx(second, abs=1e-12)


@pytest.mark.parametrize(
    ("case", "overrides", "cause"),
    [
        ("tausch", {"period": "630 nm"}, "needs one too"),
        ("soi-coupler", {"cover.index": "1.4 um"}, "length"),
        ("coupler-device", {"fiber.wiast": 5}, "waist"),
        ("coupler-device", {"waist": 5}, "fiber.waist"),
    ],
)
def test_misplaced_units_and_keys_are_refused(case, overrides, cause):
    with pytest.raises(InputError, match=cause):
        pwtiar.load_case(case, **overrides)


def test_a_command_ignores_the_tables_of_the_others():
    table = pwtiar.load_case("soi-coupler").to_dict() | {"fiber": {"wiast": "?"}}
    case = pwtiar.Case.from_dict(table)
    assert pwtiar.solve(case, accuracy=1e-2).converged
    with pytest.raises(InputError, match="did you mean 'waist'"):
        case.table("fiber")


@pytest.mark.parametrize("name", packaged_cases())
def test_a_written_case_reads_back(name, tmp_path):
    case = pwtiar.load_case(name)
    (tmp_path / "copy.toml").write_text(case_text(case))
    assert pwtiar.load_case(tmp_path / "copy.toml") == case
