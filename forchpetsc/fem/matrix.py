"""A PETSc matrix whose entries the kernels write directly."""

from collections.abc import Sequence

import numpy as np
from petsc4py import PETSc

from ..arrays import Array
from ..compiled import kernel
from ..parallel import Route
from .quadrature import add_at
from .unknowns import Unknowns


class Matrix:
    """The sparsity that some sets of elements give, and where in `entries` each element's values belong.

    `entries` is the memory of the PETSc matrix: its diagonal block and its off-diagonal block. Then come the entries
    of other ranks' rows, which `exchange` sends there, and a last place that swallows whatever does not count.
    Collective to make and to destroy.
    """

    def __init__(self, unknowns: Unknowns, elements: Sequence[Array]) -> None:
        """Each array of `elements` is (elements, dofs of one). `places` has (elements, dofs * dofs) for each."""
        self._unknowns, comm = unknowns, unknowns.comm
        own_rows = unknowns.columns
        is_sent = unknowns.assembled & (unknowns.numbers >= 0) & (own_rows < 0)
        sent = [_sent_entries(unknowns, is_sent, dofs) for dofs in elements] if is_sent.any() else []
        keys = np.unique(np.concatenate([np.empty(0, np.int64), *(keys for _, keys in sent)]))
        self._route, arriving = None, keys
        if comm.allreduce(len(keys)):
            ends = np.cumsum(comm.allgather(unknowns.count))
            self._route = Route(comm, np.searchsorted(ends, keys // unknowns.total, side="right"))
            arriving = self._route.send(keys)
        arriving_rows, arriving_columns = np.divmod(arriving, max(unknowns.total, 1))

        # Local columns: this rank's equations, then the other ranks' that its rows touch.
        numbers = np.concatenate([unknowns.numbers, arriving_columns], dtype=PETSc.IntType)
        is_ghost = (numbers >= 0) & ((numbers < unknowns.first) | (numbers >= unknowns.first + unknowns.count))
        columns = np.where(numbers >= 0, numbers - unknowns.first, -1).astype(PETSc.IntType)
        self._ghosts, among_ghosts = np.unique(numbers[is_ghost], return_inverse=True)
        columns[is_ghost] = unknowns.count + among_ghosts
        own_rows[~unknowns.assembled] = -1
        rows = np.concatenate([own_rows, arriving_rows - unknowns.first], dtype=PETSc.IntType)
        # An arriving entry enters the pattern as an element of one extra dof, which has its row and its column.
        arrivals = unknowns.dofs + np.arange(len(arriving))[:, None]
        *self.places, arrival_places = self._lay_out([*elements, arrivals], rows, columns, len(keys))

        self._elements = {id(each): (each, places) for each, places in zip(elements, self.places, strict=True)}
        stored = len(self._columns)
        self._arrival_places, self._outbox = arrival_places.ravel(), slice(stored, stored + len(keys))
        for places, (where, element_keys) in zip(self.places, sent, strict=False):
            places.ravel()[where] = stored + np.searchsorted(keys, element_keys)
        self.entries = np.zeros(stored + len(keys) + 1)
        self._dof_diagonal = np.append(self._diagonal, PETSc.IntType(len(self.entries) - 1))[own_rows]
        diagonal_keys = unknowns.numbers[is_sent].astype(np.int64) * (unknowns.total + 1)
        found = np.searchsorted(keys, diagonal_keys)
        self._dof_diagonal[is_sent] = stored + np.where(np.append(keys, -1)[found] == diagonal_keys, found, len(keys))
        self._held: tuple[tuple[int, ...], Array] = (), np.empty(0, int)
        self.mat = self.wrap(self.entries)

    def _lay_out(self, elements: Sequence[Array], rows: Array, columns: Array, outbox: int) -> list[Array]:
        dofs = np.concatenate([each.ravel() for each in elements], dtype=PETSc.IntType)
        widths = np.array([each.shape[1] for each in elements], np.int32).repeat([len(each) for each in elements])
        ends = np.cumsum([0, *(each.size * each.shape[1] for each in elements)])
        places, count = np.empty(ends[-1], PETSc.IntType), self._unknowns.count
        none, found = count + len(self._ghosts), np.empty_like(places)  # most of `found` is never touched
        by_element = np.where(columns < 0, none, columns).astype(PETSc.IntType)[dofs]
        self._starts, self._diagonal = _pattern(
            *_incidence(dofs, widths, rows, count), by_element, none, outbox, found, places
        )
        self._columns = np.concatenate([found[: self._starts[0, -1]], found[::-1][: self._starts[1, -1]]])
        pieces = zip(ends, ends[1:], elements, strict=False)
        return [places[start:end].reshape(len(each), each.shape[1] ** 2) for start, end, each in pieces]

    def wrap(self, entries: Array, only: Array | None = None) -> PETSc.Mat:
        """A matrix of this sparsity, or `only` some places, on the memory of `entries`. The caller destroys it."""
        unknowns, (inner, outer), columns = self._unknowns, self._starts, self._columns
        if only is not None:
            inner, outer = np.searchsorted(only, [inner, inner[-1] + outer]).astype(PETSc.IntType)
            outer, columns = outer - inner[-1], columns[only]
        split = inner[-1]
        blocks: tuple[object, ...] = (inner, columns[:split], entries[:split])
        if unknowns.comm.size > 1:
            numbers = self._ghosts[columns[split:] - unknowns.count]
            blocks = (blocks, (outer, numbers, entries[split : len(columns)]))
        size = (unknowns.count, unknowns.total)
        return PETSc.Mat().createAIJWithArrays((size, size), blocks, comm=unknowns.comm)

    def places_filled_by(self, elements: Sequence[Array]) -> Array:
        """In this rank's rows and in order: those of the diagonal and of some of all ranks' elements. Collective."""
        is_filled = np.zeros(len(self.entries), np.int8)
        for places in (self._diagonal, *map(self.places_of, elements)):
            is_filled[places] = 1
        if self._route:
            is_filled[self._arrival_places[self._route.send(is_filled[self._outbox]) > 0]] = 1
        return np.flatnonzero(is_filled[: len(self._columns)])

    def exchange(self) -> None:
        """Complete this rank's rows with what the others have added to them. Collective, and harmless twice."""
        if self._route:
            add_at(self._arrival_places, self._route.send(self.entries[self._outbox]), self.entries)
            self.entries[self._outbox] = 0
        if self._unknowns.held:
            self.entries[self._held_couplings()] = 0

    def _held_couplings(self) -> Array:
        """The entries off the diagonal in the rows and columns of the equations that `Unknowns.hold` has replaced."""
        unknowns, (inner, outer) = self._unknowns, self._starts
        if self._held[0] != unknowns.held:
            numbers = np.append(unknowns.first + np.arange(unknowns.count), self._ghosts)
            is_held = np.isin(numbers, unknowns.held)[self._columns]
            for row in unknowns.held_equations:
                is_held[inner[row] : inner[row + 1]] = is_held[inner[-1] :][outer[row] : outer[row + 1]] = True
            is_held[self._diagonal] = False
            self._held = unknowns.held, np.flatnonzero(is_held)
        return self._held[1]

    def assemble(self) -> None:
        """Hand the entries to PETSc. Collective."""
        self.exchange()
        self.mat.assemble()

    def diagonal_and_row_sums(self) -> Array:
        """(2, equations), from one pass over the entries."""
        out = np.empty((2, len(self._diagonal)))
        _read_rows(self._starts, self._diagonal, self.entries, out)
        return out

    def add_to_diagonal(self, values: Array) -> None:
        """One value for each equation."""
        self.entries[self._diagonal] += values

    def add_at_dofs(self, dofs: Array | slice, values: Array) -> None:
        """Add to the diagonal, by dof."""
        add_at(self._dof_diagonal[dofs], values, self.entries)

    def places_of(self, elements: Array) -> Array:
        """Of one of the very arrays that the matrix was made from."""
        return self._elements[id(elements)][1]

    def add_elements(self, elements: Array, values: Array) -> None:
        """Add a matrix (elements, dofs of one, dofs of one) for each."""
        add_at(self.places_of(elements), values, self.entries)

    def destroy(self) -> None:
        self.mat.destroy()


def _sent_entries(unknowns: Unknowns, is_sent: Array, elements: Array) -> tuple[Array, Array]:
    """The entries of some elements that lie in other ranks' rows: where they are among all the elements' entries, and
    their row times the number of equations plus their column."""
    width = elements.shape[1]
    element, row = np.nonzero(is_sent[elements])
    columns = unknowns.numbers[elements[element]]
    where = (element * width + row)[:, None] * width + np.arange(width)
    keys = unknowns.numbers[elements[element, row]].astype(np.int64)[:, None] * unknowns.total + columns
    return where[columns >= 0], keys[columns >= 0]


@kernel
def _read_rows(starts: Array, diagonal: Array, entries: Array, out: Array) -> None:
    split = starts[0, -1]
    for row in range(len(diagonal)):
        total = 0.0
        for entry in range(np.uintp(starts[0, row]), np.uintp(starts[0, row + 1])):
            total += entries[entry]
        for entry in range(np.uintp(split + starts[1, row]), np.uintp(split + starts[1, row + 1])):
            total += entries[entry]
        out[0, row], out[1, row] = entries[np.uintp(diagonal[row])], total


@kernel
def _incidence(dofs: Array, widths: Array, row_of: Array, rows: int) -> tuple[Array, Array]:
    """The elements of row r are `incident[firsts[r]:firsts[r + 1]]`. Returns `firsts` and `incident`.

    For each, that has where its dofs start, how many they are, and where its places for this row start.
    """
    firsts = np.zeros(rows + 2, np.int64)
    for dof in dofs:
        row = row_of[np.uintp(dof)]
        if row >= 0:
            firsts[np.uintp(row + 2)] += 1
    for row in range(rows):
        firsts[row + 2] += firsts[row + 1]
    incident = np.empty((firsts[-1], 3), dofs.dtype)
    start = place = 0
    for width in widths:
        for k in range(start, start + width):
            row = row_of[np.uintp(dofs[k])]
            if row >= 0:
                use = np.uintp(firsts[np.uintp(row + 1)])
                incident[use, 0], incident[use, 1], incident[use, 2] = start, width, place
                firsts[np.uintp(row + 1)] += 1
            place += width
        start += width
    return firsts, incident


@kernel
def _pattern(
    firsts: Array, incident: Array, columns: Array, none: int, outbox: int, found: Array, places: Array
) -> tuple[Array, Array]:
    """Compressed rows, from the `_incidence` and the column of each dof of each element, which may be `none`.

    Returns the starts (2, rows + 1) of the own and the ghost columns, and where the diagonal is. The own columns fill
    `found` from its front, and the ghost ones from its back. Fills `places`, with the place after the `outbox` for what
    does not count.
    """
    rows = len(firsts) - 2
    starts, diagonal = np.zeros((2, rows + 1), places.dtype), np.empty(rows, places.dtype)
    in_row, seen = np.empty(none + 1, places.dtype), np.full(none + 1, -1, places.dtype)
    # Until the own entries have been counted, the g-th ghost entry has the place -2 - g, and -1 is for no entry.
    place_of, own, ghost = np.full(none + 1, -1, places.dtype), 0, 0
    places[:] = -1
    for row in range(rows):
        seen[none], count = row, 0
        for use in range(np.uintp(firsts[row]), np.uintp(firsts[row + 1])):
            start = incident[use, 0]
            for k in range(incident[use, 1]):
                column = np.uintp(columns[np.uintp(start + k)])
                in_row[np.uintp(count)] = column
                count += seen[column] != row
                seen[column] = row
        _sort(in_row, count)
        for neighbour in in_row[:count]:
            if neighbour < rows:
                found[own], place_of[neighbour] = neighbour, own
                own += 1
            else:
                found[-1 - ghost], place_of[neighbour] = neighbour, -2 - ghost
                ghost += 1
        starts[0, row + 1], starts[1, row + 1], diagonal[row] = own, ghost, place_of[row]
        for use in range(np.uintp(firsts[row]), np.uintp(firsts[row + 1])):
            start, place = incident[use, 0], incident[use, 2]
            for k in range(incident[use, 1]):
                places[np.uintp(place + k)] = place_of[np.uintp(columns[np.uintp(start + k)])]
    for k in range(len(places)):
        place = places[k]
        places[k] = place if place >= 0 else own + ghost + outbox if place == -1 else own - 2 - place
    return starts, diagonal


@kernel
def _sort(values: Array, count: int) -> None:
    """Shell's sort: quick on a row of seven, and still quick on a well's row of thousands."""
    gap = count
    while gap > 1:
        gap = gap // 3 if gap > 32 else 1
        for i in range(gap, count):
            value, j = values[i], i
            while j >= gap and values[j - gap] > value:
                values[j] = values[j - gap]
                j -= gap
            values[j] = value
