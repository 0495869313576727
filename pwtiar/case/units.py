"""Units of length and frequency."""

import re
from typing import Any

from pwtiar.case.values import Real, real
from pwtiar.errors import InputError
from pwtiar.spelling import shown

LIGHT_SPEED = 299_792_458.0
METRES = {"nm": 1e-9, "um": 1e-6, "mm": 1e-3, "cm": 1e-2, "m": 1.0}
HERTZ = {"Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9, "THz": 1e12}

_PREFIXES = {"nano": "nm", "micro": "um", "milli": "mm", "centi": "cm", "": "m"}
_SPELLINGS = {
    **{unit: unit for unit in METRES},
    **{f"{prefix}{word}": unit for prefix, unit in _PREFIXES.items() for word in ("metre", "meter")},
    **{f"{prefix}{word}": unit for prefix, unit in _PREFIXES.items() for word in ("metres", "meters")},
    **dict.fromkeys(("μm", "micron", "microns"), "um"),  # case folding makes the micro sign a Greek mu
}
_FREQUENCY_UNITS = {unit.lower(): unit for unit in HERTZ}


def known_length_unit(text: str) -> str | None:
    return _SPELLINGS.get(text.strip().casefold())


def length_unit(value: Any) -> str:
    """The canonical name of a unit of length."""
    if isinstance(value, str) and (unit := known_length_unit(value)):
        return unit
    raise InputError(
        f"unknown unit {shown(value)}; choose from {', '.join(METRES)}, or give none for a dimensionless case"
    )


def split_frequency(value: Any) -> tuple[Real, str]:
    """The amount and the unit of "30 GHz" or "2*f0 THz". A bare number is in Hz."""
    if isinstance(value, str):
        match = re.fullmatch(r"(.*[\d.\s)])([kmgt]?hz)", value.strip(), re.IGNORECASE)
        if match:
            return real(match[1], "frequency"), _FREQUENCY_UNITS[match[2].lower()]
        if re.fullmatch(r"[\d.]+\s*[^\W\d]+", value.strip()):
            raise InputError(f"frequency {shown(value)} has an unknown unit; choose from {', '.join(HERTZ)}")
    return real(value, "frequency"), "Hz"


def tidy_frequency(value: Any) -> Real:
    amount, unit = split_frequency(value)
    return amount if unit == "Hz" else f"{amount} {unit}"
