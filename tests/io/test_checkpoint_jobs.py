"""Real jobs that are stopped, killed or short of disk, and then resumed."""

import functools
import json
import shutil
import signal
import subprocess
import sys

import faults
import launch
import numpy as np
import pytest
from references import VALUES, mismatch, numbers

import pwtiar

OFFER = "pwtiar.io.checkpoints.checkpointer:Checkpointer.offer"
TAUSCH = ["solve", "tausch", "--nx=20", "--nz=21"]
EVERY_STEP = {"PWTIAR_CHECKPOINT_SECONDS": "0"}
QUICK = {"OMPI_MCA_odls_base_sigkill_timeout": "0", "OMPI_MCA_pml": "ob1"}
slow = functools.partial(pytest.param, marks=pytest.mark.slow)


def gammas(document):
    return numbers(mode["gamma"] for mode in document["modes"])


def check_tausch(document):
    assert mismatch(gammas(document), numbers(VALUES["tausch_grid"]["gamma"]["20x21"])) < 2e-9


def resumed(document):
    return any("Resumed" in note for note in document["notes"])


@pytest.mark.parametrize("nx", [40, slow(320)])
def test_jarlebring_stopped_halfway_on_two_ranks_resumes_on_three(tmp_path, nx):
    straight = pwtiar.solve("jarlebring", nx=nx)
    solve = ["solve", "jarlebring", f"--nx={nx}", f"--checkpoint={tmp_path}/state"]
    stopped = faults.run(OFFER, "SIGTERM", [1], *solve, call=straight.steps // 2, size=2, timeout=600)
    assert stopped.returncode == 75 and not stopped.stdout, stopped.stderr
    assert len(faults.messages(stopped)) == 1 and "SIGTERM" in stopped.stderr
    # This fault strikes only if the steps that were saved are taken again.
    done = faults.run(
        OFFER, "KeyError", [1], *solve, "--json", call=straight.steps * 3 // 4, size=3, env=QUICK, timeout=600
    )
    assert done.returncode == 0, done.stderr
    document = json.loads(done.stdout)
    assert resumed(document) and document["ranks"] == 3 and len(document["modes"]) >= 9
    assert mismatch(gammas(document), [mode.gamma for mode in straight.modes]) < 2e-9
    if nx == 320:
        assert mismatch(gammas(document), numbers(VALUES["jarlebring_grid"]["gamma"]["320x321"])) < 4e-9


@pytest.mark.slow
def test_sigusr1_to_mpiexec(tmp_path):
    solve = ["solve", "jarlebring", "--nx=100", f"--checkpoint={tmp_path}/state"]
    process = launch.start(faults.command(OFFER, "announce", [0], *solve), 2)
    assert process.stdout.readline() == "there\n"
    process.send_signal(signal.SIGUSR1)
    done = launch.finish(process, 60)
    assert done.returncode == 75 and "stopped on SIGUSR1" in done.stderr


# Where a kill strikes, and the ranks that pass there: in a data file, before and after the commit, anywhere.
MOMENTS = [
    ("zlib:crc32", [0, 1], 150),
    ("os:fsync", [0, 1], 6),
    ("os:replace", [0], 5),
    ("pwtiar.io.checkpoints.snapshots:SnapshotFolder._tidy", [0], 5),
    (OFFER, [0, 1], 3),
]


@pytest.mark.parametrize(("seed", "kills"), [(0, 2), *(slow(seed, 4) for seed in range(1, 9))])
def test_killed_at_random_moments(tmp_path, seed, kills):
    random, solve = np.random.default_rng(seed), [*TAUSCH, f"--checkpoint={tmp_path}/state"]
    for turn in range(kills):
        where, ranks, calls = MOMENTS[(seed + 2 * turn) % len(MOMENTS)]
        moment = {
            "call": int(random.integers(1, calls + 1)),
            "delay": (where == OFFER) * random.random() / 50,
        }
        rank, size = int(random.choice(ranks)), int(random.integers(2, 4))
        done = faults.run(where, "SIGKILL", [rank], *solve, size=size, env=EVERY_STEP | QUICK, **moment)
        assert done.returncode == 128 + signal.SIGKILL, done.stderr
    document = launch.solve_json(*solve)
    check_tausch(document)
    assert resumed(document)
    assert all(file.name == "manifest" or "finished" in file.name for file in (tmp_path / "state").iterdir())


@pytest.mark.slow
def test_killed_while_saving_the_result(tmp_path):
    output = tmp_path / "modes.h5"
    output.write_text("the previous result")
    solve = [*TAUSCH, f"--checkpoint={tmp_path}/state", f"--output={output}"]
    done = faults.run("pwtiar.io.results.hdf5:_create", "SIGKILL", [0], *solve, call=12)
    assert done.returncode == -signal.SIGKILL and output.read_text() == "the previous result"
    done = faults.run(OFFER, "KeyError", [0], *solve, "--json")  # no step is left to take
    assert done.returncode == 0, done.stderr
    check_tausch(pwtiar.load_result(output).to_dict())


FULL_DISK = """
import os, resource, sys
from pathlib import Path
import pytest, pwtiar

def files():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}

def leave(room):
    if sys.argv[1] == "quota":
        resource.setrlimit(resource.RLIMIT_FSIZE, (room or resource.RLIM_INFINITY, resource.RLIM_INFINITY))
        return
    with open("../ballast", "wb") as file:
        disk = os.statvfs(".")
        file.write(bytes(room and disk.f_bavail * disk.f_frsize - room))

os.mkdir("run"), os.chdir("run")
options = {"nx": 20, "nz": 21, "checkpoint": "state"}
with pytest.raises(pwtiar.Interrupted):
    pwtiar.solve("tausch", time_limit=0, **options)
Path("modes.h5").write_text("the previous result")
before = files()
leave(4096)
with pytest.raises(pwtiar.PwtiarError, match="time limit.*not saved"):
    pwtiar.solve("tausch", time_limit=0, **options)
result = pwtiar.solve("tausch", **options)
assert result.converged and any("not saved" in note for note in result.notes)
for room in (4096, 8192, 20480, 61440, 204800):
    leave(room)
    with pytest.raises(pwtiar.PwtiarError, match="cannot write modes.h5: (No space|File too large)"):
        result.save("modes.h5")
assert files() == before
leave(0)
pwtiar.solve("tausch", **options).save("modes.h5")
print(pwtiar.io.results.hdf5.as_json(pwtiar.load_result("modes.h5").to_dict()).decode())
"""


@pytest.mark.parametrize("disk", ["quota", slow("tmpfs")])
def test_a_full_disk_loses_nothing(tmp_path, disk):
    command = [sys.executable, "-c", FULL_DISK, disk]
    if disk == "tmpfs":
        private = [
            "unshare",
            "-rm",
            "sh",
            "-c",
            'mount -t tmpfs -o size=4m none "$0" && cd "$0" && exec "$@"',
        ]
        if not shutil.which("unshare") or subprocess.run([*private, tmp_path, "true"]).returncode:
            pytest.skip("cannot mount a small file system here")
        command = [*private, tmp_path, *command]
    env = launch.ENVIRONMENT | EVERY_STEP | {"PWTIAR_BACKEND": "scipy"}
    done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True, timeout=200)
    assert (done.returncode, done.stderr) == (0, "")
    check_tausch(json.loads(done.stdout))
