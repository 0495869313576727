"""Where the power goes: into guided modes, through the faces of the absorbers, and into heat.

Every share is an integral along z of products of two modal waves. Those are exponentials, so the integral is
a difference of their values at the joints, divided by the sum of their exponents.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from pwtiar.arrays import Array
from pwtiar.geometry.guide import is_dielectric
from pwtiar.problems.device.layout import index_of
from pwtiar.problems.device.modes import Modes, Port
from pwtiar.problems.device.waves import Joints, Solution

_STEADY = 1e-2  # a product whose exponent is below this times k is integrated directly, without cancellation


@dataclass(frozen=True)
class Balance:
    """Shares of the incident power. Each is computed on its own, so their sum is a check."""

    reflected: float
    transmitted: float
    other_modes: float
    substrate: float
    cover: float
    absorbed: float


def balance(solution: Solution) -> Balance:
    joints = solution.joints
    flow = np.zeros(3)  # substrate, cover, absorbed
    for modes, integrals in _integrals(joints).items():
        flow += _flow(modes, integrals)
    carried = []
    for sign, port, waves in zip((1, -1), solution.ports, (joints[0].left, joints[-1].right), strict=True):
        exponents = _exponents(port.modes)
        own = np.concatenate([port.guided, port.guided + len(port.modes.beta)])
        # A guided wave never fades, and what it loses on its way does not count as the device's.
        steady = abs(exponents[np.ix_(own, own)].imag) < 1e-9 * solution.layout.k
        exponents[np.ix_(own, own)] = np.where(steady, np.inf, exponents[np.ix_(own, own)])
        exponents[abs(exponents) == 0] = np.inf
        flow += sign * _flow(port.modes, waves.conj() @ waves.T / exponents)
        forward, backward = abs(waves[own, 0].reshape(2, -1)) ** 2
        powers = guided_powers(port)
        flow[:2] += sign * powers[:2] @ (forward - backward)  # the tails pass beside the faces
        carried.append(powers.sum(axis=0) * (backward if sign > 0 else forward))
    main = [float(c[p.guided == p.mode].sum()) for c, p in zip(carried, solution.ports, strict=True)]
    for side, fill in enumerate(solution.layout.ports[0].fills[end] for end in (0, -1)):
        if not is_dielectric(index_of(fill) ** 2):
            flow[2], flow[side] = flow[2] + flow[side], 0
    shares = np.array([*main, sum(c.sum() for c in carried) - sum(main), *flow])
    return Balance(*(shares / incident_power(solution.ports[0])).tolist())


def incident_power(port: Port) -> float:
    """That of the port's mode; it differs from 1 only in a lossy guide."""
    return float(guided_powers(port)[:, port.guided == port.mode].sum() * abs(port.amplitude) ** 2)


def guided_powers(port: Port) -> Array:
    """The power of each guided mode beyond the lower face, beyond the upper one, and between them."""
    modes, k = port.modes, port.modes.layout.k
    beta, vectors = modes.beta[port.guided], modes.vectors[:, port.guided]
    powers = np.zeros((3, len(beta)))
    powers[2] = (beta * np.sum(vectors.conj() * (modes.matrices(modes.mesh.real)[1] @ vectors), axis=0)).real
    for side, values in enumerate(modes.faces[0][:, port.guided]):
        if (fill := modes.section.fills[-side]) is not None:
            c_x, c_z, m = fill
            square = (c_z * beta**2 - k**2 * m) / c_x
            bound = square.real > 0  # on the side of a wafer a mode leaks, and has no tail
            tails = (beta * c_z).real * abs(values) ** 2
            powers[side, bound] = tails[bound] / (2 * np.sqrt(square[bound]).real)
    return powers


def _exponents(modes: Modes) -> Array:
    """Of conj(wave m) * (wave n), with the forward waves before the backward ones."""
    rates = 1j * np.concatenate([modes.beta, -modes.beta])
    return rates.conj()[:, None] + rates


def _integrals(joints: list[Joints]) -> dict[Modes, Array]:
    """For each cross-section, the integrals of conj(wave m) * (wave n) over all its finite sections."""
    ends: dict[Modes, list[Array]] = defaultdict(list)
    starts: dict[Modes, list[Joints]] = defaultdict(list)
    for joint in joints[1:]:
        ends[joint.step.left].append(joint.left)
    for joint in joints[:-1]:
        starts[joint.step.right].append(joint)
    integrals = {}
    for modes, sections in starts.items():
        exponents = _exponents(modes)
        first, last = np.hstack([joint.right for joint in sections]), np.hstack(ends[modes])
        lengths = np.concatenate([np.full(joint.right.shape[1], joint.step.length) for joint in sections])
        m, n = np.nonzero(abs(exponents) < _STEADY * modes.layout.k)
        growth = np.outer(exponents[m, n], lengths) + 1e-300
        exponents[m, n] = 1
        integrals[modes] = (last.conj() @ last.T - first.conj() @ first.T) / exponents
        integrals[modes][m, n] = (first[m].conj() * first[n] * np.expm1(growth) / growth) @ lengths
    return integrals


def _flow(modes: Modes, integrals: Array) -> Array:
    """The power through the lower face and the upper one, and that which is absorbed between them."""
    size = len(modes.beta)
    blocks = integrals.reshape(2, size, 2, size)
    fields = blocks.sum(axis=(0, 2))
    flow = [(values.conj() @ fields @ slopes).imag for values, slopes in zip(*modes.faces, strict=True)]
    a, b = (matrix.imag for matrix in modes.matrices(modes.mesh.real))
    if not (a.any() or b.any()):
        return np.array([*flow, 0.0])
    slopes = (2 * (blocks[0, :, 0] + blocks[1, :, 1]) - fields) * np.outer(modes.beta.conj(), modes.beta)
    v = modes.vectors
    return np.array([*flow, np.sum(v.conj().T @ a @ v * fields - v.conj().T @ b @ v * slopes).real])
