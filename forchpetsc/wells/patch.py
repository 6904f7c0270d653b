"""The dofs that a well draws from, and the cells round a point well.

A well's link to the mesh must resist, or the equations lose their minimum. So a well that acts as a wider one than
the mesh resolves, by its radius or a negative skin, draws from beyond that width.
"""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

from ..arrays import Array
from ..case.resolved import Case, Well
from ..errors import InputError
from ..fem.locate import Place, places_of
from ..fem.quadrature import Metric
from ..fem.space import CellCentredSpace, Space
from ..mesh.cells import FACETS
from ..mesh.distributed import Mesh
from ..mesh.parts import CellBlock, Nodes
from .samples import Samples, one_sample

# These are no round numbers, since round inputs on a regular grid would then decide by their last bits.
_REACH = 10.03  # in radii of the well's cell
_RUNG_OFFSET, _RING_PHASE = 0.29, 0.4142  # of the step between two radii of a ring, and between two of its points
_RING_POINTS = 16, 128  # the fewest and the most
_SMALLEST_RING = 0.04  # in radii of the cell; a narrower well draws from its point


class Footprint(NamedTuple):
    sample: Samples  # the well's position, and the dofs that it draws from
    diameter: float  # of its cell
    ring: float  # the radius at which it draws


@dataclass(frozen=True)
class Patch:
    space: Space  # on one rank, with the well at its origin; its dofs have the ids that they have in the whole mesh
    reach: float  # an outer edge with a node within this distance is a boundary of the whole mesh
    shares: Array  # of the well's rate, at each dof of the patch
    points: Array  # (dofs, 2) where each draws it, counted from the well
    footprint: Footprint
    resolved: dict[float, Any] = field(default_factory=dict)  # what it resolves in isotropic rock, by the well's radius

    @property
    def ids(self) -> Array:
        """Of the dofs that the well draws from."""
        return self.space.ids[self.shares != 0]

    @property
    def link_shares(self) -> Array:
        return self.shares[self.shares != 0]


def acting_radius(well: Well, radius: float) -> float:
    return radius * float(np.exp(np.clip(-well.skin, 0, 50)))


def rounded_up(length: float) -> float:
    """It goes by jumps, so that a small change of skin or radius leaves the cells that a well draws from the same."""
    return float(2 ** ((np.ceil(4 * np.log2(length) - _RUNG_OFFSET) + _RUNG_OFFSET) / 4))


def ring_radius(acting: float, factor: float, cell: float) -> float:
    """So many acting radii, or less where cells of that size resolve the ring."""
    return rounded_up(min(factor * acting, 1.2 * acting + cell))


def dof_beyond_skin(case: Case, space: Space, well: Well, face: Array) -> Array | None:
    """For a radial mesh's well whose negative skin needs a link: one dof on the rank that owns it. Collective."""
    radial, radii, comm = case.mesh.radial, space.coordinates[0], space.mesh.comm
    if radial is None or well.skin >= 0 or well.takes_its_rate:
        return None
    if comm.allreduce(int((radii[face] > 1.000001 * radial.inner).any())):
        return None
    acting = acting_radius(well, radial.inner)
    ends = np.unique(np.concatenate([dofs for block in space.mesh.blocks for dofs in space.facet_dofs(block)]))
    ends = ends[(ends < space.owned) & (radii[ends] > 1.001 * acting)]
    nearest = comm.allreduce(radii[ends].min(initial=np.inf), MPI.MIN)
    if nearest == np.inf:
        raise InputError(f"{well.key}.skin acts as a radius of {acting:.3g}, beyond mesh.radial.outer. Raise either.")
    return ends[radii[ends] == nearest]


