"""Between arrays and PETSc's mesh objects: DMPlex, DMLabel and PetscSF. The caller destroys what is created."""

from collections.abc import Sequence

import numpy as np
from mpi4py import MPI
from mpi4py.util.dtlib import from_numpy_dtype
from petsc4py import PETSc

from ..arrays import Array
from ..parallel import Comm, Route, positions
from ..petsc_c import create_from_dag, get_cones
from .cells import AROUND, DIMENSION
from .parts import CellBlock

_TYPE = PETSc.DM.PolytopeType
# Each shape's polytope, and which of basix's corners stands at each place in its cone. PETSc lists a solid's base as
# seen from outside.
POLYTOPES = {
    "interval": (_TYPE.SEGMENT, (0, 1)),
    "triangle": (_TYPE.TRIANGLE, (0, 1, 2)),
    "quadrilateral": (_TYPE.QUADRILATERAL, (0, 1, 3, 2)),
    "tetrahedron": (_TYPE.TETRAHEDRON, (1, 0, 2, 3)),
    "hexahedron": (_TYPE.HEXAHEDRON, (0, 2, 3, 1, 4, 5, 7, 6)),
    "prism": (_TYPE.TRI_PRISM, (0, 2, 1, 3, 4, 5)),
    "pyramid": (_TYPE.PYRAMID, (0, 2, 3, 1, 4)),
}
# The tensor-product polytopes are what DMPlex's extrusion and its Gmsh reader make.
SHAPES = {polytope: (shape, order) for shape, (polytope, order) in POLYTOPES.items()} | {
    _TYPE.SEG_PRISM_TENSOR: ("quadrilateral", (0, 1, 2, 3)),
    _TYPE.TRI_PRISM_TENSOR: ("prism", AROUND["prism"]),
    _TYPE.QUAD_PRISM_TENSOR: ("hexahedron", AROUND["hexahedron"]),
}


def create_plex(comm: Comm, points: Array, blocks: Sequence[CellBlock]) -> PETSc.DMPlex:
    """A DMPlex of cells, block after block, and then vertices. It has no edges or faces, and no point SF yet."""
    counts = [len(block.ids) for block in blocks]
    polytopes, orders = zip(*(POLYTOPES[block.shape] for block in blocks), strict=True)
    cones = [block.vertices.take(order, axis=1).ravel() for block, order in zip(blocks, orders, strict=True)]
    plex = PETSc.DMPlex().create(comm)
    plex.setDimension(DIMENSION[blocks[0].shape])
    plex.setCoordinateDim(points.shape[1])
    sizes = np.array([len(order) for order in orders], PETSc.IntType).repeat(counts)
    create_from_dag(plex, sizes, np.concatenate(cones, dtype=PETSc.IntType) + sum(counts), points)
    # PETSc would guess each cell's shape from the size of its cone, slowly, and wrongly for prisms.
    start = 0
    for polytope, count in [*zip(polytopes, counts, strict=True), (_TYPE.POINT, len(points))]:
        set_stratum(plex, "celltype", polytope, np.arange(start, start + count))
        start += count
    return plex


def link_points(plex: PETSc.DMPlex, comm: Comm, ids: Array, owners: Array) -> None:
    """Set the point SF, given an id that is unique in the mesh and an owner for each point. Collective."""
    forest = create_star_forest(comm, ids, owners)
    plex.setPointSF(forest)
    plex.getCoordinateDM().setPointSF(forest)
    forest.destroy()


def create_star_forest(comm: Comm, ids: Array, owners: Array) -> PETSc.SF:
    """Each item that another rank owns is a leaf, whose root is the item with the same id there. Collective."""
    leaves = np.flatnonzero(owners != comm.rank)
    route = Route(comm, owners[leaves])
    asked = route.send(ids[leaves])
    shared = np.flatnonzero(np.isin(ids, asked))
    roots = np.column_stack([owners[leaves], route.answer(shared[positions(ids[shared], asked)])])
    forest = PETSc.SF().create(comm)
    forest.setGraph(len(ids), leaves.astype(PETSc.IntType), roots.astype(PETSc.IntType).ravel())
    return forest


def broadcast(forest: PETSc.SF, roots: Array, leaves: Array) -> None:
    """Copy the row of each root to its leaves. Both arrays are C-contiguous, and may be the same. Collective."""
    row = from_numpy_dtype(roots.dtype).Create_contiguous(int(np.prod(roots.shape[1:]))).Commit()
    forest.bcastBegin(row, roots, leaves, MPI.REPLACE)
    forest.bcastEnd(row, roots, leaves, MPI.REPLACE)
    row.Free()


def point_owners(plex: PETSc.DMPlex, comm: Comm) -> Array:
    """The rank that owns each local point. Collective."""
    owners = np.full(plex.getChart()[1], comm.rank, np.int32)
    if plex.isDistributed():
        broadcast(plex.getPointSF(), owners, owners)
    return owners


def drop_faces(plex: PETSc.DMPlex) -> None:
    """Leave only cells and vertices, which keep their numbers. Coordinates and labels are lost. Collective."""
    if plex.getComm().tompi4py().allreduce(plex.getDepth(), MPI.MAX) > 1:  # an empty rank cannot tell by itself
        plex.uninterpolate()


def set_stratum(plex: PETSc.DMPlex, label: str, value: int, points: Array) -> None:
    """Give these points, which are in rising order, a value in the label of that name."""
    plex.createLabel(label)
    members = PETSc.IS().createGeneral(points.astype(PETSc.IntType), comm=PETSc.COMM_SELF)
    plex.getLabel(label).setStratumIS(value, members)
    members.destroy()


def strata(label: PETSc.DMLabel) -> dict[int, Array]:
    """The local points that have each value of a label."""
    values = [int(value) for value in label.getValueIS().getIndices() if label.getStratumSize(value)]
    return {value: label.getStratumIS(value).getIndices() for value in values}


def cones_of(plex: PETSc.DMPlex) -> tuple[Array, Array]:
    """The cone of point p is `cones[starts[p]:starts[p + 1]]`. Returns `starts`, and `cones`, which is a view."""
    starts = np.zeros(plex.getChart()[1] + 1, np.int64)
    for points in strata(plex.getCellTypeLabel()).values():
        starts[points + 1] = plex.getConeSize(points[0])
    return np.cumsum(starts), get_cones(plex, int(starts.sum()))


def corners_of(plex: PETSc.DMPlex, cells: Array, order: Sequence[int]) -> Array:
    """(cells, corners) in basix's order, counted from the first vertex. The DMPlex has no edges or faces."""
    starts, cones = cones_of(plex)
    return cones[starts[cells, None] + np.argsort(order)] - plex.getDepthStratum(0)[0]


def coordinates_of(plex: PETSc.DMPlex) -> Array:
    """(vertices, axes)."""
    return plex.getCoordinatesLocal().array_r.reshape(-1, plex.getCoordinateDim()).copy()
