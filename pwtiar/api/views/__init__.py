"""For each kind of result, the `View` that knows its table, its pictures and its files.

A view is loaded when it is first needed, so that one command does not import the code of all the others.
"""

import importlib
from typing import Any, NamedTuple

from pwtiar.api.views.view import View
from pwtiar.run import Run


class _Entry(NamedTuple):
    record: str  # the name of the result's class
    module: str  # of this package
    view: str  # the name of the view's class in that module


# By the `kind` that a result file names. Nothing else in a file ever chooses a class.
KINDS = {
    "solve": _Entry("Result", "modes", "ResultView"),
    "crosscheck": _Entry("Crosscheck", "crosscheck", "CrosscheckView"),
    "sweep": _Entry("Sweep", "sweep", "SweepView"),
    "tune": _Entry("Tuned", "sweep", "TunedView"),
    "nep": _Entry("NepResult", "nep", "NepView"),
    "resonances": _Entry("Resonances", "resonances", "ResonancesView"),
    "bands": _Entry("Bands", "resonances", "BandsView"),
    "diffract": _Entry("Diffraction", "diffraction", "DiffractionView"),
    "diffraction_spectrum": _Entry("DiffractionSpectrum", "diffraction", "DiffractionSpectrumView"),
    "device": _Entry("Device", "device", "DeviceView"),
    "device_spectrum": _Entry("DeviceSpectrum", "device", "DeviceSpectrumView"),
    "optimize": _Entry("Optimized", "optimize", "OptimizedView"),
}
_KIND_BY_RECORD = {entry.record: kind for kind, entry in KINDS.items()}


def kind_of(result: Run) -> str:
    """Return the key in `KINDS` of a result's class, or of its nearest base that has one."""
    names = (base.__name__ for base in type(result).__mro__)
    return next(_KIND_BY_RECORD[name] for name in names if name in _KIND_BY_RECORD)


def view_class(kind: str) -> type[View[Any]]:
    entry = KINDS[kind]
    return getattr(importlib.import_module(f"{__name__}.{entry.module}"), entry.view)


def view_of(result: Run) -> View[Any]:
    return view_class(kind_of(result))(result)
