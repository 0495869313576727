"""Resonances and their branches as tables for people."""

from pwtiar.case import Case
from pwtiar.problems.resonances.result import Resonance, Resonances
from pwtiar.report.frequency import varied_scale, wave_scale, wave_value
from pwtiar.report.modes import found_text, radiation_table, significant_text
from pwtiar.report.page import (
    Page,
    PageTable,
    complex_text,
    cost_lines,
    counted,
    decimals,
    flagged,
    number_text,
    table_of,
)
from pwtiar.studies.bands import Bands

_ROUND_DOWN = 0.95  # so that a lower bound still holds after it is rounded to two digits


def q_text(mode: Resonance) -> str:
    """Return Q with only the digits that its error allows, or a lower bound."""
    if mode.q_is_bound:
        return f"> {_ROUND_DOWN * mode.q:.2g}"
    error = mode.loss_error or mode.error_estimate or 1
    relative_error = 2 * abs(mode.q) * error  # of Im k0, which is |k0| / (2 Q)
    text = significant_text(mode.q, decimals(relative_error, most=6, least=2))
    return f"{text} (grows)" if mode.grows else text


def _absolute_error(mode: Resonance, size: float) -> float | None:
    """Return the error of a quantity of this size that has the relative error of k0."""
    return None if mode.error_estimate is None else mode.error_estimate * size


def shown_wave(case: Case, wavelength: float) -> float:
    """Return a wavelength as the case is answered: itself, or its frequency in the unit of `wave_scale`."""
    return wave_value(case, wavelength) / wave_scale(case).factor


def wave_text(mode: Resonance, case: Case) -> str:
    """Return the `shown_wave` of a resonance down to its first uncertain digit."""
    value = shown_wave(case, mode.wavelength)
    return f"{value:.{decimals(_absolute_error(mode, value))}f}"


def _cells(mode: Resonance, case: Case) -> dict[str, str | None]:
    k0_heading = f"k0 (1/{case.unit})" if case.unit else "k0"
    return {
        wave_scale(case).label: wave_text(mode, case),
        "Q": q_text(mode),
        k0_heading: complex_text(mode.k0, decimals(_absolute_error(mode, abs(mode.k0)), most=14)),
        "error": number_text(mode.error_estimate, ".0e"),
        "TE share": None if mode.te_fraction is None else f"{mode.te_fraction:.2f}",
    }


def resonances_page(result: Resonances) -> Page:
    """Return the page of the resonances in one window."""
    case = result.case
    wave = wave_scale(case)
    low, high = sorted(wave_value(case, end) for end in result.wavelength)
    last = wave.number(high, 7) if case.frequency is None else wave.text(high)
    window = f"{wave.name} from {wave.number(low, 7)} to {last} and Q above {result.min_q:g}"
    rows = [{"#": str(number), **_cells(mode, case)} for number, mode in enumerate(result.modes, 1)]
    return [
        f"{case.name}: {case.polarization}, k = {result.k:g} "
        f"(2 pi / {'period' if case.periodic else 'wavelength'})",
        found_text(len(result.modes), "resonance", window, result.complete, result.converged),
        table_of("", rows),
        radiation_table("Radiation", [(mode.radiation, False, 0.0) for mode in result.modes]),
        *cost_lines(result),
    ]


def bands_page(result: Bands) -> Page:
    """Return the page of a band diagram, with a table for each branch."""
    case = result.case
    scale = varied_scale(result.name, result.values)
    tables = []
    for number, branch in enumerate(result.branches, 1):
        found = [(value, mode) for value, mode in zip(result.values, branch, strict=True) if mode]
        header = [heading for heading, cell in _cells(found[0][1], case).items() if cell is not None]
        rows = [[scale.number(value), *filter(None, _cells(mode, case).values())] for value, mode in found]
        tables.append(PageTable(f"Branch {number}", [scale.label, *header], rows))
    outcome = f"{len(result.values)} values of {result.name}, {counted(len(tables), 'branch', 'branches')}"
    if result.failed:
        outcome += f", {len(result.failed)} not solved"
    return [
        flagged(f"{case.name}: {case.polarization}, {outcome}", result.converged),
        *tables,
        *cost_lines(result),
    ]
