"""The DtN symbols against their definitions, and the recurrence against a Cauchy integral."""

import numpy as np
import pytest

import pwtiar
from pwtiar.fem.dtn import DtnBranch
from pwtiar.fem.grid import Grid

GUIDE = pwtiar.load_case("tausch").guide()
PORTS = Grid(GUIDE, 4, 9).ports


def papers_symbols(gamma):
    k = np.concatenate([port.harmonics for port in PORTS])
    beta = (gamma + 2j * np.pi * k) ** 2 + np.pi**2 * np.repeat([2.3, 1], 9)
    return np.sign(beta.imag) * 1j * np.sqrt(beta)


@pytest.mark.parametrize("shift", [-3 - np.pi * 1j, -0.2 - 5j])
def test_recurrence_agrees_with_a_cauchy_integral(shift):
    circle = 0.4 * np.exp(2j * np.pi * np.arange(64) / 64)  # its image stays inside the paper's strip
    samples = [(1 - t) * papers_symbols((shift + t * np.conj(shift)) / (1 - t)) for t in circle]
    expected = np.fft.fft(samples, axis=0)[:12] / 64 / 0.4 ** np.arange(12)[:, None]
    assert (
        abs(DtnBranch(GUIDE.omega, PORTS, "decaying", shift).cayley_series(shift, 11) - expected).max() < 1e-8
    )


def test_the_decaying_branch_is_the_papers_all_over_the_strip():
    points = np.random.default_rng(0).uniform([-3, -2 * np.pi], [0, 0], (50, 2)) @ [1, 1j]
    branch = DtnBranch(GUIDE.omega, PORTS, "decaying", -1 - 3j)
    values, slopes = branch(points)
    assert abs(values - [papers_symbols(point) for point in points]).max() < 1e-12
    assert abs(slopes - (branch(points + 1e-6j)[0] - branch(points - 1e-6j)[0]) / 2e-6j).max() < 1e-6


@pytest.mark.parametrize("along", [0.4, 2.0, 4.0, 5.5])
def test_on_the_outgoing_sheet_harmonics_travel_outward_or_decay(along):
    branch = DtnBranch(GUIDE.omega, PORTS, "outgoing", -0.3 + 1j * along)
    s = branch(np.array([1j * along]))[0][0]
    squares = branch.kappa.real**2 - (along + 2 * np.pi * branch.harmonics) ** 2
    assert abs(s - np.where(squares > 0, 1j, -1) * np.sqrt(abs(squares))).max() < 1e-12
