"""A plane wave on a grating."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, ClassVar

from pwtiar.api.cases import Case, CaseLike, shared_case
from pwtiar.api.public import VTK, Shown, without_modes
from pwtiar.api.running import once_or_varied
from pwtiar.io.atomic import PathLike
from pwtiar.parallel.comm import Comm
from pwtiar.problems.cell import default_accuracy
from pwtiar.problems.diffraction import result as records
from pwtiar.problems.diffraction.solve import solve_diffraction
from pwtiar.report.diffraction import diffraction_page, spectrum_page
from pwtiar.report.page import Page
from pwtiar.studies.diffraction import diffraction_spectrum


class Diffraction(records.Diffraction, Shown):
    """`reflectance`, `transmittance` and `absorptance`, the `orders`, and the `absorption` of each layer."""

    case: Case
    _SUFFIXES: ClassVar[Sequence[str]] = VTK

    def _plot_kinds(self) -> Sequence[str]:
        return ["field", "geometry"]

    def _figure(self, kind: str, number: int | None, **options: Any) -> Any:
        from pwtiar.report.plots.canvas import checked_options
        from pwtiar.report.plots.diffraction import draw_diffraction

        without_modes(number)
        return draw_diffraction(self, **checked_options(kind, options, "periods", "part"))

    def _fields(self) -> Sequence[Any]:
        return [self._field]

    def _page(self) -> Page:
        return diffraction_page(self)

    def _write(self, path: PathLike) -> None:
        from pwtiar.io.results.diffraction import save_diffraction

        save_diffraction(self, path)


class DiffractionSpectrum(records.DiffractionSpectrum, Shown):
    """Each of `points` has the numbers of a `Diffraction` at one of `values`. `resonances` are its lines."""

    case: Case

    def _plot_kinds(self) -> Sequence[str]:
        return ["spectrum", "geometry"]

    def _figure(self, kind: str, number: int | None, **options: Any) -> Any:
        from pwtiar.report.plots.canvas import checked_options
        from pwtiar.report.plots.diffraction import draw_spectrum

        return draw_spectrum(self, **checked_options(kind, options))

    def _page(self) -> Page:
        return spectrum_page(self)

    def _write(self, path: PathLike) -> None:
        from pwtiar.io.results.diffraction import save_spectrum

        save_spectrum(self, path)


def diffract(
    case: CaseLike,
    vary: Mapping[str, Iterable[float] | str] | str | Sequence[str] | None = None,
    *,
    accuracy: float | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    time_limit: float | None = None,
    progress: Callable[[str], None] | None = None,
    comm: Any = None,
) -> Any:
    """Light the grating with the plane wave of [incidence]: solve M(omega, i k) u = b.

    Parameters
        vary: one name and its values, as {"angle_deg": values} or "wavelength=0.8:0.9:1001".
        accuracy: the wanted absolute error of every efficiency; 1e-6, or in three dimensions 1e-3.
        checkpoint, time_limit, progress, comm: as in `solve`.

    Returns a `Diffraction`, or with `vary` a `DiffractionSpectrum`, `converged` if `accuracy` was reached.
    """
    ranks, solvers = Comm.of(comm), (solve_diffraction, diffraction_spectrum)
    case = shared_case(case, ranks)
    request = case, vary, default_accuracy(case) if accuracy is None else accuracy
    return once_or_varied("diffract", "incidence", solvers, *request, ranks, checkpoint, time_limit, progress)
