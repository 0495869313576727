"""Loading cases and materials."""

import os
from collections.abc import Sequence
from typing import Any

from pwtiar.case import Case, Material
from pwtiar.io.case_file import read_case
from pwtiar.parallel.comm import Comm

CaseLike = Case | str | os.PathLike[str]


def load_case(source: str | os.PathLike[str], /, **overrides: Any) -> Case:
    """Read a case file, or a packaged case. It needs no MPI, so any rank may call it alone.

    Parameters
    ----------
    source : str or path
        The path of a TOML file, or the name of a packaged case.
    **overrides
        Other values for parameters or keys, as `--set` gives them.

    Returns
    -------
    Case

    Examples
    --------
    >>> case = pwtiar.load_case("soi-coupler", period=0.5)
    >>> case.value("period"), case.unit
    (0.5, 'um')
    """
    return read_case(source, overrides)


def load_material(
    path: str | os.PathLike[str], *, columns: str | Sequence[str] | None = None, gain: bool = False
) -> Material:
    """Read a material's optical constants from a file.

    Parameters
    ----------
    path : str or path
        A refractiveindex.info YAML file, a Woollam or SOPRA file, or a table of n and k or of permittivity.
    columns : sequence of str, optional
        The names of a table's columns in place of its header, such as ["wavelength (nm)", "n", "k"].
        "-" skips a column.
    gain : bool
        Whether k may be negative.

    Returns
    -------
    Material

    Examples
    --------
    >>> np.savetxt("glass.txt", [[1500, 1.45, 0], [1550, 1.44, 0], [1600, 1.43, 0]])
    >>> glass = pwtiar.load_material("glass.txt", columns=["wavelength (nm)", "n", "k"])
    >>> case = pwtiar.Case(unit="um", wavelength=1.55, substrate=glass, cover=1.0)
    >>> round(abs(case.guide().substrate) ** 0.5, 4)
    1.44
    """
    from pwtiar.io.materials.file import read_material

    return read_material(path, columns, gain)


def shared_case(case: CaseLike, comm: Comm) -> Case:
    """Collective. Return the case on every rank. A file is read by rank 0 alone."""
    if isinstance(case, Case):
        return case
    return Case.from_dict(comm.decide(lambda: read_case(case).to_dict()))
