"""The gradient of the potential in each cell, for probes and results. It does not enter the equations.

It is the least-squares fit to the cell's neighbours, so it is exact for a linear potential on any mesh. A closed face
asks for no slope across it. A neighbour beyond a barrier, a fracture or another material has no say, since the slope
jumps there; if no other neighbour lies in that direction, the face counts as closed.
"""

import numpy as np

from ...arrays import Array
from ...compiled import inlined, kernel
from ...fem.triples import Rows, Triple, dot, plus, scaled, triple, vector_at

_ZERO = (0.0, 0.0, 0.0)
_RIDGE = 1e-12  # makes the slope zero in a direction of which the faces say nothing
_FLAT = 1e-6  # the determinant of the normals' moments, below which they do not span the space
_PARALLEL = 0.5  # the least cosine between the normals of two faces that speak of one direction


@inlined
def _unit(vector: Triple) -> Triple:
    return scaled(1 / np.sqrt(dot(vector, vector, 3) + 1e-300), vector)


@inlined
def _plus_outer(rows: Rows, weight: float, v: Triple) -> Rows:
    return plus(rows[0], weight * v[0], v), plus(rows[1], weight * v[1], v), plus(rows[2], weight * v[2], v)


@inlined
def _solved(m: Rows, b: Triple) -> tuple[Triple, float]:
    """By the factors L D L' of m plus the ridge. Also the determinant."""
    d0 = m[0][0] + _RIDGE
    l1, l2 = m[1][0] / d0, m[2][0] / d0
    d1 = m[1][1] + _RIDGE - l1 * m[1][0]
    l3 = (m[2][1] - l2 * m[1][0]) / d1
    d2 = m[2][2] + _RIDGE - l2 * m[2][0] - l3 * l3 * d1
    y1 = b[1] - l1 * b[0]
    z = (b[2] - l2 * b[0] - l3 * y1) / d2
    y = y1 / d1 - l3 * z
    return (b[0] / d0 - l1 * y - l2 * z, y, z), d0 * d1 * d2


@kernel
def fitted_gradients(stencils: Array, is_smooth: Array, areas: Array, cones: Array, points: Array, u: Array) -> Array:
    """(3, cells). `is_smooth` is (faces, cells), `points` (axes, dofs), and the geometry of one cell or of each."""
    out, faces, axes = np.empty((3, len(stencils))), len(cones), len(points)
    for c in range(len(stencils)):
        cell, shape, normals, total = stencils[c, 0], min(c, cones.shape[1] - 1), (_ZERO, _ZERO, _ZERO), 1e-300
        for f in range(faces):
            normals, total = _plus_outer(normals, 1.0, _unit(vector_at(areas, f, shape, 3))), total + cones[f, shape]
        is_flat = _solved(normals, _ZERO)[1] < _FLAT
        moments, right = (_ZERO, _ZERO, _ZERO), _ZERO
        for f in range(faces):
            other, weight, normal = stencils[c, 1 + f], cones[f, shape] / total, _unit(vector_at(areas, f, shape, 3))
            if other != cell and is_smooth[f, c]:
                step = plus(triple(points[:, other], axes), -1.0, triple(points[:, cell], axes))
                if is_flat:  # only the part that lies in the surface, or in the layer
                    step = _solved(normals, step)[0]
                    step = dot(normals[0], step, 3), dot(normals[1], step, 3), dot(normals[2], step, 3)
                weight /= dot(step, step, 3) + 1e-200
                moments, right = _plus_outer(moments, weight, step), plus(right, weight * (u[other] - u[cell]), step)
                continue
            for g in range(faces if other != cell else 0):
                is_used = stencils[c, 1 + g] != cell and is_smooth[g, c]
                if is_used and abs(dot(normal, _unit(vector_at(areas, g, shape, 3)), 3)) > _PARALLEL:
                    weight = 0.0
            moments = _plus_outer(moments, weight, normal)
        out[0, c], out[1, c], out[2, c] = _solved(moments, right)[0]
    return out
