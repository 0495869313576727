"""How fast orthogonalization streams Z, against a plain BLAS product with the same array.

mpiexec -n 2 python benchmarks/bandwidth.py
"""

import time

from timing import judge

from pwtiar.parallel import runtime
from pwtiar.parallel.basis import Basis
from pwtiar.parallel.comm import Comm
from pwtiar.parallel.partition import Partition

SIZE, VECTORS = 1_642_242, 30  # the grid 1280x1281
PASSES = 4  # Gram-Schmidt twice, each time Z^H y and then Z t


def seconds(comm, work):
    comm.sum(0)
    start = time.perf_counter()
    work()
    return float(comm.max(time.perf_counter() - start))


if __name__ == "__main__":
    comm = Comm.of()
    rows = Partition.even(comm, SIZE)
    basis, products, steps = Basis(rows, VECTORS + 1), [], []
    with runtime.single_threaded():
        for seed in range(VECTORS):
            basis.extend(rows.random(seed))
        for seed in range(VECTORS, VECTORS + 6):
            basis.size, vector = VECTORS, rows.random(seed)
            products.append(seconds(comm, lambda y=vector: basis.vectors @ y))
            steps.append(seconds(comm, lambda y=vector: basis.extend(y)) / PASSES)
    if comm.rank == 0:
        plain, ours = (16e-9 * SIZE * VECTORS / min(times) for times in (products, steps))
        print(f"on {comm.size} ranks: BLAS {plain:.1f} GB/s, orthogonalization {ours:.1f} GB/s")
        judge("share", ours / plain, at_least=0.6)
