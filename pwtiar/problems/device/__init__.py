"""A finite grating between two plain guides, by eigenmode expansion.

The device is a chain of sections that are uniform in z (`layout`). Each different cross-section is
diagonalized once on elements along x (`mesh`, `modes`), so z is exact and the ends are exact ports. The
scattering matrices of the joints are marched, and equal periods are doubled (`chain`). `power`, `farfield`
and `fiber` read the answers off the waves at the joints. Lengths are in the case's unit throughout.
"""
