"""A small Fourier modal solver for lamellar gratings of period 1: independent of the package.

A layer is (thickness, permittivity, [(start, end, permittivity), ...]). A permittivity is a number, a
diagonal (eps_x, eps_y, eps_z), or a function of the vacuum wavenumber that gives either.
"""

import numpy as np
from scipy.linalg import toeplitz


def _diagonal(eps, k0):
    return np.broadcast_to(np.asarray(eps(k0) if callable(eps) else eps, complex), 3)


def _convolution(background, segments, order, k0, axis, power):
    k, base = np.arange(-2 * order, 2 * order + 1), _diagonal(background, k0)[axis] ** power
    series = (k == 0) * base
    for start, end, eps in segments:
        box = (end - start) * np.sinc(k * (end - start)) * np.exp(-1j * np.pi * k * (start + end))
        series = series + (_diagonal(eps, k0)[axis] ** power - base) * box
    return toeplitz(series[2 * order :], series[2 * order :: -1])


def secant(matrix_at, x, step=1e-6):
    """A root near x, by the secant method on the reciprocal of the resolvent along its dominant direction."""
    matrix = matrix_at(x)
    right = np.linalg.solve(matrix, np.cos(np.arange(len(matrix))))
    left = np.linalg.solve(matrix.T, right.conj())
    before, old = x, 1 / (right.conj() @ np.linalg.solve(matrix, left.conj()))
    x += step
    for _ in range(20):
        new = 1 / (right.conj() @ np.linalg.solve(matrix_at(x), left.conj()))
        x, before, old = x - new * (x - before) / (new - old), x, new
        if abs(x - before) < 1e-11:
            return x
    return None


def beyn(matrix_at, low, high):
    """All roots in a rectangle, by Beyn's contour integrals with block Hankel matrices."""
    corners = np.array([low, complex(high.real, low.imag), high, complex(low.real, high.imag)])
    t, w = np.polynomial.legendre.leggauss(40)
    halves, center = (np.roll(corners, -1) - corners)[:, None] / 2, corners.mean()
    points, weights = (corners[:, None] + halves * (t + 1)).ravel(), (halves * w).ravel()
    radius = abs(corners[0] - center)
    probes = np.random.default_rng(0).standard_normal((len(matrix_at(center)), 5))
    values = np.array([np.linalg.solve(matrix_at(x), probes) for x in points])
    moments = [np.tensordot(weights * ((points - center) / radius) ** p, values, 1) for p in range(6)]
    first, second = (np.block([[moments[i + j + s] for j in range(3)] for i in range(3)]) for s in (0, 1))
    u, sigma, vh = np.linalg.svd(first, full_matrices=False)
    rank = np.sum(sigma > 1e-6 * abs(values).max() * radius)
    small = u[:, :rank].conj().T @ second @ vh[:rank].conj().T / sigma[:rank]
    found = []
    for guess in center + radius * np.linalg.eigvals(small):
        x = secant(matrix_at, guess) if low.real < guess.real < high.real else None
        inside = x is not None and low.real < x.real < high.real and low.imag < x.imag < high.imag
        if inside and all(abs(x - other) > 1e-8 for other in found):
            found.append(x)
    return found


