"""Whether an expression is analytic in a region, judged from the region's edge alone.

Arguments are checked from the inside out, so each is known to be analytic. Its values in the region are
then bounded by its values on the edge. Every cut runs to infinity, so it is met inside only if it is met
on the edge; and a denominator has a zero inside only if it winds round zero.
"""

from collections.abc import Callable

import numpy as np

from pwtiar.arrays import Array
from pwtiar.nep.split.operand import Jet

_FIRST_POINTS, _MOST_POINTS = 64, 100_000
_SHORTEST = 1e-11  # of the edge
_LARGEST = 1e150  # values get squared

_NEGATIVE, _REAL, _IMAGINARY = [(0, -1)], [(1, 1), (-1, -1)], [(1j, 1j), (-1j, -1j)]
# The rays that a function's argument must avoid, each by its start and its direction.
_CUTS: dict[str, list] = {
    **dict.fromkeys(("sqrt", "log", "log10", "fractional power"), _NEGATIVE),
    **dict.fromkeys(("asin", "acos", "atanh"), _REAL),
    **dict.fromkeys(("asinh", "atan"), _IMAGINARY),
    "acosh": [(1, -1)],
}
_POLES = ("division", "tan", "tanh")


def _clearance(name: str, u: Array) -> Array:
    """How far the argument is from where the function is not analytic."""
    if name in _CUTS:
        offsets = [(u - start) / direction for start, direction in _CUTS[name]]
        return np.min([np.where(z.real > 0, abs(z.imag), abs(z)) for z in offsets], axis=0)
    if name == "division":
        return abs(u)
    angle = u if name == "tan" else 1j * u
    return np.hypot(angle.real % np.pi - np.pi / 2, angle.imag)


def _turns(name: str, u: Array) -> Array:
    """The changes in the phase of the denominator, from point to point."""
    if name != "division":
        angle = u if name == "tan" else 1j * u
        u = np.cos(angle.real + 1j * np.clip(angle.imag, -20, 20))
    return np.angle(u[1:] / u[:-1])


def _place(x: complex, scale: float) -> str:
    real, imag = (part if abs(part) > 1e-6 * scale else 0.0 for part in (x.real, x.imag))
    return f"x = {real:.6g}" + (f"{imag:+.6g}j" if imag else "")


def _pole(evaluate: Callable[[Array], Jet], use: int, x: Array, turns: Array) -> str:
    """Newton's method on the denominator, from the mean of its zeros and from the edge."""
    points = np.append(x[1:] @ abs(turns) / abs(turns).sum(), x[:: len(x) // 16])
    for _ in range(60):
        name, inner = evaluate(points).uses[use]
        denominator = inner if name == "division" else inner.call("cos" if name == "tan" else "cosh")
        steps = np.where(denominator.value == 0, 0, denominator.value / denominator.slope)
        points = points - steps
    scale, offsets = abs(x - x[0]).max(), x[:, None] - points
    inside = np.angle(offsets[1:] / offsets[:-1]).sum(axis=0) > np.pi
    zeros = points[inside & (abs(steps) < 1e-5 * scale)]
    return f"has a pole at {_place(zeros[0], scale)}" if zeros.size else "has a pole"


def find_singularity(evaluate: Callable[[Array], Jet], edge: Callable[[Array], Array]) -> str | None:
    """The cause, as the end of a sentence, or None. `edge` runs anticlockwise from 0 to 1."""
    with np.errstate(all="ignore"):
        shares = np.linspace(0, 1, _FIRST_POINTS + 1)
        x = edge(shares)
        jet, scale = evaluate(x), abs(x - x[0]).max()
        for use, name in enumerate([name for name, _ in jet.uses]):
            while name in _CUTS or name in _POLES:
                inner = jet.uses[use][1]
                if not np.all(abs(inner.value) < _LARGEST):
                    return "overflows"
                clearance, speed = _clearance(name, inner.value), abs(inner.slope) + np.zeros(len(x))
                moves = np.maximum(speed[1:], speed[:-1]) * abs(np.diff(x)) + abs(np.diff(inner.value))
                rough = np.flatnonzero(~(moves < np.minimum(clearance[1:], clearance[:-1])))
                if not rough.size:
                    break
                lengths = np.diff(shares)[rough]
                if lengths.min() < _SHORTEST or len(x) > _MOST_POINTS or not clearance.all():
                    place = _place(x[np.argmin(clearance)], scale)
                    return (
                        f"has the cut of its {name} at {place}" if name in _CUTS else f"has a pole at {place}"
                    )
                more = shares[rough, None] + lengths[:, None] * np.array([0.25, 0.5, 0.75])
                shares = np.sort(np.append(shares, more))
                jet = evaluate(x := edge(shares))
            if name in _POLES and (turns := _turns(name, jet.uses[use][1].value)).sum() > np.pi:
                return _pole(evaluate, use, x, turns)
        if not np.all(abs(jet.value) < _LARGEST):
            return f"overflows at {_place(x[np.argmin(abs(jet.value) < _LARGEST)], scale)}"
    return None
