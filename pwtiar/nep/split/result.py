"""What the solve of a general problem returns."""

import math
import os
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from pwtiar.arrays import Array
from pwtiar.nep.split.disc import Disc
from pwtiar.report.page import Page, Table, number_text
from pwtiar.run import Run, plain


@dataclass(frozen=True)
class Candidate:
    """A value that is not among the eigenvalues, and why not."""

    value: complex
    residual: float
    error_estimate: float
    reason: str


@dataclass(frozen=True, kw_only=True, eq=False)
class NepResult(Run):
    """Eigenvalues by rising distance from the target, each as often as its algebraic multiplicity."""

    eigenvalues: Array
    eigenvectors: Array = field(repr=False)  # a unit column for each; only `rows` of it are here
    residuals: Array
    error_estimates: Array  # absolute
    candidates: tuple[Candidate, ...]
    rows: range
    functions: tuple[str, ...]
    target: complex
    radius: float  # of the disc that was searched
    count: int | None

    def _whole(self) -> "NepResult":
        """Collective. With all rows of the eigenvectors on every rank."""
        joined = self._comm.concatenate(self.eigenvectors.ravel())
        return replace(self, eigenvectors=joined.reshape(self.n, len(self.eigenvalues)), rows=range(self.n))

    def _entries(self) -> list[dict[str, Any]]:
        columns = zip(self.eigenvalues, self.residuals, self.error_estimates, strict=True)
        return [dict(zip(("value", "residual", "error_estimate"), row, strict=True)) for row in columns]

    def to_dict(self) -> dict[str, Any]:
        """The JSON document."""
        own = {name: getattr(self, name) for name in ("functions", "target", "radius", "count")}
        lists = {"eigenvalues": self._entries(), "candidates": [asdict(item) for item in self.candidates]}
        return super().to_dict() | plain(own | lists)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """Draw the eigenvalues and the disc, save that if a path is given, and return the figure."""
        from pwtiar.report.plots import plot_result

        return plot_result(self, path, "spectrum")

    def save(self, path: str | os.PathLike[str]) -> None:
        """Collective. Write HDF5 with the eigenvectors (.h5), or the table of eigenvalues (.csv)."""
        from pwtiar.io.results.nep import save

        save(self, path)

    def _page(self) -> Page:
        def table(title: str, entries: list[dict[str, Any]], *more: str) -> Table:
            rows = [
                [str(number), self._digits(item["value"], item["error_estimate"])]
                + [number_text(item["error_estimate"], ".0e"), number_text(item["residual"], ".0e")]
                + [item["reason"] for _ in more]
                for number, item in enumerate(entries, 1)
            ]
            return Table(title, ["#", "eigenvalue", "error", "residual", *more], rows)

        found = len(self.eigenvalues)
        verdict = f"{found} eigenvalue{'s' * (found != 1)} {Disc(self.target, self.radius)}"
        return [
            verdict + ("" if self.converged else "; NOT CONVERGED"),
            table("", self._entries()),
            table("Candidates", [asdict(item) for item in self.candidates], "why it is not listed above"),
            *self._costs(),
        ]

    def _digits(self, value: complex, error: float) -> str:
        """Down to the first uncertain digit, and at most 13."""
        size = max(abs(value), 1e-3 * self.radius)
        last = math.floor(math.log10(np.clip(np.nan_to_num(error, nan=size), 1e-12 * size, 1e-2 * size)))
        real, imag = (round(float(part), -last) + 0.0 for part in (value.real, value.imag))
        return f"{real:.13g} {'-' if imag < 0 else '+'} {abs(imag):.13g}i"
