"""Tells modes from other roots, and works out what an engineer wants to know of each."""

from dataclasses import replace

import numpy as np

from pwtiar.arrays import Array
from pwtiar.case import Case
from pwtiar.fem.problem import WaveguideProblem
from pwtiar.problems.modes.derivative import omega_slope, slopes
from pwtiar.problems.modes.field import Field, Tail, own_columns
from pwtiar.problems.modes.radiation import radiation
from pwtiar.problems.modes.result import Mode
from pwtiar.problems.modes.spectrum import Root
from pwtiar.problems.modes.window import TURN, SearchWindow


def _overhang(root: Root) -> float:
    """How far a root lies above or below its cell, where it is off the sheet if the edge is a cut."""
    return max(root.cell.low.imag - root.pair.value.imag, root.pair.value.imag - root.cell.high.imag)


def _is_echo(root: Root, roots: list[Root]) -> bool:
    """Whether a root beyond its cell only repeats a mode that the neighbouring cell has."""
    gaps = np.array([other.pair.value - root.pair.value for other in roots if _overhang(other) <= 0], complex)
    gaps -= 1j * TURN * np.rint(gaps.imag / TURN)
    return _overhang(root) > 0 and bool(np.any(abs(gaps) < 0.02 * root.cell.diameter))


class Describer:
    """All methods are collective."""

    def __init__(self, case: Case, window: SearchWindow, problem: WaveguideProblem) -> None:
        self.case, self.window, self.problem, self.guide = case, window, problem, window.guide
        kappa = self.guide.omega * np.sqrt(max([1.0, *(s.permittivity.real for s in self.guide.shapes)]))
        low, high = self.guide.extent
        x = np.linspace(low, high, int(np.clip(3 * kappa * (high - low), 17, 400)))
        count = int(np.clip(16 + 2 * (kappa + window.reach) / np.pi, 16, 200))
        points = np.meshgrid(x, np.arange(count) / count, indexing="ij")
        self._shape = points[0].shape
        self._sampler = own_columns(
            problem.discretization.space.sampler(*map(np.ravel, points)), problem.rows
        )

    def modes(self, roots: list[Root], names: tuple[str, ...]) -> list[Mode]:
        """The forward modes and the candidates among the roots, by rising attenuation."""
        roots = [root for root in roots if not _is_echo(root, roots)]
        found = [(root, mode) for root in roots if (mode := self._describe(root)) is not None]
        own = [root for root, mode in found if root.slopes is None and mode.reason is None]
        wanted = ["wavelength", *names]
        for root, result in zip(own, slopes(self.case, self.window, self.problem, own, wanted), strict=True):
            root.slopes = result
        stretches = {name: omega_slope(self.case, name) for name in wanted}
        modes = [self._differentiate(mode, root.slopes or {}, stretches, names) for root, mode in found]
        # Losses that are only bounds cannot be ranked, so those modes go by falling index.
        return sorted(
            modes, key=lambda m: (0 if m.loss_is_bound and self._open else m.n_eff.imag, -m.n_eff.real)
        )

    @property
    def _open(self) -> bool:
        return self.window.sheet == "outgoing"

    def _differentiate(
        self, mode: Mode, changes: dict[str, complex], stretches: dict[str, float], names: tuple[str, ...]
    ) -> Mode:
        of_n = {
            name: value / (1j * self.guide.omega) - mode.n_eff * stretches[name]
            for name, value in changes.items()
        }
        group = mode.n_eff - self.case.value("wavelength") * of_n.get("wavelength", np.nan)
        for name in set(names) - set(of_n) if mode.reason is None else ():
            self.problem.monitor.note(
                f"There is no derivative by {name}: at this value an interface appears or two part. "
                "Change the value slightly."
            )
        group_index = float(group.real) if np.isfinite(group) else None
        return replace(mode, group_index=group_index, derivatives={name: of_n.get(name) for name in names})

    def _describe(self, root: Root) -> Mode | None:
        problem, window, pair = self.problem.on(self.window.sheet, root.cell.center), self.window, root.pair
        samples = problem.comm.sum(self._sampler @ pair.vector).reshape(self._shape)
        strengths = (abs(np.fft.fft(samples)) ** 2).sum(axis=0)
        flux = self._flux(problem, root)
        verdict = problem.comm.decide(lambda: self._judge(root, flux, strengths))
        if verdict is None:
            return None
        gamma, harmonic, reason = verdict
        samples *= np.exp(pair.value * np.arange(self._shape[1]) / self._shape[1])
        peak = samples.flat[np.argmax(abs(samples) >= (1 - 1e-6) * abs(samples).max())]  # the first of equals
        vector = pair.vector / (peak or 1)
        tails = self._tails(problem, pair.value, vector)
        omega = self.guide.omega
        return Mode(
            gamma=gamma,
            n_eff=complex(gamma.imag / omega, -gamma.real / omega + 0.0),
            error_estimate=float(root.estimate / omega) if np.isfinite(root.estimate) else None,
            gamma_error=pair.error,
            residual=problem.residual(pair.value, pair.vector),
            radiation=radiation(self.guide, pair.value, tails, harmonic, only_zeroth=window.slab),
            reason=reason,
            _case=self.case,
            _rank=problem.comm.rank,
            _field=Field(problem.discretization.space, problem.rows, vector, pair.value, tails).gathered(),
        )

    def _flux(self, problem: WaveguideProblem, root: Root) -> float:
        """The power along z, scaled so that it is Im gamma for a plain wave."""
        comm, vector = self.problem.comm, root.pair.vector
        power = comm.dot(vector, problem.apply(root.pair.value, vector, derivative=True)).imag
        return power / (2 * abs(comm.dot(vector, self.problem.matrices[2].apply(vector))))

    def _judge(self, root: Root, flux: float, strengths: Array) -> tuple[complex, int, str | None] | None:
        """gamma as reported, its harmonic, and why it is only a candidate; None if it is neither."""
        window, gamma = self.window, root.pair.value
        solver_noise = 10 * root.pair.error + 1e-12 * max(abs(gamma), 1)
        noise = solver_noise + (2 * root.estimate if np.isfinite(root.estimate) else 0)
        if window.slab and strengths.argmax() != 0:
            return None
        if self._open:
            # In a gap no power flows, and the mode that decays toward +z is the forward one.
            by_flux = abs(gamma.real) <= min(noise, abs(flux))
            if (flux if by_flux else -gamma.real) < 0 and not (flux > 10 * gamma.real > 0):
                return None
        if 0 < gamma.real <= (noise if self._open else solver_noise):
            gamma = complex(0, gamma.imag)
        inside = window.harmonics(gamma, 0 if self._open else -solver_noise)
        choices = inside or window.harmonics(gamma, 2 * window.pad) or range(1)
        count = len(strengths)
        harmonic = max(choices, key=lambda k: strengths[k % count] if 2 * abs(k) < count else -abs(k))
        reason = None
        if not root.pair.converged:
            reason = f"not converged: gamma is uncertain by {root.pair.error:.0e}"
        elif _overhang(root) > 0 and inside:
            reason = "near miss: just behind the branch cut of a light line"
        elif gamma.real > 0:
            reason = "near miss: Re gamma > 0, which a finer mesh may undo"
        elif not inside or gamma.real < -window.depth - solver_noise:
            reason = "near miss: just outside the window"
        return gamma + 1j * TURN * harmonic, harmonic, reason

    def _tails(self, problem: WaveguideProblem, gamma: complex, vector: Array) -> tuple[Tail, ...]:
        ports = problem.discretization.ports
        ends = np.cumsum([len(port.harmonics) for port in ports])[:-1]
        exponents = np.split(problem.branch.exponents(gamma), ends)
        amplitudes = np.split(problem.comm.sum(problem.moments(vector)), ends)
        return tuple(
            Tail(port.side, port.x, port.harmonics, s, u)
            for port, s, u in zip(ports, exponents, amplitudes, strict=False)
        )
