"""Works out what an engineer wants to know of each root of a two-dimensional guide."""

import numpy as np

from pwtiar.arrays import Array
from pwtiar.case import Case
from pwtiar.fem.discretization import Discretization
from pwtiar.fem.problem import GammaProblem, WaveguideOperator
from pwtiar.geometry.guide import Guide, is_dielectric
from pwtiar.problems.modes.derivative import slopes, with_slopes
from pwtiar.problems.modes.field import Field, Tail, own_columns
from pwtiar.problems.modes.model import Described
from pwtiar.problems.modes.result import Mode
from pwtiar.problems.modes.scalar.power import PowerBalance
from pwtiar.problems.modes.verdict import Verdict, Wave, judge, kind_of
from pwtiar.problems.modes.window import SearchWindow
from pwtiar.problems.spectrum import Root

_ACROSS, _ALONG = (17, 200), (16, 64)  # the fewest and most samples in x and in z
_MOST_INTERFACES = 40  # beyond that, the even samples are as dense as they


def densest_wavenumber(guide: Guide) -> float:
    values = guide.permittivities
    return guide.omega * float(np.sqrt(values[is_dielectric(values)].real.max(initial=1.0)))


def heights(guide: Guide) -> Array:
    """Rising x at which to sample a field: three to the radian, and in and beside each thin layer."""
    (low, high), lines = guide.extent, guide.blocks[0]
    even = np.linspace(low, high, int(np.clip(3 * densest_wavenumber(guide) * (high - low), *_ACROSS)))
    lines = lines[(lines >= low) & (lines <= high)][:: len(lines) // _MOST_INTERFACES + 1]
    inside = lines[:-1, None] + np.diff(lines)[:, None] * [1e-6, 0.5, 1 - 1e-6]
    return np.unique([*even, *inside.ravel()])


class Describer:
    """For the roots of one operator. All methods are collective."""

    def __init__(self, case: Case, window: SearchWindow, operator: WaveguideOperator[Discretization]) -> None:
        self.case, self.window, self.operator, self.guide = case, window, operator, case.guide()
        self.comm, self.space = operator.comm, operator.discretization.space
        fastest = densest_wavenumber(self.guide) + window.reach
        # A long period has many harmonics, and to tell the backward wave's takes them all.
        count = _ALONG[0] if window.slab else int(_ALONG[0] + fastest / np.pi)
        x = np.clip(heights(self.guide), *self.space.x_range)
        x = x[:: 1 + len(x) * count // (_ACROSS[1] * _ALONG[1])]
        points = np.meshgrid(x, np.arange(count) / count, indexing="ij")
        self._shape = points[0].shape
        self._sampler = own_columns(self.space.sampler(*map(np.ravel, points)), operator.rows)

    def _view(self, root: Root) -> GammaProblem[Discretization]:
        return self.operator.on(self.window.sheet, root.box.center)

    def _sampled(self, root: Root) -> Array:
        return self.comm.sum(self._sampler @ root.pair.vector).reshape(self._shape)

    def wave(self, root: Root) -> Wave:
        """A harmonic's strength is its peak across the guide, so that a thick cladding adds nothing to it."""
        comm, vector = self.comm, root.pair.vector
        power = comm.dot(vector, self._view(root).apply(root.pair.value, vector, derivative=True)).imag
        flux = power / (2 * abs(comm.dot(vector, self.operator.matrices[2].apply(vector))))
        return Wave(*comm.share([flux, (abs(np.fft.fft(self._sampled(root))) ** 2).max(axis=0)]))

    def slopes(self, roots: list[Root], names: list[str]) -> list[dict[str, complex]]:
        mesh = self.operator.discretization
        return slopes(
            self.case, self.window.sheet, self.operator, roots, names, lambda c: mesh.morph(c.guide())
        )

    def describe(self, roots: tuple[Root, ...], names: tuple[str, ...]) -> Described:
        """With the derivatives by these names."""
        waves = {id(root): self.wave(root) for root in roots}
        verdicts, omega = judge(self.window, roots, list(waves.values())), self.window.omega
        forward = [verdict for verdict in verdicts if not verdict.backward]
        own = [v.root for v in forward if v.root.slopes is None and v.reason is None]
        found = dict(zip(map(id, own), self.slopes(own, ["wavelength", *names]), strict=True))
        modes = []
        for verdict in forward:
            root, mode = verdict.root, self._mode(verdict, waves[id(verdict.root)])
            changes = found.get(id(root), root.slopes or {})
            modes.append((root, with_slopes(mode, root, changes, names, self.operator.monitor)))
        return Described(modes, [v.facts(omega)["n_eff"] for v in verdicts if v.backward])

    def _mode(self, verdict: Verdict, wave: Wave) -> Mode:
        root, omega = verdict.root, self.window.omega
        problem, pair, facts = self._view(root), root.pair, verdict.facts(omega)
        samples = self._sampled(root) * np.exp(pair.value * np.arange(self._shape[1]) / self._shape[1])
        peak = samples.flat[np.argmax(abs(samples) >= (1 - 1e-6) * abs(samples).max())]  # the first of equals
        vector = pair.vector / (peak or 1)
        tails = self._tails(problem, pair.value, vector)
        field = Field(self.space, problem.rows, vector, pair.value, tails).gathered()
        cuts = [x for layer in self.guide.layers for x in layer]
        error = min(root.estimate, 1.0) / omega
        balance = PowerBalance(self.guide, field, field.integration(cuts), error, self.window.slab)
        radiation = balance.radiation(verdict.harmonic)
        return Mode(
            **facts,
            residual=problem.residual(pair.value, pair.vector),
            radiation=radiation,
            kind=kind_of(facts["n_eff"], facts["error_estimate"], wave, omega, bool(radiation)),
            confinement=balance.confinement(),
            absorbed_fraction=balance.absorbed_fraction(),
            _case=self.case,
            _rank=self.comm.rank,
            _field=field,
        )

    def _tails(
        self, problem: GammaProblem[Discretization], gamma: complex, vector: Array
    ) -> tuple[Tail, ...]:
        ports = problem.discretization.ports
        ends = np.cumsum([len(port.harmonics) for port in ports])[:-1]
        exponents = np.split(problem.branch.exponents(gamma), ends)
        amplitudes = np.split(self.comm.sum(problem.fourier_coefficients(vector)), ends)
        return tuple(
            Tail(port.side, port.x, port.harmonics, s, u)
            for port, s, u in zip(ports, exponents, amplitudes, strict=False)
        )
