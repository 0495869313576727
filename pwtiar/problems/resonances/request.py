"""A case's table [resonances], in numbers."""

import math
from dataclasses import dataclass

from pwtiar.case import Case
from pwtiar.case.values import At, pair
from pwtiar.errors import InputError

_USUAL_RANGE = 0.1  # to either side of the case's wavelength
_USUAL_MIN_Q = 5.0
_LEAST_MIN_Q = 1.0  # below it the window would reach round the singularity at omega = 0
_WIDEST = 100.0  # the ratio of the window's ends
_FARTHEST_K = 1e3


@dataclass(frozen=True)
class Request:
    k: float  # as written, in 2 pi / period
    k_y: float  # likewise
    wavelength: tuple[float, float]
    min_q: float
    scale: float  # the period, or the wavelength of a slab
    usual: bool  # whether the range of wavelengths is the default

    @property
    def omega(self) -> tuple[float, float]:
        """The least and the greatest real part, per period."""
        return 2 * math.pi * self.scale / self.wavelength[1], 2 * math.pi * self.scale / self.wavelength[0]


def read_request(case: Case) -> Request:
    table, own = case.table("resonances"), case.value("wavelength")
    with At("resonances"):
        k, k_y, n_y = (case.real(table.get(key, 0.0), key) for key in ("k", "k_y", "n_y"))
        if "k_y" in table and "n_y" in table:
            raise InputError("give k_y or n_y, not both")
        if max(abs(k), abs(k_y)) > _FARTHEST_K:
            raise InputError(
                f"k is {max(k, k_y, key=abs):g}; it is in units of 2 pi / period, so 0.5 is the zone's edge"
            )
        min_q = case.real(table.get("min_q", _USUAL_MIN_Q), "min_q")
        if min_q < _LEAST_MIN_Q:
            raise InputError(f"min_q is {min_q:g}, and must be at least {_LEAST_MIN_Q:g}")
        low, high = own * (1 - _USUAL_RANGE), own * (1 + _USUAL_RANGE)
        if "wavelength" in table:
            ends = pair(table["wavelength"], "wavelength", "[low, high]")
            low, high = (case.real(end, "wavelength") for end in ends)
        if not 0 < low < high:
            raise InputError(
                f"wavelength = [{low:g}, {high:g}] is no range; write [low, high] with 0 < low < high"
            )
        if max(high / low, own / low, high / own) > _WIDEST:
            raise InputError(
                f"wavelength = [{low:g}, {high:g}] and the case's own, {own:g}, differ more than {_WIDEST:g} "
                "times; all lengths share one unit"
            )
    return Request(
        k, k_y or n_y * case.scale / own, (low, high), min_q, case.scale, "wavelength" not in table
    )
