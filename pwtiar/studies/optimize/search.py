"""Climbs to a maximum of the mean coupling with SciPy's SLSQP (D. Kraft, DFVLR-FB 88-28, 1988).

Every solve goes through the pool under a name that is made from the design. A resumed run therefore takes the
optimizer through the same steps again, and finds their answers in the checkpoint.
"""

import hashlib
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from pwtiar.arrays import Array
from pwtiar.codec import Tree
from pwtiar.errors import InputError
from pwtiar.monitor import Monitor
from pwtiar.parallel.comm import Comm
from pwtiar.parallel.groups import TaskCost
from pwtiar.parallel.pool import Pool, share_out
from pwtiar.studies.optimize.design import Design, Designs
from pwtiar.studies.optimize.space import DesignSpace

_LEAST_STRETCH = 4  # periods that one rank lays out; fewer would not repay the plain guides
_PATIENCE = 5  # iterations that must together gain the accuracy
_MARGIN = 1e-3  # of min_feature, which the optimizer keeps clear of, since it meets constraints only nearly
_ROUNDING = 1e-9  # of that margin, so that a feature of exactly min_feature is allowed
_DARK = 1e-30  # the coupling of a design that cannot be built; its logarithm is finite
_SLSQP_TOLERANCE = 1e-10  # so small that `_PATIENCE` ends a climb first
_PROJECTION_ITERATIONS = 50  # to find the nearest allowed design, which needs no solve
# Guesses at the curvature of log(coupling): by the variance of the walls' phases, over the range of a name
# in all periods, and over that of a shared one. They are low, since BFGS is slow to mend a high guess.
_CURVATURE_BY_PHASE = 0.1
_CURVATURE_BY_EACH = 0.3
_CURVATURE_BY_SHARED = 1.0


class Trial(NamedTuple):
    """A short climb from one start."""

    end: Array
    end_coupling: float
    best: Array  # the best allowed design on the way
    best_coupling: float
    history: list[float]


class _Settled(Exception):
    """Stops the optimizer from its callback."""


