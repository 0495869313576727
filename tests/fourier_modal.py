"""A small Fourier modal solver for lamellar gratings of period 1: independent of the package.

A layer is (thickness, permittivity, [(start, end, permittivity), ...]).
"""

import numpy as np
from scipy.linalg import toeplitz


def _convolution(background, segments, order, power):
    k = np.arange(-2 * order, 2 * order + 1)
    series = (k == 0) * complex(background) ** power
    for start, end, eps in segments:
        box = (end - start) * np.sinc(k * (end - start)) * np.exp(-1j * np.pi * k * (start + end))
        series = series + (complex(eps) ** power - complex(background) ** power) * box
    return toeplitz(series[2 * order :], series[2 * order :: -1])


class Grating:
    def __init__(self, wavelength, substrate, layers, cover, polarization):
        self.wavelength, self.sides, self.layers = wavelength, (substrate, cover), layers
        self.tm = polarization == "TM"

    def light_lines(self, low, high):
        shifts = self.wavelength * np.arange(-20, 21)
        lines = np.unique([sign * eps**0.5 + shifts for eps in self.sides for sign in (-1, 1)])
        return lines[(lines > low) & (lines < high)]

    def matrix(self, n, order, reference):
        """The balance of fluxes at all interfaces; orders radiate as at the real index `reference`."""
        k0, size = 2 * np.pi / self.wavelength, 2 * order + 1
        shifts = self.wavelength * np.arange(-order, order + 1)
        q = n + shifts
        total = np.zeros((len(self.layers) + 1, size) * 2, complex)
        for place, eps in zip((0, -1), self.sides, strict=True):
            radiates = abs(reference + shifts) < eps**0.5
            rate = np.where(radiates, 1j * np.sqrt(eps - q**2), -np.sqrt(q**2 - eps))
            total[place, :, place] -= np.diag(rate / (eps if self.tm else 1))
        for j, (thickness, background, segments) in enumerate(self.layers):
            eps = _convolution(background, segments, order, 1)
            c, operator = np.eye(size), np.diag(q**2) - eps
            if self.tm:  # Li's inverse rule
                c = _convolution(background, segments, order, -1)
                operator = np.linalg.solve(c, q[:, None] * np.linalg.solve(eps, np.diag(q)) - np.eye(size))
            squares, vectors = np.linalg.eig(operator) if segments else (operator.diagonal(), np.eye(size))
            rate, inverse = np.sqrt(squares), np.linalg.inv(vectors)
            decay = np.exp(-rate * k0 * thickness)
            own, other = (
                c @ vectors * (rate * f / (1 - decay**2)) @ inverse for f in (1 + decay**2, -2 * decay)
            )
            for a, b, block in ((j, j, own), (j + 1, j + 1, own), (j, j + 1, other), (j + 1, j, other)):
                total[a, :, b] += block
        return total.reshape(size * (len(self.layers) + 1), -1)

    def polish(self, n, order, reference):
        """The secant method on the reciprocal of the resolvent, along its dominant direction."""
        matrix = self.matrix(n, order, reference)
        right = np.linalg.solve(matrix, np.cos(np.arange(len(matrix))))
        left = np.linalg.solve(matrix.T, right.conj())
        before, old = n, 1 / (right.conj() @ np.linalg.solve(matrix, left.conj()))
        n += 1e-6
        for _ in range(20):
            new = 1 / (right.conj() @ np.linalg.solve(self.matrix(n, order, reference), left.conj()))
            n, before, old = n - new * (n - before) / (new - old), n, new
            if abs(n - before) < 1e-11:
                return n
        return None

    def roots(self, low, high, max_imag, order=7):
        """All in a rectangle free of light lines, by Beyn's contour integrals with block Hankel matrices."""
        corners = np.array([low - 0.02j, high - 0.02j, high + 1j * max_imag, low + 1j * max_imag])
        t, w = np.polynomial.legendre.leggauss(40)
        halves, center = (np.roll(corners, -1) - corners)[:, None] / 2, corners.mean()
        points, weights = (corners[:, None] + halves * (t + 1)).ravel(), (halves * w).ravel()
        radius, middle = abs(corners[0] - center), (low + high) / 2
        probes = np.random.default_rng(0).standard_normal(((2 * order + 1) * (len(self.layers) + 1), 5))
        values = np.array([np.linalg.solve(self.matrix(n, order, middle), probes) for n in points])
        moments = [np.tensordot(weights * ((points - center) / radius) ** p, values, 1) for p in range(6)]
        first, second = (np.block([[moments[i + j + s] for j in range(3)] for i in range(3)]) for s in (0, 1))
        u, sigma, vh = np.linalg.svd(first, full_matrices=False)
        rank = np.sum(sigma > 1e-6 * abs(values).max() * radius)
        small = u[:, :rank].conj().T @ second @ vh[:rank].conj().T / sigma[:rank]
        found = []
        for guess in center + radius * np.linalg.eigvals(small):
            n = self.polish(guess, order, middle) if low < guess.real < high else None
            inside = n is not None and low < n.real < high and -0.02 < n.imag < max_imag
            if inside and all(abs(n - other) > 1e-8 for other in found):
                found.append(n)
        return found
