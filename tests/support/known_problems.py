"""Seeded nonlinear eigenproblems whose eigenvalues are known without an Arnoldi method.

Each maker gives the (matrix, function) pairs and every eigenvalue that a moderate disc can hold.
"""

import numpy as np
from references import mismatch
from scipy import linalg, sparse
from scipy.special import lambertw


def normal(rng, *shape):
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


def companion_roots(coefficients):
    n, degree = len(coefficients[0]), len(coefficients) - 1
    left, right = np.eye(n * degree, k=n, dtype=complex), np.eye(n * degree, dtype=complex)
    left[-n:], right[-n:, -n:] = -np.hstack(coefficients[:-1]), coefficients[-1]
    values = linalg.eigvals(left, right)
    return values[np.isfinite(values)]


def mixed(rng, matrices):
    """The same eigenvalues, with the structure hidden."""
    n = len(matrices[0])
    left, right = (np.linalg.qr(normal(rng, n, n))[0] * rng.uniform(1, 3, n) for _ in range(2))
    return [left @ matrix @ right for matrix in matrices]


def polynomial(rng, n):
    real = rng.random() < 0.5
    matrices = [rng.standard_normal((n, n)) if real else normal(rng, n, n) for _ in range(rng.integers(2, 6))]
    return [(matrix, f"x**{power}") for power, matrix in enumerate(matrices)], companion_roots(matrices)


def rational(rng, n):
    """A + x B + C x / (x - pole), with C of full rank, so that multiplying out adds no root."""
    a, b, c = normal(rng, 3, n, n)
    pole = complex(12 * np.exp(2j * np.pi * rng.random()))
    return [(a, "1"), (b, "x"), (c, f"x/(x - {pole})")], companion_roots([-pole * a, a - pole * b + c, b])


def delay(rng, n):
    """Triangular in disguise: each diagonal entry gives x = a + b exp(-tau x), which Lambert's W solves."""
    a, b, tau = (
        -rng.uniform(0, 1 + n / 3, n),
        rng.uniform(0.3, 2, n) * rng.choice([-1, 1], n),
        rng.uniform(0.5, 2),
    )
    above = np.triu(rng.standard_normal((2, n, n)), 1) * 0.3 / n
    matrices = mixed(rng, [np.eye(n), np.diag(a) + above[0], np.diag(b) + above[1]])
    values = a + lambertw(tau * b * np.exp(-tau * a), np.arange(-300, 301)[:, None], 1e-15) / tau
    return list(zip(matrices, ["-x", "1", f"exp(-{tau}*x)"], strict=True)), values.ravel()


def root(rng, n):
    """A quadratic in sqrt(x + 6), whose roots with a positive real part lie on the principal sheet."""
    a, b, c = normal(rng, 3, n, n) * np.array([6, 2, 1])[:, None, None]
    s = companion_roots([a, b, c])
    return [(a, "1"), (b, "sqrt(x + 6)"), (c, "x + 6")], s[s.real > 0] ** 2 - 6


def copies(rng, n):
    """Every eigenvalue is double or triple, with as many eigenvectors."""
    count = int(rng.integers(2, 4))
    terms, values = (polynomial, delay)[rng.integers(2)](rng, max(n // count, 1))
    matrices = mixed(rng, [np.kron(np.eye(count), matrix) for matrix, _ in terms])
    return [(matrix, f) for matrix, (_, f) in zip(matrices, terms, strict=True)], np.repeat(values, count)


def jordan(rng, n):
    """(T - x)(1 + x/40), where T has a block of 2 at 0 and a block of up to 3 at 0.5."""
    values = np.append([0, 0, 0.5, 0.5, 0.5], np.sqrt(n) * normal(rng, n))[: max(n, 2)]
    triangle = np.diag(values) + np.diag(1.0 * (np.diff(values) == 0), 1)
    matrices = mixed(rng, [triangle, np.eye(len(values))])
    return list(zip(matrices, ["exp(x/40)", "-x*exp(x/40)"], strict=True)), values


def badly_scaled(rng, n):
    """Rows and columns that differ by twelve decades, and a variable in other units."""
    terms, values = (polynomial, delay)[rng.integers(2)](rng, n)
    left, right = 10 ** rng.uniform(-6, 6, (2, n))
    unit = 10.0 ** rng.integers(-8, 9)
    scaled = [
        (left[:, None] * a * right, f.replace("exp", "E").replace("x", f"(x/{unit})")) for a, f in terms
    ]
    return [(a, f.replace("E", "exp")) for a, f in scaled], values * unit


def string(rng, n):
    """A damped string with free ends: sparse, with 0 as an eigenvalue."""
    n, damping = 20 * n, rng.uniform(0.1, 3)
    difference = n * sparse.diags([-1.0, 1.0], [0, 1], (n - 1, n))
    roots = np.sqrt(damping**2 / 4 - (2 * n * np.sin(np.pi * np.arange(n) / (2 * n))) ** 2 + 0j)
    terms = [(difference.T @ difference, "1"), ("identity", f"x**2 + {damping}*x")]
    return terms, np.append(roots, -roots) - damping / 2


MAKERS = [polynomial, rational, delay, root, copies, jordan, badly_scaled, string]


def choose_disc(rng, maker, values, count):
    """About `count` eigenvalues; at times with the target on one, or with one on the edge."""
    nearest = values[np.argsort(abs(values), kind="stable")[:6]] if values.size else np.ones(1)
    target = complex(rng.choice(nearest) + (rng.random() < 0.7) * 0.3 * np.median(abs(nearest)) * normal(rng))
    distances = np.sort(abs(values - target))
    distances = distances[distances > 1e-2 * np.median(abs(nearest))]
    radius = distances[min(count, len(distances)) - 1] if distances.size else max(2 * abs(target), 1.0)
    radius *= 1.0 if rng.random() < 0.3 and maker is not jordan else 1.07
    if maker is rational:
        target = target if abs(target) < 6 else 0j
        radius = min(radius, 11.9 - abs(target))
    if maker is root:
        target = target if target.real > -5 else 0j
        radius = min(radius, 0.999 * abs(target + 6))
    return target, radius


def error_of(result, values, target, radius):
    """Relative, against all true eigenvalues in the disc. None may be missing or invented."""
    inside = values[abs(values - target) <= radius * (1 + 1e-11)]
    return mismatch(result.eigenvalues, inside) / (abs(target) + radius)
