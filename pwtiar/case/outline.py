"""Whether a list of vertices is a simple polygon."""

import math
from collections.abc import Sequence

import numpy as np

from pwtiar.errors import InputError
from pwtiar.geometry.guide import SAME_PLACE

Point = tuple[float, float]


def simple_outline(vertices: Sequence[Point]) -> tuple[Point, ...]:
    """The vertices without repeats; none if they all lie on one line. Edges may neither cross nor touch."""
    count = len(vertices)
    kept = [i for i in range(count) if math.dist(vertices[i], vertices[(i + 1) % count]) > SAME_PLACE]
    if len(kept) < 3:
        return ()
    start = np.array([complex(*vertices[i]) for i in kept])
    following = (np.arange(len(kept)) + 1) % len(kept)
    edge = start[following] - start
    length = abs(edge)[:, None]
    # Vertex j as edge i sees it: the distance along the edge, and the distance to its left.
    seen = (start - start[:, None]) * edge.conj()[:, None] / length
    side = np.where(abs(seen.imag) > SAME_PLACE, np.sign(seen.imag), 0)
    if not side[length.argmax()].any():
        return ()
    straddles = side * side[:, following] < 0
    touches = (side == 0) & (seen.real > -SAME_PLACE) & (seen.real < length + SAME_PLACE)
    touches[following, following] = touches[following - 1, following] = False  # an edge's own ends
    for meetings, verb in ((straddles & straddles.T, "crosses"), (touches, "crosses or touches")):
        if meetings.any():
            first, second = sorted(kept[i] + 1 for i in np.argwhere(meetings)[0])
            raise InputError(
                f"the polygon {verb} itself, on the edges that start at vertices {first} and {second}; "
                "list the vertices in order around its outline"
            )
    return tuple(vertices[i] for i in kept)
