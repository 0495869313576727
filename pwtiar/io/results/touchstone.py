"""Touchstone 1.1 files of the S-parameters of a device or a lit grating, which circuit simulators read."""

from collections.abc import Mapping, Sequence

import numpy as np

from pwtiar.arrays import Array
from pwtiar.case import Case
from pwtiar.case.units import LIGHT_SPEED
from pwtiar.errors import InputError
from pwtiar.io.atomic import PathLike, as_path, replacing
from pwtiar.problems.device.result import Response
from pwtiar.studies.floquet_ports import PORT_COUNTS, floquet_ports
from pwtiar.studies.points.vary import SPECTRAL
from pwtiar.version import VERSION

_PORT_COUNTS = {".s2p": 2, ".s3p": 3}
SUFFIXES = tuple(_PORT_COUNTS)
GRATING_PORTS = {f".s{count}p": count for count in PORT_COUNTS}  # by the suffix
_PORTS = ("the guide at z = 0", "the guide behind the last period", "the fibre, at the centre of its waist")


def check_touchstone(path: PathLike | None, case: Case, varied: str | None) -> None:
    """Refuse a Touchstone file that this run cannot fill. Any other path passes."""
    suffix = None if path is None else as_path(path).suffix.lower()
    if suffix not in (*SUFFIXES, *GRATING_PORTS):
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
    is_of_h = case.polarization == "TM" and not case.three_dimensional
    matrices = {point.wavelength: _with_sign_of_e(point.s[:ports, :ports], is_of_h) for point in points}
    _write(path, case, case.polarization, _PORTS[:ports], matrices)


def write_grating_touchstone(
    path: PathLike, case: Case, matrices: Mapping[float, Array], converged: bool
) -> None:
    """Write a lit grating's matrices, which are given by their wavelength and have the suffix's ports."""
    ports = floquet_ports(case, GRATING_PORTS[as_path(path).suffix.lower()])
    names = [
        f"the zeroth {port.polarization} order in the {port.side}, on the stack's face" for port in ports
    ]
    _write(path, case, "a lit grating" if converged else "NOT CONVERGED", names, matrices)


def _write(
    path: PathLike, case: Case, about: str, ports: Sequence[str], matrices: Mapping[float, Array]
) -> None:
    """Write the matrices, which are given by their wavelength and for our time factor exp(-i omega t)."""
    lines = [
        f"! pwtiar {VERSION}: {case.name!a}, {about}; time runs as exp(+j omega t)",
        *(f"! Port[{number}] = {port}" for number, port in enumerate(ports, 1)),
        "! The waves are normalized to power, so the reference impedance is only a label.",
        "# Hz S RI R 50",
    ]
    for wavelength in sorted(matrices, reverse=True):
        frequency = LIGHT_SPEED / (wavelength * (case.metres or 1))
        s = matrices[wavelength].conj()
        # The format lists two ports on one line by columns, and more ports with a line for each row.
        rows = [s.T.ravel()] if len(ports) == 2 else s
        texts = [" ".join(f"{value.real:.10e} {value.imag:.10e}" for value in row) for row in rows]
        lines.append(f"{frequency:.15g} " + "\n  ".join(texts))
    with replacing(path) as file:
        file.write("\n".join([*lines, ""]).encode())


def _with_sign_of_e(s: Array, is_of_h: bool) -> Array:
    """Return a device's S-matrix for waves that have the sign of E.

    In two dimensions our TM amplitudes are those of H_y, which `is_of_h` says. E has the same sign in the
    wave that enters at the left port, and in those that leave at the other ports; in the waves that run
    against these it has the opposite sign.
    """
    if is_of_h:
        entering = np.array([1, -1, -1])[: len(s)]
        s = s * np.outer(-entering, entering)
    return s
