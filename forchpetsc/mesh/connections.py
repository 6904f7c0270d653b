"""A mesh as a graph: its cells, the few faces that keep an unknown, and the connections between them.

A connection joins the two cells of a face, or a cell to a kept face. Each of its two ends has a number, which is twice
the connection's plus 0 or 1. A connection belongs to the owner of its first cell.
"""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..compiled import kernel
from ..parallel import Comm, Route, look_up, positions
from .faces import Faces
from .halo import Halo

CLOSED = -1  # in place of an end, at an outer face that is not kept


class ConnectionGraph:
    """The connections that touch this rank's cells, its own first. Collective to make and to destroy.

    The vertices of the graph are numbered as dofs: this rank's cells, its kept faces, and then the ghosts. Those are
    the neighbours of its cells, and the neighbours of these.

    Attributes:
        dofs: (connections, 2). The second may be a kept face's.
        owned: How many are this rank's.
        ends: (half-faces,) the end that each is, in the order of `Faces.blocks`.
        kept: The face of each of this rank's own dofs that follow its cells.
        ids: (dofs,) twice a cell's id, or twice a face's plus 1.
        ghost_stencils: (ghosts, 1 + most faces) each cell beside this rank's, and the dofs across its faces.
    """

    def __init__(self, comm: Comm, faces: Faces, cell_ids: Array, counts: Array, is_kept: Array) -> None:
        """This rank's cells have those ids, and so many faces each. `is_kept` marks faces."""
        self._comm, cells = comm, len(cell_ids)
        self.starts = np.zeros(cells + 1, np.int64)  # of each cell's half-faces
        np.cumsum(counts, out=self.starts[1:])
        kept = np.flatnonzero(is_kept)
        self.kept = kept[kept < faces.owned]
        face_of = _joined([each.faces for each in faces.blocks])
        self.ends, self.dofs, self.owned = _connect(self.starts, face_of, cell_ids, faces.cells, kept)
        self.ids = np.concatenate([2 * cell_ids.astype(np.int64), 2 * faces.ids[kept] + 1])
        own = cells + len(self.kept)
        self._owners = np.append(np.full(own, comm.rank), faces.owners[kept[len(self.kept) :] - faces.owned])
        self.ghost_stencils, self._asked = np.empty((0, 1), np.int32), np.empty(0, int)
        self._end_halo: Halo | None = None
        if comm.size > 1:
            self._add_neighbours(faces, face_of)
            self._add_their_neighbours()
        self.dof_halo = Halo.of_ghosts(comm, self.ids, own, self._owners[own:])
        del self._owners

    def _add_neighbours(self, faces: Faces, face_of: Array) -> None:
        flat = self.dofs.reshape(-1)
        halves = np.flatnonzero((self.ends != CLOSED) & np.append(flat < 0, [False, False])[self.ends ^ 1])
        near, cut = self.ends[halves], face_of[halves]
        own_ids, ids = self.ids[flat[near]], 2 * faces.cells[cut, 1 - near % 2]
        owners = look_up(self._comm, own_ids, np.full(len(near), self._comm.rank), ids)
        flat[near ^ 1] = self._dofs_of(ids, owners)
        route = Route(self._comm, owners)
        originals = route.answer(near[positions(faces.ids[cut], route.send(faces.ids[cut]))])
        self._end_halo = Halo(self._comm, len(flat), near ^ 1, owners, originals)
        self._neighbours = np.unique(flat[near ^ 1])

    def _add_their_neighbours(self) -> None:
        self._route = route = Route(self._comm, self._owners[self._neighbours])
        self._asked = positions(self.ids, route.send(self.ids[self._neighbours]))
        counts = np.diff(self.starts)[self._asked]
        places = np.arange(max(self._comm.allgather(counts.max(initial=1))))
        halves = np.minimum(self.starts[self._asked, None] + places, len(self.ends) - 1)
        across = self.across(np.where(places < counts[:, None], self.ends[halves], CLOSED), self._asked[:, None])
        ids, owners = route.answer(self.ids[across]), route.answer(self._owners[across])
        stencils = self._dofs_of(ids.ravel(), owners.ravel()).reshape(ids.shape)
        self.ghost_stencils = np.column_stack([self._neighbours, stencils]).astype(np.int32)

    def _dofs_of(self, ids: Array, owners: Array) -> Array:
        """Those that are not yet here become ghosts."""
        is_new = positions(self.ids, ids) < 0
        new, first = np.unique(ids[is_new], return_index=True)
        self.ids, self._owners = np.append(self.ids, new), np.append(self._owners, owners[is_new][first])
        return positions(self.ids, ids)

    def across(self, ends: Array, cells: Array) -> Array:
        """The dof beyond each of some cells' ends. Beyond a closed face it is the cell's own."""
        if not len(self.dofs):
            return np.broadcast_to(cells, ends.shape).copy()
        return np.where(ends == CLOSED, cells, self.dofs.reshape(-1)[ends ^ 1])

    def complete(self, by_end: Array) -> None:
        """Fill in, in (..., connections, 2) floats, the ends whose cells are other ranks'. Collective."""
        if self._end_halo:
            for index in np.ndindex(by_end.shape[:-2]):
                self._end_halo.update(by_end[index].reshape(-1))

    def at_ghost_stencils(self, pieces: Sequence[tuple[Array, Array]]) -> Array:
        """From pieces of this rank's cells, each their dofs and values (3, faces, cells), the values that go with
        `ghost_stencils`. Collective."""
        rows = np.zeros((len(self._asked), self.ghost_stencils.shape[1] - 1, 3))
        if self._comm.size == 1:
            return rows.T.copy()
        for dofs, values in pieces:
            found = positions(dofs, self._asked)
            if (is_here := found >= 0).any():
                rows[is_here, : values.shape[1]] = values[..., found[is_here]].T
        return self._route.answer(rows).T.copy()

    def destroy(self) -> None:
        self.dof_halo.destroy()
        if self._end_halo is not None:
            self._end_halo.destroy()


