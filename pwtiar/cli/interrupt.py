"""Makes Ctrl-C end the program at once, with one message.

Python runs no handler while MUMPS or SuperLU works, which can be minutes. So the signal keeps its default,
fatal action, and a shell that waits beside rank 0 says the last word.
"""

import faulthandler
import os
import signal
import subprocess
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from pwtiar.parallel import runtime

MESSAGE = "pwtiar: interrupted"
_WITNESS = f"""trap '' TERM USR1; trap "$1" INT; read -r line; [ -z "$line$seen" ] || echo '{MESSAGE}' >&2"""


def _start_witness() -> subprocess.Popen[bytes]:
    """Start the shell that prints `MESSAGE` if anything arrives on its input."""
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
            ["/bin/sh", "-c", _WITNESS, "pwtiar", "seen=1" if beside_launcher else ""],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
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
            if runtime.launched_rank() == 0:
                with suppress(OSError):  # without a shell, only the message is lost
                    witness = stack.enter_context(_start_witness())
                    # This handler is in C: it writes a traceback, which nobody sees, and lets the signal act.
                    faulthandler.register(signal.SIGINT, witness.stdin or 2, chain=True)
                    stack.callback(faulthandler.unregister, signal.SIGINT)
        yield
