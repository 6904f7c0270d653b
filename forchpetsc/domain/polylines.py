"""The pieces into which the cells of a plane mesh cut a line of straight segments."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..fem.locate import bounds
from ..mesh.cells import AROUND
from ..mesh.distributed import Mesh
from ..mesh.parts import CellBlock

_SLACK = 1e-7  # of a cell: a segment this near an edge, and along it, lies on it


class LinePieces(NamedTuple):
    """Those in the local cells of one block."""

    block: CellBlock
    rows: Array
    ends: Array  # (pieces, 2, 2): x and y of the start, and of the end
    lengths: Array  # the two cells beside an edge share a piece that runs along it


def cut_polyline(mesh: Mesh, points: Sequence[Sequence[float]], key: str) -> list[LinePieces]:
    """What lies outside the mesh is left out. Collective."""
    if (mesh.dimension, mesh.axes) != (2, 2):
        raise InputError(f"{key}: needs a 2D mesh in plan, which {mesh.name} is not. Name the bed's groups by `on`.")
    corners = np.array(points, float)
    steps, cuts = np.diff(corners, axis=0), [_cuts(mesh, block, corners) for block in mesh.blocks]
    own = [spans[mesh.owns(block, rows)] for block, (rows, spans) in zip(mesh.blocks, cuts, strict=True)]
    starts, stops = np.sort(np.concatenate(mesh.comm.allgather(np.concatenate(own))), axis=0).T
    if not len(starts):
        spans = " by ".join(f"[{low:.10g}, {high:.10g}]" for low, high in np.transpose(bounds(mesh)))
        raise InputError(f"{key}: has no length within {mesh.name}, which spans {spans}. Move it inside.")
    found = []
    for block, (rows, span) in zip(mesh.blocks, cuts, strict=True):
        middles = span.mean(axis=1)
        segments, sharing = middles.astype(int), np.searchsorted(starts, middles) - np.searchsorted(stops, middles)
        ends = corners[segments, None] + (span - segments[:, None])[..., None] * steps[segments, None]
        found.append(LinePieces(block, rows, ends, np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1) / sharing))
    return found


def _cuts(mesh: Mesh, block: CellBlock, line: Array) -> tuple[Array, Array]:
    """The row of each piece's cell, and (pieces, 2) where it starts and ends, counted in segments along the line."""
    corners = mesh.nodes.points[block.vertices[:, AROUND[block.shape]]]
    low, high = corners.min(axis=1), corners.max(axis=1)
    sizes = (high - low).max(axis=1, initial=0.0)
    low, high = (low - _SLACK * sizes[:, None]).T.copy(), (high + _SLACK * sizes[:, None]).T.copy()
    rows, spans = [np.empty(0, int)], [np.empty((0, 2))]
    for index, (start, end) in enumerate(pairwise(line)):
        least, greatest = np.minimum(start, end), np.maximum(start, end)
        near = np.flatnonzero((low[0] <= greatest[0]) & (high[0] >= least[0]))
        near = near[(low[1, near] <= greatest[1]) & (high[1, near] >= least[1])]
        span = _clipped(corners[near] - start, end - start, _SLACK * sizes[near, None])
        is_met = (span[:, 1] - span[:, 0]) * np.linalg.norm(end - start) > _SLACK * sizes[near]
        rows.append(near[is_met])
        spans.append(index + span[is_met])
    return np.concatenate(rows), np.concatenate(spans)


def _clipped(corners: Array, step: Array, slack: Array) -> Array:
    """(cells, 2): the shares of the way from the origin to `step` that lie in convex cells, after Cyrus and Beck."""
    edges = np.roll(corners, -1, axis=1) - corners
    inward = edges[..., ::-1] * [-1.0, 1.0] / np.linalg.norm(edges, axis=2, keepdims=True)
    inward *= np.sign(((corners.mean(axis=1, keepdims=True) - corners) * inward).sum(axis=2, keepdims=True))
    heights, rises = -(corners * inward).sum(axis=2), inward @ step
    is_along = np.abs(rises) <= slack
    crossings = -heights / np.where(is_along, 1.0, rises)
    enters = np.where(is_along, heights < -slack, np.where(rises > 0, crossings, 0.0)).max(axis=1, initial=0.0)
    return np.column_stack([enters, np.where(rises < -slack, crossings, 1.0).min(axis=1, initial=1.0)])
