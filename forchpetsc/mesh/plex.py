"""The DMPlex that holds a distributed mesh, and the PetscSection that lays values on its nodes."""

import ctypes
from collections.abc import Sequence

import numpy as np
from petsc4py import PETSc

from ..arrays import Array
from ..parallel import Comm, Route, positions
from .cells import AROUND, DIMENSION
from .parts import CellBlock, Nodes

_POLYTOPE = {
    "interval": "SEGMENT",
    "triangle": "TRIANGLE",
    "quadrilateral": "QUADRILATERAL",
    "tetrahedron": "TETRAHEDRON",
    "hexahedron": "HEXAHEDRON",
    "prism": "TRI_PRISM",
    "pyramid": "PYRAMID",
}
# PETSc lists a solid's base as seen from outside.
_PLEX_ORDER = AROUND | {
    "tetrahedron": (1, 0, 2, 3),
    "hexahedron": (0, 2, 3, 1, 4, 5, 7, 6),
    "prism": (0, 2, 1, 3, 4, 5),
    "pyramid": (0, 2, 3, 1, 4),
}


def create_plex(comm: Comm, nodes: Nodes, blocks: Sequence[CellBlock]) -> PETSc.DMPlex:
    """Cells and nodes only, since edges and faces would cost more than a solve. The caller destroys it."""
    cell_count = sum(len(block.ids) for block in blocks)
    plex = PETSc.DMPlex().create(comm)
    plex.setDimension(DIMENSION[blocks[0].shape])
    plex.setCoordinateDim(nodes.points.shape[1])
    _set_cones(plex, nodes, blocks, cell_count)
    _label_shapes(plex, blocks, len(nodes.ids))
    _link_ghosts(plex, comm, nodes, cell_count)
    plex.setNumFields(1)
    section = plex.createSection([1], [1] + [0] * plex.getDimension())
    section.setFieldName(0, "potential")
    (plex.setLocalSection if hasattr(plex, "setLocalSection") else plex.setSection)(section)  # renamed after 3.18
    section.destroy()
    return plex


def _cones(block: CellBlock) -> Array:
    corners = _PLEX_ORDER[block.shape]
    return block.vertices[:, [*corners, *range(len(corners), block.vertices.shape[1])]].ravel()


def _set_cones(plex: PETSc.DMPlex, nodes: Nodes, blocks: Sequence[CellBlock], cell_count: int) -> None:
    # petsc4py can build from arrays on rank 0 only, and for one shape only, so this calls the C library.
    sizes = [np.full(len(block.ids), block.vertices.shape[1], PETSc.IntType) for block in blocks]
    cones = np.concatenate([_cones(block) for block in blocks], dtype=PETSc.IntType)
    cones += cell_count
    arrays = (
        np.array([len(nodes.ids), cell_count], PETSc.IntType),
        np.concatenate([*sizes, np.zeros(len(nodes.ids), PETSc.IntType)]),
        cones,
        np.zeros(len(cones), PETSc.IntType),
        np.ascontiguousarray(nodes.points, PETSc.ScalarType),
    )
    depth = np.ctypeslib.as_ctypes_type(PETSc.IntType)(1)
    status = ctypes.CDLL(PETSc.__file__).DMPlexCreateFromDAG(
        ctypes.c_void_p(plex.handle), depth, *(ctypes.c_void_p(array.ctypes.data) for array in arrays)
    )
    if status:
        raise PETSc.Error(status)


def _label_shapes(plex: PETSc.DMPlex, blocks: Sequence[CellBlock], node_count: int) -> None:
    """PETSc would guess each cell's shape from its number of nodes, slowly, and wrongly above degree 1."""
    plex.createLabel("celltype")
    label, start = plex.getLabel("celltype"), 0
    for name, count in [*((_POLYTOPE[block.shape], len(block.ids)) for block in blocks), ("POINT", node_count)]:
        points = PETSc.IS().createStride(count, start, 1, comm=PETSc.COMM_SELF)
        label.setStratumIS(getattr(PETSc.DM.PolytopeType, name), points)
        points.destroy()
        start += count


def _link_ghosts(plex: PETSc.DMPlex, comm: Comm, nodes: Nodes, cell_count: int) -> None:
    ghosts = slice(nodes.owned, None)
    route = Route(comm, nodes.owners[ghosts])
    asked = route.send(nodes.ids[ghosts])
    remote = route.answer(positions(nodes.ids[: nodes.owned], asked) + cell_count)
    total = cell_count + len(nodes.ids)
    leaves = np.arange(cell_count + nodes.owned, total, dtype=PETSc.IntType)
    forest = PETSc.SF().create(comm)
    forest.setGraph(total, leaves, np.column_stack([nodes.owners[ghosts], remote]).astype(PETSc.IntType).ravel())
    plex.setPointSF(forest)
    forest.destroy()
