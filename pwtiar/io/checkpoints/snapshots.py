"""A checkpoint's folder: data files that never change, and a manifest that names the ones that count.

Each rank writes its own rows. Replacing the manifest commits a write, so a kill at any moment leaves the
old checkpoint or the new one. What the snapshots mean is not known here.
"""

import os
import re
import secrets
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from pwtiar.arrays import Array, decode
from pwtiar.errors import InputError, PwtiarError
from pwtiar.io.atomic import PART, sync_folder, write_failure
from pwtiar.io.checkpoints.lock import in_use
from pwtiar.io.checkpoints.manifest import LOCK, MANIFEST, damaged, read_manifest, write_manifest
from pwtiar.monitor import Snapshot
from pwtiar.parallel.comm import Comm

_DATA = re.compile(rf"[0-9a-f]{{8}}-(finished|current)-\d+\.data|\.pwtiar-\w+{re.escape(PART)}")
_BLOCK_BYTES = 1 << 22  # read at a time for a checksum
_ENTRY = np.dtype("<c16")
Frozen = tuple[bytes, Sequence[Array], int]  # a snapshot whose shared part is encoded


class _Rows(Sequence[Array]):
    """Some rows of stored vectors, read one vector at a time, so that a basis is never held twice."""

    def __init__(self, folder: Path, pieces: list[Any], numbers: range, start: int, stop: int) -> None:
        self._folder, self._pieces, self._numbers, self._rows = folder, pieces, numbers, (start, stop)

    def __len__(self) -> int:
        return len(self._numbers)

    def __getitem__(self, index: Any) -> Any:
        number, (start, stop) = self._numbers[index], self._rows
        if isinstance(number, range):
            return _Rows(self._folder, self._pieces, number, start, stop)
        vector = np.empty(stop - start, complex)
        for name, offset, first, last in self._pieces:
            low, high = max(first, start), min(last, stop)
            if low < high:
                place = offset + _ENTRY.itemsize * (number * (last - first) + low - first)
                vector[low - start : high - start] = np.fromfile(
                    self._folder / name, _ENTRY, high - low, offset=place
                )
        return vector


