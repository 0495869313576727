"""One scan on ever finer meshes."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial, reduce
from operator import add

import numpy as np

from pwtiar.arrays import Array
from pwtiar.fem.discretization import CellForm
from pwtiar.fem.path import PathOperator, PathProblem
from pwtiar.monitor import Monitor, Snapshot
from pwtiar.parallel.comm import Comm
from pwtiar.problems.cell import Cell, Sector
from pwtiar.problems.diffraction.powers import Powers
from pwtiar.problems.diffraction.reduced import MOST_VECTORS, ReducedModel
from pwtiar.problems.diffraction.request import Scan
from pwtiar.problems.modes.result import ModeField
from pwtiar.problems.refinement import Hierarchy, estimate_error

_ROUNDING = 1e-12  # of a power
_REDUCED_SHARE = 0.03  # of the accuracy, for the reduced model
_IMPEDANCE = 4.0  # a surface impedance errs in its phase too, which moves the waves more than the loss does
_ON_LINE = np.tan(np.linspace(-1.5, 1.5, 49))  # half-widths: even steps in the phase of a resonance
_NARROWEST = 1e-13  # relative half-width; a narrower line is lost in rounding, or is dark


@dataclass(frozen=True)
class Level:
    powers: Powers
    changes: Array  # [level, point]: how far the powers moved from each level to the next
    errors: Array  # at each point
    curve: Array  # t, and the power into the substrate and the cover, at further points round the lines
    field: ModeField | None  # of a single point


class Levels(Hierarchy[Sequence[CellForm], Level]):
    """`poles` are those of the lines in the scan's range, roughly."""

    quantity = "the efficiencies"

    def __init__(
        self, scan: Scan, cell: Cell, poles: Array, accuracy: float, comm: Comm, monitor: Monitor
    ) -> None:
        self.scan, self.cell, self.poles, self.accuracy = scan, cell, poles, accuracy
        self.comm, self.monitor, first = comm, monitor, cell.sectors[0]
        self.largest, self.levels, self.convergence = first.largest, first.levels, first.convergence
        self.t = np.append(scan.t, poles.real)
        self.solves = 0

    def mesh(self, level: int) -> list[CellForm]:
        with self.monitor.phase("assemble"), self.comm.together():
            return [sector.mesh(level) for sector in self.cell.sectors]

    def cost(self, mesh: Sequence[CellForm]) -> tuple[int, float]:
        unknowns, memory = max(
            sector.cost(form) for sector, form in zip(self.cell.sectors, mesh, strict=True)
        )
        return unknowns, memory + 16 * len(mesh) * unknowns * MOST_VECTORS * (len(self.t) > 1)

    def solve(self, mesh: Sequence[CellForm], level: int, previous: Level | None) -> tuple[Level, float]:
        if saved := self.monitor.recall(key := f"diffract/level{level}"):
            (plain, own, curve), field = saved.shared["answer"], None
            powers = Powers.from_plain(plain)
        else:
            powers, own, curve, field = self._solve(mesh)
            if field is None:
                state = {"answer": [powers.plain(), own, curve]}
                self.monitor.offer(key, partial(Snapshot, state), finished=True)
        changes = np.empty((0, len(own)))
        if previous is not None:
            changes = np.vstack([previous.changes, powers.distance(previous.powers)])
        errors = own + [estimate_error(row, self.convergence, _ROUNDING) for row in changes.T.tolist()]
        return Level(powers, changes, errors, curve, field), float(errors.max())

    def _solve(self, mesh: Sequence[CellForm]) -> tuple[Powers, Array, Array, ModeField | None]:
        """The powers, the errors that are not the mesh's, the curve, and the field."""
        scan, count, errors, parts, models, fields = self.scan, len(self.scan.t), 0.0, [], [], []
        with ExitStack() as stack:
            for sector, form in zip(self.cell.sectors, mesh, strict=True):
                operator = PathOperator(form, scan.path, self.t.min(), self.t.max(), self.comm, self.monitor)
                problem = PathProblem(stack.enter_context(operator))
                model = ReducedModel(problem, partial(_source, sector, problem), self.t)
                change, seeds = partial(self._change, sector, model), range(count, len(self.t))
                solutions, error = model.fit(change, _REDUCED_SHARE * self.accuracy, seeds)
                operator.factorizer.close()
                parts.append(self._powers(sector, model, scan.t, solutions[:count], absorption=True))
                models.append((sector, model))
                errors, self.solves = errors + error, self.solves + model.solves
                if len(self.t) == 1:
                    vector = model.subspace.basis.combine(solutions[0])
                    fields.append(
                        sector.field(problem, self.t[0], vector, sector.incident(problem, self.t)[0][0])
                    )
            curve = self._curve(models)
        powers = Powers.from_plain(self.comm.share(reduce(add, parts).plain()))
        doubt = max(term.uncertainty for form in mesh for term in form.terms)
        in_walls = abs(1 - powers.efficiencies.sum(axis=1) - powers.absorbed.sum(axis=1))
        return (
            powers,
            errors + _IMPEDANCE * doubt * in_walls,
            curve,
            self.cell.combine(fields) if fields else None,
        )

    def _powers(
        self, sector: Sector, model: ReducedModel, t: Array, solutions: Array, absorption: bool = False
    ) -> Powers:
        problem, subspace = model.problem, model.subspace
        incident, power = sector.incident(problem, t)
        waves = sector.waves(problem, t, solutions @ subspace.moments - incident)
        with self.monitor.phase("absorption"):
            absorbed = sector.absorption(problem, subspace.basis.vectors) if absorption else None
        layers = absorbed(t, solutions) if absorbed else np.zeros((len(t), len(self.scan.case.layers)))
        return Powers.of(waves, power, layers)

    def _change(self, sector: Sector, model: ReducedModel, before: Array, after: Array) -> float:
        old, new = (self._powers(sector, model, self.t, solutions) for solutions in (before, after))
        return float(new.distance(old)[: len(self.scan.t)].max())

    def _curve(self, models: Sequence[tuple[Sector, ReducedModel]]) -> Array:
        """Points across each line, which is first found on this mesh: it may be narrower than its error."""
        found = [self.comm.decide(partial(model.pole, x)) for _, model in models for x in self.poles]
        poles = np.array([x for x in found if x is not None and abs(x.imag) > _NARROWEST * abs(x)], complex)
        t = (poles.real[:, None] + poles.imag[:, None] * _ON_LINE).ravel()
        t = t[(t > self.scan.t.min()) & (t < self.scan.t.max())]
        if not t.size:
            return np.empty((3, 0))
        powers = reduce(add, (self._powers(sector, model, t, model.solutions(t)) for sector, model in models))
        return self.comm.share(np.array([t, powers.into("substrate"), powers.into("cover")]))


def _source(sector: Sector, problem: PathProblem, t: Array) -> Array:
    """On the port the flux of a field u with the incoming part w is D (u - w) - D w."""
    return 2 * problem.coefficients(t)[1] * sector.incident(problem, t)[0]
