"""The Raviart-Thomas method's preconditioner: the inverse of the two-point flux approximation P.

In P no face is coupled to another, so the faces are eliminated exactly. With D their diagonal, and Z the interpolation
that gives each face the mean of its cells, weighted by their transmissibilities,

    inv(P) = inv(D) + Z inv(S) Z',    S = Z' P Z.

S is the usual finite-volume matrix on the cells, which multigrid likes. On bricks, P is within a factor of 3 of the
Jacobian. PCFIELDSPLIT would do the same, but it needs P and a copy of each of its blocks.
"""

from collections.abc import Callable, Iterator
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

from ...arrays import Array
from ...fem.quadrature import add_at
from ...model.operator import Operator
from ...terms.term import Linearization
from .flux import MixedFlux

PREFIX = "two_point_"


class _Rows(NamedTuple):
    """Entries of a matrix with a row for each unknown of S, and a column for each equation. -1 is for none."""

    rows: Array  # (rows,) among this rank's
    columns: Array  # (rows, entries of one)
    values: Array  # likewise


class TwoPoint:
    """This rank's terms of the last Jacobian, if each rate followed its own drop alone.

    The other terms add themselves to it as they would to the matrix.

    Attributes:
        diagonal: By dof, of all but the `elements`.
        transmissibilities: See `MixedFlux.two_point`.
        elements: The dofs and the matrices of the terms that couple dofs, such as a well's connections.
    """

    def __init__(self, operator: Operator) -> None:
        assert isinstance(operator.flow, MixedFlux)
        state, stage = operator.linearised_at
        self.diagonal = stage.shift * operator.storage.capacities(state) if stage.shift else np.zeros(len(state))
        self.transmissibilities, self.elements = operator.flow.two_point, list[tuple[Array, Array]]()
        for dofs, values in self.transmissibilities:
            self.diagonal[dofs[:, 0]] += values.sum(axis=0)
            add_at(dofs[:, 1:], values.T, self.diagonal)
        as_matrix: Any = self
        for term in operator.terms[1:]:
            term.add_jacobian(state, stage, as_matrix, Linearization(lag_inflow=True))

    def add_at_dofs(self, dofs: Array, values: Array) -> None:
        add_at(dofs, values, self.diagonal)

    def add_elements(self, elements: Array, values: Array) -> None:
        self.elements.append((elements, values))


