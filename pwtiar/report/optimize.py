"""The tables of an optimized device."""

from statistics import fmean

from pwtiar.report.device import device_lines
from pwtiar.report.page import Page, Table, cost_lines
from pwtiar.studies.optimize.run import Optimized


def optimized_page(result: Optimized) -> Page:
    each, shared = result.design["each"], result.design["shared"]
    rows = [
        [str(i), *(f"{value:.5g}" for value in row)] for i, row in enumerate(zip(*each.values(), strict=True))
    ]
    couplings = zip(result.wavelengths, result.start_couplings, result.couplings, strict=True)
    spectrum = [[f"{at:.7g}", f"{before:.4f}", f"{after:.4f}"] for at, before, after in couplings]
    several = result.wavelengths != (result.wavelength,)
    return [
        *device_lines(result),
        Table("The design", ["i", *each], rows),
        *([", ".join(f"{name} = {value:.6g}" for name, value in shared.items())] if shared else []),
        Table("", ["wavelength", "coupling at the start", "at the end"], spectrum * several),
        f"The {'mean ' * several}coupling went from {fmean(result.start_couplings):.4f} to "
        f"{fmean(result.couplings):.4f} in {len(result.history)} iterations.",
        *cost_lines(result),
    ]
