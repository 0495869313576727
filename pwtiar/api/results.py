"""Loading saved results."""

import os
from typing import Any

from pwtiar.io.results.modes import load


def load_result(path: str | os.PathLike[str]) -> Any:
    """What `save` or `--output` wrote to an HDF5 file: the result of a solve, sweep, tune or nep.

    It needs no MPI, so any rank may call it alone; that rank then holds all the fields.
    """
    return load(path)
