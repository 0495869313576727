"""Picks the main mode, the one that an engineer means: the fundamental of the core at the grating.

Scalar guides, vector guides and the ports of a device each measure their modes in their own way, and hand
the measurements to `pick_main` as contenders.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pwtiar.arrays import Array

# Two modes whose profiles overlap by more share the core's wave, as where it crosses a mode of the oxide.
_SAME_PROFILE = 0.8
_PURITY_DIGITS = 2  # between modes that are as pure to so many digits, the higher index decides


@dataclass(frozen=True, kw_only=True)
class Contender:
    """What is known of a mode that lies above the cladding's index. What was not measured has no say."""

    place: int  # among the caller's modes
    index: float  # Re n_eff of its strongest space harmonic
    nodeless: bool = True  # whether it has the shape of a fundamental; see `coherence`
    reaches_grating: bool = True  # False for a mode of another core
    in_stop_band: bool = False
    in_line_defect: bool = False  # whether it peaks in a plain channel between two gratings
    profile: Array | None = None  # its strongest harmonic across the guide, as a unit vector
    purity: float = 1.0  # that harmonic's share of the field


def coherence(profile: Array, weights: Array | float = 1.0) -> float:
    """Return |integral of w |w|| for a profile w, given at the points of a quadrature with these weights.

    For a profile of unit norm that is 1 if it has no node, 0 if it is odd, and about 1/3 with two nodes.
    """
    return float(abs(np.sum(weights * profile * abs(profile))))


def pick_main(contenders: Sequence[Contender]) -> int | None:
    """Return the `place` of the main mode, or None if every contender has a node.

    As a rule it is the nodeless mode of highest index among those that reach the grating.
    """
    ranked = sorted((mode for mode in contenders if mode.nodeless), key=lambda mode: -mode.index)
    if not ranked:
        return None
    ranked = [mode for mode in ranked if mode.reaches_grating] or ranked
    if ranked[0].in_stop_band:  # a crystal that stops light guides it along a line defect
        ranked = [mode for mode in ranked if mode.in_line_defect] or ranked
    leader = ranked[0]
    hybrids = [mode for mode in ranked[1:] if _share_a_wave(leader, mode)]
    return max([leader, *hybrids], key=lambda mode: round(mode.purity, _PURITY_DIGITS)).place


def _share_a_wave(first: Contender, second: Contender) -> bool:
    if first.profile is None or second.profile is None:
        return False
    return bool(abs(np.vdot(first.profile, second.profile)) > _SAME_PROFILE)
