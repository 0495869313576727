"""Finished runs, read from the JSON of `solve`, and sorted into the series of a scaling study."""

import json
import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pwtiar.errors import InputError

_LARGEST_FILE = 50_000_000
_COUNTS = ("reductions_per_step", "broadcasts_per_step", "bytes_per_step")


@dataclass(frozen=True)
class Run:
    file: str
    case: str
    linear_solver: str
    n: int
    nx: int | None  # None for fitted elements
    nz: int | None
    ranks: int
    steps: int
    converged: bool
    seconds: dict[str, float]  # "total", and its parts
    largest_rank_memory_mb: float
    communication: dict[str, float]
    oversubscribed: bool | None  # None where nobody recorded it
    study: str  # "strong", "weak" or unknown ("")
    options: str

    @property
    def total(self) -> float:
        return self.seconds["total"]


@dataclass(frozen=True)
class Series:
    """Runs of one problem and solver, by rising number of ranks."""

    kind: str  # "strong", "weak", or "mixed" if neither the unknowns nor the unknowns a rank are fixed
    runs: list[Run]

    @property
    def title(self) -> str:
        first = self.runs[0]
        return f"{self.kind} scaling of {first.case}, {first.linear_solver} {first.options}".strip()

    def efficiency(self, run: Run) -> float:
        """Core-seconds an unknown, of the first run over this one's: the usual figure for both kinds."""
        first = self.runs[0]
        return (first.total * first.ranks / first.n) / (run.total * run.ranks / run.n)

    def phases(self) -> list[str]:
        names = dict.fromkeys(name for run in self.runs for name in run.seconds if name != "total")
        return sorted(names, key=lambda name: name == "other")


def _number(value: Any, key: str, least: float = 0) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not least <= value < 1e18:
        raise ValueError(f"{key} is {str(value)[:40]}, not a number of at least {least:g}")
    return value


def read_document(path: Path) -> dict[str, Any]:
    """The JSON object in a file, whatever a launcher printed around it."""
    try:
        if path.stat().st_size > _LARGEST_FILE:
            raise InputError(f"{path} is over {_LARGEST_FILE // 10**6} MB; give the JSON that solve printed")
        return parse_document(path.read_text("utf-8-sig", "replace"))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not whole JSON ({error}); was its run cut short?") from None


def parse_document(text: str) -> dict[str, Any]:
    start = ("\n" + text).find("\n{")
    if start < 0:
        raise ValueError("no line starts an object")
    return json.JSONDecoder().raw_decode(text, start)[0]


def read_run(path: Path, cores: int | None = None) -> Run:
    """`cores` decides whether a run was oversubscribed, where its file does not say."""
    document = read_document(path)
    try:
        study = document.get("scaling", {})
        if document["format"] != 1 or study.get("format", 1) != 1:
            raise InputError(f"{path} has a format that this version does not know; upgrade pwtiar")
        n, ranks = (int(_number(document[key], key, 1)) for key in ("n", "ranks"))
        nx, nz = (document.get(key) and int(_number(document[key], key, 1)) for key in ("nx", "nz"))
        _number(document["seconds"]["total"], "seconds.total", 1e-9)
        crowded = study.get("oversubscribed", document.get("oversubscribed"))
        if crowded is None and cores:
            crowded = ranks > cores
        return Run(
            str(path),
            str(document["case"]),
            str(document["linear_solver"]),
            n,
            nx,
            nz,
            ranks,
            int(_number(document["steps"], "steps")),
            bool(document["converged"]),
            {name: _number(value, f"seconds.{name}") for name, value in document["seconds"].items()},
            _number(document["largest_rank_memory_mb"], "largest_rank_memory_mb"),
            {key: _number(document["communication"][key], key) for key in _COUNTS},
            None if crowded is None else bool(crowded),
            str(study.get("study", "")),
            " ".join(study.get("options", [])),
        )
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        cause = f"it has no {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{path} is not the output of `pwtiar solve --json`: {cause}") from None


def gather(paths: Iterable[Path], cores: int | None = None) -> list[Series]:
    """The series in these files and folders. Of repeated runs, the fastest counts."""
    groups: dict[tuple[Any, ...], dict[tuple[int, int], Run]] = defaultdict(dict)
    for path in paths:
        files = sorted(path.glob("*.json")) if path.is_dir() else [path]
        if not files:
            raise InputError(f"{path} holds no .json file; make some with `scaling strong` or `solve --json`")
        for run in (read_run(file, cores) for file in files):
            size = run.n if run.study == "strong" else 0
            group = groups[run.case, run.study, run.linear_solver, run.options, size]
            if run.total <= group.get((run.ranks, run.n), run).total:
                group[run.ranks, run.n] = run
    return [each for group in groups.values() for each in _split([group[key] for key in sorted(group)])]


def _split(runs: list[Run]) -> list[Series]:
    sizes = sorted({run.n for run in runs})
    if len({run.ranks for run in runs}) < len(runs) and runs[0].study != "weak" and len(sizes) < len(runs):
        return [Series("strong", [run for run in runs if run.n == size]) for size in sizes]
    even = all(math.isclose(run.n / run.ranks, runs[0].n / runs[0].ranks, rel_tol=0.25) for run in runs)
    return [Series(runs[0].study or ("strong" if len(sizes) == 1 else "weak" if even else "mixed"), runs)]
