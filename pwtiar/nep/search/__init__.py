"""Finding a region's eigenvalues (`search`), refining known ones (`refine`), and counting (`confirm`)."""

from pwtiar.nep.search.count import confirm
from pwtiar.nep.search.driver import search
from pwtiar.nep.search.eigenvectors import left_vector, left_vectors
from pwtiar.nep.search.ritz import MARGIN
from pwtiar.nep.search.settings import Outcome, Pair, Settings
from pwtiar.nep.search.start_values import NEIGHBOURHOOD, refine

__all__ = [
    "MARGIN",
    "NEIGHBOURHOOD",
    "Outcome",
    "Pair",
    "Settings",
    "confirm",
    "left_vector",
    "left_vectors",
    "refine",
    "search",
]
