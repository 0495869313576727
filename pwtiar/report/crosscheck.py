"""The table of a cross-check against SLEPc."""

from pwtiar.report.modes import heading
from pwtiar.report.page import Page, Table, complex_text, cost_lines, number_text
from pwtiar.studies.crosscheck import DEGREES, Crosscheck


def crosscheck_page(result: Crosscheck) -> Page:
    pairs = [
        [str(number), *(complex_text(item.gamma, 11) for item in (mode, entry))]
        + [number_text(entry.difference, ".1e"), complex_text(entry.expansion_point, 4)]
        for number, (mode, entry) in enumerate(zip(result.modes, result.slepc, strict=True), 1)
    ]
    degrees = [f"{d}" for d in DEGREES[: max((len(entry.degrees) for entry in result.slepc), default=0)]]
    errors = [
        [str(number), *(number_text(tried["difference"], ".0e") for tried in entry.degrees)]
        + [""] * (len(degrees) - len(entry.degrees))
        for number, entry in enumerate(result.slepc, 1)
    ]
    verdict = (
        f"TIAR and SLEPc {'agree' if result.agree else 'DISAGREE'}: gamma differs by up to "
        f"{result.max_difference:.1e}, where {result.allowed_difference:g} is allowed"
    )
    return [
        heading(result.case) + (f", grid {result.nx} x {result.nz}" if result.nx else ""),
        (verdict if result.modes else "No mode to compare") + ("" if result.converged else "; NOT CONVERGED"),
        Table("", ["#", "gamma by TIAR", "gamma by SLEPc", "difference", "expanded at"], pairs),
        Table("Difference against the degree", ["#", *degrees], errors),
        f"TIAR {result.tiar_seconds:.2f} s; SLEPc {result.slepc_seconds:.2f} s at the last degrees",
        *cost_lines(result),
    ]
