"""Many solves in one process: memory stays level, and PETSc's objects are all destroyed by hand."""

import json

import launch
import pytest

SCRIPT = """
import collections, gc, json, os, sys
import pwtiar
from pwtiar.parallel import runtime
from pwtiar.parallel.comm import Comm

comm, count, options = Comm.of(), int(sys.argv[1]), json.loads(sys.argv[2])
petsc, made, abandoned = runtime.petsc(), collections.Counter(), collections.Counter()

def watched(kind):
    class Watched(kind):
        def __del__(self):
            made[kind.__name__] += 1
            abandoned[kind.__name__] += bool(self.handle) and self.getRefCount() == 1
    return Watched

for name in ("Mat", "Vec", "PC", "KSP", "IS", "Scatter"):
    setattr(petsc, name, watched(getattr(petsc, name)))

def resident():
    with open("/proc/self/statm") as file:
        return int(file.read().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6

sizes = []
for number in range(count):
    case = pwtiar.load_case("soi-coupler", period=0.5 + 1e-5 * number)
    assert len(pwtiar.solve(case, **options).modes) == 1
    sizes.append(float(comm.max(resident())))
gc.collect()
if comm.rank == 0:
    print(json.dumps({"sizes": sizes, "made": made, "abandoned": sum(abandoned.values())}))
"""
FITTED, GRID, FOURIER = (
    {"accuracy": 1e-2},
    {"nx": 8, "nz": 25},
    {"nx": 8, "nz": 25, "linear_solver": "fourier"},
)


@pytest.mark.parametrize(
    ("count", "options", "ranks"),
    [
        (200, FITTED, None),
        (3, GRID, None),
        (3, FOURIER, None),
        pytest.param(200, GRID, None, marks=pytest.mark.slow),
        pytest.param(200, FOURIER, None, marks=pytest.mark.slow),
        pytest.param(200, GRID, 2, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_solves_leave_nothing_behind(count, options, ranks):
    done = launch.finish(launch.start(["-c", SCRIPT, count, json.dumps(options)], ranks), 1200)
    assert done.returncode == 0, done.stderr
    report = json.loads(done.stdout)
    assert report["made"]["Mat"] >= count and report["abandoned"] == 0
    if count == 200:  # Python's own collector makes a sawtooth, so compare the peaks
        assert max(report["sizes"][140:]) - max(report["sizes"][:60]) < 2, report["sizes"]
