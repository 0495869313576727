"""What makes pwtiar a PETSc program: its options, the solvers that they choose, and its part in the log."""
