"""Which degrees of freedom the solver sees.

A state is one array of dofs: the potential's space, then extra scalars for wells, then each component of a continuous
momentum at each local node. Dirichlet dofs have no equation, and those of one wellbore are constrained to share one.
"""

from collections.abc import Sequence

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..arrays import Array
from ..mesh.halo import Halo
from ..parallel import offset_and_total, positions, reduced
from .section import set_section
from .space import Space

_FIELDS = 4  # a dof's id is this times its id in the space, plus 0 for the potential or 1 to 3 for the momentum


class ExtraDofs:
    """The dofs that follow a space's: new ones, with negative ids, and borrowed copies of other ranks' dofs.

    A term may use a borrowed dof like any other. What it adds there reaches the owner.
    """

    def __init__(self, space: Space) -> None:
        self._space = space
        self.ids, self.own = np.empty(0, np.int64), np.empty(0, bool)

    def add(self, new_ids: Array | int) -> Array:
        """New dofs, which this rank owns."""
        return self._appended(np.atleast_1d(new_ids), own=True)

    def find(self, ids: Array) -> Array:
        """The dofs with these distinct ids, borrowing those that this rank does not own."""
        space = self._space
        candidates = np.flatnonzero(np.isin(space.ids[: space.owned], ids))
        local = np.concatenate([candidates, len(space.ids) + np.arange(len(self.ids)), [-1]])
        dofs = local[positions(np.append(space.ids[candidates], self.ids), ids)]
        dofs[dofs < 0] = self._appended(ids[dofs < 0], own=False)
        return dofs

    def _appended(self, ids: Array, own: bool) -> Array:
        dofs = len(self._space.ids) + len(self.ids) + np.arange(len(ids))
        self.ids, self.own = np.append(self.ids, ids), np.append(self.own, np.full(len(ids), own))
        return dofs


