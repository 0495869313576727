"""The table of a cross-check against SLEPc."""

from pwtiar.report.modes import grid_heading
from pwtiar.report.page import Page, complex_text, cost_lines, flagged, number_text, table_of
from pwtiar.studies.crosscheck import Crosscheck


def crosscheck_page(result: Crosscheck) -> Page:
    """Return the page of a cross-check: both roots of each mode, and how SLEPc's settles with the degree."""
    roots = []
    differences = []
    for number, (mode, baseline) in enumerate(zip(result.modes, result.slepc, strict=True), 1):
        roots.append(
            {
                "#": str(number),
                "gamma by TIAR": complex_text(mode.gamma, 11),
                "gamma by SLEPc": complex_text(baseline.gamma, 11),
                "difference": number_text(baseline.difference, ".1e"),
                "expanded at": complex_text(baseline.expansion_point, 4),
            }
        )
        by_degree = {
            f"{tried['degree']:g}": number_text(tried["difference"], ".0e") for tried in baseline.degrees
        }
        differences.append({"#": str(number)} | by_degree)
    outcome = "No mode to compare"
    if result.modes:
        outcome = (
            f"TIAR and SLEPc {'agree' if result.agree else 'DISAGREE'}: gamma differs by up to "
            f"{result.max_difference:.1e}, where {result.allowed_difference:g} is allowed"
        )
    return [
        grid_heading(result.case, result.nx, result.nz),
        flagged(outcome, result.converged),
        table_of("", roots),
        table_of("Difference against the degree", differences),
        f"TIAR {result.tiar_seconds:.2f} s; SLEPc {result.slepc_seconds:.2f} s at the last degrees",
        *cost_lines(result),
    ]
