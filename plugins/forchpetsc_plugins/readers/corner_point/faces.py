"""The faces of a corner-point grid: where two active cells touch, and the rest of each cell's surface."""

from typing import NamedTuple

import numpy as np

from forchpetsc.arrays import Array
from forchpetsc.mesh.parts import FaceList

from .cells import Cells
from .nodes import Nodes
from .polygons import measure_overlaps, measure_polygons

DISPLACED = 1  # the tag of a face that joins two cells across a fault, whose sides do not coincide


def grid_faces(places: Array, areas: Array, centres: Array, axis: int | Array) -> FaceList:
    """Until the mesh is made, a face's cells are the places in the file of those before and after it along its axis.

    Either is -1 where there is no active one. The area points from before to after, where I, J and K are right-handed.
    """
    count = len(places)
    axes = np.broadcast_to(axis, count).astype(np.int8)
    return FaceList(places, areas, centres, np.zeros(count, np.int32), np.ones(count), axes=axes)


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


def side_faces(nodes: Nodes, places: Array, axis: int) -> FaceList:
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
    faces = grid_faces(pairs, areas, centres, axis)
    faces.tags[partial & (pairs[:, 0] >= 0) & (pairs[:, 1] >= 0)] = DISPLACED
    return faces


def layer_faces(points: Array, cells: Cells, bridged: Array) -> FaceList:
    """The faces across K. `bridged` marks the cells that are joined to the next of their column across a gap."""
    places, corners, joins_next = cells.places, cells.corners, cells.touches_next | bridged
    is_uncovered = ~np.roll(joins_next, 1)
    tops = np.column_stack([np.full(is_uncovered.sum(), -1), places[is_uncovered]])
    bottoms = np.column_stack([places, np.where(joins_next, np.roll(places, -1), -1)])
    polygons = np.vstack([corners[is_uncovered][:, [0, 1, 3, 2]], corners[:, [4, 5, 7, 6]]])
    faces = grid_faces(np.vstack([tops, bottoms]), *measure_polygons(points, polygons), 2)
    if len(rows := np.flatnonzero(bridged)):
        faces.far_areas, faces.far_centres = faces.areas.copy(), faces.centres.copy()
        far = measure_polygons(points, corners[rows + 1][:, [0, 1, 3, 2]])
        faces.far_areas[len(tops) + rows], faces.far_centres[len(tops) + rows] = far
    return faces
