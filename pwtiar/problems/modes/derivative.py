"""Derivatives of gamma from left and right eigenvectors, without a new search."""

from collections.abc import Sequence

import numpy as np

from pwtiar.arrays import Array
from pwtiar.case import Case
from pwtiar.errors import InputError
from pwtiar.fem.problem import WaveguideProblem
from pwtiar.nep.factors import Factors
from pwtiar.problems.modes.spectrum import Root
from pwtiar.problems.modes.window import SearchWindow

_STEP = 1e-5


def neighbours(case: Case, name: str) -> list[tuple[float, Case]]:
    """The cases a small step to either side, with the steps; at the end of a range there is only one."""
    value, sides = case.value(name), []
    for step in np.array([-1, 1]) * _STEP * (abs(value) or case.scale):
        try:
            sides.append((float(step), case.updated({name: value + step})))
        except InputError as error:
            failure = error
    if not sides:
        raise InputError(f"there is no derivative by {name}, which cannot change: {failure}")
    return sides


def omega_slope(case: Case, name: str) -> float:
    """The derivative of log omega, in which omega is per period."""
    sides = [(0.0, case), *neighbours(case, name)][-2:]
    (a, first), (b, second) = sides
    return float(np.log(second.guide().omega / first.guide().omega) / (b - a))


def left_vector(problem: WaveguideProblem, root: Root) -> Array:
    """Collective. The w with w^T M(gamma) = 0 and w^T M'(gamma) v = 1."""
    comm, gamma = problem.comm, root.pair.value
    image = problem.apply(gamma, root.pair.vector, derivative=True)
    offset = 1e-8 * max(abs(gamma), root.cell.diameter)
    with Factors(problem) as factors:
        solver = factors.at(gamma - offset, -offset)
        # One solve from a vector along M'v leaves only offset / gap of any other mode.
        vector = solver.solve_transpose(image.conj())
    return vector / comm.dot(vector.conj(), image)


def slopes(
    case: Case, window: SearchWindow, problem: WaveguideProblem, roots: Sequence[Root], names: Sequence[str]
) -> list[dict[str, complex]]:
    """Collective. d gamma / d name for each root; a name is left out where the mesh cannot follow it."""
    results: list[dict[str, complex]] = [{} for _ in roots]
    if not roots or not names:
        return results
    with problem.monitor.phase("derivatives"):
        lefts = [left_vector(problem.on(window.sheet, root.cell.center), root) for root in roots]

        def forms(moved: WaveguideProblem) -> Array:
            # n_eff is held fixed, so that the light lines keep their distance.
            ratio = moved.discretization.guide.omega / window.guide.omega
            images = (
                moved.on(window.sheet, root.cell.center * ratio).apply(
                    root.pair.value * ratio, root.pair.vector
                )
                for root in roots
            )
            return problem.comm.sum(
                [complex(left @ image) for left, image in zip(lefts, images, strict=True)]
            )

        for name in dict.fromkeys(names):
            samples = [(0.0, forms(problem))]
            for step, other in neighbours(case, name):
                with problem.comm.together():
                    discretization = problem.discretization.morph(other.guide())
                if discretization is not None:
                    with WaveguideProblem(discretization, problem.comm, problem.monitor) as moved:
                        samples.append((step, forms(moved)))
            if len(samples) > 1:
                (a, first), (b, second) = samples[-2:]
                stretch = omega_slope(case, name)
                for result, root, change in zip(results, roots, (second - first) / (b - a), strict=True):
                    result[name] = complex(root.pair.value * stretch - change)
    return results
