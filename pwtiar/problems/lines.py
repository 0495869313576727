"""The lines of a spectrum, which are the poles of its amplitudes close to the real axis."""

import math
from dataclasses import dataclass

from pwtiar.codec import reported

BROADEST_LINE = 4.0  # the broadest line that is listed is so many times as wide as the scan
LOWEST_Q = 5.0  # of a line that is listed


@dataclass(frozen=True)
class SpectralLine:
    """A resonance within a scan: a pole of the amplitudes. `value` and `width` are in the scan's own unit."""

    value: float
    width: float  # the full width at half the height
    width_is_bound: bool  # whether the error hides the width; such a line may be dark
    error_estimate: float | None  # of `value`
    wavelength: float
    k0: complex | None = None  # this and `q` only in a scan of the wavelength or the frequency
    q: float | None = None

    @property
    @reported
    def q_is_bound(self) -> bool:
        """Whether `q` is only a lower bound."""
        return self.width_is_bound


def half_width(pole: complex, error: float) -> tuple[float, bool]:
    """Return -Im(pole) and False, or an upper bound and True if the `error` hides the imaginary part."""
    if math.isfinite(error) and abs(pole.imag) <= error:
        return abs(pole.imag) + error, True
    return -pole.imag, False


def line_at(k0: complex, value: float, error: float, width_error: float) -> SpectralLine:
    """Return the Lorentzian line of a pole at the vacuum wavenumber k0, whose Q is -Re k0 / (2 Im k0).

    `value` is its wavelength or its frequency. The errors are those of k0 and of its imaginary part.
    """
    decay, is_bound = half_width(k0, width_error)
    value_per_k = value / k0.real
    return SpectralLine(
        value=value,
        width=2 * value_per_k * abs(decay),
        width_is_bound=is_bound,
        error_estimate=value_per_k * error if math.isfinite(error) else None,
        wavelength=2 * math.pi / k0.real,
        k0=k0,
        q=k0.real / (2 * decay or math.nan),
    )
