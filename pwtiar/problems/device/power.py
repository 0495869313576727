"""Where the power goes: into guided modes, through the faces of the PMLs, and into heat.

What is radiated or absorbed is an integral along z of a quadratic form of the field. In a section the field
is a sum of the waves a_m(z) = a_m(0) exp(i beta_m z), forward and backward, so all that is needed is

    G_mn = integral of conj(a_m) a_n dz = [conj(a_m) a_n] / rate_mn,     rate_mn = conj(i beta_m) + i beta_n,

where the bracket is the difference between the section's ends. No quadrature is involved.
"""

import math
from collections import defaultdict
from typing import Any

import numpy as np

from pwtiar.arrays import Array
from pwtiar.problems.device.layout import Cladding, carries_waves
from pwtiar.problems.device.model import PowerShares
from pwtiar.problems.device.modes import SectionModes
from pwtiar.problems.device.ports import DeviceEnd, mode_powers, tail_powers
from pwtiar.problems.device.waves import DevicePort, DeviceWaves, InterfaceWaves

_SLOW_RATE = 1e-2  # times k; below that the difference between the ends would cancel, so expm1 is used
_NO_BEAT = 1e-9  # times k; a product of two guided waves that turns more slowly is steady
_TINY = 1e-300  # added to an exponent x, it gives expm1(x) / x its limit at 0


def power_shares(waves: DeviceWaves) -> PowerShares:
    """Return where the power goes in a device that is fed from the left."""
    radiated = np.zeros(len(Cladding))
    absorbed = 0.0
    for modes, products in products_in_sections(waves.interfaces).items():
        radiated += _through_faces(modes, products)
        absorbed += _absorbed(modes, products)
    for interface in waves.interfaces:
        if block := waves.block_of(interface.step):
            radiated += block.radiated(interface.left, interface.right)
            absorbed += block.absorbed(interface.left, interface.right)

    in_port_mode = []
    other_modes = 0.0
    for end, port in zip(DeviceEnd, waves.ports, strict=True):
        amplitudes = waves.interfaces[0].left if end is DeviceEnd.LEFT else waves.interfaces[-1].right
        products = products_in_guide(port, end, amplitudes)
        radiated += _through_faces(port.modes, products)
        absorbed += _absorbed(port.modes, products)

        forward, backward = np.split(abs(amplitudes[:, 0]) ** 2, 2)
        incoming, outgoing = (forward, backward) if end is DeviceEnd.LEFT else (backward, forward)
        for mode in port.slowly_leaking:
            leaked, heat = _fate_of_leaking_mode(port.modes, mode)
            radiated += outgoing[mode] * leaked
            absorbed += outgoing[mode] * heat

        incoming = incoming[port.guided]
        outgoing = outgoing[port.guided]
        # The tails of guided modes come and go beyond the faces. What they gain has crossed a face without
        # being radiated.
        radiated -= tail_powers(port.modes, port.guided) @ (outgoing - incoming)
        carried = port.powers * outgoing
        in_port_mode.append(carried[port.guided == port.mode].sum())
        other_modes += carried[port.guided != port.mode].sum()

    for side in Cladding:
        if not carries_waves(waves.layout.half_space(side)):  # what enters a metal turns into heat
            absorbed += radiated[side]
            radiated[side] = 0
    incident = waves.incident_power
    return PowerShares(
        reflected=float(in_port_mode[DeviceEnd.LEFT] / incident),
        transmitted=float(in_port_mode[DeviceEnd.RIGHT] / incident),
        other_modes=float(other_modes / incident),
        absorbed=float(absorbed / incident),
        radiated={side.name.lower(): float(radiated[side] / incident) for side in reversed(Cladding)},
    )


def _rates(modes: Any) -> Array:
    """Return (2 n, 2 n): the rate at which conj(a_m) a_n grows along z, with the forward waves first."""
    exponents = 1j * modes.signed_beta
    return exponents.conj()[:, None] + exponents


