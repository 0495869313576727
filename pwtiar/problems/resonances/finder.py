"""The roots of M along a path, refined until they stand still."""

from collections.abc import Sequence

from pwtiar.fem.discretization import CellForm
from pwtiar.fem.path import Path, PathOperator, PathProblem
from pwtiar.monitor import Monitor
from pwtiar.nep.box import Box
from pwtiar.nep.search import Settings, left_vector
from pwtiar.parallel.comm import Comm
from pwtiar.problems.cell import Cell, Sector
from pwtiar.problems.guesses import Guess
from pwtiar.problems.resonances.window import Window
from pwtiar.problems.roots import RootFinder
from pwtiar.problems.spectrum import Root, Spectrum

_SEARCH_MARGIN = 1e3  # the search's own error must not blur the change from one level to the next
_MAY_RETURN = 3.0  # a root that lies within so many errors of its box may yet move into it


class ResonanceFinder(RootFinder[CellForm, PathOperator]):
    """Collective. `find` gives the roots t of one sector. `accuracy` holds for t / unit."""

    quantity = "k0"

    def __init__(
        self,
        cell: Cell,
        sector: Sector,
        path: Path,
        window: Window,
        unit: float,
        accuracy: float,
        comm: Comm,
        monitor: Monitor,
        expected: Sequence[Guess] = (),
    ) -> None:
        self.sector, self.path, self.window = sector, path, window
        self.largest, self.levels = sector.largest, sector.levels
        self._fitted = any(medium.misfit for medium in cell.media)
        with monitor.phase("assemble"), comm.together():
            boxes, singular = window.boxes(sector.mesh(0).ports, path)
        corners, self._singular = comm.share([[[box.low, box.high] for box in boxes], singular])
        boxes = [Box(*pair) for pair in corners]
        settings = Settings(tol=accuracy * unit / _SEARCH_MARGIN, factor_cost=sector.factor_cost)
        super().__init__(
            boxes, window.pad, unit, sector.convergence, settings, accuracy, comm, monitor, expected
        )

    def mesh(self, level: int) -> CellForm:
        with self.monitor.phase("assemble"), self.comm.together():
            return self.sector.mesh(level)

    def cost(self, mesh: CellForm) -> tuple[int, float]:
        return self.sector.cost(mesh)

    def assemble(self, mesh: CellForm) -> PathOperator:
        return PathOperator(mesh, self.path, self.window.low, self.window.high, self.comm, self.monitor)

    def view(self, operator: PathOperator, box: Box) -> PathProblem:
        return PathProblem(operator, box.center.real, self._singular)

    def holds(self, value: complex, slack: float) -> bool:
        return self.window.holds(value, slack)

    def wanted(self, operator: PathOperator, root: Root) -> bool:
        return not root.moves or _overhang(root) <= _MAY_RETURN * (root.moves[-1] + root.pair.error)

    def model_error(self, operator: PathOperator, root: Root) -> float:
        if not (operator.inexact or self._fitted):
            return 0.0
        problem = self.view(operator, root.box)
        left = left_vector(problem, root.pair, root.box.diameter)
        return problem.material_error(root.pair.value, left, root.pair.vector)

    def inside(self, spectrum: Spectrum[PathOperator]) -> list[Root]:
        """The roots in the window, by rising real part. One that lies beyond its box is behind a cut."""
        roots = [root for root in spectrum.roots if self.holds(root.pair.value, 0.0) and _overhang(root) <= 0]
        return sorted(roots, key=lambda root: root.pair.value.real)


def _overhang(root: Root) -> float:
    return abs((root.pair.value - root.box.center).real) - root.box.span.real / 2
