"""Splits the suite in two: tests marked `mpi` run under `mpiexec ... --only-mpi`, and all others without."""

import os
import time

import launch  # it must copy the environment before MPI starts
import numpy as np
import pytest
import pytest_mpi

_PATIENCE_SECONDS = 30


def pytest_configure(config):
    if config.getoption("--only-mpi"):
        config.pluginmanager.register(_InStep())


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """Deselect the other half, where pytest-mpi would skip it, so that a skip always means something."""
    if config.getoption("--with-mpi"):
        return
    wanted = config.getoption("--only-mpi")
    others = [item for item in items if bool(item.get_closest_marker("mpi")) != wanted]
    config.hook.pytest_deselected(items=others)
    items[:] = [item for item in items if bool(item.get_closest_marker("mpi")) == wanted]


class _InStep:
    """Ends each MPI test on all ranks together, with one verdict: a failure or a skip anywhere fails it."""

    def __init__(self):
        from mpi4py import MPI

        self.comm = MPI.COMM_WORLD.Dup()
        self.stderr = os.fdopen(os.dup(2), "w", buffering=1)

    def pytest_sessionfinish(self, session):
        """Leave out pytest-mpi's page about the MPI build, which buries the result and holds a NUL."""
        for plugin in session.config.pluginmanager.get_plugins():
            if isinstance(plugin, pytest_mpi.MPIPlugin):
                session.config.pluginmanager.unregister(plugin)

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_runtest_makereport(self, item):
        report = yield
        if report.skipped and not hasattr(report, "wasxfail") and launch.NO_DATA not in report.longreprtext:
            report.outcome, report.longrepr = "failed", f"an MPI test may not be skipped: {report.longrepr}"
        complaint = f"\n{item.nodeid} failed on rank {self.comm.rank}:\n{report.longreprtext}"
        mine, failed = np.array([report.failed], np.int8), np.zeros(self.comm.size, np.int8)
        request = self.comm.Iallgather(mine, failed)
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while not request.Test():
            if report.failed and time.monotonic() > deadline:
                print(complaint, "The other ranks are still waiting for it.", sep="\n", file=self.stderr)
                self.comm.Abort(1)
            time.sleep(0.001)
        if failed.any() and self.comm.rank == failed.argmax() > 0:
            print(complaint, file=self.stderr)
        if failed.any() and not report.failed:
            report.outcome, report.longrepr = "failed", f"failed on rank {failed.argmax()}: see stderr"
        return report
