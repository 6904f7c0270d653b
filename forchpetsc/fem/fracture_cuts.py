"""Where a straight well meets fracture cells."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..mesh.cells import FACETS
from .fracture_cells import FractureChunk
from .quadrature import Chunk

_SLACK = 1e-7  # of a cell


class Cut(NamedTuple):
    """The segment meets the cell from the share `start` of its length to the share `end`.

    These are equal if it crosses the cell, and differ if it runs along in it.
    """

    chunk: FractureChunk
    row: int  # in the chunk, whose `dofs`, `apertures` and `normals` have it
    start: float
    end: float


def cuts(chunks: Iterable[Chunk], start: Array, end: Array, radius: float) -> Iterator[Cut]:
    """The convex fracture cells of a 3D mesh, among this rank's own in the `chunks`, that a segment meets.

    It runs along in a cell if both its ends lie within `radius` of the cell's plane. On an edge or a corner, it meets
    every cell that shares it.
    """
    for chunk in (each for each in chunks if isinstance(each, FractureChunk)):
        corners, normals = chunk.corners, chunk.normals
        origins = chunk.mesh.nodes.points[chunk.nodes[:, 0]]
        ends = np.array([start - origins, end - origins])
        first, last = ((ends - corners.mean(axis=1)) * normals).sum(axis=2)
        along = np.maximum(np.abs(first), np.abs(last)) <= radius
        with np.errstate(all="ignore"):
            low, high = (np.where(along, limit, first / (first - last)) for limit in (0.0, 1.0))
            meets = chunk.owned & (low >= -_SLACK) & (high <= 1 + _SLACK)
            for one, other in FACETS[chunk.shape]:  # clip it by each edge, as Cyrus and Beck do
                edge = corners[:, other] - corners[:, one]
                inward = np.cross(normals, edge) / (edge**2).sum(axis=1, keepdims=True)
                inward *= np.sign(((corners.mean(axis=1) - corners[:, one]) * inward).sum(axis=1, keepdims=True))
                before, after = ((ends - corners[:, one]) * inward).sum(axis=2) + _SLACK
                meets &= (before >= 0) | (after >= 0)
                low = np.where((before < 0) & (after >= 0), np.maximum(low, before / (before - after)), low)
                high = np.where((before >= 0) & (after < 0), np.minimum(high, before / (before - after)), high)
        for row in np.flatnonzero(meets & (low <= high)).tolist():
            yield Cut(chunk, row, float(low[row]), float(high[row]))


def gaps(chunk: FractureChunk, start: Array, end: Array) -> Array:
    """(cells, 3): the shortest way from a segment to each cell, unless the segment passes through that."""
    corners, normals = chunk.corners + chunk.mesh.nodes.points[chunk.nodes[:, :1]], chunk.normals
    centres, step = corners.mean(axis=1), end - start
    ways, is_over = [], np.ones((2, len(centres)), bool)
    for one, other in FACETS[chunk.shape]:
        edge, offset = corners[:, other] - corners[:, one], corners[:, one] - start
        inward = np.cross(normals, edge)
        inward *= np.sign(((centres - corners[:, one]) * inward).sum(axis=1, keepdims=True))
        is_over &= ((np.array([start, end])[:, None] - corners[:, one]) * inward).sum(axis=2) >= 0
        # The nearest points of two segments: that of the lines, and then each clipped in turn.
        squares, cosines, onto = (edge**2).sum(axis=1), edge @ step, (edge * offset).sum(axis=1)
        determinants = np.maximum(squares * (step @ step) - cosines**2, _SLACK**2 * squares * (step @ step))
        along = ((squares * (offset @ step) - cosines * onto) / determinants).clip(0, 1)
        offset = offset + ((along * cosines - onto) / squares).clip(0, 1)[:, None] * edge
        ways.append(offset - (offset @ step / (step @ step)).clip(0, 1)[:, None] * step)
    for point, over in zip((start, end), is_over, strict=True):
        ways.append(np.where(over[:, None], ((centres - point) * normals).sum(axis=1)[:, None] * normals, np.inf))
    return np.array(ways)[np.linalg.norm(ways, axis=2).argmin(axis=0), np.arange(len(centres))]
