"""The roots in gamma that a window holds, on meshes that are refined until the modes stand still."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from pwtiar.fem.discretization import CellForm
from pwtiar.fem.problem import GammaProblem, WaveguideOperator
from pwtiar.nep.box import Box
from pwtiar.nep.search import left_vector
from pwtiar.problems.cell.protocol import UnitCell, WindowPart
from pwtiar.problems.modes.search import ModeSearch
from pwtiar.problems.modes.window import TURN
from pwtiar.problems.roots import RootFinder
from pwtiar.problems.spectrum import Root, Spectrum


def find_spectra(cell: UnitCell, search: ModeSearch) -> Iterator[Spectrum[Any]]:
    """Collective. Yield the roots in the search's window, as one spectrum for each independent part.

    No root is in two of them. The receiver closes their operators.
    """
    if search.options.grid is not None:
        yield cell.solve_on_grid(search)
        return
    known: dict[int, list[Root]] = defaultdict(list)  # by symmetry class
    for part in cell.split(search.window):
        finder = ModeFinder(part, search)
        spectrum = finder.find()
        earlier = known[part.symmetry_class]
        duplicates = search.comm.decide(partial(finder.duplicates, spectrum.roots, earlier))
        new_roots = tuple(root for index, root in enumerate(spectrum.roots) if index not in duplicates)
        earlier += new_roots
        yield replace(spectrum, roots=new_roots)


class ModeFinder(RootFinder[WaveguideOperator[Any]]):
    """Finds the roots in one part of a window. Its accuracy holds for n_eff = gamma / (i omega).

    It spends no accuracy on roots that are surely no modes, such as backward waves.
    """

    quantity = "n_eff"
    shown_name = "n_eff"
    window_keys = "search.n_eff and search.max_imag"

    def __init__(self, part: WindowPart, search: ModeSearch) -> None:
        super().__init__(
            part.cell,
            boxes=part.boxes,
            pad=search.window.pad,
            unit=1j * search.window.omega,
            settings=search.options.settings(),
            accuracy=search.options.accuracy,
            comm=search.comm,
            monitor=search.monitor,
            expected=search.expected,
            key=search.key + part.key,
        )
        self.window = search.window
        self._admits = part.admits

    def assemble(self, mesh: CellForm) -> WaveguideOperator[Any]:
        return WaveguideOperator(mesh, self.comm, self.monitor)

    def view(self, operator: WaveguideOperator[Any], box: Box) -> GammaProblem[Any]:
        return operator.on(self.window.sheet, box.center)

    def holds(self, value: complex, slack: float) -> bool:
        return self._admits(value) and self.window.holds(value, slack)

    def root_filter(self, operator: WaveguideOperator[Any]) -> Callable[[Root], bool]:
        may_be_mode = self.cell.root_filter(self.window, operator)
        return lambda root: self._admits(root.pair.value) and may_be_mode(root)

    def shown(self, value: complex) -> str:
        n_eff = self._in_window(value) / self.unit
        return f"{n_eff.real:.6f}{n_eff.imag:+.6f}i"

    def shown_range(self, box: Box) -> str:
        middle = self._in_window(box.center).imag
        low, high = ((middle + side * box.span.imag / 2) / self.window.omega for side in (-1, 1))
        return f"Re n_eff from {low:.4g} to {high:.4g}"

    def _in_window(self, value: complex) -> complex:
        """Return the space harmonic of a root that is nearest to the middle of the window."""
        return self.image(value, 0.5j * (self.window.low + self.window.high))

    def image(self, value: complex, other: complex) -> complex:
        if not self.window.has_harmonics:
            return value
        return value + 1j * TURN * round((other - value).imag / TURN)

    def model_error(self, operator: WaveguideOperator[Any], root: Root) -> float:
        if not operator.inexact:
            return 0.0
        left = left_vector(self.view(operator, root.box), root.pair, root.box.diameter)
        return operator.model_error(self.window.omega, left, root.pair.vector)

    def duplicates(self, roots: Sequence[Root], known: Sequence[Root]) -> list[int]:
        """Return the indices of the roots that are among the known ones, within the errors of both.

        Each known root accounts for one of them at most, so that a double root stays double.
        """
        found: list[int] = []
        for old in known:
            distances = {
                index: abs(self.image(root.pair.value, old.pair.value) - old.pair.value)
                for index, root in enumerate(roots)
                if index not in found
            }
            if not distances:
                break
            nearest = min(distances, key=distances.__getitem__)
            if distances[nearest] <= min(roots[nearest].estimate + old.estimate, self.pad / 2):
                found.append(nearest)
        return found
