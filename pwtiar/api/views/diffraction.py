"""The views of the results of `diffract`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from pwtiar.api.views.view import View, add_samples, refuse_mode_number
from pwtiar.codec import Tree
from pwtiar.io.atomic import PathLike
from pwtiar.io.results.csv_table import CsvTable, Row, attribute_cells, complex_cells
from pwtiar.io.results.output import VTK
from pwtiar.problems.diffraction.result import Diffraction, DiffractionSpectrum, Scattering
from pwtiar.report.diffraction import diffraction_page, spectrum_page
from pwtiar.report.page import Page

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ORDER_COLUMNS = ("side", "order", "angle_deg", "efficiency", "azimuth_deg", "order_y")
_POINT_COLUMNS = ("wavelength", "angle_deg", "reflectance", "transmittance", "absorptance", "error_estimate")


class DiffractionView(View[Diffraction]):
    record = Diffraction
    suffixes = VTK

    def page(self) -> Page:
        return diffraction_page(self.result)

    def table(self) -> CsvTable:
        """Return a row for each order."""
        rows = []
        for order in self.result.orders:
            cells = attribute_cells(order, _ORDER_COLUMNS)
            cells |= complex_cells("amplitude", order.amplitude)
            cells |= complex_cells("cross_amplitude", order.cross_amplitude)
            cells |= attribute_cells(self.result, ("error_estimate", "converged"))
            rows.append(cells)
        return CsvTable(rows)

    def plot_kinds(self) -> Sequence[str]:
        return ["field", "geometry"]

    def figure(self, kind: str, number: int | None, **options: Any) -> "Figure":
        from pwtiar.report.plots.canvas import checked_options
        from pwtiar.report.plots.diffraction import draw_diffraction

        refuse_mode_number(number)
        return draw_diffraction(self.result, **checked_options(kind, options, "periods", "part"))

    def export(self, path: PathLike, suffix: str) -> None:
        from pwtiar.io.results.vtk import write_vtr

        write_vtr(path, self.result.case, [self.result._field], self.result._comm)

    def to_tree(self) -> Tree:
        tree = super().to_tree()
        add_samples([tree], [self.result], self.result.case)
        return tree


class DiffractionSpectrumView(View[DiffractionSpectrum]):
    record = DiffractionSpectrum

    def page(self) -> Page:
        return spectrum_page(self.result)

    def table(self) -> CsvTable:
        """Return a row for each value, with a column for the efficiency of each order."""
        spectrum = self.result
        rows = [
            _point_cells(point) | {spectrum.name: value, "converged": spectrum.converged}
            for value, point in zip(spectrum.values, spectrum.points, strict=True)
        ]
        return CsvTable(rows, [spectrum.name])

    def plot_kinds(self) -> Sequence[str]:
        return ["spectrum", "geometry"]

    def figure(self, kind: str, number: int | None, **options: Any) -> "Figure":
        from pwtiar.report.plots.canvas import checked_options
        from pwtiar.report.plots.diffraction import draw_spectrum

        return draw_spectrum(self.result, **checked_options(kind, options))


def _point_cells(point: Scattering | None) -> Row:
    if point is None:
        return {}
    cells = attribute_cells(point, _POINT_COLUMNS)
    for number, share in enumerate(point.absorption, 1):
        cells[f"absorption_{number}"] = share
    if point.absorption_in_shapes:
        cells["absorption_in_shapes"] = point.absorption_in_shapes
    for order in point.orders:
        across = "" if order.order_y is None else f"_{order.order_y}"
        cells[f"{order.side}_{order.order}{across}"] = order.efficiency
    return cells
