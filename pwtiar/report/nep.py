"""The table of a general problem's eigenvalues."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from pwtiar.nep.split.result import NepResult
from pwtiar.report.page import Page, Table, cost_lines, number_text


def nep_page(result: NepResult) -> Page:
    def table(title: str, entries: list[dict[str, Any]], *more: str) -> Table:
        rows = [
            [str(number), _digits(item["value"], item["error_estimate"], result.radius)]
            + [number_text(item["error_estimate"], ".0e"), number_text(item["residual"], ".0e")]
            + [item["reason"] for _ in more]
            for number, item in enumerate(entries, 1)
        ]
        return Table(title, ["#", "eigenvalue", "error", "residual", *more], rows)

    found = len(result.eigenvalues)
    verdict = f"{found} eigenvalue{'s' * (found != 1)} {result._region}"
    return [
        verdict + ("" if result.converged else "; NOT CONVERGED"),
        table("", result._entries()),
        table("Candidates", [asdict(item) for item in result.candidates], "why it is not listed above"),
        *cost_lines(result),
    ]


def _digits(value: complex, error: float, radius: float) -> str:
    """Down to the first uncertain digit, and at most 13."""
    size = max(abs(value), 1e-3 * radius)
    last = math.floor(math.log10(np.clip(np.nan_to_num(error, nan=size), 1e-12 * size, 1e-2 * size)))
    real, imag = (round(float(part), -last) + 0.0 for part in (value.real, value.imag))
    return f"{real:.13g} {'-' if imag < 0 else '+'} {abs(imag):.13g}i"
