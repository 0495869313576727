"""What differs between operating systems, versions of Python, libraries and MPIs."""

import json
import os
import resource
import signal
import socket
import subprocess
import sys

import launch
import numpy as np
import pytest
import without_unix

import pwtiar
from pwtiar.cluster import diagnosis
from pwtiar.nep.slepc import load_slepc
from pwtiar.parallel import memory, runtime
from pwtiar.parallel.comm import Comm


def test_one_process_works_without_the_names_of_unix(tmp_path):
    def run(*arguments):
        return launch.finish(launch.start([without_unix.__file__, *arguments], cwd=tmp_path))

    solve = ["solve", "tausch", "--nx=10", "--checkpoint=ck"]
    stopped = run(*solve, "--time-limit=0")
    assert stopped.returncode == 75, stopped.stderr
    done = run(*solve, "--json", "--output=modes.h5")
    assert done.returncode == 0, done.stderr
    document = json.loads(done.stdout)
    assert document["backend"] == "scipy" and document["notes"][0].startswith("Resumed")
    assert document["peak_memory_mb"] == without_unix.PEAK_BYTES / 2**20
    saved = [mode.gamma for mode in pwtiar.load_result(tmp_path / "modes.h5").modes]
    assert saved == pytest.approx([mode.gamma for mode in pwtiar.solve("tausch", nx=10).modes], abs=1e-8)
    refused = run("solve", "no-such-case")
    assert refused.returncode == 2 and "Traceback" not in refused.stderr


@pytest.mark.mpi
@pytest.mark.parametrize("unlimited", [-1, 2**63 - 1, 2**64 - 1], ids=["Linux", "macOS", "Python 3.15"])
def test_an_unlimited_address_space_is_no_limit(unlimited, monkeypatch):
    monkeypatch.setattr(resource, "getrlimit", lambda _: (unlimited, unlimited))
    room, limit = memory.available_memory(Comm.of())
    assert room > 1e8 and limit != "ulimit -v"


@pytest.mark.mpi
def test_the_maximum_of_a_nan_is_nan_on_every_rank():
    comm = Comm.of()
    values = np.where(np.arange(comm.size + 1) == comm.rank, np.nan, -1.0 - comm.rank)
    np.testing.assert_array_equal(comm.max(values), [np.nan] * comm.size + [-1.0])
    assert np.isnan(comm.max(np.nan if comm.rank == comm.size - 1 else np.inf))


@pytest.mark.parametrize("chosen", runtime.THREAD_VARIABLES)
def test_a_thread_variable_frees_only_the_blas_that_reads_it(chosen, monkeypatch):
    import scipy.linalg  # noqa: F401
    from threadpoolctl import threadpool_info, threadpool_limits

    environment = {chosen: "2"}
    monkeypatch.setattr(os, "environ", environment)
    with threadpool_limits(2), runtime.single_threaded():
        pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    assert pools
    for pool in pools:
        is_free = chosen in ("OMP_NUM_THREADS", f"{pool['internal_api'].upper()}_NUM_THREADS")
        assert pool["num_threads"] == (2 if is_free else 1)
    runtime.start_single_threaded()
    others = {} if chosen == "OMP_NUM_THREADS" else dict.fromkeys(runtime.THREAD_VARIABLES, "1")
    assert environment == others | {chosen: "2"}


def test_the_doctor_names_the_thread_variable_that_is_set():
    [finding] = diagnosis._threads({"threads": 8, "ranks": 2, "cores": 2, "variables": ["MKL_NUM_THREADS"]})
    assert finding.status == "warning" and finding.cure.endswith("unset MKL_NUM_THREADS.")


def test_conda_users_are_told_to_get_slepc_from_conda(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "base_prefix", str(tmp_path))
    with pytest.raises(pwtiar.InputError, match=r"\./run sets it up"):
        load_slepc(Comm())
    (tmp_path / "conda-meta").mkdir()
    with pytest.raises(pwtiar.InputError, match="conda install .*slepc4py"):
        load_slepc(Comm())


def test_ctrl_c_asks_the_mpiexec_of_mpich_for_exit_code_130():
    """The test stands in for that mpiexec: it holds the other end of the rank's PMI socket."""
    script = """
import signal, time
from pwtiar.cli.interrupt import interruptible
signal.signal(signal.SIGINT, signal.default_int_handler)
with interruptible():
    signal.raise_signal(signal.SIGINT)
    time.sleep(60)
"""
    launcher, rank = socket.socketpair()
    env = launch.ENVIRONMENT | {"MPI_LOCALNRANKS": "1", "PMI_RANK": "0", "PMI_FD": str(rank.fileno())}
    with launcher, rank:
        done = subprocess.run(
            [sys.executable, "-c", script], env=env, pass_fds=[rank.fileno()], capture_output=True, timeout=50
        )
        launcher.settimeout(5)
        assert launcher.recv(100) == b"cmd=abort exitcode=130\n"
    # Since this launcher does not act, the rank is killed after all.
    assert done.returncode == -signal.SIGKILL and done.stderr == b"pwtiar: interrupted\n"
