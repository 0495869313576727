"""The checkpoint as a container, with made-up snapshots. Tests that take `comm` also run on three ranks."""

import fcntl
import os
import shutil
import signal
import stat
import threading
from pathlib import Path

import numpy as np
import pytest

import pwtiar
from pwtiar import InputError, Interrupted
from pwtiar.io.checkpoints import lock, manifest
from pwtiar.io.checkpoints.checkpointer import checkpointing
from pwtiar.io.checkpoints.manifest import LOCK
from pwtiar.monitor import Snapshot
from pwtiar.parallel.comm import Comm
from pwtiar.parallel.partition import Partition

WORK = {"command": "test", "options": {"shift": -1 - 2j, "grid": (3, 4)}}
VECTORS = np.random.default_rng(0).standard_normal((4, 22)).view(complex)
SHARED = {"value": 1 - 2j, "table": np.arange(6.0).reshape(2, 3), "error": np.inf}


@pytest.fixture(params=["one", pytest.param("all", marks=pytest.mark.mpi)])
def comm(request):
    return Comm() if request.param == "one" else Comm.of()


@pytest.fixture
def path(tmp_path, request):
    comm = request.getfixturevalue("comm") if "comm" in request.fixturenames else Comm()
    return Path(comm.share(str(tmp_path / "state")))


def opened(path, comm=None, limit=None, identity=WORK):
    return checkpointing(comm or Comm(), identity, path, limit, None)


def snapshot(rows, scale=1):
    return lambda: Snapshot(SHARED, list(scale * VECTORS[:, rows.start : rows.stop]), rows.start)


def stop_once(path, comm=None, block=1):
    rows = Partition.even(comm or Comm(), 11, block)
    with pytest.raises(Interrupted, match="time limit"), opened(path, comm, 0) as monitor:
        monitor.offer("done", snapshot(rows), finished=True)
    with pytest.raises(Interrupted), opened(path, comm, 0) as monitor:
        monitor.offer("open", snapshot(rows, 2))


def contents(path):
    files = [path] if path.is_file() else path.iterdir()
    return {file.name: (file.read_bytes(), file.stat().st_mtime_ns) for file in files if file.name != LOCK}


def refused(path, match, **keywords):
    before = contents(path)
    with pytest.raises(InputError, match=match), opened(path, **keywords):
        pass
    assert contents(path) == before


@pytest.mark.parametrize("block", [1, 11])  # with 11, only rank 0 has rows
def test_any_rows_come_back(path, comm, block):
    stop_once(path, comm, block)
    rows = Partition.even(comm, 11, 12 - block)
    with opened(path, comm) as monitor:
        assert monitor.recall("other") is None
        for key, scale in (("done", 1), ("open", 2)):
            saved = monitor.recall(key, rows.start, rows.stop)
            np.testing.assert_equal(saved.shared, SHARED)
            np.testing.assert_equal(list(saved.vectors), scale * VECTORS[:, rows.start : rows.stop])
            np.testing.assert_equal(list(saved.vectors[3:]), scale * VECTORS[3:, rows.start : rows.stop])
        with pytest.raises(InputError, match="11 unknowns"):
            monitor.recall("done", 0, 12)


def test_an_offer_is_one_reduction_and_takes_no_snapshot(path, comm):
    with opened(path, comm) as monitor:
        before = comm.reductions, comm.broadcasts
        monitor.offer("open", lambda: pytest.fail("no checkpoint is due"))
        assert (comm.reductions, comm.broadcasts) == (before[0] + 1, before[1])


def test_periodic_writes_replace_the_open_snapshot_only(path, comm, monkeypatch):
    monkeypatch.setenv("PWTIAR_CHECKPOINT_SECONDS", "0")
    rows, seen = Partition.even(comm, 11), []
    with opened(path, comm) as monitor:
        monitor.offer("done", snapshot(rows), finished=True)
        for scale in range(3):
            monitor.offer("open", snapshot(rows, scale))
            seen.append(comm.decide(lambda: sorted(contents(path))))
    assert all(len(names) == 1 + 2 * comm.size for names in seen)
    assert all("current" in name for name in set(seen[0]) ^ set(seen[2])) and seen[0] != seen[2]


def test_many_keys_without_vectors_share_a_file(path, comm):
    with opened(path, comm) as monitor:
        for point in range(200):
            shared = {"point": point}
            monitor.offer(f"point/{point}", lambda: Snapshot(shared), finished=True)  # noqa: B023
            shared.clear()
    with opened(path, comm) as monitor:
        assert [monitor.recall(f"point/{i}").shared["point"] for i in range(200)] == list(range(200))
    assert len(contents(path)) == 2


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGUSR1])
def test_a_signal_to_the_last_rank_stops_all(path, comm, number):
    rows, before = Partition.even(comm, 11), signal.getsignal(number)
    with pytest.raises(Interrupted, match=number.name), opened(path, comm) as monitor:
        if comm.rank == comm.size - 1:
            signal.raise_signal(number)
        monitor.offer("open", snapshot(rows))
    assert signal.getsignal(number) == before
    with opened(path, comm) as monitor:
        assert len(monitor.recall("open", rows.start, rows.stop).vectors) == 4


