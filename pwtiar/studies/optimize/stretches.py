"""Lays out a graded device in stretches of periods, as plain data, so that ranks can share that work."""

from collections.abc import Sequence
from dataclasses import replace

from pwtiar.case import Case
from pwtiar.codec import Tree, from_tree, to_tree
from pwtiar.problems.device.layout import CrossSection, DeviceLayout, SlicedPeriod, lay_out
from pwtiar.problems.device.request import each_period, read_request


def lay_out_stretch(case: Case, level: int, number: int, count: int) -> Tree:
    """Return one of `count` even stretches of a device that has `each`, with staircases for its slopes."""
    rows = each_period(case)
    rows = rows[len(rows) * number // count : len(rows) * (number + 1) // count]
    each = {name: [row[name] for row in rows] for name in rows[0]}
    request = read_request(case.updated({"device.each": each, "device.periods": len(rows)}))
    layout = lay_out(request, level, stairs=True)
    places = {section: place for place, section in enumerate(layout.sections)}
    periods = [
        [[places[section] for section in period.sections], period.lengths, sorted(period.stairs)]
        for period, repeats in layout.runs
        for _ in range(repeats)
    ]
    return {
        "frame": to_tree(replace(layout, runs=())),
        "sections": [to_tree(section) for section in places],
        "periods": periods,
        "n_eff": request.n_eff,
    }


def joined(stretches: Sequence[Tree]) -> DeviceLayout:
    """Return the layout of the whole device, in which each period stands by itself."""
    runs = []
    for stretch in stretches:
        known = [from_tree(CrossSection, tree) for tree in stretch["sections"]]
        for places, lengths, stairs in stretch["periods"]:
            sections = tuple(known[place] for place in places)
            period = SlicedPeriod(sections, tuple(lengths), (None,) * len(sections), frozenset(stairs))
            runs.append((period, 1))
    frames = [from_tree(DeviceLayout, stretch["frame"]) for stretch in stretches]
    return replace(frames[0], runs=tuple(runs), top=max(frame.top for frame in frames))
