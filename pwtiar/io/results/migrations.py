"""Brings the tree of a result file in an older format up to today's.

A new key needs no migration, since an older file gets its default. A key that moves or changes its meaning
needs one, and a higher `hdf5.FORMAT`. The files in `tests/released/` and `tests/stored/` test each step.
"""

from pwtiar.codec import Tree


def upgraded(tree: Tree, kind: str, version: int) -> Tree:
    """Return the tree of a file of this kind and format in today's layout. `tree` itself may be changed."""
    if version < 2:
        tree = _from_format_1(tree, kind)
    return tree


def _from_format_1(tree: Tree, kind: str) -> Tree:
    """Format 1, of releases 1.0 and 1.1, kept many fields together in datasets of JSON."""
    for bundle in ("tuning", "numbers", "response", "optimized"):
        tree |= tree.pop(bundle, {})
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
