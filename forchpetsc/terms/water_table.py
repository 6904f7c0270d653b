"""What Newton's method needs where ground may run dry. It adds nothing to the residual."""

from collections.abc import Sequence

import numpy as np
from mpi4py import MPI

from ..arrays import Array
from ..fem.matrix import Matrix
from ..fem.quadrature import add_at
from ..parallel import reduced
from ..units import STANDARD_GRAVITY
from .aquifer_storage import UnconfinedStorage
from .flux import FluxTerm
from .term import Linearization, Stage, Term

_DRY = 1e-4  # a saturation below which a dof's row of the Jacobian may vanish
_IDLE = 1e-13  # of its saturated conductance: what is added to that row's diagonal
_KEPT = 0.1  # of its depth: what a dof in plan keeps in one iteration, unless it is thin already
_THIN = 1e-3  # of the deepest water
_SHALLOWEST = 100  # films: what stands for the deepest water in dry ground


class WaterTable(Term):
    """`is_all_wet` says whether the last step left every dof of a plan well under water, so that nothing has a kink."""

    restrains, is_all_wet = True, False

    def __init__(self, flow: FluxTerm, storage: UnconfinedStorage, connections: Sequence[Term | None]) -> None:
        assert flow.rock.aquifer
        self._aquifer, self._storage, domain = flow.rock.aquifer, storage, flow.domain
        self._conductances = np.zeros(len(self._aquifer.thickness))
        unit_gradient = flow.case.fluid.reference_density**2 * STANDARD_GRAVITY
        for batch, law in zip(domain.batches, flow.flux_laws, strict=True):
            chunk, quadrature = batch.chunk, law.plain
            squares = sum((each[chunk.nodes[:, 0]] - each[chunk.nodes[:, -1]]) ** 2 for each in chunk.coordinates)
            sizes = (law.conductance(np.full(quadrature.shape, unit_gradient))[0] * quadrature.weights).sum(axis=1)
            add_at(chunk.dofs, (sizes / squares).repeat(chunk.dofs.shape[1]), self._conductances)
        self._conductances *= self._aquifer.thickness
        for elements in (each for link in connections if link for each in link.couplings):  # as the rock beside them
            self._conductances[elements[:, -1]] = self._conductances[elements[:, :-1]].max(axis=1)

    def add_jacobian(self, state: Array, stage: Stage, matrix: Matrix, how: Linearization) -> None:
        """A dry hollow passes nothing on, to first order."""
        dry = np.flatnonzero(self._aquifer.saturation(state) < _DRY)
        matrix.add_at_dofs(dry, _IDLE * self._conductances[dry])

    def begin(self, stage: Stage, before: Array, guess: Array) -> None:
        """Take up a stage. A prediction from the state `before` is restrained as Newton's steps are."""
        self._lowest, self._is_steady = np.where(self._aquifer.may_sink, -np.inf, self._aquifer.floor), not stage.shift
        if stage.shift:
            overdraft = self._storage.overdraft(-np.asarray(stage.past) / stage.shift)
            self._lowest[: len(overdraft)] -= overdraft
            self.restrain(before, guess)

    def restrain(self, state: Array, proposed: Array) -> None:
        """No dof goes under its floor, and one that fills stops just over its top, where its slopes change."""
        aquifer = self._aquifer
        lowest, top = aquifer.floor.copy(), aquifer.bottom + aquifer.span
        highest = np.where(state < top, top + aquifer.film, np.inf)
        if not aquifer.is_section:
            self._restrain_in_plan(state, proposed, lowest, highest)
        if len(dofs := np.flatnonzero(self._lowest < aquifer.floor)):  # they stop at it, whichever way they pass it
            floor, film = aquifer.floor[dofs], aquifer.film[dofs]
            depths = (state[dofs] - floor) / film
            lowest[dofs] = np.where(depths < _DRY, self._lowest[dofs], lowest[dofs])
            leaves = (np.abs(depths) < _DRY) & (proposed[dofs] < state[dofs]) & aquifer.may_sink[dofs]
            highest[dofs] = np.where(leaves, floor - film, np.where(depths < -_DRY, floor, highest[dofs]))
        np.clip(proposed, lowest, highest, out=proposed)
        if not aquifer.is_section:
            is_thin = (proposed - aquifer.floor < _SHALLOWEST * aquifer.film) | (proposed <= lowest)
            self.is_all_wet = not reduced(aquifer.comm, [is_thin.any()])[0]

    def _restrain_in_plan(self, state: Array, proposed: Array, lowest: Array, highest: Array) -> None:
        """Dupuit's flow is linear in the square of the depth, so a steady step is taken in that. Dry ground on a level
        base is wetted again only slowly, so a dof is kept from drying at one stroke. Collective."""
        aquifer, rises = self._aquifer, proposed - state
        depths = (state - aquifer.floor).clip(min=0)
        wetted, is_unconfined = np.minimum(depths, aquifer.span), depths < aquifer.span
        local = np.maximum(wetted, _SHALLOWEST * aquifer.film)[: len(self._storage.pore_volumes)]
        deepest = reduced(aquifer.comm, [local.max(initial=0.0)], MPI.MAX)[0]
        by_squares = np.sqrt((depths * (depths + 2 * rises)).clip(min=0))
        if self._is_steady:
            np.copyto(proposed, state + (by_squares - depths), where=is_unconfined & (np.abs(rises) < depths))
        np.minimum(highest, aquifer.floor + np.maximum(by_squares, deepest), out=highest, where=is_unconfined)
        np.add(lowest, _KEPT * wetted, out=lowest, where=depths > _THIN * deepest)

    def near(self, marked: Array) -> Term | None:
        return None