class SnapshotFolder:
    """All methods are collective. Opening checks every byte, and changes nothing."""

    def __init__(self, folder: Path, comm: Comm) -> None:
        self.folder, self.comm = folder, comm
        self.manifest: dict[str, Any] = comm.decide(lambda: read_manifest(folder))
        with comm.together():
            for name, (size, checksum) in list(self.manifest["files"].items())[comm.rank :: comm.size]:
                self._verify(name, size, checksum)

    def _verify(self, name: str, size: int, checksum: int) -> None:
        found = 0
        try:
            if not _DATA.fullmatch(name) or (self.folder / name).stat().st_size != size:
                raise damaged(self.folder, f"{name} has the wrong size")
            with open(self.folder / name, "rb") as file:
                while block := file.read(_BLOCK_BYTES):
                    found = zlib.crc32(block, found)
        except OSError as error:
            raise damaged(self.folder, f"{name}: {error.strerror}") from error
        if found != checksum:
            raise damaged(self.folder, f"{name} fails its checksum")

    def read(
        self, key: str, start: int, stop: int, any_size: bool = False, group: Comm | None = None
    ) -> Snapshot | None:
        """The snapshot under `key`, with rows `start` to `stop` of its vectors; None if there is none.

        Vectors of another length than the ranks' rows are refused, unless the caller takes `any_size`.
        A `group` of the ranks can read without the others.
        """
        comm = group or self.comm
        entry = self.manifest["snapshots"].get(key)
        if entry is None:
            return None
        name, offset, length = entry["shared"]
        with comm.together(), open(self.folder / name, "rb") as file:
            file.seek(offset)
            shared = decode(file.read(length))
        size = sum(last - first for _, _, first, last in entry["pieces"])
        if entry["vectors"] and not any_size and int(comm.max(stop)) not in (0, size):
            raise InputError(
                f"the checkpoint {self.folder} was made for {size:,} unknowns, which this installation "
                "does not reproduce; resume where it was made, or give another --checkpoint"
            )
        vectors = _Rows(self.folder, entry["pieces"], range(entry["vectors"]), start, stop)
        return Snapshot(shared, vectors, start, size)

    def write(self, finished: Mapping[str, Frozen], current: Mapping[str, Frozen], **facts: Any) -> None:
        """Add or replace snapshots. After a failure the earlier checkpoint stands."""
        comm, stamp = self.comm, self.comm.share(secrets.token_hex(4))
        files, entries = dict(self.manifest["files"]), dict(self.manifest["snapshots"])
        comm.decide(self._check_unchanged)
        try:
            for kind, snapshots in (("finished", finished), ("current", current)):
                with comm.together(), self._explained():
                    own = self._write_own(f"{stamp}-{kind}-{comm.rank}.data", snapshots)
                reports = comm.collect(own)
                for report in reports:
                    files |= report["files"]
                for key, first in reports[0]["snapshots"].items():
                    pieces = [piece for report in reports for piece in report["snapshots"][key]["pieces"]]
                    entries[key] = first | {"pieces": pieces, "finished": kind == "finished"}
            used = {part[0] for entry in entries.values() for part in (entry["shared"], *entry["pieces"])}
            files = {name: record for name, record in files.items() if name in used}
            manifest = self.manifest | facts | {"files": files, "snapshots": entries}
            manifest["stamp"] = stamp
            comm.decide(lambda: self._commit(manifest))
            self.manifest = manifest
        except PwtiarError:
            comm.decide(lambda: self._tidy(stamp))
            raise
        comm.decide(lambda: self._tidy(stamp))

    def _check_unchanged(self) -> None:
        """Where locks do not reach from node to node, the run that writes first keeps the folder."""
        if read_manifest(self.folder).get("stamp") != self.manifest.get("stamp"):
            raise in_use(self.folder)

    def _commit(self, manifest: dict[str, Any]) -> None:
        self._check_unchanged()
        write_manifest(self.folder, manifest)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise write_failure(self.folder, error) from error

    def _write_own(self, name: str, snapshots: Mapping[str, Frozen]) -> dict[str, Any]:
        """This rank's file, and where each snapshot lies in it."""
        blocks: list[Any] = []
        size, checksum, entries = 0, 0, {}
        for key, (shared, vectors, start) in snapshots.items():
            shared = shared if self.comm.rank == 0 else b""
            count = len(vectors[0]) if len(vectors) else 0
            pieces = [[name, size + len(shared), start, start + count]] if count else []
            entries[key] = {"shared": [name, size, len(shared)], "vectors": len(vectors), "pieces": pieces}
            blocks += [shared, *vectors]
            size += len(shared) + _ENTRY.itemsize * count * len(vectors)
        if size:
            with open(self.folder / name, "xb") as file:
                for block in blocks:
                    data = block if isinstance(block, bytes) else np.ascontiguousarray(block, _ENTRY).data
                    file.write(data)
                    checksum = zlib.crc32(data, checksum)
                file.flush()
                os.fsync(file.fileno())
            sync_folder(self.folder)
        return {"files": {name: [size, checksum]} if size else {}, "snapshots": entries}

    def _tidy(self, stamp: str) -> None:
        """Remove what the manifest on the disk does not name: older states, and writes that did not end."""
        with suppress(OSError, InputError):
            manifest = read_manifest(self.folder)
            kept = {MANIFEST, LOCK, *manifest["files"]}
            # In a folder that another run has taken, a file without a place may be one that it is writing.
            prefix = "" if manifest.get("stamp") in (stamp, self.manifest.get("stamp")) else stamp
            for name in os.listdir(self.folder):
                if name not in kept and name.startswith(prefix) and _DATA.fullmatch(name):
                    (self.folder / name).unlink()
