"""Loading cases and materials."""

import os
from collections.abc import Sequence
from typing import Any

from pwtiar import case as records
from pwtiar.api.public import Public, publish
from pwtiar.case import Material
from pwtiar.io.atomic import PathLike
from pwtiar.io.case_file import read_case
from pwtiar.parallel.comm import Comm


class Case(records.Case, Public):
    """A waveguide and what to look for. It is checked when built, and never changes.

    Layers run from the substrate up. Any number may be a string of arithmetic over `parameters`,
    `wavelength` and `period`. The attributes hold what was given; `value` gives the numbers.
    """

    def plot(self, path: PathLike | None = None, **options: Any) -> Any:
        """Draw the geometry, save it if a path is given, and return the figure."""
        from pwtiar.report.plots.geometry import plot_case

        return plot_case(self, path, **options)


CaseLike = records.Case | str | os.PathLike[str]


def load_case(source: str | os.PathLike[str], /, **overrides: Any) -> Case:
    """A case file, or a packaged case by name, with other values for parameters or keys as in `--set`.

    It needs no MPI, so any rank may call it alone.
    """
    return publish(read_case(source, overrides))


def load_material(
    path: str | os.PathLike[str], *, columns: str | Sequence[str] | None = None, gain: bool = False
) -> Material:
    """A refractiveindex.info YAML file, a Woollam or SOPRA file, or a table of n and k or of permittivity.

    `columns`, such as ["wavelength (nm)", "n", "k"], names those of a table in place of its header, with "-"
    for one to skip. `gain` allows a negative k.
    """
    from pwtiar.io.materials.file import read_material

    return read_material(path, columns, gain)


def shared_case(
    case: CaseLike, comm: Comm, overrides: dict[str, Any] | None = None, own: Sequence[str] = ()
) -> Case:
    """Collective. A file is read by rank 0 alone."""
    if isinstance(case, records.Case):
        return publish(case)
    return Case.from_dict(comm.decide(lambda: read_case(case, overrides, own).to_dict()))
