"""Seeded three-dimensional cells, with mirror planes so that much finer meshes stay affordable."""

import numpy as np

from pwtiar import Case, Layer, Patch, Search

OUTLINES = ("rectangle", "circle", "ellipse")
FILLS = ("hole", "pillar", "hole", "pillar", "metal", "sheet", "hole", "conductor")


def outline(rng, kind):
    a, b = rng.uniform(0.12, 0.36, 2)
    if kind == "rectangle":
        return {"y": (-a, a), "z": (-b, b)}
    return {"circle": ((0, 0), a)} if kind == "circle" else {"ellipse": ((0, 0), (a, b))}


def array(seed):
    """An array of holes, pillars, metal patches, or perfect conductors with or without a thickness."""
    rng = np.random.default_rng(seed)
    fill = FILLS[seed % len(FILLS)]
    drawn = outline(rng, OUTLINES[seed % len(OUTLINES)])
    index = rng.uniform(1.8, 3.5)
    thickness = rng.uniform(0.15, 0.6)
    layer = {
        "hole": Layer(thickness, index, patches=[Patch(1, **drawn)]),
        "pillar": Layer(thickness, 1, patches=[Patch(index, **drawn)]),
        "metal": Layer(thickness / 4, 1, patches=[Patch(0.3 + 1j * rng.uniform(4, 15), **drawn)]),
        "conductor": Layer(thickness / 2, 1, patches=[Patch("PEC", **drawn)]),
        "sheet": Layer(0, 1, patches=[Patch("PEC", **drawn)]),
    }[fill]
    return Case(
        name=f"{fill} {seed}",
        wavelength=rng.uniform(1.1, 2.8),
        period=1,
        width=1,
        substrate=rng.choice([1, 1.45]),
        layers=[layer],
        cover=1,
        polarization=rng.choice(["TE", "TM"]),
    )


def membrane(seed):
    """A membrane with resonances. With round holes at k = 0 they come in degenerate pairs."""
    rng = np.random.default_rng(seed)
    index = rng.uniform(2.4, 3.5)
    layer = Layer(rng.uniform(0.4, 0.6), index, patches=[Patch(1, **outline(rng, OUTLINES[seed % 3]))])
    k = (0, 0.5)[seed % 2]
    window = {"k": k, "wavelength": np.array([1.05, 1.55] if k else [0.62, 0.8]) * index, "min_q": 15}
    return Case(
        name=f"membrane {seed}",
        wavelength=index,
        period=1,
        width=1,
        substrate=1,
        layers=[layer],
        cover=1,
        resonances=window,
    )


def crystal(seed):
    """A row of holes in a narrow array of beams, at a frequency in or near its band gap."""
    rng = np.random.default_rng(seed)
    beam = Patch(3.45, y=(-0.55, 0.55))
    layer = Layer(0.5, 1, patches=[beam, Patch(1, **outline(rng, OUTLINES[seed % 3]))])
    wavelength = rng.uniform(3.6, 4.4)
    return Case(
        name=f"crystal {seed}",
        wavelength=wavelength,
        period=1,
        width=2.2,
        substrate=1,
        layers=[layer],
        cover=1,
        search=Search(n_eff=(wavelength / 2 - 0.5, wavelength / 2 + 0.02), max_imag=0.4),
    )
