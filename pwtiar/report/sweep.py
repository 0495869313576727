"""The results of `sweep` and `tune` as tables for people."""

from pwtiar.problems.modes.result import Mode
from pwtiar.report.modes import heading, index_text, loss_header, loss_text, result_page
from pwtiar.report.page import Page, Table, complex_text, cost_lines, decimals, number_text
from pwtiar.studies.sweep.result import Gap, Sweep, Tuned

_PEAK_PLACE = 1e-3  # of a gap's width or height, to which its peak is shown


def _cells(mode: Mode) -> list[str]:
    beam = max(mode.radiation, key=lambda order: (order.side == "cover", order.power_fraction), default=None)
    return [
        index_text(mode),
        number_text(mode.error_estimate, ".0e"),
        loss_text(mode, mode._case),
        number_text(mode.group_index, "z.4f"),
        f"{beam.angle_deg:z.3f} ({beam.side}, {beam.order})" if beam else "-",
        *(
            "-" if slope is None else f"{slope.real:.6g} {slope.imag:+.6g}i"
            for slope in mode.derivatives.values()
        ),
    ]


def _branch(result: Sweep, number: int) -> Table:
    """A run of values without the mode takes no rows."""
    modes = [
        (value, mode) for value, mode in zip(result.values, result.branches[number], strict=True) if mode
    ]
    header = [*result.names, "n_eff", "error", loss_header(result.case), "n_g", "strongest beam (deg)"]
    header += [f"d n_eff / d {name}" for name in modes[0][1].derivatives]
    rows = [
        [*(f"{part:.8g}" for part in (value if isinstance(value, tuple) else [value])), *_cells(mode)]
        for value, mode in modes
    ]
    absent = len(result.branches[number]) - len(modes)
    return Table(f"Branch {number + 1}" + f", absent at {absent} of the points" * bool(absent), header, rows)


def _with_error(value: float, error: float | None) -> str:
    return f"{value:.10g}" if not error or abs(value) > 1e5 else f"{value:.{decimals(error)}f}"


def _gap(gap: Gap) -> list[str]:
    edges = [
        "not reached" if edge is None else _with_error(edge, gap.edge_error) for edge in (gap.low, gap.high)
    ]
    peak = [
        _with_error(gap.peak_value, _PEAK_PLACE * (gap.high - gap.low) if gap.high and gap.low else None),
        complex_text(gap.peak_n_eff, decimals(_PEAK_PLACE * gap.peak_n_eff.imag, least=6)),
        number_text(gap.peak_loss_db_per_cm, ".5g"),
        number_text(gap.kappa, ".5g"),
    ]
    return [str(gap.branch + 1), *edges, number_text(gap.edge_error, ".0e"), *peak]


def sweep_page(result: Sweep) -> Page:
    count = len(result.branches)
    ranges = " and ".join(
        f"{name} from {axis[0]:.8g} to {axis[-1]:.8g}"
        for name, axis in zip(result.names, result.axes, strict=True)
    )
    verdict = f"{ranges}: {len(result.values)} points, {count} branch{'es' * (count != 1)}"
    verdict += f", {len(result.failed)} not solved" * bool(result.failed)
    verdict += "" if result.converged else "; NOT CONVERGED"
    header = ["branch", "low edge", "high edge", "error", "peak at", "n_eff there", "loss (dB/cm)"]
    header.append(f"kappa (1/{result.case.unit or 'length'})")
    return [
        heading(result.case) + (f", grid {result.nx} x {result.nz}" if result.nx else ""),
        verdict,
        *(_branch(result, number) for number in range(count)),
        Table(f"Band gaps in {result.names[0]}", header, [_gap(gap) for gap in result.gaps]),
        *cost_lines(result),
    ]


def tuned_page(result: Tuned) -> Page:
    [(quantity, wanted)] = result.goal.items()
    if result.value is None:
        rows = [[f"{value:.10g}", number_text(reached, ".7g")] for value, reached in result.ends]
        top: Page = [
            f"NOT REACHED: {quantity} = {wanted:g}",
            Table("At the ends of the range", [result.name, quantity], rows),
            *["The nearest that was tried:"] * bool(result.modes),
        ]
    else:
        error = f" (error {result.value_error:.0e})" if result.value_error else ""
        value = _with_error(result.value, result.value_error)
        top = [f"{result.name} = {value}{error} gives {quantity} = {wanted:g}", ""]
    return [*top, *result_page(result)]
