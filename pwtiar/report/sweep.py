"""The results of `sweep` and `tune` as tables for people."""

from pwtiar.problems.modes.result import Mode
from pwtiar.report.modes import (
    bend_cells,
    derivative_text,
    grid_heading,
    index_text,
    loss_header,
    loss_text,
    result_page,
)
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
from pwtiar.studies.sweep.result import Gap, Sweep, Tuned

_PEAK_PLACE = 1e-3  # of a gap's width or height, to which its peak is shown


def _cells(mode: Mode) -> list[str]:
    """Return the cells of one mode. Its beam is the strongest into the cover, or else into the substrate."""
    beam = max(mode.radiation, key=lambda order: (order.side == "cover", order.power_fraction), default=None)
    return [
        index_text(mode),
        number_text(mode.error_estimate, ".0e"),
        loss_text(mode, mode._case),
        *bend_cells(mode).values(),
        number_text(mode.group_index, "z.4f"),
        f"{beam.angle_deg:z.3f} ({beam.side}, {beam.order})" if beam else "-",
        *map(derivative_text, mode.derivatives.values()),
    ]


def _branch_table(result: Sweep, number: int) -> PageTable:
    """Return the table of one branch. Values at which it has no mode take no rows."""
    branch = result.branches[number]
    found = [(value, mode) for value, mode in zip(result.values, branch, strict=True) if mode]
    header = [*result.names, "n_eff", "error", loss_header(result.case)]
    _, first_mode = found[0]
    header += [*bend_cells(first_mode), "n_g", "strongest beam (deg)"]
    header += [f"d n_eff / d {name}" for name in first_mode.derivatives]
    rows = []
    for value, mode in found:
        coordinates = value if isinstance(value, tuple) else (value,)
        rows.append([*(f"{coordinate:.8g}" for coordinate in coordinates), *_cells(mode)])
    title = f"Branch {number + 1}"
    if len(found) < len(branch):
        title += f", absent at {len(branch) - len(found)} of the points"
    return PageTable(title, header, rows)


def _value_text(value: float, error: float | None) -> str:
    """Return a value of the varied name down to its first uncertain digit. A frequency in hertz keeps ten."""
    return f"{value:.10g}" if not error or abs(value) > 1e5 else f"{value:.{decimals(error)}f}"


def _gap_cells(gap: Gap, unit: str) -> dict[str, str]:
    def edge_text(edge: float | None) -> str:
        return "not reached" if edge is None else _value_text(edge, gap.edge_error)

    peak_error = _PEAK_PLACE * (gap.high - gap.low) if gap.high and gap.low else None
    return {
        "branch": str(gap.branch + 1),
        "low edge": edge_text(gap.low),
        "high edge": edge_text(gap.high),
        "error": number_text(gap.edge_error, ".0e"),
        "peak at": _value_text(gap.peak_value, peak_error),
        "n_eff there": complex_text(gap.peak_n_eff, decimals(_PEAK_PLACE * gap.peak_n_eff.imag, least=6)),
        "loss (dB/cm)": number_text(gap.peak_loss_db_per_cm, ".5g"),
        f"kappa (1/{unit})": number_text(gap.kappa, ".5g"),
    }


def sweep_page(result: Sweep) -> Page:
    """Return the page of a sweep, with a table for each branch and one of the band gaps."""
    n_branches = len(result.branches)
    ranges = " and ".join(
        f"{name} from {axis[0]:.8g} to {axis[-1]:.8g}"
        for name, axis in zip(result.names, result.axes, strict=True)
    )
    outcome = f"{ranges}: {len(result.values)} points, {counted(n_branches, 'branch', 'branches')}"
    if result.failed:
        outcome += f", {len(result.failed)} not solved"
    gaps = [_gap_cells(gap, result.case.unit or "length") for gap in result.gaps]
    return [
        grid_heading(result.case, result.nx, result.nz),
        flagged(outcome, result.converged),
        *(_branch_table(result, number) for number in range(n_branches)),
        table_of(f"Band gaps in {result.names[0]}", gaps),
        *cost_lines(result),
    ]


def tuned_page(result: Tuned) -> Page:
    """Return the page of a tuning: its outcome, and then the page of its last solve."""
    [(quantity, wanted)] = result.goal.items()
    if result.value is None:
        rows = [[f"{value:.10g}", number_text(reached, ".7g")] for value, reached in result.ends]
        top: list[str | PageTable] = [
            f"NOT REACHED: {quantity} = {wanted:g}",
            PageTable("At the ends of the range", [result.name, quantity], rows),
        ]
        if result.modes:
            top.append("The nearest that was tried:")
    else:
        error = f" (error {result.value_error:.0e})" if result.value_error else ""
        value = _value_text(result.value, result.value_error)
        top = [f"{result.name} = {value}{error} gives {quantity} = {wanted:g}", ""]
    return [*top, *result_page(result)]
