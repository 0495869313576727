import json
import re
from math import sqrt
from pathlib import Path

import numpy as np
import pytest
from scipy.interpolate import PchipInterpolator

from pwtiar.case import Case, Material
from pwtiar.errors import InputError
from pwtiar.io.case_file import read_case
from pwtiar.io.materials.file import read_material
from pwtiar.materials.dispersion import Table

DATA = Path(__file__).parents[3] / "shared/data/materials"
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="the refractiveindex.info files are absent")


def sellmeier(constant, *terms):
    return lambda w: sqrt(constant + sum(strength / (1 - (pole / w) ** 2) for strength, pole in terms))


def thallium_chloride(w):
    ratio = 0.47856 + 0.07858 * w**2 / (w**2 - 0.08277) - 0.00881 * w**2
    return sqrt(3 / (1 - ratio) - 2)


def edwards(w):
    pole = w**2 - 0.028
    return 3.41983 + 0.159906 / pole - 0.123109 / pole**2 + 1.26878e-6 * w**2 - 1.95104e-9 * w**4


def zinc_sulfide(w):
    poles = (3.619092, sqrt(0.02345364)), (0.508130, sqrt(0.099946)), (2.219955, sqrt(1148.729))
    return sellmeier(1.010356, *poles)(w) + 1j * {0.4: 1.92e-3, 0.55: 6.99e-4, 1.0: 0}[w]


# For each file: the ends of its range with a wavelength between, and the index there.
FILES = {
    "Al2O3-Malitson-o": (
        (0.2, 1.55, 5),
        sellmeier(1, (1.4313493, 0.0726631), (0.65054713, 0.1193242), (5.3414021, 18.028251)),
    ),
    "Au-Johnson": (
        (0.1879, 0.756, 1.937),
        {0.1879: 1.28 + 1.188j, 0.756: 0.14 + 4.542j, 1.937: 0.92 + 13.78j}.get,
    ),
    "BeAl6O10-Pestryakov-alpha": (
        (0.43, 0.6, 1.1),
        lambda w: sqrt(2.986556 + 0.01828907 / w**2 - 0.01445419 * w**2),
    ),
    "GaAs-Skauli": (
        (0.97, 1.55, 17),
        sellmeier(5.372514, (5.466742, 0.4431307), (0.0242996, 0.8746453), (1.957522, 36.9166)),
    ),
    "InP-Pettit": ((0.95, 1.55, 10), sellmeier(7.255, (2.316, 0.6263), (2.765, 32.935))),
    "N2-Peck-15C": ((0.4679, 1, 2.0587), lambda w: 1 + 6.497378e-5 + 3.0738649e-2 / (144 - 1 / w**2)),
    "Si-Edwards": ((2.4373, 10, 25), edwards),
    "Si-Li-293K": ((1.2, 1.55, 14), {1.2: 3.5167, 1.55: 3.4757, 14: 3.4142}.get),
    "Si3N4-Luke": ((0.31, 1.55, 5.504), sellmeier(1, (3.0249, 0.1353406), (40314, 1239.842))),
    "SiC-Shaffer": ((0.467, 0.6, 0.691), lambda w: 2.5538 + 0.0342 / w**2),
    "SiO2-Malitson": (
        (0.21, 1.55, 6.7),
        sellmeier(1, (0.6961663, 0.0684043), (0.4079426, 0.1162414), (0.8974794, 9.896161)),
    ),
    "TiO2-Devore-o": ((0.43, 1, 1.53), lambda w: sqrt(5.913 + 0.2441 / (w**2 - 0.0803))),
    "TlCl-Schroter": ((0.43, 0.5, 0.66), thallium_chloride),
    "ZnS-Amotchkina": ((0.4, 0.55, 1.0), zinc_sulfide),
    "urea-Rosker-e": (
        (0.3, 0.6, 1.06),
        lambda w: sqrt(2.51527 + 0.024 / (w**2 - 0.03) + 0.02 * (w - 1.52) / ((w - 1.52) ** 2 + 0.8771)),
    ),
}
BUILT_IN = ["Si-Li-293K", "SiO2-Malitson", "Si3N4-Luke", "InP-Pettit", "GaAs-Skauli", "Al2O3-Malitson-o"]


