"""The S-matrix algebra against Fresnel's, Airy's and Abelès's formulas, and against one dense solve."""

from dataclasses import dataclass

import numpy as np
import pytest

from pwtiar.problems.smatrix import (
    PlaneAmplitudes,
    SMatrix,
    SMatrixRecursion,
    StarProduct,
    Step,
    interface_smatrix,
    repeated,
    surviving_modes,
)


class Medium:
    """Plane waves with the given propagation constants, whose unknowns are mixed by `vectors`."""

    def __init__(self, beta, vectors=None):
        self.beta = np.atleast_1d(beta).astype(complex)
        vectors = np.eye(len(self.beta)) if vectors is None else vectors
        self.inverse = np.linalg.inv(vectors)
        self.fluxes = vectors * self.beta
        self.admittance = self.fluxes @ self.inverse


@dataclass
class Given:
    """A link whose S-matrix comes from elsewhere, as that of a condensed period does."""

    smatrix: SMatrix
    length: float = 1.0


def step(left, right, length):
    return Step(interface_smatrix(left, right), left, right, len(left.beta), len(right.beta), length)


def from_the_left(links):
    recursion = SMatrixRecursion(links)
    sources = recursion.zero_sources()
    sources.forward[0][:] = 1
    waves = recursion.solve(sources)
    return waves.backward[0], waves.forward[-1]


def random_matrix(rng, *shape):
    return 0.2 * (rng.normal(size=shape) + 1j * rng.normal(size=shape))


def random_chain(rng, sizes):
    return [
        Given(SMatrix(*(random_matrix(rng, *shape) for shape in ((m, m), (n, m), (n, n), (m, n)))))
        for m, n in zip(sizes, sizes[1:], strict=False)
    ]


def random_waves(rng, sizes):
    return PlaneAmplitudes(*([random_matrix(rng, size) for size in sizes] for _ in range(2)))


def flat(waves):
    return np.concatenate([*waves.forward, *waves.backward])


def test_an_interface_follows_fresnel_in_any_basis():
    one, two = np.array([1.5, 0.7, 2j]), np.array([3.4, 3.1, 1.9])  # the last wave is totally reflected
    vectors = np.eye(3) + random_matrix(np.random.default_rng(0), 3, 3)
    smatrix = interface_smatrix(Medium(one, vectors), Medium(two, vectors))
    r = (one - two) / (one + two)
    for block, expected in zip(smatrix, (r, 1 + r, -r, 1 - r), strict=True):
        assert block == pytest.approx(np.diag(expected), abs=1e-13)


def test_an_unknown_that_the_interface_lacks_meets_a_conductor():
    smatrix = interface_smatrix(Medium([1, 2]), Medium([3]), (np.array([[1], [0]]), np.array([[1]])))
    assert smatrix.r == pytest.approx(np.diag([-0.5, -1])) and smatrix.t == pytest.approx(
        np.array([[0.5, 0]])
    )


@pytest.mark.parametrize("beta", [3.4, 2 + 0.3j, 900j])  # a transfer matrix would overflow on the last
def test_a_slab_follows_airy(beta):
    air, slab = Medium(1), Medium(beta)
    links = [step(air, slab, 0.8), step(slab, air, 0)]
    fresnel, crossing = (1 - beta) / (1 + beta), np.exp(0.8j * beta)
    round_trips = 1 / (1 - (fresnel * crossing) ** 2)
    airy = [fresnel * (1 - crossing**2) * round_trips, (1 - fresnel**2) * crossing * round_trips]
    assert np.ravel(from_the_left(links)) == pytest.approx(airy, abs=1e-13)
    assert np.ravel(StarProduct(*links).smatrix) == pytest.approx(airy * 2, abs=1e-13)


@pytest.mark.parametrize("count", [1, 3, 4, 7, 12, 1000, 10**6 + 1])
def test_a_repeated_period_follows_abeles(count):
    low, high = Medium(1.5), Medium(2)
    links = repeated([step(low, high, 0.3), step(high, low, 0.2)], count)
    period = StarProduct(step(low, high, 0.3), step(high, low, 0.2)).smatrix
    bloch = np.arccos(np.cos(0.6) * np.cos(0.3) - (2 / 1.5 + 1.5 / 2) / 2 * np.sin(0.6) * np.sin(0.3))
    ratio = abs(period.r / period.t * np.sin(count * bloch) / np.sin(bloch)).item()
    r, t = from_the_left(links)
    assert abs(t) ** 2 == pytest.approx(1 / (1 + ratio**2), abs=1e-8)
    assert abs(r) ** 2 + abs(t) ** 2 == pytest.approx(1, abs=1e-8)
    assert sum(link.length for link in links) == pytest.approx(0.5 * count) and len(links) < 40


def test_the_recursion_and_its_adjoint_equal_a_dense_solve():
    rng, sizes = np.random.default_rng(1), [2, 4, 3, 1, 3]
    links = random_chain(rng, sizes)
    ends = np.cumsum([0, *sizes, *sizes])
    places = [slice(*pair) for pair in zip(ends, ends[1:], strict=False)]
    forward, backward = places[: len(sizes)], places[len(sizes) :]
    system = np.eye(ends[-1], dtype=complex)
    for j, link in enumerate(links):
        system[backward[j], forward[j]] = -link.smatrix.r
        system[forward[j + 1], forward[j]] = -link.smatrix.t
        system[forward[j + 1], backward[j + 1]] = -link.smatrix.r_back
        system[backward[j], backward[j + 1]] = -link.smatrix.t_back
    recursion, given = SMatrixRecursion(links), random_waves(rng, sizes)
    assert flat(recursion.solve(given)) == pytest.approx(np.linalg.solve(system, flat(given)))
    assert flat(recursion.solve_adjoint(given)) == pytest.approx(np.linalg.solve(system.T, flat(given)))


def test_a_star_product_gives_back_the_waves_inside_it():
    rng, sizes = np.random.default_rng(2), [2, 4, 3]
    links, sources = random_chain(rng, sizes), random_waves(rng, sizes)
    for unused in (*sources.forward[1:], *sources.backward[:-1]):
        unused[:] = 0
    waves = SMatrixRecursion(links).solve(sources)
    forward, backward = StarProduct(*links).between(sources.forward[0], sources.backward[-1])
    assert forward == pytest.approx(waves.forward[1]) and backward == pytest.approx(waves.backward[1])


def test_a_step_drops_dead_modes_but_knows_them_at_its_interface():
    rng = np.random.default_rng(3)
    vectors = [np.eye(3) + random_matrix(rng, 3, 3) for _ in range(2)]
    left, right = Medium([2, 1j, 50j], vectors[0]), Medium([3, 1, 40j], vectors[1])
    link = Step(interface_smatrix(left, right), left, right, 1, surviving_modes(right, 1.0), 1.0)
    assert link.kept_right == 2
    forward, backward = random_matrix(rng, 1, 1), random_matrix(rng, 2, 1)
    sides = link.at_interface(forward, backward)
    (a, b), (c, d) = (np.split(side, 2) for side in sides)
    assert vectors[0] @ (a + b) == pytest.approx(vectors[1] @ (c + d))
    assert left.fluxes @ (a - b) == pytest.approx(right.fluxes @ (c - d))
    weights = random_matrix(rng, 6), random_matrix(rng, 6)
    by_forward, by_backward = link.at_interface_transposed(*weights)
    total = weights[0] @ sides[0] + weights[1] @ sides[1]
    assert by_forward @ forward + by_backward @ backward == pytest.approx(total)
