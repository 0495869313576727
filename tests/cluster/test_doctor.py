"""doctor, on this installation and on broken ones."""

import json
import os
import sys

import launch
import pytest

from pwtiar.cluster.diagnosis import diagnose
from pwtiar.parallel import runtime

FAKE_PETSC = """import numpy
ScalarType, IntType = numpy.{scalar}, numpy.int64
class Sys:
    getVersion = lambda: (3, 20, 0)
    hasExternalPackage = lambda name: {mumps}
"""


def broken(folder, files):
    """An environment in which these files hide the installed packages."""
    for name, text in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)
    return {"PYTHONPATH": os.pathsep.join([str(folder), launch.ENVIRONMENT["PYTHONPATH"]])}


def fake_petsc(folder, scalar="complex128", mumps=True, load="None"):
    files = {
        "petsc4py/__init__.py": "init = lambda arguments: None",
        "petsc4py/lib.py": f"import ctypes, os, time\nImportPETSc = lambda: {load}",
        "petsc4py/PETSc.py": FAKE_PETSC.format(scalar=scalar, mumps=mumps),
    }
    return broken(folder, files)


def failures(*arguments, **options):
    document = launch.solve_json("doctor", *arguments, code=2, **options)
    failed = [check for check in document["checks"] if check["status"] == "failed"]
    assert not document["ok"] and all(check["cure"] for check in failed)
    return {check["check"]: check["detail"] for check in failed}


@pytest.mark.parametrize("ranks", [None, 2])
def test_a_sound_installation_passes(ranks):
    checks = {check["check"]: check for check in launch.solve_json("doctor", ranks=ranks)["checks"]}
    for name in (
        "packages",
        "mpi4py",
        "one MPI",
        "PETSc",
        "scalars",
        "indices",
        "MUMPS",
        "launcher",
        "solve",
    ):
        assert checks[name]["status"] == "ok", checks[name]
    assert checks["solve"]["detail"].startswith("2 modes on 2 rank(s) by petsc")
    assert checks["threads"]["detail"].startswith("1 a rank")


@pytest.mark.parametrize(
    ("fault", "check", "cause"),
    [({"scalar": "float64"}, "scalars", "real scalars"), ({"mumps": False}, "MUMPS", "no parallel LU")],
)
def test_an_unfit_petsc_is_named_by_doctor_and_by_any_run(tmp_path, fault, check, cause):
    env = fake_petsc(tmp_path, **fault)
    assert list(failures(env=env)) == [check]
    done = launch.pwtiar("--nx=10", "--nz=11", ranks=2, env=env)
    assert done.returncode == 2 and done.stderr.count(cause) == 1


def test_two_mpi_libraries_are_noticed(tmp_path):
    import _ctypes

    second = tmp_path / "libmpich.so.12"  # any library will do, under that name
    second.write_bytes(open(_ctypes.__file__, "rb").read())  # noqa: SIM115
    assert str(second) in failures(env=fake_petsc(tmp_path, load=f"ctypes.CDLL('{second}')"))["one MPI"]


def test_a_crash_is_blamed_on_its_stage(tmp_path):
    assert "code -6" in failures(env=fake_petsc(tmp_path, load="os.abort()"))["petsc4py"]


def test_a_hang_is_reported(tmp_path, monkeypatch):
    monkeypatch.setenv(
        "PYTHONPATH", broken(tmp_path, {"h5py.py": "import time; time.sleep(99)"})["PYTHONPATH"]
    )
    (finding,) = diagnose(None, None, timeout=0.5)
    assert finding.status == "failed" and "no answer in 0.5 seconds" in finding.detail


def test_doctor_runs_without_numpy(tmp_path):
    found = failures(env=broken(tmp_path, {"numpy.py": "raise ImportError('built for another Python')"}))
    assert "built for another Python" in found["numpy"]


def test_a_launcher_of_another_mpi_is_caught(tmp_path):
    script = tmp_path / "launcher.py"
    script.write_text(
        "import os, subprocess, sys\n"
        "for rank in range(int(sys.argv[2])):\n"
        "    subprocess.run(sys.argv[3:], env={**os.environ, 'PMI_SIZE': sys.argv[2], 'PMI_RANK': str(rank)})"
    )
    assert "rank 0 of 1" in failures("--launcher", f"{sys.executable} {script}")["launcher"]


def test_hardware_threads_do_not_pass_for_cores(tmp_path, monkeypatch):
    for cpu in range(4):
        (tmp_path / f"cpu{cpu}/topology").mkdir(parents=True)
        (tmp_path / f"cpu{cpu}/topology/thread_siblings_list").write_text(f"{cpu % 2},{cpu % 2 + 2}\n")
    monkeypatch.setattr(runtime, "_CPUS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1, 2, 3})
    assert runtime.own_cores() == ["0,2", "1,3"]


def test_a_missing_launcher_is_named():
    done = launch.pwtiar("doctor", "--launcher=no-such-launcher", "--json")
    assert done.returncode == 2 and "no-such-launcher" in json.loads(done.stdout)["checks"][-1]["detail"]
