"""Where resonances are sought: a rectangle, cut at the Rayleigh thresholds and clear of materials' poles."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from pwtiar.arrays import Array
from pwtiar.errors import InputError
from pwtiar.fem.discretization import Port
from pwtiar.fem.path import Path, thresholds
from pwtiar.materials.rational import poles_within
from pwtiar.nep.box import Box
from pwtiar.problems.cell import Cell

_PAD = 0.04, 0.004  # of the range and of omega: a root that a coarse mesh misplaces is still followed
_HEADROOM = 0.25  # of the depth; it keeps the count's contour away from the bound states on the real axis
_SAME_THRESHOLD = 1e-12  # relative
_SAMPLES = 65  # of the materials over the range
_MOST_BOXES = 100


class SingularWindow(InputError):
    """The window holds a frequency at which endless resonances gather."""

    def __init__(self, omega: complex, what: str, scale: float) -> None:
        super().__init__(
            f"{what} at the wavelength {2 * math.pi * scale / omega.real:.6g} and Q = "
            f"{abs(omega.real / (2 * omega.imag or 1e-300)):.3g}, where endless resonances gather; "
            "keep the range of wavelengths to one side of it, or min_q above its Q"
        )
        self.omega = omega


@dataclass(frozen=True)
class Window:
    """The roots t with low <= Re t <= high, and -(depth + slope Re t) <= Im t <= height."""

    low: float
    high: float
    depth: float
    slope: float
    height: float
    pad: float  # how far the boxes reach beyond it
    poles: tuple[complex, ...] = ()  # outside it

    @classmethod
    def in_omega(cls, cell: Cell, low: float, high: float, min_q: float, scale: float) -> "Window":
        """All resonances with Q above `min_q`, and all that grow. Raises `SingularWindow`."""
        pad = min(max(_PAD[0] * (high - low), _PAD[1] * high), low / 4)
        window = cls(low, high, 0.0, 1 / (2 * min_q), 0.0, pad, (0j,))
        box = window.box(low, high, 0.0)
        corner = complex(max(low - box.diameter, low / 4), box.low.imag - box.diameter)
        singular = [
            (pole, what)
            for what, function in _singular_functions(cell)
            for pole in poles_within(function, corner, box.high + box.diameter * (1 + 1j))
        ]
        # A narrow line of gain shows only beside its pole, at its centre or on its flanks.
        beside = [pole.real + side * pole.imag for pole, _ in singular for side in (-1, 0.1, 1)]
        omega = np.clip([*np.linspace(low, high, _SAMPLES), *beside], low, high)
        eps = np.array([medium(omega) for medium in cell.media if not medium.perfect])
        # A field that lay wholly in the material of most gain would grow at half this rate.
        window = replace(window, height=high * min(float(np.nanmax(-eps.imag / abs(eps), initial=0.0)), 0.5))
        if np.isfinite(cell.floor) and not eps.imag.any():  # bound modes without loss are real
            window = replace(window, slope=min(window.slope, pad / high))
        for pole, what in singular:
            # A formula that is not causal has its pole above the axis, where growing resonances gather.
            distance, mirrored = window.box(low, high, 0.0).distance([pole, pole.real - 1j * abs(pole.imag)])
            if not (distance and mirrored):
                raise SingularWindow(pole, what, scale)
            window = replace(window, pad=min(window.pad, float(distance) / 3), poles=(*window.poles, pole))
        return window

    def box(self, low: float, high: float, pad: float) -> Box:
        depth = self.depth + self.slope * high
        headroom = _HEADROOM * depth if pad and len(self.poles) <= 1 else 0.0
        return Box(complex(low, -depth - pad), complex(high, max(self.height + pad, headroom)))

    def holds(self, t: complex, slack: float = 0.0) -> bool:
        inside = self.low - slack <= t.real <= self.high + slack
        return inside and -t.imag <= self.depth + self.slope * t.real + slack

    def boxes(self, ports: Sequence[Port], path: Path) -> tuple[list[Box], Array]:
        """Boxes in which M is analytic, and the singular points near them.

        M is continued from the real axis straight down, so that the cuts hang from the thresholds.
        """
        low, high = self.low - self.pad, self.high + self.pad
        reach = max(high - low, self.depth + self.slope * high)
        near = thresholds(ports, path, max(low - reach, low / 4) if self.slope else low - reach, high + reach)
        whole = self.box(low, high, self.pad)
        edges = [low]
        for edge in (*np.sort(near[whole.distance(near) == 0].real), high):
            if edge - edges[-1] > _SAME_THRESHOLD * max(abs(edge), 1):
                edges.append(float(edge))
        if len(edges) > _MOST_BOXES:
            raise InputError(f"{len(edges) - 2} Rayleigh thresholds lie in the range; narrow it")
        boxes = [self.box(a, b, self.pad) for a, b in pairwise(edges) if a < self.high and b > self.low]
        return boxes, np.append(near, self.poles)


def _singular_functions(cell: Cell) -> Iterator[tuple[str, Callable[[Array], Array]]]:
    """Functions of omega at whose poles resonances gather."""
    for number, medium in enumerate(cell.media):
        for eps in medium.axes if medium.dispersive else ():
            yield "a permittivity has a pole", eps
            if cell.contacts is not None:
                yield "a permittivity vanishes", lambda omega, eps=eps: 1 / eps(omega)  # type: ignore[misc]
            for other in (cell.media[sum(pair) - number] for pair in cell.contacts or () if number in pair):
                if medium.isotropic and len(other.axes) == 1:
                    yield (
                        "a permittivity is minus its neighbour's",
                        lambda omega, eps=eps, other=other: 1 / (eps(omega) + other.axes[0](omega)),  # type: ignore[misc]
                    )
