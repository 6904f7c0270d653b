"""Facets that are several faces, as at a fault or where a grid is refined.

Pollock's field spreads a facet's net rate evenly over it. So each face is given a part of the facet in proportion to
its rate, in the order in which the faces lie, and a particle keeps its place within the face's part on both sides.
That conserves mass (Jimenez, Sabir, Datta-Gupta and King, 2007). Water that comes in through one face and goes out
through another of the same facet turns round at the facet.
"""

import numpy as np

from ..arrays import Array
from ..compiled import inlined, kernel
from ..fem.triples import dot
from .cell_maps import cell_map, clipped, facet_coordinates, facet_normal, minus, position, pull_back, unit, vector
from .records import Cells
from .shapes import CENTRES, FACET_COUNTS, MOST_FACETS

_COLUMNS = 1000  # across a facet. Faces whose centres fall in one column share it, and divide it the other way.


@kernel
def assign_facets(cells: Cells, areas: Array, centres: Array) -> None:
    """Fill in `facets` and `places`, from the listed half-faces' outward area vectors and centres.

    A half-face goes to the facet that faces most nearly the same way. Of its two `places`, the one along which the
    facet's faces are spread is a column's number, from 1. The other is from 0 to 1/2.
    """
    normals = np.empty((MOST_FACETS, 3))
    for cell in range(len(cells.ids)):
        m, kind = cell_map(cells.points, cells.corners, cell), cells.kinds[cell]
        halves = range(cells.starts[cell], cells.starts[cell + 1])
        for facet in range(FACET_COUNTS[kind]):
            normals[facet, 0], normals[facet, 1], normals[facet, 2] = facet_normal(m, kind, facet)
        for half in halves:
            way, best = unit(vector(areas[half])), -np.inf
            if dot(way, way, 3) == 0:  # its cells do not touch
                way = minus(vector(centres[half]), position(m, vector(CENTRES[kind])))
            for facet in range(FACET_COUNTS[kind]):
                if dot(vector(normals[facet]), way, 3) > best:
                    cells.facets[half], best = facet, dot(vector(normals[facet]), way, 3)
        for facet in range(FACET_COUNTS[kind]):
            count = 0
            for half in halves:
                count += cells.facets[half] == facet
            if count < 2:
                continue
            least_a, least_b, most_a, most_b = 1.0, 1.0, 0.0, 0.0
            for half in halves:
                if cells.facets[half] == facet:
                    at = clipped(kind, pull_back(m, kind, facet, vector(centres[half])))
                    a, b = facet_coordinates(kind, facet, at, 0.5)
                    cells.places[half, 0], cells.places[half, 1] = a, b
                    least_a, least_b, most_a, most_b = min(least_a, a), min(least_b, b), max(most_a, a), max(most_b, b)
            main = int(most_b - least_b > most_a - least_a + 1 / _COLUMNS)
            for half in halves:
                if cells.facets[half] == facet:
                    cells.places[half, main] = 1 + np.floor(_COLUMNS * cells.places[half, main] + 0.317)
                    cells.places[half, 1 - main] /= 2


@inlined
def _main_axis(cells: Cells, half: int) -> int:
    return int(cells.places[half, 1] >= 1)


@inlined
def is_part(cells: Cells, half: int) -> bool:
    """Whether the half-face shares its facet."""
    return len(cells.places) > 0 and cells.places[half, _main_axis(cells, half)] >= 1


@kernel
def _part(cells: Cells, rates: Array, sense: float, half: int) -> tuple[float, float, float, float]:
    """Its part of the facet, among the half-faces whose rates times `sense` are positive: the start and the width along
    the main axis, and those across it."""
    main, cell = _main_axis(cells, half), cells.owners[half]
    column, row = cells.places[half, main], cells.places[half, 1 - main]
    total = before = beside = below = 0.0
    for other in range(cells.starts[cell], cells.starts[cell + 1]):
        rate = sense * rates[other]
        if cells.facets[other] == cells.facets[half] and rate > 0:
            total += rate
            if cells.places[other, main] < column:
                before += rate
            elif cells.places[other, main] == column:
                beside += rate
                its_row = cells.places[other, 1 - main]
                below += rate if its_row < row or (its_row == row and other < half) else 0.0
    return before / total, beside / total, below / beside, sense * rates[half] / beside


@kernel
def leave_by_part(
    cells: Cells, rates: Array, sense: float, cell: int, facet: int, a: float, b: float
) -> tuple[int, float, float]:
    """The half-face that a particle leaves by at (a, b) on a facet, and where on that half-face."""
    found, nearest = (-1, a, b), np.inf
    for half in range(cells.starts[cell], cells.starts[cell + 1]):
        if cells.facets[half] == facet and sense * rates[half] > 0:
            is_turned = _main_axis(cells, half) == 1
            start, width, bottom, height = _part(cells, rates, sense, half)
            u, v = (b, a) if is_turned else (a, b)
            miss = max(start - u, u - start - width, 0.0) + max(bottom - v, v - bottom - height, 0.0)
            if miss < nearest:
                u, v = min(max((u - start) / width, 0.0), 1.0), min(max((v - bottom) / height, 0.0), 1.0)
                found, nearest = (half, v, u) if is_turned else (half, u, v), miss
    return found


@kernel
def enter_by_part(cells: Cells, rates: Array, sense: float, half: int, a: float, b: float) -> tuple[bool, float, float]:
    """From (a, b) on the half-face that a particle enters by: whether it turns round, and its place on the facet."""
    main, cell = _main_axis(cells, half), cells.owners[half]
    start, width, bottom, height = _part(cells, rates, -sense, half)
    u, v = (b, a) if main else (a, b)
    u, v = start + u * width, bottom + v * height
    inflow = outflow = inflow_moment = outflow_moment = 0.0
    for other in range(cells.starts[cell], cells.starts[cell + 1]):
        if cells.facets[other] == cells.facets[half]:
            rate, column = sense * rates[other], cells.places[other, main]
            inflow, inflow_moment = inflow + max(-rate, 0.0), inflow_moment + max(-rate, 0.0) * column
            outflow, outflow_moment = outflow + max(rate, 0.0), outflow_moment + max(rate, 0.0) * column
    turns = False
    if outflow > 0:
        # The streamlines that turn are nested round the line between the inflow and the outflow.
        is_after = outflow_moment / outflow > inflow_moment / inflow
        between = (1 - u if is_after else u) * inflow
        turns = between <= outflow
        if turns:
            u = between / outflow if is_after else 1 - between / outflow
        else:
            u = (inflow - between if is_after else between - outflow) / (inflow - outflow)
    return (turns, v, u) if main else (turns, u, v)
