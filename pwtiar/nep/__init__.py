"""Solvers for nonlinear eigenproblems M(x) v = 0. Nothing here knows of waveguides.

`problem` says what a problem must supply, and `search` finds all its eigenvalues in some boxes of the
complex plane. The search rests on the infinite Arnoldi methods in `krylov`, and on the contour integrals in
`contour`, `moments` and `clusters`. `split` serves the problems that users bring.
"""
