"""Touchstone 1.1 files of a device's S-parameters, which circuit simulators read."""

from collections.abc import Sequence

import numpy as np

from pwtiar.arrays import Array
from pwtiar.case import Case
from pwtiar.case.units import LIGHT_SPEED
from pwtiar.errors import InputError
from pwtiar.io.atomic import PathLike, as_path, replacing
from pwtiar.problems.device.result import Response
from pwtiar.studies.points.vary import SPECTRAL
from pwtiar.version import VERSION

_PORT_COUNTS = {".s2p": 2, ".s3p": 3}
SUFFIXES = tuple(_PORT_COUNTS)
_PORTS = ("the guide at z = 0", "the guide behind the last period", "the fibre, at the centre of its waist")


def check_touchstone(path: PathLike | None, case: Case, varied: str | None) -> None:
    """Refuse a Touchstone file that this run cannot fill. Any other path passes."""
    suffix = None if path is None else as_path(path).suffix.lower()
    if suffix not in SUFFIXES:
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
    """Write the points by rising frequency, with as many ports as the path's suffix says."""
    ports = _PORT_COUNTS[as_path(path).suffix.lower()]
    lines = [
        f"! pwtiar {VERSION}: {case.name!a}, {case.polarization}; time runs as exp(+j omega t)",
        *(f"! Port[{number}] = {port}" for number, port in enumerate(_PORTS[:ports], 1)),
        "! The waves are normalized to power, so the reference impedance is only a label.",
        "# Hz S RI R 50",
    ]
    is_of_h = case.polarization == "TM" and not case.three_dimensional
    by_frequency = {LIGHT_SPEED / (point.wavelength * (case.metres or 1)): point for point in points}
    for frequency in sorted(by_frequency):
        s = _in_circuit_convention(by_frequency[frequency].s[:ports, :ports], is_of_h)
        # The format lists two ports on one line by columns, and more ports with a line for each row.
        rows = [s.T.ravel()] if ports == 2 else s
        texts = [" ".join(f"{value.real:.10e} {value.imag:.10e}" for value in row) for row in rows]
        lines.append(f"{frequency:.15g} " + "\n  ".join(texts))
    with replacing(path) as file:
        file.write("\n".join([*lines, ""]).encode())


def _in_circuit_convention(s: Array, is_of_h: bool) -> Array:
    """Return the S-matrix for the time factor exp(+j omega t), and for waves that have the sign of E.

    In two dimensions our TM amplitudes are those of H_y, which `is_of_h` says. E has the same sign in the
    wave that enters at the left port, and in those that leave at the other ports; in the waves that run
    against these it has the opposite sign.
    """
    if is_of_h:
        entering = np.array([1, -1, -1])[: len(s)]
        s = s * np.outer(-entering, entering)
    return s.conj()
