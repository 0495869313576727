"""./run and the set-up behind it."""

import json
import os
import shlex
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import launch
import pytest
from installs import USER_ENVIRONMENT, copy_checkout, needs, shell

SMALL = ["solve", "tausch", "--nx", "20", "--nz", "21", "--json"]
RUN = launch.ROOT / "run"
made_by_run = pytest.mark.skipif(
    not Path(sys.prefix, "pwtiar.stamp").exists(), reason="this environment was not made by ./run"
)


@made_by_run
def test_solves_from_anywhere_on_more_ranks_than_cores(tmp_path):
    (tmp_path / "pwtiar").mkdir()
    (tmp_path / "numpy.py").write_text("raise SystemExit('a stray file was imported')")
    shutil.copy(launch.ROOT / "pwtiar/cases/tausch.toml", tmp_path / "my guide.toml")
    ranks = min(len(os.sched_getaffinity(0)) + 1, 5)
    done = shell(RUN, "-n", ranks, "solve", "my guide.toml", *SMALL[2:], cwd=tmp_path)
    document = json.loads(done.stdout)
    assert (document["ranks"], document["backend"], len(document["modes"])) == (ranks, "petsc", 2)


@made_by_run
def test_an_error_is_one_message_with_its_exit_code():
    done = shell(RUN, "-n", 2, "solve", "no-such-case", code=2)
    assert done.stdout == ""
    assert done.stderr.count("no-such-case") == 1
    assert "-----" not in done.stderr


@pytest.mark.parametrize("arguments", [["-n"], ["-n", "0"], ["-n", "two"], ["-n", "2", "test"]])
def test_bad_ranks_are_refused(arguments):
    assert "-n" in shell(RUN, *arguments, code=2).stderr


@made_by_run
def test_sigterm_leaves_a_checkpoint_under_mpiexec(tmp_path):
    checkpoint = tmp_path / "state"
    command = [RUN, "-n", "2", "solve", "tausch", "--nx=160", "--nz=161", "--steps=300"]
    process = subprocess.Popen(
        [*command, "--checkpoint", checkpoint], env=USER_ENVIRONMENT, stderr=subprocess.PIPE, text=True,
        start_new_session=True,
    )  # fmt: skip
    process.stderr.readline()  # the first line of progress
    process.send_signal(signal.SIGTERM)
    assert launch.finish(process, 120).returncode == 75
    assert checkpoint.exists()


@pytest.mark.parametrize(
    ("defines", "cause"),
    [
        (None, "petscconf.h"),
        (["PETSC_HAVE_MUMPS"], "real scalars"),
        (["PETSC_USE_COMPLEX"], "no MUMPS"),
        (["PETSC_USE_COMPLEX", "PETSC_HAVE_MUMPS"], "3.12"),
    ],
)
def test_an_unfit_site_petsc_is_refused_before_anything_is_built(tmp_path, defines, cause):
    if defines:
        (tmp_path / "include").mkdir()
        (tmp_path / "include/petscconf.h").write_text("".join(f"#define {name} 1\n" for name in defines))
        (tmp_path / "include/petscversion.h").write_text("#define PETSC_VERSION_MINOR 12\n")
    settings = {
        "PWTIAR_PETSC": "site",
        "PWTIAR_VENV": tmp_path / "venv",
        "PETSC_DIR": tmp_path,
        "PETSC_ARCH": "",
    }
    assert cause in shell(RUN, env={**settings, "PWTIAR_PYTHON": sys.executable}, code=2).stderr
    assert not (tmp_path / "venv").exists()


def set_up_with(script, **settings):
    """Run lines of shell after jobs/setup.sh, with whatever they redefine of it."""
    lines = f"set -eo pipefail; source {shlex.quote(str(launch.ROOT / 'jobs/setup.sh'))}; {script}"
    return launch.finish(
        subprocess.Popen(
            [shutil.which("bash"), "-c", lines], env=USER_ENVIRONMENT | settings, text=True,
            stdout=subprocess.PIPE, stderr=subprocess.PIPE, start_new_session=True,
        )
    )  # fmt: skip


@pytest.mark.parametrize(
    ("minor", "pin"), [(18, "setuptools<72"), (22, "setuptools<81"), (24, "setuptools<81")]
)
def test_petsc4py_is_built_with_a_setuptools_that_it_can_bear(minor, pin):
    fakes = 'pip_install() { echo "$*"; }; has_module() { false; }'
    first, *later = set_up_with(f"{fakes}; minor={minor}; install_site").stdout.splitlines()
    assert pin in first.split() and f"petsc4py==3.{minor}.*" in later[-1]


