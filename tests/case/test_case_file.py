import copy
import os
import random
import re
import subprocess
import sys
from pathlib import Path

import pytest

from pwtiar.case import Case
from pwtiar.errors import InputError
from pwtiar.io.case_file import packaged_cases, parse_assignments, read_case

ROOT = Path(__file__).parents[2]
CLEAN = (ROOT / "pwtiar/cases/soi-coupler.toml").read_text()
MANUAL = (ROOT / "docs/cases.md").read_text(encoding="utf-8")


@pytest.fixture
def read(tmp_path):
    def read(content, overrides=None):
        file = tmp_path / "soi-coupler.toml"
        file.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_case(file, overrides)

    return read


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-be", "cp1252"]
)
def test_encodings(read, encoding, newline):
    assert read(CLEAN.replace('"um"', '"µm"').replace("\n", newline).encode(encoding)) == read_case(
        "soi-coupler"
    )


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"TE"', '"te"'),
        ('"um"', '"UM"'),
        ('"um"', '"μm"'),
        ('"um"', '"microns"'),
        ("1.55", '" 1.55"'),
        ("[2.6, 2.8]", '["2.6", "2.8"]'),
        (" = ", "\xa0=\xa0"),
        ("unit", "format = 1\nunit"),
    ],
)
def test_spellings(read, old, new):
    assert read(CLEAN.replace(old, new)) == read_case("soi-coupler")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("wavelength", "wavelenght", "unknown key 'wavelenght'; did you mean 'wavelength'"),
        ("wavelength = 1.55", "", "wavelength is missing"),
        ('thickness = "etch"', 'thicknes = "etch"', "layer.2: unknown key.*'thickness'"),
        ('thickness = "etch"', "", "layer.2: thickness is missing"),
        ('to = "fill"', 'to = "fil"', "layer.2: segments.1: to: .*did you mean 'fill'"),
        ("[cover]\nindex = 1.444", "", r"\[cover\] is missing"),
        ("[cover]", "[cover]\npermittivity = 2", "cover: .*found index and permittivity"),
        ("[search]", "[search]\nperiod = 1", "above the first"),
        ("[parameters]", "[parameters]\nperiod = 1", "above all tables"),
        ("unit", "format = 2\nunit", "format 2.*newer"),
        ("1.55", "1,55", "line 3.*decimal comma"),
        ("1.55", '"1,55"', "wavelength: .*decimal comma"),
        ("index = 3.48 }", "index = 3,48 }", "decimal comma"),
        ("[2.6, 2.8]", "[2,6, 2,8]", "n_eff.*decimal comma"),
        ("[2.6, 2.8]", "[2,06, 2,8]", "decimal comma"),
        ("1.55", "nan", "wavelength is NaN"),
        ("1.55", "9" * 400, "wavelength is infinite"),
        ("1.55", "true", "wavelength must be a number"),
        ("1.55", "2024-01-01", "wavelength must be a number"),
        ("1.55", "1.55 um", "needs quotes"),
        ("0.63", ".63", "digit on both sides"),
        ("0.63", "0.63\nperiod = 0.5", "given twice"),
        ('"TE"', "TE", "need quotes"),
        ('"TE"', "“TE”", "typographic quotes"),
        ("[[layer]]", "[layer]", r"double brackets, as in \[\[layer\]\]"),
        ("index = 1.444", r'material = "C:\Users\glass.csv"', "backslash"),
        ("index = 1.444", r'material = "data\new.csv"', "backslash"),
        ("index = 1.444", 'material = "absent.csv"', "substrate: .*absent.csv does not exist"),
        ("[cover]", "[[term]]", "pwtiar nep"),
    ],
    ids=lambda value: value[:24],
)
def test_bad_files(read, old, new, cause):
    with pytest.raises(InputError, match=cause) as error:
        read(CLEAN.replace(old, new))
    assert "soi-coupler.toml" in str(error.value)


