"""Finding all eigenvalues in a region, and refining known ones."""

from pwtiar.nep.search.count import confirm
from pwtiar.nep.search.driver import search
from pwtiar.nep.search.polish import left_vector, refine
from pwtiar.nep.search.settings import Outcome, Pair, Settings
from pwtiar.nep.search.tracker import MARGIN

__all__ = ["MARGIN", "Outcome", "Pair", "Settings", "confirm", "left_vector", "refine", "search"]
