"""High-order triangles fitted to slanted and round interfaces. A point (x, z) is the number x + iz here.

From a guide to its matrices:

1. `interfaces` finds the lines and arcs (`curves`) that part two materials, and `corners` finds how singular
   the field is where they meet.
2. `mesher` makes one `mesh` of curved triangles (`mapping`), as fine as `sizing` asks.
3. `grading` divides those triangles into the elements of a level, and numbers the unknowns.
4. `elements` sums the matrices of single elements (`integrals`) in the polynomial `basis`.

`space` evaluates a field from its coefficients.
"""

from pwtiar.fem.triangles.elements import TriangleElements
from pwtiar.fem.triangles.space import TriangleSpace

__all__ = ["TriangleElements", "TriangleSpace"]
