"""Makes Ctrl-C end the program at once, with one message.

Python runs no handler while MUMPS or SuperLU works, which can be minutes. So the signal keeps its default,
fatal action, and a shell that waits beside rank 0 says the last word.

MPICH's mpiexec would report a rank that dies of signal 2 as exit code 2, which means bad input. There the
ranks outlive the signal, and the shell ends the job by the command that MPI_Abort sends over the PMI socket.
"""

import faulthandler
import os
import signal
import stat
import subprocess
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from pwtiar.parallel import runtime

MESSAGE = "pwtiar: interrupted"
_WITNESS = f"""
trap '' TERM USR1; trap "$1" INT
read -r line; [ -n "$line$seen" ] || exit
echo '{MESSAGE}' >&2
if [ -n "$2" ]; then echo 'cmd=abort exitcode={128 + signal.SIGINT}'; sleep 2; kill -KILL $PPID; fi
"""


def _pmi_socket() -> int | None:
    """Return the descriptor on which MPICH's mpiexec listens to this rank, or None under any other start."""
    text = os.environ.get("PMI_FD", "")
    with suppress(OSError):  # a child of a rank inherits the variable, but perhaps not the socket
        if "MPI_LOCALNRANKS" in os.environ and text.isdigit() and stat.S_ISSOCK(os.fstat(int(text)).st_mode):
            return int(text)
    return None


def _start_witness(pmi_socket: int | None) -> subprocess.Popen[bytes]:
    """Start the shell that prints `MESSAGE` if anything arrives on its input, and then ends an MPICH job."""
    # Open MPI's mpiexec just kills the ranks on Ctrl-C, so the shell listens in mpiexec's own process group.
    beside_launcher = "OMPI_COMM_WORLD_SIZE" in os.environ and os.getsid(os.getppid()) == os.getsid(0)
    with ExitStack() as stack:
        errors = None
        if beside_launcher:
            # After Ctrl-C, Open MPI 5 passes on nothing that the ranks write.
            with suppress(OSError):
                errors = os.open(f"/proc/{os.getppid()}/fd/2", os.O_WRONLY | os.O_APPEND | os.O_NONBLOCK)
                stack.callback(os.close, errors)
        return subprocess.Popen(
            [
                "/bin/sh",
                "-c",
                _WITNESS,
                "pwtiar",
                "seen=1" if beside_launcher else "",
                "abort" if pmi_socket else "",
            ],
            stdin=subprocess.PIPE,
            stdout=pmi_socket or subprocess.DEVNULL,
            stderr=errors,
            env={},
            process_group=os.getpgid(os.getppid()) if beside_launcher else None,
        )


@contextmanager
def interruptible() -> Iterator[None]:
    """Enter before MPI starts. A program that was started with Ctrl-C ignored or handled is left so."""
    with ExitStack() as stack:
        in_main = threading.current_thread() is threading.main_thread()
        if in_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            stack.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, signal.SIG_DFL))
            pmi_socket = _pmi_socket()
            if runtime.launched_rank() > 0:
                if pmi_socket:
                    signal.signal(signal.SIGINT, signal.SIG_IGN)
            elif hasattr(faulthandler, "register"):
                with suppress(OSError):  # without a shell, or on Windows, only the message is lost
                    witness = stack.enter_context(_start_witness(pmi_socket))
                    # This handler is in C. It writes a traceback, which only the shell sees.
                    faulthandler.register(signal.SIGINT, witness.stdin or 2, chain=not pmi_socket)
                    stack.callback(faulthandler.unregister, signal.SIGINT)
        yield
