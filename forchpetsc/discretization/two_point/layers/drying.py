"""Cells that fall dry and are wetted again. NEWTON keeps them in the equations; the standard formulation does not."""

from collections.abc import Iterator

import numpy as np
from mpi4py import MPI

from ....arrays import Array
from ....parallel import reduced
from ....terms.term import NO_DOFS, GivenState, Stage, Term, in_and_out
from .cells import LayerStorage
from .conductance import LayeredFlux
from .step_limits import StepLimits

_EMPTY = 1e-4  # of a cell's thickness: less water than this is none
_MOST_REWETTINGS = 2  # of one cell in one step, so that none goes back and forth for ever


class DryCells(Term):
    """The standard formulation's active set. Its budget row is the water that cells held as they fell dry.

    A cell is dry once Newton's method has emptied it. It is wetted again by MODFLOW's rule, applied to solved heads.
    A dry cell with a wet one below stays joined to that one alone, to pass recharge on. Any other keeps its state.
    """

    name, holds_in_turn = "dry-cells", True

    def __init__(self, flux: LayeredFlux, storage: LayerStorage, limits: StepLimits, is_passing: Array) -> None:
        self._limits = limits
        self._flux, self._cells, self._is_passing = flux, flux.cells, is_passing
        cells, spec = flux.cells, flux.cells.spec
        self._thresholds = None if spec.rewetting is None else cells.sample(spec.rewetting)
        self._passes = any(
            each.kind in ("recharge", "evapotranspiration") and not each.fixed_cell for each in spec.lists
        )
        self._by_time: dict[float, Array] = {}  # at the start of the step under way, and at its end
        self._end, self._rewettings = 0.0, np.zeros(cells.count, np.int8)
        self._empty = storage.stored(cells.states(cells.bottom))
        self.never_dry = NO_DOFS  # the cells of constant head
        self._arrange()

    def begin_step(self, before: Array, start: float, end: float) -> None:
        cells = self._cells
        if start not in self._by_time:
            self._by_time[start] = cells.convertible & (cells.heads(before, slice(cells.count)) <= cells.bottom)
        self._by_time, self._end, self._rewettings[:] = {start: self._by_time[start]}, end, 0
        self.set_dry(self._by_time[start], end)

    def set_dry(self, dry: Array, time: float) -> None:
        """Collective."""
        self._by_time[time] = dry.copy()
        if self._cells.domain.comm.allreduce(bool((dry != self._cells.dry).any()), MPI.LOR):
            self._cells.dry[:] = dry
            self._arrange()

    def _arrange(self) -> None:
        """Find the dry cells that have a wet one below, layer by layer from the bottom up. Collective."""
        cells, flux, comm = self._cells, self._flux, self._cells.domain.comm
        rows = np.flatnonzero(cells.dry[flux.upper] & self._passes)
        rows = rows[np.argsort(cells.space.ids[flux.lower[rows]], kind="stable")]
        rows = rows[
            np.unique(flux.upper[rows], return_index=True)[1]
        ]  # of several cells below, MODFLOW takes the first
        upper, lower, reaches = flux.upper[rows], flux.lower[rows], 1.0 - cells.dry
        while comm.allreduce(
            bool((is_new := (reaches[lower] > reaches[upper]) & (upper < cells.space.storing)).any()), MPI.LOR
        ):
            reaches[upper[is_new]] = 1
            cells.space.update_ghosts(reaches)
        self._is_passing[:] = cells.dry & (reaches > 0)
        flux.passing = flux.vertical[rows[self._is_passing[upper]]]

    def revise(self, state: Array, is_solved: bool) -> bool:
        """Whether any cell has dried or been wetted. The latter get a first head in `state`. Collective."""
        cells, own = self._cells, self._cells.own
        heads = cells.heads(state, slice(cells.count))
        dry = (cells.dry | (cells.convertible & (heads - cells.bottom < _EMPTY * cells.thickness))) * 1.0
        dry[self.never_dry] = 0
        if (
            is_solved
            and self._thresholds is not None
            and not cells.domain.comm.allreduce(bool((dry != cells.dry)[own].any()))
        ):
            wetted, levels = self._wetted(heads, self._thresholds)
            dry[wetted], state[wetted] = 0, cells.states((cells.bottom[wetted] + levels) / 2)
            self._rewettings[wetted] += 1
        if not cells.domain.comm.allreduce(bool((dry != cells.dry)[own].any()), MPI.LOR):
            return False
        cells.space.update_ghosts(dry)
        self.set_dry(dry > 0, self._end)
        return True

    def _wetted(self, heads: Array, thresholds: Array) -> tuple[Array, Array]:
        """This rank's dry cells that a neighbour wets, and the highest such neighbour's head."""
        cells, pairs = self._cells, self._cells.space.connections.dofs
        is_vertical, levels = np.zeros(len(pairs), bool), np.full(cells.count, -np.inf)
        is_vertical[self._flux.vertical] = True
        for cell, other in (pairs.T, pairs.T[::-1]):
            counts = cells.dry[cell] & ~cells.dry[other] & (is_vertical | (thresholds[cell] > 0))
            np.maximum.at(levels, cell[counts], heads[other[counts]])
        is_wetted = (thresholds != 0) & (levels >= cells.bottom + np.abs(thresholds))
        wetted = np.flatnonzero((is_wetted & (self._rewettings < _MOST_REWETTINGS))[cells.own])
        return wetted, np.maximum(levels, cells.bottom + 10 * _EMPTY * cells.thickness)[wetted]

    def given_state(self, stage: Stage) -> GivenState:
        cells = self._cells
        dofs = np.flatnonzero((cells.dry & ~self._is_passing)[cells.own])
        states, elevations = cells.states(cells.bottom[dofs]), cells.space.coordinates[-1, dofs]
        return GivenState(dofs, states, cells.domain.hydrostatic, elevations, is_held=True)

    def _losses(self, stage: Stage) -> tuple[Array, Array]:
        dofs = np.flatnonzero(self._cells.dry[self._cells.own])
        past = stage.past[dofs] if isinstance(stage.past, np.ndarray) else 0.0
        return dofs, -(past + stage.shift * self._empty[dofs])

    def add_residual(self, state: Array, stage: Stage, residual: Array) -> None:
        dofs, losses = self._losses(stage)
        residual[dofs] += losses

    def rates(self, state: Array, stage: Stage, residual: Array | None) -> tuple[float, float]:
        return in_and_out(self._losses(stage)[1])

    def doubts(self, state: Array, stage: Stage, is_last: bool) -> Iterator[tuple[str, str]]:
        local = [self._cells.dry[self._cells.own].sum(), self._limits.has_kept_wet]
        count, has_kept_wet = reduced(self._cells.domain.comm, local)
        if count or has_kept_wet:
            yield (
                "dry cells",
                f"{f'{count:.0f} cells are dry' if count else 'some cells came near to falling dry'}. MODFLOW's "
                "standard formulation also dries any that one of its iterations overshoots, so it may have more dry "
                "cells, and other heads near them. With NEWTON the two agree.",
            )
