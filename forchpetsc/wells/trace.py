"""Where a well's path runs through a solid mesh. Every rank learns all of it. Everything is collective."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..arrays import Array
from ..case.resolved import Well, WellPath
from ..domain.bedding import grid_indices, is_corner_point, mean_edges
from ..errors import InputError
from ..fem.line_cuts import cut_cells
from ..fem.locate import bounds
from ..fem.space import CellCentredSpace
from ..mesh.cells import CORNERS
from ..mesh.distributed import Mesh
from ..parallel import Comm
from .patch import acting_radius, ring_radius, rounded_up

_THIN = 0.01  # of the well's radius: a path within this of an edge runs along it
_GRAZING = 0.2, 0.01  # of the well's radius and of the cell's size; a cell with less of the path than both has none
_RESOLVED = 0.69  # about the radius that a brick resolves, over its `width_across`
_NOTABLY_OUTSIDE = 0.02  # of the open length


@dataclass(frozen=True)
class Pieces:
    """Straight parts of a path, each in one cell."""

    cells: Array  # the ids of the cells' dofs
    ends: Array  # (pieces, 2, 3)
    depths: Array  # (pieces, 2) measured
    weights: Array  # the cell's share of the angle round the piece

    @property
    def lengths(self) -> Array:
        return self.weights * np.linalg.norm(self.ends[:, 1] - self.ends[:, 0], axis=1)


@dataclass(frozen=True)
class Trace:
    """The cells that a well draws from, by rising id.

    Attributes:
        segments: (segments, 2, 4) the open path, each end with its measured depth.
        axis: The path as it lies in the cells.
        pieces: The same, unless the well acts as wider than its cells resolve. It then draws from a ring of them.
        spreads: (cells, 3, 3) the covariance of each cell's corners, which is its shape.
        kept: What the well's index has gathered and solved, for later operators on this domain.
        is_listed: Each piece is a listed cell with Peaceman's index, as in Eclipse, which nothing is to correct.
        ring: The radius at which it draws, if that is not its axis.
    """

    segments: Array
    axis: Pieces
    pieces: Pieces
    ids: Array
    centroids: Array
    spreads: Array
    kept: dict[Any, Any] = field(default_factory=dict)
    is_listed: bool = False
    ring: float = 0.0

    def total(self, by_piece: Array) -> Array:
        """The sum in each cell."""
        sums = np.zeros((len(self.ids), *by_piece.shape[1:]))
        np.add.at(sums, np.searchsorted(self.ids, self.pieces.cells), by_piece)
        return sums

    @property
    def lengths(self) -> Array:
        """Of the path in each cell, times the cell's share of the angle."""
        return self.total(self.pieces.lengths)

    def mean(self, by_piece: Array) -> Array:
        """In each cell, by length."""
        return (self.total((by_piece.T * self.pieces.lengths).T).T / self.lengths).T

    @property
    def points(self) -> Array:
        return self.mean(self.pieces.ends.mean(axis=1))

    @property
    def directions(self) -> Array:
        """(cells, 3), of unit length. The sense is lost, so a path may turn back in a cell."""
        steps = self.pieces.ends[:, 1] - self.pieces.ends[:, 0]
        steps /= np.linalg.norm(steps, axis=1, keepdims=True)
        return np.linalg.eigh(self.mean(steps[:, :, None] * steps[:, None]))[1][..., -1]


def corner_spreads(corners: Array) -> Array:
    """From (cells, corners, 3)."""
    offsets = corners - corners.mean(axis=1, keepdims=True)
    return np.einsum("cvi,cvj->cij", offsets, offsets) / corners.shape[1]


def width_across(spreads: Array, directions: Array) -> Array:
    """Seen along the unit directions: half the diagonal of a brick's cross-section."""
    return np.sqrt(np.einsum("cii->c", spreads) - np.einsum("ci,cij,cj->c", directions, spreads, directions))


def mean_radius(maps: Array, directions: Array) -> Array:
    """Of a unit cylinder along each direction, once mapped. An ellipse acts as the circle of its mean semi-axis."""
    axes = unit(np.einsum("...ij,...j->...i", maps, directions))
    section = (np.eye(3) - axes[:, :, None] * axes[:, None]) @ maps
    section = section @ (np.eye(3) - directions[:, :, None] * directions[:, None])
    return np.linalg.svd(section, compute_uv=False).sum(axis=1) / 2


