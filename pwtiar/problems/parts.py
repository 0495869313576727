"""Shares the independent parts of one solve, its symmetry classes and the pieces of its window, among groups.

Each part begins on a few ranks. Most end on the coarse levels, since they hold no root. The others are handed
to larger groups as their meshes grow, so a small problem takes few ranks and a large one takes all.
"""

import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import fields
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

from pwtiar.codec import from_tree, to_tree
from pwtiar.monitor import Monitor
from pwtiar.parallel.comm import Comm
from pwtiar.parallel.groups import ONE_GROUP, TaskCost
from pwtiar.parallel.pool import Packing, share_out
from pwtiar.problems.cell.protocol import UnitCell
from pwtiar.problems.roots import RootFinder
from pwtiar.problems.spectrum import Root, Spectrum

T = TypeVar("T")

_ALL_RANKS = "PWTIAR_ALL_RANKS"  # if this variable is set, all ranks do one part after another


class Part(NamedTuple):
    """One independent search for roots."""

    cell: UnitCell
    finder_on: Callable[[Comm, Monitor], RootFinder[Any]]  # collective on the group that gets the part


class PartFindings(NamedTuple, Generic[T]):
    """The spectrum of one part, and what was made of its roots while their vectors were at hand."""

    spectrum: Spectrum[Any]  # its operator is closed, or None if another group has found it
    described: T


def find_apart(
    parts: Sequence[Part],
    describe: Callable[[Any, Spectrum[Any]], T],
    packing: Packing,
    comm: Comm,
    monitor: Monitor,
    operators: ExitStack | None = None,
) -> list[PartFindings[T]]:
    """Collective. Find the roots of each part, and return the findings on every rank.

    Parameters
    ----------
    describe
        Takes the finder and its spectrum, and is collective on the finder's group.
    packing
        Of what `describe` returns.
    operators
        If given, all ranks do every part, and the operators stay open until this closes.
    """

    def task(part: Part, group: Comm, own_monitor: Monitor, begun: Sequence[Any] = ()) -> PartFindings[T]:
        finder = part.finder_on(group, own_monitor)
        spectrum = finder.find(begun)
        with ExitStack() as own_operator:
            (operators or own_operator).enter_context(spectrum.operator)
            return PartFindings(spectrum, describe(finder, spectrum))

    def pack(findings: PartFindings[T]) -> list[Any]:
        return [_packed_spectrum(findings.spectrum), packing.pack(findings.described)]

    def unpack(packed: list[Any]) -> PartFindings[T]:
        spectrum, described = packed
        return PartFindings(_unpacked_spectrum(spectrum), packing.unpack(described))

    cost = ONE_GROUP if operators else first_cost(parts[0].cell, comm)
    return share_out([partial(task, part) for part in parts], comm, monitor, cost, Packing(pack, unpack))


def first_cost(cell: UnitCell, comm: Comm) -> TaskCost:
    """Collective. Return the cost with which the work on a cell begins, from its coarsest mesh."""
    if comm.size == 1:
        return ONE_GROUP
    useful_ranks = comm.decide(
        lambda: None if os.environ.get(_ALL_RANKS) else cell.useful_ranks(cell.coarsest.size)
    )
    return ONE_GROUP if useful_ranks is None else TaskCost.growing(useful_ranks)


def _packed_spectrum(spectrum: Spectrum[Any]) -> dict[str, Any]:
    facts = {field.name: getattr(spectrum, field.name) for field in fields(spectrum)}
    return facts | {"operator": None, "roots": [to_tree(root.without_vectors()) for root in spectrum.roots]}


def _unpacked_spectrum(packed: dict[str, Any]) -> Spectrum[Any]:
    facts: dict[str, Any] = packed | {"roots": tuple(from_tree(Root, tree) for tree in packed["roots"])}
    return Spectrum(**facts)
