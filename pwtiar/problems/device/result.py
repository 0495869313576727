"""What a device does with the light, as plain records."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np

from pwtiar.arrays import Array
from pwtiar.case import Case
from pwtiar.problems.device.request import Fiber
from pwtiar.run import Run, plain

SIDES = ("substrate", "cover")


@dataclass(frozen=True)
class Beam:
    """The main lobe in a half-space: its angle from the normal toward +z, and its width at half power."""

    angle_deg: float
    width_deg: float


class Pattern(NamedTuple):
    """The share of the incident power that is radiated into each degree."""

    angle_deg: Array
    power_per_deg: Array


@dataclass(frozen=True, kw_only=True)
class Response:
    """A device at one wavelength. Powers are shares of that in the incident mode.

    `s` is the scattering matrix of the ports: the left guide at z = 0, the right one at the end of the last
    period, and the fibre if there is one. Its entries are amplitudes of E_y in TE and of H_y in TM.
    """

    wavelength: float
    s: Array = field(compare=False)
    reflectance: float
    transmittance: float
    other_modes: float  # in the further guided modes of both plain guides
    radiated: Mapping[str, float]  # into the "cover" and the "substrate"
    absorbed: float
    coupling: float | None
    fiber: Fiber | None  # as used
    beams: Mapping[str, Beam]  # for each side that carries waves
    n_eff: tuple[complex, complex]  # of the modes of the left and the right guide
    group_delay: Mapping[str, float]  # in a spectrum, of "r", "t" and "fiber"; in seconds if there is a unit
    error_estimate: float  # of the powers, absolute
    converged: bool

    @property
    def r(self) -> complex:
        return complex(self.s[0, 0])

    @property
    def t(self) -> complex:
        return complex(self.s[1, 0])

    @property
    def coupling_db(self) -> float | None:
        return None if self.coupling is None else decibels(self.coupling)

    def numbers(self) -> dict[str, Any]:
        """The entries of the JSON document."""
        entries = {item.name: getattr(self, item.name) for item in fields(Response)}
        entries |= {"s": self.s.tolist(), "fiber": self.fiber and asdict(self.fiber)}
        entries["beams"] = {side: asdict(beam) for side, beam in self.beams.items()}
        return plain({"r": self.r, "t": self.t, **entries, "coupling_db": self.coupling_db})


def response_from(numbers: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords of `Response`; the inverse of its `numbers`."""
    entries = {item.name: numbers[item.name] for item in fields(Response)}
    return entries | {
        "s": np.array(entries["s"], float) @ [1, 1j],
        "n_eff": tuple(complex(*value) for value in entries["n_eff"]),
        "fiber": entries["fiber"] and Fiber(**entries["fiber"]),
        "beams": {side: Beam(**beam) for side, beam in entries["beams"].items()},
        "error_estimate": math.inf if entries["error_estimate"] is None else entries["error_estimate"],
    }


def decibels(power: float) -> float:
    return 10 * math.log10(power) if power > 0 else -math.inf


@dataclass(frozen=True, kw_only=True)
class Device(Response, Run):
    """A device at the wavelength of its case."""

    case: Case
    periods: int
    length: float
    level: int  # of refinement
    patterns: Mapping[str, Pattern] = field(compare=False)

    def to_dict(self) -> dict[str, Any]:
        """The JSON document."""
        patterns = {
            side: {name: values.tolist() for name, values in pattern._asdict().items()}
            for side, pattern in self.patterns.items()
        }
        about = {
            "case": self.case.name,
            "unit": self.case.unit,
            "periods": self.periods,
            "length": self.length,
        }
        return super().to_dict() | about | self.numbers() | {"patterns": patterns}
