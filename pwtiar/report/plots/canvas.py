"""Figures that need neither pyplot nor a display, and their files."""

import io
from collections.abc import Callable, Sequence
from typing import Any

from matplotlib.figure import Figure
from matplotlib.transforms import offset_copy

from pwtiar.case import Case
from pwtiar.errors import InputError
from pwtiar.io.atomic import PathLike, as_path, check_writable, replacing
from pwtiar.io.results.output import PICTURES
from pwtiar.options import check_choice, check_count
from pwtiar.report.frequency import varied_scale
from pwtiar.report.modes import heading
from pwtiar.spelling import suggestion

Destination = PathLike | None
PARTS = ("real", "abs")
_DPI = 130
_MOST_PERIODS = 200  # with more, a period has only a few pixels
_FEW_POINTS = 30  # with more, their dots would hide a curve
_LONGEST_NAME = 50  # characters of a case's name in a title
# A user's text is shown as it is, and a dollar sign in it starts no formula.
_AS_TYPED: dict[str, Any] = {"fontsize": "medium", "parse_math": False, "usetex": False}


class Picture(Figure):
    """A figure that pyplot does not know of, so that a notebook shows it once, as a cell's value."""

    def __init__(self, width: float = 8.0, height: float = 4.8, title: str = "") -> None:
        super().__init__(figsize=(width, height), dpi=_DPI, layout="compressed")
        if title:
            self.suptitle(title, **_AS_TYPED)

    def titled_axes(self, title: str) -> Any:
        """Add the figure's only axes. Their own title stays near them when they are drawn to scale."""
        axes = self.subplots()
        axes.set_title(title, **_AS_TYPED)
        return axes

    def legend_below(self, axes: Any, columns: int = 3, more: Sequence[Any] = ()) -> None:
        """Put one legend for the whole figure under these axes, with each label once, and `more` first."""
        entries = {handle.get_label(): handle for handle in more}
        for other in self.axes:
            handles, labels = other.get_legend_handles_labels()
            entries |= {label: h for h, label in zip(handles, labels, strict=True) if label not in entries}
        if entries:
            axes.legend(
                entries.values(),
                entries.keys(),
                loc="upper center",
                bbox_to_anchor=(0.5, 0),
                bbox_transform=offset_copy(axes.transAxes, self, y=-32, units="points"),
                ncols=columns,
                frameon=False,
                fontsize="small",
            )

    def _repr_png_(self) -> bytes:
        return _rendered(self, ".png")


def title_of(case: Case, text: str | None = None) -> str:
    """Return the case's name and then `text`, or else its usual heading."""
    name = "".join(c if c.isprintable() else " " for c in case.name)
    name = name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "…"
    rest = heading(case).removeprefix(case.name) if text is None else f": {text}"
    return name + rest.replace(" um", " µm")


def with_unit(name: str, case: Case) -> str:
    """Return the label of a length, with the case's unit if it has one."""
    return f"{name} ({case.unit.replace('um', 'µm')})" if case.unit else name


def z_label(case: Case, to_scale: bool) -> str:
    """Return the label of the z axis of a cut, which says so if the picture is stretched."""
    label = with_unit("z", case)
    return label if to_scale else f"{label}, not to scale with x"


def dot_if_few(n_points: int) -> str:
    """Return the marker for a curve of so many points."""
    return "." if n_points < _FEW_POINTS else ""


def varied_axis(name: str, values: Sequence[float], case: Case) -> tuple[float, str]:
    """Return what to divide a varied name's values by, and its label. A user's parameter has no unit."""
    if name == "frequency":
        scale = varied_scale(name, values)
        return scale.factor, scale.label
    is_length = name in ("wavelength", "period", "bend_radius") or name.endswith((".thickness", ".radius"))
    return 1.0, with_unit(name, case) if is_length else name


def check_path(path: Destination) -> None:
    """Refuse a path that cannot take a picture. Each rank looks for itself, so none waits for another."""
    if path is not None:
        if as_path(path).suffix.lower() not in PICTURES:
            raise InputError(f"cannot tell what to write to {path}; end its name in .png, .svg or .pdf")
        check_writable(path)


def _rendered(figure: Figure, suffix: str) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=suffix[1:].lower(), dpi=_DPI, bbox_inches="tight")
    return buffer.getvalue()


def write(figure: Figure, path: PathLike) -> None:
    """Save a figure in the format of the path's suffix. The file is replaced whole or not at all."""
    data = _rendered(figure, as_path(path).suffix)
    with replacing(path) as file:
        file.write(data)


def checked_options(kind: str, options: dict[str, Any], *known: str) -> dict[str, Any]:
    """Return the options that are not None, for a kind of plot that takes those in `known`."""
    given = {name: value for name, value in options.items() if value is not None}
    for name in sorted(given.keys() - known):
        hint = suggestion(name, known) if known else "it takes none"
        raise InputError(f"the {kind} plot has no option {name!r}; {hint}")
    check_count("periods", given.get("periods"), 1)
    if given.get("periods", 1) > _MOST_PERIODS:
        raise InputError(f"at most {_MOST_PERIODS} periods can be drawn; got {given['periods']}")
    check_choice("part", given.get("part", PARTS[0]), PARTS)
    return given


def made(draw: Callable[[], Figure], path: Destination, rank: int) -> Figure:
    """Draw a figure and return it. Rank 0 also saves it, if there is a path."""
    check_path(path)
    figure = draw()
    if path is not None and rank == 0:
        write(figure, path)
    return figure