def gather_patch(space: Space, point: Array, place: Place | None, well: Well) -> Patch | None:
    """The cells near the point, on the rank that has `place`. Collective."""
    mesh, comm, points = space.mesh, space.mesh.comm, space.mesh.nodes.points - point
    distance = np.hypot(*points.T)
    corners = points[place.nodes] if place else np.zeros((1, 2))
    local = np.hypot(*corners.T).max(), np.linalg.norm(corners[:, None] - corners, axis=2).max(), comm.rank
    size, diameter, root = max(comm.allgather(local))
    # A cell that takes a well whole resolves less of it than nodes do, so the ring must lie farther out.
    factor, cell = (3.4, diameter) if isinstance(space, CellCentredSpace) else (1.7, diameter / 2)
    ring = ring_radius(acting_radius(well, well.radius or 0.0), factor, cell)
    ring *= ring > _SMALLEST_RING * size / mesh.degree**2
    reach, near = max(_REACH * size, 5 * ring + 4 * diameter * bool(ring)), []
    for block in mesh.blocks:
        rows = np.flatnonzero((distance < reach)[block.vertices].any(axis=1))
        rows = rows[mesh.owns(block, rows)]
        nodes = block.vertices[rows]
        near.append((block.ids[rows], mesh.nodes.ids[nodes], points[nodes], block.facet_tags[rows]))
    pieces = comm.gather(near, root)
    if pieces is None:
        return None
    patch = type(space)(_joined(mesh, pieces), Metric())
    shares, drawn_at = _shares(patch, ring, int(np.clip(4 * np.ceil(3 * ring / diameter), *_RING_POINTS)))
    dofs = np.flatnonzero(shares)
    sample = one_sample(point, patch.ids[dofs], shares[dofs], patch.coordinates[:, dofs].T + point)
    return Patch(patch, reach, shares, drawn_at, Footprint(sample, diameter, ring))


def _joined(mesh: Mesh, by_rank: list[list[tuple[Array, Array, Array, Array]]]) -> Mesh:
    """A mesh of cells given by their ids, their nodes' ids and places, and their facet tags. It has no DMPlex."""
    cells = [[np.concatenate(column) for column in zip(*pieces, strict=True)] for pieces in zip(*by_rank, strict=True)]
    ids, first = np.unique(np.concatenate([nodes.ravel() for _, nodes, _, _ in cells]), return_index=True)
    points = np.concatenate([points.reshape(-1, 2) for _, _, points, _ in cells])[first]
    blocks = [
        CellBlock(block.shape, np.searchsorted(ids, nodes), cell_ids, 0 * cell_ids, tags).take(np.argsort(cell_ids))
        for block, (cell_ids, nodes, _, tags) in zip(mesh.blocks, cells, strict=True)
        if len(nodes)
    ]
    return replace(mesh, comm=MPI.COMM_SELF, nodes=Nodes(ids, points, 0 * ids, len(ids)), blocks=blocks)


def _shares(space: Space, ring: float, count: int) -> tuple[Array, Array]:
    """Spread evenly over as much of the ring as lies in the mesh."""
    angles = 2 * np.pi * (np.arange(count) + _RING_PHASE) / count
    points = ring * np.column_stack([np.cos(angles), np.sin(angles)]) if ring else []
    on_ring = [(point, places) for point in points if (places := list(places_of(space.mesh, point)))]
    shares, moments = np.zeros(len(space.ids)), np.zeros((len(space.ids), 2))
    for point, places in on_ring or [(np.zeros(2), list(places_of(space.mesh, np.zeros(2))))]:
        angles = np.array([angle_at(space.mesh.nodes.points[each.nodes] - point, each.block.shape) for each in places])
        for place, share in zip(places, angles / angles.sum(), strict=True):
            dofs, weights = space.point_source(place)
            weights = np.where(np.abs(weights) > 1e-6, weights, 0.0) * share
            shares[dofs] += weights
            moments[dofs] += np.outer(weights, point)
    return shares / shares.sum(), moments / np.where(shares == 0, 1.0, shares)[:, None]


def angle_at(nodes: Array, shape: str) -> float:
    """What a plane cell with these nodes (nodes, 2) fills of the angle round the origin, which it holds."""
    a, b = (nodes @ [1, 1j])[np.transpose(FACETS[shape])]
    turns = a.conj() * b
    return float(np.abs(np.angle(turns[np.abs(turns.imag) > 1e-6 * np.abs(b - a) ** 2])).sum())
