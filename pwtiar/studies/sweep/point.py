"""The modes at one point of a sweep, and their form as plain data that ranks share and checkpoints hold."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from pwtiar.arrays import Array
from pwtiar.case import Case
from pwtiar.codec import from_tree, to_tree
from pwtiar.monitor import Monitor
from pwtiar.parallel.comm import Comm
from pwtiar.problems.cell import UnitCell, unit_cell
from pwtiar.problems.guesses import Guess
from pwtiar.problems.modes.derivative import omega_slope
from pwtiar.problems.modes.options import Options
from pwtiar.problems.modes.polarizations import family, is_scalar
from pwtiar.problems.modes.result import Mode, Result
from pwtiar.problems.modes.solve import solve_case
from pwtiar.problems.modes.window import TURN
from pwtiar.problems.stored_field import message_bytes
from pwtiar.studies.points.branches import LEAST_LIKENESS, Likeness, likeness_score
from pwtiar.studies.points.profile import HarmonicProfile

_LONG_WAY = 0.3  # a move of n_eff from one point to the next that counts against the likeness of two modes
_BOX_DECIMALS = 9  # the bounds of a box are rounded, so that a restart on another machine asks for the same
_HARMONIC_PENALTY = 0.3  # in a gap two harmonics overlap alike, and the nearer one continues the branch


@dataclass(frozen=True)
class IndexBox:
    """A search window other than the case's own: low <= Re n_eff <= high, and Im n_eff <= max_imag."""

    low: float
    high: float
    max_imag: float

    @classmethod
    def rounded(cls, low: float, high: float, max_imag: float) -> "IndexBox":
        """Return the box without the last digits of its bounds, which depend on rounding."""
        return cls(*(round(float(bound), _BOX_DECIMALS) for bound in (low, high, max_imag)))

    def on(self, case: Case) -> Case:
        """Return the case with this box as its window."""
        return case.updated({"search.n_eff": [self.low, self.high], "search.max_imag": self.max_imag})

    def __str__(self) -> str:
        """Return the text by which checkpoints name the search of this box. It must not change."""
        return f"Region(low={self.low!r}, high={self.high!r}, max_imag={self.max_imag!r})"


@dataclass(frozen=True, eq=False)
class TrackedMode:
    """A mode at one point, with what it takes to recognize it at the next."""

    mode: Mode
    case: Case
    profile: HarmonicProfile
    inside: bool = True  # whether it was found in the case's own window
    main: bool = False  # whether it is the main mode of that window

    @cached_property
    def unit_cell(self) -> UnitCell:
        return unit_cell(self.case)

    @property
    def omega(self) -> float:
        """The vacuum wavenumber times the period."""
        return self.case.guide().omega

    @property
    def harmonic_spacing(self) -> float:
        """The step of n_eff from one space harmonic to the next; 0 if there is no choice of harmonic."""
        fixed = self.unit_cell.uniform or self.case.window().sheet == "decaying"
        return 0.0 if fixed else TURN / self.omega

    def shifted(self, harmonics: int) -> "TrackedMode":
        """Return the same mode, reported so many space harmonics higher.

        That adds `harmonics` times wavelength / period to n_eff, so the derivatives of n_eff change too.
        """
        if not (harmonics and self.harmonic_spacing):
            return self
        mode = self.mode
        offset = harmonics * self.harmonic_spacing

        def offset_slope(name: str) -> float:
            return -offset * omega_slope(self.case, name)

        group_index = mode.group_index
        if group_index:  # it is n_eff - wavelength d n_eff / d wavelength
            group_index += offset - self.case.value("wavelength") * offset_slope("wavelength")
        moved = replace(
            mode,
            gamma=mode.gamma + 1j * TURN * harmonics,
            n_eff=mode.n_eff + offset,
            radiation=tuple(replace(order, order=order.order - harmonics) for order in mode.radiation),
            group_index=group_index,
            derivatives={
                name: None if slope is None else slope + offset_slope(name)
                for name, slope in mode.derivatives.items()
            },
        )
        profile = replace(self.profile, orders=self.profile.orders - harmonics)
        return replace(self, mode=moved, profile=profile)

    def pack(self, room: float) -> dict[str, Any]:
        """Return plain data. The field goes along if it is whole and takes no more than `room` bytes."""
        mode = to_tree(self.mode)
        field = mode.pop("field", None)
        return {
            "mode": mode,
            "profile": to_tree(self.profile),
            "inside": self.inside,
            "main": self.main,
            "field": field if message_bytes(field) <= room else None,
        }

    @classmethod
    def unpack(cls, packed: Mapping[str, Any], case: Case, rank: int) -> "TrackedMode":
        """Rebuild a mode of this case from what `pack` returned."""
        return cls(
            mode=from_tree(Mode, packed["mode"] | {"field": packed["field"]}, _case=case, _rank=rank),
            case=case,
            profile=from_tree(HarmonicProfile, packed["profile"]),
            inside=packed["inside"],
            main=packed.get("main", False),  # release 1.0 had no main mode
        )


