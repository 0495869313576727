"""A finite grating between two plain guides."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from pwtiar.api.cases import Case, CaseLike, shared_case
from pwtiar.api.public import Shown, without_modes
from pwtiar.api.running import once_or_varied
from pwtiar.arrays import Array
from pwtiar.io.atomic import PathLike
from pwtiar.io.results import touchstone
from pwtiar.parallel import runtime
from pwtiar.parallel.comm import Comm
from pwtiar.problems.device import result as records
from pwtiar.problems.device.field import field_at, outline
from pwtiar.problems.device.layout import lay_out
from pwtiar.problems.device.request import read_request
from pwtiar.problems.device.solve import ACCURACY, solve_device
from pwtiar.report.device import device_page, spectrum_page
from pwtiar.report.page import Page
from pwtiar.studies import device as spectra

_DRAWN = 1000  # periods, at most
_WAVES_DRAWN = 60  # periods; over more, single waves blur, and the plot shows the modulus


class Device(records.Device, Shown):
    """Where the light goes: `reflectance`, `transmittance`, `radiated`, `absorbed` and `coupling`.

    `r`, `t` and the matrix `s` are the amplitudes. `beams` and `patterns` hold the far field of each side.
    """

    case: Case
    _SUFFIXES: ClassVar[Sequence[str]] = touchstone.SUFFIXES

    def field(self, x: ArrayLike, z: ArrayLike) -> Array:
        """E_y in TE and H_y in TM, at points that broadcast. Each call solves the device again."""
        with runtime.single_threaded():
            return field_at(read_request(self.case), self.level, np.asarray(x), np.asarray(z))

    def _plot_kinds(self) -> Sequence[str]:
        return ["field", *["pattern"] * bool(self.patterns), "geometry"]

    def _figure(self, kind: str, number: int | None, **options: Any) -> Any:
        from pwtiar.report.plots.canvas import checked_options
        from pwtiar.report.plots.device import draw_field, draw_pattern

        without_modes(number)
        if kind == "pattern":
            checked_options(kind, options)
            return draw_pattern(self)
        options = checked_options(kind, options, "periods", "part")
        periods = min(options.get("periods", _DRAWN), self.periods)
        layout, margin = lay_out(read_request(self.case), self.level), self.wavelength
        stop = self.length * periods / self.periods + margin * (periods == self.periods)
        lines = outline(layout, -margin, stop)
        below, above = (margin * (1.2 if side in self.patterns else 0.1) for side in records.SIDES)
        x = np.linspace(lines[:, :, 1].min() - below / 2, lines[:, :, 1].max() + above, 240)
        z = np.linspace(-margin, stop, int(np.clip(24 * periods, 800, 4000)))
        part = options.get("part", "real" if periods <= _WAVES_DRAWN else "abs")
        return draw_field(self, x, z, self.field(x[:, None], z), lines, part)

    def _page(self) -> Page:
        return device_page(self)

    def _write(self, path: PathLike) -> None:
        from pwtiar.io.results.device import save_device

        save_device(self, path)


class DeviceSpectrum(spectra.DeviceSpectrum, Shown):
    """Each of `points` has the powers and amplitudes of a `Device` at one of `values`, or is None."""

    case: Case
    _SUFFIXES: ClassVar[Sequence[str]] = touchstone.SUFFIXES

    def _plot_kinds(self) -> Sequence[str]:
        return ["spectrum", "geometry"]

    def _figure(self, kind: str, number: int | None, **options: Any) -> Any:
        from pwtiar.report.plots.canvas import checked_options
        from pwtiar.report.plots.device import draw_spectrum

        checked_options(kind, options)
        return draw_spectrum(self)

    def _page(self) -> Page:
        return spectrum_page(self)

    def _write(self, path: PathLike) -> None:
        from pwtiar.io.results.device import save_spectrum

        save_spectrum(self, path)


def device(
    case: CaseLike,
    vary: Mapping[str, Iterable[float] | str] | str | Sequence[str] | None = None,
    *,
    accuracy: float = ACCURACY,
    checkpoint: str | os.PathLike[str] | None = None,
    time_limit: float | None = None,
    progress: Callable[[str], None] | None = None,
    comm: Any = None,
) -> Any:
    """Feed the grating of the case's table [device] from the left, and find where the light goes.

    Parameters
        vary: one name and its values, as {"wavelength": values} or "wavelength=1.5:1.6:101".
        accuracy: the wanted error of every power, as a share of the incident one.
        checkpoint, time_limit, progress, comm: as in `solve`. Checkpoints fall between the values of `vary`.

    Returns a `Device`, or with `vary` a `DeviceSpectrum`. It has `converged` if `accuracy` was reached.
    """
    ranks, solvers = Comm.of(comm), (solve_device, spectra.device_spectrum)
    request = shared_case(case, ranks), vary, accuracy
    return once_or_varied("device", "device", solvers, *request, ranks, checkpoint, time_limit, progress)
