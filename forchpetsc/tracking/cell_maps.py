"""The map from a cell's local coordinates to space, for kernels. It is trilinear, whatever the cell's kind."""

import numpy as np

from ..arrays import Array
from ..compiled import inlined, kernel
from ..fem.triples import Rows, Triple, cross, dot, plus, scaled
from .shapes import (
    CENTRES,
    DIMENSIONS,
    DUALS,
    FACET_CENTRES,
    FRAMES,
    IS_TRIANGLE,
    OFFSETS,
    SIMPLEX_AXES,
    SLOPES,
    VOLUMES,
)

# The coefficients of 1, x, y, xy, z, xz, yz and xyz, where those are the local coordinates.
CellMap = tuple[Triple, Triple, Triple, Triple, Triple, Triple, Triple, Triple]

ZERO = (0.0, 0.0, 0.0)
_AXES = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))
_GAUSS = (0.5 - 0.5 / 3**0.5, 0.5 + 0.5 / 3**0.5)
_FLAT = 1e-9  # the warp, over the shortest edge, up to which a map counts as affine
_MOST_ITERATIONS, _LAST_STEP = 30, 1e-8  # of Newton's method, whose error after that step is about its square


@inlined
def vector(row: Array) -> Triple:
    return row[0], row[1], row[2]


@inlined
def store(row: Array, value: Triple) -> None:
    row[0], row[1], row[2] = value


@inlined
def minus(a: Triple, b: Triple) -> Triple:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inlined
def length(a: Triple) -> float:
    return np.sqrt(dot(a, a, 3))


@inlined
def unit(a: Triple) -> Triple:
    """Zero stays zero."""
    return scaled(1 / max(length(a), 1e-150), a)


@inlined
def _edge(points: Array, node: int, origin: Triple, known: Triple) -> Triple:
    """What the node adds to the lower terms, whose sum there is `known`."""
    if node < 0:
        return ZERO
    return minus(minus((points[node, 0], points[node, 1], points[node, 2]), origin), known)


@inlined
def cell_map(points: Array, corners: Array, cell: int) -> CellMap:
    """`corners` are nodes by `shapes.SLOTS`."""
    origin = _edge(points, corners[cell, 0], ZERO, ZERO)
    x = _edge(points, corners[cell, 1], origin, ZERO)
    y = _edge(points, corners[cell, 2], origin, ZERO)
    z = _edge(points, corners[cell, 4], origin, ZERO)
    xy = _edge(points, corners[cell, 3], origin, plus(x, 1.0, y))
    xz = _edge(points, corners[cell, 5], origin, plus(x, 1.0, z))
    yz = _edge(points, corners[cell, 6], origin, plus(y, 1.0, z))
    lower = plus(plus(plus(x, 1.0, y), 1.0, z), 1.0, plus(plus(xy, 1.0, xz), 1.0, yz))
    return origin, x, y, xy, z, xz, yz, _edge(points, corners[cell, 7], origin, lower)


@inlined
def displacement(m: CellMap, at: Triple) -> Triple:
    """From the first corner, which keeps the digits of map coordinates."""
    x, y, z = at
    bottom = plus(plus(scaled(x, m[1]), y, m[2]), x * y, m[3])
    return plus(bottom, z, plus(plus(plus(m[4], x, m[5]), y, m[6]), x * y, m[7]))


@inlined
def position(m: CellMap, at: Triple) -> Triple:
    return plus(m[0], 1.0, displacement(m, at))


@inlined
def tangents(m: CellMap, at: Triple) -> Rows:
    x, y, z = at
    return (
        plus(plus(plus(m[1], y, m[3]), z, m[5]), y * z, m[7]),
        plus(plus(plus(m[2], x, m[3]), z, m[6]), x * z, m[7]),
        plus(plus(plus(m[4], x, m[5]), y, m[6]), x * y, m[7]),
    )


@inlined
def pushed(rows: Rows, direction: Triple) -> Triple:
    """A local direction in space, from the `tangents`."""
    return plus(plus(scaled(direction[0], rows[0]), direction[1], rows[1]), direction[2], rows[2])


@inlined
def measure(m: CellMap, kind: int, at: Triple) -> float:
    """The length, area or volume that the cell would have if it were stretched everywhere as it is there."""
    a, b, c = tangents(m, at)
    if DIMENSIONS[kind] == 1:
        return length(a)
    return VOLUMES[kind] * (length(cross(a, b)) if DIMENSIONS[kind] == 2 else abs(dot(cross(a, b), c, 3)))


@inlined
def is_affine(m: CellMap) -> bool:
    warp = dot(m[3], m[3], 3) + dot(m[5], m[5], 3) + dot(m[6], m[6], 3) + dot(m[7], m[7], 3)
    shortest = dot(m[1], m[1], 3)
    for edge in (m[2], m[4]):
        if dot(edge, edge, 3) > 0:
            shortest = min(shortest, dot(edge, edge, 3))
    return warp <= _FLAT**2 * shortest


