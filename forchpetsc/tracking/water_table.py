"""Cells at and above a water table, in a mesh whose last axis is up.

The local coordinates of a cell with a top and a bottom span its saturated part alone, as in MODPATH, so a particle
keeps its share of the saturated height. A particle that finds itself in a dry cell falls to the water at once.
"""

import numpy as np

from ..arrays import Array
from ..compiled import inlined, kernel
from ..fem.triples import Triple, dot, plus
from .cell_maps import CellMap, barycentric, clipped, facet_normal, length, minus, position, pull_back, vector
from .shapes import CENTRES, DIMENSIONS, FACET_COUNTS, IS_THIN, PYRAMID, SIMPLEX_AXES, SLOPES

DRY = 1e-3  # a cell with a smaller saturated share
_TRACE = 1e-5  # of a cell's greatest rate


@kernel
def top_facet(m: CellMap, kind: int) -> int:
    """The one that faces most nearly up."""
    top, highest = 0, -np.inf
    for facet in range(FACET_COUNTS[kind]):
        rise = facet_normal(m, kind, facet)[DIMENSIONS[kind] - 1]
        if rise > highest:
            top, highest = facet, rise
    return top


@kernel
def at_share_of_height(m: CellMap, kind: int, at: Triple, share: float) -> Triple:
    """The point at that multiple of its height above the cell's bottom, but not above the top."""
    if share == 1 or IS_THIN[kind] or kind == PYRAMID:
        return at
    top = top_facet(m, kind)
    if SIMPLEX_AXES[kind] and not (SIMPLEX_AXES[kind] == 2 and SLOPES[kind, top, 2]):  # no facet lies opposite
        return at
    height = 1 - barycentric(kind, top, at)
    return plus(at, height - min(height * share, 1.0), vector(SLOPES[kind, top]))


@inlined
def without_trace(rates: Array, top: int) -> float:
    """The outward rate through the top of a cell that is not full, or 0 if that is only the solver's residual."""
    greatest = 0.0
    for rate in rates:
        greatest = max(greatest, abs(rate))
    return 0.0 if 0 < rates[top] < _TRACE * greatest else rates[top]


@inlined
def drains_down(rates: Array, below: int) -> bool:
    """Whether at least half of what leaves a cell, if anything does, goes through that facet."""
    outflow = 0.0
    for rate in rates:
        outflow += max(rate, 0.0)
    return 2 * max(rates[below], 0.0) >= outflow


@inlined
def fall(m: CellMap, kind: int, at: Triple) -> tuple[int, Triple]:
    """The facet straight below a point, and the place on it."""
    middle = vector(CENTRES[kind])
    centre, drop = position(m, middle), 1e-3 * min(length(m[1]), length(m[2]) or np.inf, length(m[4]) or np.inf)
    down = (-1.0 * (DIMENSIONS[kind] == 1), -1.0 * (DIMENSIONS[kind] == 2), -1.0 * (DIMENSIONS[kind] == 3))
    way = minus(pull_back(m, kind, -1, plus(centre, drop, down)), middle)
    first, nearest = 0, np.inf
    for facet in range(FACET_COUNTS[kind]):
        approach = -dot(vector(SLOPES[kind, facet]), way, 3)
        if approach > 1e-3 * length(way) and barycentric(kind, facet, at) / approach < nearest:
            first, nearest = facet, barycentric(kind, facet, at) / approach
    return first, clipped(kind, plus(at, nearest, way))
