"""Guides that defeat a naive window, mesh or verdict, each with its true n_eff and a tolerance."""

from pwtiar import Case, Layer, Material, Search, Segment

SILICON, OXIDE = 3.476, 1.444


def eps(value):
    return Material(permittivity=value)


def stack(substrate, layers, cover, wavelength=1.55, unit="um", **more):
    """A layer is (thickness, material), and then any number of (from, to, material)."""
    built = [
        Layer(thickness, material, [Segment(*part) for part in parts])
        for thickness, material, *parts in layers
    ]
    return Case(unit=unit, wavelength=wavelength, substrate=substrate, layers=built, cover=cover, **more)


def on_wafer(box, groove, cover):
    layers = [(box, OXIDE), (0.15, SILICON), (0.07, groove, (0, 0.5, SILICON))]
    return stack(SILICON, layers, cover, period=0.63)


def staircase(steps):
    """A blazed tooth."""
    layers = [(0.07 / steps, OXIDE, (0, 1 - (i + 0.5) / steps, 3.48)) for i in range(steps)]
    return stack(OXIDE, [(0.15, 3.48), *layers], OXIDE, period=0.63, search=Search((2.3, 2.9), 0.1))


def long_period(period):
    return stack(
        OXIDE, [(6, 1.45, (0, 0.5, 1.4505))], OXIDE, period=period, search=Search((1.447, 1.449), 1e-4)
    )


TM = {"polarization": "TM"}
GOLD, SHEET = eps(-8.441915289634014 + 1.4080200937877831j), eps(-1e8)
COPPER_AT_10_GHZ, COPPER_AT_20_GHZ = eps(1 + 104257812.28066333j), eps(1 + 52128906.14033166j)
TEETH = [(k / 3, k / 3 + 1 / 6, SILICON) for k in range(3)]
MIRROR = [(0.126, 2.584), (0.205, 1.457), (0.126, 2.584), (0.28, 1.457)]
CRYSTAL = [(0.5, 1.66), (0.5, Material(index=[1.8, 1.6, 1.6])), (0.5, 1.53), (0.5, 1.66)]
WEAK_GAP = stack(OXIDE, [(4, 1.44995, (0, 0.5, 1.45005))], OXIDE, period=0.5357)
BACKWARD = stack(1.43028859905j, [(0.01883651831202, 2)], 1, 1.64367524538, search=Search((1, 30), 1), **TM)

# Slabs by transfer matrices, and gratings by a Fourier modal solver, unless a comment says otherwise.
GUIDES = {
    "backward-plasmon": (BACKWARD, 2.55136065, 1e-6),
    # Kronig and Penney's closed form.
    "band-edge": (
        stack("PEC", [(0.1, 1.5, (0, 0.5, 2))], "PEC", 1.9216966730896305, period=0.5, **TM),
        1.92169667,
        1e-6,
    ),
    "beams-from-noise": (
        stack(OXIDE, [(0.15, SILICON), (0.07, 1, *TEETH)], 1, period=0.855),
        2.7192982 + 0.084567j,
        1e-6,
    ),
    # This program with the skin depth resolved, for both kinds of copper.
    "copper-grooves": (
        stack(
            COPPER_AT_10_GHZ,
            [(6.5, 1, (0, 0.3, COPPER_AT_10_GHZ))],
            1,
            29.98,
            "mm",
            period=3,
            search=Search((1, 5)),
            **TM,
        ),
        3.5135 + 0.007j,
        1e-4,
    ),
    "copper-strips": (
        stack(
            "PEC",
            [(1.27, eps(10.2 + 0.023j)), (0.035, 1, (0, 0.3, COPPER_AT_20_GHZ))],
            1,
            14.9896229,
            "mm",
            period=8,
            **TM,
        ),
        2.066656 + 0.08051j,
        1e-5,
    ),
    "damped-plasmon": (
        stack(eps(3.9), [(0.001, eps(-4000 + 5000j))], 1, 150, **TM),
        11.4692935 + 14.1950802j,
        1e-6,
    ),
    "gap-plasmon": (stack(GOLD, [(3, 1)], GOLD, 600, "nm", **TM), 7.96049773 + 1.09961971j, 1e-6),
    "hidden-fundamental": (
        stack(OXIDE, [(0.4, OXIDE, (0, 0.5, SILICON))], OXIDE, period=0.31),
        2.5 + 0.56586j,
        1e-5,
    ),
    "long-period": (long_period(15.5), 1.4481418523 + 4.09e-10j, 1e-6),
    "long-period-130": (long_period(130), 1.44814166 + 4.53e-7j, 1e-8),
    # Independent high-order elements.
    "metal-ground": (
        stack(
            1,
            [(0.05, SHEET), (0.75, eps(10.2)), (0.05, 1, (0, 1 / 12, SHEET))],
            1,
            11.530479153846155,
            "mm",
            period=6,
            **TM,
        ),
        1.283645 + 0.002173j,
        3e-6,
    ),
    "oxide-mode": (on_wafer(3, OXIDE, 1), None, 1e-6),
    "staircase-10": (staircase(10), None, 1e-6),
    "staircase-100": (staircase(100), None, 1e-6),
    "surface-wave": (stack(1.457, MIRROR, 1.33, 0.6328), 1.35425067 + 0.00355475j, 1e-6),
    "uniaxial": (stack(1.5, CRYSTAL, 1, 0.6328, **TM), 1.74060176, 1e-6),
}