class Unknowns:
    """The equations are numbered as the DMPlex's global section numbers them. Collective to make and to destroy.

    Attributes:
        scalars: The first so many dofs are potentials.
        has_momentum: Whether the mass flux has unknowns too, which makes the system a saddle point.
        own: (dofs,) Whether each is this rank's.
        count, first, total: This rank's equations, the number of its first, and how many all ranks have.
        potentials: Which of this rank's equations balance mass, as an index.
        numbers: (dofs,) The number of each one's equation; -1 if it is Dirichlet.
        held, held_equations: The numbers of all the equations that `hold` has replaced, and the places of this rank's.
        assembled: (dofs,) Whether what this rank adds at each one counts.
    """

    def __init__(
        self, space: Space, extras: ExtraDofs, components: int, fixed: Array, constraints: Sequence[Array]
    ) -> None:
        """`fixed` are this rank's own Dirichlet dofs. Each of the `constraints` is this rank's share, which may be
        empty, of a set of dofs that have one value."""
        self.space, self.comm = space, space.mesh.comm
        size = len(space.ids)
        self.scalars = size + len(extras.ids)
        self.dofs = self.scalars + components * size
        self._fields = [slice(0, size), *(slice(s, s + size) for s in self.scalars + size * np.arange(components))]
        self._extras, self.has_momentum = extras, bool(components)
        in_space = np.arange(size) < space.owned
        self.own = np.concatenate([in_space, extras.own, *[in_space] * components])
        self.assembled = self.own.copy()
        self.assembled[size if space.overlaps else 0 : self.scalars] = True
        self._borrowed, self._constrained = self._link_borrowed(), self._link_constrained(constraints)

        self._is_free = self.own.copy()
        self._is_free[fixed] = self._is_free[self._constrained.copies] = False
        self._anchors = self._own_anchors()
        free, anchors = np.flatnonzero(self._is_free), self._anchors[self._is_free[self.own]]
        if (np.diff(anchors) < 0).any():
            free = free[np.argsort(anchors, kind="stable")]
        self.count = len(free)
        self.first, self.total = offset_and_total(self.comm, self.count)
        self._free = slice(0, self.count) if np.array_equal(free, np.arange(self.count)) else free
        self.potentials = np.flatnonzero(free < self.scalars) if components else slice(0, self.count)
        self.potential_count = int(np.count_nonzero(free < self.scalars))

        numbers = np.full(self.dofs, -1.0)
        self.spread(self.first + np.arange(self.count, dtype=float), numbers)
        self.numbers = numbers.astype(PETSc.IntType)
        self.held: tuple[int, ...] = ()
        self.held_equations = np.empty(0, int)

    def hold(self, dofs: Array) -> None:
        """Until the next call, the equations of these dofs only say that they keep their values. Collective.

        That makes a dof a Dirichlet one for a while, without a new numbering or a new matrix.
        """
        numbers = np.unique(np.concatenate(self.comm.allgather(self.numbers[dofs])))
        self.held, own = tuple(numbers.tolist()), numbers - self.first
        self.held_equations = own[(own >= 0) & (own < self.count)]

    def _link_borrowed(self) -> Halo:
        """Few dofs are borrowed, so every rank hears of them all and says which it owns."""
        space, extras = self.space, self._extras
        copies = len(space.ids) + np.flatnonzero(~extras.own)
        asked = np.unique(np.concatenate(self.comm.allgather(extras.ids[~extras.own])))
        homes = np.zeros((len(asked), 2))
        if len(asked):
            ids = np.append(space.ids, extras.ids)
            mine = np.flatnonzero(np.isin(ids, asked) & self.own[: self.scalars])
            homes[np.searchsorted(asked, ids[mine])] = np.column_stack([np.full(len(mine), self.comm.rank), mine])
            homes = reduced(self.comm, homes)[np.searchsorted(asked, extras.ids[~extras.own])]
        return Halo(self.comm, self.dofs, copies, *homes.astype(np.int64).T)

    def _link_constrained(self, constraints: Sequence[Array]) -> Halo:
        """Each set follows its dof of lowest id."""
        ids, links = self.space.ids, [np.empty((3, 0), np.int64)]
        for dofs in constraints:
            lowest = dofs[np.argsort(ids[dofs])[:1]].tolist()
            offer = (int(ids[lowest[0]]), self.comm.rank, lowest[0]) if lowest else (np.inf, 0, 0)
            leader, rank, dof = self.comm.allreduce(offer, MPI.MIN)
            links.append(np.array(np.broadcast_arrays(dofs[ids[dofs] != leader], rank, dof)))
        return Halo(self.comm, self.dofs, *np.hstack(links))

    def _own_anchors(self) -> Array:
        """Of this rank's own dofs. Extra ones have no place in the mesh, and go on the last point."""
        anchors = self.space.anchors()
        extras = np.full(np.count_nonzero(self._extras.own), anchors.max(initial=0))
        return np.concatenate([anchors, extras, *[anchors] * (len(self._fields) - 1)], dtype=PETSc.IntType)

    def lay_on_plex(self) -> None:
        """Give the mesh's DMPlex the section of these unknowns. Collective."""
        set_section(self.space.mesh.plex, self._anchors, self._is_free[self.own], self.space.chart_end)

    def create_vector(self) -> PETSc.Vec:
        """A global vector of the DMPlex, with a value for each equation. The caller destroys it."""
        return self.space.mesh.plex.createGlobalVec()

    def momentum(self, state: Array) -> Array:
        """A view (components, nodes)."""
        return state[self.scalars :].reshape(len(self._fields) - 1, len(self.space.ids))

    def ids(self) -> Array:
        """Names for this rank's own dofs that hold on any number of ranks."""
        own, extras = self.space.ids[: self.space.owned] * _FIELDS, self._extras.ids[self._extras.own] * _FIELDS
        return np.concatenate([own, extras, *(own + k for k in range(1, len(self._fields)))])

    @property
    def columns(self) -> Array:
        """(dofs,) The place of each one's equation among this rank's; -1 if it has none here."""
        places = self.numbers - self.first
        return np.where((places >= 0) & (places < self.count), places, -1)

    def update_ghosts(self, state: Array) -> None:
        """Collective."""
        for field in self._fields:
            self.space.update_ghosts(state[field])
        self._borrowed.update(state)

    def pick(self, state: Array) -> Array:
        """The value of each unknown."""
        return state[self._free]

    def spread(self, values: Array, state: Array) -> None:
        """Write the unknowns into a state, whose Dirichlet dofs stay. Collective."""
        state[self._free] = values
        self._constrained.update(state)
        self.update_ghosts(state)

    def accumulate(self, by_dof: Array) -> None:
        """Move what was assembled at other ranks' dofs to those ranks. Collective."""
        self._borrowed.accumulate(by_dof)
        self.space.accumulate(by_dof[self._fields[0]])

    def collect(self, by_dof: Array) -> Array:
        """`accumulate` what was assembled by dof, in place, and return its sum for each equation. Collective."""
        self.accumulate(by_dof)
        if self._constrained or self.held:
            by_dof = by_dof.copy()
            self._constrained.accumulate(by_dof)
        by_equation = by_dof[self._free]
        by_equation[self.held_equations] = 0
        return by_equation

    def destroy(self) -> None:
        self._borrowed.destroy()
        self._constrained.destroy()
