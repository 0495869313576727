"""A waveguide as its user describes it: in their units, with their parameters and materials."""

from pwtiar.case.definition import Case
from pwtiar.case.material import Material
from pwtiar.case.parts import Circle, Ellipse, Layer, Patch, Polygon, Segment
from pwtiar.case.search import Search, Window

__all__ = [
    "Case",
    "Circle",
    "Ellipse",
    "Layer",
    "Material",
    "Patch",
    "Polygon",
    "Search",
    "Segment",
    "Window",
]
