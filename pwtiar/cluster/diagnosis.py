"""Judges an installation. The probes run in other processes, since a broken MPI crashes or hangs."""

import json
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from pwtiar.cluster import probe
from pwtiar.cluster.launcher import Launcher
from pwtiar.cluster.probe import Facts
from pwtiar.errors import InputError
from pwtiar.version import VERSION

# The stages of `probe` that need one process, and those that need all ranks.
_ALONE = ["packages", "mpi", "libraries", "petsc", "slepc"]
_TOGETHER = ["threads", "solve"]
_AGREEMENT = 1e-7  # of gamma by two solvers, each of which is asked for 1e-9
_REBUILD = (
    "Load the modules that this environment was built with, or remove it and let ./run or a CMake preset "
    "make it again (docs/clusters.md)."
)
_GET_MPI = "For more than one process, set up with ./run or a CMake preset (docs/clusters.md)."
_OTHER_LAUNCHER = (
    "Use the mpiexec of mpi4py's own MPI, or srun --mpi=pmix (see srun --mpi=list); name it with --launcher "
    "or in PWTIAR_LAUNCHER. On a cluster, ask from inside an allocation."
)


@dataclass(frozen=True)
class Finding:
    """One line of `doctor`."""

    check: str
    status: str  # "ok", "warning" or "failed"
    detail: str
    cure: str = ""


def diagnose(ranks: int | None, launcher: str | None, timeout: float) -> Iterator[Finding]:
    """Check one process, and then `ranks` under the launcher; by default two, if there is an MPI."""
    facts = _ask(Launcher(), 1, _ALONE, timeout)
    findings = list(_judge(facts, serial_is_fine=ranks in (None, 1)))
    yield from findings
    if any(finding.status == "failed" for finding in findings):
        return
    if facts["petsc"].get("absent") or facts["petsc"]["unused"]:
        yield from _judge(_ask(Launcher(), 1, _TOGETHER, timeout))
        return
    ranks = ranks or 2
    try:
        start = Launcher.find(launcher)
    except InputError as error:
        yield Finding("launcher", "failed", str(error), _OTHER_LAUNCHER)
        return
    facts = _ask(start, ranks, ["mpi", *_TOGETHER], timeout)
    finding = _launcher(facts.pop("mpi"), str(start), ranks)
    yield finding
    if finding.status == "ok":
        yield from _judge(facts)


def diagnose_in_place(copies: int) -> Iterator[Finding]:
    """Collective. Make the same checks in ranks that a launcher has started already."""
    facts = dict(probe.examine(_ALONE))
    findings = list(_judge(facts, serial_is_fine=False))
    if "size" in facts["mpi"]:
        findings.append(_launcher(facts["mpi"], "the launcher", copies))
    yield from findings
    if all(finding.status != "failed" for finding in findings):
        yield from _judge(dict(probe.examine(_TOGETHER)))


def _ask(launcher: Launcher, ranks: int, stages: list[str], timeout: float) -> dict[str, Facts]:
    """Run these stages in new processes, and return their facts. A crash is the error of the next stage."""
    done = launcher.python(ranks, ["-m", probe.__name__, *stages], timeout)
    facts: dict[str, Facts] = {}
    for line in done.stdout.splitlines():
        if probe.MARK in line:
            name, values = json.loads(line.partition(probe.MARK)[2])
            facts.setdefault(name, values)
    missing = [name for name in stages if name not in facts]
    if missing and (done.returncode or not facts):
        lines = [line.strip() for line in done.stderr.splitlines() if line.strip("-* ")]
        said = lines[-1:] if "Traceback" in done.stderr else lines[:4]
        facts[missing[0]] = {"error": f"ended with code {done.returncode}: {' '.join(said) or 'no message'}"}
    return facts


def _judge(facts: dict[str, Facts], serial_is_fine: bool = True) -> Iterator[Finding]:
    """Yield the findings of each stage. Unless `serial_is_fine`, what rules out several ranks fails."""
    for stage, values in facts.items():
        check, judge = _JUDGES[stage]
        if "error" in values:
            yield Finding(check, "warning" if stage == "slepc" else "failed", values["error"], _REBUILD)
        elif not values.get("absent"):
            for finding in judge(values):
                unused = stage == "petsc" and finding.check == "backend" and not serial_is_fine
                yield Finding(finding.check, "failed", finding.detail, finding.cure) if unused else finding
        elif stage == "slepc":
            yield Finding(
                check, "warning", "not available", "Only crosscheck needs it: see docs/clusters.md."
            )
        elif stage != "libraries":
            detail = "not installed: only one process can solve, through SciPy"
            yield Finding(check, "warning" if serial_is_fine else "failed", detail, _GET_MPI)


