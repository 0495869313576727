"""A two-dimensional guide behind the seam of `solve`."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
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
from pwtiar.problems.modes.planar.describe import Describer
from pwtiar.problems.modes.planar.fitted import PlanarFinder
from pwtiar.problems.modes.planar.fundamental import main_place
from pwtiar.problems.modes.planar.outlook import USUAL_IMAG, Outlook, material_range
from pwtiar.problems.modes.result import Mode
from pwtiar.problems.modes.window import MARGIN, TURN, SearchWindow
from pwtiar.problems.roots import Spectrum

_MAX_DECAY = 1.0  # the paper's
_MARGIN_SHARE = 0.05  # of the contrast, since a mesh's error falls with that
_DEEPER = 3.0  # the factor on Im n_eff of the second window


class Planar(Model):
    @cached_property
    def outlook(self) -> Outlook:
        return Outlook(self.case.guide())

    def windows(self, comm: Comm, monitor: Monitor) -> Iterator[SearchWindow]:
        guide, asked, outlook = self.case.guide(), self.case.window(), self.outlook
        omega, (least, top) = guide.omega, material_range(guide)
        sides = [side for side in (guide.substrate, guide.cover) if side is not None]
        light = tuple(wavenumber(guide, np.array(sides)).tolist())
        if asked.sheet == "decaying":
            yield SearchWindow(omega, "decaying", -TURN, 0.0, asked.max_decay or _MAX_DECAY, light, omega * top)
            return
        plain = SearchWindow(
            omega, "outgoing", omega * least, omega * top, omega * USUAL_IMAG, light, omega * top, guide.uniform
        )
        low, high, depth, rise = comm.decide(lambda: list(outlook.bounds))
        if asked.n_eff is not None:
            depth = max(depth, USUAL_IMAG) if asked.n_eff[0] < low else depth
            low, high = asked.n_eff
        elif monitor.recall("level0/cell0"):
            # Release 1.0 took its default window from the materials alone, and left these checkpoints.
            yield replace(plain, depth=omega * (USUAL_IMAG if asked.max_imag is None else asked.max_imag))
        depth = depth if asked.max_imag is None else asked.max_imag
        window = replace(
            plain,
            low=omega * low,
            high=omega * high,
            depth=omega * depth,
            rise=omega * max(depth, -rise) if rise else 0.0,
            top=omega * (top if asked.n_eff else max(top, high)),
            dominant_only=asked.n_eff is None,
            two_way=guide.uniform and outlook.stacks[0].plasmonic and bool(guide.tensors.imag.any()),
            margin=min(MARGIN, _MARGIN_SHARE * outlook.contrast),
        )
        yield window
        if asked.n_eff is None and asked.max_imag is None and not guide.uniform and outlook.has_mode:
            yield replace(window, high=window.top, depth=_DEEPER * window.depth)

    def spectra(self, search: Search) -> Iterator[Spectrum[Any]]:
        if search.options.grid is None:
            yield PlanarFinder(self.case, search).find()
        else:
            from pwtiar.problems.modes.planar.gridded import solve_on_grid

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
        return guide.tensors[~guide.perfect].ravel()

    @property
    def interfaces(self) -> Array:
        guide = self.case.guide()
        return np.unique(np.clip(guide.blocks[0], *guide.extent))
