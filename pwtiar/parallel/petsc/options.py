"""The user's PETSc options: those that reach pwtiar's direct solver, and those that nothing has read.

The solver's options have the prefix `pwtiar_`, so that they cannot be taken for those of a program that calls
pwtiar. On pwtiar's own command line there is no such program, and the prefix may be left out.
"""

import ctypes
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from pwtiar.parallel import runtime
from pwtiar.parallel.comm import Comm
from pwtiar.parallel.matrix import petsc_options

PREFIX = "pwtiar_"
_MUMPS = "mat_mumps_"
_PACKAGES = ("mumps", "superlu", "umfpack", "klu", "mkl", "strumpack", "pastix", "cholmod")
_OF_THE_SOLVER = ("ksp_", "pc_", "sub_", "mg_", "redundant_", *(f"mat_{name}_" for name in _PACKAGES))
_READ_AT_EXIT = ("log_", "options_", "memory_", "malloc_", "objects_", "citations", "mpidump", "no_signal_")


def given_options() -> dict[str, str]:
    """Return all of PETSc's options by their names, without the dash. This does not count as reading them."""
    return {name.lower(): value or "" for name, value in runtime.petsc().Options().getAll().items()}


def _may_lack_prefix(name: str) -> bool:
    return name.startswith(_OF_THE_SOLVER if runtime.is_program() else _MUMPS)


def solver_options() -> dict[str, str]:
    """Return the options that are meant for the solver, without their prefix. One that has it wins."""
    given = given_options()
    bare = {name: value for name, value in given.items() if _may_lack_prefix(name)}
    return bare | {name.removeprefix(PREFIX): given[name] for name in given if name.startswith(PREFIX)}


def spelled(options: Mapping[str, str]) -> str:
    """Return some of the `solver_options` as the user gave them."""
    given = given_options()
    words = [f"-{PREFIX if PREFIX + name in given else ''}{name} {value}" for name, value in options.items()]
    return " ".join(word.strip() for word in words)


@contextmanager
def solver_defaults(defaults: Mapping[str, str], forced: Mapping[str, str] | None = None) -> Iterator[None]:
    """Within the block, the solver finds the user's options under its prefix, and else these defaults.

    `forced` options even override the user's.
    """
    given = given_options()
    bare = {name: given[name] for name in given if _may_lack_prefix(name) and PREFIX + name not in given}
    with petsc_options({PREFIX + name: value for name, value in {**defaults, **bare}.items()}):
        try:
            with petsc_options({PREFIX + name: value for name, value in (forced or {}).items()}, force=True):
                yield
        finally:
            for name in bare:
                if _was_read(PREFIX + name):
                    runtime.petsc().Options().hasName(name)  # which marks it as read too


def _was_read(name: str) -> bool:
    was_read = ctypes.c_int(0)
    runtime.petsc_library().PetscOptionsUsed(None, name.encode(), ctypes.byref(was_read))
    return bool(was_read.value)


def unused_option_notes(comm: Comm) -> list[str]:
    """Collective. Return a warning if there are options that no rank has read."""
    if comm.mpi is None:
        return []
    unread = [name for name in given_options() if not (name.startswith(_READ_AT_EXIT) or _was_read(name))]
    of_each_rank = comm.collect(unread)
    unused = [f"-{name}" for name in of_each_rank[0] if all(name in names for names in of_each_rank)]
    if not unused:
        return []
    return [
        f"Warning: nothing used the PETSc option{'s' if len(unused) > 1 else ''} {', '.join(unused)}. "
        "Check the spelling, and that the solver which ran has such an option."
    ]
