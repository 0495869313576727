"""The poles of a scalar function in a box, and whether it has worse singularities, from its values alone.

The moments of f round the edge, the integrals of f(x) x^j, vanish if f is analytic, and locate its poles if
it is meromorphic. A cut shows as a jump on the edge of the box, or of a smaller one on the way to a supposed
pole. So a cut that cancels, as in cosh(sqrt(x)), and a pole that cancels, as in sin(x)/x, are not seen.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np
from numpy.polynomial import chebyshev

from pwtiar.arrays import Array
from pwtiar.errors import InputError
from pwtiar.nep.box import Box, square

Function = Callable[[Array], Array]

_SIDES = 256  # of the polygon that stands for the edge; it misses 8e-5 of a disc's radius
_RESOLVED = 1e-12  # the last Chebyshev coefficients of a smooth piece, relative to its values
_JUMP = 1e-6  # the same, where no halving of the piece has helped
_HALVINGS, _MOST_PIECES = 26, 3000  # more rough pieces than this are rounding noise
_SIGNIFICANT = 100  # times the error of the moments
_ORDERS = 6  # poles that one box can locate
_LARGEST = 1e150  # values get squared
_ZOOM = 0.02  # of a box: poles this close together are looked at in a box about them
_PINPOINT = 1e-4  # relative size of the last such box; in smaller ones, rounding hides a double pole
_MOST_BOXES = 3000

_NODES = chebyshev.chebpts2(13)
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))
_WEIGHTS = np.array([0 if k % 2 else 2 / (1 - k * k) for k in range(len(_NODES))]) @ _TO_CHEBYSHEV


class NotMeromorphic(InputError):
    """The message ends a sentence about the function."""


def find_poles(
    function: Function, region: Box, quotients: Sequence[Function] = ()
) -> list[tuple[complex, int]]:
    """Each pole with its order. Raises NotMeromorphic.

    A pole may drown in the rounding of a function that is far larger on the edge, so it is also looked for at
    the poles of the function's `quotients`.
    """
    with np.errstate(all="ignore"):
        poles = _poles(function, region, region)
        for quotient in quotients:
            places = []
            with suppress(NotMeromorphic):  # its cut may cancel in the function
                places = _poles(quotient, region, region)
            for place, _ in places:
                side = _PINPOINT * float(region.magnitude(place))
                if all(abs(place - pole) > 2 * side for pole, _ in poles):
                    poles += _poles(function, square(place + 0.1 * side, side), region)
    return poles


def _poles(function: Function, first: Box, region: Box) -> list[tuple[complex, int]]:
    boxes, poles, seen = [first], list[tuple[complex, int]](), False
    for _ in range(_MOST_BOXES):
        if not boxes:
            if seen and not poles:  # what drowns in ever smaller boxes is an essential singularity
                break
            return poles
        box = boxes.pop()
        if not (guesses := _moment_poles(function, box, region)).size:
            continue
        seen = True
        mean, size = complex(guesses.mean()), box.diameter / float(region.magnitude(box.center))
        together = abs(guesses - mean).max() < _ZOOM * box.diameter / 4 and len(guesses) < _ORDERS
        if size < _PINPOINT**2:
            break
        if not together or box.distance(mean) > 0:
            boxes += box.halves()
        elif size > _PINPOINT:
            boxes.append(box.around(mean, _ZOOM * box.diameter))
        else:
            poles.append((mean, len(guesses)))
    raise NotMeromorphic(f"is not analytic near {_place(box.center, region)}")


def _moment_poles(function: Function, box: Box, region: Box) -> Array:
    """The poles that would explain the moments round a box: the eigenvalues of their Hankel pencil."""
    x, weighted, error = _quadrature(function, box, region)
    radius = box.diameter / 2
    moments = weighted @ np.vander((x - box.center) / radius, 2 * _ORDERS, increasing=True)
    hankel = moments[np.arange(_ORDERS + 1)[:, None] + np.arange(_ORDERS)]
    left, singular, right = np.linalg.svd(hankel[:-1])
    rank = int(np.sum(singular > _SIGNIFICANT * error))
    pencil = left[:, :rank].conj().T @ hankel[1:] @ right[:rank].conj().T / singular[:rank]
    return box.center + radius * np.linalg.eigvals(pencil)


def _quadrature(function: Function, box: Box, region: Box) -> tuple[Array, Array, float]:
    """Adaptive Clenshaw-Curtis round the edge: the nodes, the values times the weights, and their error."""
    corners = box.outline(_SIDES if box is region else _SIDES // 8)
    halves = (np.roll(corners, -1) - corners) / 2
    middles, nodes, weighted, error = corners + halves, [], [], 0.0
    rounding = np.finfo(float).eps * (1 + 2 * abs(box.center) / box.diameter)  # of a node's place in the box
    for halving in range(_HALVINGS + 1):
        x = middles[:, None] + halves[:, None] * _NODES
        values = function(x.ravel()).reshape(x.shape)
        if not (finite := abs(values) < _LARGEST).all():
            raise NotMeromorphic(f"overflows at {_place(x[~finite][0], region)}")
        tails, sizes = abs(values @ _TO_CHEBYSHEV[-2:].T).max(axis=1), abs(values).max(axis=1)
        rough = (tails > _RESOLVED * sizes) & (len(x) < _MOST_PIECES)
        if halving == _HALVINGS:
            if (jumps := rough & (tails > _JUMP * sizes)).any():
                raise NotMeromorphic(f"has a cut at {_place(middles[jumps][0], region)}")
            rough[:] = False
        nodes.append(x[~rough].ravel())
        weighted.append((values * halves[:, None] * _WEIGHTS)[~rough].ravel())
        error += float(((tails + rounding * sizes) * abs(halves))[~rough].sum())
        if not rough.any():
            break
        halves = np.tile(halves[rough] / 2, 2)
        middles = np.tile(middles[rough], 2) + halves * np.repeat([-1, 1], rough.sum())
    return np.concatenate(nodes), np.concatenate(weighted), error


def _place(x: complex, region: Box) -> str:
    real, imag = (part if abs(part) > 1e-6 * region.diameter else 0.0 for part in (x.real, x.imag))
    return f"x = {real:.6g}" + (f"{imag:+.6g}j" if imag else "")
