"""Starter files, and what reaches the terminal."""

import json

import launch
import pytest

import pwtiar
from pwtiar.cli.main import main
from pwtiar.io.case_file import packaged_cases

ASCII = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
QUICK = ["--accuracy=1e-2"]


def test_every_case_is_listed_and_prints_as_a_file_of_itself(capsys, tmp_path):
    assert main(["cases"]) == 0
    listed = {line.split()[0]: line.split()[1] for line in capsys.readouterr().out.splitlines()[1:-2]}
    assert list(listed) == packaged_cases()
    assert (listed["soi-coupler"], listed["coupler-device"]) == ("solve", "device")
    for name in listed:
        assert main(["cases", name]) == 0
        (tmp_path / f"{name}.toml").write_text(text := capsys.readouterr().out)
        assert text.startswith("# ")
        assert pwtiar.load_case(tmp_path / f"{name}.toml").to_dict() == pwtiar.load_case(name).to_dict()


def test_a_misspelt_case_gets_a_suggestion():
    done = launch.pwtiar("cases", "soi-copler")
    assert (done.returncode, done.stdout) == (2, "") and "'soi-coupler'" in done.stderr


def test_escape_codes_in_a_name_are_spelt_out(tmp_path):
    name = "red\x1b[31m\x9b\x07\u202e"
    result = pwtiar.solve(pwtiar.load_case("four-layer-slab", name=name), accuracy=1e-2)
    assert r"red\x1b[31m\x9b\x07\u202e" in str(result) and result.to_dict()["case"] == name
    refusal = launch.pwtiar("solve", tmp_path / "\x1b]0;title\x07.toml").stderr
    assert r"\x1b]0;title" in refusal and "\x1b" not in refusal


def test_an_ascii_locale_gets_the_table():
    done = launch.pwtiar("solve", "soi-coupler", "--set=name=Gitter µ λ", *QUICK, env=ASCII)
    assert done.returncode == 0 and "n_eff" in done.stdout and done.stdout.isascii(), done.stderr


@pytest.mark.parametrize(("suffix", "start"), [("json", b"{"), ("png", b"\x89PNG"), ("svg", b"<?xml")])
def test_output_writes_what_its_suffix_says(tmp_path, suffix, start):
    path = tmp_path / f"modes.{suffix}"
    document = launch.solve_json("solve", "soi-coupler", *QUICK, "--output", path)
    assert path.read_bytes().startswith(start)
    assert suffix != "json" or json.loads(path.read_text()) == document
