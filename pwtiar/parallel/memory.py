"""How much memory the job may still take, and how much it has taken."""

import os
import resource
import socket
import sys
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from pwtiar.errors import InputError
from pwtiar.parallel.comm import Comm

_ROOT = Path("/")
_MB = 2**20
# For cgroup v2 and v1: the mount, the files of the limit and the usage, and the key of the file cache.
_CGROUPS = {
    "": ("sys/fs/cgroup", "memory.max", "memory.current", "{}_file"),
    "memory": ("sys/fs/cgroup/memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_{}_file"),
}


def _text(path: Path) -> str:
    try:
        return path.read_text().strip()
    except OSError:
        return ""


def _table(path: Path) -> dict[str, int]:
    """The lines of the form `name[:] number [kB]`, in bytes."""
    rows = (line.split() for line in _text(path).splitlines())
    return {
        row[0].rstrip(":"): int(row[1]) * (1024 if row[-1] == "kB" else 1)
        for row in rows
        if len(row) > 1 and row[1].isdigit()
    }


def _cgroup_room() -> Iterator[int]:
    """What is left under the limit of this process's cgroup, and of each one above it."""
    for line in _text(_ROOT / "proc/self/cgroup").splitlines():
        _, controllers, name = line.split(":", 2)
        for controller in set(controllers.split(",")) & set(_CGROUPS):
            mount, limit_file, usage_file, cache_key = _CGROUPS[controller]
            own = Path(name.lstrip("/"))
            for group in (_ROOT / mount / path for path in (own, *own.parents)):
                if (limit := _text(group / limit_file)).isdigit():
                    usage, table = int(_text(group / usage_file) or 0), _table(group / "memory.stat")
                    cache = sum(table.get(cache_key.format(kind), 0) for kind in ("active", "inactive"))
                    yield int(limit) - max(usage - cache, 0)


def _slurm_limit() -> int:
    """SLURM's grant on this node; 0 if there is none."""
    node, cpu, cpus = (
        int(text) if (text := os.environ.get(f"SLURM_{name}", "")).isdigit() else 0
        for name in ("MEM_PER_NODE", "MEM_PER_CPU", "CPUS_ON_NODE")
    )
    return _MB * (node or cpu * cpus)


def available_memory(comm: Comm) -> tuple[float, str]:
    """Collective. The bytes that the ranks can still take in even shares, and what sets that limit."""
    status = _table(_ROOT / "proc/self/status")
    own = np.array([zlib.crc32(socket.gethostname().encode()), status.get("VmRSS", 0)], np.int64)
    nodes, resident = comm.concatenate(own).reshape(-1, 2).T
    here = nodes == own[0]
    installed = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    slurm, address_space = _slurm_limit(), resource.getrlimit(resource.RLIMIT_AS)[0]
    on_node = {
        "the node's free memory": _table(_ROOT / "proc/meminfo").get("MemAvailable", installed),
        "the cgroup's limit": min(_cgroup_room(), default=np.inf),
        "SLURM's --mem": slurm - resident[here].sum() if slurm else np.inf,
        "ulimit -v": (address_space - status.get("VmSize", 0)) * here.sum() if address_space > 0 else np.inf,
    }
    shares = -comm.max(-np.array(list(on_node.values()), float) / here.sum())
    return max(float(shares.min()), 0.0) * comm.size, list(on_node)[shares.argmin()]


def size_text(size: float) -> str:
    """Bytes for people to read."""
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:.0f} MB"


def require_memory(comm: Comm, total_bytes: float, what: str) -> None:
    """Collective. Refuse `what` unless the ranks together can take this much more."""
    room, limit = available_memory(comm)
    if total_bytes > room:
        raise InputError(
            f"{what} needs about {size_text(total_bytes)} of memory, but {limit} allows "
            f"{size_text(room)}. Solve a smaller problem, or use more memory or more nodes."
        )


def peak_memory_mb(comm: Comm) -> tuple[float, float]:
    """Collective. The peaks of resident memory: their sum over the ranks, and the largest."""
    # getrusage would also count the process that started this one.
    peak = _table(_ROOT / "proc/self/status").get("VmHWM")
    if peak is None:
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    peaks = comm.concatenate(np.array([peak / _MB]))
    return float(peaks.sum()), float(peaks.max())
