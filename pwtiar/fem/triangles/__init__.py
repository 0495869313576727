"""High-order triangles fitted to slanted and round interfaces. A point (x, z) is the number x + iz here."""

from pwtiar.fem.triangles.elements import TriangleElements
from pwtiar.fem.triangles.space import TriangleSpace

__all__ = ["TriangleElements", "TriangleSpace"]
