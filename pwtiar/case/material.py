"""What a region is made of."""

import cmath
import re
from dataclasses import dataclass

from pwtiar.case.scope import Scope
from pwtiar.case.units import METRES, length_unit
from pwtiar.case.values import At, Quantity, assign, quantity, real
from pwtiar.errors import InputError
from pwtiar.materials.builtin import DISPERSIVE, NAMES, builtin_name
from pwtiar.materials.dispersion import Dispersion
from pwtiar.materials.medium import PEC, Medium
from pwtiar.spelling import closest, shown, suggestion

_LARGEST = 1e12  # permittivity; its inverse is the smallest


@dataclass(frozen=True, init=False, repr=False)
class Material:
    """One of `Material("SiO2")`, `Material(index=1.444)` and `Material(permittivity="-20+1.5j")`.

    Wherever a material is expected, a built-in name or an index will do. `load_material` reads a file.
    """

    name: str | None
    index: Quantity | None
    permittivity: Quantity | None
    _data: Dispersion | None  # from a file

    def __init__(
        self,
        name: str | Dispersion | None = None,
        *,
        index: Quantity | None = None,
        permittivity: Quantity | None = None,
    ) -> None:
        options = {"material": name, "index": index, "permittivity": permittivity}
        given = [key for key, value in options.items() if value is not None]
        if len(given) != 1:
            found = " and ".join(given) or "none"
            raise InputError(f"give exactly one of index, permittivity and material; found {found}")
        data = name if isinstance(name, Dispersion) else None
        assign(
            self,
            name=data.name if data else None if name is None else _known_name(name),
            index=None if index is None else quantity(index, "index"),
            permittivity=None if permittivity is None else quantity(permittivity, "permittivity"),
            _data=data,
        )
        if isinstance(self.index, float | complex):
            _squared(self.index)
        if isinstance(self.permittivity, float | complex):
            _passive(self.permittivity)

    def __repr__(self) -> str:
        if self.name is not None:
            return f"Material({self.name!r})"
        key = "permittivity" if self.index is None else "index"
        return f"Material({key}={getattr(self, key)!r})"

    @property
    def source(self) -> str | None:
        """The publication or file that a named material's data come from."""
        data = self._data or DISPERSIVE.get(self.name or "")
        return data.source if data else None

    def index_at(self, wavelength: float, unit: str = "um") -> complex:
        """The complex index n + ik at a vacuum wavelength."""
        value = permittivity_of(
            self, Scope(length_unit(unit), real(wavelength, "wavelength"), None, None, {})
        )
        if value is None:
            raise InputError("PEC has no index")
        return cmath.sqrt(value)


MaterialLike = Material | float | complex | str


def as_material(value: MaterialLike) -> Material:
    if isinstance(value, Material):
        return value
    if isinstance(value, str) and (builtin_name(value) or is_file_name(value)):
        return Material(value)
    return Material(index=value)


def is_file_name(text: str) -> bool:
    return re.search(r"\.(ya?ml|csv|tsv|txt|dat)\s*$", text, re.IGNORECASE) is not None


def medium_of(material: Material, scope: Scope) -> Medium:
    """The material as a function of omega."""
    value = permittivity_of(material, scope)
    return PEC if value is None else Medium.constant(value)


def permittivity_of(material: Material, scope: Scope) -> complex | None:
    """The permittivity at the case's wavelength; None for a perfect conductor."""
    if material.permittivity is not None:
        return _passive(scope.number(material.permittivity, "permittivity"))
    if material.index is not None:
        _refuse_name_as_index(material.index, scope)
        return _squared(scope.number(material.index, "index"))
    data = material._data or DISPERSIVE.get(material.name or "")
    if data is None:
        return None if material.name == "PEC" else 1 + 0j
    if scope.unit is None:
        raise InputError(
            f"the material {data.name} depends on the wavelength, so the case needs a unit, "
            'such as unit = "um"; or give an index'
        )
    index = data.index(scope.wavelength * (METRES[scope.unit] / METRES["um"]))
    with At(data.name):
        return _squared(index)


def _known_name(value: object) -> str:
    if not isinstance(value, str) or re.match(r"\s*\.?\d", value) and not is_file_name(value):
        raise InputError(f"material must be a name or a file; for a number write index = {shown(value)}")
    if name := builtin_name(value):
        return name
    if is_file_name(value):
        raise InputError(f"in Python, read a material file first: pwtiar.load_material({shown(value)})")
    raise InputError(
        f"unknown material {shown(value)}; {suggestion(value, NAMES)} "
        "(for another, give its index or the path of a YAML or CSV file)"
    )


def _refuse_name_as_index(index: Quantity, scope: Scope) -> None:
    unknown = isinstance(index, str) and index.isidentifier() and index not in scope.values and index != "pi"
    if unknown and (match := closest(index, [*NAMES, *scope.values])) in NAMES:
        raise InputError(f'index: {shown(index)} is not a parameter; did you mean material = "{match}"?')


def _gain(key: str, value: complex) -> InputError:
    return InputError(
        f"{key} {value:g} has a negative imaginary part, which means gain, and gain is not supported. "
        f"The time factor is exp(-i omega t), so for loss write {value.conjugate():g}"
    )


def _squared(index: complex) -> complex:
    if index.real < 0:
        raise InputError(
            f"index {index:g} has a negative real part; for a metal give permittivity = {index:g}"
        )
    if index.imag < 0:
        raise _gain("index", index)
    return _passive(index * index, "index squared")


def _passive(value: complex, key: str = "permittivity") -> complex:
    if value.imag < 0:
        raise _gain(key, value)
    size = max(abs(value.real), value.imag)
    if size < 1 / _LARGEST:
        raise InputError(f"{key} is {value:g}, and may not be zero; vacuum is 1")
    if not size <= _LARGEST:
        raise InputError(f'{key} is {value:g}, beyond {_LARGEST:g}; a ground plane is material = "PEC"')
    return value + 0j