def check(material, name):
    wavelengths, index = FILES[name]
    for w in wavelengths:
        assert material.index_at(w) == pytest.approx(index(w), rel=1e-13)
        for step in (1e-5, -1e-5):
            assert material.index_at(1000 * w * (1 + step), "nm") == pytest.approx(index(w), rel=1e-3)
    for outside in (0.99 * wavelengths[0], 1.01 * wavelengths[-1]):
        with pytest.raises(InputError, match=f"outside the range.*{wavelengths[0]:g} to"):
            material.index_at(outside)


@needs_data
def test_every_database_file():
    assert {file.stem for file in DATA.iterdir()} == set(FILES)
    for name in FILES:
        material = read_material(DATA / f"{name}.yml")
        check(material, name)
        case = Case(unit="um", wavelength=FILES[name][0][1], substrate=material, cover=1)
        assert Case.from_dict(json.loads(json.dumps(case.to_dict()))) == case


@pytest.mark.parametrize("name", BUILT_IN)
def test_built_in(name):
    material = Material(name.split("-")[0].lower())
    check(material, name)
    assert name.split("-")[1] in material.source


@needs_data
def test_built_in_silicon_has_the_whole_table():
    file = read_material(DATA / "Si-Li-293K.yml")
    assert all(Material("Si").index_at(w) == file.index_at(w) for w in np.geomspace(1.2, 14, 300))


def test_the_group_index_of_silica():
    low, middle, high = (Material("SiO2").index_at(1.55 * (1 + step)).real for step in (-1e-5, 0, 1e-5))
    assert (middle, middle - (high - low) / 2e-5) == pytest.approx((1.4440, 1.4626), abs=5e-5)


@pytest.mark.parametrize("rows", [2, 3, 4, 30])
def test_tables_are_scipys_monotone_cubic(rows):
    random = np.random.default_rng(rows)
    for _ in range(20):
        x, y = np.cumsum(random.uniform(0.01, 1, rows)), random.integers(0, 6, rows) / 2
        table, w = Table.from_rows(zip(x[::-1], y[::-1], strict=True)), np.linspace(x[0], x[-1], 50)
        assert [table(value) for value in w] == pytest.approx(PchipInterpolator(x, y)(w), abs=1e-12)


@pytest.fixture
def read(tmp_path):
    def read(text, name="film.csv", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return read_material(tmp_path / name)

    return read


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "wavelength (nm),n,k\n1500,2.1,0.02\n1600,2.3,0.04\n",
        "Film 3, annealed;;\r\n;;\r\nWavelength [µm];n;k\r\n1,5;2,1;2E-02\r\n1,6;2,3;0,04\r\n;;\r\n",
        'sep=,\n"Wavelength, µm","n","k"\n"1,5","2,1","0,02"\n"1,6","2,3","0,04"\n',
        "wl,n\n1.5,2.1\n1.6,2.3\n\nwl,k\n1.4,0\n1.7,0.06\n",
        "k\tlambda_nm\tRefractive index\tnote\n0.04\t1600\t2.3\tnew\n0.02\t1500\t2.1\n\nMeasured twice\n",
        "# wavelength (um)   n   k\n 1.5  2.1  0.02\n# 1.55 9 9\n 1.6  2.3  0.04\n",
        ",Wavelength,n,k\n,nm,-,-\n,1500,2.1,0.02\n,1550,2.2,\n,1600,2.3,0.04\n",
        "wavelength (m),n,k\n1.5e-6,2.1,0.02\n1.5e-6,2.1,0.02\n1.6e-6,2.3,0.04",
    ],
)
def test_csv(read, text, encoding):
    assert read(text, encoding=encoding).index_at(1.55) == pytest.approx(2.2 + 0.03j, rel=1e-13)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1.5,2.1\n1.6,2.3", "no header"),
        ("wavelength,n\n1.5,2.1\n1.6,2.3", "unit.*ambiguous"),
        ("wl,n\n1500,2.1\n1600,2.3", "unit.*ambiguous"),
        ("wl,n\n1,5,2,1\n1,6,2,3", "line 2.*decimal comma"),
        ("wavelength (nm);n\n1.500;2,1\n1.600;2,3", "mixes a decimal comma"),
        ("wl,n,absorption\n1.5,2.1,0.1", "unknown column 'absorption'"),
        ("wl,n\n1.5,2.1\n1.6,2.3\nwl,kk\n1.51,0\n1.61,0", "line 4 is neither"),
        ("wl,n\n1.5,2.1\n1.6,nan", "'nan' on line 3"),
        ("wl,n\n#N/A,2.1\n1.6,2.3", "'#N/A' on line 2"),
        ("wl,n\n1.5,2.1\n1.5,2.3", "two values"),
        ("wl,k\n1.5,2.1", "no values of n"),
        ("wl,n\n-1.5,2.1", "positive"),
        ("wl,n,k\n1.5,2,-0.1\n1.6,2,-0.1", "gain"),
    ],
)
def test_bad_csv(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text).index_at(1.55)