@kernel
def measure_cells(points: Array, corners: Array, kinds: Array, revolved: bool, sizes: Array) -> None:
    """If `revolved`, each piece counts 2 x times, which makes the measure that of x^2 in place of x."""
    for cell in range(len(sizes)):
        m, kind = cell_map(points, corners, cell), kinds[cell]
        count, total = 1 if is_affine(m) else 8, 0.0
        for k in range(count):
            at = (_GAUSS[k & 1], _GAUSS[(k >> 1) & 1], _GAUSS[k >> 2])
            if count == 1:
                at = vector(CENTRES[kind])
            elif SIMPLEX_AXES[kind]:  # a prism's measure is linear across it
                at = (1 / 3, 1 / 3, at[2])
            total += measure(m, kind, at) * (2 * position(m, at)[0] if revolved else 1.0)
        sizes[cell] = total / count


@inlined
def barycentric(kind: int, facet: int, at: Triple) -> float:
    """0 on the facet, and 1 at the corners opposite."""
    return OFFSETS[kind, facet] + dot(vector(SLOPES[kind, facet]), at, 3)


@inlined
def clipped(kind: int, at: Triple) -> Triple:
    """A point of the reference cell, near to one outside it."""
    x, y, z = min(max(at[0], 0.0), 1.0), min(max(at[1], 0.0), 1.0), min(max(at[2], 0.0), 1.0)
    if SIMPLEX_AXES[kind] == 3 and x + y + z > 1:
        return scaled(1 / (x + y + z), (x, y, z))
    if SIMPLEX_AXES[kind] == 2 and x + y > 1:
        return x / (x + y), y / (x + y), z
    return x, y, z


@inlined
def on_facet(kind: int, facet: int, a: float, b: float) -> Triple:
    """From the unit square to a facet, such that equal shares of one are equal shares of the other."""
    if IS_TRIANGLE[kind, facet]:
        a, b = a * np.sqrt(1 - b), 1 - np.sqrt(1 - b)
    frame = FRAMES[kind, facet]
    return plus(plus(vector(frame[0]), a, vector(frame[1])), b, vector(frame[2]))


@inlined
def facet_coordinates(kind: int, facet: int, at: Triple, missing: float) -> tuple[float, float]:
    """The inverse of `on_facet`. A coordinate that the facet lacks is `missing`."""
    offset = minus(at, vector(FRAMES[kind, facet, 0]))
    first, second = vector(DUALS[kind, facet, 0]), vector(DUALS[kind, facet, 1])
    a = dot(first, offset, 3) if dot(first, first, 3) > 0.1 else missing
    b = dot(second, offset, 3) if dot(second, second, 3) > 0.1 else missing
    if IS_TRIANGLE[kind, facet]:
        a, b = a / max(1 - b, 1e-150), 1 - (1 - b) ** 2
    return min(max(a, 0.0), 1.0), min(max(b, 0.0), 1.0)


@inlined
def _solved(a: Triple, b: Triple, c: Triple, miss: Triple) -> Triple:
    """The multiples of a, b and c whose sum is nearest to `miss`. The last one or two of them may be zero."""
    normal = cross(a, b)
    if dot(normal, normal, 3) == 0:
        return dot(a, miss, 3) / max(dot(a, a, 3), 1e-290), 0.0, 0.0
    is_solid = dot(normal, c, 3) != 0
    c = c if is_solid else normal
    shares = dot(cross(b, c), miss, 3), dot(cross(c, a), miss, 3), dot(normal, miss, 3) if is_solid else 0.0
    return scaled(1 / dot(normal, c, 3), shares)


@kernel
def pull_back(m: CellMap, kind: int, facet: int, point: Triple) -> Triple:
    """The local coordinates of a point, or with a `facet` that is not -1, of the nearest on that facet's surface."""
    at, directions = vector(CENTRES[kind]), _AXES
    if facet >= 0:
        at = vector(FACET_CENTRES[kind, facet])
        directions = vector(FRAMES[kind, facet, 1]), vector(FRAMES[kind, facet, 2]), ZERO
    wanted = minus(point, m[0])
    for _ in range(_MOST_ITERATIONS):
        rows, miss = tangents(m, at), minus(wanted, displacement(m, at))
        shares = _solved(pushed(rows, directions[0]), pushed(rows, directions[1]), pushed(rows, directions[2]), miss)
        step = pushed(directions, shares)
        at = plus(at, 1 / max(length(step), 1.0), step)
        if not length(step) > _LAST_STEP:
            break
    return at


@kernel
def facet_normal(m: CellMap, kind: int, facet: int) -> Triple:
    """Outward and of unit length, at its centre. It is zero where the facet has collapsed."""
    at = vector(FACET_CENTRES[kind, facet])
    rows, outward = tangents(m, at), minus(displacement(m, at), displacement(m, vector(CENTRES[kind])))
    a, b = pushed(rows, vector(FRAMES[kind, facet, 1])), pushed(rows, vector(FRAMES[kind, facet, 2]))
    if DIMENSIONS[kind] == 1:
        return unit(outward)
    normal = cross(a, b) if DIMENSIONS[kind] == 3 else cross(a, cross(a, outward))
    return unit(scaled(np.sign(dot(normal, outward, 3)), normal))
