"""Finding the cell that holds a point."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from mpi4py import MPI

from ..arrays import Array
from ..errors import InputError
from ..mesh import reference
from ..mesh.cells import CORNERS, FACETS
from ..mesh.distributed import Mesh
from ..mesh.parts import CellBlock
from ..parallel import reduced

_SLACK = 1e-7  # of a cell


@dataclass(frozen=True)
class Place:
    """A point as one cell sees it."""

    block: CellBlock
    row: int
    local: Array  # in the reference cell
    nodes: Array
    basis: Array

    def value(self, nodal: Array) -> float:
        return float(self.basis @ nodal[self.nodes])


def as_point(mesh: Mesh, at: Sequence[float], key: str) -> Array:
    if len(at) < mesh.axes or any(at[mesh.axes :]):
        raise InputError(f"{key}.at has {len(at)} coordinate(s), but {mesh.name} needs {mesh.axes}.")
    return np.array(at[: mesh.axes], float)


def locate(mesh: Mesh, point: Array, key: str) -> Place | None:
    """The place on the one rank that owns the cell, and None on the others. Collective."""
    places = sorted(places_of(mesh, point), key=lambda place: place.block.ids[place.row])
    mine = [place for place in places if mesh.owns(place.block, np.array([place.row]))[0]]
    cell = int(mine[0].block.ids[mine[0].row]) if mine else mesh.cell_count
    lowest = mesh.comm.allreduce(cell, MPI.MIN)
    if lowest == mesh.cell_count:
        low, high = bounds(mesh)
        spans = " by ".join(f"[{a:.10g}, {b:.10g}]" for a, b in zip(low, high, strict=True))
        raise InputError(f"{key}.at = {point.tolist()} lies outside {mesh.name}, which spans {spans}. Move it inside.")
    return mine[0] if cell == lowest else None


def locate_with_neighbours(mesh: Mesh, point: Array, key: str) -> Place | None:
    """The place on one rank that holds every cell that touches the point, and None on the others. Collective."""
    owner = 0
    if place := locate(mesh, point, key):
        # Every such cell has the corner that weighs most at the point, so the corner's owner holds them all.
        weights = reference.tabulate(place.block.shape, 1, place.local[None])[0][0]
        owner = int(mesh.nodes.owners[place.nodes[weights.argmax()]])
    if mesh.comm.allreduce(owner) != mesh.comm.rank:
        return None
    return min(places_of(mesh, point), key=lambda place: place.block.ids[place.row])


def bounds(mesh: Mesh) -> tuple[Array, Array]:
    """The corners of the box round the whole mesh. Collective."""
    local = [(sign * axis).max(initial=-np.inf) for sign in (-1, 1) for axis in mesh.nodes.points.T]
    negated_low, high = reduced(mesh.comm, local, MPI.MAX).reshape(2, -1)
    return 0.0 - negated_low, high


def places_of(mesh: Mesh, point: Array) -> Iterator[Place]:
    """Every local cell that holds the point: several if it lies on a facet."""
    for block in mesh.blocks:
        rows = np.arange(len(block.ids))
        corners = block.vertices[:, : CORNERS[block.shape]]
        size = np.zeros(len(rows))
        for axis, at in zip(mesh.nodes.points.T, point, strict=True):
            along = axis[corners[rows].T] - at
            low, high = reduce(np.minimum, along), reduce(np.maximum, along)
            size = np.maximum(size, high - low)
            slack = _SLACK * size + 1e-12 * abs(at)
            near = (low <= slack) & (high >= -slack)
            rows, size = rows[near], size[near]
        if len(rows):
            local, inside = pull_back(block.shape, mesh.nodes.points[corners[rows]] - point, size)
            basis = reference.tabulate(block.shape, mesh.degree, local)[0]
            for hit in np.flatnonzero(inside):
                yield Place(block, int(rows[hit]), local[hit], block.vertices[rows[hit]], basis[hit])


def pull_back(shape: str, corners: Array, size: Array) -> tuple[Array, Array]:
    """The reference coordinates of the origin in each cell, by Newton's method, and whether it lies inside."""
    local = np.tile(reference.node_points(shape, 1).mean(axis=0), (len(corners), 1))
    for _ in range(12):
        basis, slopes = reference.tabulate(shape, 1, local)
        miss = np.einsum("ci,cid->cd", basis, corners)
        if np.abs(miss).max() < 1e-14 * size.min():
            break
        local -= np.einsum("ckd,cd->ck", np.linalg.pinv(np.einsum("cik,cid->cdk", slopes, corners)), miss)
        local = local.clip(-0.5, 1 - 1e-10 if shape == "pyramid" else 1.5)
    inside = np.linalg.norm(miss, axis=1) <= 1e-6 * size
    for facet in range(len(FACETS[shape])):
        points, _, normal = reference.facet_quadrature(shape, facet, 1)
        inside &= (local - points[0]) @ normal <= _SLACK
    return local, inside