def _joined(arrays: list[Array]) -> Array:
    return np.asarray(arrays[0] if len(arrays) == 1 else np.concatenate(arrays), np.int32)


@kernel
def _connect(starts: Array, face_of: Array, cell_ids: Array, sides: Array, kept: Array) -> tuple[Array, Array, int]:
    """`ConnectionGraph.ends`, `dofs` and `owned`. The dofs of other ranks' cells are -1."""
    cells = len(cell_ids)
    # By face: its connection, or -2 less its dof if it is kept.
    of_face, ends = np.full(len(sides), -1, np.int32), np.full(len(face_of), CLOSED, np.int32)
    for k in range(len(kept)):
        of_face[kept[k]] = -2 - (cells + k)
    count = 0
    for c in range(cells):
        for half in range(starts[c], starts[c + 1]):
            face = face_of[half]
            if of_face[face] < -1:
                ends[half], count = 2 * count, count + 1
            elif sides[face, 1] >= 0 and sides[face, 0] == cell_ids[c]:
                ends[half], of_face[face], count = 2 * count, count, count + 1
    owned = count
    for half in range(len(face_of)):
        face = face_of[half]
        if ends[half] == CLOSED and sides[face, 1] >= 0:
            if of_face[face] == -1:
                of_face[face], count = count, count + 1
            ends[half] = 2 * of_face[face] + 1
    dofs = np.full((count, 2), -1, np.int32)
    for c in range(cells):
        for half in range(starts[c], starts[c + 1]):
            if ends[half] != CLOSED:
                dofs[ends[half] >> 1, ends[half] & 1] = c
                if of_face[face_of[half]] < -1:
                    dofs[ends[half] >> 1, 1] = -2 - of_face[face_of[half]]
    return ends, dofs, owned
