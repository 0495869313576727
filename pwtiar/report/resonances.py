"""Resonances and their branches as tables for people."""

from pwtiar.case import Case
from pwtiar.problems.resonances.result import Resonance, Resonances
from pwtiar.report.modes import radiation_table, verdict_text
from pwtiar.report.page import Page, Table, complex_text, cost_lines, decimals, number_text
from pwtiar.studies.bands import Bands


def q_text(mode: Resonance) -> str:
    """Only the digits that the error allows, or a bound."""
    if mode.q_is_bound:
        return f"> {0.95 * mode.q:.2g}"
    digits = min(max(decimals(2 * abs(mode.q) * (mode.error_estimate or 1), least=1), 2), 6)
    return f"{float(f'{mode.q:.{digits}g}'):g}" + " (grows)" * mode.grows


def wavelength_text(mode: Resonance) -> str:
    return f"{mode.wavelength:.{decimals(mode.error_estimate and mode.error_estimate * mode.wavelength)}f}"


def _header(case: Case, mode: Resonance | None) -> list[str]:
    units = (f" ({case.unit})", f" (1/{case.unit})") if case.unit else ("", "")
    vector = mode is not None and mode.te_fraction is not None
    return ["wavelength" + units[0], "Q", "k0" + units[1], "error", *["TE share"] * vector]


def _cells(mode: Resonance) -> list[str]:
    k0 = complex_text(mode.k0, decimals(mode.error_estimate and mode.error_estimate * abs(mode.k0), 14))
    share = [] if mode.te_fraction is None else [f"{mode.te_fraction:.2f}"]
    return [wavelength_text(mode), q_text(mode), k0, number_text(mode.error_estimate, ".0e"), *share]


def resonances_page(result: Resonances) -> Page:
    case, modes, (low, high) = result.case, result.modes, result.wavelength
    window = f"wavelength from {low:.7g} to {high:.7g} and Q above {result.min_q:g}"
    rows = [[str(number), *_cells(mode)] for number, mode in enumerate(modes, 1)]
    return [
        f"{case.name}: {case.polarization}, k = {result.k:g} "
        f"(2 pi / {'period' if case.periodic else 'wavelength'})",
        verdict_text(len(modes), "resonance", window, result.complete, result.converged),
        Table("", ["#", *_header(case, next(iter(modes), None))], rows),
        radiation_table("Radiation", [(mode.radiation, False) for mode in modes]),
        *cost_lines(result),
    ]


def bands_page(result: Bands) -> Page:
    case, tables, count = result.case, [], len(result.branches)
    for number, branch in enumerate(result.branches, 1):
        found = [(value, mode) for value, mode in zip(result.values, branch, strict=True) if mode]
        rows = [[f"{value:.8g}", *_cells(mode)] for value, mode in found]
        tables.append(Table(f"Branch {number}", [result.name, *_header(case, found[0][1])], rows))
    verdict = f"{len(result.values)} values of {result.name}, {count} branch{'es' * (count != 1)}"
    verdict += f", {len(result.failed)} not solved" * bool(result.failed)
    verdict += "" if result.converged else "; NOT CONVERGED"
    return [f"{case.name}: {case.polarization}, {verdict}", *tables, *cost_lines(result)]
