"""The memory that a job may use, read from made-up system files."""

import launch
import pytest

from pwtiar.errors import InputError
from pwtiar.parallel import memory
from pwtiar.parallel.comm import Comm

GB = 2**30


@pytest.fixture
def system(tmp_path, monkeypatch):
    """Writes files under a root on which 64 GB are free and each process holds 1 GB."""

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    monkeypatch.setattr(memory, "_ROOT", tmp_path)
    for name in ("MEM_PER_NODE", "MEM_PER_CPU", "CPUS_ON_NODE"):
        monkeypatch.delenv(f"SLURM_{name}", raising=False)
    write({"proc/meminfo": f"MemAvailable:   {64 * 2**20} kB", "proc/self/status": f"VmRSS:\t{2**20} kB"})
    return write


def test_a_parent_cgroup_limits_and_its_file_cache_does_not_count(system):
    job = "sys/fs/cgroup/job"
    system({"proc/self/cgroup": "0::/job/step", f"{job}/step/memory.max": "max"})
    assert memory.available_memory(Comm()) == (64 * GB, "the node's free memory")
    system({f"{job}/memory.max": 8 * GB, f"{job}/memory.current": 5 * GB})
    system({f"{job}/memory.stat": f"anon {2 * GB}\nactive_file {GB}\ninactive_file {2 * GB}"})
    assert memory.available_memory(Comm()) == (6 * GB, "the cgroup's limit")


def test_the_older_cgroups_in_a_container(system):
    mount = "sys/fs/cgroup/memory"
    system({"proc/self/cgroup": "5:cpu,cpuacct:/\n4:memory:/seen/from/outside\n0::/"})
    system({f"{mount}/memory.limit_in_bytes": 4 * GB, f"{mount}/memory.usage_in_bytes": GB})
    assert memory.available_memory(Comm())[0] == 3 * GB


@pytest.mark.parametrize(
    ("variables", "gigabytes"),
    [({"MEM_PER_NODE": 8192}, 7), ({"MEM_PER_CPU": 1024, "CPUS_ON_NODE": 4}, 3), ({"MEM_PER_NODE": 0}, 64)],
)
def test_slurm_limits(system, monkeypatch, variables, gigabytes):
    for name, value in variables.items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    assert memory.available_memory(Comm())[0] == gigabytes * GB


def test_too_much_is_refused_with_both_sizes(system):
    memory.require_memory(Comm(), 60e9, "the basis")
    with pytest.raises(InputError, match="the basis needs about 70.0 GB.*allows 68.7 GB"):
        memory.require_memory(Comm(), 70e9, "the basis")


@pytest.mark.mpi(min_size=2)
def test_a_node_counts_once_and_the_fullest_sets_the_share(system, monkeypatch):
    comm = Comm.of()
    assert memory.available_memory(comm)[0] == pytest.approx(64 * GB)
    monkeypatch.setattr(memory.socket, "gethostname", lambda: f"node{min(comm.rank, 1)}")
    assert memory.available_memory(comm)[0] == pytest.approx(64 * GB / (comm.size - 1) * comm.size)


def test_the_peak_remembers_a_freed_array():
    script = """
from pwtiar.parallel.memory import *
before = peak_memory_mb(Comm())[0]
np.ones(25 * 2**20)
print(peak_memory_mb(Comm())[0] - before)
"""
    assert float(launch.python(script).stdout) == pytest.approx(200, abs=10)
