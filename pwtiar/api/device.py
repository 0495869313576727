"""A finite grating between two plain guides."""

import math
import os
from collections.abc import Callable
from typing import Any, Unpack, overload

from pwtiar.api.cases import CaseLike, shared_case
from pwtiar.api.running import RunKeywords, VaryLike, checked_work, input_notes, running
from pwtiar.parallel.comm import Comm
from pwtiar.problems.device.result import Device
from pwtiar.problems.device.solve import default_accuracy, solve_device
from pwtiar.studies.device import DeviceSpectrum, device_spectrum
from pwtiar.studies.device_corners import device_corners


@overload
def device(
    case: CaseLike, vary: None = None, *, accuracy: float | None = ..., **run: Unpack[RunKeywords]
) -> Device: ...
@overload
def device(
    case: CaseLike, vary: VaryLike, *, accuracy: float | None = ..., **run: Unpack[RunKeywords]
) -> DeviceSpectrum: ...
def device(
    case: CaseLike,
    vary: VaryLike | None = None,
    *,
    accuracy: float | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    time_limit: float | None = None,
    progress: Callable[[str], None] | None = None,
    comm: Any = None,
) -> Device | DeviceSpectrum:
    """Feed the grating of the case's table [device] from the left, and find where the light goes.

    Parameters
    ----------
    case : Case, str or path
        A case, the path of a case file, or the name of a packaged case.
    vary : mapping, str or list of str, optional
        A name and its values, as `{"wavelength": values}` or `"wavelength=1.5:1.6:101"`. Several names, in
        one mapping or in a list of texts, give every combination, and the result's `corners`.
    accuracy : float
        The wanted error of every power, as a share of the incident one: by default 1e-4, and in 3-D 1e-3.
    checkpoint, time_limit, progress, comm
        As in `solve`. A checkpoint keeps the finished levels of the mesh, or the finished values of `vary`.

    Returns
    -------
    Device or DeviceSpectrum
        The spectrum if `vary` is given. It has `converged` if `accuracy` was reached.

    Examples
    --------
    >>> grating = pwtiar.device("cost268", accuracy=1e-2)
    >>> grating.converged, sorted(grating.radiated)
    (True, ['cover', 'substrate'])
    """
    ranks = Comm.of(comm)
    case = shared_case(case, ranks)
    if accuracy is None:
        accuracy = default_accuracy(case)
    varied, identity = checked_work("device", "device", case, vary, accuracy, most=math.inf)
    notes = input_notes(case, varied, sizes_are_fixed="each" not in case.table("device"))
    with running(ranks, identity, checkpoint, time_limit, progress, notes) as monitor:
        if varied is None:
            return solve_device(case, accuracy, ranks, monitor)
        if len(varied.names) > 1:
            return device_corners(varied, accuracy, ranks, monitor)
        return device_spectrum(varied, accuracy, ranks, monitor)
