"""Finding a region's eigenvalues (`search`), refining known ones (`refine`), and counting (`confirm`)."""

from pwtiar.nep.search.count import confirm
from pwtiar.nep.search.driver import search
from pwtiar.nep.search.eigenvectors import left_vector, left_vectors
from pwtiar.nep.search.nonlinear_arnoldi import refine
from pwtiar.nep.search.ritz import MARGIN
from pwtiar.nep.search.settings import Outcome, Pair, Settings

__all__ = [
    "MARGIN",
    "Outcome",
    "Pair",
    "Settings",
    "confirm",
    "left_vector",
    "left_vectors",
    "refine",
    "search",
]
