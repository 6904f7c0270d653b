"""The one operator: the rate of storage plus a sum of terms, on a state of dofs."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from mpi4py import MPI

from ..arrays import Array
from ..terms.aquifer_storage import UnconfinedStorage
from ..terms.flux import FluxTerm
from ..terms.storage import Storage
from ..terms.term import EXACT, NO_DOFS, GivenState, Linearization, Stage, Term
from ..terms.water_table import WaterTable
from ..wells.controls import Control
from ..wells.dispatcher import Dispatcher
from ..wells.term import WellTerm
from .dof_map import DofMap
from .layers import Layers
from .water_levels import WaterLevels


@dataclass(frozen=True)
class Evaluation:
    residual: Array  # by dof. At a held dof it is the mass rate that enters there.
    stored: Array


class Operator:
    """`Discretization.operator` makes one. Its methods do not communicate, and `Unknowns.accumulate` completes sums.

    Attributes:
        inner: The terms that move fluid within the domain: the flux, and this rank's connections of wells.
        outer: Those that exchange fluid with the outside, wells last. Each has a row in the budget.
    """

    layers: Layers | None = None
    water_table: WaterTable | None = None
    _held_wells = _held_cells = NO_DOFS

    def __init__(
        self, storage: Storage, flow: FluxTerm, outer: list[Term], wells: list[WellTerm], dofs: DofMap | None
    ) -> None:
        self.case, self.domain, self.rock = flow.case, flow.domain, flow.rock
        self.storage, self.flow, self.wells = storage, flow, wells
        self.inner: list[Term] = [flow, *(term for well in wells for term in well.wellbore.terms)]
        self.aquifer = flow.rock.aquifer
        if isinstance(storage, UnconfinedStorage):
            self.water_table = WaterTable(flow, storage, [well.wellbore.connections for well in wells])
            self.inner.append(self.water_table)
        self.outer: list[Term] = [*outer, *wells]
        self.symmetric = all(term.is_symmetric for term in self.terms)
        self.dofs = dofs or DofMap(self.domain, [well.site for well in wells], self.terms, self.case.time.steady)
        self.unknowns = self.dofs.unknowns
        is_operated = any(well.operation for well in self.case.wells)
        self.dispatcher = Dispatcher(self.case, self.domain.comm, wells, storage) if is_operated else None

    @cached_property
    def water_levels(self) -> WaterLevels | None:
        """In an unconfined section or volume."""
        return WaterLevels(self.case, self.domain, self.aquifer) if self.aquifer and self.aquifer.is_section else None

    @property
    def terms(self) -> list[Term]:
        return self.inner + self.outer

    def evaluate(self, state: Array, stage: Stage, how: Linearization | None = None) -> Evaluation:
        """Given `how` to linearise, it does the work of `fill_jacobian` too, for less than the two would cost apart."""
        stored = self.storage.stored(state)
        residual = stage.shift * stored
        residual += stage.past
        if how:
            self._begin_jacobian(state, stage)
        for term in self.terms:
            if how:
                term.linearise(state, stage, self.dofs.matrix, how, residual)
            else:
                term.add_residual(state, stage, residual)
        return Evaluation(residual, stored)

    def fill_jacobian(self, state: Array, stage: Stage, how: Linearization = EXACT) -> None:
        """Write it into the dof map's matrix, which then needs `exchange`."""
        self._begin_jacobian(state, stage)
        for term in self.terms:
            term.add_jacobian(state, stage, self.dofs.matrix, how)

    def _begin_jacobian(self, state: Array, stage: Stage) -> None:
        self.linearised_at = state, stage
        self.storage.set_tangent(state, stage.shift, self.dofs.matrix)

    def rates(self, state: Array, stage: Stage, residual: Array | None) -> Array:
        """(outer terms, 2): this rank's share of the mass rates in and out through each."""
        return np.array([term.rates(state, stage, residual) for term in self.outer]).reshape(-1, 2)

    def throughput(self, state: Array, stage: Stage, residual: Array) -> float:
        """About the sum of `rates`, for less."""
        total = 0.0
        for term in self.outer:
            given = term.given_state(stage)
            if given and given.is_held:
                total += np.abs(residual[given.dofs]).sum()
            else:
                total += sum(term.rates(state, stage, None))
        return total

    def imposed_rates(self, state: Array, stage: Stage) -> Array:
        """(2,): their sum over the terms that give no state."""
        rates = [term.rates(state, stage, None) for term in self.outer if term.given_state(stage) is None]
        return np.reshape(rates, (-1, 2)).sum(axis=0)

    def given_states(self, stage: Stage) -> list[GivenState]:
        return [given for term in self.outer if (given := term.given_state(stage)) is not None]

    def breakpoints(self) -> list[float]:
        """The times at which a schedule jumps."""
        jumps = {time for term in self.terms for value in term.values for time in value.changes}
        return sorted(jumps.union(*self.case.time.steady_steps) - {0.0})

    def first_controls(self) -> tuple[Control, ...]:
        return tuple(well.controls.options[0] for well in self.wells)

    def hold_wells(self, controls: Sequence[Control]) -> None:
        """Replace the equations of the wells that have switched to a held potential. Collective."""
        pairs = zip(self.wells, controls, strict=True)
        held = [well.site.dofs for well, control in pairs if well.may_switch and control.holds_potential]
        self._held_wells = np.concatenate([NO_DOFS, *held])
        self.unknowns.hold(np.concatenate([self._held_wells, self._held_cells]))

    def hold_cells(self, stage: Stage) -> bool:
        """Likewise for the terms that hold their dofs in turn, and in a steady period for one dof of each closed
        compartment. Returns whether that changed anything. Collective."""
        held = [given.dofs for term in self.outer if term.holds_in_turn and (given := term.given_state(stage))]
        if not (held or self.case.time.steady_steps):
            return False
        wanted = np.concatenate(
            [NO_DOFS, *held, self.dofs.level_dofs[: None if self.case.time.rests_at(stage.time) else 0]]
        )
        if self.domain.comm.allreduce(np.array_equal(wanted, self._held_cells), MPI.LAND):
            return False
        self._held_cells = wanted
        self.unknowns.hold(np.concatenate([self._held_wells, wanted]))
        return True


def impose(givens: Sequence[GivenState], state: Array) -> None:
    """Write the values that are held into a state."""
    for given in givens:
        if given.is_held:
            state[given.dofs] = given.states