def test_a_write_that_fails_on_one_rank_keeps_the_previous_one(path, comm, monkeypatch):
    def full(descriptor):
        raise OSError(28, os.strerror(28))

    stop_once(path, comm)
    rows, before = Partition.even(comm, 11), contents(path)
    monkeypatch.setenv("PWTIAR_CHECKPOINT_SECONDS", "0")
    with opened(path, comm) as monitor, monkeypatch.context() as patch:
        if comm.rank == comm.size - 1:
            patch.setattr(os, "fsync", full)
        monitor.offer("later", snapshot(rows, 3), finished=True)
        assert "No space left" in monitor.notes[-1] and contents(path) == before
        monitor.signal = signal.SIGTERM
        with pytest.raises(pwtiar.PwtiarError, match="No space left") as failure:
            monitor.offer("open", snapshot(rows, 4))
        assert failure.value.exit_code == 1 and contents(path) == before
        comm.sum(0)
    with opened(path, comm) as monitor:  # there was room again at the end
        np.testing.assert_equal(list(monitor.recall("later", 0, 11).vectors), 3 * VECTORS)


def test_outside_the_main_thread(path):
    thread = threading.Thread(target=stop_once, args=[path])
    thread.start()
    thread.join()
    with opened(path) as monitor:
        assert monitor.recall("open")


def test_any_damage_is_refused(path, tmp_path):
    stop_once(tmp_path / "good")
    random = np.random.default_rng(1)
    for name, (data, _) in contents(tmp_path / "good").items():
        flips = [bytearray(data) for _ in range(25)]
        for flipped, place in zip(flips, [0, -1, *random.integers(len(data), size=23)], strict=True):
            flipped[place] ^= 1 << random.integers(8)
        for spoilt in [None, b"", data[:-1], data + b"\0", *flips]:
            shutil.copytree(tmp_path / "good", path, dirs_exist_ok=True)
            (path / name).unlink() if spoilt is None else (path / name).write_bytes(spoilt)
            refused(path, "damaged|format")


def test_other_things_at_the_path_are_refused(path, tmp_path, monkeypatch):
    path.mkdir()
    (path / "thesis.tex").write_text("precious")
    refused(path, "not a checkpoint")
    refused(path / "thesis.tex", "not a checkpoint")
    (path / "manifest").write_text("cargo: 3 crates\n")
    refused(path, "not a checkpoint")
    with monkeypatch.context() as patch:
        patch.setattr(manifest, "FORMAT", 2)
        stop_once(tmp_path / "newer")
    refused(tmp_path / "newer", "format 2.*upgrade")


def test_two_runs_cannot_share_one(path, monkeypatch):
    monkeypatch.setattr(lock, "_PATIENCE_SECONDS", 0)
    with opened(path):
        refused(path, "another run")


def test_the_lock_is_of_the_kind_that_reaches_other_nodes(path, monkeypatch):
    """NFS passes on an exclusive lock only for an ordinary file that is open for writing."""
    flock = fcntl.flock

    def as_on_nfs(descriptor, operation):
        writable = fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_ACCMODE != os.O_RDONLY
        if stat.S_ISREG(os.fstat(descriptor).st_mode) and writable:
            flock(descriptor, operation)

    monkeypatch.setattr(fcntl, "flock", as_on_nfs)
    test_two_runs_cannot_share_one(path, monkeypatch)


def test_without_locks_the_run_that_writes_first_keeps_its_data(path, monkeypatch):
    monkeypatch.setattr(fcntl, "flock", lambda *_: None)  # as on Lustre with localflock
    monkeypatch.setenv("PWTIAR_CHECKPOINT_SECONDS", "0")
    rows = Partition.even(Comm(), 11)
    with opened(path) as second:
        with opened(path) as first:
            first.offer("done", snapshot(rows), finished=True)
        second.offer("done", snapshot(rows, 5), finished=True)
        assert "another run" in second.notes[-1]
    with opened(path) as monitor:
        np.testing.assert_equal(list(monitor.recall("done", 0, 11).vectors), VECTORS)


def test_only_the_problem_is_its_identity(path):
    case = pwtiar.load_case("soi-coupler")
    with pytest.raises(InputError, match="TE only"):  # a run that saved nothing has no claim to the folder
        pwtiar.solve(case.replace(polarization="TM"), nx=5, checkpoint=path)
    with pytest.raises(Interrupted):
        pwtiar.solve(case, checkpoint=path, time_limit=0)
    with pytest.raises(Interrupted):
        same = {"linear_solver": "superlu", "derivative": "fill", "checkpoint": path, "time_limit": 0}
        pwtiar.solve(case.replace(name="renamed"), **same)
    before = contents(path)
    with pytest.raises(InputError, match="another problem.*fill is 0.5 there and 0.4 here"):
        pwtiar.solve(case.replace(fill=0.4), checkpoint=path)
    with pytest.raises(InputError, match="another problem: nx is not given there and 9 here"):
        pwtiar.solve(case, nx=9, checkpoint=path)
    assert contents(path) == before


@pytest.mark.parametrize(
    ("place", "limit", "interval", "match"),
    [
        (None, 5, "", "add --checkpoint"),
        ("state", -1, "", "0 or more"),
        ("state", float("nan"), "", "0 or more"),
        ("state", "soon", "", "0 or more"),
        ("state", None, "hourly", "PWTIAR_CHECKPOINT_SECONDS"),
        ("absent/state", None, "", "no folder"),
        ("", None, "", "not a path"),
    ],
)
def test_bad_settings(tmp_path, monkeypatch, place, limit, interval, match):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PWTIAR_CHECKPOINT_SECONDS", interval)
    with pytest.raises(InputError, match=match):
        pwtiar.solve("tausch", checkpoint=place, time_limit=limit)
    assert not os.listdir()
