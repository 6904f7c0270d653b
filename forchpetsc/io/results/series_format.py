"""What the shipped writers and their readers agree on: the version, and the names and corner order of cell shapes."""

from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from ...arrays import Array

# Format 1 had prisms as wedges, and every field in every snapshot's file.
SERIES_FORMAT = 2
FACES_PREFIX = "faces-"  # of the files of a second series, with a point for each face
FRACTURES_PREFIX = "fractures-"  # of a third, with the fractures' cells

# VTK turned its wedge inside out in version 9.7, so no order of its corners has a positive volume in all versions.
# A hexahedron with one face collapsed to an edge does. These are the prism's corners that it has, and the way back.
PRISM_AS_HEXAHEDRON = [0, 1, 2, 2, 3, 4, 5, 5]
HEXAHEDRON_AS_PRISM = [0, 1, 2, 4, 5, 6]


class Shape(NamedTuple):
    corners: int
    xdmf_name: str
    xdmf_code: int
    vtk_code: int


SHAPES = {
    "point": Shape(1, "Polyvertex", 1, 1),
    "interval": Shape(2, "Polyline", 2, 3),
    "triangle": Shape(3, "Triangle", 4, 5),
    "quadrilateral": Shape(4, "Quadrilateral", 5, 9),
    "tetrahedron": Shape(4, "Tetrahedron", 6, 10),
    "pyramid": Shape(5, "Pyramid", 7, 14),
    "prism": Shape(6, "Wedge", 8, 13),
    "hexahedron": Shape(8, "Hexahedron", 9, 12),
}
# For each solid: three corners that make a right-handed frame with corner 0, and the order of its mirror image.
_FRAMES = {
    "tetrahedron": ((1, 2, 3), (0, 2, 1, 3)),
    "pyramid": ((1, 3, 4), (0, 3, 2, 1, 4)),
    "prism": ((1, 2, 3), (0, 2, 1, 3, 5, 4)),
    "hexahedron": ((1, 3, 4), (0, 3, 2, 1, 4, 7, 6, 5)),
}
# Along each axis of a hexahedron, the side of its centre on which each corner lies.
_SIDE_OF_CENTRE = np.array([[-1, 1, 1, -1] * 2, [-1, -1, 1, 1] * 2, [-1] * 4 + [1] * 4])


def right_handed(shape: str, points: Array, corners: Array) -> Array:
    """The cells' corners, with solids turned so that their volumes are positive."""
    if shape not in _FRAMES:
        return corners
    frame, mirrored = _FRAMES[shape]
    origin = points[corners[:, 0]]
    a, b, c = (points[corners[:, corner]] - origin for corner in frame)
    volumes = np.einsum("ij,ij->i", np.cross(a, b), c)
    if shape == "hexahedron" and (doubtful := volumes <= 0).any():  # corner 0 may be collapsed or concave
        offsets = points[corners[doubtful]] - origin[doubtful, None]
        volumes[doubtful] = np.linalg.det(np.einsum("kv,cvd->ckd", _SIDE_OF_CENTRE, offsets))
    return np.where((volumes < 0)[:, None], corners[:, mirrored], corners)


def series_format(root: Element) -> int:
    """The version that an index file states."""
    stated = root.get("forchpetsc_format", "")
    return int(stated) if stated.isdecimal() else SERIES_FORMAT
