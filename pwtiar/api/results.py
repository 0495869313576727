"""Loading saved results."""

import os
from typing import TYPE_CHECKING, TypeAlias, TypeVar, overload

from pwtiar.api.views import KINDS, view_class
from pwtiar.errors import InputError
from pwtiar.io.results.hdf5_reader import read_attribute, reading_hdf5
from pwtiar.io.results.store import read_result
from pwtiar.run import Run

if TYPE_CHECKING:
    from pwtiar.nep.split.result import NepResult
    from pwtiar.problems.device.result import Device
    from pwtiar.problems.diffraction.result import Diffraction, DiffractionSpectrum
    from pwtiar.problems.modes.result import Result
    from pwtiar.problems.resonances.result import Resonances
    from pwtiar.studies.bands import Bands
    from pwtiar.studies.device import DeviceSpectrum
    from pwtiar.studies.sweep.result import Sweep

# `Tuned` is a `Result`, and `Optimized` is a `Device`.
AnyResult: TypeAlias = (
    "Result | Sweep | NepResult | Resonances | Bands | Diffraction | DiffractionSpectrum"
    " | Device | DeviceSpectrum"
)
R = TypeVar("R", bound=Run)


@overload
def load_result(path: str | os.PathLike[str], *, expected: None = None) -> AnyResult: ...
@overload
def load_result(path: str | os.PathLike[str], *, expected: type[R]) -> R: ...
def load_result(path: str | os.PathLike[str], *, expected: type[Run] | None = None) -> Run:
    """Read the result of any command from an HDF5 file that `save` or `--output` wrote.

    It needs no MPI, so any rank may call it alone. That rank then holds all the fields.

    Parameters
    ----------
    path : str or path
        A file of this or of any earlier release.
    expected : class, optional
        The class that the result must have, such as `Sweep`. A type checker then knows it too.

    Returns
    -------
    Result, Sweep, Tuned, NepResult, Resonances, Bands, Diffraction, Device, Optimized or a spectrum
        The result as it was saved.

    Raises
    ------
    InputError
        If the file is absent, foreign, damaged or of a newer format, or holds another class than `expected`.

    Examples
    --------
    >>> result = pwtiar.solve("soi-coupler", accuracy=1e-3)
    >>> result.save("coupler.h5")
    >>> pwtiar.load_result("coupler.h5", expected=pwtiar.Result) == result
    True
    """
    if expected is not None and not (isinstance(expected, type) and issubclass(expected, Run)):
        raise InputError(f"expected must be a class of result, such as pwtiar.Result; got {expected!r}")
    with reading_hdf5(path) as root:
        kind = read_attribute(root, "kind")
        if kind not in KINDS:
            raise InputError(f"{path} holds a result of the unknown kind {kind!r}; upgrade pwtiar")
        tree = read_result(root)
        try:
            result = view_class(kind).from_tree(tree)
        except InputError as error:
            raise InputError(f"the case in {path} cannot be read: {error}") from error
    if expected is not None and not isinstance(result, expected):
        raise InputError(f"{path} holds a {type(result).__name__}, not a {expected.__name__}")
    return result
