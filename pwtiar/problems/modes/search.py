"""What a search for modes is given, and what it finds."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from pwtiar.case import Case
from pwtiar.codec import from_tree, to_tree
from pwtiar.monitor import Monitor
from pwtiar.parallel.comm import Comm
from pwtiar.problems.guesses import Guess
from pwtiar.problems.modes.options import Options
from pwtiar.problems.modes.result import Mode
from pwtiar.problems.modes.window import SearchWindow
from pwtiar.problems.spectrum import Root


@dataclass(frozen=True)
class ModeSearch:
    """One search for modes: its window, its options, and the ranks that do it."""

    window: SearchWindow
    options: Options
    comm: Comm
    monitor: Monitor
    expected: Sequence[Guess] = ()  # start values, from the neighbours in a sweep
    key: str = ""  # goes before the keys of its checkpoints


@dataclass(frozen=True)
class DescribedRoots:
    """The roots of a spectrum, sorted into those that are reported and the backward waves."""

    modes: list[tuple[Root, Mode]] = field(default_factory=list)  # with the candidates
    backward: list[complex] = field(default_factory=list)  # n_eff of the backward waves in the window

    def pack(self) -> dict[str, Any]:
        """Return the tree in which a group of ranks sends them to the others."""
        modes = [[to_tree(root.without_vectors()), to_tree(mode)] for root, mode in self.modes]
        return {"modes": modes, "backward": self.backward}

    @classmethod
    def unpack(cls, case: Case, rank: int, tree: dict[str, Any]) -> "DescribedRoots":
        """Rebuild them on this rank."""
        modes = [
            (from_tree(Root, root), from_tree(Mode, mode, _case=case, _rank=rank))
            for root, mode in tree["modes"]
        ]
        return cls(modes, tree["backward"])
