"""The parts of a domain that exchange no fluid: pieces of its mesh, less what wells join. Everything is collective."""

from collections.abc import Sequence

import numpy as np
from mpi4py import MPI

from ..arrays import Array
from ..fem.pieces import components
from ..fem.space import Space
from ..fem.unknowns import ExtraDofs
from ..parallel import reduced
from ..wells.sites import WellSite

_NONE = np.empty(0, int)


class ClosedCompartments:
    """Those in which no pressure is held. A steady state leaves the level of each one open.

    `pieces` is what `connected_pieces` returned. `held` are dofs that a boundary ties to a given pressure.

    Attributes:
        count: How many there are.
        pieces_of_wells: The pieces of the mesh that each well draws from.
        is_everything: Whether no pressure is held anywhere.
        of_dof: For each dof of the potential, extra ones included, its closed compartment or -1.
    """

    def __init__(
        self, space: Space, extras: ExtraDofs, pieces: tuple[int, Array], wells: Sequence[WellSite], held: Array
    ) -> None:
        self._space, self._comm = space, space.mesh.comm
        count, piece_of = pieces
        # The graph's items are the pieces, the wells, and last the outside.
        outside, reached = count + len(wells), []
        self.pieces_of_wells: list[tuple[int, ...]] = []
        for index, site in enumerate(wells):
            drawn = _pieces_of_well(space, extras, piece_of, site) if count > 1 else [0]
            self.pieces_of_wells.append(tuple(drawn))
            reached.append(np.array([[count + index, *drawn, *[outside] * (site.well.kind == "state")]]))
        reached.append(np.concatenate([[outside], *self._comm.allgather(np.unique(piece_of[held]))])[None].astype(int))
        joined = components(outside + 1, reached)[1] if count > 1 else _one_piece(outside + 1, reached)
        closed = np.setdiff1d(joined[:count], joined[outside])
        numbers = np.where(joined == joined[outside], -1, np.searchsorted(closed, joined))

        self.count, self.is_everything = len(closed), bool((numbers[:count] >= 0).all())
        self.of_dof = np.concatenate([numbers[piece_of], np.full(len(extras.ids), -1)]).astype(np.int32)
        for site, number in zip(wells, numbers[count:], strict=False):
            linked = site.connections.elements.ravel() if site.connections else _NONE
            self.of_dof[np.concatenate([site.dofs, site.inner_dofs, linked])] = number
        is_own = np.concatenate([np.arange(len(space.ids)) < space.owned, extras.own])
        self._own = np.flatnonzero(is_own & (self.of_dof >= 0))

    def anchors(self, constrained: Sequence[Array]) -> Array:
        """This rank's share of one dof in each, to hold while the rest is solved: the free one of lowest id."""
        free = np.setdiff1d(self._own[self._own < self._space.owned], np.concatenate([_NONE, *constrained]))
        free = free[np.argsort(self._space.ids[free])]
        present, firsts = np.unique(self.of_dof[free], return_index=True)
        lowest = np.full(self.count, np.inf)
        lowest[present] = self._space.ids[free[firsts]]
        return free[firsts][reduced(self._comm, lowest, MPI.MIN)[present] == lowest[present]]

    def totals(self, by_dof: Array) -> Array:
        """The sum over each."""
        return reduced(self._comm, np.bincount(self.of_dof[self._own], by_dof[self._own], self.count))

    def spread(self, values: Array) -> Array:
        """From a value for each compartment to one for each dof of the potential, with 0 outside them."""
        return np.append(values, 0.0)[self.of_dof]


def _one_piece(size: int, reached: list[Array]) -> Array:
    """What `components` would give, without importing SciPy."""
    is_held = any(rows.shape[1] > 1 and size - 1 in rows for rows in reached)
    return np.append(np.zeros(size - 1, int), 0 if is_held else 1)


def _pieces_of_well(space: Space, extras: ExtraDofs, piece_of: Array, site: WellSite) -> list[int]:
    comm, linked = space.mesh.comm, site.connections.rock.ravel() if site.connections else _NONE
    ids = np.concatenate(comm.allgather(np.append(space.ids, extras.ids)[linked]))
    dofs = np.concatenate([site.face, np.flatnonzero(np.isin(space.ids, ids))])
    return np.unique(np.concatenate(comm.allgather(np.unique(piece_of[dofs])))).tolist()
