"""Solving a general nonlinear eigenproblem."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from pwtiar.api.public import Shown, publish
from pwtiar.api.running import running
from pwtiar.errors import InputError
from pwtiar.io.atomic import PathLike
from pwtiar.io.matrices.file import read_matrix
from pwtiar.io.problem_file import ProblemFile, read_problem
from pwtiar.monitor import Monitor
from pwtiar.nep.options import check_resumable
from pwtiar.nep.split import result as records
from pwtiar.nep.split.entries import Entries
from pwtiar.nep.split.formulas import Formulas
from pwtiar.nep.split.general import solve_terms
from pwtiar.nep.split.matrix_free import FreeTerms, MatrixFree, check_members
from pwtiar.nep.split.request import Request
from pwtiar.nep.split.terms import StoredTerms, Terms, is_petsc, petsc_entries
from pwtiar.parallel.comm import Comm
from pwtiar.report.nep import nep_page
from pwtiar.report.page import Page
from pwtiar.run import ranks_for


class NepResult(records.NepResult, Shown):
    """Eigenvalues by rising distance from the target, each as often as its algebraic multiplicity."""

    def _plot_kinds(self) -> Sequence[str]:
        return ["spectrum"]

    def _figure(self, kind: str, number: int | None, **options: Any) -> Any:
        from pwtiar.report.plots.nep import plot_eigenvalues

        return plot_eigenvalues(self, **options)

    def _page(self) -> Page:
        return nep_page(self)

    def _write(self, path: PathLike) -> None:
        from pwtiar.io.results.nep import save

        save(self, path)


def solve_nep(
    problem: str | os.PathLike[str] | Sequence[tuple[Any, str | Callable[[Any], Any]]] | MatrixFree,
    *,
    target: complex | None = None,
    radius: float | None = None,
    count: int | None = None,
    rectangle: Sequence[complex] | None = None,
    interval: Sequence[float] | None = None,
    tol: float = 1e-9,
    left: bool = False,
    method: str = "wtiar",
    shift: complex | None = None,
    steps: int | None = None,
    extraction: str = "projected",
    linear_solver: str = "auto",
    max_basis: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    time_limit: float | None = None,
    progress: Callable[[str], None] | None = None,
    comm: Any = None,
) -> NepResult:
    """The eigenvalues x of M(x) v = 0 in a region, where M(x) = sum of f_i(x) A_i.

    Parameters
    ----------
    problem
        A problem file, pairs such as (A, "exp(-x)") or (A, function), or a `MatrixFree` object.
    target, radius, count, rectangle, interval
        Where to search: within `radius` of `target`, the `count` nearest to `target`, between two complex
        corners, or between two real ends. They override a file's [search].
    tol
        The wanted relative error of each eigenvalue.
    left
        Whether to compute `left_eigenvectors` too.

    The other options are those of `solve`.

    Returns
    -------
    The eigenvalues with their vectors and errors. A run that falls short returns too, with `converged` false.
    """
    ranks, folder = Comm.of(comm), Path()
    given: Any = problem
    where = {"target": target, "radius": radius, "count": count, "rectangle": rectangle, "interval": interval}
    where = {name: value for name, value in where.items() if value is not None}
    if isinstance(problem, str | os.PathLike):
        file = ProblemFile(**ranks.decide(lambda: asdict(read_problem(problem))))
        inherited = {"target": file.search.get("target")} if where.keys() - {"target"} else file.search
        given, folder, where = file.terms, Path(file.folder), inherited | where
    request = Request.of(
        where,
        left=bool(left),
        tol=tol,
        method=method,
        shift=shift,
        steps=steps,
        extraction=extraction,
        linear_solver=linear_solver,
        max_basis=max_basis,
    )
    check_resumable(method, checkpoint)
    ranks, loading = ranks_for(linear_solver, ranks), Monitor()
    matrices, formulas = _parts(given, linear_solver)
    with _terms(matrices, folder, ranks) if matrices else FreeTerms(given, ranks) as terms:
        loaded = loading.timings()["total"]
        identity: dict[str, Any] = {
            "command": "nep",
            "functions": formulas.identities,
            "options": request.identity(),
        }
        if checkpoint is not None:
            identity["matrices"] = ranks.share([terms.rows.size, *terms.fingerprint()])
        with running(ranks, identity, checkpoint, time_limit, progress) as monitor:
            result = solve_terms(terms, formulas, request, monitor)
    seconds = {**result.seconds, "load": loaded, "total": result.seconds["total"] + loaded}
    result = replace(result, seconds=ranks.share(seconds))
    # Callers who hold whole matrices expect whole vectors.
    spread = any(is_petsc(matrix) and matrix.comm.size > 1 for matrix in matrices)
    from_files = all(isinstance(m, str | os.PathLike) for m in matrices)
    return publish(result if spread or from_files else result._whole())


def _parts(problem: Any, linear_solver: str) -> tuple[list[Any], Formulas]:
    """The matrices, of which a matrix-free problem has none, and the functions."""
    listed = isinstance(problem, Sequence | Iterator)
    if not listed or hasattr(problem, "factorize"):
        check_members(problem)
        if linear_solver != "auto":
            raise InputError("a matrix-free problem brings its own solver; leave out linear_solver")
        return [], Formulas(problem.functions)
    pairs = list(problem)
    for number, pair in enumerate(pairs, 1):
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise InputError(f'term {number} must be a pair of a matrix and a function, as in (A, "exp(-x)")')
    return [matrix for matrix, _ in pairs], Formulas([function for _, function in pairs])


@contextmanager
def _term(number: int) -> Iterator[None]:
    try:
        yield
    except ValueError as error:  # which InputError is too
        raise InputError(f"term {number}: {error}") from None


def _terms(matrices: list[Any], folder: Path, comm: Comm) -> Terms:
    """Collective. PETSc's matrices come first, since whole ones must follow their partition."""
    parts: dict[int, Entries | None] = {}
    rows = None
    for number, matrix in sorted(enumerate(matrices, 1), key=lambda item: not is_petsc(item[1])):
        with _term(number):
            if is_petsc(matrix):
                parts[number] = entries = petsc_entries(matrix, comm)
                rows = rows or entries.rows
            elif isinstance(matrix, str) and matrix.strip().lower() == "identity":
                parts[number] = None
            elif isinstance(matrix, str | os.PathLike):
                parts[number] = read_matrix(os.fspath(matrix).strip(), folder, comm)
            else:
                with comm.together():
                    whole = matrix if sparse.issparse(matrix) else np.atleast_2d(matrix)
                    parts[number] = Entries.of(whole, comm, rows)
    return StoredTerms([parts[number] for number in sorted(parts)], comm)
