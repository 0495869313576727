"""Loading cases and materials."""

import os
from typing import Any

from pwtiar.case import Case, Material
from pwtiar.io.case_file import read_case
from pwtiar.parallel.comm import Comm

CaseLike = Case | str | os.PathLike[str]


def load_case(source: str | os.PathLike[str], /, **overrides: Any) -> Case:
    """A case file, or a packaged case by name, with other values for parameters or keys as in `--set`.

    It needs no MPI, so any rank may call it alone.
    """
    return read_case(source, overrides)


def load_material(path: str | os.PathLike[str]) -> Material:
    """A refractiveindex.info YAML file, or a CSV table of wavelength, n and k."""
    from pwtiar.io.materials.file import read_material

    return read_material(path)


def shared_case(case: CaseLike, comm: Comm, overrides: dict[str, Any] | None = None) -> Case:
    """Collective. A file is read by rank 0 alone."""
    if isinstance(case, Case):
        return case
    return Case.from_dict(comm.decide(lambda: read_case(case, overrides).to_dict()))
