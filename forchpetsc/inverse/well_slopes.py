"""The wells' part of `RockSlopes`. Their losses follow the rock of a few cells, in ways that only they know."""

from collections.abc import Callable, Iterator
from copy import copy
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Array
from ..case.resolved import Case
from ..case.values import ByAxis
from ..domain.rock import Rock
from ..model.operator import Operator
from ..parallel import collective_errors
from ..simulation import TimeLoop
from ..terms.flux import FluxTerm
from ..terms.term import NO_DOFS
from .cell_property import CellProperty, CellVectors
from .colouring import Colouring
from .quantities import Quantities, Weights
from .tape import Taped


class WellSlopes:
    """The cells that a well reads are changed in turn. But along a path, where they are many, each connection mostly
    follows its own cell alone, and one change of all serves. Everything is collective but `add_by_connection`."""

    def __init__(
        self,
        simulation: TimeLoop,
        by: CellProperty,
        cells: CellVectors,
        quantities: Quantities,
        changed: Callable[[int, Any], Case],
    ) -> None:
        """`changed` gives the case for a sign, and a function that says by their numbers which cells move."""
        self._method, self._base, self._comm = simulation.discretization, simulation.operator, simulation.comm
        self._quantities, self._changed = quantities, changed
        wells, domain = self._base.wells, simulation.domain
        read, self._scratch = self._cells_read(by), np.zeros(len(simulation.initial))
        at_readings = [
            set().union(*each)
            for each in zip(
                *self._comm.allgather([set(quantities.wells_at(each)) for each in quantities.local]), strict=True
            )
        ]
        self._moves_readings = any(at_readings)

        # A change of anisotropy in one cell moves the radii that its neighbours resolve.
        parameters = (each for material in simulation.case.materials for each in material.parameters.values())
        keeps_shapes = not (by.key[-1].isdecimal() or any(isinstance(each, ByAxis) for each in parameters))
        self._by_connection = [
            index
            for index, site in enumerate(well.site for well in wells)
            if site.trace and (site.trace.is_listed or keeps_shapes)
            if not (site.cluster or any(index in each for each in at_readings))
        ]
        self._numbers = np.zeros(len(self._scratch) * bool(self._by_connection), np.int64)  # of each cell's dof
        for batch in domain.batches if self._by_connection else ():
            self._numbers[batch.chunk.dofs[:, 0]] = cells.numbers(batch.chunk)

        clusters = [well.site.cluster or (index,) for index, well in enumerate(wells)]
        self._groups = [each for each in dict.fromkeys(clusters) if each[0] not in self._by_connection]
        followed = [*self._groups, *([other for index in each for other in clusters[index]] for each in at_readings)]
        supports = [np.concatenate([NO_DOFS, *(read[index] for index in each)]) for each in followed]
        self._colouring = Colouring(self._comm, supports)
        self._outputs = len(supports)
        self._operators: dict[tuple[int, int], Operator] = {}
        self._dofs = [self._dofs_of(group) for group in self._groups]
        self.clear()

    def _cells_read(self, by: CellProperty) -> list[Array]:
        """By well, on this rank."""
        seen: list[Array] = []

        def note(values: Array, numbers: Array) -> Array:
            seen.append(numbers.ravel())
            return values

        flow, found = self._flow_in(by.changed(self._base.case, note, on_demand=True)), []
        for well in self._base.wells:
            seen.clear()
            self._method.wellbore(flow, well.site, well.well)
            found.append(np.concatenate([NO_DOFS, *seen]))
        return found

    def _flow_in(self, case: Case) -> FluxTerm:
        """All that the wells ask of the flux term is its case, its domain and its rock."""
        flow = copy(self._base.flow)
        with collective_errors(self._comm):
            flow.case, flow.rock = case, Rock(case, flow.domain)
        flow.rock.aquifer = self._base.aquifer
        return flow

    def _with_wells_in(self, case: Case) -> Operator:
        """One that serves only for its wells, and for readings."""
        operator = copy(self._base)
        operator.wells = self._method.well_terms(self._flow_in(case))
        return operator

    def _dofs_of(self, group: tuple[int, ...]) -> Array:
        terms = (term for index in group for term in self._base.wells[index].wellbore.terms)
        return np.unique(np.concatenate([NO_DOFS, *(each.ravel() for term in terms for each in term.couplings)]))

    def clear(self) -> None:
        self._slopes = np.zeros((len(self._colouring.colours), self._outputs))
        self._of_connections: dict[int, Array] = {}

    def _residual(self, operator: Operator, group: tuple[int, ...], dofs: Array, taped: Taped) -> Array:
        self._scratch[dofs] = 0
        for index in group:
            for term in operator.wells[index].wellbore.terms:
                term.add_residual(taped.state, taped.stage, self._scratch)
        return self._scratch[dofs]

    def add_by_connection(self, weight: float, operator: Operator, taped: Taped, adjoint: Array) -> None:
        """One side of the difference, from an operator whose cells have all changed alike."""
        for index in self._by_connection:
            if link := operator.wells[index].site.connections:
                cells = np.unique(link.rock)
                work = self._residual(operator, (index,), cells, taped) * (adjoint[cells] - adjoint[link.well])
                self._of_connections[index] = self._of_connections.get(index, 0.0) + weight * work

    def add_in_turn(self, step: float, taped: Taped, adjoint: Array, weights: Weights) -> None:
        for colour, numbers in enumerate(self._colouring.colours):
            for sign in (1, -1):
                if (colour, sign) not in self._operators:
                    case = self._changed(sign, partial(np.isin, test_elements=numbers))
                    self._operators[colour, sign] = self._with_wells_in(case)
                operator, found = self._operators[colour, sign], np.zeros(self._outputs)
                with collective_errors(self._comm), np.errstate(all="ignore"):
                    for place, (group, dofs) in enumerate(zip(self._groups, self._dofs, strict=True)):
                        found[place] = self._residual(operator, group, dofs, taped) @ adjoint[dofs]
                if self._moves_readings and weights:
                    read = self._quantities.read(operator, taped.state, taped, weights)
                    found[len(self._groups) :] = read * (self._comm.rank == 0)
                self._slopes[colour] += sign / (2 * step) * found

    def sums(self) -> Iterator[tuple[Array, Array]]:
        """The numbers of cells, and this rank's parts of their sums."""
        yield self._colouring.inputs, self._colouring.by_input(self._slopes)
        for index, values in self._of_connections.items():
            link = self._base.wells[index].site.connections
            assert link
            yield self._numbers[np.unique(link.rock)], values
