"""Starts MPI and PETSc where they exist, and checks that they fit the launcher."""

import ctypes
import functools
import importlib.util
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pwtiar.errors import InputError
from pwtiar.monitor import Monitor
from pwtiar.parallel.petsc.log import PetscLog

# A BLAS, by threadpoolctl's name for it, obeys its own variable, and without that OMP_NUM_THREADS.
_OWN_THREAD_VARIABLE = {"openblas": "OPENBLAS_NUM_THREADS", "mkl": "MKL_NUM_THREADS"}
THREAD_VARIABLES = ("OMP_NUM_THREADS", *_OWN_THREAD_VARIABLE.values())
# SLURM_NTASKS is left out: a batch script has it although it runs as one process.
_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "MV2_COMM_WORLD_RANK", "SLURM_PROCID")
# One of these is set wherever a launcher offers the ranks a way to find each other.
_WIRE_UP_PREFIXES = ("PMI", "OMPI_COMM_WORLD", "I_MPI_PMI", "MV2_COMM_WORLD", "PALS_")
# Open MPI's and MPICH's mpiexec set one of these, and srun neither.
_MPIEXEC_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "MPI_LOCALNRANKS")
_STEP_PREFIXES = ("SLURM_STEP", "SLURM_PROCID", "PMI")  # what srun gives each of its tasks
_CPUS = Path("/sys/devices/system/cpu")
_petsc_arguments: list[str] | None = None  # of the command line, or None where pwtiar is a library


def _typed_at_sruns_shell() -> bool:
    """Whether this is a command in `srun --pty bash`, where the shell is the task, and no others run this."""
    task = os.environ.get("SLURM_TASK_PID", "")
    if not (task.isdigit() and "SLURM_PTY_PORT" in os.environ) or os.environ.keys() & _MPIEXEC_VARIABLES:
        return False
    try:
        os.close(os.open("/dev/tty", os.O_RDONLY))  # the tasks of an srun typed at that shell have none
        return os.getpgid(int(task)) != os.getpgrp()  # an interactive shell gives each command its own group
    except OSError:
        return False


@functools.cache
def _disown_step() -> None:
    """Drop the variables of a job step that this process has inherited without being one of its tasks."""
    if _typed_at_sruns_shell():
        for name in [name for name in os.environ if name.startswith(_STEP_PREFIXES)]:
            del os.environ[name]


def _first_integer(names: Sequence[str], default: int) -> int:
    """Return the value of the first of these environment variables that holds a whole number."""
    _disown_step()
    for name in names:
        text = os.environ.get(name, "")
        if text.isdigit():
            return int(text)
    return default


def launched_size() -> int:
    """Return how many copies the launcher says that it started."""
    return _first_integer(_SIZE_VARIABLES, 1)


def launched_rank() -> int:
    """Return which copy the launcher says that this is."""
    return _first_integer(_RANK_VARIABLES, 0)


