"""The seam between a kind of guide and `solve`, `sweep` and `tune`."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pwtiar.arrays import Array
from pwtiar.case import Case
from pwtiar.monitor import Monitor
from pwtiar.parallel.comm import Comm
from pwtiar.problems.guesses import Guess
from pwtiar.problems.modes.options import Options
from pwtiar.problems.modes.result import Mode, ModeField
from pwtiar.problems.modes.window import SearchWindow
from pwtiar.problems.spectrum import Root, Spectrum


@dataclass(frozen=True)
class Search:
    """One search of one window."""

    window: SearchWindow
    options: Options
    comm: Comm
    monitor: Monitor
    expected: Sequence[Guess] = ()  # start values, from the neighbours in a sweep
    key: str = ""  # goes before the keys of its checkpoints


@dataclass(frozen=True)
class Described:
    """What the roots of a spectrum are."""

    modes: list[tuple[Root, Mode]] = field(default_factory=list)  # with the candidates
    backward: list[complex] = field(default_factory=list)  # n_eff of the backward waves in the window


class Model(ABC):
    """One case, as a kind of guide sees it. Building it must be cheap, and is not collective."""

    accuracy = 1e-6  # of n_eff, if the user asks for none

    def __init__(self, case: Case) -> None:
        self.case = case

    @abstractmethod
    def windows(self, comm: Comm, monitor: Monitor) -> Iterator[SearchWindow]:
        """Collective. The window to search, and then wider ones to try while there is no main mode."""

    @abstractmethod
    def spectra(self, search: Search) -> Iterator[Spectrum[Any]]:
        """Collective. The roots in the window, as one spectrum for each independent problem.

        As a rule each is `ModeFinder(...).find()`. The receiver closes their operators.
        """

    @abstractmethod
    def describe(self, search: Search, spectrum: Spectrum[Any]) -> Described:
        """Collective. The modes among the roots, by `verdict.judge`, with `search.options.derivative`."""

    @abstractmethod
    def main(self, window: SearchWindow, modes: Sequence[Mode]) -> int | None:
        """Collective. The place of the core's fundamental mode, if it is among these."""

    @abstractmethod
    def cost(self, options: Options) -> tuple[int, float]:
        """Roughly the unknowns and bytes of one solve, by which a sweep groups its ranks."""

    @abstractmethod
    def field_from(self, data: Sequence[Any]) -> ModeField:
        """The inverse of a field's `plain`."""

    @property
    @abstractmethod
    def uniform(self) -> bool:
        """Whether nothing changes along z, so that modes have no space harmonics."""

    @property
    @abstractmethod
    def permittivities(self) -> Array:
        """Of all materials but perfect conductors."""

    @property
    @abstractmethod
    def interfaces(self) -> Array:
        """The rising x, in periods, at which anything changes. The first and the last bound the guide."""

    def cuts(self, mode: Mode, x: Array, z: Array) -> Array:
        """Collective. Enough of a field to tell it from others: [component or y, z, x] for 1-D x and z."""
        return mode.field(x, z[:, None])[np.newaxis]
