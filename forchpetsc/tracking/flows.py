"""From a solved state to the `Flow` that carries particles."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from ..arrays import Array
from ..domain.domain import CellBatch
from ..model.observations import term_rates
from ..model.operator import Operator
from ..parallel import collective_errors
from ..terms.term import Stage, Term
from .grid import Grid
from .records import Flow, Wells

_NOISE = 1e-14  # of the greatest rate through a face
_DAMP = 1e-9  # the saturation that a dry cell counts as having
_EMPTY = 1e-12  # of the density at the reference pressure; a cell counts as holding at least this


class Tally:
    """The net outward rate of some terms at each place, and the one that takes or gives the most of it there."""

    def __init__(self, count: int) -> None:
        self.net = np.zeros(count)
        self._most, self._ways = np.zeros((2, count)), np.zeros((2, count), np.int32)

    def add(self, way: int, places: Array, outward: Array) -> None:
        """No place may be given twice."""
        self.net[places] += outward
        for most, ways, rates in zip(self._most, self._ways, (outward, -outward), strict=True):
            is_more = rates > most[places]
            most[places[is_more]], ways[places[is_more]] = rates[is_more], way + 1

    def exits(self) -> Array:
        return np.where(self.net > 0, self._ways[0], self._ways[1]) - 1


class Tallies(NamedTuple):
    faces: Tally  # this rank's own
    cells: Tally
    tops: Tally  # of the cells, if any term passes through them


class FlowReader(ABC):
    """A subclass finds the rates, as its kind of method has them. Everything is collective.

    Attributes:
        exits: The name of each of the operator's outer terms. An exit is an index into it.
        has_no_density: Whether a cell has held no fluid, so that the pore velocity meant nothing there.
    """

    grid: Grid
    wells: Wells

    def __init__(self, operator: Operator, grid: Grid) -> None:
        self.operator, self.grid = operator, grid
        self.exits = [term.name for term in operator.outer]
        self.first_well = len(operator.outer) - len(operator.wells)
        self.has_no_density = False
        self._pores = grid.by_cell(2, self._pores_of)

    def _pores_of(self, index: int, batch: CellBatch) -> Array:
        """Each cell's pore volume, and its compressibility."""
        rock, quadrature = self.operator.rock, self.operator.domain.quadratures[index]
        volumes = quadrature.weights * rock.porosity(batch, quadrature)
        total = volumes.sum(axis=1)
        return np.column_stack([total, (volumes * rock.compressibility(batch, quadrature)).sum(axis=1) / total])

    def water(self, state: Array) -> tuple[Array | float, Array]:
        """What multiplies each cell's pore volume to give the part under water; and `Flow.wet`."""
        if self.operator.layers:
            wet = self.operator.layers.saturation(state)[: len(self.grid.cells.ids)].astype(float)
            return np.maximum(wet, _DAMP), wet
        aquifer, none = self.operator.aquifer, np.empty(0)
        if aquifer is None:
            return 1.0, none
        by_dof = aquifer.saturation(state) * aquifer.thickness
        depths = self.grid.by_cell(1, lambda _, batch: aquifer.in_cells(by_dof, batch.chunk))[:, 0]
        return np.maximum(depths, _DAMP), self.heights(depths) if aquifer.is_section and aquifer.is_unconfined else none

    def heights(self, saturations: Array) -> Array:
        """The share of each cell's height that is under the water table, from the mean saturation of its dofs."""
        return saturations

    def masses(self, state: Array) -> Array:
        """Of the fluid that can move in each cell."""
        domain, fluid, storage = self.operator.domain, self.operator.case.fluid, self.operator.storage
        volumes, compressibility = self._pores.T
        if storage.pore_volume:  # it need not be the rock's
            own = slice(min(domain.space.owned, domain.space.storing))
            held = self.in_cells(storage.stored(state)[own] + fluid.base_density * storage.pore_volumes[own]) / volumes
        else:
            potential, rules = state[: len(domain.space.ids)] + domain.hydrostatic, domain.quadratures
            means = self.grid.by_cell(1, lambda k, _: rules[k].values(potential).mean(axis=1, keepdims=True))[:, 0]
            with np.errstate(all="ignore"):
                held = fluid.base_density + fluid.stored(means, compressibility if compressibility.any() else 0.0)[0]
        least = _EMPTY * (fluid.reference_density if fluid.physical else 1.0)
        self.has_no_density |= bool(domain.comm.allreduce(not np.all(held > least)))
        return volumes * np.fmax(held, least) * self.water(state)[0]

    def flow(self, state: Array, stage: Stage, residual: Array) -> Flow:
        grid, operator, count = self.grid, self.operator, len(self.grid.cells.ids)
        has_tops = any(term.through_top for term in operator.outer)
        tallies = Tallies(Tally(grid.faces.owned), Tally(count), Tally(count * has_tops))
        rates, well_rates = self.rates(state, stage, residual, tallies)
        greatest = grid.comm.allreduce(max(rates.max(initial=0.0), -rates.min(initial=0.0)), MPI.MAX)
        rates[np.abs(rates) <= _NOISE * greatest] = 0
        totals = term_rates(operator, state, residual, stage)
        # What passes through a well's bore, from one part of its face to another, does not make it flow.
        totals[self.first_well :] -= totals[self.first_well :].min(axis=1, keepdims=True)
        return Flow(
            masses=self.masses(state),
            rates=rates,
            face_exits=tallies.faces.exits(),
            sinks=tallies.cells.net,
            sink_exits=tallies.cells.exits(),
            top_rates=tallies.tops.net,
            top_exits=tallies.tops.exits(),
            wet=self.water(state)[1],
            well_rates=well_rates,
            totals=totals.ravel(),
        )

    @abstractmethod
    def in_cells(self, masses: Array) -> Array:
        """From the own dofs that store mass."""

    @abstractmethod
    def rates(self, state: Array, stage: Stage, residual: Array, tallies: Tallies) -> tuple[Array, Array]:
        """The extended rates by half-face, and those of the `wells`. It tallies all else that enters or leaves."""

    def destroy(self) -> None:  # noqa: B027
        """Free PETSc's objects."""

    def outward(self, state: Array, stage: Stage, residual: Array) -> Iterator[tuple[int, bool, Array]]:
        """For each outer term but the wells: its exit, whether it holds the state, and its rates at the own dofs."""
        domain = self.operator.domain
        for way, term in enumerate(self.operator.outer[: self.first_well]):
            with collective_errors(domain.comm), np.errstate(all="ignore"):
                rates, given = rates_of(term, state, stage), term.given_state(stage)
                if given and given.is_held:
                    rates[given.dofs] -= residual[given.dofs]
            yield way, bool(given and given.is_held), rates[: domain.space.owned]


def rates_of(term: Term, state: Array, stage: Stage) -> Array:
    rates = np.zeros(len(state))
    term.add_residual(state, stage, rates)
    return rates


def sorted_wells(cells: list[Array], exits: list[Array], points: list[Array], axes: list[Array]) -> tuple[Wells, Array]:
    """From the connections of one well after another: all of them, and the place that each had in that row."""
    order = np.argsort(np.concatenate([np.empty(0, int), *cells]), kind="stable")
    indices = (np.concatenate([np.empty(0, int), *each])[order] for each in (cells, exits))
    vectors = (np.concatenate([np.empty((0, 3)), *each])[order] for each in (points, axes))
    return Wells(*indices, *vectors), order


def blended(new: Flow, old: Flow, weight: float) -> Flow:
    """The rates of `new` times the weight, and those of `old` times the rest."""
    rates = {
        name: weight * getattr(new, name) + (1 - weight) * getattr(old, name)
        for name in ("rates", "sinks", "top_rates", "well_rates")
    }
    exits = {
        name: np.where(getattr(new, name) >= 0, getattr(new, name), getattr(old, name))
        for name in ("face_exits", "sink_exits", "top_exits")
    }
    return new._replace(**rates, **exits)
