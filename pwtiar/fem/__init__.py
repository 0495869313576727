"""Geometry, DtN maps, the discretizations and their linear solvers. Lengths are in periods."""
