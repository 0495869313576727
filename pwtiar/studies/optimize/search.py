"""Climbs to a maximum of the mean coupling with SciPy's SLSQP.

Every solve goes through the pool under a name that is made from the design. A resumed run therefore takes the
optimizer through the same steps again, and finds their answers in the checkpoint.
"""

import hashlib
import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache, partial
from typing import Any

import numpy as np

from pwtiar.arrays import Array
from pwtiar.errors import InputError
from pwtiar.parallel.comm import Comm
from pwtiar.studies.optimize.design import Design, Designs
from pwtiar.studies.optimize.space import Space
from pwtiar.studies.points.pool import Pool

_PATIENCE = 5  # iterations that must together gain the accuracy
_MARGIN = 1e-3  # of min_feature, which the optimizer keeps clear of, since it meets constraints only nearly
_DARK = 1e-30  # the coupling of a design that cannot be built
# Guesses at the curvature of log(coupling): by the variance of the walls' phases, over the range of a name
# in all periods, and over that of a shared one. They are low, since BFGS is slow to mend a high guess.
_BY_PHASE, _BY_EACH, _BY_SHARED = 0.1, 0.3, 1.0


class _Settled(Exception):
    """Stops the optimizer from its callback."""


class Search:
    """Remembers the `best` design that keeps to the smallest feature. All methods are collective."""

    def __init__(self, space: Space, level: int, pool: Pool, accuracy: float) -> None:
        self.space, self.designs, self.pool, self.accuracy = space, Designs(space, level), pool, accuracy
        self.best, self.most = space.start, 0.0
        self.history: list[float] = []  # `most` after each iteration
        self._allowed = cache(lambda x: self.allows(np.frombuffer(x)))

    def design(self, x: Array) -> Design:
        """At the first wavelength, which gives the features."""
        return self.designs(x, self.space.wavelengths[0])

    def _solved(self, x: Array, jobs: Mapping[str, Callable[[Design], Any]]) -> list[Any]:
        """The mean over the wavelengths of each job's answer."""
        wavelengths, name = self.space.wavelengths, hashlib.sha256(x.tobytes()).hexdigest()[:24]

        def task(job: Callable[[Design], Any], wavelength: float | None, _: Comm) -> Any:
            try:
                return job(self.designs(x, wavelength))
            except InputError:
                return 0.0

        tasks = {f"{name} {key} {at}": partial(task, jobs[key], at) for key in jobs for at in wavelengths}
        status = f"iteration {len(self.history) + 1}, coupling {self.most:.4f}; solves"
        answers = dict(zip(tasks, self.pool.run(tasks, status), strict=True))
        return [sum(answers[f"{name} {key} {at}"] for at in wavelengths) / len(wavelengths) for key in jobs]

    def coupling(self, x: Array) -> float:
        (value,) = self._solved(x, {"value": lambda design: design.coupling})
        if value > self.most and self._allowed(x.tobytes()):
            self.best, self.most = x, value
        return max(float(value), _DARK)

    def gradient(self, x: Array) -> Array:
        try:
            across = self.design(x).across
        except InputError:
            return np.zeros(len(x))
        jobs = {str(place): partial(Design.difference, place=place) for place in across}
        adjoint, *differences = self._solved(x, {"adjoint": Design.gradient, **jobs})
        gradient = np.zeros(len(x)) + adjoint
        gradient[across] = differences
        return gradient

    def allows(self, x: Array) -> bool:
        """Whether the design can be built, with no feature too small."""
        return bool(self._room(x).min() >= -_MARGIN * (1 + 1e-9))

    def _room(self, x: Array) -> Array:
        try:
            features = self.design(x).features
        except InputError:
            return -np.ones(self.space.periods)
        least = self.space.min_feature
        return features / least - 1 - _MARGIN if least else np.ones(len(features))

    def _room_gradients(self, x: Array) -> Array:
        try:
            return self.design(x).feature_gradients() / (self.space.min_feature or math.inf)
        except InputError:
            return np.zeros((self.space.periods, len(x)))

    def _minimize(
        self,
        objective: Callable[[Array], tuple[float, Callable[[], Array]]],
        start: Array,
        metric: Array,
        iterations: int,
        callback: Callable[[Array], None] = lambda x: None,
    ) -> Array:
        """SLSQP starts with a unit Hessian, so it gets variables y that turn `metric` into that.

        `objective` gives its value, and a function for its gradient.
        """
        from scipy.optimize import minimize

        turn = np.linalg.inv(np.linalg.cholesky(metric)).T

        def x_of(y: Array) -> Array:
            return np.clip(start + turn @ y, 0, 1)

        def room(y: Array) -> Array:
            x = start + turn @ y
            return np.concatenate([x, 1 - x, self._room(x_of(y))])

        constraints = {
            "type": "ineq",
            "fun": room,
            "jac": lambda y: np.vstack([turn, -turn, self._room_gradients(x_of(y)) @ turn]),
        }
        found = minimize(
            lambda y: objective(x_of(y))[0],
            np.zeros(len(start)),
            jac=lambda y: objective(x_of(y))[1]() @ turn,
            method="SLSQP",
            constraints=constraints,
            callback=lambda y: callback(x_of(y)),
            options={"maxiter": iterations, "ftol": 1e-10},
        )
        return x_of(found.x)

    def nearest_allowed(self, wanted: Array) -> Array | None:
        """The design nearest to `wanted` that keeps to the bounds and the smallest feature."""
        x = np.clip(wanted, 0, 1)
        if not self.allows(x):
            x = self._minimize(
                lambda x: (np.sum((x - wanted) ** 2) / 2, lambda: x - wanted), x, np.eye(len(x)), 50
            )
        return x if self.allows(x) else None

    def climb(self, start: Array, iterations: int) -> Array:
        """The last design on the way up. The logarithm counts, so that a dim start moves readily too."""
        phases, each = self.design(start).wall_phases(), np.zeros(len(start), bool)
        for free in self.space.free:
            each[free.places] = free.each
        metric = _BY_PHASE * phases.T @ phases / len(phases)
        metric += np.diag(np.where(each, _BY_EACH / self.space.periods, _BY_SHARED))
        path = [start]

        def objective(x: Array) -> tuple[float, Callable[[], Array]]:
            coupling = self.coupling(x)
            return -math.log(coupling), lambda: -self.gradient(x) / coupling

        def record(x: Array) -> None:
            path.append(x)
            values = [self.coupling(point) for point in path[-1 - _PATIENCE :]]
            self.history.append(self.most)
            if len(values) > _PATIENCE and np.ptp(values) < self.accuracy * values[-1]:
                raise _Settled

        with suppress(_Settled):
            path.append(self._minimize(objective, start, metric, iterations, record))
        if (last := self.nearest_allowed(path[-1])) is not None:
            self.coupling(last)
        return path[-1]
