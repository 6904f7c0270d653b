"""Taking cells out of a distributed mesh."""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..parallel import Comm, Route, look_up, offset_and_total
from .distributed import Mesh
from .partition import distribute
from .parts import CellBlock, FaceList, MeshSlice


def without_cells(mesh: Mesh, removed: list[Array]) -> Mesh:
    """A mesh of the cells that are not marked in `removed`, which has one mask for each block. Collective.

    The cells and nodes that remain keep their order, so their new ids are the same on any number of ranks.
    """
    comm = mesh.comm
    blocks = [block.take(mesh.owns(block) & ~mask) for block, mask in zip(mesh.blocks, removed, strict=True)]
    old_ids = np.concatenate([block.ids for block in blocks])
    new_ids, _ = renumbered(comm, old_ids, mesh.cell_count, old_ids)
    used = np.unique(np.concatenate([block.vertices.ravel() for block in blocks]))
    node_ids = np.full(len(mesh.nodes.ids), -1)
    node_ids[used], points = renumbered(comm, mesh.nodes.ids[used], mesh.id_limit, mesh.nodes.points[used])
    ids_by_block = np.split(new_ids, np.cumsum([len(block.ids) for block in blocks])[:-1])
    kept: list[CellBlock] = [
        replace(block, vertices=node_ids[block.vertices], ids=ids, facet_tags=block.facet_tags.astype(np.int32))
        for block, ids in zip(blocks, ids_by_block, strict=True)
        if comm.allreduce(len(ids))
    ]
    faces = mesh.listed_faces and _remaining_faces(comm, mesh.listed_faces, old_ids, new_ids)
    return distribute(comm, MeshSlice(points, kept, mesh.groups, mesh.notices, faces, mesh.origin), mesh.name)


def renumbered(comm: Comm, ids: Array, limit: int, rows: Array) -> tuple[Array, Array]:
    """Close the gaps among all ranks' `ids`. Returns the new ones, and this rank's stretch of `rows` in their order."""
    route = Route(comm, ids // (limit // comm.size + 1))
    distinct, first, inverse = np.unique(route.send(ids), return_index=True, return_inverse=True)
    return route.answer(offset_and_total(comm, len(distinct))[0] + inverse), route.send(rows)[first]


def _remaining_faces(comm: Comm, faces: FaceList, old_ids: Array, new_ids: Array) -> FaceList:
    """A face that loses one of its two cells becomes an outer one, in no group."""
    cells, was_inner = look_up(comm, old_ids, new_ids, faces.cells.ravel()).reshape(-1, 2), faces.cells[:, 1] >= 0
    faces, turned = replace(faces, cells=cells), (cells[:, 0] < 0) & (cells[:, 1] >= 0)
    exposed, kept = (cells[:, 1] < 0) & was_inner, np.flatnonzero(cells[:, 0] >= 0)
    remaining = faces.take(kept).joined(faces.take(np.flatnonzero(turned)).turned())
    remaining.close(np.append(exposed[kept], np.ones(turned.sum(), bool)))
    return remaining
