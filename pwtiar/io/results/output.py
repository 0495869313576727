"""What the name of an output file asks for."""

from collections.abc import Sequence

from pwtiar.errors import InputError
from pwtiar.io.atomic import PathLike, as_path, check_writable
from pwtiar.parallel.comm import Comm

PICTURES = (".png", ".svg", ".pdf")
_FORMATS = {".h5": "hdf5", ".hdf5": "hdf5", ".csv": "csv", ".json": "json"}
_FORMATS |= dict.fromkeys(PICTURES, "picture")


def check_output(path: PathLike, comm: Comm, also: Sequence[str] = ()) -> str:
    """Collective. "hdf5", "csv", "json" or "picture", by the suffix; or the suffix itself, if in `also`.

    A path that cannot be written is refused.
    """

    def check() -> str:
        check_writable(path)
        if (suffix := as_path(path).suffix.lower()) in also:
            return suffix
        if suffix not in _FORMATS:
            raise InputError(
                f"cannot tell what to write to {path}; end its name in .h5 or .csv, in .json"
                f"{''.join(f', in {other}' for other in also)}, or for a picture in .png, .svg or .pdf"
            )
        return _FORMATS[suffix]

    return comm.decide(check)
