"""A plane wave on a grating."""

import os
from collections.abc import Callable
from typing import Any, Unpack, overload

from pwtiar.api.cases import CaseLike, shared_case
from pwtiar.api.running import RunKeywords, VaryLike, checked_work, input_notes, running
from pwtiar.parallel.comm import Comm
from pwtiar.problems.cell import default_accuracy
from pwtiar.problems.diffraction.result import Diffraction, DiffractionSpectrum
from pwtiar.problems.diffraction.solve import solve_diffraction
from pwtiar.studies.diffraction import diffraction_spectrum


@overload
def diffract(
    case: CaseLike, vary: None = None, *, accuracy: float | None = ..., **run: Unpack[RunKeywords]
) -> Diffraction: ...
@overload
def diffract(
    case: CaseLike, vary: VaryLike, *, accuracy: float | None = ..., **run: Unpack[RunKeywords]
) -> DiffractionSpectrum: ...
def diffract(
    case: CaseLike,
    vary: VaryLike | None = None,
    *,
    accuracy: float | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    time_limit: float | None = None,
    progress: Callable[[str], None] | None = None,
    comm: Any = None,
) -> Diffraction | DiffractionSpectrum:
    """Light the grating with the plane wave of the case's table [incidence]: solve M(omega, i k) u = b.

    Parameters
    ----------
    case : Case, str or path
        A case, the path of a case file, or the name of a packaged case.
    vary : mapping or str, optional
        One name and its values, as `{"angle_deg": values}` or `"wavelength=0.8:0.9:1001"`.
    accuracy : float
        The wanted absolute error of every efficiency. It is 1e-6 by default, and in three dimensions 1e-3.
    checkpoint, time_limit, progress, comm
        As in `solve`.

    Returns
    -------
    Diffraction or DiffractionSpectrum
        The spectrum if `vary` is given. It has `converged` if `accuracy` was reached.

    Examples
    --------
    >>> lit = pwtiar.diffract("resonant-filter", accuracy=1e-3)
    >>> sorted((order.side, order.order) for order in lit.orders)
    [('cover', 0), ('substrate', 0)]
    """
    ranks = Comm.of(comm)
    case = shared_case(case, ranks)
    if accuracy is None:
        accuracy = default_accuracy(case)
    varied, identity = checked_work("diffract", "incidence", case, vary, accuracy)
    notes = input_notes(case, varied)
    if case.window().n_y:
        notes.append(
            "search.n_y is for modes, and has no effect here; incidence.azimuth_deg turns the light."
        )
    with running(ranks, identity, checkpoint, time_limit, progress, notes) as monitor:
        if varied is None:
            return solve_diffraction(case, accuracy, ranks, monitor)
        return diffraction_spectrum(varied, accuracy, ranks, monitor)
