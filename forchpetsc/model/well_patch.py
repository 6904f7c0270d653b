"""The nodes that a well draws from, and the cells round a point well.

A well's link to the mesh must resist, or the equations lose their minimum. So a well that acts as a wider one than
the mesh resolves, by its radius or a negative skin, draws from beyond that width.
"""

from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI

from ..arrays import Array
from ..case.resolved import Case, Well
from ..errors import InputError
from ..fem.locate import Place, places_of
from ..mesh.distributed import Mesh
from ..mesh.parts import CellBlock, Nodes

_REACH = 10  # in radii of the well's cell
_RING_POINTS = 16


@dataclass(frozen=True)
class Patch:
    mesh: Mesh  # on one rank, with the well at its origin
    reach: float  # an outer edge with a node within this distance is a boundary of the whole mesh
    shares: Array  # of the well's rate, at each node of the patch
    link: tuple[Array, Array]  # those that are not zero, with their nodes in the rank's own mesh


def _acting_radius(well: Well, radius: float) -> float:
    return radius if well.takes_its_rate else radius * float(np.exp(np.clip(-well.skin, 0, 50)))


def _ring_radius(well: Well) -> float:
    """It goes by jumps, so that a small change of skin or radius leaves the layout as it is."""
    return 2 ** (np.ceil(2 * np.log2(1.5 * _acting_radius(well, well.radius or 0.0))) / 2)


def nodes_within_ring(mesh: Mesh, well: Well, point: Array) -> Array:
    """The local nodes of every cell that a point well may draw from."""
    offsets, found = mesh.nodes.points - point, []
    beyond = np.packbits(np.hstack([offsets, -offsets]) > _ring_radius(well), axis=1).ravel()
    for block in mesh.blocks:
        found.append(block.vertices[np.bitwise_and.reduce(beyond[block.vertices], axis=1) == 0].ravel())
    return np.unique(np.concatenate(found))


def node_beyond_skin(case: Case, mesh: Mesh, well: Well, face: Array) -> Array | None:
    """For a radial mesh's well whose negative skin needs a link: one node on the rank that owns it. Collective."""
    radial, radii = case.mesh.radial, mesh.nodes.points[:, 0]
    if radial is None or well.skin >= 0 or well.takes_its_rate:
        return None
    if mesh.comm.allreduce(int((radii[face] > 1.000001 * radial.inner).any())):
        return None
    acting = _acting_radius(well, radial.inner)
    corners = np.concatenate([block.vertices[:, :2].ravel() for block in mesh.blocks])
    nearest = mesh.comm.allreduce(radii[corners][radii[corners] > 1.001 * acting].min(initial=np.inf), MPI.MIN)
    if nearest == np.inf:
        raise InputError(f"{well.key}.skin acts as a radius of {acting:.3g}, beyond mesh.radial.outer. Raise either.")
    return np.flatnonzero(radii[: mesh.nodes.owned] == nearest)


def gather_patch(mesh: Mesh, point: Array, place: Place | None, well: Well) -> Patch | None:
    """The cells near the point, on the rank that has `place`. Collective."""
    comm, points = mesh.comm, mesh.nodes.points - point
    distance = np.hypot(*points.T)
    size, root = max(comm.allgather((distance[place.nodes].max(), comm.rank) if place else (0.0, 0)))
    ring = _ring_radius(well)
    ring *= ring > 0.04 * size / mesh.degree**2
    reach, near = max(_REACH * size, 5 * ring), []
    for block in mesh.blocks:
        rows = np.flatnonzero((distance < reach)[block.vertices].any(axis=1))
        rows = rows[mesh.owns(block, rows)]
        near.append((mesh.nodes.ids[block.vertices[rows]], points[block.vertices[rows]], block.facet_tags[rows]))
    pieces = comm.gather(near, root)
    if pieces is None:
        return None
    patch = _joined(mesh, pieces)
    shares = _shares(patch, ring)
    drawn = np.flatnonzero(shares)
    own = np.flatnonzero(np.isin(mesh.nodes.ids[: mesh.nodes.owned], patch.nodes.ids[drawn]))
    return Patch(patch, reach, shares, (own[np.argsort(mesh.nodes.ids[own])], shares[drawn]))


def _joined(mesh: Mesh, by_rank: list[list[tuple[Array, Array, Array]]]) -> Mesh:
    cells = [[np.concatenate(column) for column in zip(*pieces, strict=True)] for pieces in zip(*by_rank, strict=True)]
    ids, first = np.unique(np.concatenate([ids.ravel() for ids, _, _ in cells]), return_index=True)
    points = np.concatenate([points.reshape(-1, 2) for _, points, _ in cells])[first]
    blocks = [
        CellBlock(block.shape, np.searchsorted(ids, nodes), np.arange(len(nodes)), np.empty(0), facet_tags)
        for block, (nodes, _, facet_tags) in zip(mesh.blocks, cells, strict=True)
        if len(nodes)
    ]
    return replace(mesh, comm=MPI.COMM_SELF, nodes=Nodes(ids, points, 0 * ids, len(ids)), blocks=blocks)


def _shares(patch: Mesh, ring: float) -> Array:
    """Spread evenly over as much of the ring as lies in the mesh."""
    angles = 2 * np.pi * (np.arange(_RING_POINTS) + 0.5) / _RING_POINTS
    points = ring * np.column_stack([np.cos(angles), np.sin(angles)]) if ring else []
    places = [place for point in points if (place := next(places_of(patch, point), None))]
    shares = np.zeros(len(patch.nodes.ids))
    for place in places or [next(places_of(patch, np.zeros(2)))]:
        shares[place.nodes] += np.where(np.abs(place.basis) > 1e-6, place.basis, 0.0)
    return shares / shares.sum()
