"""What the shipped writers and their readers agree on: the version, and the names of cell shapes."""

from typing import NamedTuple
from xml.etree.ElementTree import Element

SERIES_FORMAT = 1


class Shape(NamedTuple):
    corners: int
    xdmf_name: str
    xdmf_code: int
    vtk_code: int


SHAPES = {
    "interval": Shape(2, "Polyline", 2, 3),
    "triangle": Shape(3, "Triangle", 4, 5),
    "quadrilateral": Shape(4, "Quadrilateral", 5, 9),
    "tetrahedron": Shape(4, "Tetrahedron", 6, 10),
    "pyramid": Shape(5, "Pyramid", 7, 14),
    "prism": Shape(6, "Wedge", 8, 13),
    "hexahedron": Shape(8, "Hexahedron", 9, 12),
}


def series_format(root: Element) -> int:
    """The version that an index file states."""
    stated = root.get("forchpetsc_format", "")
    return int(stated) if stated.isdecimal() else SERIES_FORMAT
