"""Ranks, row partitions, the distributed basis, and matrices and solvers on PETSc or SciPy."""
