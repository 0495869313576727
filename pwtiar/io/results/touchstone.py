"""Touchstone 1.1 files of a device's S-parameters."""

from collections.abc import Sequence

import numpy as np

from pwtiar.case import Case
from pwtiar.case.units import LIGHT_SPEED
from pwtiar.errors import InputError
from pwtiar.io.atomic import PathLike, as_path, replacing
from pwtiar.problems.device.result import Response
from pwtiar.studies.device import SPECTRAL
from pwtiar.version import VERSION

SUFFIXES = (".s2p", ".s3p")
_PORTS = ("the guide at z = 0", "the guide behind the last period", "the fibre, at the centre of its waist")


def check_touchstone(path: PathLike | None, case: Case, varied: str | None) -> None:
    """Refuses a Touchstone file that this run cannot fill. Any other path passes."""
    if path is None or (suffix := as_path(path).suffix.lower()) not in SUFFIXES:
        return
    if case.unit is None:
        raise InputError('a Touchstone file needs frequencies; give the case a unit, such as unit = "um"')
    if varied not in (None, *SPECTRAL):
        raise InputError(f"a Touchstone file runs over the frequency, not over {varied}; write .csv instead")
    if suffix == ".s3p" and case.fiber is None:
        raise InputError(
            "the third port of .s3p is the fibre, and this case has no [fiber]; write .s2p instead"
        )


def write_touchstone(path: PathLike, case: Case, points: Sequence[Response]) -> None:
    """As circuit simulators expect, time runs as exp(+j omega t), and waves have the sign of E."""
    ports = 2 + SUFFIXES.index(as_path(path).suffix.lower())
    signs = np.array([1, -1, -1])[:ports]
    convention = 1 if case.polarization == "TE" else -np.outer(signs, signs)
    lines = [
        f"! pwtiar {VERSION}: {case.name!a}, {case.polarization}; time runs as exp(+j omega t)",
        *(f"! Port[{number}] = {port}" for number, port in enumerate(_PORTS[:ports], 1)),
        "! The waves are normalized to power, so the reference impedance is only a label.",
        "# Hz S RI R 50",
    ]
    by_frequency = {LIGHT_SPEED / (point.wavelength * (case.metres or 1)): point for point in points}
    for frequency in sorted(by_frequency):
        s = (by_frequency[frequency].s[:ports, :ports] * convention).conj()
        rows = [s.T.ravel()] if ports == 2 else s  # two ports alone are listed by columns
        texts = [" ".join(f"{value.real:.10e} {value.imag:.10e}" for value in row) for row in rows]
        lines.append(f"{frequency:.15g} " + "\n  ".join(texts))
    with replacing(path) as file:
        file.write("\n".join([*lines, ""]).encode())
