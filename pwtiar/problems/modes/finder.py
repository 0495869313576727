"""Roots in gamma on fitted elements, refined until the modes stand still."""

import zlib
from collections.abc import Callable
from typing import Any

import numpy as np

from pwtiar.errors import PwtiarError
from pwtiar.fem.discretization import CellForm
from pwtiar.fem.problem import GammaProblem, WaveguideOperator
from pwtiar.nep.box import Box
from pwtiar.nep.search import left_vector
from pwtiar.problems.modes.model import Search
from pwtiar.problems.modes.window import TURN
from pwtiar.problems.refinement import Convergence
from pwtiar.problems.roots import RootFinder
from pwtiar.problems.spectrum import Root

BYTES_PER_UNKNOWN = 20_000  # of a two-dimensional mesh, with its factors and basis


class ModeFinder(RootFinder[CellForm, WaveguideOperator[Any]]):
    """Collective. `find` gives the roots in a window, on the meshes `elements(level)`.

    A subclass may narrow `boxes`, or replace `cost` and `wanted`.
    """

    quantity = "n_eff"

    def __init__(self, search: Search, elements: Callable[[int], CellForm], convergence: Convergence) -> None:
        window, options = search.window, search.options
        super().__init__(
            window.boxes,
            window.pad,
            1j * window.omega,
            convergence,
            options.settings(),
            options.accuracy,
            search.comm,
            search.monitor,
            search.expected,
        )
        self.window, self.key, self._elements = window, search.key, elements

    def mesh(self, level: int) -> CellForm:
        with self.monitor.phase("assemble"), self.comm.together():
            mesh = self._elements(level)
        numbering = np.concatenate([[mesh.size], *(port.unknowns for port in mesh.ports)])
        if np.ptp(self.comm.concatenate(np.array([zlib.crc32(numbering.tobytes())]))):
            raise PwtiarError("the ranks built different meshes; run on nodes with one kind of processor")
        return mesh

    def cost(self, mesh: CellForm) -> tuple[int, float]:
        return mesh.size, mesh.size * BYTES_PER_UNKNOWN

    def assemble(self, mesh: CellForm) -> WaveguideOperator[Any]:
        return WaveguideOperator(mesh, self.comm, self.monitor)

    def view(self, operator: WaveguideOperator[Any], box: Box) -> GammaProblem[Any]:
        return operator.on(self.window.sheet, box.center)

    def holds(self, value: complex, slack: float) -> bool:
        return self.window.holds(value, slack)

    def image(self, value: complex, other: complex) -> complex:
        if self.window.slab or self.window.sheet == "decaying":
            return value
        return value + 1j * TURN * round((other - value).imag / TURN)

    def model_error(self, operator: WaveguideOperator[Any], root: Root) -> float:
        if not operator.inexact:
            return 0.0
        left = left_vector(self.view(operator, root.box), root.pair, root.box.diameter)
        return operator.model_error(self.window.omega, left, root.pair.vector)
