"""Derivatives of gamma from left and right eigenvectors, without a new search."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pwtiar.arrays import Array
from pwtiar.case import Case
from pwtiar.errors import InputError
from pwtiar.fem.discretization import CellForm
from pwtiar.fem.problem import WaveguideOperator
from pwtiar.monitor import Monitor
from pwtiar.nep.search import left_vector
from pwtiar.problems.modes.result import Mode
from pwtiar.problems.spectrum import Root

_STEP = 1e-5  # relative; central differences then lose as much to rounding as to curvature

Sides = list[tuple[float, Case]]
Morph = Callable[[Case], CellForm | None]  # the mesh moved onto a nearby case; None if it does not fit


def neighbours(case: Case, name: str) -> Sides:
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
    (a, first), (b, second) = [(0.0, case), *neighbours(case, name)][-2:]
    return float(np.log(second.guide().omega / first.guide().omega) / (b - a))


def slopes(
    case: Case,
    sheet: str,
    operator: WaveguideOperator[Any],
    roots: Sequence[Root],
    names: Sequence[str],
    morph: Morph,
) -> list[dict[str, complex]]:
    """Collective. d n_eff / d name for each root; a name is left out where the mesh cannot follow it.

    With w^T M' v = 1, gamma changes by -w^T dM v. The difference dM is taken at a fixed distance from
    the nearest branch point, which a mode near a threshold would otherwise step over.
    The slope is that of the root's own harmonic.
    """
    results: list[dict[str, complex]] = [{} for _ in roots]
    if not roots or not names:
        return results
    comm, omega = operator.comm, operator.discretization.omega
    with operator.monitor.phase("derivatives"):
        views = [operator.on(sheet, root.box.center) for root in roots]
        lefts = [left_vector(view, r.pair, r.box.diameter) for view, r in zip(views, roots, strict=True)]
        operator.release_factorization()

        def foretold(moved: WaveguideOperator[Any]) -> Array:
            """The change of each n_eff, to first order."""
            changes, ratio = [], moved.discretization.omega / omega
            for view, root, left in zip(views, roots, lefts, strict=True):
                gamma, center, points = root.pair.value, root.box.center, view.branch.points.ravel()
                move = gamma * (ratio - 1)
                if points.size:
                    nearest = np.argmin(abs(points - gamma))
                    move = moved.on(sheet, center).branch.points.flat[nearest] - points[nearest]
                form = comm.sum(
                    complex(left @ moved.on(sheet, center + move).apply(gamma + move, root.pair.vector))
                )
                changes.append((move - gamma * (ratio - 1) - form) / (1j * omega * ratio))
            return np.array(changes)

        for name in dict.fromkeys(names):
            operator.monitor.progress(f"differentiating by {name}")
            samples = [(0.0, foretold(operator))]
            for step, other in neighbours(case, name):
                with comm.together():
                    form = morph(other)
                if form is not None:
                    with WaveguideOperator(form, comm, operator.monitor) as moved:
                        samples.append((step, foretold(moved)))
            if len(samples) > 1:
                (a, first), (b, second) = samples[-2:]
                for result, change in zip(results, (second - first) / (b - a), strict=True):
                    result[name] = complex(change)
    return results


def with_slopes(
    mode: Mode, root: Root, found: Mapping[str, complex], names: Sequence[str], monitor: Monitor
) -> Mode:
    """The mode with its group index and its derivatives by `names`, from what `slopes` found for its root."""
    case = mode._case
    offset = round((mode.gamma - root.pair.value).imag / (2 * np.pi)) * 2 * np.pi / case.guide().omega
    of_n = {name: value - (offset and offset * omega_slope(case, name)) for name, value in found.items()}
    group = mode.n_eff - case.value("wavelength") * of_n.get("wavelength", np.nan)
    for name in set(names) - set(of_n) if mode.reason is None else ():
        monitor.note(
            f"There is no derivative by {name}: at this value an interface appears or two part. "
            "Change the value slightly."
        )
    group_index = float(group.real) if np.isfinite(group) else None
    return replace(mode, group_index=group_index, derivatives={name: of_n.get(name) for name in names})
