"""The built-in materials at room temperature, with coefficients as refractiveindex.info lists them (CC0)."""

from pwtiar.materials.dispersion import Dispersion, Formula, Table

# fmt: off
_SILICON = (
    (1.20, 3.5167), (1.22, 3.5133), (1.24, 3.5102), (1.26, 3.5072), (1.28, 3.5043), (1.30, 3.5016),
    (1.32, 3.4990), (1.34, 3.4965), (1.36, 3.4941), (1.38, 3.4918), (1.40, 3.4896), (1.45, 3.4845),
    (1.50, 3.4799), (1.55, 3.4757), (1.60, 3.4719), (1.65, 3.4684), (1.70, 3.4653), (1.80, 3.4597),
    (1.90, 3.4550), (2.00, 3.4510), (2.25, 3.4431), (2.50, 3.4375), (2.75, 3.4334), (3.00, 3.4302),
    (4.00, 3.4229), (5.00, 3.4195), (6.00, 3.4177), (7.00, 3.4165), (8.00, 3.4158), (9.00, 3.4153),
    (10.0, 3.4150), (11.0, 3.4147), (12.0, 3.4145), (13.0, 3.4144), (14.0, 3.4142),
)
# fmt: on

DISPERSIVE = {
    material.name: material
    for material in (
        Dispersion("Si", "H. H. Li, J. Phys. Chem. Ref. Data 9, 561; 293 K", Table.from_rows(_SILICON)),
        Dispersion(
            "SiO2",
            "I. H. Malitson, J. Opt. Soc. Am. 55, 1205 (1965); fused silica",
            Formula(1, (0, 0.6961663, 0.0684043, 0.4079426, 0.1162414, 0.8974794, 9.896161), (0.21, 6.7)),
        ),
        Dispersion(
            "Si3N4",
            "K. Luke et al., Opt. Lett. 40, 4823 (2015)",
            Formula(1, (0, 3.0249, 0.1353406, 40314, 1239.842), (0.31, 5.504)),
        ),
        Dispersion(
            "InP",
            "G. D. Pettit and W. J. Turner, J. Appl. Phys. 36, 2081 (1965)",
            Formula(1, (6.255, 2.316, 0.6263, 2.765, 32.935), (0.95, 10)),
        ),
        Dispersion(
            "GaAs",
            "T. Skauli et al., J. Appl. Phys. 94, 6447 (2003)",
            Formula(1, (4.372514, 5.466742, 0.4431307, 0.0242996, 0.8746453, 1.957522, 36.9166), (0.97, 17)),
        ),
        Dispersion(
            "Al2O3",
            "I. H. Malitson and M. J. Dodge, J. Opt. Soc. Am. 62, 1405 (1972); sapphire, ordinary ray",
            Formula(1, (0, 1.4313493, 0.0726631, 0.65054713, 0.1193242, 5.3414021, 18.028251), (0.2, 5)),
        ),
    )
}
NAMES = (*DISPERSIVE, "air", "PEC")

_FOLDED = {name.casefold(): name for name in NAMES}


def builtin_name(text: str) -> str | None:
    """The built-in material of that name, however it was capitalized."""
    return _FOLDED.get(text.strip().casefold())
