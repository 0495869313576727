"""The modes of a plain slab by transfer matrices: independent of everything in the package."""

import numpy as np


def _mismatch(n, k0, substrate, layers, cover, tm, reference):
    """Zero at a mode. A half-space radiates if its index is above `reference`; None is a ground plane."""

    def outward(eps):
        square = eps - n**2
        rate = 1j * np.sqrt(square) if np.sqrt(eps + 0j).real > reference else -np.sqrt(-square)
        return k0 * rate / (eps if tm else 1)

    one = np.ones_like(n)
    u, flux = ((one, 0 * one) if tm else (0 * one, one)) if substrate is None else (one, -outward(substrate))
    for thickness, eps in layers:
        k, c = k0 * np.sqrt(eps - n**2), 1 / eps if tm else 1
        cos, sinc = np.cos(k * thickness), thickness * np.sinc(k * thickness / np.pi)
        u, flux = cos * u + sinc * flux / c, cos * flux - c * k**2 * sinc * u
    return (flux if tm else u) if cover is None else flux - outward(cover) * u


def slab_modes(wavelength, substrate, layers, cover, polarization, low, high, max_imag):
    """n_eff in the window, by Newton's method from a dense net of starting points."""
    lines = [np.sqrt(eps + 0j).real for eps in (substrate, cover) if eps is not None and eps.real > 0]
    edges = np.unique([low, high, *(line for line in lines if low < line < high)])
    modes = []
    for a, b in zip(edges, edges[1:], strict=False):
        near = (b - a) * np.logspace(-9, -3, 25)
        real = np.concatenate([np.linspace(a, b, 300)[1:-1], a + near, b - near])
        n = (real[:, None] + 1j * max_imag * np.array([1e-12, 0.03, 0.2, 0.5, 0.9])).ravel()
        guide = 2 * np.pi / wavelength, substrate, layers, cover, polarization == "TM", (a + b) / 2
        with np.errstate(all="ignore"):
            for _ in range(50):
                h = 1e-4 * np.clip(np.minimum(abs(n - a), abs(n - b)), 1e-9, 1e-2)
                step = 2 * h * _mismatch(n, *guide) / (_mismatch(n + h, *guide) - _mismatch(n - h, *guide))
                n = n - step
        good = (abs(step) < 1e-13) & (n.real > a + 1e-11) & (n.real < b - 1e-11)
        for root in n[good & (n.imag > -1e-12) & (n.imag < max_imag)]:
            if all(abs(root - other) > 1e-10 for other in modes):
                modes.append(root)
    return np.array(modes)
