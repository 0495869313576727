"""Modes of open periodic waveguides, by the tensor infinite Arnoldi method.

    result = pwtiar.solve(pwtiar.load_case("soi-coupler", period=0.5), accuracy=1e-8)

The names here are the whole public interface; all submodules are private.
"""

import importlib
from typing import TYPE_CHECKING, Any

from pwtiar.errors import InputError, Interrupted, PwtiarError
from pwtiar.version import VERSION as __version__

if TYPE_CHECKING:
    from pwtiar.api.cases import Case, load_case, load_material
    from pwtiar.api.device import Device, DeviceSpectrum, device
    from pwtiar.api.diffract import Diffraction, DiffractionSpectrum, diffract
    from pwtiar.api.modes import Mode, Result
    from pwtiar.api.nep import NepResult, solve_nep
    from pwtiar.api.optimize import Optimized, optimize
    from pwtiar.api.resonances import Bands, Resonance, Resonances, resonances
    from pwtiar.api.results import load_result
    from pwtiar.api.solve import solve
    from pwtiar.api.sweep import Sweep, sweep
    from pwtiar.api.tune import Tuned, tune
    from pwtiar.case import Circle, Layer, Material, Patch, Polygon, Search, Segment
    from pwtiar.nep.split.matrix_free import MatrixFree
    from pwtiar.problems.modes.result import Order
    from pwtiar.studies.sweep.result import Gap

# Loaded on first use, so that the program can set its threads before NumPy starts.
_HOMES = {
    "api.cases": ("Case", "load_case", "load_material"),
    "api.device": ("Device", "DeviceSpectrum", "device"),
    "api.diffract": ("Diffraction", "DiffractionSpectrum", "diffract"),
    "api.modes": ("Mode", "Result"),
    "api.nep": ("NepResult", "solve_nep"),
    "api.optimize": ("Optimized", "optimize"),
    "api.resonances": ("Bands", "Resonance", "Resonances", "resonances"),
    "api.results": ("load_result",),
    "api.solve": ("solve",),
    "api.sweep": ("Sweep", "sweep"),
    "api.tune": ("Tuned", "tune"),
    "case": ("Circle", "Layer", "Material", "Patch", "Polygon", "Search", "Segment"),
    "problems.modes.result": ("Order",),
    "studies.sweep.result": ("Gap",),
    "nep.split.matrix_free": ("MatrixFree",),
}
__all__ = [
    "Bands",
    "Case",
    "Circle",
    "Device",
    "DeviceSpectrum",
    "Diffraction",
    "DiffractionSpectrum",
    "Gap",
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
    "load_material",
    "load_result",
    "optimize",
    "resonances",
    "solve",
    "solve_nep",
    "sweep",
    "tune",
]


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"pwtiar.{home}"), name)
    raise AttributeError(f"module 'pwtiar' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
