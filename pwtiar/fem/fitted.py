"""Which fitted elements suit a guide."""

from pwtiar.fem.discretization import Discretization
from pwtiar.fem.tensor.elements import TensorElements
from pwtiar.geometry.guide import Guide


def elements(guide: Guide, level: int, reach: float, slab: bool = False) -> Discretization:
    """The elements of one level of hp refinement, for fields with |gamma| up to `reach`.

    With `slab`, the guide and its fields are constant along z.
    """
    if guide.rectilinear:
        return TensorElements(guide, level, reach, slab)
    from pwtiar.fem.triangles import TriangleElements

    return TriangleElements(guide, level, reach)