def unit(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def trace_path(space: CellCentredSpace, well: Well) -> Trace:
    assert well.path and well.radius
    mesh = space.mesh
    segments = _through_cells(mesh, well.path) if well.path.cells else np.reshape(well.path.segments, (-1, 2, 4))
    axis, cells = _traced(space, segments, _THIN * (bore := rounded_up(well.radius)), bore)
    _check_extent(mesh, well.path, segments, axis)
    trace, acting = Trace(segments, axis, axis, *cells), acting_radius(well, well.radius)
    widths = width_across(trace.spreads, trace.directions)
    if 2 * acting < _RESOLVED * widths.min():
        return trace
    radius = ring_radius(acting, 2.2, 2.5 * widths.max())
    ring, cells = _traced(space, segments, radius, bore)
    if not len(ring.cells):
        raise InputError(f"{well.key}: its radius and skin act as a radius of {acting:.3g}, too wide for the mesh.")
    # The part of the ring that is in the mesh draws for all of the path that is.
    ring = Pieces(ring.cells, ring.ends, ring.depths, ring.weights * axis.lengths.sum() / ring.lengths.sum())
    return Trace(segments, axis, ring, *cells, ring=radius)


def joined(comm: Comm, rows: list[tuple[Array, ...]]) -> list[Array]:
    """All ranks' columns, in the order of the first."""
    everyone = [row for of_a_rank in comm.allgather(rows) for row in of_a_rank]
    columns = [np.concatenate(column) for column in zip(*everyone, strict=True)]
    order = np.argsort(columns[0], kind="stable")
    return [column[order] for column in columns]


def _traced(
    space: CellCentredSpace, segments: Array, ring: float, radius: float
) -> tuple[Pieces, tuple[Array, Array, Array]]:
    """The pieces, and their cells' ids, centroids and spreads."""
    mesh, pieces, cells = space.mesh, [], []
    lengths = np.linalg.norm(segments[:, 1, :3] - segments[:, 0, :3], axis=1)
    for block in mesh.blocks:
        own = space.cells(block)
        corners = block.vertices[own, : CORNERS[block.shape]]
        cuts = cut_cells(mesh.nodes.points, corners, block.shape, segments[..., :3], ring)
        met, among = np.unique(cuts.cells, return_inverse=True)
        dofs, spreads = space.cell_dofs(block, own[met]), corner_spreads(mesh.nodes.points[corners[met]])
        least = np.minimum(_GRAZING[0] * radius, _GRAZING[1] * np.abs(np.linalg.det(spreads)) ** (1 / 6))
        counts = np.bincount(among, cuts.shares * lengths[cuts.segments], len(met)) > least
        cells.append((space.ids[dofs[counts]], space.coordinates[:, dofs[counts]].T, spreads[counts]))
        spans, parents = cuts.spans[counts[among]], segments[cuts.segments[counts[among]]]
        ends = parents[:, :1] + spans[..., None] * (parents[:, 1:] - parents[:, :1])
        weights = cuts.shares[counts[among]] / (spans[:, 1] - spans[:, 0])
        is_long = (ends[:, 0, :3] != ends[:, 1, :3]).any(axis=1)
        columns = space.ids[dofs[among[counts[among]]]], ends[..., :3], ends[..., 3], weights
        pieces.append(tuple(column[is_long] for column in columns))
    ids, centroids, spreads = joined(mesh.comm, list(cells))
    return Pieces(*joined(mesh.comm, pieces)), (ids, centroids, spreads)


def _check_extent(mesh: Mesh, path: WellPath, segments: Array, axis: Pieces) -> None:
    points = segments[..., :3].reshape(-1, 3)
    if len(axis.cells):
        whole = np.linalg.norm(segments[:, 1, :3] - segments[:, 0, :3], axis=1).sum()
        if (inside := _covered(axis.depths) / np.ptp(segments[..., 3], axis=1).sum()) < 1 - _NOTABLY_OUTSIDE:
            mesh.notices.append(
                f"{path.key}: only {inside * whole:.4g} m of its {whole:.4g} m of open length lie in the mesh's active "
                "cells. The rest gives nothing."
            )
        return
    (low, high), top, bottom = bounds(mesh), points[:, 2].max(), points[:, 2].min()
    mend = "Check its coordinates and their unit, and that the cells there are active."
    if (bottom > high[2] or top < low[2]) and -top <= high[2] and -bottom >= low[2]:
        mend = "z points up, so a depth is a negative z. Change the sign of the path's z."
    raise InputError(
        f"{path.key}: misses {mesh.name}. Its open part spans {_box(points.min(axis=0), points.max(axis=0))}, and the "
        f"mesh {_box(low, high)}. {mend}"
    )


def _covered(intervals: Array) -> float:
    """The length of their union."""
    starts, ends = intervals[np.argsort(intervals[:, 0])].T
    reached = np.maximum.accumulate(ends)
    return float((reached - np.maximum(starts, np.append(starts[0], reached[:-1]))).clip(min=0).sum())


def _box(low: Array, high: Array) -> str:
    return ", ".join(f"{axis} {a:.10g} to {b:.10g}" for axis, a, b in zip("xyz", low, high, strict=True))


def grid_of(mesh: Mesh, path: WellPath, cells: Array) -> tuple[int, ...]:
    """The number of cells along each index. The `cells` (n, 3), counted from 1, must lie within it."""
    grid = mesh.box or (mesh.origin and (mesh.origin.grid or mesh.origin.box))
    if not grid:
        raise InputError(
            f"{path.key}: {mesh.name} is no corner-point grid or box, so it has no i, j and k. Give `path`."
        )
    if len(outside := cells[(cells > grid).any(axis=1)]):
        raise InputError(f"{path.key}: {outside[0].tolist()} lies outside the grid of {list(grid)} cells.")
    return grid


def _through_cells(mesh: Mesh, path: WellPath) -> Array:
    indices, grid = np.array(path.cells) - 1, grid_of(mesh, path, np.array(path.cells))
    if is_corner_point(mesh):
        middles, edges = _of_corner_point_cells(mesh, path, np.ravel_multi_index(tuple(indices.T), grid), grid)
    else:
        low, high = bounds(mesh)
        sizes = (high - low) / grid * [1, 1, -1]
        middles = [low[0], low[1], high[2]] + (indices + 0.5) * sizes
        edges = np.tile(np.diag(sizes)[path.axis], (len(indices), 1))
    return segments_through(middles, edges)


def segments_through(middles: Array, edges: Array) -> Array:
    """Through the middle of each listed cell, from one of its faces to the opposite one."""
    steps = np.diff(middles, axis=0, append=2 * middles[-1:] - middles[-2:][:1])
    edges *= np.where((edges * steps).sum(axis=1, keepdims=True) < 0, -1, 1)  # in the order that they are listed
    ends = middles[:, None] + edges[:, None] * np.array([[-0.5], [0.5]])
    depths = np.append(0.0, np.cumsum(np.linalg.norm(np.diff(ends.reshape(-1, 3), axis=0), axis=1)))
    return np.concatenate([ends, depths.reshape(-1, 2, 1)], axis=2)


def _of_corner_point_cells(mesh: Mesh, path: WellPath, wanted: Array, grid: tuple[int, ...]) -> tuple[Array, Array]:
    """The middles of the active ones, in their order, and their edges along the well."""
    (block,) = mesh.blocks
    own = np.flatnonzero(mesh.owns(block))
    places = np.ravel_multi_index(tuple(each - 1 for each in grid_indices(mesh, block, own).values()), grid)
    rows, order = own[np.isin(places, wanted)], np.argsort(wanted)
    listed = order[np.searchsorted(wanted[order], places[np.isin(places, wanted)])]
    middles = mesh.nodes.points[block.vertices[rows, :8]].mean(axis=1)
    listed, middles, edges = joined(mesh.comm, [(listed, middles, mean_edges(mesh, block, rows)[:, path.axis])])
    note_inactive(mesh, path, np.array(path.cells), listed)
    return middles, edges


def note_inactive(mesh: Mesh, path: WellPath, cells: Array, listed: Array) -> None:
    """`listed` are the places of the active ones among a well's `cells`."""
    if not len(listed):
        raise InputError(f"{path.key}: all of these cells are inactive. Choose others.")
    if len(inactive := np.setdiff1d(np.arange(len(cells)), listed)):
        mesh.notices.append(
            f"{path.key}: {len(inactive)} of its cells, from {cells[inactive[0]].tolist()}, are inactive and give "
            "nothing."
        )
