"""Saves and loads the result of a general problem."""

from dataclasses import asdict
from typing import Any

import numpy as np

from pwtiar.io.atomic import PathLike
from pwtiar.io.results import parts as hdf5
from pwtiar.io.results.csv_table import complex_columns, write_csv
from pwtiar.io.results.output import check_output
from pwtiar.nep.split.result import Candidate, NepResult
from pwtiar.parallel.comm import Comm
from pwtiar.parallel.partition import Partition

_ARRAYS = ("eigenvalues", "residuals", "error_estimates")
_SEARCH = ("target", "radius", "count")
_ENDS, _VECTORS = ("rectangle", "interval"), ("eigenvectors", "left_eigenvectors")
_COLUMNS = ("eigenvalue", "value_real", "value_imag", "residual", "error_estimate", "converged")


def save(result: NepResult, path: PathLike) -> None:
    """Collective. The table leaves out the candidates, so that nobody takes one for an eigenvalue."""
    comm = result._comm
    if check_output(path, comm) == "csv":
        table = [
            {"eigenvalue": number, **complex_columns("value", entry.pop("value")), **entry}
            | {"converged": result.converged}
            for number, entry in enumerate(result._entries(), 1)
        ]
        write_csv(path, table, comm, _COLUMNS)
        return
    whole = comm.sum(len(result.rows)) > result.n
    rows = Partition(Comm() if whole else comm, result.n, result.rows.start, result.rows.stop)
    tree = {
        **hdf5.run_tree(result),
        **{name: getattr(result, name) for name in _ARRAYS + _SEARCH},
        "functions": hdf5.as_json(result.functions),
        **{name: np.array(ends) for name in _ENDS if (ends := getattr(result, name))},
        **{
            name: [hdf5.Spread(rows, np.ascontiguousarray(vector)) for vector in vectors.T]
            for name in _VECTORS
            if (vectors := getattr(result, name)) is not None
        },
        "candidates": [asdict(candidate) for candidate in result.candidates],
    }
    hdf5.write_hdf5(path, "nep", tree, comm)


def read(root: Any) -> NepResult:
    """With whole eigenvectors."""
    run, arrays = hdf5.read_run(root), {name: root[name][()] for name in _ARRAYS}
    for name in filter(root.__contains__, _VECTORS):
        vectors = np.array([dataset[()] for dataset in hdf5.read_list(root[name])], complex)
        arrays[name] = vectors.reshape(len(arrays["eigenvalues"]), run["n"]).T
    arrays |= {name: tuple(root[name][()].tolist()) for name in _ENDS if name in root}
    return NepResult(
        **run,
        **arrays,
        **{name: hdf5.read_attribute(root, name) for name in _SEARCH},
        candidates=tuple(
            Candidate(**{name: hdf5.read_attribute(group, name) for name in group.attrs})
            for group in hdf5.read_list(root["candidates"])
        ),
        rows=range(run["n"]),
        functions=tuple(hdf5.read_json(root, "functions")),
    )
