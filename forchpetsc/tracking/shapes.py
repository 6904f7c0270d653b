"""The reference cells as the tracker sees them, in tables that its kernels index by a cell's kind.

Each is a product of simplices within the unit cube of the local coordinates xi. A facet is where its barycentric
coordinate, lambda = OFFSETS + SLOPES . xi, vanishes. A pyramid is a cube whose top has collapsed. A fracture's cell has
two more facets, its front and its back, and xi[2] runs across the aperture from one to the other.
"""

import numpy as np

from ..mesh import reference
from ..mesh.cells import CORNERS, DIMENSION, FACETS

_THIN_SHAPES = ("interval", "triangle", "quadrilateral")
KINDS = [(shape, False) for shape in DIMENSION] + [(shape, True) for shape in _THIN_SHAPES]
PYRAMID = KINDS.index(("pyramid", False))
MOST_FACETS = 6

DIMENSIONS = np.array([DIMENSION[shape] for shape, _ in KINDS])
# How many leading coordinates belong to a triangle or a tetrahedron, and so sum to at most 1.
SIMPLEX_AXES = np.array([{"triangle": 2, "prism": 2, "tetrahedron": 3}.get(shape, 0) for shape, _ in KINDS])
VOLUMES = 1 / np.array([1, 1, 2, 6])[SIMPLEX_AXES]
IS_THIN = np.array([is_thin for _, is_thin in KINDS])
FACET_COUNTS = np.array([len(FACETS[shape]) + 2 * is_thin for shape, is_thin in KINDS])

CENTRES = np.full((len(KINDS), 3), 0.5)
SLOTS = np.full((len(KINDS), 8), -1)  # the cell's corner at each of the cube's, or -1
OFFSETS = np.ones((len(KINDS), MOST_FACETS))
SLOPES = np.zeros((len(KINDS), MOST_FACETS, 3))
# A facet is FRAMES[0] + u FRAMES[1] + v FRAMES[2], and DUALS give u and v. A direction that it lacks is zero.
FRAMES = np.zeros((len(KINDS), MOST_FACETS, 3, 3))
DUALS = np.zeros((len(KINDS), MOST_FACETS, 2, 3))
FACET_CENTRES = np.zeros((len(KINDS), MOST_FACETS, 3))
IS_TRIANGLE = np.zeros((len(KINDS), MOST_FACETS), np.bool_)
# The Raviart-Thomas field of the outward rates Q is xi' = START . Q + (GROWTH . Q) xi, axis by axis.
START = np.zeros((len(KINDS), 3, MOST_FACETS))
GROWTH = np.zeros((len(KINDS), 3, MOST_FACETS))


def _tabulate(kind: int, shape: str, is_thin: bool) -> None:
    drawn = "hexahedron" if shape == "pyramid" else shape
    corners = np.pad(reference.node_points(drawn, 1), ((0, 0), (0, 3 - DIMENSION[shape])))
    SLOTS[kind, np.rint(corners @ [1, 2, 4]).astype(int)] = np.arange(len(corners)).clip(max=CORNERS[shape] - 1)
    CENTRES[kind, : DIMENSION[shape]] = corners.mean(axis=0)[: DIMENSION[shape]]
    facets = [list(facet) for facet in FACETS[drawn]]
    for f, facet in enumerate(facets):
        is_off = ~np.isin(np.arange(len(corners)), facet)
        plane = np.rint(np.linalg.pinv(np.column_stack([np.ones(len(corners)), corners])) @ is_off)
        OFFSETS[kind, f], SLOPES[kind, f] = plane[0], plane[1:]
        edges = corners[facet[1:3]] - corners[facet[0]]
        FRAMES[kind, f, 0], FRAMES[kind, f, 1 : 1 + len(edges)] = corners[facet[0]], edges
        FRAMES[kind, f, 2, 2] += is_thin
        IS_TRIANGLE[kind, f] = len(facet) == 3
    for f, side in enumerate((0, 1) if is_thin else (), len(facets)):
        OFFSETS[kind, f], SLOPES[kind, f, 2], FRAMES[kind, f, 0, 2] = side, 1 - 2 * side, side
        FRAMES[kind, f, 1 : 1 + DIMENSION[shape]] = np.eye(3)[: DIMENSION[shape]]
        IS_TRIANGLE[kind, f] = shape == "triangle"

    for f in range(MOST_FACETS):
        origin, *edges = FRAMES[kind, f]
        DUALS[kind, f] = np.linalg.pinv(np.transpose(edges))
        FACET_CENTRES[kind, f] = origin + sum(edges) / (3 if IS_TRIANGLE[kind, f] else 2)
    for axis in range(3):
        in_simplex = axis < SIMPLEX_AXES[kind]
        group = SLOPES[kind, :, : SIMPLEX_AXES[kind]].any(axis=1) if in_simplex else SLOPES[kind, :, axis] != 0
        # A pyramid's sides have half the area of the cube's.
        gain = 1 / SIMPLEX_AXES[kind] if in_simplex else 2.0 if shape == "pyramid" and axis < 2 else 1.0
        START[kind, axis], GROWTH[kind, axis] = -gain * (SLOPES[kind, :, axis] > 0), gain * group


for _kind, _each in enumerate(KINDS):
    _tabulate(_kind, *_each)