def _finding(check: str, good: bool, detail: str, cure: str, otherwise: str = "failed") -> Finding:
    """Return a finding that is "ok" if `good`, and has the status `otherwise` and the cure if not."""
    return Finding(check, "ok", detail) if good else Finding(check, otherwise, detail, cure)


def _packages(facts: Facts) -> Iterator[Finding]:
    yield Finding("pwtiar", "ok", f"{VERSION} on Python {facts['python']}, {sys.executable}")
    yield Finding("packages", "ok", ", ".join(" ".join(pair) for pair in facts["versions"].items()))
    for name, error in facts["broken"].items():
        cure = (
            f"{sys.executable} -m pip install {'pyyaml' if name == 'yaml' else name}, and check PYTHONPATH."
        )
        yield Finding(name, "failed", f"does not load: {error}", cure)


def _mpi(facts: Facts) -> Iterator[Finding]:
    yield Finding("mpi4py", "ok", f"{facts['version']} on {facts['library']}")


def _libraries(facts: Facts) -> Iterator[Finding]:
    paths = facts["paths"]
    if not paths:
        yield Finding(
            "one MPI", "warning", "cannot see which MPI library is loaded", "Trust the solve below."
        )
        return
    cure = (
        "Compile mpi4py for PETSc's MPI: "
        "MPICC=<its mpicc> pip install --force-reinstall --no-cache-dir --no-binary mpi4py mpi4py"
    )
    yield _finding("one MPI", len(paths) == 1, f"mpi4py and PETSc load {' and '.join(paths)}", cure)


def _petsc(facts: Facts) -> Iterator[Finding]:
    limit = ""
    if facts["index_bits"] == 32:
        limit = f", so at most {2**31 - 1:,} unknowns, and as many entries a rank"
    usable = facts["scalar"] == "complex128"
    cure = "Use a PETSc configured --with-scalar-type=complex in double precision (docs/clusters.md)."
    yield Finding("PETSc", "ok", facts["version"])
    yield _finding("scalars", usable, facts["scalar"], cure)
    yield Finding("indices", "ok", f"{facts['index_bits']} bits{limit}")
    cure = "Use a PETSc configured with MUMPS, as by --download-mumps --download-scalapack."
    yield _finding("MUMPS", facts["mumps"], "present" if facts["mumps"] else "not in this PETSc", cure)
    if usable and facts["mumps"] and facts["unused"]:
        yield Finding(
            "backend", "warning", f"SciPy on one process: {facts['unused']}", "Undo that to use PETSc."
        )


def _slepc(facts: Facts) -> Iterator[Finding]:
    yield Finding("SLEPc", "ok", facts["version"])


def _launcher(facts: Facts, name: str, ranks: int) -> Finding:
    if "size" not in facts:
        return Finding("launcher", "failed", f"{name} {facts.get('error', 'hides mpi4py')}", _OTHER_LAUNCHER)
    if facts["size"] != ranks:
        detail = f"{name} was to start {ranks} ranks, but a task is rank 0 of {facts['size']}"
        return Finding("launcher", "failed", detail, _OTHER_LAUNCHER)
    return Finding("launcher", "ok", f"{name} starts one job of {ranks} ranks")


def _threads(facts: Facts) -> Iterator[Finding]:
    detail = "{threads} a rank; {ranks} rank(s) on the {cores} core(s) of the first node".format(**facts)
    unset = f", and unset {' and '.join(facts['variables'])}" if facts["variables"] else ""
    cure = f"Expect slow runs. Use no more ranks than cores{unset}."
    yield _finding("threads", facts["threads"] * facts["ranks"] <= facts["cores"], detail, cure, "warning")


def _solve(facts: Facts) -> Iterator[Finding]:
    found, expected = facts["modes"]
    detail = f"{found} modes on {facts['ranks']} rank(s) by {facts['backend']}"
    if facts["backend"] == "petsc":
        detail += f", within {facts['difference']:.0e} of the {expected} by SciPy"
    cure = "Unset PETSC_OPTIONS and move any .petscrc away. If that does not help, try another BLAS or MUMPS."
    yield _finding("solve", found == expected > 0 and facts["difference"] < _AGREEMENT, detail, cure)


_JUDGES: dict[str, tuple[str, Callable[[Facts], Iterator[Finding]]]] = {
    "packages": ("packages", _packages),
    "mpi": ("mpi4py", _mpi),
    "libraries": ("petsc4py", _libraries),
    "petsc": ("PETSc", _petsc),
    "slepc": ("SLEPc", _slepc),
    "threads": ("threads", _threads),
    "solve": ("solve", _solve),
}
