"""Brings the tree of a result file in an older format up to today's.

A new key needs no migration, since an older file gets its default. A key that moves or changes its meaning
needs one, and a higher `hdf5.FORMAT`. The files in `tests/released/` and `tests/stored/` test each step.
"""

from pwtiar.case.scope import Scope
from pwtiar.codec import Tree

_ENDS_WERE_FRACTIONS = (
    "the release that saved this result took a segment's end with a unit for a fraction of the period; "
    "the case shows what was solved, so solve your own file again"
)


def upgraded(tree: Tree, kind: str, version: int) -> Tree:
    """Return the tree of a file of this kind and format in today's layout. `tree` itself may be changed."""
    if version < 2:
        tree = _from_format_1(tree, kind)
    return tree


def _from_format_1(tree: Tree, kind: str) -> Tree:
    """Format 1, of releases 1.0 and 1.1, kept many fields together in datasets of JSON."""
    for bundle in ("tuning", "numbers", "response", "optimized"):
        tree |= tree.pop(bundle, {})
    if "case" in tree and _keep_segment_ends(tree["case"]):
        tree["notes"] = [*tree.get("notes", ()), _ENDS_WERE_FRACTIONS]
    match kind:
        case "solve" | "tune":
            for mode in tree["modes"] + tree["candidates"]:
                _unpack_radiation(mode)
        case "sweep":
            tree["names"] = [axis["name"] for axis in tree["axes"]]
            tree["axes"] = [axis["values"] for axis in tree["axes"]]
            for branch in tree["branches"]:
                for mode in filter(None, branch):
                    _unpack_radiation(mode)
        case "resonances":
            for mode in tree["modes"]:
                mode |= mode.pop("numbers")
    return tree


def _unpack_radiation(mode: Tree) -> None:
    """Turn the compound dataset of a mode's orders into a list of trees."""
    table = mode["radiation"]
    orders = [dict(zip(table.dtype.names, row, strict=True)) for row in table.tolist()]
    mode["radiation"] = [order | {"side": order["side"].decode()} for order in orders]


def _keep_segment_ends(case: Tree) -> bool:
    """Make each end of a segment mean the fraction that was solved for, and return whether any had to change.

    Format 1 took an end for a length only in three dimensions, and only if it was one number with a unit.
    """
    layers = case.get("layer", ())
    segments = [segment for layer in layers for segment in layer.get("segments", ())]
    if not segments or "unit" not in case:
        return False
    three_dimensional = any(layer.get("patches") for layer in layers)
    wave = case.get("wavelength"), case.get("frequency")
    scope = Scope(case["unit"], *wave, case.get("period"), case.get("parameters", {}), case.get("width"))
    changed = False
    for segment in segments:
        for key in ("from", "to"):
            end = segment[key]
            if three_dimensional and scope.is_length(end):
                continue
            if scope.fraction(end, key) != scope.real(end, key):
                segment[key] = f"({end}) / (1 {scope.unit})"
                changed = True
    return changed
