"""The measures of a corner-point grid's cells and faces."""

import numpy as np

from forchpetsc.arrays import Array
from forchpetsc.compiled import kernel


def signed_volumes(points: Array, corners: Array) -> Array:
    """Of trilinear cells, by Grandy's formula (1997). They are positive where I, J and K are right-handed."""
    axes = np.ascontiguousarray(points.T)

    def diagonal(end: int, start: int) -> Array:
        return axes[:, corners[:, end]] - axes[:, corners[:, start]]

    def triple(a: Array, b: Array, c: Array) -> Array:
        return np.sum([a[n] * (b[n - 2] * c[n - 1] - b[n - 1] * c[n - 2]) for n in range(3)], axis=0)

    d71, d60, d72, d30, d50, d74 = (diagonal(*ends) for ends in ((7, 1), (6, 0), (7, 2), (3, 0), (5, 0), (7, 4)))
    return (triple(d71 + d60, d72, d30) + triple(d60, d72 + d50, d74) + triple(d71, d50, d74 + d30)) / 12


def measure_polygons(points: Array, polygons: Array) -> tuple[Array, Array]:
    """The area vectors and centroids of polygons, each a row of indices into `points` that may repeat."""
    areas, centres = np.zeros((len(polygons), 3)), np.zeros((len(polygons), 3))
    _measure(np.ascontiguousarray(points), np.ascontiguousarray(polygons, np.int64), areas, centres)
    return areas, centres


@kernel
def _measure(points: Array, polygons: Array, areas: Array, centres: Array) -> None:
    # A fan of triangles about the mean of the corners. Each weighs in the centroid by its area along the normal.
    count = polygons.shape[1]
    spokes, triangles = np.empty((count + 1, 3)), np.empty((count, 3))
    for row in range(len(polygons)):
        for axis in range(3):
            start, mean = points[polygons[row, 0], axis], 0.0
            for corner in range(count):
                spokes[corner, axis] = points[polygons[row, corner], axis] - start
                mean += spokes[corner, axis] / count
            for corner in range(count):
                spokes[corner, axis] -= mean
            spokes[count, axis] = spokes[0, axis]
            centres[row, axis] = start + mean
        squared = 0.0
        for axis in range(3):
            u, v = (axis + 1) % 3, (axis + 2) % 3
            for corner in range(count):
                twice = spokes[corner, u] * spokes[corner + 1, v] - spokes[corner, v] * spokes[corner + 1, u]
                triangles[corner, axis] = twice / 2
                areas[row, axis] += twice / 2
            squared += areas[row, axis] ** 2
        if squared > 0:
            for corner in range(count):
                weight = 0.0
                for axis in range(3):
                    weight += triangles[corner, axis] * areas[row, axis]
                for axis in range(3):
                    centres[row, axis] += weight / squared * (spokes[corner, axis] + spokes[corner + 1, axis]) / 3


def measure_overlaps(points: Array, tops: Array, bottoms: Array) -> tuple[Array, Array]:
    """The area vectors and centroids of the polygons in which two quadrilaterals between two pillars overlap.

    `tops` and `bottoms` are their edges, (polygons, 2 quadrilaterals, 2 pillars), as nodes numbered downward. A polygon
    follows the deeper top from the first pillar to the second, and the shallower bottom back.

    Unless the pillars lie in one plane, two edges that cross in depth pass each other at a small distance. The polygon
    then has a corner on each edge. The step between those two is walked once each way on a cell's side, so the area
    vectors of a side's polygons sum to the side's own.
    """
    rows = np.arange(len(tops))
    # At each pillar, the edge that bounds the polygon from above, and from below. A tie goes by the other pillar.
    upper: list[Array] = []
    lower: list[Array] = []
    for end in range(2):
        for edges, chosen, sign in ((tops, upper, 1), (bottoms, lower, -1)):
            step = sign * (edges[:, 1] - edges[:, 0])
            chosen.append(edges[rows, (np.where(step[:, end] != 0, step[:, end], step[:, 1 - end]) > 0).astype(int)])

    def crossing_where(marked: Array, edge: Array, other: Array, elsewhere: Array) -> Array:
        elsewhere[marked] = _crossing(points, edge[marked], other[marked])
        return elsewhere

    def tip(edge: Array, other: Array, end: int) -> Array:
        """Where the polygon ends along `edge`: on the pillar, or sooner where its top and bottom meet."""
        return crossing_where(upper[end][:, end] > lower[end][:, end], edge, other, points.take(edge[:, end], axis=0))

    def bend(edges: list[Array], start: Array) -> list[Array]:
        """Where the polygon passes from one edge to the next, if it does."""
        changes = (edges[0][:, 0] != edges[1][:, 0]) | (edges[0][:, 1] != edges[1][:, 1])
        return [crossing_where(changes, edge, other, start.copy()) for edge, other in (edges, edges[::-1])]

    top_start, bottom_end = tip(upper[0], lower[0], 0), tip(lower[1], upper[1], 1)
    outline = [top_start, *bend(upper, top_start), tip(upper[1], lower[1], 1)]
    outline += [bottom_end, *bend(lower[::-1], bottom_end), tip(lower[0], upper[0], 0)]
    return measure_polygons(np.stack(outline, axis=1).reshape(-1, 3), np.arange(8 * len(rows)).reshape(-1, 8))


def _crossing(points: Array, edge: Array, other: Array) -> Array:
    """The point of each edge where the other one passes it: it divides the edge as its ends' distances from that."""
    ends, other_ends = points[edge], points[other]
    distances = np.linalg.norm(np.cross(ends - other_ends, (other_ends[:, 1] - other_ends[:, 0])[:, None]), axis=2)
    both = distances.sum(axis=1)
    share = np.divide(distances[:, 0], both, out=np.zeros(len(both)), where=both > 0)
    return ends[:, 0] + share[:, None] * (ends[:, 1] - ends[:, 0])