class DesignSearch:
    """Climbs from given starts, and remembers the `best` allowed design. All methods are collective."""

    def __init__(self, space: DesignSpace, level: int, pool: Pool, accuracy: float) -> None:
        self.space = space
        self.designs = Designs(space, level)
        self.pool = pool
        self.accuracy = accuracy
        self.label = ""  # goes before its lines of progress
        self.best = space.start
        self.best_coupling = 0.0
        self.history: list[float] = []  # `best_coupling` after each iteration
        self._shared: set[tuple[bytes, str]] = set()  # the work on each design that the ranks have shared
        self._cached_allows = cache(lambda x: self.allows(np.frombuffer(x)))

    def design(self, x: Array, derivatives: bool = False) -> Design:
        """Return the design at the first wavelength, which serves for all that concerns its geometry.

        The ranks share the work of its layout, and of the layout's `derivatives` if these are wanted.
        """
        design = self.designs(x, self.space.wavelengths[0])
        size = self.pool.comm.size
        count = min(size, self.space.periods // _LEAST_STRETCH)
        if count > 1 and any(free.each for free in self.space.free) and self._is_new(x, "layout"):
            design.stretches = self._share([partial(design.stretch, each, count) for each in range(count)])
        if derivatives and size > 1 and self._is_new(x, "derivatives"):
            names = self.space.of_the_grating
            moves = self._share([partial(design.moved, free) for free in names])
            design.moves |= {free.name: move for free, move in zip(names, moves, strict=False)}
        return design

    def _is_new(self, x: Array, work: str) -> bool:
        """Return whether the ranks have yet to share this work. Unlike their caches, they agree on it."""
        is_new = (x.tobytes(), work) not in self._shared
        self._shared.add((x.tobytes(), work))
        return is_new

    def _share(self, pieces: Sequence[Callable[[], Tree]]) -> list[Tree]:
        """Return what each piece of work gives, or nothing if one fails: whoever needs it then fails too."""

        def task(piece: Callable[[], Tree], *_: Comm | Monitor) -> Any:
            with suppress(InputError):
                return piece()

        tasks = [partial(task, piece) for piece in pieces]
        answers = share_out(tasks, self.pool.comm, self.pool.monitor, TaskCost())
        return [] if any(answer is None for answer in answers) else answers

    def coupling(self, x: Array) -> float:
        """Return the mean coupling of a design, and keep the design if it is the best so far."""
        (value,) = self._mean_over_wavelengths(x, {"value": lambda design: design.coupling})
        if value > self.best_coupling and self._cached_allows(x.tobytes()):
            self.best = x
            self.best_coupling = value
        return max(float(value), _DARK)

    def take_in(self, trial: Trial) -> None:
        """Go on as if this search had made a trial that another has made."""
        self.history += [max(value, self.best_coupling) for value in trial.history]
        if trial.best_coupling > self.best_coupling:
            self.best = trial.best
            self.best_coupling = trial.best_coupling

    def gradient(self, x: Array) -> Array:
        """Return the derivatives of the mean coupling. The ranks share the solves that these need."""
        try:
            places = self.design(x, derivatives=True).section_variables
        except InputError:
            return np.zeros(len(x))
        jobs = {str(place): partial(Design.difference, place=place) for place in places}
        adjoint, *differences = self._mean_over_wavelengths(x, {"adjoint": Design.gradient, **jobs})
        gradient = np.zeros(len(x)) + adjoint
        gradient[places] = differences
        return gradient

    def allows(self, x: Array) -> bool:
        """Return whether the design can be built, with no feature too small."""
        return bool(self._feature_slack(x).min() >= -_MARGIN * (1 + _ROUNDING))

    def nearest_allowed(self, wanted: Array) -> Array | None:
        """Return the design nearest to `wanted` that keeps to the bounds and the smallest feature, if any."""
        x = np.clip(wanted, 0, 1)
        if not self.allows(x):
            x = self._minimize(
                objective=lambda x: np.sum((x - wanted) ** 2) / 2,
                gradient=lambda x: x - wanted,
                start=x,
                hessian=np.eye(len(x)),
                iterations=_PROJECTION_ITERATIONS,
            )
        return x if self.allows(x) else None

    def climb(self, start: Array, iterations: int) -> Array:
        """Return the last design on the way up. The logarithm counts, so that a dim start moves readily."""
        path = [start]

        def gradient_of_logarithm(x: Array) -> Array:
            coupling = self.coupling(x)
            return -self.gradient(x) / coupling

        def record(x: Array) -> None:
            path.append(x)
            recent = [self.coupling(point) for point in path[-1 - _PATIENCE :]]
            self.history.append(self.best_coupling)
            if len(recent) > _PATIENCE and np.ptp(recent) < self.accuracy * recent[-1]:
                raise _Settled

        with suppress(_Settled):
            last = self._minimize(
                objective=lambda x: -math.log(self.coupling(x)),
                gradient=gradient_of_logarithm,
                start=start,
                hessian=self._guessed_hessian(start),
                iterations=iterations,
                callback=record,
            )
            path.append(last)
        # The last design may break a constraint slightly, so its allowed neighbour gets a chance to be best.
        allowed = self.nearest_allowed(path[-1])
        if allowed is not None:
            self.coupling(allowed)
        return path[-1]

    def _guessed_hessian(self, x: Array) -> Array:
        """Return a guess at the Hessian of -log(coupling). It is steep where a variable moves many walls."""
        phases = self.design(x, derivatives=True).wall_phases()
        diagonal = np.full(len(x), _CURVATURE_BY_SHARED)
        for free in self.space.free:
            if free.each:
                diagonal[free.places] = _CURVATURE_BY_EACH / self.space.periods
        return _CURVATURE_BY_PHASE * phases.T @ phases / len(phases) + np.diag(diagonal)

    def _mean_over_wavelengths(self, x: Array, jobs: Mapping[str, Callable[[Design], Any]]) -> list[Any]:
        """Return the mean of each job's answers. A design that cannot be built answers 0."""
        wavelengths = self.space.wavelengths
        name = hashlib.sha256(x.tobytes()).hexdigest()[:24]

        def task(job: Callable[[Design], Any], wavelength: float | None, *_: Comm | Monitor) -> Any:
            try:
                return job(self.designs(x, wavelength))
            except InputError:
                return 0.0

        tasks = {f"{name} {key} {at}": partial(task, jobs[key], at) for key in jobs for at in wavelengths}
        if not self.pool.done.keys() >= tasks.keys():
            self.design(x)  # whose layout the ranks share
        status = f"{self.label}iteration {len(self.history) + 1}, coupling {self.best_coupling:.4f}; solves"
        answers = dict(zip(tasks, self.pool.run(tasks, status, trivial=len(tasks) == 1), strict=True))
        return [sum(answers[f"{name} {key} {at}"] for at in wavelengths) / len(wavelengths) for key in jobs]

    def _feature_slack(self, x: Array) -> Array:
        """Return (n_periods,): the constraints on the features, which are met where they are not negative."""
        try:
            features = self.design(x).features
        except InputError:
            return -np.ones(self.space.periods)
        if not self.space.min_feature:
            return np.ones(len(features))
        return features / self.space.min_feature - 1 - _MARGIN

    def _feature_slack_gradients(self, x: Array) -> Array:
        """Return (n_periods, n_variables): the derivatives of `_feature_slack`."""
        if self.space.min_feature:
            with suppress(InputError):
                return self.design(x, derivatives=True).feature_gradients() / self.space.min_feature
        return np.zeros((self.space.periods, len(x)))

    def _minimize(
        self,
        *,
        objective: Callable[[Array], float],
        gradient: Callable[[Array], Array],
        start: Array,
        hessian: Array,
        iterations: int,
        callback: Callable[[Array], None] = lambda x: None,
    ) -> Array:
        """Return where SLSQP ends, within the bounds and the constraints on the features.

        SLSQP starts from a unit Hessian. So with `hessian` = L L^T it gets the variables y, where
        x = start + L^-T y. In these the bounds are linear constraints.
        """
        from scipy.optimize import minimize

        dx_dy = np.linalg.inv(np.linalg.cholesky(hessian)).T

        def x_of(y: Array) -> Array:
            return np.clip(start + dx_dy @ y, 0, 1)

        def slack(y: Array) -> Array:
            unclipped = start + dx_dy @ y
            return np.concatenate([unclipped, 1 - unclipped, self._feature_slack(x_of(y))])

        def slack_gradients(y: Array) -> Array:
            return np.vstack([dx_dy, -dx_dy, self._feature_slack_gradients(x_of(y)) @ dx_dy])

        found = minimize(
            lambda y: objective(x_of(y)),
            np.zeros(len(start)),
            jac=lambda y: gradient(x_of(y)) @ dx_dy,
            method="SLSQP",
            constraints={"type": "ineq", "fun": slack, "jac": slack_gradients},
            callback=lambda y: callback(x_of(y)),
            options={"maxiter": iterations, "ftol": _SLSQP_TOLERANCE},
        )
        return x_of(found.x)
