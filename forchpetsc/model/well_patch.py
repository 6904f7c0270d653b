"""How much of a point well's drawdown the mesh resolves, measured on the cells round it.

Peaceman's equivalent radius holds for one scheme on one grid. Solving the radial flow on the actual cells gives it
for any element, any mesh and any place in a cell.
"""

from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI

from ..arrays import Array
from ..fem.locate import Place, places_of
from ..fem.quadrature import Chunk, Metric, corner_count
from ..mesh.cells import FACETS
from ..mesh.distributed import Mesh
from ..mesh.parts import CellBlock, Nodes
from ..mesh.reference import facet_nodes

_REACH = 10  # in radii of the well's cell

Patch = Mesh  # on one rank, with the well at its origin


@dataclass(frozen=True)
class Resolution:
    angle: float  # of rock round the well: 2 pi, or less on a boundary
    viscous_radius: float  # where the true Darcy drawdown equals the mesh's at the well
    inertial_radius: float  # likewise for a loss that goes as the square of the rate


def gather_patch(mesh: Mesh, point: Array, place: Place | None) -> Patch | None:
    """The cells near the point, on the rank that has `place`. Collective."""
    comm, points = mesh.comm, mesh.nodes.points - point
    distance = np.hypot(*points.T)
    size, root = max(comm.allgather((distance[place.nodes].max(), comm.rank) if place else (0.0, 0)))
    near = []
    for block in mesh.blocks:
        rows = np.flatnonzero((distance < _REACH * size)[block.vertices].any(axis=1))
        nodes = block.vertices[rows[mesh.owns(block, rows)]]
        near.append((mesh.nodes.ids[nodes], points[nodes]))
    shares = comm.gather(near, root)
    if shares is None:
        return None
    cells = [[np.concatenate(column) for column in zip(*pieces, strict=True)] for pieces in zip(*shares, strict=True)]
    ids, first = np.unique(np.concatenate([ids.ravel() for ids, _ in cells]), return_index=True)
    points = np.concatenate([points.reshape(-1, 2) for _, points in cells])[first]
    blocks = [
        CellBlock(block.shape, np.searchsorted(ids, nodes), np.arange(len(nodes)), np.empty(0), np.empty(0))
        for block, (nodes, _) in zip(mesh.blocks, cells, strict=True)
        if len(nodes)
    ]
    return replace(mesh, comm=MPI.COMM_SELF, nodes=Nodes(ids, points, 0 * ids, len(ids)), blocks=blocks)


def resolution(patch: Patch, stretch: Array) -> Resolution:
    """In the coordinates, x / stretch, in which the rock is isotropic."""
    from scipy.sparse import coo_matrix
    from scipy.sparse.linalg import spsolve

    points = patch.nodes.points / stretch
    patch = replace(patch, nodes=replace(patch.nodes, points=points))
    rim, angle, tail = _rim(patch)
    chunks = [Chunk(patch, Metric(), np.ascontiguousarray(points.T), block, slice(None)) for block in patch.blocks]
    quadratures = [chunk.gauss(2 * patch.degree) for chunk in chunks]
    stiffness = coo_matrix((len(points), len(points))).tocsr()
    for quadrature in quadratures:
        slopes, nodes = quadrature.basis_gradients(), quadrature.chunk.nodes
        elements = np.einsum("cq,cqid,cqjd->cij", quadrature.weights, slopes, slopes)
        rows, columns = np.broadcast_arrays(nodes[:, :, None], nodes[:, None, :])
        stiffness += coo_matrix((elements.ravel(), (rows.ravel(), columns.ravel())), stiffness.shape)

    place = next(places_of(patch, np.zeros(2)))
    potential, load = np.zeros(len(points)), np.zeros(len(points))
    potential[rim], load[place.nodes] = -np.log(np.hypot(*points[rim].T)), angle * place.basis
    if len(free := np.setdiff1d(np.arange(len(points)), rim)):
        potential[free] = spsolve(stiffness[free][:, free].tocsc(), (load - stiffness @ potential)[free])
    resolved = sum(np.vdot(each.weights, np.hypot(*each.gradients(potential)) ** 3) for each in quadratures)
    return Resolution(angle, float(np.exp(-place.value(potential))), float(angle / (resolved + tail)))


def _rim(patch: Patch) -> tuple[Array, float, float]:
    """The nodes of the outer edges that radial flow crosses, their angle, and the integral of d(angle) / radius."""
    edges, centres = [], []
    for block in patch.blocks:
        centre = patch.nodes.points[block.vertices[:, : corner_count(block.shape)]].mean(axis=1)
        edges += [block.vertices[:, nodes] for nodes in facet_nodes(block.shape, patch.degree)]
        centres += [centre] * len(FACETS[block.shape])
    nodes = np.concatenate(edges)
    _, first, counts = np.unique(np.sort(nodes[:, :2], axis=1), axis=0, return_index=True, return_counts=True)
    nodes, centre = nodes[first[counts == 1]], np.concatenate(centres)[first[counts == 1]]
    a, b = (patch.nodes.points[end] @ [1, 1j] for end in nodes.T[:2])
    anticlockwise = ((centre @ [1, 1j] - a) / (b - a)).imag > 0
    a, b = np.where(anticlockwise, a, b), np.where(anticlockwise, b, a)
    tangent = (b - a) / np.abs(b - a)
    height = -(a / tangent).imag
    crossed = np.abs(height) > 1e-6 * np.abs(b - a)
    a, b, tangent, height = a[crossed], b[crossed], tangent[crossed], height[crossed]
    tail = ((b / np.abs(b) - a / np.abs(a)) / tangent).real / height
    return np.unique(nodes[crossed]), float(np.angle(b / a).sum()), float(tail.sum())