def products_in_sections(interfaces: list[InterfaceWaves]) -> dict[Any, Array]:
    """Return for each cross-section G, (2 n, 2 n), summed over all its sections of finite length."""
    beginnings: dict[Any, list[InterfaceWaves]] = defaultdict(list)
    for interface in interfaces[:-1]:
        beginnings[interface.step.right].append(interface)
    ends: dict[Any, list[Array]] = defaultdict(list)
    for interface in interfaces[1:]:
        ends[interface.step.left].append(interface.left)

    products = {}
    for modes, sections in beginnings.items():
        at_start = np.hstack([section.right for section in sections])
        at_end = np.hstack(ends[modes])
        lengths = np.concatenate([np.full(one.copies.columns, one.step.section_length) for one in sections])
        rates = _rates(modes)
        slow = abs(rates) < _SLOW_RATE * modes.layout.k
        integrals = (at_end.conj() @ at_end.T - at_start.conj() @ at_start.T) / np.where(slow, 1, rates)
        m, n = np.nonzero(slow)
        exponents = np.outer(rates[m, n], lengths) + _TINY
        integrals[m, n] = (at_start[m].conj() * at_start[n] * np.expm1(exponents) / exponents) @ lengths
        products[modes] = integrals
    return products


def products_in_guide(port: DevicePort, end: DeviceEnd, amplitudes: Array) -> Array:
    """Return G over a semi-infinite guide, from the (2 n, 1) amplitudes at its end. Infinity adds nothing."""
    rates = _rates(port.modes)
    guided = np.zeros(len(rates), bool)
    guided[port.guided] = True
    guided[port.guided + len(port.modes.beta)] = True
    # What a guided wave loses on its endless way does not count as the device's loss.
    steady = np.outer(guided, guided) & (abs(rates.imag) < _NO_BEAT * port.modes.layout.k)
    rates[steady | (rates == 0)] = np.inf
    slow = np.append(port.slowly_leaking, port.slowly_leaking + len(port.modes.beta))
    rates[slow, slow] = np.inf  # these are left to `_fate_of_leaking_mode`
    products = amplitudes.conj() @ amplitudes.T / rates
    return products if end is DeviceEnd.LEFT else -products


def _fate_of_leaking_mode(modes: SectionModes, mode: int) -> tuple[Array, float]:
    """Return what a mode of unit amplitude sends through each face, and into heat, until it has died out.

    Behind a Bragg mirror a mode may leak more slowly than the PML on its bound side errs, and the integral
    along z would then send its power through that side. So its power is shared out among its true losses.
    """
    numbers = np.array([mode])
    (power,) = mode_powers(modes, numbers)
    tails = tail_powers(modes, numbers)[:, 0]
    field, outward_flux = modes.faces
    # A tail in a lossless half-space takes nothing away. In a lossy one it absorbs, which the flux shows.
    lossless = [fill is None or not np.imag(fill).any() for fill in map(modes.section.half_space, Cladding)]
    bound = (tails > 0) & lossless
    leaks = np.where(bound, 0.0, abs((field[:, mode].conj() * outward_flux[:, mode]).imag))
    a, b = modes.matrices(modes.mesh.physical)
    v = modes.vectors[:, mode]
    heat = float((v.conj() @ (a.imag - abs(modes.beta[mode]) ** 2 * b.imag) @ v).real)
    all_losses = leaks.sum() + heat or math.inf  # a mode that loses nothing shows in the sum of the shares
    return power * leaks / all_losses - tails, power * heat / all_losses


def by_direction(products: Array) -> tuple[Array, Array]:
    """Split G into the (n, n) sums over the pairs of waves that run the same way, and opposite ways."""
    size = len(products) // 2
    same = products[:size, :size] + products[size:, size:]
    opposite = products[:size, size:] + products[size:, :size]
    return same, opposite


def _through_faces(modes: SectionModes, products: Array) -> Array:
    """Return the power that leaves by the face of each `Cladding`: the integral of Im(conj(v) c_x v_n)."""
    same, opposite = by_direction(products)
    of_fields = same + opposite
    field, outward_flux = modes.faces
    return np.array([(field[side].conj() @ of_fields @ outward_flux[side]).imag for side in Cladding])


def _absorbed(modes: SectionModes, products: Array) -> float:
    """Return the power absorbed between the PMLs: the integral of  v^H Im(A) v - v_z^H Im(B) v_z."""
    a, b = (matrix.imag for matrix in modes.matrices(modes.mesh.physical))
    if not (a.any() or b.any()):
        return 0.0
    same, opposite = by_direction(products)
    of_fields = same + opposite
    of_slopes = (same - opposite) * np.outer(modes.beta.conj(), modes.beta)
    v = modes.vectors
    return float(np.sum(v.conj().T @ a @ v * of_fields - v.conj().T @ b @ v * of_slopes).real)
