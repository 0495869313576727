"""Complex frequencies at a real Bloch wavenumber."""

import os
from collections.abc import Callable
from typing import Any, Unpack, overload

from pwtiar.api.cases import CaseLike, shared_case
from pwtiar.api.running import RunKeywords, VaryLike, checked_work, input_notes, running
from pwtiar.parallel.comm import Comm
from pwtiar.problems.cell import default_accuracy
from pwtiar.problems.resonances.result import Resonances
from pwtiar.problems.resonances.solve import solve_resonances
from pwtiar.studies.bands import Bands, solve_bands


@overload
def resonances(
    case: CaseLike, vary: None = None, *, accuracy: float | None = ..., **run: Unpack[RunKeywords]
) -> Resonances: ...
@overload
def resonances(
    case: CaseLike, vary: VaryLike, *, accuracy: float | None = ..., **run: Unpack[RunKeywords]
) -> Bands: ...
def resonances(
    case: CaseLike,
    vary: VaryLike | None = None,
    *,
    accuracy: float | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    time_limit: float | None = None,
    progress: Callable[[str], None] | None = None,
    comm: Any = None,
) -> Resonances | Bands:
    """Find the complex frequencies at which M(omega, i k) is singular, in the window of [resonances].

    Parameters
    ----------
    case : Case, str or path
        A case, the path of a case file, or the name of a packaged case.
    vary : mapping or str, optional
        One name and its values, as `{"k": values}` or `"k=0:0.5:51"`.
    accuracy : float
        The wanted relative error of k0. It is 1e-6 by default, and in three dimensions 1e-3.
    checkpoint, time_limit, progress, comm
        As in `solve`.

    Returns
    -------
    Resonances or Bands
        The bands if `vary` is given. It has `converged` if `accuracy` was reached.

    Examples
    --------
    >>> found = pwtiar.resonances("resonant-filter", accuracy=1e-4)
    >>> [line.q_is_bound for line in found.modes]
    [True, False]
    """
    ranks = Comm.of(comm)
    case = shared_case(case, ranks)
    if accuracy is None:
        accuracy = default_accuracy(case)
    varied, identity = checked_work("resonances", "resonances", case, vary, accuracy)
    notes = input_notes(case, varied)
    if case.window().n_y:
        notes.append(
            "search.n_y is for modes, and has no effect here; resonances.n_y or k_y takes its place."
        )
    with running(ranks, identity, checkpoint, time_limit, progress, notes) as monitor:
        if varied is None:
            return solve_resonances(case, accuracy, ranks, monitor)
        return solve_bands(varied, accuracy, ranks, monitor)
