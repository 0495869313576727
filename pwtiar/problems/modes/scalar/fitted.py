"""The roots of a two-dimensional guide on fitted elements."""

from typing import Any

from pwtiar.case import Case
from pwtiar.fem.fitted import elements
from pwtiar.fem.problem import WaveguideOperator
from pwtiar.geometry.guide import is_dielectric
from pwtiar.problems.modes.finder import ModeFinder
from pwtiar.problems.modes.model import Search
from pwtiar.problems.modes.scalar.describe import Describer
from pwtiar.problems.modes.verdict import may_matter
from pwtiar.problems.refinement import SINGULAR, SMOOTH
from pwtiar.problems.spectrum import Root


class PlanarFinder(ModeFinder):
    """It spends no accuracy on backward modes, nor on those that the window holds only at a weak harmonic."""

    def __init__(self, case: Case, search: Search) -> None:
        guide, window = case.guide(), search.window
        edges = bool(guide.strips) or not is_dielectric(guide.permittivities[guide.block_materials]).all()
        smooth = guide.uniform or (guide.polarization == "TE" and not edges)
        convergence = SMOOTH if smooth else SINGULAR
        super().__init__(search, lambda level: elements(guide, level, window.reach, window.slab), convergence)
        self.case = case
        self._describer: Describer | None = None

    def wanted(self, operator: WaveguideOperator[Any], root: Root) -> bool:
        if self.window.sheet == "decaying":
            return True
        if self._describer is None or self._describer.operator is not operator:
            self._describer = Describer(self.case, self.window, operator)
        return may_matter(self.window, root, self._describer.wave(root))
