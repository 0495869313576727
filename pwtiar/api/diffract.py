"""A plane wave on a grating."""

import os
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Unpack, overload

from pwtiar.api.cases import CaseLike, shared_case
from pwtiar.api.running import RunKeywords, VaryLike, checked_work, input_notes, running
from pwtiar.errors import InputError
from pwtiar.parallel.comm import Comm
from pwtiar.problems.cell import default_accuracy
from pwtiar.problems.diffraction.result import Diffraction, DiffractionSpectrum
from pwtiar.problems.diffraction.solve import solve_diffraction
from pwtiar.studies.diffraction import diffraction_spectrum
from pwtiar.studies.floquet_ports import FloquetPorts


@overload
def diffract(
    case: CaseLike,
    vary: None = None,
    *,
    accuracy: float | None = ...,
    ports: int | None = ...,
    **run: Unpack[RunKeywords],
) -> Diffraction: ...
@overload
def diffract(
    case: CaseLike,
    vary: VaryLike,
    *,
    accuracy: float | None = ...,
    ports: int | None = ...,
    **run: Unpack[RunKeywords],
) -> DiffractionSpectrum: ...
def diffract(
    case: CaseLike,
    vary: VaryLike | None = None,
    *,
    accuracy: float | None = None,
    ports: int | None = None,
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
    ports : {1, 2, 4}, optional
        Also find the scattering matrix `s` of the zeroth orders: of the lit side, of both sides, or of both
        sides in both polarizations. Each port takes a solve.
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
    floquet = None if ports is None else FloquetPorts(case, varied, ports)
    if ports not in (None, 1) and (checkpoint is not None or time_limit is not None):
        raise InputError(
            "the S-parameters of several ports cannot be checkpointed; leave out the checkpoint and the "
            "time limit, or write .csv for each side in a run of its own"
        )
    notes = input_notes(case, varied)
    if case.window().n_y:
        notes.append(
            "search.n_y is for modes, and has no effect here; incidence.azimuth_deg turns the light."
        )
    with running(ranks, identity, checkpoint, time_limit, progress, notes) as monitor:
        result: Any
        if varied is None:
            result = solve_diffraction(case, accuracy, ranks, monitor)
        else:
            result = diffraction_spectrum(varied, accuracy, ranks, monitor)
        if floquet is not None:
            result = floquet.completed(result, accuracy, ranks, monitor)
        return replace(result, _accuracy=accuracy)
