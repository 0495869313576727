"""What the solve of a general problem returns."""

from dataclasses import asdict, dataclass, field, replace
from typing import Any

from pwtiar.arrays import Array
from pwtiar.nep.split.region import Region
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
    radius: float  # of the disc that was searched, or of the one round the rectangle or interval
    count: int | None
    rectangle: tuple[complex, complex] | None = None
    interval: tuple[float, float] | None = None
    left_eigenvectors: Array | None = field(default=None, repr=False)  # unit columns w with w^H M(x) = 0

    @property
    def _region(self) -> Region:
        ends = self.rectangle or self.interval
        return Region(self.target, self.radius, (complex(ends[0]), complex(ends[1])) if ends else None)

    def _whole(self) -> "NepResult":
        """Collective. With all rows of the eigenvectors on every rank."""

        def joined(vectors: Array) -> Array:
            return self._comm.concatenate(vectors.ravel()).reshape(self.n, len(self.eigenvalues))

        left = None if self.left_eigenvectors is None else joined(self.left_eigenvectors)
        return replace(
            self, eigenvectors=joined(self.eigenvectors), left_eigenvectors=left, rows=range(self.n)
        )

    def _entries(self) -> list[dict[str, Any]]:
        columns = zip(self.eigenvalues, self.residuals, self.error_estimates, strict=True)
        return [dict(zip(("value", "residual", "error_estimate"), row, strict=True)) for row in columns]

    def to_dict(self) -> dict[str, Any]:
        """The JSON document."""
        own = {name: getattr(self, name) for name in ("functions", "target", "radius", "count")}
        own |= {name: ends for name in ("rectangle", "interval") if (ends := getattr(self, name))}
        lists = {"eigenvalues": self._entries(), "candidates": [asdict(item) for item in self.candidates]}
        return super().to_dict() | plain(own | lists)
