"""Saves and loads an optimized device."""

from typing import Any

from pwtiar.io.atomic import PathLike, replacing
from pwtiar.io.case_file import case_text
from pwtiar.io.results import parts as hdf5
from pwtiar.io.results import touchstone
from pwtiar.io.results.device import read_device, save_device
from pwtiar.io.results.output import check_output
from pwtiar.studies.optimize.run import OWN_FIELDS, Optimized

SUFFIXES = (".toml", *touchstone.SUFFIXES)


def save_optimized(result: Optimized, path: PathLike) -> None:
    """Collective. A .toml file is the case of the design."""

    def write_case() -> None:
        with replacing(path) as file:
            file.write(case_text(result.case).encode())

    if check_output(path, result._comm, SUFFIXES) == ".toml":
        result._comm.decide(write_case)
    else:
        own = hdf5.as_json({name: getattr(result, name) for name in OWN_FIELDS})
        save_device(result, path, "optimize", {"optimized": own})


def read(root: Any) -> Optimized:
    own = hdf5.read_json(root, "optimized")
    fields: dict[str, Any] = {
        name: own[name] if name == "design" else tuple(own[name]) for name in OWN_FIELDS
    }
    return Optimized(**read_device(root), **fields)
