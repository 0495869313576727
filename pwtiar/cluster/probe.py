"""Facts about this installation, gathered in stages.

Run as a module, it prints each stage as it ends, so that what came before a crash is known.
"""

import importlib
import importlib.util
import json
import os
import platform
import re
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from pwtiar.errors import PwtiarError
from pwtiar.parallel import runtime

Facts = dict[str, Any]
MARK = "pwtiar-probe "
_PACKAGES = ("numpy", "scipy", "h5py", "matplotlib", "yaml", "shapely", "threadpoolctl")


def _packages() -> Facts:
    from importlib.metadata import version

    versions = {}
    broken = {}
    for name in _PACKAGES:
        try:
            versions[name] = getattr(importlib.import_module(name), "__version__", None) or version(name)
        except Exception as error:
            broken[name] = str(error).strip().split("\n")[0]
    return {"python": platform.python_version(), "versions": versions, "broken": broken}


def _mpi() -> Facts:
    if importlib.util.find_spec("mpi4py") is None:
        return {"absent": True}
    mpi = runtime.load_mpi()
    return {
        "version": sys.modules["mpi4py"].__version__,
        "library": " ".join(re.split("[,\n\0]", mpi.Get_library_version())[0].split()),
        "size": mpi.COMM_WORLD.size,
    }


def _libraries() -> Facts:
    """List the MPI libraries in memory once PETSc is loaded. To start PETSc would crash if there were two."""
    if importlib.util.find_spec("petsc4py") is None:
        return {"absent": True}
    importlib.import_module("petsc4py.lib").ImportPETSc()
    maps = Path("/proc/self/maps")
    pattern = r"/.*/libmpi(?:ch|_cray|_gnu\w*|_intel|_ibm)?\.so[.\d]*$"
    return {"paths": sorted(set(re.findall(pattern, maps.read_text() if maps.exists() else "", re.M)))}


def _petsc() -> Facts:
    if importlib.util.find_spec("petsc4py") is None:
        return {"absent": True}
    reason = runtime.fallback_reason()
    petsc = importlib.import_module("petsc4py.PETSc")
    return {
        "version": ".".join(map(str, petsc.Sys.getVersion())),
        "scalar": petsc.ScalarType.__name__,
        "index_bits": 8 * petsc.IntType(0).itemsize,
        "mumps": bool(petsc.Sys.hasExternalPackage("mumps")),
        "unused": reason,
    }


def _slepc() -> Facts:
    if runtime.petsc() is None or importlib.util.find_spec("slepc4py") is None:
        return {"absent": True}
    return {"version": ".".join(map(str, importlib.import_module("slepc4py.SLEPc").Sys.getVersion()))}


def _threads() -> Facts:
    from threadpoolctl import threadpool_info

    from pwtiar.parallel.comm import Comm

    comm = Comm.of()
    importlib.import_module("scipy.linalg")
    with runtime.single_threaded():
        pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    places = comm.collect([platform.node(), runtime.own_cores()])
    beside = [numbers for node, numbers in places if node == places[0][0]]
    return {
        "threads": max((pool["num_threads"] for pool in pools), default=1),
        "variables": [name for name in runtime.THREAD_VARIABLES if os.environ.get(name, "") not in ("", "1")],
        "ranks": len(beside),
        "cores": len(set().union(*beside)),
    }


def _solve() -> Facts:
    """Solve a small problem on all ranks, and again by SciPy alone, which shares no solver with PETSc."""
    import pwtiar
    from pwtiar.parallel.comm import Comm

    def modes(comm: Comm) -> list[complex]:
        result = pwtiar.solve(pwtiar.load_case("tausch"), nx=20, nz=21, comm=comm)
        return [complex(mode.gamma) for mode in result.modes]

    world = Comm.of()
    found = modes(world)
    expected = world.decide(lambda: modes(Comm()))
    distances = [min((abs(one - other) for one in found), default=1.0) for other in expected]
    return {
        "ranks": world.size,
        "backend": world.backend,
        "modes": [len(found), len(expected)],
        "difference": max(distances, default=0.0),
    }


STAGES: dict[str, Callable[[], Facts]] = {
    "packages": _packages,
    "mpi": _mpi,
    "libraries": _libraries,
    "petsc": _petsc,
    "slepc": _slepc,
    "threads": _threads,
    "solve": _solve,
}


def examine(stages: list[str]) -> Iterator[tuple[str, Facts]]:
    """Collective. Yield each stage with its facts, which are {"error": text} where it failed."""
    for name in stages:
        try:
            facts = STAGES[name]()
        except Exception as error:
            kind = "" if isinstance(error, PwtiarError) else f"{type(error).__name__}: "
            facts = {"error": kind + " ".join(str(error).split())}
        yield name, facts
        if len(facts.get("paths", ())) > 1:  # two MPI libraries, so the next stage would crash
            return


if __name__ == "__main__":
    for stage in examine(sys.argv[1:]):
        if runtime.launched_rank() == 0:
            print(MARK + json.dumps(stage), flush=True)