class TwoPointPC:
    """The context of a Python PC, whose own KSP solves with S. Everything is collective.

    The unknowns of S are the cells, and also the wells with their faces: eliminating one would couple all its cells.
    """

    def __init__(self, operator: Operator) -> None:
        self._operator, domain = operator, operator.domain
        self._unknowns = unknowns = operator.unknowns
        marks = np.ones(unknowns.dofs)
        marks[domain.space.storing : len(domain.space.ids)] = 0
        for site in (well.site for well in operator.wells):
            marks[site.face] = 1
            if site.connections:
                marks[site.connections.rock] = 1
        unknowns.accumulate(marks)
        unknowns.update_ghosts(marks)
        self._is_kept = marks > 0  # by dof
        self._kept = np.flatnonzero(unknowns.pick(self._is_kept)).astype(PETSc.IntType)  # among this rank's equations
        self._right = PETSc.Vec().createMPI((len(self._kept), PETSc.DECIDE), comm=domain.comm)
        self._solution, self._inverse_diagonal = self._right.duplicate(), unknowns.create_vector()
        self._restriction: PETSc.Mat | None = None  # Z'
        self._ksp = self._new_ksp()

    def _new_ksp(self) -> PETSc.KSP:
        ksp = PETSc.KSP().create(self._unknowns.comm)
        ksp.setOptionsPrefix(PREFIX)
        return ksp

    def read_options(self) -> None:
        """Call it outside PETSc's callbacks, from which recent versions pass on an error without its cause."""
        self._ksp.setFromOptions()

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        self._ksp.view(viewer)

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        if self._restriction is None:
            x.copy(y)
            return
        self._restriction.mult(x, self._right)
        self._ksp.solve(self._right, self._solution)
        y.pointwiseMult(self._inverse_diagonal, x)
        self._restriction.multTransposeAdd(self._solution, y, y)

    def clear(self) -> None:
        """Be the identity until the next `refresh`."""
        if self._restriction is not None:
            self._restriction.destroy()
        self._restriction = None

    def refresh(self, scale: float) -> None:
        """Follow the last Jacobian, times `scale`. It reads PETSc's options."""
        self.clear()
        self._ksp.destroy()  # hypre would keep its old levels in memory through all that follows
        self._ksp = self._new_ksp()
        self._ksp.setFromOptions()

        unknowns, kept, factors = self._unknowns, self._kept, self._inverse_diagonal
        two_point = TwoPoint(self._operator)
        diagonal = unknowns.collect(two_point.diagonal)
        diagonal[unknowns.held_equations] = 1  # they are coupled to no other, so any value serves
        numbers = np.where(np.isin(unknowns.numbers, unknowns.held), -1, unknowns.numbers)
        identity = _Rows(np.arange(len(kept)), unknowns.first + kept[:, None], np.ones((len(kept), 1)))
        on_diagonal = identity._replace(values=diagonal[kept, None])

        eliminated = np.where(self._is_kept, -1, numbers)
        self._restriction = self._assembled([identity], lambda: self._to_faces(two_point, eliminated, 1.0))
        diagonal[kept] = diagonal[diagonal == 0] = 1
        np.divide(1, diagonal, out=factors.array)
        self._restriction.diagonalScale(R=factors)
        factors.array[kept] = 0
        factors.scale(1 / scale)

        on_wells = self._well_entries(two_point, numbers)
        kept_rows = self._assembled([on_diagonal, on_wells], lambda: self._to_faces(two_point, numbers, -1.0))
        on_cells = _product(kept_rows, self._restriction.transpose(PETSc.Mat()))  # the other rows of P Z are 0
        on_cells.scale(scale)
        self._ksp.setOperators(on_cells)
        on_cells.destroy()

    def _rows_of(self, numbers: Array) -> Array:
        """Of equations that are kept; -1 for those of other ranks."""
        own = numbers - self._unknowns.first
        return np.where((own >= 0) & (own < self._unknowns.count), np.searchsorted(self._kept, own), -1)

    def _to_faces(self, two_point: TwoPoint, numbers: Array, sign: float) -> Iterator[_Rows]:
        """Each cell's transmissibilities, in the columns that its faces have among `numbers`."""
        for dofs, values in two_point.transmissibilities:
            yield _Rows(self._rows_of(self._unknowns.numbers[dofs[:, 0]]), numbers[dofs[:, 1:]], sign * values.T)

    def _well_entries(self, two_point: TwoPoint, numbers: Array) -> _Rows:
        """Those of the `elements`, and from the wells' faces to their cells. They are few, so all ranks hear of all."""
        found = [(np.empty(0, int), np.empty(0, int), np.empty(0))]
        for dofs, values in two_point.elements:
            link, row, column = np.indices(values.shape).reshape(3, -1)
            found.append((numbers[dofs[link, row]], numbers[dofs[link, column]], values.ravel()))
        for dofs, values in two_point.transmissibilities:
            cell, face = np.nonzero(self._is_kept[dofs[:, 1:]])
            found.append((numbers[dofs[cell, 1 + face]], numbers[dofs[cell, 0]], -values[face, cell]))
        gather = self._unknowns.comm.allgather
        rows, columns, values = (np.concatenate(gather(np.concatenate(each))) for each in zip(*found, strict=True))
        return _Rows(self._rows_of(rows), columns[:, None], values[:, None])

    def _assembled(self, pieces: list[_Rows], chunks: Callable[[], Iterator[_Rows]]) -> PETSc.Mat:
        """The sum of both. The `chunks` are made once to be counted and again to be added, and are never all held."""
        unknowns, size = self._unknowns, len(self._kept)
        own, other = np.zeros((2, size + 1))  # the last place takes the rows that do not count
        for rows, columns, _ in chain(pieces, chunks()):
            is_own = (columns >= unknowns.first) & (columns < unknowns.first + unknowns.count)
            add_at(rows % (size + 1), is_own @ np.ones(columns.shape[1]), own)
            add_at(rows % (size + 1), (~is_own & (columns >= 0)) @ np.ones(columns.shape[1]), other)
        counts = own[:size].clip(max=unknowns.count), other[:size].clip(max=unknowns.total - unknowns.count)
        sizes = self._right.getSizes(), (unknowns.count, unknowns.total)
        matrix = PETSc.Mat().createAIJ(sizes, nnz=tuple(map(_indices, counts)), comm=unknowns.comm)
        # A rank with no rows would be left without this option, and assembly hangs unless all ranks agree on it.
        matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, True)
        first = self._right.getOwnershipRange()[0]
        for rows, columns, values in chain(pieces, chunks()):
            numbers = np.where(rows < 0, -1, first + rows)[:, None]
            if len(rows):
                matrix.setValuesRCV(_indices(numbers), _indices(columns), np.ascontiguousarray(values), addv=True)
        matrix.assemble()
        return matrix

    def release(self) -> None:
        """Not named `destroy`, which PETSc would also call whenever the PC changes its type."""
        self.clear()
        for made in (self._ksp, self._right, self._solution, self._inverse_diagonal):
            made.destroy()


def _product(left: PETSc.Mat, right: PETSc.Mat) -> PETSc.Mat:
    """It destroys both. PETSc's own product would keep them in memory, so this is a copy."""
    product = left.matMult(right)
    copy = product.duplicate(copy=True)
    for made in (left, right, product):
        made.destroy()
    return copy


def _indices(values: Array) -> Array:
    return np.ascontiguousarray(values, PETSc.IntType)
