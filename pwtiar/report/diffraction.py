"""Diffraction orders and their spectra as tables for people."""

from pwtiar.problems.diffraction.request import read_incidence
from pwtiar.problems.diffraction.result import Diffraction, DiffractionSpectrum, Line
from pwtiar.report.modes import heading
from pwtiar.report.page import Page, Table, complex_text, cost_lines, decimals, number_text

SHARES = ("reflectance", "transmittance", "absorptance")


def light_text(result: Diffraction) -> str:
    light = read_incidence(result.case)
    azimuth = f" and the azimuth {light.azimuth_deg:g}" * bool(light.azimuth_deg)
    return f"lit from the {light.side} at {light.angle_deg:g} degrees{azimuth}"


def diffraction_page(result: Diffraction) -> Page:
    places, error, rows = decimals(result.error_estimate), result.error_estimate or 0.0, []
    for order in result.orders:
        cross = order.cross_amplitude
        cells = {
            "side": order.side,
            "order": str(order.order),
            "order in y": None if order.order_y is None else str(order.order_y),
            "angle (deg)": f"{order.angle_deg:z.3f}",
            "azimuth (deg)": None if order.azimuth_deg is None else f"{order.azimuth_deg:z.3f}",
            "efficiency": f"{order.efficiency:z.{places}f}",
            "amplitude": complex_text(order.amplitude, places),
            "other polarization": None if cross is None else complex_text(cross, places),
        }
        rows.append({name: text for name, text in cells.items() if text is not None})
    absorbed = {f"layer {number}": share for number, share in enumerate(result.absorption, 1)}
    absorbed["half-spaces and good conductors"] = result.absorptance - sum(result.absorption)
    shares = ", ".join(f"{name} {getattr(result, name):z.{places}f}" for name in SHARES)
    return [
        f"{heading(result.case)}, {light_text(result)}",
        f"{shares}; error {number_text(result.error_estimate, '.0e')}"
        + "; NOT CONVERGED" * (not result.converged),
        Table("", list(rows[0]) if rows else [], [list(row.values()) for row in rows]),
        Table(
            "Absorption",
            ["where", "share"],
            [[where, f"{share:z.{places}f}"] for where, share in absorbed.items() if abs(share) > error],
        ),
        *cost_lines(result),
    ]


def _line(line: Line) -> list[str]:
    value = f"{line.value:.{decimals(line.error_estimate, least=0)}f}"
    width, q = ("< {:.1g}", "> {:.1g}") if line.width_is_bound else ("{:.4g}", "{:.4g}")
    return [value, width.format(line.width), *([] if line.q is None else [q.format(line.q)])]


def spectrum_page(result: DiffractionSpectrum) -> Page:
    places = decimals(max((point.error_estimate or 1 for point in result.points if point), default=None))
    rows = [
        [f"{value:.9g}", *(number_text(getattr(point, name, None), f"z.{places}f") for name in SHARES)]
        + [number_text(point.error_estimate if point else None, ".0e")]
        for value, point in zip(result.values, result.points, strict=True)
    ]
    lines = [_line(line) for line in result.resonances or ()]
    verdict = f"{len(rows)} values of {result.name}" + "; NOT CONVERGED" * (not result.converged)
    return [
        f"{result.case.name}: {result.case.polarization}, {verdict}",
        Table("", [result.name, *SHARES, "error"], rows),
        Table("Resonances in the range", [result.name, "width", "Q"][: len(lines[0]) if lines else 0], lines),
        *["No resonance lies in the range."] * (result.resonances == ()),
        *cost_lines(result),
    ]