class Grating:
    def __init__(self, wavelength, substrate, layers, cover, polarization):
        self.wavelength, self.sides, self.layers = wavelength, (substrate, cover), layers
        self.tm = polarization == "TM"
        self.k0 = 2 * np.pi / wavelength

    def _index(self, eps, k0):
        """The index that sets the light line of a half-space."""
        return np.sqrt(_diagonal(eps, k0)[0 if self.tm else 1])

    def _admittances(self, k0, kz, order, reference):
        """For each side, c (du/dx)/u of the outgoing orders. They radiate as at the real (k0, kz) given."""
        harmonics = 2 * np.pi * np.arange(-order, order + 1)
        for eps in self.sides:
            square = (k0 * self._index(eps, k0)) ** 2 - (kz + harmonics) ** 2
            limit = ((reference[0] * self._index(eps, reference[0])) ** 2).real
            radiates = abs(reference[1] + harmonics) ** 2 < limit
            rate = np.where(radiates, 1j * np.sqrt(square), -np.sqrt(-square))
            eps_x, _, eps_z = _diagonal(eps, k0)
            yield rate * np.sqrt(eps_z / eps_x) / eps_z if self.tm else rate

    def system(self, k0, kz, order, reference):
        """The balance of fluxes at all interfaces."""
        size, q = 2 * order + 1, kz + 2 * np.pi * np.arange(-order, order + 1)
        total = np.zeros((len(self.layers) + 1, size) * 2, complex)
        for place, admittance in zip((0, -1), self._admittances(k0, kz, order, reference), strict=True):
            total[place, :, place] -= np.diag(admittance)
        for j, (thickness, *materials) in enumerate(self.layers):
            if self.tm:  # Li's inverse rule
                c, eps = (_convolution(*materials, order, k0, *rule) for rule in ((2, -1), (0, 1)))
                operator = q[:, None] * np.linalg.solve(eps, np.diag(q)) - k0**2 * np.eye(size)
                operator = np.linalg.solve(c, operator)
            else:
                c, operator = np.eye(size), np.diag(q**2) - k0**2 * _convolution(*materials, order, k0, 1, 1)
            squares, vectors = (
                np.linalg.eig(operator) if materials[1] else (operator.diagonal(), np.eye(size))
            )
            rate, inverse = np.sqrt(squares), np.linalg.inv(vectors)
            decay = np.exp(-rate * thickness)
            own, other = (
                c @ vectors * (rate * f / (1 - decay**2)) @ inverse for f in (1 + decay**2, -2 * decay)
            )
            for a, b, block in ((j, j, own), (j + 1, j + 1, own), (j, j + 1, other), (j + 1, j, other)):
                total[a, :, b] += block
        return total.reshape(size * (len(self.layers) + 1), -1)

    def light_lines(self, low, high):
        shifts = self.wavelength * np.arange(-20, 21)
        indices = [self._index(eps, self.k0).real for eps in self.sides]
        lines = np.unique([sign * index + shifts for index in indices for sign in (-1, 1)])
        return lines[(lines > low) & (lines < high)]

    def matrix(self, n, order, reference):
        """At the effective index n; orders radiate as at the real index `reference`."""
        return self.system(self.k0, n * self.k0, order, (self.k0, reference * self.k0))

    def polish(self, n, order, reference):
        return secant(lambda x: self.matrix(x, order, reference), n)

    def roots(self, low, high, max_imag, order=7):
        """All effective indices in a rectangle free of light lines."""
        return beyn(lambda n: self.matrix(n, order, (low + high) / 2), low - 0.02j, high + 1j * max_imag)

    def resonance(self, k0, k, order):
        """The complex vacuum wavenumber near k0 at the Bloch wavenumber 2 pi k."""
        kz = 2 * np.pi * k
        return secant(lambda x: self.system(x, kz, order, (k0.real, kz)), k0)

    def resonances(self, k, low, high, depth, order=7):
        """All with low < Re k0 < high and |Im k0| < depth, between half-spaces without dispersion or loss."""
        kz, indices = 2 * np.pi * k, [self._index(eps, low).real for eps in self.sides]
        thresholds = np.unique([abs(kz + 2 * np.pi * np.arange(-20, 21)) / index for index in indices])
        edges = [low, *thresholds[(thresholds > low) & (thresholds < high)], high]
        found = []
        for a, b in zip(edges, edges[1:], strict=False):
            found += beyn(
                lambda x, middle=(a + b) / 2: self.system(x, kz, order, (middle, kz)),
                complex(a, -depth),
                complex(b, depth / 3),
            )
        return found

    def diffract(self, angle_deg, order, side="cover"):
        """{(side, order): (efficiency, amplitude)} of the travelling orders, at the faces of the stack."""
        lit, size = -1 if side == "cover" else 0, 2 * order + 1
        eps_x, eps_y, eps_z = _diagonal(self.sides[lit], self.k0).real
        sine, cosine = np.sin(np.radians(angle_deg)), np.cos(np.radians(angle_deg))
        kz = self.k0 * sine * ((sine**2 / eps_x + cosine**2 / eps_z) ** -0.5 if self.tm else eps_y**0.5)
        admittances = list(self._admittances(self.k0, kz, order, (self.k0, kz)))
        source = np.zeros((len(self.layers) + 1, size), complex)
        source[lit, order] = -2 * admittances[lit][order]
        field = np.linalg.solve(self.system(self.k0, kz, order, (self.k0, kz)), source.ravel())
        field = field.reshape(source.shape)
        field[lit, order] -= 1
        found = {}
        for name, place in (("substrate", 0), ("cover", -1)):
            limit = ((self.k0 * self._index(self.sides[place], self.k0)) ** 2).real
            for j in np.flatnonzero((kz + 2 * np.pi * np.arange(-order, order + 1)) ** 2 < limit):
                power = admittances[place][j].imag * abs(field[place, j]) ** 2
                found[name, j - order] = power / admittances[lit][order].imag, field[place, j]
        return found
