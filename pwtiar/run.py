"""What every kind of result has: the facts of its run, and the methods that print, draw and save it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from pwtiar.codec import Supplied, to_document
from pwtiar.errors import InputError
from pwtiar.monitor import Monitor
from pwtiar.parallel import runtime
from pwtiar.parallel.comm import Comm
from pwtiar.parallel.memory import peak_memory_mb
from pwtiar.presentation import FilePath, presenter

if TYPE_CHECKING:
    from matplotlib.figure import Figure

JSON_FORMAT = 1


@dataclass(frozen=True, kw_only=True)
class Run:
    """The base of every result. `print(result)` shows its table, and so does a notebook.

    Attributes
    ----------
    n : int
        The number of unknowns of the finest mesh.
    ranks : int
        The number of MPI ranks that did the work.
    backend : str
        "petsc" or "scipy".
    linear_solver : str
        The solver of the linear systems, such as "mumps", or "kronecker" for the iterative one of fine
        three-dimensional meshes.
    eigensolver : str or None
        What ran on the mesh that gave the result: "wtiar", "tiar", "iar", "nonlinear-arnoldi" or, on a fine
        three-dimensional mesh, "jacobi-davidson"; or "qz" for a crowd of a small general problem.
        It is None for diffraction and devices, which need none of
        them, and in a file of release 1.0 or 1.1.
    steps : int
        The number of Arnoldi steps.
    converged : bool
        Whether all that was asked for was reached. A run that falls short returns too, so check this.
    seconds : mapping of str to float
        The wall time of each phase, and the "total".
    peak_memory_mb, largest_rank_memory_mb : float
        The peak memory, summed over the ranks and of the largest rank.
    communication : mapping of str to float
        The messages and bytes of one Arnoldi step, without those inside PETSc and MUMPS.
    notes : tuple of str
        What was assumed, and why the run fell short if it did.
    """

    n: int
    ranks: int
    backend: str
    linear_solver: str
    eigensolver: str | None = None
    steps: int
    converged: bool
    seconds: Mapping[str, float]
    peak_memory_mb: float
    largest_rank_memory_mb: float
    communication: Mapping[str, float]
    notes: tuple[str, ...]
    _comm: Supplied[Comm] = field(default_factory=Comm, repr=False, compare=False)

    def to_dict(self) -> dict[str, Any]:
        """Return the document that `--json` prints."""
        return {"format": JSON_FORMAT} | to_document(self)

    def save(self, path: FilePath) -> None:
        """Write the result to a file. All ranks that computed it must call this together.

        Parameters
        ----------
        path : str or path
            Its suffix says what to write. ".h5" holds everything, fields too, and `load_result` reads it.
            ".csv" is the table, ".json" the document of `to_dict`, and ".png", ".svg" or ".pdf" the picture.
        """
        presenter().save(self, path)

    def plot(self, path: FilePath | None = None, kind: str | None = None, **options: Any) -> "Figure":
        """Draw the result.

        Parameters
        ----------
        path : str or path, optional
            A ".png", ".svg" or ".pdf" file in which to save the picture.
        kind : str, optional
            One of the kinds that the `plot` command has for this result. The default is the command's.
        **options
            The options of that kind, such as `periods` and `part` for a field.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return presenter().plot_result(self, path, kind, options)

    def __str__(self) -> str:
        return presenter().text(self)

    def _repr_html_(self) -> str:
        return presenter().html(self)


def measured(comm: Comm, monitor: Monitor) -> dict[str, Any]:
    """Collective. Return those keywords of `Run` that come from the ranks and the clock."""
    if comm.backend == "scipy" and runtime.fallback_reason():
        monitor.note(f"Solved on one process through SciPy, because {runtime.fallback_reason()}.")
    total, largest = peak_memory_mb(comm)
    seconds, notes, traffic = comm.share([monitor.timings(), monitor.notes, monitor.traffic])
    names = ("reductions_per_step", "broadcasts_per_step", "bytes_per_step")
    return {
        "ranks": comm.size,
        "backend": comm.backend,
        "seconds": seconds,
        "peak_memory_mb": total,
        "largest_rank_memory_mb": largest,
        "communication": dict(zip(names, traffic, strict=True)),
        "notes": tuple(notes),
        "_comm": comm,
    }


def ranks_for(linear_solver: str, comm: Comm) -> Comm:
    """Return the group of ranks on whose backend this linear solver runs."""
    if linear_solver == "superlu" and comm.size > 1:
        raise InputError(f"superlu runs on one process, not on {comm.size}; use --linear-solver mumps")
    if linear_solver == "mumps" and comm.backend != "petsc":
        raise InputError(f"MUMPS is not available: {runtime.fallback_reason()}. Set it up with ./run.")
    return Comm() if linear_solver == "superlu" else comm
