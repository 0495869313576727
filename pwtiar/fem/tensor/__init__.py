"""Tensor-product hp elements for scalar fields, on guides whose interfaces all run along x or z.

Every interface is continued into a mesh line, so each element is a rectangle of one material, and each basis
function is a piecewise polynomial of x times one of z. The elements shrink geometrically toward corners while
their degrees fall, which gives exponential convergence in spite of the corners' singularities (Guo and
Babuska, "The h-p version of the finite element method", Computational Mechanics, 1986).

    grading    Cuts one interval into elements. The edge elements and the devices use it too.
    mesh       Finds the interfaces of a guide, and chooses the elements and degrees between them.
    space      The basis functions on a line, and their tensor products.
    elements   Assembles the weak form of `fem.form` on such a mesh.
"""
