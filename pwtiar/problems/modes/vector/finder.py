"""The roots of one sector in one piece of the window, on edge elements."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from pwtiar.fem.discretization import CellForm
from pwtiar.fem.problem import WaveguideOperator
from pwtiar.fem.vector.elements import VectorElements
from pwtiar.fem.vector.request import MeshRequest
from pwtiar.nep.box import Box
from pwtiar.problems import solid as limits
from pwtiar.problems.modes.finder import ModeFinder
from pwtiar.problems.modes.model import Search
from pwtiar.problems.modes.vector.shape import wave_of
from pwtiar.problems.modes.verdict import may_matter
from pwtiar.problems.spectrum import Root


class SpatialFinder(ModeFinder):
    """`request` is that of level 0, and `admits` tells the roots that this search answers for."""

    largest = limits.LARGEST

    def __init__(
        self, search: Search, request: MeshRequest, boxes: list[Box], admits: Callable[[complex], bool]
    ) -> None:
        def elements(level: int) -> VectorElements:
            return VectorElements(replace(request, level=level))

        super().__init__(search, elements, limits.convergence(request.solid))
        self.boxes, self.admits, self.levels = boxes, admits, limits.levels(request.solid)
        self.settings = replace(self.settings, factor_cost=limits.FACTOR_COST)

    def cost(self, mesh: CellForm) -> tuple[int, float]:
        assert isinstance(mesh, VectorElements)
        return limits.cost(mesh)

    def holds(self, value: complex, slack: float) -> bool:
        return self.admits(value) and super().holds(value, slack)

    def wanted(self, operator: WaveguideOperator[Any], root: Root) -> bool:
        return self.admits(root.pair.value) and may_matter(self.window, root, wave_of(operator, root)[0])
