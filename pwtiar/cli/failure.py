"""Ends the whole job with one message, whichever ranks fail."""

import os
import sys
import time
import traceback
from collections.abc import Callable

from pwtiar.errors import Interrupted, PwtiarError
from pwtiar.parallel import runtime


def guarded(command: Callable[[], int]) -> int:
    try:
        return command()
    except PwtiarError as error:
        if runtime.launched_rank() == 0:
            print(f"pwtiar: {'' if isinstance(error, Interrupted) else 'error: '}{error}", file=sys.stderr)
        elif "mpi4py.MPI" not in sys.modules:
            time.sleep(1)  # the launcher kills rank 0, message unsaid, once another rank has failed
        return error.exit_code
    except Exception:
        traceback.print_exc()
        os._exit(1)
