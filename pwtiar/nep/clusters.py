"""Telling a multiple zero of det M from distinct zeros that lie close together.

A relative error e in M scatters a zero of multiplicity m over a disc of radius e^(1/m), which is 0.01 for
m = 8 in double precision. Inside that disc det M is noise, so the steps of Newton's method and their error
estimates are luck. On a circle round the disc, det M is accurate, and gives the power sums of the zeros
inside. The rank of their Hankel matrix is the number of distinct zeros.

So zeros are a *cluster* if that rank is one on ever smaller circles, down to where the noise begins. The
noise is measured on each circle. Their mean is as well conditioned as a simple zero.

Reference: P. Kravanja, T. Sakurai and M. Van Barel, On locating clusters of zeros of analytic functions,
BIT 39 (1999).
"""

from dataclasses import dataclass

import numpy as np

from pwtiar.arrays import Array
from pwtiar.nep.contour import LogDeterminant
from pwtiar.nep.moments import locate_poles

ISOLATED = 0.1  # a cluster's spread, at most, relative to the distance to any other zero or singularity
PARALLEL = 1e-4  # an eigenvalue of a Gram matrix below this shows that unit vectors are dependent

_SAMPLES = 64  # on a circle
_UNIT_CIRCLE = np.exp(2j * np.pi * np.arange(_SAMPLES) / _SAMPLES)
_NOISE_BAND = slice(24, 41)  # the highest frequencies, which only rounding and zeros near the circle excite
_MOST_BLOCKS = 10  # of the Hankel matrix, whose power sums must stay below that band
_NOISIEST = 1e-6  # a circle with more noise in log det could hide distinct zeros
_SAFETY = 10  # by which a singular value must exceed what the noise explains
_CLEARANCE = 4  # the next circle is this many times as large as the zeros' possible distance from their mean
_SLOWEST_SHRINK = 0.7  # from one circle to the next, while the zeros look like one
_MOST_HALVINGS = 20  # of the first circle, to leave other zeros outside
_SMALLEST_CIRCLE = 1e-12  # of the first; only an exact zero at 0 is free of noise for so long


@dataclass(frozen=True)
class Cluster:
    """Zeros that rounding does not let us tell apart."""

    count: int
    mean: complex
    spread: float  # how far from the mean they may lie
    radius: float  # of a circle round them that holds no other zero


@dataclass(frozen=True)
class PowerSums:
    """The sums s_k of u_j^k over the zeros in a circle, where u = (x - center) / radius."""

    center: complex
    radius: float
    count: int
    sums: Array  # (2 blocks,), from s_0 = count
    noise: float  # of a Fourier coefficient of log det; infinite if det M vanishes or overflows

    @classmethod
    def on_circle(cls, log_det: LogDeterminant, center: complex, radius: float) -> "PowerSums":
        """Sample log det M, and read the sums from its Fourier series on |u| = 1:

        log det M = count * log u - (the sum over k > 0 of s_k u^-k / k) + (a power series in u).
        """
        with np.errstate(all="ignore"):
            values = log_det(center + radius * _UNIT_CIRCLE)
        if not np.isfinite(values).all():
            return cls(center, radius, count=0, sums=np.zeros(2, complex), noise=np.inf)
        phases = np.unwrap(np.append(values.imag, values.imag[0]))
        count = round((phases[-1] - phases[0]) / (2 * np.pi))
        angles = 2 * np.pi * np.arange(_SAMPLES) / _SAMPLES
        periodic = values.real - values.real[0] + 1j * (phases[:-1] - count * angles)
        coefficients = np.fft.ifft(periodic)  # entry k belongs to u^-k
        orders = np.arange(1, 2 * min(max(count, 1), _MOST_BLOCKS))
        sums = np.append(count, -orders * coefficients[orders])
        noise = max(abs(coefficients[_NOISE_BAND]).max(), np.finfo(float).eps)
        return cls(center, radius, count=count, sums=sums, noise=float(noise))

    @property
    def smooth(self) -> bool:
        """Whether the circle keeps clear of all zeros and of their noise, so that the sums can be trusted."""
        return self.noise < _NOISIEST

    @property
    def mean(self) -> complex:
        return complex(self.center + self.radius * self.sums[1] / self.count)

    def show_one_zero(self, allowance: float) -> bool:
        """Whether the zeros coincide, to within `allowance` times the noise."""
        return len(locate_poles(self.sums, noise=self._hankel_noise(allowance)).places) == 1

    def resolution(self, allowance: float = 1.0) -> float:
        """Return how far from their mean zeros can lie, and still show as one."""
        return float(self.radius * (self._hankel_noise(allowance) / self.count) ** (1 / self.count))

    def _hankel_noise(self, allowance: float) -> float:
        """Return a bound on the singular values that noise alone gives. The noise of s_k grows with k."""
        blocks = len(self.sums) // 2
        return _SAFETY * blocks**2 * min(allowance * self.noise, _NOISIEST)


def find_cluster(
    log_det: LogDeterminant, center: complex, radius: float, least_radius: float = 0.0, allowance: float = 1.0
) -> Cluster | None:
    """Return the cluster of two or more zeros near `center`, or None if the zeros there are distinct.

    Parameters
    ----------
    radius, least_radius
        The first circle, which is halved to leave other zeros outside, but not below `least_radius`.
    allowance
        By how much the error of log det may exceed its noise. The noise shows only the errors that change
        from point to point, and not those of the matrices' entries.
    """
    least_radius = max(least_radius, radius / 2**_MOST_HALVINGS)
    distinct_count = None
    while radius >= least_radius:
        circle = PowerSums.on_circle(log_det, center, radius)
        radius /= 2
        if not circle.smooth:
            continue
        if circle.count < 2:
            return None
        # Zeros that a larger circle has told apart stay distinct, though a noisier one may fail to.
        if circle.count != distinct_count and circle.show_one_zero(allowance):
            return _close_in(log_det, circle, allowance)
        distinct_count = circle.count
    return None


def _close_in(log_det: LogDeterminant, first: PowerSums, allowance: float) -> Cluster | None:
    """Shrink a circle that shows one zero, until it either shows several or meets the noise."""
    circles = [first]
    while True:
        last = circles[-1]
        radius = min(_CLEARANCE * last.resolution(allowance), _SLOWEST_SHRINK * last.radius)
        if radius < _SMALLEST_CIRCLE * first.radius:
            break
        circle = PowerSums.on_circle(log_det, last.mean, radius)
        if allowance * circle.noise >= _NOISIEST:
            break
        if circle.count != first.count or not circle.show_one_zero(allowance):
            return None
        circles.append(circle)
    best = min(circles, key=lambda circle: circle.radius * circle.noise)
    spread = min(circle.resolution() for circle in circles)
    return Cluster(count=first.count, mean=best.mean, spread=spread, radius=first.radius)


def split_at_widest_gap(values: Array) -> list[Array]:
    """Return the indices of the two parts that single linkage joins last, or nothing for equal values.

    Prim's algorithm takes in the nearest value at each step, so its longest step crosses the widest gap.
    """
    order = [0]
    gaps = []
    distances = abs(values - values[0])
    for _ in range(len(values) - 1):
        distances[order] = np.inf
        nearest = int(distances.argmin())
        order.append(nearest)
        gaps.append(distances[nearest])
        distances = np.minimum(distances, abs(values - values[nearest]))
    if max(gaps) == 0:
        return []
    return np.split(np.array(order), [int(np.argmax(gaps)) + 1])