def tracked_modes(result: Result, inside: bool = True) -> list[TrackedMode]:
    """Collective. Return the modes of a solve. `inside` tells whether it searched the case's own window."""
    case = result.case
    cell = unit_cell(case)
    has_two_fields = case.polarization == "all" and is_scalar(case)

    def cuts_of(mode: Mode, x: Array, z: Array) -> Array:
        """Scalar TE and TM fields take different cuts, so that no branch passes from one to the other."""
        own = cell.cuts(mode, x, z)
        if not has_two_fields:
            return own
        return np.concatenate([own, 0 * own] if family(mode) == "TE" else [0 * own, own])

    def profile(mode: Mode) -> HarmonicProfile:
        cuts = partial(cuts_of, mode)
        return HarmonicProfile.sampled(cuts, mode.gamma, case, cell.interfaces, cell.permittivities)

    return [
        TrackedMode(mode, case, profile(mode), inside=inside, main=inside and mode is result.main)
        for mode in result.modes
    ]


def likeness(old: TrackedMode, new: TrackedMode) -> Likeness:
    """Return about the squared overlap of two modes, and the harmonic of `new` that continues `old`."""
    change = new.mode.n_eff - old.mode.n_eff
    spacing = new.harmonic_spacing
    if spacing:
        nearest = round(-change.real / spacing)
        shifts = range(nearest - 1, nearest + 2)
    else:
        shifts = range(1)
    moves = abs(change + spacing * np.array(shifts))
    # Each harmonic keeps its own phase, since a standing wave moves along z as it crosses a gap.
    overlaps = [abs(products).sum() for products in old.profile.overlaps(new.profile, shifts)]
    scores = np.array(
        [likeness_score(overlap, move / _LONG_WAY) for overlap, move in zip(overlaps, moves, strict=True)]
    )
    best = int(np.argmax(scores - _HARMONIC_PENALTY * moves / (spacing or 1)))
    return Likeness(float(scores[best]), shifts[best])


def best_match(known: Sequence[TrackedMode], others: Sequence[TrackedMode]) -> TrackedMode | None:
    """Return the one of `others` that continues the `known` modes of a branch, at the harmonic that does."""
    scored = [(likeness(old, other), other) for old in known for other in others]
    if not scored:
        return None
    best, match = max(scored, key=lambda pair: pair[0].score)
    return match.shifted(best.harmonic) if best.score >= LEAST_LIKENESS else None


@dataclass(frozen=True)
class PointSolver:
    """Solves one point as `solve` would, and returns plain data."""

    options: Options
    field_bytes: float = 0.0  # the fields of the point are kept if together they take no more
    box: IndexBox | None = None  # where to search, if not in the case's own window
    expected: Sequence[Guess] = ()  # start values from the neighbouring points

    def __call__(self, case: Case, comm: Comm, monitor: Monitor) -> dict[str, Any]:
        """Collective. Return the packed modes as "found", with the facts that `pool.summary` reads."""
        searched = case if self.box is None else self.box.on(case)
        result = solve_case(searched, self.options, comm, monitor, self.expected, advise=False)
        modes = tracked_modes(result, inside=self.box is None)
        window = result.window
        return {
            "found": [mode.pack(self.field_bytes / len(modes)) for mode in modes],
            "window": [*window.n_eff, window.max_imag] if window and window.n_eff else None,
            "roots": list(result._roots),
            "converged": result.converged,
            "complete": result.complete,
            "n": result.n,
            "steps": result.steps,
            "linear_solver": result.linear_solver,
            "eigensolver": result.eigensolver,
        }
