"""Slanted and round walls of a two-dimensional device, on elements that are fitted to them.

A *block* is a short stretch of a period that holds such walls. Its field is found by finite elements, and
condensed onto its two *faces*, where it meets the uniform sections. It then joins these as an interface does.

| step | module |
|---|---|
| Choose the blocks, and cut their shapes out of the period. | `drawing` |
| Fill a rectangle round the walls with curved triangles. | `triangles` |
| Join these to the elements along x, on the faces and beyond the rectangle. | `elements` |
| Eliminate all but the faces, and give the S-matrix, the powers and the far field. | `condensed` |
"""
