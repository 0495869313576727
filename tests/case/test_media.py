"""Materials as functions of frequency: metals, tensors, gain, and tables continued off the real axis."""

import numpy as np
import pytest

import pwtiar
from pwtiar import Case, InputError, Layer, Material
from pwtiar.materials.rational import poles_within

EPSILON_0 = 8.8541878188e-12


def medium(material, **keys):
    """With a period of 1, omega is the vacuum wavenumber."""
    case = Case(**{"unit": "um", "wavelength": 1.0, "period": 1.0} | keys, substrate=material, cover=1)
    guide = case.guide()
    return guide.media[guide.half_spaces[0]]


@pytest.mark.parametrize(
    ("name", "wavelength", "measured"),
    [
        ("Au", 1.61, 0.56 + 11.21j),  # Johnson and Christy, Phys. Rev. B 6, 4370 (1972)
        ("Ag", 0.6168, 0.06 + 4.152j),
        ("Cu", 1.61, 0.76 + 11.12j),
        ("Al", 0.6, 1.2 + 7.26j),  # Palik's handbook
    ],
)
def test_the_metals_are_near_independent_measurements(name, wavelength, measured):
    assert Material(name).index_at(wavelength) == pytest.approx(measured, rel=0.12)
    assert "Rakić" in Material(name).source


def test_copper_at_microwaves_has_its_skin_depth():
    wavelength = 29.9792458  # mm, for 10 GHz; the textbook depth is 0.661 um
    for copper in (Material("Cu"), Material(conductivity=5.8e7)):
        depth = wavelength / (2 * np.pi * copper.index_at(wavelength, "mm").imag)
        assert depth == pytest.approx(0.661e-3, rel=1e-3)


def test_a_conductivity_adds_to_a_permittivity():
    index = Material(permittivity=11.9, conductivity=10).index_at(29.9792458, "mm")
    assert index**2 == pytest.approx(11.9 + 10j / (2 * np.pi * 1e10 * EPSILON_0))


@pytest.mark.parametrize("axis", ["x", "y", "z"])
def test_lithium_niobate_has_its_extraordinary_index_along_the_optic_axis(axis):
    indices = {along: Material("LiNbO3", optic_axis=axis).index_at(1.55, axis=along) for along in "xyz"}
    assert indices == pytest.approx(dict.fromkeys("xyz", 2.211) | {axis: 2.138}, abs=1e-3)


def test_an_assumed_optic_axis_is_told():
    case = Case(unit="um", wavelength=1.55, substrate=1.444, layers=[Layer(0.4, "LiNbO3")], cover=1)
    assert any("optic axis" in note for note in pwtiar.solve(case, accuracy=1e-3).notes)


def test_a_formula_is_evaluated_at_complex_frequency():
    drude = medium(Material(permittivity="1 - 80 / (1/wavelength**2 + 0.1j/wavelength)"))
    omega = np.array([6 - 0.5j, 7 + 0.1j])
    nu = omega / (2 * np.pi)
    assert drude.continued(5, 8)(omega)[:, 1] == pytest.approx(1 - 80 / (nu**2 + 0.1j * nu))


def test_a_table_is_continued_within_its_doubt(tmp_path):
    def lorentz(omega):
        return 2 + 30 / (100 - omega**2 - 0.8j * omega)

    wavelengths = np.linspace(0.7, 1.4, 141)
    index = np.sqrt(lorentz(2 * np.pi / wavelengths))
    rows = [f"{w:.4f},{n.real:.6f},{n.imag:.6f}" for w, n in zip(wavelengths, index, strict=True)]
    (tmp_path / "film.csv").write_text("\n".join(["wavelength (um),n,k", *rows]))
    table = medium(pwtiar.load_material(tmp_path / "film.csv"))
    fitted, omega = table.continued(5.5, 7.5), np.linspace(5.5, 7.5, 9) - 0.2j
    error = abs(fitted(omega)[:, 0] - lorentz(omega))
    assert (error <= 2 * fitted.fit_error(omega)[:, 0]).all() and fitted.fit_error(omega).max() < 1e-3
    with pytest.raises(InputError, match="film.csv"):
        table.continued(4, 7)


def test_poles_are_found_inside_a_rectangle_only():
    poles = poles_within(lambda z: np.exp(z) / ((z - 1 + 0.2j) * (z - 5)), -0.5j, 2 + 0.1j)
    assert poles == pytest.approx([1 - 0.2j])


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"index": "3.4-0.01j"}, "gain = true"),
        ({"index": [1.5, "1.5-0.01j", 1.5]}, "gain = true"),
        ({"conductivity": -1}, "gain = true"),
        ({"index": [1.5, 1.6]}, "three of a diagonal tensor"),
        ({"index": 2.2, "optic_axis": "z"}, "only LiNbO3"),
        ({"name": "Cu", "conductivity": 1e7}, "conducts already"),
    ],
)
def test_bad_materials_name_the_cure(keys, cause):
    with pytest.raises(InputError, match=cause):
        medium(Material(**keys))


def test_gain_must_be_asked_for():
    assert medium(Material(index="3.4-0.01j", gain=True))(2 * np.pi)[0] == pytest.approx((3.4 - 0.01j) ** 2)


def test_a_conductivity_needs_a_unit():
    with pytest.raises(InputError, match="needs a unit"):
        medium(Material(conductivity=1), unit=None)
