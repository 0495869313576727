"""Solves some points of a sweep in full, and the others from the roots of the two of those beside them."""

import itertools
from collections.abc import Callable, Sequence

from pwtiar.problems.guesses import Guess, guesses
from pwtiar.studies.points.branches import Place, step
from pwtiar.studies.points.pool import Answer, Pool, Solve
from pwtiar.studies.points.vary import Vary

_STRIDE = 8  # at most, from one point that is solved in full to the next
_FEWEST_IN_FULL = 5  # with fewer, they lie too far apart to foretell the rest


def change_at(vary: Vary, place: Place) -> dict[str, float]:
    return {name: axis[index] for name, axis, index in zip(vary.names, vary.axes, place, strict=True)}


def solve_by_continuation(
    vary: Vary, solver: Callable[[Sequence[Guess]], Solve], pool: Pool
) -> dict[Place, Answer]:
    """Collective. The answers at all points of a `vary` whose axes rise or fall, in the order of its values.

    `solver(guesses)` solves a point from start values, or from none. It puts its spectrum's
    `history["roots"]` into its answer as "roots".
    """
    places = list(itertools.product(*(range(len(axis)) for axis in vary.axes)))

    def solve(starts: dict[Place, list[Guess]], what: str) -> dict[Place, Answer]:
        points = {f"{place} ": (change_at(vary, place), solver(start)) for place, start in starts.items()}
        return dict(zip(starts, pool.solve(vary, points, what), strict=True))

    axis = max(range(len(vary.axes)), key=lambda index: len(vary.axes[index]))
    values, last = vary.axes[axis], len(vary.axes[axis]) - 1
    stride = min(max(len(values) // _FEWEST_IN_FULL, 1), _STRIDE)
    answers = solve({at: [] for at in places if at[axis] % stride == 0 or at[axis] == last}, "first points")

    def between(place: Place) -> list[Guess]:
        back = place[axis] % stride
        a, b = step(place, axis, -back), step(place, axis, min(stride - back, last - place[axis]))
        share = (values[place[axis]] - values[a[axis]]) / (values[b[axis]] - values[a[axis]])
        return guesses(answers[a].data.get("roots", []), answers[b].data.get("roots", []), share)

    answers |= solve({place: between(place) for place in places if place not in answers}, "points between")
    return {place: answers[place] for place in places}
