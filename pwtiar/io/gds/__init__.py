"""GDSII files, through gdstk. X of a layout is z of a case, and Y is y."""

from types import ModuleType

from pwtiar.errors import InputError

SUFFIXES = (".gds",)


def load_gdstk() -> ModuleType:
    """Return gdstk, which is optional, or say how to get it."""
    try:
        import gdstk
    except ImportError:
        raise InputError(
            "GDS files need the package gdstk, which is not installed; start pwtiar with ./run, "
            "or add it with `pip install gdstk`"
        ) from None
    return gdstk
