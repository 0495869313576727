"""Which orders radiate, where to, and with what share of the power."""

from collections.abc import Sequence

import numpy as np

from pwtiar.fem.dtn import wavenumber
from pwtiar.geometry.guide import Guide, is_dielectric
from pwtiar.problems.modes.field import Tail
from pwtiar.problems.modes.result import Order


def radiation(
    guide: Guide, gamma: complex, tails: Sequence[Tail], harmonic: int, only_zeroth: bool
) -> tuple[Order, ...]:
    """Orders count from `harmonic`, and their power is taken at the outermost interfaces."""
    found = []
    for tail in tails:
        permittivity = complex(getattr(guide, tail.side))
        kappa = wavenumber(guide, permittivity).real if is_dielectric(permittivity) else 0.0
        along = gamma.imag + 2 * np.pi * tail.harmonics
        outward = guide.extent[1] - tail.x if tail.side == "cover" else tail.x - guide.extent[0]
        for k in np.flatnonzero((abs(along) < kappa) & ((tail.harmonics == 0) | (not only_zeroth))):
            s = tail.exponents[k]
            amplitude = tail.amplitudes[k] * np.exp(s * outward)
            power = (
                abs((guide.coefficients_of(guide.half_spaces[tail.side == "cover"])[0] * s).imag)
                * abs(amplitude) ** 2
            )
            angle = np.degrees(np.arcsin(along[k] / kappa))
            found.append((tail.side, int(tail.harmonics[k]) - harmonic, float(angle), float(power)))
    total = sum(power for *_, power in found) or 1.0
    found.sort(key=lambda item: (item[0] == "cover", -item[1]))
    return tuple(Order(side, order, angle, power / total) for side, order, angle, power in found)