@pytest.mark.parametrize(
    ("assignment", "cause"),
    [
        ("period", "NAME=VALUE"),
        ("period=", "NAME=VALUE"),
        ("perod=1", "did you mean 'period'"),
        ("n_eff=[1,2]", "did you mean 'search.n_eff'"),
        ("cover.indx=1", "did you mean 'index'"),
        ("layer.0.thickness=1", "from 1 to 2"),
        ("layer.3.thickness=1", "from 1 to 2"),
        ("period.x=1", "no part"),
        ("period=0,5", "decimal comma"),
        ("period=0", "period must be positive"),
        ("period=1+1j", "period must be real"),
        ("period=none", "needs a period"),
        ("period=630", "period, 630 um, is 406.5 wavelengths.*unit mistake"),
        ("period=0.63e-6", "unit mistake"),
        ("wavelength=1550", "unit mistake"),
        ("frequency=193", "in Hz"),
        ("frequency=193 TH", "unknown unit"),
        ("layer.1.thickness=220", "layer.1: .*unit mistake"),
        ("layer.1.thickness=150", "stack.*at an index of 3.48.*unit mistake"),
        ("etch=0.3", "layer.1: thickness '0.22 - etch' is negative"),
        ("etch=nan", "etch.*finite"),
        ("etch=9**9**9", "etch.*too large"),
        ("fill=1.2", "layer.2: segments.1: .*outside the period"),
        ("layer.2.segments.1.from=0.7", "backward"),
        ("unit=furlong", "unknown unit"),
        ("polarization=TEM", "unknown polarization"),
        ("cover.index=1.4-0.1j", "cover: .*gain"),
        ("cover.permittivity=0", "cover: .*zero"),
        ("cover.index=-20", "give permittivity"),
        ("cover.material=Si02", "did you mean 'SiO2'"),
        ("search.n_eff=[2.8,2.6]", "low < high"),
        ("search.n_eff=[2.6,", "cannot read"),
        ("search.max_imag=-1", "negative"),
        ("search.max_decay=1", "no meaning on the outgoing sheet"),
        ("shape={polygon=[[0,0],[0.2,0.2],[0.2,0],[0,0.2]],index=1}", "shape.1: .*crosses itself"),
        ("shape={polygon=[[0,0],[0.1,0.1],[0.2,0.2]],index=1}", "no area"),
        ("shape={circle={center=[0.1,315],radius=0.1},index=1}", "same unit"),
        ("shape={circle={centre=[0,0],radius=0.1},index=1}", "did you mean 'center'"),
    ],
)
def test_bad_overrides(assignment, cause):
    with pytest.raises(InputError, match=cause):
        read_case("soi-coupler", parse_assignments([assignment]))


def test_an_override_mends_a_file(read):
    assert read(CLEAN.replace("0.63", "630"), {"period": "0.63"}) == read_case("soi-coupler")


def test_things_that_are_not_case_files(read, tmp_path):
    contents = {b"": "empty", b"\x89HDF\r\n\x1a\n\0\0": "binary", b"#" * 2_000_001: "limit is 2 MB"}
    for content, cause in (contents | {b"a = " + b"[" * 5000: "nested"}).items():
        with pytest.raises(InputError, match=cause):
            read(content)
    os.mkfifo(tmp_path / "pipe")
    sources = {
        tmp_path: "directory",
        tmp_path / "pipe": "pipe or a device",
        tmp_path / "soi-copler.toml": "does not exist; did you mean .*soi-coupler.toml",
        tmp_path / "soi-coupler.toml/inner": "cannot read",
        "taush": "unknown case.*Did you mean 'tausch'",
        "": "unknown case",
    }
    for source, cause in sources.items():
        with pytest.raises(InputError, match=cause):
            read_case(source)


def slots(table):
    for key, value in table.items() if isinstance(table, dict) else enumerate(table):
        yield table, key
        if isinstance(value, dict | list):
            yield from slots(value)


def test_damaged_tables_are_refused_or_give_a_sound_guide():
    junk = [
        None,
        True,
        -1,
        0,
        1e-320,
        1e308,
        1j,
        "",
        "x",
        "Si",
        "PEC",
        [],
        [[]],
        [1, 2],
        {},
        {"n": {}},
        "period",
    ]
    tables = [read_case(name).to_dict() for name in packaged_cases()]
    generator, accepted = random.Random(0), 0
    for _ in range(1500):
        table = copy.deepcopy(generator.choice(tables))
        holder, key = generator.choice(list(slots(table)))
        holder[key] = generator.choice(junk)
        try:
            case = Case.from_dict(table)
        except InputError:
            continue
        accepted += 1
        assert 0 < case.guide().omega < 700 and 0 <= case.guide().top < 1e6
        assert Case.from_dict(case.to_dict()) == case
    assert accepted > 50


def test_the_manual(read):
    examples = re.findall(r"```toml\n(.*?)```", MANUAL, re.DOTALL)
    assert [len(read(example).guide().shapes) for example in examples] == [3, 4]


def test_reading_a_case_imports_nothing_heavy():
    script = (
        "import sys; from pwtiar.io.case_file import read_case; read_case('jarlebring');"
        "read_case('soi-coupler', {'cover': 'Si'});"
        "print({'yaml', 'shapely', 'scipy.interpolate'} & {*sys.modules})"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, cwd=ROOT, timeout=60
    )
    assert done.stdout.strip() == "set()", done.stderr
