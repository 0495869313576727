"""The case: a waveguide, a wavelength and a search window."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

from pwtiar.case import schema
from pwtiar.case.layout import lay_out
from pwtiar.case.material import Material, MaterialLike, as_material, medium_of
from pwtiar.case.overrides import apply_overrides
from pwtiar.case.parts import Circle, DrawnShape, Ellipse, Layer, Polygon
from pwtiar.case.scope import Scope, checked_parameters
from pwtiar.case.search import Search, Window, window_of
from pwtiar.case.units import METRES, length_unit
from pwtiar.case.values import (
    At,
    Quantity,
    Real,
    assign,
    choice,
    frozen,
    instances,
    quantity,
    real,
    real_number,
    tidy_frequency,
)
from pwtiar.errors import InputError
from pwtiar.geometry.guide import Guide
from pwtiar.materials.medium import Medium
from pwtiar.presentation import FilePath, presenter
from pwtiar.spelling import shown, suggestion

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from pwtiar.geometry.solid import Solid


@dataclass(frozen=True, init=False)
class Case:
    """A waveguide and what to look for. It is checked when built, and never changes.

    x runs up through the layers, z along the guide and y across it. Any number may be a string of arithmetic
    over `parameters`, `wavelength` and `period`. The attributes hold what was given, and `value` gives the
    numbers.

    Parameters
    ----------
    substrate, cover : Material, str or number
        The half-spaces below and above the layers.
    wavelength, frequency : float or str
        The vacuum wavelength, or a frequency such as "30 GHz". Give one of them.
    period : float or str, optional
        The period along z. A plain slab needs none.
    unit : str, optional
        The unit of all lengths, such as "um". Without one the case is dimensionless.
    polarization : {"TE", "TM", "all"}
        Whether E or H lies along y. "all" asks for the modes of both.
    layers : sequence of Layer
        The layers, from the substrate up.
    shapes : sequence of Polygon, Circle or Ellipse
        Shapes that are painted over the layers, in order.
    parameters : mapping of str to number or str, optional
        Names of your own, for arithmetic and for `replace`, `sweep` and `tune`.
    search : Search, optional
        The window in which `solve` looks. By default it chooses one.
    name : str
        The name in tables and pictures.
    width : float or str, optional
        The period along y of a case with patches. Without it the guide stands alone.
    bend_radius : float or str, optional
        The guide curves round the axis y = -bend_radius, and n_eff refers to the arc at y = 0.
    resonances, incidence, device, fiber, optimize : mapping, optional
        The tables of single commands, as in a case file.

    Examples
    --------
    >>> core = pwtiar.Layer("height", 3.48)
    >>> slab = pwtiar.Case(wavelength=1.55, parameters={"height": 0.22}, substrate=1, layers=[core], cover=1)
    >>> slab.replace(height=0.3).value("height")
    0.3
    """

    name: str
    unit: str | None
    wavelength: Real | None
    frequency: Real | None
    period: Real | None
    width: Real | None
    bend_radius: Real | None
    polarization: str
    parameters: Mapping[str, Quantity]
    substrate: Material
    layers: tuple[Layer, ...]
    shapes: tuple[DrawnShape, ...]
    cover: Material
    search: Search
    # The tables of single commands, as written.
    resonances: Mapping[str, Any] | None
    incidence: Mapping[str, Any] | None
    device: Mapping[str, Any] | None
    fiber: Mapping[str, Any] | None
    optimize: Mapping[str, Any] | None
    _scope: Scope = field(init=False, repr=False, compare=False)
    _guide: Guide = field(init=False, repr=False, compare=False)
    _window: Window = field(init=False, repr=False, compare=False)

    def __init__(
        self,
        *,
        substrate: MaterialLike,
        cover: MaterialLike,
        wavelength: Real | None = None,
        frequency: Real | None = None,
        period: Real | None = None,
        unit: str | None = None,
        polarization: str = "TE",
        layers: Iterable[Layer] = (),
        shapes: Iterable[DrawnShape] = (),
        parameters: Mapping[str, Quantity] | None = None,
        search: Search | None = None,
        name: str = "case",
        width: Real | None = None,
        bend_radius: Real | None = None,
        resonances: Mapping[str, Any] | None = None,
        incidence: Mapping[str, Any] | None = None,
        device: Mapping[str, Any] | None = None,
        fiber: Mapping[str, Any] | None = None,
        optimize: Mapping[str, Any] | None = None,
    ) -> None:
        assign(self, parameters=checked_parameters({} if parameters is None else parameters))
        if wavelength is None and frequency is None:
            raise InputError('wavelength is missing; give it, or a frequency such as "30 GHz"')
        if wavelength is not None and frequency is not None:
            raise InputError("give a wavelength or a frequency, not both")
        if not isinstance(name, str):
            raise InputError(f"name must be text; got {shown(name)}")
        if not isinstance(search, Search | None):
            raise InputError(f"search must be a Search, as in Search(n_eff=(2.6, 2.8)); got {shown(search)}")
        for side, material in (("substrate", substrate), ("cover", cover)):
            with At(side):
                assign(self, **{side: as_material(material)})
        tables = zip(schema.COMMAND_TABLES, (resonances, incidence, device, fiber, optimize), strict=True)
        assign(
            self,
            name=name,
            unit=None if unit is None else length_unit(unit),
            wavelength=None if wavelength is None else real(wavelength, "wavelength"),
            frequency=None if frequency is None else tidy_frequency(frequency),
            period=None if period is None else real(period, "period"),
            polarization=choice(polarization, "polarization", ("TE", "TM", "all")),
            layers=instances(layers, "layers", Layer),
            shapes=instances(shapes, "shapes", Polygon, Circle, Ellipse),
            search=search or Search(),
            width=None if width is None else real(width, "width"),
            bend_radius=None if bend_radius is None else real(bend_radius, "bend_radius"),
            **{key: frozen(table) for key, table in tables},
        )
        scope = Scope(
            self.unit,
            self.wavelength,
            self.frequency,
            self.period,
            self.parameters,
            self.width,
            self.bend_radius,
        )
        polarization = "TM" if self.polarization == "TM" else "TE"  # "all" has the same drawing as TE
        guide = lay_out(scope, polarization, self.substrate, self.layers, self.shapes, self.cover)
        with At("search"):
            assign(self, _scope=scope, _guide=guide, _window=window_of(self.search, scope))
        if self.three_dimensional or self.bend_radius is not None:
            self.solid()  # checks the patches

    def replace(self, /, **overrides: Any) -> Self:
        """Return a copy with other values for parameters or keys, as in `case.replace(period=0.5)`."""
        return self.updated(overrides)

    def updated(self, overrides: Mapping[str, Any]) -> Self:
        """Return a copy with other values for the names of `--set`, such as "search.n_eff".

        The value None removes a key.
        """
        table = self._table()
        apply_overrides(table, overrides)
        return self.from_dict(table)

    def value(self, name: str) -> float:
        """Return the number for a key such as `wavelength` or `frequency` (in Hz), or for a parameter."""
        values = self._scope.values
        if name in values:
            return real_number(values[name], name)
        if name == "period":
            raise InputError("this case is a plain slab and has no period; give it one")
        if name == "frequency":
            raise InputError("a dimensionless case has no frequency; give it a unit, or use the wavelength")
        raise InputError(f"unknown parameter {shown(name)}; {suggestion(name, values)}")

    def number(self, value: Any, key: str, /, **more: complex) -> complex:
        """Evaluate a number, a length with its unit, or arithmetic over the case's names and `more`.

        `key` names the value in a message.
        """
        return self._scope.number(quantity(value, key), key, **more)

    def real(self, value: Any, key: str, /, **more: complex) -> float:
        """Evaluate as `number` does, and refuse a value that is not real."""
        return real_number(self.number(value, key, **more), key)

    def table(self, name: str) -> Mapping[str, Any]:
        """Return a command's table, such as "device", with its keys checked. An absent one is empty."""
        table = getattr(self, name)
        with At(name):
            return schema.checked_table({} if table is None else table, name)

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed of the materials."""
        return tuple(dict.fromkeys(material.note for material in self._materials() if material.note))

    def _materials(self) -> list[Material]:
        materials = [self.substrate, self.cover, *(shape.material for shape in self.shapes)]
        for layer in self.layers:
            materials.append(layer.material)
            materials += [segment.material for segment in layer.segments]
            materials += [patch.material for patch in layer.patches]
        return materials

    @cached_property
    def _medium_names(self) -> dict[Medium, str]:
        """The names of those media of `guide()` and `solid()` that have one."""
        named = dict.fromkeys(material for material in self._materials() if material.name)
        return {medium_of(material, self._scope): str(material.name) for material in named}

    @property
    def three_dimensional(self) -> bool:
        """Whether any layer has patches. `guide()` is then the stack without them."""
        return any(layer.patches for layer in self.layers)

    @property
    def periodic(self) -> bool:
        """Whether a period was given."""
        return self.period is not None

    @property
    def scale(self) -> float:
        """The length that is 1 in `guide()`: the period, or for a slab without one the wavelength."""
        return self._scope.scale

    @property
    def metres(self) -> float | None:
        """The metres in one unit of length; None for a dimensionless case."""
        return None if self.unit is None else METRES[self.unit]

    def guide(self) -> Guide:
        """Return the geometry in numbers, with lengths divided by `scale`."""
        return self._guide

    def solid(self) -> "Solid":
        """Return the geometry in three dimensions, with lengths divided by `scale`."""
        from pwtiar.case.solid import lay_out_solid

        return lay_out_solid(self._scope, self.substrate, self.layers, self.shapes, self.cover)

    def window(self) -> Window:
        """Return the search window in numbers."""
        return self._window

    def plot(self, path: FilePath | None = None, **options: Any) -> "Figure":
        """Draw the geometry and return the figure. `path` and `periods` are as in `Mode.plot`."""
        return presenter().plot_case(self, path, options)

    def to_dict(self) -> dict[str, Any]:
        """Return the tables of a case file, fit for JSON. The data of material files are included."""
        table = self._table()
        schema.embed_material_data(table)
        return table

    @classmethod
    def from_dict(cls, table: Mapping[str, Any]) -> Self:
        """Build a case from what `to_dict` returned."""
        return cls(**schema.case_arguments(table))

    def _table(self) -> dict[str, Any]:
        keys = (*schema.SCALARS, "substrate", "cover", "search")
        return schema.as_table(
            {
                "format": schema.FORMAT,
                **{key: getattr(self, key) for key in keys},
                "parameters": dict(self.parameters),
                "layer": self.layers,
                "shape": self.shapes,
                **{key: getattr(self, key) for key in schema.COMMAND_TABLES},
            }
        )
