"""A solve's result as tables for people."""

import math
from collections.abc import Sequence

from pwtiar.case import Case
from pwtiar.problems.modes.result import Mode, Order, Result
from pwtiar.report.page import Page, Table, complex_text, cost_lines, decimals, number_text

_SMALLEST_SHARE = 5e-5


def heading(case: Case) -> str:
    unit = f" {case.unit}" if case.unit else ""
    period = f", period {case.value('period'):.7g}{unit}" if case.periodic else ""
    return f"{case.name}: {case.polarization}, wavelength {case.value('wavelength'):.7g}{unit}{period}"


def loss_header(case: Case) -> str:
    return "loss (dB/cm)" if case.unit else f"loss (dB/{'period' if case.periodic else 'wavelength'})"


def loss_text(mode: Mode, case: Case) -> str:
    """Only the digits that the error allows, or a bound."""
    per_imag = 20 / math.log(10) * case.guide().omega / (case.scale * case.metres * 100 if case.metres else 1)
    imag, error = mode.n_eff.imag, mode._imag_error
    if mode.loss_is_bound:
        return f"< {per_imag * (abs(imag) + error) * 1.05:.2g}"
    digits = min(max(math.ceil(math.log10(abs(imag) / error)), 1), 5) if error else 5
    return f"{float(f'{per_imag * imag:.{digits}g}'):g}"


def index_text(mode: Mode) -> str:
    places = decimals(mode.error_estimate, 11)
    if mode.loss_error and not mode.loss_is_bound:
        return f"{mode.n_eff.real:.{places}f} + {mode.n_eff.imag:.{decimals(mode.loss_error, 11)}f}i"
    return f"{mode.n_eff.real:.{places}f}" if mode.loss_is_bound else complex_text(mode.n_eff, places)


def _modes(title: str, modes: Sequence[Mode], result: Result) -> Table:
    case = result.case
    header = [
        "#",
        "n_eff",
        "error",
        "kind",
        "gamma",
        loss_header(case),
        f"decay ({case.unit or 'length'})",
        "n_g",
        *["TE share"] * any(mode.te_fraction is not None for mode in modes),
        "residual",
    ]
    rows = []
    for number, mode in enumerate(modes, 1):
        # On the uniform grid, gamma is shown as the discrete problem's own eigenvalue.
        fitted = None if mode.error_estimate is None else mode.error_estimate * case.guide().omega
        places = decimals(max(mode.gamma_error / 100, 1e-11) if result.nx else fitted, 11)
        rows.append(
            [
                str(number),
                index_text(mode),
                number_text(mode.error_estimate, ".0e"),
                (mode.kind or "-") + ", MAIN" * (mode is result.main),
                complex_text(mode.gamma, places),
                loss_text(mode, case),
                number_text(mode.decay_length, ".4g"),
                number_text(mode.group_index, "z.4f"),
                *([] if mode.te_fraction is None else [f"{mode.te_fraction:.2f}"]),
                f"{mode.residual:.0e}",
                *([mode.reason] if mode.reason else []),
            ]
        )
    return Table(title, header + ["why not a mode"] * any(mode.reason for mode in modes), rows)


def radiation_table(title: str, modes: Sequence[tuple[Sequence[Order], bool]]) -> Table:
    """For each mode its orders, and whether their powers are lost in the error."""
    vector = any(order.order_y is not None for orders, _ in modes for order in orders)
    across = ["order in y", "angle in y (deg)"] * vector
    rows = [
        [str(number), order.side, str(order.order), f"{order.angle_deg:z.3f}"]
        + ([str(order.order_y), f"{order.angle_y_deg:z.3f}"] if vector else [])
        + ["-" if hidden else f"{100 * order.power_fraction:.2f}"]
        for number, (orders, hidden) in enumerate(modes, 1)
        for order in orders
        if order.power_fraction > _SMALLEST_SHARE
    ]
    return Table(title, ["#", "side", "order", "angle (deg)", *across, "power (%)"], rows)


def verdict_text(count: int, noun: str, window: object, complete: bool | None, converged: bool) -> str:
    text = f"{count} {noun}{'s' * (count != 1)}" + f" with {window}" * bool(window)
    return text + ", confirmed by an independent count" * bool(complete) + "; NOT CONVERGED" * (not converged)


def result_page(result: Result) -> Page:
    numbered, decaying = list(enumerate(result.modes, 1)), result.case.window().sheet == "decaying"
    slopes = [
        [str(number), name, "-" if value is None else f"{value.real:.6g} {value.imag:+.6g}i"]
        for number, mode in numbered
        for name, value in mode.derivatives.items()
    ]
    incoming = " (on the decaying sheet, a positive angle is an incoming wave)" * decaying
    grid = f", grid {result.nx} x {result.nz}" if result.nx else ""
    return [
        heading(result.case) + grid,
        verdict_text(len(result.modes), "mode", result.window, result.complete, result.converged),
        _modes("", result.modes, result),
        radiation_table("Radiation" + incoming, [(m.radiation, m.loss_is_bound) for m in result.modes]),
        Table("Derivatives", ["#", "by", "d n_eff"], slopes),
        _modes("Candidates, which are not modes", result.candidates, result),
        *cost_lines(result),
    ]
