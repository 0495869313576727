"""The Rayleigh expansion against plane waves in closed form."""

import numpy as np
import pytest

from pwtiar.fem.rayleigh import HalfSpaceField, RayleighExpansion

OMEGA, EPS = 2.0, 2.25
K_Z = np.array([1.5, 5.0])  # 30 degrees from the normal, and evanescent
EXPONENTS = 1j * np.sqrt(OMEGA**2 * EPS - K_Z**2 + 0j)
H_Y = np.array([2 - 1j, 0.5j])


@pytest.mark.parametrize("side", ["substrate", "cover"])
def test_a_tm_wave_is_the_same_as_a_scalar_and_as_a_vector(side):
    scalar = RayleighExpansion.scalar(side, 0.3, EXPONENTS, 1j * K_Z, H_Y)
    electric = scalar.curl / (-1j * OMEGA * EPS)
    vector = RayleighExpansion.from_tangential(side, 0.3, EXPONENTS, scalar.rates[1:], electric[1:])
    points = np.array([[0.3 + 0.2 * scalar.outward], [0.7], [0.4]])
    [[h_y]] = vector.evaluate(vector.curl[[1]], points) / (1j * OMEGA)
    assert h_y == pytest.approx(H_Y @ np.exp(0.2 * EXPONENTS + 0.4j * K_Z))
    powers = EXPONENTS.imag / EPS * abs(H_Y) ** 2
    assert scalar.outflow(1 / EPS) == pytest.approx(powers)
    assert vector.outflow() == pytest.approx(powers)


def test_a_half_space_parts_radiation_from_evanescent_waves():
    half_space = HalfSpaceField(
        expansion=RayleighExpansion.scalar("cover", 0.3, EXPONENTS, 1j * K_Z, H_Y),
        orders_y=np.zeros(2, int),
        orders_z=np.array([-1, 0]),
        permittivity=EPS,
        omega=OMEGA,
        interface=0.1,
    )
    [order] = half_space.radiated()
    assert (order.order_z, order.angle_z) == (-1, pytest.approx(30))
    assert half_space.evanescent_energy() == pytest.approx([0, 0.25 / 8, 0])