@pytest.mark.parametrize("kind", ["debian", "pypi"])
def test_an_old_python_is_told_before_anything_is_installed(kind):
    fakes = "system_python=/bin/false; apt_install() { echo installing; }"
    done = set_up_with(f"{fakes}; find_{kind}")
    assert (done.returncode, done.stdout) == (2, "") and "not Python 3.11" in done.stderr


def test_without_apt_the_environment_is_for_one_process(tmp_path):
    (tmp_path / "dirname").symlink_to(shutil.which("dirname"))
    done = set_up_with(
        'echo "$petsc"', PATH=str(tmp_path), PWTIAR_VENV=str(tmp_path / "venv"), PWTIAR_PETSC=""
    )
    assert done.stdout == "none\n" and "one process" in done.stderr


def test_a_petsc4py_that_python_has_is_not_compiled_again(tmp_path):
    header = "#define PETSC_USE_COMPLEX 1\n#define PETSC_HAVE_MUMPS 1\n#define PETSC_VERSION_MINOR 24\n"
    files = {
        "include/petscconf.h": header,
        "include/petscversion.h": header,
        "site-packages/mpi4py.py": "",
        "site-packages/petsc4py/__init__.py": f"def get_config(): return {{'PETSC_DIR': {str(tmp_path)!r}}}",
        "site-packages/petsc4py/lib.py": "class ImportPETSc: ScalarType = complex",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    done = set_up_with(
        'compile() { echo "compiling $*"; }; echo "$petsc"; "find_$petsc"; '
        f'venv={shlex.quote(sys.prefix)} site_packages={shlex.quote(str(tmp_path))}; "install_$petsc"',
        PYTHONPATH=str(tmp_path / "site-packages"),
        PWTIAR_PYTHON=sys.executable,
        PWTIAR_VENV=str(tmp_path / "venv"),
        PWTIAR_PETSC="",
    )
    assert (done.returncode, done.stdout) == (0, "site\n"), done.stderr
    assert str(tmp_path / "site-packages") in (tmp_path / "provided.pth").read_text().splitlines()


@pytest.mark.slow
@needs("apt-get")
def test_set_up_survives_an_interruption_two_starts_at_once_and_a_move(tmp_path):
    checkout = copy_checkout(tmp_path / "first")
    environment = {**USER_ENVIRONMENT, "PWTIAR_VENV": "", "PWTIAR_PETSC": "debian"}

    def start():
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return subprocess.Popen([checkout / "run", *SMALL], env=environment, start_new_session=True, **pipes)

    first = start()
    while not list(checkout.glob(".venv/lib/*/site-packages/scipy")):
        assert first.poll() is None, first.stderr.read()
        time.sleep(0.01)
    os.killpg(first.pid, signal.SIGKILL)
    first.communicate()

    both = [launch.finish(process, 900) for process in [start(), start()]]
    assert [len(json.loads(done.stdout)["modes"]) for done in both] == [2, 2]
    assert sum("installing Python packages" in done.stderr for done in both) == 1
    assert not list(checkout.glob(".venv/lib/*/site-packages/pytest"))

    moved = checkout.rename(tmp_path / "second place")
    offline = {**environment, "PIP_NO_INDEX": "1"}
    assert json.loads(shell(moved / "run", "-n", 2, *SMALL, env=offline).stdout)["ranks"] == 2
    assert json.loads(shell(moved / ".venv/bin/pwtiar", *SMALL).stdout)["backend"] == "petsc"
    assert "pwtiar: installing" not in shell(moved / "run", *SMALL, env=offline).stderr


@needs("cmake", "make", "mpiexec.openmpi")
@made_by_run
def test_the_debian_preset_finds_petsc_and_registers_the_tests(tmp_path):
    if not Path(sys.prefix, "pwtiar.stamp").read_text().startswith("debian"):
        pytest.skip("this environment is not on Debian's PETSc")
    found = shell("cmake", "--preset", "debian", "-B", tmp_path, cwd=launch.ROOT).stdout
    assert "complex PETSc" in found
    shell("cmake", "--build", tmp_path)
    tests = json.loads(shell("ctest", "--show-only=json-v1", cwd=tmp_path).stdout)["tests"]
    assert [test["name"] for test in tests] == ["doctor", "mpi", "serial"]
    assert "100% tests passed" in shell("ctest", "-R", "doctor", cwd=tmp_path).stdout
