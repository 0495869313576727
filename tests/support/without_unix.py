"""Runs the program with the names that Python has only on Unix removed, as a stand-in for Windows.

It says nothing of what else differs there, such as paths, consoles and the rules for open files.
"""

import faulthandler
import os
import signal
import sys
from pathlib import Path
from types import SimpleNamespace

REMOVED = {
    os: (
        "pwrite pread sysconf sched_getaffinity uname getsid getpgid getpgrp killpg fchmod fchown "
        "statvfs O_NOFOLLOW O_TMPFILE O_NONBLOCK"
    ),
    signal: "SIGUSR1 SIGUSR2 SIGPIPE SIGHUP SIGKILL SIGALRM alarm pthread_sigmask",
    faulthandler: "register unregister",
}
PEAK_BYTES = 123 * 2**20

if __name__ == "__main__":
    # These libraries know that they are on Unix, so they must see its names as they load.
    import platform

    import h5py  # noqa: F401
    import scipy.sparse.linalg  # noqa: F401

    platform.uname()
    for module, names in REMOVED.items():
        for name in names.split():
            if hasattr(module, name):
                delattr(module, name)
    for name in ("resource", "fcntl", "pwd", "grp", "termios", "mpi4py", "petsc4py"):
        sys.modules[name] = None
    sys.modules["psutil"] = SimpleNamespace(
        virtual_memory=lambda: SimpleNamespace(available=4e9),
        Process=lambda: SimpleNamespace(memory_info=lambda: SimpleNamespace(peak_wset=PEAK_BYTES)),
    )
    from pwtiar.cli.main import main
    from pwtiar.parallel import memory, runtime

    memory._ROOT = Path("no-proc-here")
    assert runtime.own_cores()
    sys.exit(main())