FORMULA = (
    "DATA:\n  - type: formula 4\n    wavelength_range: 0.5 3\n"
    "    coefficients: 2 1 2 0.5 2 3 1 0.5 1 0.25 2\n"
)
TABLE = "DATA:\n  - type: tabulated nk\n    data: |\n      1.5 2.1 0.02\n      1.6\t2.3\t0.04\n"


def test_yaml(read):
    assert read(FORMULA, "a.yml").index_at(2) == pytest.approx(sqrt(2 + 4 / 3.75 + 6 / 3.5 + 1))
    assert read(TABLE, "a.txt", "utf-16").index_at(1.55) == pytest.approx(2.2 + 0.03j)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("!!python/object/apply:os.getcwd []", "no list DATA"),
        ("DATA: [", "not valid YAML"),
        ("DATA: " + "[" * 600, "not valid YAML"),
        (FORMULA + "    type: formula 1\n", "given twice"),
        (TABLE.replace("  ", "\t"), "not tabs"),
        (FORMULA + TABLE[6:], "gives n twice"),
        (FORMULA.replace("formula 4", "formula 10"), "unknown formula"),
        (FORMULA.replace("formula 4", "formula 8"), "1 to 4 coefficients"),
        (FORMULA.replace("wavelength_range", "span"), "lacks 'wavelength_range'"),
        (FORMULA.replace("0.25", "0,25"), "decimal comma"),
        (FORMULA.replace("0.5 2 3", "1.55 2 3"), "no finite index"),
        (TABLE.replace(" 0.02", ""), "each row"),
        (TABLE.replace("2.1", "nan"), "not a finite number"),
        (TABLE.replace("nk", "n2"), "unknown type"),
    ],
    ids=lambda value: re.sub(r"\W+", " ", value)[:20],
)
def test_bad_yaml(read, text, cause):
    with pytest.raises(InputError, match=f"bad.yml.*{cause}"):
        read(text, "bad.yml").index_at(1.55)


def test_paths_and_stored_data(tmp_path, monkeypatch):
    (tmp_path / "project/data").mkdir(parents=True)
    (tmp_path / "project/data/film.yml").write_text(TABLE)
    (tmp_path / "glass.csv").write_text("wl,n\n1,1.5\n2,1.5\n")
    (tmp_path / "project/case.toml").write_text(
        "unit = 'nm'\nwavelength = 1550\n[substrate]\nmaterial = 'data\\film.yml'\n"
        "[cover]\nmaterial = 'gone.csv'"
    )
    monkeypatch.chdir(tmp_path)
    stored = json.dumps(read_case("project/case.toml", {"cover.material": "glass.csv"}).to_dict())
    (tmp_path / "project/data/film.yml").unlink()
    guide = Case.from_dict(json.loads(stored)).replace(wavelength=1600).guide()
    assert (guide.substrate, guide.cover) == pytest.approx(((2.3 + 0.04j) ** 2, 2.25))
