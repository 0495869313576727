"""A two-dimensional guide behind the seam of `solve`."""

from collections.abc import Iterator, Sequence
from dataclasses import astuple, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from pwtiar.arrays import Array
from pwtiar.fem.dtn import wavenumber
from pwtiar.fem.fitted import elements
from pwtiar.monitor import Monitor
from pwtiar.parallel.comm import Comm
from pwtiar.problems.modes.field import Field
from pwtiar.problems.modes.finder import BYTES_PER_UNKNOWN
from pwtiar.problems.modes.model import Described, Model, Search
from pwtiar.problems.modes.options import Options
from pwtiar.problems.modes.result import Bounds, Mode
from pwtiar.problems.modes.scalar.describe import Describer
from pwtiar.problems.modes.scalar.fitted import PlanarFinder
from pwtiar.problems.modes.scalar.fundamental import main_place
from pwtiar.problems.modes.scalar.outlook import USUAL_IMAG, Outlook, material_range, released_bounds
from pwtiar.problems.modes.window import MARGIN, SearchWindow
from pwtiar.problems.spectrum import Spectrum

_MARGIN_SHARE = 0.05  # of the contrast, since a mesh's error falls with that


class Planar(Model):
    @cached_property
    def outlook(self) -> Outlook:
        return Outlook(self.case.guide())

    def windows(self, comm: Comm, monitor: Monitor) -> Iterator[SearchWindow]:
        guide, asked, outlook = self.case.guide(), self.case.window(), self.outlook
        omega, top = guide.omega, material_range(guide)[1]
        sides = [side for side in (guide.substrate, guide.cover) if side is not None]
        light = tuple(wavenumber(guide, np.array(sides)).tolist())
        make = partial(SearchWindow.of, omega=omega, light=light, top=omega * top)
        if asked.sheet == "decaying":
            yield make(released_bounds(guide, asked))
            return
        if asked.n_eff is None and monitor.recall("level0/cell0"):  # a checkpoint of release 1.0
            yield make(released_bounds(guide, asked), slab=guide.uniform)
        (low, high), depth, least = comm.decide(lambda: astuple(outlook.bounds)[1:4])
        if asked.n_eff is not None and asked.n_eff[0] < low:
            depth = max(depth, USUAL_IMAG)  # the user is after leaky waves
        depth = depth if asked.max_imag is None else asked.max_imag
        window = make(
            Bounds(asked.sheet, asked.n_eff or (low, high), depth, least and min(least, -depth)),
            top=omega * (top if asked.n_eff else max(top, high)),
            slab=guide.uniform,
            dominant_only=asked.n_eff is None,
            two_way=guide.uniform and outlook.stacks[0].plasmonic and bool(self.permittivities.imag.any()),
            margin=min(MARGIN, _MARGIN_SHARE * outlook.contrast),
        )
        yield window
        if asked.n_eff is None and asked.max_imag is None and (wider := comm.decide(outlook.second_try)):
            low, high, depth = (omega * value for value in wider)
            yield replace(window, low=low, high=high, top=max(window.top, high), depth=depth)

    def spectra(self, search: Search) -> Iterator[Spectrum[Any]]:
        if search.options.grid is None:
            yield PlanarFinder(self.case, search).find()
        else:
            from pwtiar.problems.modes.scalar.gridded import solve_on_grid

            yield solve_on_grid(self.case, search)

    def describe(self, search: Search, spectrum: Spectrum[Any]) -> Described:
        describer = Describer(self.case, search.window, spectrum.operator)
        return describer.describe(spectrum.roots, search.options.derivative)

    def main(self, window: SearchWindow, modes: Sequence[Mode]) -> int | None:
        return main_place(self.outlook, modes) if modes else None

    def cost(self, options: Options) -> tuple[int, float]:
        if options.grid:
            size = (options.grid[0] + 2) * options.grid[1]
        else:
            window = next(self.windows(Comm(), Monitor()))
            size = elements(self.case.guide(), 1, window.reach, window.slab).size
        return size, size * BYTES_PER_UNKNOWN

    def field_from(self, data: Sequence[Any]) -> Field:
        return Field.from_plain(data)

    @property
    def uniform(self) -> bool:
        return self.case.guide().uniform

    @property
    def permittivities(self) -> Array:
        guide = self.case.guide()
        return guide.active_permittivities[~guide.perfect].ravel()

    @property
    def interfaces(self) -> Array:
        guide = self.case.guide()
        return np.unique(np.clip(guide.blocks[0], *guide.extent))
