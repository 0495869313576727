"""Lays out headings, tables and lines of text for a terminal or a notebook."""

import html
import math
from collections.abc import Sequence
from dataclasses import dataclass

from pwtiar.run import Run
from pwtiar.spelling import printable


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


Page = Sequence[str | Table]


def cost_lines(run: Run) -> list[str]:
    """The lines that end every page: the size, the time and the notes."""
    total = run.seconds["total"]
    phases = sorted(((time, name) for name, time in run.seconds.items() if name != "total"), reverse=True)
    shares = ", ".join(f"{name} {time:.2f}" for time, name in phases if time > 0.05 * total)
    ranks = f"{run.ranks} rank{'s' * (run.ranks > 1)}"
    steps = f"{run.steps} steps, " * (run.steps > 0)
    return [
        f"{run.n:,} unknowns, {steps}{run.linear_solver} on {ranks} ({run.backend}), "
        f"peak memory {run.peak_memory_mb:,.0f} MB",
        f"{total:.2f} s: {shares}",
        *run.notes,
    ]


def page_text(page: Page) -> str:
    parts = (
        printable(part) if isinstance(part, str) else _table_text(part)
        for part in page
        if getattr(part, "rows", True)
    )
    return "\n".join(parts).replace("\n\n\n", "\n\n").strip()


def _table_text(table: Table) -> str:
    """As in Markdown, between blank lines."""
    rows = [
        [*map(printable, row), *[""] * (len(table.header) - len(row))] for row in (table.header, *table.rows)
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    header, *body = (" | ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
    rule = "-|-".join("-" * width for width in widths)
    return "\n".join(["", *[printable(table.title)] * bool(table.title), header, rule, *body, ""])


def page_html(page: Page) -> str:
    def cells(tag: str, row: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row) + "</tr>"

    parts = []
    for part in page:
        if isinstance(part, str):
            parts.append(f"<p>{html.escape(part)}</p>")
        elif part.rows:
            body = cells("th", part.header) + "".join(cells("td", row) for row in part.rows)
            parts.append(f"<table><caption>{html.escape(part.title)}</caption>{body}</table>")
    return "\n".join(parts)


def decimals(error: float | None, most: int = 12, least: int = 3) -> int:
    """Enough decimals to show one uncertain digit."""
    if error is None or not math.isfinite(error):
        return 4
    return min(max(math.ceil(-math.log10(max(error, 1e-300))), least), most)


def complex_text(value: complex, places: int) -> str:
    sign = "-" if round(value.imag, places) < 0 else "+"
    return f"{value.real:z.{places}f} {sign} {abs(value.imag):.{places}f}i"


def number_text(value: float | None, form: str) -> str:
    return "-" if value is None or not math.isfinite(value) else format(value, form)
