"""A three-dimensional or oblique guide behind the seam of `solve`."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pwtiar.arrays import Array
from pwtiar.case import Case
from pwtiar.errors import InputError
from pwtiar.fem.vector.elements import VectorElements
from pwtiar.fem.vector.request import MeshRequest
from pwtiar.fem.vector.symmetry import symmetry_classes
from pwtiar.monitor import Monitor
from pwtiar.parallel.comm import Comm
from pwtiar.problems import solid as limits
from pwtiar.problems.modes.model import Described, Model, Search
from pwtiar.problems.modes.options import Options
from pwtiar.problems.modes.result import Mode
from pwtiar.problems.modes.vector.describe import Describer
from pwtiar.problems.modes.vector.field import SpatialField
from pwtiar.problems.modes.vector.finder import SpatialFinder
from pwtiar.problems.modes.vector.shape import NODELESS, walls_across
from pwtiar.problems.modes.vector.windows import Outlook, Piece
from pwtiar.problems.modes.window import SearchWindow
from pwtiar.problems.spectrum import Root, Spectrum

_USUAL_LEVEL = 2  # at which a solve to the usual accuracy ends
_CUTS = 7  # planes across y by which a sweep tells fields apart


class Spatial(Model):
    accuracy = limits.ACCURACY

    def __init__(self, case: Case) -> None:
        super().__init__(case)
        self.solid = limits.checked_solid(case)
        self.outlook = Outlook(self.solid, case.window())
        self.sectors = symmetry_classes(self.solid, self.outlook.k_y, None, case.polarization)

    def windows(self, comm: Comm, monitor: Monitor) -> Iterator[SearchWindow]:
        return self.outlook.windows()

    def _request(self, window: SearchWindow, piece: Piece) -> MeshRequest:
        reach = max(abs(window.low), abs(window.high)) if self.outlook.scales.plasmonic else 0.0
        slowest = self.outlook.slowest_decay(window)
        return MeshRequest(
            self.solid, self.sectors[0], 0, self.outlook.k_y, piece.k_z, min(reach, window.top), slowest
        )

    def spectra(self, search: Search) -> Iterator[Spectrum[Any]]:
        if search.options.grid:
            raise InputError(
                "--nx and --nz set the uniform grid of a two-dimensional guide; "
                "with patches or search.n_y, leave them out and use --accuracy"
            )
        window = search.window
        for number, sector in enumerate(self.sectors):
            known: list[Root] = []
            for index, piece in enumerate(self.outlook.pieces(window)):
                finder = SpatialFinder(
                    replace(search, key=f"{search.key}sector{number}/piece{index}/"),
                    replace(self._request(window, piece), symmetry=sector),
                    piece.boxes,
                    partial(self._admits, window, piece),
                )
                spectrum = finder.find()
                new = search.comm.decide(partial(_new, spectrum.roots, known, finder))
                known += [spectrum.roots[place] for place in new]
                yield replace(spectrum, roots=tuple(spectrum.roots[place] for place in new))

    def _admits(self, window: SearchWindow, piece: Piece, gamma: complex) -> bool:
        return piece.low <= gamma.imag <= piece.high and self.outlook.is_bound(window, gamma)

    def describe(self, search: Search, spectrum: Spectrum[Any]) -> Described:
        return Describer(self.case, search, spectrum.operator).describe(spectrum.roots)

    def main(self, window: SearchWindow, modes: Sequence[Mode]) -> int | None:
        """Of the case's polarization and without a node, the mode of highest index above the cladding's."""
        name, metallic = "Ey" if self.case.polarization == "TE" else "Hy", self.outlook.scales.metallic
        ranks = {
            place: index
            for place, mode in enumerate(modes)
            if isinstance(field := mode._field, SpatialField)
            and field.component == name
            # A field changes its sign across a metal.
            and (field.coherence > NODELESS or (metallic and window.dominant_only))
            and (index := (mode.dominant_n_eff or 0j).real) * window.omega > self.outlook.floor
        }
        return max(ranks, key=lambda place: ranks[place], default=None)

    def cost(self, options: Options) -> tuple[int, float]:
        window = next(self.outlook.windows())
        request = self._request(window, self.outlook.pieces(window)[0])
        return limits.cost(VectorElements(replace(request, level=_USUAL_LEVEL)))

    def field_from(self, data: Sequence[Any]) -> SpatialField:
        return SpatialField.from_plain(data)

    @property
    def uniform(self) -> bool:
        return self.solid.uniform_z

    @property
    def permittivities(self) -> Array:
        return self.solid.tensors[~np.isnan(self.solid.tensors)]

    @property
    def interfaces(self) -> Array:
        return self.solid.heights

    def cuts(self, mode: Mode, x: Array, z: Array) -> Array:
        assert isinstance(mode._field, SpatialField)
        across = walls_across(self.solid)
        y = np.linspace(across[0], across[-1], _CUTS if len(across) > 1 else 1)
        values = mode._field.values(x / self.case.scale, y[:, None, None], z[:, None] / self.case.scale)
        return np.concatenate([values["Ex"], values["Ey"]])


def _new(roots: Sequence[Root], known: Sequence[Root], finder: SpatialFinder) -> list[int]:
    """The places of the roots that no earlier piece has found, within the errors of both."""
    twins: set[int] = set()
    for old in known:
        values = [finder.image(root.pair.value, old.pair.value) for root in roots]
        for place in sorted(set(range(len(roots))) - twins, key=lambda i: abs(values[i] - old.pair.value))[
            :1
        ]:
            if abs(values[place] - old.pair.value) <= min(
                roots[place].estimate + old.estimate, finder.pad / 2
            ):
                twins.add(place)
    return [place for place in range(len(roots)) if place not in twins]
