"""Turns roots into modes, with what an engineer wants to know of each, for scalar and vector fields alike."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pwtiar.arrays import Array
from pwtiar.case import Case
from pwtiar.fem.problem import GammaProblem, WaveguideOperator
from pwtiar.materials.medium import Medium
from pwtiar.problems.modes.classification import Classification, WaveContent, classify
from pwtiar.problems.modes.derivative import group_index_error, slopes, with_slopes
from pwtiar.problems.modes.result import Mode
from pwtiar.problems.modes.search import DescribedRoots
from pwtiar.problems.modes.window import SearchWindow
from pwtiar.problems.spectrum import Root


class Describer(ABC):
    """Describes the roots of one operator. All public methods are collective."""

    def __init__(self, case: Case, window: SearchWindow, operator: WaveguideOperator[Any]) -> None:
        self.case = case
        self.window = window
        self.operator = operator
        self.comm = operator.comm

    @abstractmethod
    def _harmonic_strengths(self, root: Root) -> Array:
        """Return the squared size of each space harmonic of a root's field, in the order of an FFT."""

    @abstractmethod
    def _morphed(self, case: Case) -> Any:
        """Return the operator's elements moved to a slightly different case, or None if they cannot be."""

    @abstractmethod
    def _mode(self, classification: Classification, flux: float) -> Mode:
        """Return the mode or the candidate with its field and its power balance, but no derivatives."""

    def wave_content(self, root: Root) -> WaveContent:
        """Measure what the classification needs.

        The power along z is Im(u^H M'(gamma) u) / 2. It is divided by |u^H B_2 u|, where B_2 is the
        coefficient of gamma^2 in M, which makes it Im gamma for a plane wave.
        """
        u = root.pair.vector
        power = self.comm.dot(u, self._problem(root).apply(root.pair.value, u, derivative=True)).imag / 2
        energy = abs(self.comm.dot(u, self.operator.matrices[2].apply(u)))
        return WaveContent(*self.comm.share([power / energy, self._harmonic_strengths(root)]))

    def slopes(self, roots: list[Root], names: list[str]) -> list[dict[str, complex]]:
        """Return for each root its derivatives by the named parameters of the case."""
        return slopes(self.case, self.window.sheet, self.operator, roots, names, self._morphed)

    def describe(self, roots: Sequence[Root], names: tuple[str, ...]) -> DescribedRoots:
        """Classify the roots and describe them, with their derivatives by the named parameters."""
        contents = {id(root): self.wave_content(root) for root in roots}
        classified = classify(self.window, roots, list(contents.values()))
        forward = [item for item in classified if not item.backward]
        lacking = [item.root for item in forward if item.objection is None and item.root.slopes is None]
        computed = dict(zip(map(id, lacking), self.slopes(lacking, ["wavelength", *names]), strict=True))
        modes = []
        frequency_slopes = []
        for item in forward:
            root = item.root
            mode = self._mode(item, contents[id(root)].flux)
            derivatives = computed.get(id(root), root.slopes or {})
            modes.append((root, with_slopes(mode, root, derivatives, names, self.operator.monitor)))
            frequency_slopes.append(-self.case.value("wavelength") * derivatives.get("wavelength", 0j))
        kin = [mode for _, mode in modes]
        for place, (root, mode) in enumerate(modes):
            # In a stop band it is the imaginary part of the group index that grows toward the edge.
            slope = complex(mode.group_index or 0.0, (mode.n_eff + frequency_slopes[place]).imag)
            error = group_index_error(mode, slope, kin, self.window)
            modes[place] = root, replace(mode, group_index_error=error)
        backward = [item.n_eff(self.window.omega) for item in classified if item.backward]
        return DescribedRoots(modes, backward)

    def _problem(self, root: Root) -> GammaProblem[Any]:
        """Return the eigenproblem on the branch of the DtN maps on which a root was found."""
        return self.operator.on(self.window.sheet, root.box.center)

    def _by_material(self, media: Sequence[Medium], energies: Array) -> dict[str, float]:
        """Return each material's share of the energies, under its name or else under its index."""
        shares: dict[str, float] = defaultdict(float)
        for medium, share in zip(media, energies / energies.sum(), strict=True):
            if share > 0:
                name = self.case._medium_names.get(medium) or _index_text(medium(self.window.omega))
                shares[name] += float(share)
        return dict(shares)

    def _common_keywords(self, classification: Classification) -> dict[str, Any]:
        """Return those keywords of a `Mode` that do not depend on the kind of field."""
        root = classification.root
        omega = self.window.omega
        return {
            "gamma": classification.gamma,
            "n_eff": classification.n_eff(omega),
            "dominant_n_eff": classification.dominant_n_eff(omega),
            "error_estimate": float(root.estimate / omega) if np.isfinite(root.estimate) else None,
            "gamma_error": root.pair.error,
            "residual": self._problem(root).residual(root.pair.value, root.pair.vector),
            "reason": classification.reason,
            "near_miss": classification.near_miss,
            "_case": self.case,
            "_rank": self.comm.rank,
        }


def _index_text(permittivities: Array) -> str:
    """Return the words for a material without a name, such as "n=3.476", with three values for a crystal."""
    indices = np.sqrt(permittivities + 0j).tolist()
    texts = [f"{index:.6g}" if index.imag else f"{index.real:.6g}" for index in indices]
    return "n=" + (texts[0] if len(set(texts)) == 1 else ",".join(texts))
