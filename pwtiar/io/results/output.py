"""What the name of an output file asks for."""

from collections.abc import Sequence

from pwtiar.errors import InputError
from pwtiar.io.atomic import PathLike, as_path, check_writable
from pwtiar.parallel.comm import Comm

HDF5 = (".h5", ".hdf5")
PICTURES = (".png", ".svg", ".pdf")
VTK = (".vtr",)  # ParaView's rectilinear grid
CASE_FILE = (".toml",)
_FOR_EVERY_RESULT = (*HDF5, ".csv", ".json", *PICTURES)


def check_output(path: PathLike, comm: Comm, also: Sequence[str] = ()) -> str:
    """Collective. Return the suffix of a path in lower case, or refuse a path that cannot be written.

    `also` are the suffixes that this result takes besides those of every result.
    """

    def checked_suffix() -> str:
        check_writable(path)
        suffix = as_path(path).suffix.lower()
        if suffix not in (*_FOR_EVERY_RESULT, *also):
            further = "".join(f", in {other}" for other in also)
            raise InputError(
                f"cannot tell what to write to {path}; end its name in .h5 or .csv, in .json{further}, "
                "or for a picture in .png, .svg or .pdf"
            )
        return suffix

    return comm.decide(checked_suffix)
