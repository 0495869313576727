"""What a result says of its GDS file."""

from collections.abc import Sequence

from pwtiar.case import Case
from pwtiar.problems.device.result import Device
from pwtiar.report.page import decimals
from pwtiar.studies.device import DeviceSpectrum


def layer_note(heights: Sequence[tuple[float, float]], case: Case) -> str:
    """Return the sentence that says which heights each GDS layer stands for."""
    layers = (f"{i} for x = {low:.7g} to {high:.7g} {case.unit}" for i, (low, high) in enumerate(heights, 1))
    return f"The GDS file shows what remains, on layer {', on layer '.join(layers)}."


def rounding_note(design: Device | DeviceSpectrum, rounded: Device | DeviceSpectrum) -> str:
    """Return the sentence that compares a design with what the grid has made of it."""
    if rounded is design:
        return "The design lies on the 1 nm grid, so rounding does not change it."
    before = _figures(design)
    changes = [f"{name} {text} (was {before.get(name, 'none')})" for name, text in _figures(rounded).items()]
    shortfall = "" if rounded.converged else " It did not reach the accuracy."
    return f"Rounded to the 1 nm grid, the design has {', '.join(changes)}.{shortfall}"


def _figures(result: Device | DeviceSpectrum) -> dict[str, str]:
    if isinstance(result, DeviceSpectrum):
        return {
            f"a peak {name} of": f"{peak.power:.4f} at {peak.at:.7g}" for name, peak in result.peaks.items()
        }
    powers = {name: getattr(result, name) for name in ("coupling", "reflectance", "transmittance")}
    places = decimals(result.error_estimate)
    return {f"a {name} of": f"{power:.{places}f}" for name, power in powers.items() if power is not None}
