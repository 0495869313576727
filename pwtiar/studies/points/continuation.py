"""Solves all points of a sweep in two passes, of which the second starts from the roots of the first.

The first pass searches the whole window at every few points. The second interpolates the roots of the two
nearest of those, and takes them as start values. Within a pass no point depends on another, so the ranks can
share the points in any way, and the result is the same.
"""

import itertools
from collections.abc import Callable, Sequence

from pwtiar.problems.guesses import Guess, guesses
from pwtiar.studies.points.branches import Place, moved
from pwtiar.studies.points.pool import Answer, PointPool, Solve
from pwtiar.studies.points.vary import Vary

_LONGEST_STRIDE = 8  # in steps, from one point of the first pass to the next
_FEWEST_FIRST_POINTS = 5  # with fewer, they lie too far apart to predict the rest


def solve_by_continuation(
    vary: Vary, solver_from: Callable[[Sequence[Guess]], Solve], pool: PointPool
) -> dict[Place, Answer]:
    """Collective. Return the answers at all points, in the order of the values of `vary`.

    Each axis of `vary` must rise or fall. `solver_from(guesses)` returns a function that solves a point from
    those start values, of which there may be none. That function puts the `history["roots"]` of its spectrum
    into its answer as "roots".
    """

    def solve(starts: dict[Place, list[Guess]], what: str) -> dict[Place, Answer]:
        # Checkpoints hold these keys, with their last space.
        points = {f"{place} ": (vary.change_at(place), solver_from(start)) for place, start in starts.items()}
        return dict(zip(starts, pool.solve(vary, points, what), strict=True))

    lengths = [len(values) for values in vary.axes]
    places = list(itertools.product(*map(range, lengths)))
    axis = lengths.index(max(lengths))  # a map is continued along its longer axis
    values = vary.axes[axis]
    last = len(values) - 1
    stride = min(max(len(values) // _FEWEST_FIRST_POINTS, 1), _LONGEST_STRIDE)

    first_places = [place for place in places if place[axis] % stride == 0 or place[axis] == last]
    answers = solve({place: [] for place in first_places}, "first points")

    def interpolated_roots(place: Place) -> list[Guess]:
        index = place[axis]
        left = index - index % stride
        right = min(left + stride, last)
        share = (values[index] - values[left]) / (values[right] - values[left])
        left_roots = answers[moved(place, axis, left - index)].data.get("roots", [])
        right_roots = answers[moved(place, axis, right - index)].data.get("roots", [])
        return guesses(left_roots, right_roots, share)

    starts = {place: interpolated_roots(place) for place in places if place not in answers}
    answers |= solve(starts, "points between")
    return {place: answers[place] for place in places}