def is_launched() -> bool:
    """Say whether this is a rank that a launcher started, which can start no others."""
    return launched_size() > 1 or any(name in os.environ for name in ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE"))


def own_cores() -> list[str]:
    """Return a name for each core that this process may run on. Its hardware threads count once."""
    cpus = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(os.cpu_count() or 1)
    lists = {cpu: _CPUS / f"cpu{cpu}/topology/thread_siblings_list" for cpu in cpus}
    return sorted({path.read_text().strip() if path.exists() else str(cpu) for cpu, path in lists.items()})


def pass_to_petsc(arguments: Sequence[str]) -> None:
    """Keep PETSc's own command-line options for its start."""
    global _petsc_arguments
    _petsc_arguments = list(arguments)


def is_program() -> bool:
    """Say whether pwtiar runs from its own command line, so that all of PETSc's options are meant for it."""
    return _petsc_arguments is not None


def has_petsc_options() -> bool:
    """Say whether the user has given PETSc options, on the command line or in the environment."""
    return bool(_petsc_arguments or os.environ.get("PETSC_OPTIONS"))


def load_mpi() -> Any:
    """Import `mpi4py.MPI`, which starts MPI."""
    _disown_step()
    hidden = {}
    if not any(name.startswith(_WIRE_UP_PREFIXES) for name in os.environ):
        # A single process needs neither Open MPI's daemon nor its search for networks.
        os.environ.setdefault("OMPI_MCA_ess_singleton_isolated", "1")
        os.environ.setdefault("OMPI_MCA_pml", "ob1")
        # Open MPI aborts in a task of `srun --mpi=none`. Let it start alone, so that `world` can explain.
        hidden = {name: os.environ.pop(name) for name in list(os.environ) if name.startswith("SLURM_STEP")}
    try:
        return importlib.import_module("mpi4py.MPI")
    finally:
        os.environ.update(hidden)


@functools.cache
def _start() -> tuple[Any, str]:
    """Start PETSc, and return its module, or None and the reason why it cannot serve."""
    if os.environ.get("PWTIAR_BACKEND") == "scipy":
        return None, "PWTIAR_BACKEND=scipy is set"
    for name in ("mpi4py", "petsc4py"):
        if importlib.util.find_spec(name) is None:
            return None, f"{name} is not installed"
    try:
        load_mpi()
        importlib.import_module("petsc4py").init(["pwtiar", "-no_signal_handler", *(_petsc_arguments or [])])
        module = importlib.import_module("petsc4py.PETSc")
    except (ImportError, OSError, RuntimeError, ValueError) as error:  # ValueError: built for another NumPy
        if hasattr(error, "ierr") and has_petsc_options():
            raise InputError("PETSc cannot start with its options; check the files that they name") from None
        return None, f"PETSc does not load ({error})"
    if not issubclass(module.ScalarType, complex):
        return None, "this PETSc has real scalars; it must be configured --with-scalar-type=complex"
    if not module.Sys.hasExternalPackage("mumps"):
        return None, "this PETSc has no parallel LU; it must be configured with MUMPS"
    Monitor.profiler = PetscLog(module)
    return module, ""


def petsc() -> Any:
    """Return the `petsc4py.PETSc` module, or None where no complex PETSc with MUMPS is installed."""
    return _start()[0]


@functools.cache
def petsc_library() -> ctypes.PyDLL:
    """Return PETSc's C functions, for those that petsc4py does not offer."""
    return ctypes.PyDLL(petsc().__file__)


def fallback_reason() -> str:
    """Return why SciPy serves in place of PETSc, or an empty string if it does not."""
    return _start()[1]


def world() -> Any:
    """Return MPI's world communicator, or None on the SciPy fallback."""
    copies = launched_size()
    if petsc() is None:
        if copies > 1:
            raise InputError(
                f"started as {copies} copies, but {fallback_reason()}, so each would solve the whole "
                "problem alone. Run one process without mpiexec or srun, or set up MPI with ./run."
            )
        return None
    from mpi4py import MPI

    if copies > 1 and MPI.COMM_WORLD.size == 1:
        raise InputError(
            f"the launcher started {copies} tasks, but each is rank 0 of 1: it does not belong to the MPI "
            "that mpi4py uses. Use that MPI's own mpiexec, or srun --mpi=pmix (see srun --mpi=list)."
        )
    return MPI.COMM_WORLD


def start_single_threaded() -> None:
    """Set each thread variable that the user has left open to 1. Call it before NumPy is loaded."""
    if not os.environ.get("OMP_NUM_THREADS"):
        os.environ.update({name: "1" for name in THREAD_VARIABLES if not os.environ.get(name)})


@contextmanager
def single_threaded() -> Iterator[None]:
    """Limit each BLAS to one thread for a while, unless the user has chosen a number for it."""
    if os.environ.get("OMP_NUM_THREADS"):
        yield
        return
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be limited)
    from threadpoolctl import ThreadpoolController

    pools = ThreadpoolController()
    chosen = {library for library, name in _OWN_THREAD_VARIABLE.items() if os.environ.get(name)}
    others = [pool["internal_api"] for pool in pools.info() if pool["internal_api"] not in chosen]
    with pools.select(internal_api=others).limit(limits=1):
        yield
