"""A plain pip install, without MPI, used outside the checkout."""

import json
import sys
import sysconfig
from importlib import metadata
from pathlib import Path

import launch
import pytest
from installs import copy_checkout, needs, shell
from references import mismatch, numbers

SMALL = ["solve", "tausch", "--nx", "20", "--nz", "21"]
_MPI_AND_US = ("mpi4py", "petsc", "slepc", "pwtiar", "__editable__")


def check_serial_install(venv, folder):
    done = shell(venv / "bin/pwtiar", *SMALL, "--json", cwd=folder)
    document, expected = json.loads(done.stdout), launch.solve_json(*SMALL)
    assert (document["backend"], document["ranks"]) == ("scipy", 1)
    found, wanted = (numbers(mode["gamma"] for mode in each["modes"]) for each in (document, expected))
    assert len(found) == 2 and mismatch(found, wanted) < 1e-8
    table = shell(venv / "bin/python", "-m", "pwtiar", *SMALL, cwd=folder)
    assert "mpi4py is not installed" in table.stdout + table.stderr

    def answer(*arguments):
        return json.loads(shell(venv / "bin/pwtiar", *arguments, "--json", cwd=folder).stdout)

    assert answer("resonances", "resonant-filter")["modes"][1]["q"] == pytest.approx(3773.6, abs=1)
    assert answer("diffract", "metal-lamellar", "--accuracy", 1e-3)["reflectance"] == pytest.approx(
        0.95, abs=1e-3
    )
    assert answer("device", "coupler-device")["coupling"] == pytest.approx(0.544491, abs=1e-4)
    assert answer("solve", "strip")["modes"][0]["n_eff"][0] == pytest.approx(2.445379, abs=1e-3)

    permissions = {
        name: value for name, value in launch.ENVIRONMENT.items() if "MCA" in name or "OMPI" in name
    }
    copies = shell("mpiexec", "-n", 2, venv / "bin/pwtiar", *SMALL, cwd=folder, env=permissions, code=2)
    assert copies.stderr.count("started as 2 copies") == 1
    assert copies.stdout == ""


def test_a_wheel_solves_without_mpi(tmp_path):
    """Offline: the new environment borrows this one's packages, all but MPI and pwtiar."""
    source, venv, pip = copy_checkout(tmp_path / "source"), tmp_path / "venv", [sys.executable, "-m", "pip"]
    shell(*pip, "wheel", "--no-deps", "--no-build-isolation", "--no-index", "-w", tmp_path, source)
    shell(sys.executable, "-m", "venv", "--without-pip", venv)
    packages = Path(sysconfig.get_path("purelib", vars={"base": venv}))
    for distribution in metadata.distributions():
        if not distribution.name.startswith(_MPI_AND_US):
            for top in {file.parts[0] for file in distribution.files or []} - {"..", "__pycache__"}:
                if not (packages / top).is_symlink():
                    (packages / top).symlink_to(distribution.locate_file(top))
    shell(
        *pip, "--python", venv / "bin/python", "install", "--no-deps", "--no-index", *tmp_path.glob("*.whl")
    )
    source.rename(tmp_path / "gone")
    check_serial_install(venv, tmp_path)


@pytest.mark.slow
@needs("git")
@pytest.mark.parametrize("kind", ["wheel", "git"])
def test_pip_installs_all_that_a_bare_environment_needs(tmp_path, kind):
    source, venv = copy_checkout(tmp_path / "source"), tmp_path / "venv"
    shell(sys.executable, "-m", "venv", venv)
    if kind == "wheel":
        shell(venv / "bin/pip", "wheel", "--no-deps", "-w", tmp_path, source)
        (target,) = tmp_path.glob("*.whl")
    else:
        git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@localhost"]
        for command in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "test"]):
            shell(*git, *command)
        target = f"git+{source.as_uri()}"
    shell(venv / "bin/pip", "install", target)
    source.rename(tmp_path / "gone")
    check_serial_install(venv, tmp_path)
    report = shell(venv / "bin/pwtiar", "doctor", cwd=tmp_path).stdout
    assert "only one process" in report and "by scipy" in report
