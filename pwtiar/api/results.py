"""Loading saved results."""

import importlib
import os
from typing import Any

from pwtiar.api.public import publish
from pwtiar.errors import InputError
from pwtiar.io.results.hdf5 import read_attribute, reading_hdf5

# For each kind of file, the module of `api` with its public class, and that of `io.results` with its reader.
_KINDS = {
    "solve": ("solve", "modes"),
    "sweep": ("sweep", "sweep"),
    "tune": ("tune", "sweep"),
    "nep": ("nep", "nep"),
    "resonances": ("resonances", "resonances"),
    "bands": ("resonances", "resonances"),
    "diffract": ("diffract", "diffraction"),
    "diffraction_spectrum": ("diffract", "diffraction"),
    "device": ("device", "device"),
    "device_spectrum": ("device", "device"),
    "optimize": ("optimize", "optimize"),
}


def load_result(path: str | os.PathLike[str]) -> Any:
    """What `save` or `--output` wrote to an HDF5 file: the result of any command.

    It needs no MPI, so any rank may call it alone; that rank then holds all the fields.
    """
    with reading_hdf5(path) as root:
        if (kind := read_attribute(root, "kind")) not in _KINDS:
            raise InputError(f"{path} holds a result of the unknown kind {kind!r}; upgrade pwtiar")
        public, reader = _KINDS[kind]
        importlib.import_module(f"pwtiar.api.{public}")
        return publish(importlib.import_module(f"pwtiar.io.results.{reader}").read(root))
