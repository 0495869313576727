"""Reads the tree that `hdf5` wrote, and refuses a file that is foreign, too new or damaged."""

import json
import math
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from pwtiar.errors import InputError, PwtiarError
from pwtiar.io.atomic import PathLike, as_path
from pwtiar.io.results.hdf5 import FORMAT
from pwtiar.version import VERSION

BEST_COMPRESSION = 1032  # the ratio that deflate can reach, should a user have repacked the file
_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_MOST_ABSENT = 10**6  # entries of a list; more than any sweep has points


@contextmanager
def reading_hdf5(path: PathLike) -> Iterator[Any]:
    """Open one of our files and give its root. Whatever goes wrong in the block is put down to damage."""
    import h5py

    foreign = InputError(f"{path} is not a result of pwtiar; give a file written by --output FILE.h5")
    if _signature_of(path) != _SIGNATURE:
        raise foreign
    try:
        with h5py.File(as_path(path), "r", locking=False) as root:
            if read_attribute(root, "program") != "pwtiar":
                raise foreign
            version = int(root.attrs["format"])
            if version > FORMAT:
                raise InputError(
                    f"{path} has format {version}, and pwtiar {VERSION} reads up to {FORMAT}; upgrade pwtiar"
                )
            _check_sizes(root)
            yield root
    except (PwtiarError, MemoryError, ImportError):
        raise
    except Exception as error:
        if "memory allocation failed" in str(error):  # h5py has no class for HDF5's own lack of memory
            raise MemoryError(f"while reading {path}") from error
        raise InputError(f"{path} is damaged ({error}); restore it from a copy, or solve again") from error


def _signature_of(path: PathLike) -> bytes:
    file = as_path(path)
    try:
        if not file.is_file():
            raise InputError(f"there is no file {path}; give a result that --output or save has written")
        with file.open("rb") as stream:
            return stream.read(len(_SIGNATURE))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error


def read_attribute(group: Any, name: str) -> Any:
    """Return an attribute as a Python value, or None if it was left out."""
    if name not in group.attrs:  # `attrs.get` would take a damaged attribute for an absent one
        return None
    value = np.asarray(group.attrs[name]).item()
    return value.decode() if isinstance(value, bytes) else value


def read_tree(group: Any, skip: Collection[str] = ()) -> Any:
    """Return the dict or the list that a group holds. Members named in `skip` are not read, at any depth."""
    import h5py

    tree = {name: read_attribute(group, name) for name in group.attrs}
    for name in group:
        if name in skip:
            continue
        member = group[name]
        if isinstance(member, h5py.Group):
            tree[name] = read_tree(member, skip)
        elif member.dtype.kind == "S":
            tree[name] = json.loads(member[0])
        else:
            tree[name] = member[()]
    is_list = "count" in tree and all(name.isdigit() for name in tree.keys() - {"count"})
    return _as_list(group, tree) if is_list else tree


def _as_list(group: Any, members: dict[str, Any]) -> list[Any]:
    """Return the numbered members in order, with None for those that are absent."""
    count = int(members.pop("count"))
    # An absent entry, such as a failed point of a sweep, still has its value or note elsewhere in the file.
    most_absent = min(group.file.id.get_filesize(), _MOST_ABSENT)
    if not 0 <= count <= len(members) + most_absent:
        raise ValueError(f"{group.name} claims {count:,} entries, and holds {len(members):,}")
    return [members.get(str(index)) for index in range(count)]


def _check_sizes(root: Any) -> None:
    """Refuse a dataset that claims more than the file holds, before anything is allocated for it."""
    from h5py import h5d, h5l, h5o

    links: list[tuple[bytes, int]] = []
    root.id.links.visit(lambda name, link: links.append((name, link.type)), info=True)
    file_size = root.id.get_filesize()
    for name, link_type in links:
        if link_type != h5l.TYPE_HARD:
            raise ValueError(f"{name.decode()} is a link to something else")
        item = h5o.open(root.id, name)
        if isinstance(item, h5d.DatasetID):
            claimed = _claimed_bytes(item)
            if claimed > _held_bytes(item, file_size):
                raise ValueError(f"{name.decode()} claims {claimed:,} bytes, which the file does not hold")


def _claimed_bytes(dataset: Any) -> int:
    """Return the memory that reading would take, for the whole dataset or for one chunk if that is larger."""
    from h5py import h5d

    entries = math.prod(dataset.shape)
    layout = dataset.get_create_plist()
    if layout.get_layout() == h5d.CHUNKED:
        entries = max(entries, math.prod(layout.get_chunk()))
    return entries * dataset.get_type().get_size()


def _held_bytes(dataset: Any, file_size: int) -> int:
    """Return the most that the dataset's storage in this file can unpack to."""
    from h5py import h5z

    layout = dataset.get_create_plist()
    if layout.get_external_count():
        return 0
    stored = min(dataset.get_storage_size(), file_size)
    filters = {layout.get_filter(index)[0] for index in range(layout.get_nfilters())}
    compressed = bool(filters - {h5z.FILTER_FLETCHER32})
    return stored * BEST_COMPRESSION if compressed else stored
