"""Problems of the NLEVP collection (Betcke, Higham, Mehrmann, Schröder and Tisseur, 2013).

Each is built from its formulas.
A problem is a list of (matrix, function). Each function has its text for the solver, and can be called.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

PI = np.pi


@dataclass(frozen=True)
class Function:
    text: str
    call: object
    power: int | None = None


def power(k):
    return Function(f"x**{k}", lambda x: x**k, k)


def delay(tau):
    return Function(f"exp({-tau}*x)", lambda x: np.exp(-tau * x))


def polynomial(*coefficients):
    return [
        (sparse.csr_array(np.atleast_2d(c) if isinstance(c, list) else c), power(k))
        for k, c in enumerate(coefficients)
    ]


def band(n, *values):
    """A Toeplitz matrix with these diagonals, from the lowest."""
    offsets = np.arange(len(values)) - len(values) // 2
    return sparse.dia_array((np.outer(values, np.ones(n)), offsets), shape=(n, n)).tocsr()


def diagonal(values):
    return sparse.dia_array(([values], [0]), shape=(len(values),) * 2).tocsr()


def corner(n):
    return diagonal(1.0 * (np.arange(n) == n - 1))


def kron(a, b):
    return sparse.csr_array(sparse.kron(a, b))


def acoustic_wave_1d(n=10, impedance=1.0):
    stiffness, mass = n * (band(n, -1, 2, -1) - corner(n)), (band(n, 1) - corner(n) / 2) / n
    return polynomial(stiffness, 2j * PI / impedance * corner(n), -4 * PI**2 * mass)


def acoustic_wave_2d(m=6):
    half, across = band(m, 1) - corner(m) / 2, band(m - 1, 1)
    stiffness = kron(across, band(m, -1, 4, -1) - 2 * corner(m)) - kron(band(m - 1, 1, 0, 1), half)
    return polynomial(
        stiffness, 2j * PI / m * kron(across, corner(m)), -((2 * PI / m) ** 2) * kron(across, half)
    )


def bicycle(speed=5.0):
    gravity = -np.array([[80.95, 2.59951685249872], [2.59951685249872, 0.80329488458618]])
    steering = np.array([[0, 76.59734589573222], [0, 2.65431523794604]])
    damping = np.array([[0, 33.86641391492494], [-0.85035641456978, 1.68540397397560]])
    mass = [[80.81722, 2.31941332208709], [2.31941332208709, 0.29784188199686]]
    return polynomial(9.81 * gravity + speed**2 * steering, speed * damping, mass)


def butterfly(m=8):
    skew, second = band(m, 1, 0, -1), band(m, 1, -2, 1)
    blocks = band(m, 1, 4, 1) / 6, skew, second, skew, -second
    weights = (0.6, 1.3), (1.3, 0.1), (0.1, 1.2), (1.0, 1.0), (1.2, 1.0)
    pairs = zip(blocks, weights, strict=True)
    return polynomial(*(a * kron(band(m, 1), block) + b * kron(block, band(m, 1)) for block, (a, b) in pairs))


def clamped_beam_1d(n=100):
    matrix = band(n, -1, 2, -1).tolil()
    matrix[n - 1, n - 2 :] = n, -n
    return [*polynomial(matrix, band(n, 1)), (-corner(n), delay(1))]


def closed_loop(alpha=1.0):
    return polynomial([[0.5, 0], [0, 0.25]], [[0, 1 + alpha], [1, 0]], np.eye(2))


def damped_beam(elements=100):
    """Hermite elements, with a damper in the middle."""
    h, n = 1 / elements, 2 * elements
    lengths = np.outer(*[[1, h, 1, h]] * 2)
    bending = [[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]] * lengths / h**3
    inertia = [[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]] * lengths * h / 420
    ends = sparse.csr_array(np.eye(n + 2))[[2 * e + k for e in range(elements) for k in range(4)]]
    ends = ends[:, [*range(1, n), n + 1]]
    stiffness, mass = (ends.T @ kron(band(elements, 1), part) @ ends for part in (bending, inertia))
    damper = diagonal(5.0 * (np.arange(n) == elements - 1))
    return polynomial(7e10 * 0.05 * 0.005**3 / 12 * stiffness, damper, 0.674 * mass)


def hadeler(n=8):
    j = np.arange(1, n + 1)
    b = (n + 1 - np.maximum.outer(j, j)) * np.outer(j, j)
    constant, quadratic = polynomial(-100 * np.eye(n), 0 * b, n * np.eye(n) + 1 / np.add.outer(j, j))[::2]
    return [constant, quadratic, (sparse.csr_array(1.0 * b), Function("exp(x) - 1", lambda x: np.exp(x) - 1))]


def loaded_string(n=20):
    stiffness, mass = n * (band(n, -1, 2, -1) - corner(n)), (band(n, 1, 4, 1) - 2 * corner(n)) / (6 * n)
    return [*polynomial(stiffness, -mass), (corner(n), Function("x/(x - 1)", lambda x: x / (x - 1)))]


def nep1():
    wave = Function("exp(1j*x**2)", lambda x: np.exp(1j * x**2))
    return [*polynomial([[0, 1], [1, 1.0]]), (diagonal([1.0, 0]), wave)]


def neuron_dde():
    couplings = polynomial([[0, -1], [-2.5, 0]])[0][0]
    return [*polynomial(0.5 * np.eye(2), np.eye(2)), (band(2, 1), delay(0.01)), (couplings, delay(1))]


def orr_sommerfeld(n=64, reynolds=5772, frequency=0.26943):
    """By Chebyshev collocation, in the reciprocal of the wavenumber."""
    y = np.cos(PI * np.arange(n + 2) / (n + 1))
    weights = (-1.0) ** np.arange(n + 2) * np.r_[2, np.ones(n), 2]
    d = np.outer(weights, 1 / weights) / (y[:, None] - y + np.eye(n + 2))
    d -= np.diag(d.sum(axis=1))
    d2, d3, d4 = (np.linalg.matrix_power(d, k)[1:-1, 1:-1] for k in (2, 3, 4))
    y, one = y[1:-1], np.eye(n)
    flow, r = 1 - y**2, 1j * reynolds
    clamped = (flow[:, None] * d4 - 8 * y[:, None] * d3 - 12 * d2) / flow
    third = -r * (flow[:, None] * d2 + 2 * one)
    return polynomial(
        one, r * np.diag(flow), -2 * d2 - r * frequency * one, third, clamped + r * frequency * d2
    )


def overdamped(n=40):
    return spring(n, damping=10.0, stiffness=5.0)


def pdde_stability(m=15):
    h = PI / (m + 1)
    x, one = h * np.arange(1, m + 1), band(m, 1)
    own = band(m, 1, -2, 1) / h**2 + diagonal(2 + 0.3 * np.sin(x))
    first, second = diagonal(-2 + 0.2 * x * (1 - np.exp(x - PI))), diagonal(-2 - 0.3 * x * (PI - x))
    return polynomial(
        kron(second, one), kron(one, own + 1j * first) + kron(own - 1j * first, one), kron(one, second)
    )


def pdde_symmetric(m=128):
    x, line = PI * np.arange(1, m) / m, band(m - 1, 1, -2, 1) * (m / PI) ** 2
    laplacian = kron(line, band(m - 1, 1)) + kron(band(m - 1, 1), line)
    own, delayed = np.outer(np.sin(x), np.sin(x)) ** 2, np.sin(np.add.outer(x, x)) + 1.31
    return [
        *polynomial(laplacian + diagonal(own.ravel()), -band(own.size, 1)),
        (diagonal(delayed.ravel()), delay(2)),
    ]


def planar_waveguide(n=128):
    h, squares = 2 / n, (9.92918 * np.array([1.5, 1.66, 1.6, 1.53, 1.66, 1.0])) ** 2
    contrast, layers = squares[0] - squares[-1], np.repeat(squares[1:-1] - squares[[0, -1]].mean(), n // 4)
    ends = sparse.csr_array(np.eye(n + 1))[np.repeat(np.arange(n + 1), 2)[1:-1]]

    def assembled(weights, element):
        return ends.T @ kron(diagonal(weights), np.array(element)) @ ends

    mass, weighted = (assembled(w, [[h / 3, h / 6], [h / 6, h / 3]]) for w in (np.ones(n), layers))
    stiffness, first = assembled(np.ones(n) / h, [[1, -1], [-1, 1]]), diagonal(1.0 * (np.arange(n + 1) == 0))
    odd = contrast / 4 * (corner(n + 1) - first)
    return polynomial(contrast**2 / 16 * mass, odd, stiffness - weighted, corner(n + 1) + first, mass)


def qep1():
    return polynomial(np.eye(3), [[1, -6, 0], [2, -7, 0], [0, 0, 0.0]], [[0, 6, 0], [0, 6, 0], [0, 0, 1.0]])


def qep2():
    return polynomial(np.diag([1.0, -1, 1]), [[-2, 0, 1], [0, 0, 0], [0, 0, 0.0]], np.eye(3))


def qep3(gap=1e-7):
    constant, square = [[2, 0, 9], [0, 0, 0], [0, 0, -3.0]], [[1, -1, -1], [0, 1, 0], [0, 0, 0.0]]
    return polynomial(constant, [[-3, 1, 0], [0, -gap, 0], [0, 0, 1]], square)


def square_well():
    """Not of the collection, but with a function of its schrodinger_abc, whose two cuts cancel."""
    return [
        (
            band(1, 1),
            Function(
                "sinh(7*sqrt(x + 10))/sqrt(x + 10)", lambda x: np.sinh(7 * np.sqrt(x + 10)) / np.sqrt(x + 10)
            ),
        )
    ]


def sign1(n=81):
    k = np.arange(n)
    sign = linalg.toeplitz(2j / PI * (k % 2) / np.maximum(k, 1))
    return polynomial(np.eye(n), -2 * sign, np.eye(n))


def sleeper(n=10):
    ring = band(n, 1, -2, 1).toarray()
    ring[0, -1] = ring[-1, 0] = 1
    return polynomial(np.eye(n) + ring + ring @ ring, np.eye(n) + ring @ ring, np.eye(n))


def spring(n=50, damping=0.6, stiffness=0.5):
    chain = band(n, -1, 3, -1)
    return polynomial(stiffness * chain, damping * chain, band(n, 1))


def square_root():
    skew = kron(np.array([[0, 10.0], [-10, 0]]), band(10, -1, 2, -1))
    return [*polynomial(skew + 4 * band(20, 1)), (-band(20, 1), Function("sqrt(x)", np.sqrt))]


def time_delay():
    """It has a defective double eigenvalue at 3 pi i."""
    own = [324 * PI**2 * (5 * PI + 4) / 5, 9 * PI**2 * (13 + 5 * PI), 2 * (65 * PI + 32) / 5]
    late = [8.1 * PI**2 * (40 * PI + 32 + 25 * PI**2), 45 * PI**2, 26 * PI + 12.8 + 22.5 * PI**2]
    a, b = (np.outer([0, 0, -1], row) / (8 + 5 * PI) for row in (own, late))
    return [*polynomial(a + np.eye(3, k=1), -np.eye(3)), (sparse.csr_array(b), delay(1))]


def time_delay2():
    delayed = sparse.csr_array(np.array([[2, -1], [-4, 1.0]]))
    return [*polynomial([[5, -1], [-2, 6.0]], np.eye(2)), (delayed, delay(1))]


def wing():
    stiffness = [[121, 18.9, 15.9], [0, 2.7, 0.145], [11.9, 3.64, 15.5]]
    damping = [[7.66, 2.45, 2.1], [0.23, 1.04, 0.223], [0.6, 0.756, 0.658]]
    return polynomial(stiffness, damping, [[17.6, 1.28, 2.89], [1.28, 0.824, 0.413], [2.89, 0.413, 0.725]])


def wiresaw(n=10, speed=0.01, damping=0.0):
    j = np.arange(1.0, n + 1)
    odd = np.add.outer(j, j) % 2
    gyroscopic = 4 * speed * odd * np.outer(j, j) / (np.subtract.outer(j**2, j**2) + 1 - odd)
    stiffness = np.diag((j * PI) ** 2 * (1 - speed**2) / 2)
    return polynomial(stiffness + damping * gyroscopic, gyroscopic + damping * np.eye(n), np.eye(n) / 2)


def as_text(problem):
    """The terms as `solve_nep` takes them."""
    return [(matrix, function.text) for matrix, function in problem]
