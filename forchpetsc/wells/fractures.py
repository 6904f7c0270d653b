"""The connections of a path to the fracture cells that it meets.

The flow in a fracture's plane is radial where the path crosses it, and linear where the path runs along in it.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..domain.stars import place
from ..fem.fracture_cells import FractureChunk
from ..fem.fracture_cuts import cuts, gaps
from ..fem.space import CellCentredSpace
from .samples import nearest_on
from .trace import Trace, corner_spreads, joined

_ALONG = 0.02  # the sine of the angle to a fracture below which a path runs along in it
_TOUCHING = 1e-4  # of a cell's width
_NEAR_MISS = 0.99  # of half a cell
_PARALLEL = 0.9  # the least cosine between the normals of cells of one fracture


@dataclass(frozen=True)
class FractureCuts:
    """The fracture cells that a path meets, by rising id. All ranks have all of them.

    Attributes:
        lengths: Of the path in each; 0 where it crosses.
        sides: Where it runs along, the sides that the cell feeds it from: 1 on an edge, or 2. Where it crosses, the
            cell's share of the angle.
        widths: Where it runs along, the cell's mean width. Where it crosses, the root mean square distance from their
            centre of all the cells that it crosses there.
        cosines: Between the path and the normal.
    """

    ids: Array
    points: Array
    depths: Array
    lengths: Array
    sides: Array
    widths: Array
    cosines: Array
    normals: Array


def cut_fractures(space: CellCentredSpace, segments: Array, radius: float) -> FractureCuts:
    """`segments` are as a `Trace` has them. Collective."""
    blocks = space.blocks[len(space.mesh.blocks) :]
    chunks = [chunk for block in blocks for chunk in space.chunks(block, space.cells(block))]
    found = [np.empty((0, 16))]
    for start, end in segments:
        length = np.linalg.norm(end[:3] - start[:3])
        tangent = (end - start)[:3] / length
        for chunk, row, first, last in cuts(chunks, start[:3], end[:3], radius):
            middle, normal = start + (first + last) / 2 * (end - start), chunk.normals[row]
            corners = chunk.corners[row] + (space.mesh.nodes.points[chunk.nodes[row, 0]] - middle[:3])
            # The spread of a cell's area is that of its corners over 3, or for a triangle over 4.
            spread = np.trace(corner_spreads(corners[None])[0]) / (7 - len(corners))
            area = np.linalg.norm(np.cross(corners[-1] - corners[0], corners[2] - corners[1])) / 2
            beside, inside = corners @ np.cross(tangent, normal), (last - first) * length
            inside *= inside > _TOUCHING * area**0.5
            if inside or abs(tangent @ normal) > _ALONG:
                sides = 1 + (min(-beside.min(), beside.max()) > radius)
                sizes = inside, sides, area, spread, abs(tangent @ normal)
                found.append(np.array([[chunk.dofs[row, 0], *middle, *sizes, *normal, *corners.mean(axis=0)]]))
    rows = np.vstack(found)
    ids, rows = joined(space.mesh.comm, [(space.ids[rows[:, 0].astype(int)], rows[:, 1:])])
    ids, firsts, among = np.unique(ids, return_index=True, return_inverse=True)
    lengths, rows = np.bincount(among, rows[:, 4], len(ids)), rows[firsts]
    points, (depths, _, sides, areas, spreads, cosines), normals, offsets = (
        rows[:, :3],
        rows[:, 3:9].T,
        rows[:, 9:12],
        rows[:, 12:],
    )
    together = (np.abs(depths[:, None] - depths) <= radius) & (np.abs(normals @ normals.T) > _PARALLEL)
    weights = together / together.sum(axis=1, keepdims=True)
    pooled = weights @ (spreads + (offsets**2).sum(axis=1)) - ((weights @ offsets) ** 2).sum(axis=1)
    crosses = lengths == 0
    widths = np.where(crosses, np.sqrt(pooled), areas / np.where(crosses, 1.0, lengths))
    sides = np.where(crosses, weights.diagonal(), sides)
    return FractureCuts(ids, points, depths, lengths, sides, widths, cosines, normals)


def near_miss(space: CellCentredSpace, trace: Trace, met: FractureCuts) -> str | None:
    """A notice if the path comes within half a cell of a fracture that it does not meet there. Collective."""
    blocks, found = space.blocks[len(space.mesh.blocks) :], []
    reach = np.sqrt(np.einsum("cii->c", trace.spreads).max())
    for chunk in (chunk for block in blocks for chunk in space.chunks(block, space.cells(block))):
        assert isinstance(chunk, FractureChunk)
        centres = chunk.centres()[..., 0].T
        for start, end in trace.segments[..., :3]:
            ways = gaps(chunk, start, end)
            rows = np.flatnonzero(np.linalg.norm(ways, axis=1) < reach)
            ways, normals = ways[rows], chunk.normals[rows]
            cells = np.searchsorted(trace.ids, trace.pieces.cells[nearest_on(trace.pieces.ends, centres[rows])[0]])
            inverses = np.linalg.inv(trace.spreads[cells])  # a brick's faces lie at 1 by this measure
            is_near = np.einsum("ci,cij,cj->c", ways, inverses, ways) < _NEAR_MISS**2
            heights = ((met.points - centres[rows, None]) * normals[:, None]).sum(axis=2)
            in_plane = heights**2 * np.einsum("ci,cij,cj->c", normals, inverses, normals)[:, None] < 1
            is_met = (in_plane & (np.abs(normals @ met.normals.T) > _PARALLEL)).any(axis=1)
            is_met |= np.isin(space.ids[chunk.dofs[rows, 0]], met.ids)
            if (missed := np.flatnonzero(is_near & ~is_met)).size:
                found += [min(zip(np.linalg.norm(ways[missed], axis=1), centres[rows[missed]].tolist(), strict=True))]
    if not (found := [each for some in space.mesh.comm.allgather(found) for each in some]):
        return None
    gap, centre = min(found)
    return (
        f"its open part misses the fracture near {place(centre)} by {gap:.3g} m, and so is not connected to it. "
        "If it should, extend or move it. Otherwise make the cells there smaller than that gap."
    )
