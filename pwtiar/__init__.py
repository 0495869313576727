"""Modes of open periodic waveguides, by the tensor infinite Arnoldi method.

    result = pwtiar.solve(pwtiar.load_case("soi-coupler", period=0.5), accuracy=1e-8)

The names here are the whole public interface; all submodules are private. The examples in their docstrings
assume `import numpy as np` and `import pwtiar`.
"""

import importlib
from typing import TYPE_CHECKING, Any

from pwtiar import presentation
from pwtiar.errors import InputError, Interrupted, PwtiarError
from pwtiar.version import VERSION as __version__

if TYPE_CHECKING:
    from pwtiar.api.cases import load_case, load_material
    from pwtiar.api.device import device
    from pwtiar.api.diffract import diffract
    from pwtiar.api.layout import load_gds, save_gds, save_teeth
    from pwtiar.api.nep import solve_nep
    from pwtiar.api.optimize import optimize
    from pwtiar.api.resonances import resonances
    from pwtiar.api.results import load_result
    from pwtiar.api.solve import solve
    from pwtiar.api.sweep import sweep
    from pwtiar.api.tune import tune
    from pwtiar.case import Case, Circle, Ellipse, Layer, Material, Patch, Polygon, Search, Segment
    from pwtiar.case.beam import GaussianBeam
    from pwtiar.nep.split.matrix_free import MatrixFree
    from pwtiar.nep.split.result import NepResult
    from pwtiar.problems.device.result import Device
    from pwtiar.problems.diffraction.result import Diffraction, DiffractionSpectrum
    from pwtiar.problems.modes.result import Mode, Order, Result
    from pwtiar.problems.resonances.result import Resonance, Resonances
    from pwtiar.studies.bands import Bands
    from pwtiar.studies.device import DeviceSpectrum
    from pwtiar.studies.optimize.run import Optimized
    from pwtiar.studies.sweep.result import Gap, Sweep, Tuned

# The public names by their module. Each is loaded on first use, so that a program can set its threads before
# NumPy starts.
_MODULES = {
    "api.cases": ("load_case", "load_material"),
    "api.device": ("device",),
    "api.diffract": ("diffract",),
    "api.layout": ("load_gds", "save_gds", "save_teeth"),
    "api.nep": ("solve_nep",),
    "api.optimize": ("optimize",),
    "api.resonances": ("resonances",),
    "api.results": ("load_result",),
    "api.solve": ("solve",),
    "api.sweep": ("sweep",),
    "api.tune": ("tune",),
    "case": ("Case", "Circle", "Ellipse", "Layer", "Material", "Patch", "Polygon", "Search", "Segment"),
    "case.beam": ("GaussianBeam",),
    "nep.split.matrix_free": ("MatrixFree",),
    "nep.split.result": ("NepResult",),
    "problems.device.result": ("Device",),
    "problems.diffraction.result": ("Diffraction", "DiffractionSpectrum"),
    "problems.modes.result": ("Mode", "Order", "Result"),
    "problems.resonances.result": ("Resonance", "Resonances"),
    "studies.bands": ("Bands",),
    "studies.device": ("DeviceSpectrum",),
    "studies.optimize.run": ("Optimized",),
    "studies.sweep.result": ("Gap", "Sweep", "Tuned"),
}
__all__ = [
    "Bands",
    "Case",
    "Circle",
    "Device",
    "DeviceSpectrum",
    "Diffraction",
    "DiffractionSpectrum",
    "Ellipse",
    "Gap",
    "GaussianBeam",
    "InputError",
    "Interrupted",
    "Layer",
    "Material",
    "MatrixFree",
    "Mode",
    "NepResult",
    "Optimized",
    "Order",
    "Patch",
    "Polygon",
    "PwtiarError",
    "Resonance",
    "Resonances",
    "Result",
    "Search",
    "Segment",
    "Sweep",
    "Tuned",
    "__version__",
    "device",
    "diffract",
    "load_case",
    "load_gds",
    "load_material",
    "load_result",
    "optimize",
    "resonances",
    "save_gds",
    "save_teeth",
    "solve",
    "solve_nep",
    "sweep",
    "tune",
]


def _load_presenter() -> presentation.Presenter:
    from pwtiar.api import presenter

    return presenter


presentation.connect(_load_presenter)

if not TYPE_CHECKING:  # a type checker would take this to give any misspelt name a value

    def __getattr__(name: str) -> Any:
        for module, names in _MODULES.items():
            if name in names:
                return getattr(importlib.import_module(f"pwtiar.{module}"), name)
        raise AttributeError(f"module 'pwtiar' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
