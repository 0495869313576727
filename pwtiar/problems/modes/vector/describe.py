"""Works out what an engineer wants to know of a vector mode."""

import numpy as np

from pwtiar.case import Case
from pwtiar.fem.problem import WaveguideOperator
from pwtiar.fem.vector.elements import VectorElements
from pwtiar.fem.vector.energy import Energies
from pwtiar.fem.vector.field import VectorField
from pwtiar.problems.modes.derivative import slopes, with_slopes
from pwtiar.problems.modes.model import Described, Search
from pwtiar.problems.modes.result import Mode, Order
from pwtiar.problems.modes.vector.shape import Shape, wave_of
from pwtiar.problems.modes.verdict import Verdict, Wave, judge, kind_of
from pwtiar.problems.refinement import Convergence, estimate_error
from pwtiar.problems.spectrum import Root

_ROUNDING = 1e-11  # of a root, against its size
_NOISE = 1e-14  # of Im n_eff: a beam that adds less is the rounding error of a symmetry that forbids it


class Describer:
    """For the roots of one operator. All methods are collective."""

    def __init__(
        self,
        case: Case,
        search: Search,
        operator: WaveguideOperator[VectorElements],
        convergence: Convergence,
    ) -> None:
        self.convergence = convergence
        self.case, self.search, self.operator, self.form = case, search, operator, operator.discretization

    def describe(self, roots: tuple[Root, ...]) -> Described:
        window, names = self.search.window, self.search.options.derivative
        seen = {id(root): wave_of(self.operator, root) for root in roots}
        verdicts = judge(window, roots, [wave for wave, *_ in seen.values()])
        forward = [verdict for verdict in verdicts if not verdict.backward]
        own = [verdict.root for verdict in forward if verdict.reason is None]
        changes = slopes(self.case, window.sheet, self.operator, own, ["wavelength", *names], self._morph)
        found, modes = dict(zip(map(id, own), changes, strict=True)), []
        for verdict in forward:
            root, mode = verdict.root, self._mode(verdict, *seen[id(verdict.root)])
            modes.append((root, with_slopes(mode, root, found.get(id(root), {}), names, self.search.monitor)))
        return Described(modes, [v.facts(window.omega)["n_eff"] for v in verdicts if v.backward])

    def _morph(self, case: Case) -> VectorElements | None:
        solid = case.solid()
        return self.form.morph(solid, case.window().n_y * solid.omega)

    def _mode(self, verdict: Verdict, wave: Wave, field: VectorField, shape: Shape) -> Mode:
        pair, omega, comm = verdict.root.pair, self.form.omega, self.operator.comm
        facts, energies = verdict.facts(omega), Energies(self.form, field)
        te_fraction = comm.share(energies.te_fraction)
        noise = _NOISE * 2 * omega * abs(wave.flux) * energies.components.sum()
        beams = energies.beams(noise)
        total = sum(beam.power for beam in beams)
        radiation = tuple(
            Order(b.side, b.order_z - verdict.harmonic, b.angle_z, b.power / total, b.order_y, b.angle_y)
            for b in beams
        )
        loss_error = self._loss_error(verdict.root)
        return Mode(
            **facts,
            residual=self.operator.on("outgoing", verdict.root.box.center).residual(pair.value, pair.vector),
            radiation=radiation,
            kind=kind_of(facts["n_eff"], loss_error, wave, omega, bool(radiation)),
            loss_error=loss_error,
            confinement=energies.shares(self.case.guide().layers),
            absorbed_fraction=energies.absorbed_fraction(total),
            te_fraction=te_fraction,
            _case=self.case,
            _rank=comm.rank,
            _field=shape.kept(field, "Ey" if te_fraction >= 0.5 else "Hy", verdict.dominant),
        )

    def _loss_error(self, root: Root) -> float | None:
        """Of Im n_eff, which as a rule stands still long before the real part does."""
        if not np.isfinite(root.estimate):
            return None
        changes = abs(np.diff(np.real([*root.earlier, root.pair.value]))).tolist()
        floor = root.pair.error + _ROUNDING * abs(root.pair.value)
        error = estimate_error(changes, self.convergence, floor)
        return float(min(error, root.estimate) / self.form.omega)
