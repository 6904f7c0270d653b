"""The faces of a corner-point grid: where two active cells touch, and the rest of each cell's surface."""

from math import prod
from typing import NamedTuple

import numpy as np

from forchpetsc.arrays import Array

from .grid import Grid
from .nodes import Nodes
from .polygons import measure_overlaps, measure_polygons


class GridFaces(NamedTuple):
    """The faces across one of I, J and K."""

    places: Array  # (faces, 2): the cells before and after, in the file's order; -1 where there is no active one
    areas: Array  # (faces, 3): from before to after, where I, J and K are right-handed
    centres: Array  # (faces, 3)
    displaced: Array  # (faces,): whether it joins two cells across a fault, whose sides do not coincide


class _Stretches(NamedTuple):
    """What lies on one side of pairs of pillars, from the top down: cells' sides, and the voids between them."""

    tops: Array  # (stretches, 2): the nodes of the edge, on the two pillars
    bottoms: Array
    places: Array  # -1 for a void


def _stretches(first: Array, second: Array, places: Array) -> _Stretches:
    """From a column's levels on two pillars, (..., 2 NK + 2) each, and its cells' places, (..., NK)."""
    between = np.full((*places.shape[:-1], first.shape[-1] - 1), -1)
    between[..., 1::2] = places
    is_open = (np.diff(first) > 0) | (np.diff(second) > 0)
    tops = np.column_stack([first[..., :-1][is_open], second[..., :-1][is_open]])
    bottoms = np.column_stack([first[..., 1:][is_open], second[..., 1:][is_open]])
    return _Stretches(tops, bottoms, between[is_open])


def _overlapping(before: _Stretches, after: _Stretches) -> tuple[Array, Array]:
    """The pairs that overlap, which they do unless one is above the other on both pillars."""
    first = np.minimum(*(np.searchsorted(after.bottoms[:, end], before.tops[:, end], "right") for end in range(2)))
    stop = np.maximum(*(np.searchsorted(after.tops[:, end], before.bottoms[:, end], "left") for end in range(2)))
    counts = stop - first
    ours = np.repeat(np.arange(len(counts)), counts)
    theirs = np.arange(len(ours)) + np.repeat(first - (np.cumsum(counts) - counts), counts)
    has_cell = (before.places[ours] >= 0) | (after.places[theirs] >= 0)
    return ours[has_cell], theirs[has_cell]


def side_faces(nodes: Nodes, places: Array, axis: int) -> GridFaces:
    """The faces across I (axis 0) or J (1). `places` is (NJ, NI, NK), with -1 for inactive cells."""
    levels = nodes.levels
    if axis == 0:
        padded = np.pad(places, ((0, 0), (1, 1), (0, 0)), constant_values=-1)
        before = _stretches(levels[:-1, :, 0, 1], levels[1:, :, 1, 1], padded[:, :-1])
        after = _stretches(levels[:-1, :, 0, 0], levels[1:, :, 1, 0], padded[:, 1:])
    else:  # the pillars are taken against I, so that the polygons face along J
        padded = np.pad(places, ((1, 1), (0, 0), (0, 0)), constant_values=-1)
        before = _stretches(levels[:, 1:, 1, 1], levels[:, :-1, 1, 0], padded[:-1])
        after = _stretches(levels[:, 1:, 0, 1], levels[:, :-1, 0, 0], padded[1:])
    ours, theirs = _overlapping(before, after)
    tops = np.stack([before.tops[ours], after.tops[theirs]], axis=1)
    bottoms = np.stack([before.bottoms[ours], after.bottoms[theirs]], axis=1)
    pairs = np.column_stack([before.places[ours], after.places[theirs]])

    # Most faces are a whole side, which takes far less work.
    areas, centres = measure_polygons(nodes.points, np.hstack([tops[:, 0], bottoms[:, 0, ::-1]]))
    differ = (tops[:, 0] != tops[:, 1]) | (bottoms[:, 0] != bottoms[:, 1])
    partial = differ[:, 0] | differ[:, 1]
    areas[partial], centres[partial] = measure_overlaps(nodes.points, tops[partial], bottoms[partial])
    return GridFaces(pairs, areas, centres, partial & (pairs[:, 0] >= 0) & (pairs[:, 1] >= 0))


def layer_faces(points: Array, places: Array, corners: Array) -> GridFaces:
    """The faces across K, from the active cells column by column. Pinched-out layers may lie between two cells."""
    touches_next = np.append((corners[:-1, 4:] == corners[1:, :4]).all(axis=1), False)
    is_uncovered = ~np.roll(touches_next, 1)
    tops = np.column_stack([np.full(is_uncovered.sum(), -1), places[is_uncovered]])
    bottoms = np.column_stack([places, np.where(touches_next, np.roll(places, -1), -1)])
    polygons = np.vstack([corners[is_uncovered][:, [0, 1, 3, 2]], corners[:, [4, 5, 7, 6]]])
    return GridFaces(np.vstack([tops, bottoms]), *measure_polygons(points, polygons), np.zeros(len(polygons), bool))


def multipliers(grid: Grid, faces: GridFaces, axis: int) -> Array:
    """MULTX acts on all that a cell has on its side towards I + 1, and MULTX- on the opposite side."""
    forward, backward = (grid.multiplier(f"MULT{'XYZ'[axis]}{sign}") for sign in ("", "-"))
    before, after = faces.places.T
    inner = (before >= 0) & (after >= 0)
    factors = np.where(inner, forward[before] * backward[after], 1.0)
    if axis == 2 and grid.pinch_takes_least:
        layer = grid.shape[0] * grid.shape[1]
        rows, step = np.flatnonzero(inner & (after - before > layer)), 0
        factors[rows] = np.inf
        while len(rows := rows[before[rows] + step < after[rows]]):
            upper = before[rows] + step
            factors[rows] = np.minimum(factors[rows], forward[upper] * backward[upper + layer])
            step += layer
    return factors * _between_regions(grid, faces, axis) if grid.region_multipliers else factors


def _between_regions(grid: Grid, faces: GridFaces, axis: int) -> Array:
    """MULTREGT. The last record for a pair of regions holds, and those of different region keywords multiply."""
    before, after = faces.places.T
    inner, are_neighbours = (before >= 0) & (after >= 0), after - before == prod(grid.shape[:axis])
    by_array = {rule.array: np.ones(len(before)) for rule in grid.region_multipliers}
    for array, factors in by_array.items():
        regions = grid.array(array)[faces.places]
        rows = np.flatnonzero(inner & (regions[:, 0] != regions[:, 1]))
        for rule in (each for each in grid.region_multipliers if each.array == array):
            one, other = ((regions[rows] == region) | (region < 0) for region in rule.regions)
            named = rows[(one & other[:, ::-1]).any(axis=1)]
            of_kind = rule.connections == "ALL" or are_neighbours[named] == (rule.connections == "NONNC")
            factors[named] = np.where(of_kind & ("XYZ"[axis] in rule.axes), rule.factor, 1.0)
    return np.prod(list(by_array.values()), axis=0)
