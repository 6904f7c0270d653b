"""The one operator: S(u)_t + div m - f, on a state of dofs."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..case.resolved import Case
from ..discretization.mixed.flux import MixedFlux
from ..discretization.mixed.fracture_contacts import refuse_barriers, series_resistances
from ..domain.domain import Domain
from ..domain.rock import Rock
from ..fem.quadrature import add_at
from ..parallel import collective_errors
from ..terms.flux import ContinuousFlow, Flow, is_symmetric
from ..terms.manufactured import Forcing, Loads
from ..terms.storage import Storage
from ..wells.index import connect


@dataclass(frozen=True)
class Stage:
    """One implicit solve. The rate of storage is `shift` times the new stored mass, plus `past`."""

    time: float
    shift: float
    past: Array | float
    loads: Loads


@dataclass(frozen=True)
class Evaluation:
    residual: Array  # by dof. At a fixed dof it is the mass rate that enters there.
    stored: Array


@dataclass(frozen=True)
class TwoPoint:
    """This rank's terms of the Raviart-Thomas Jacobian, if each rate followed its own drop alone."""

    diagonal: Array  # by dof, of all but the links
    transmissibilities: list[tuple[Array, Array]]  # see `MixedFlux.two_point`
    links: list[tuple[Array, Array]]  # each well's elements, and their matrices


class Operator:
    """Collective to make. Its methods do not communicate, and `Unknowns.accumulate` completes their sums."""

    def __init__(self, case: Case, domain: Domain) -> None:
        domain = domain.with_apertures(case)
        self.case, self.domain = case, domain
        self.symmetric = is_symmetric(case) and not domain.continuous
        with collective_errors(domain.comm):
            self.rock = Rock(case, domain)
        if case.fractures and domain.hybrid:
            self.rock.series = series_resistances(domain, self.rock)
        elif case.fractures:
            refuse_barriers(case, domain, self.rock)
        with collective_errors(domain.comm):
            self.storage = Storage(case, domain, self.rock)
            kind = MixedFlux if domain.hybrid else ContinuousFlow if domain.continuous else Flow
            self.flow: Flow = kind(case, domain, self.rock)
            self.forcing = Forcing(case, domain, self.rock, self.storage)
        pairs = zip(domain.wells, case.wells, strict=True)
        self.wellbores = [connect(case, domain, self.rock, site, well) for site, well in pairs]
        self._links = [wellbore.connections for wellbore in self.wellbores if wellbore.connections]

    def evaluate(self, state: Array, stage: Stage, with_jacobian: bool = False) -> Evaluation:
        """`with_jacobian`, it also does the work of `fill_jacobian`, for less than the two would cost apart."""
        stored = self.storage.stored(state)
        residual = stage.shift * stored
        residual += stage.past
        residual -= stage.loads.at_state(state).by_dof
        if with_jacobian:
            self._fill_other_terms(state, stage, lag_inflow=False)
            self.flow.add_jacobian(state, 0.0, residual)
        else:
            self.flow.add_residual(state, residual)
        for link in self._links:
            link.add_residual(state, residual)
        return Evaluation(residual, stored)

    def fill_jacobian(self, state: Array, stage: Stage, picard_weight: float = 0.0, lag_inflow: bool = False) -> None:
        """Write the Jacobian, by default the exact one, into the domain's matrix, which then needs `exchange`.

        With `lag_inflow`, the density that enters at a given velocity is held at its present value.
        """
        self._fill_other_terms(state, stage, lag_inflow)
        self.flow.add_jacobian(state, picard_weight)

    def _fill_other_terms(self, state: Array, stage: Stage, lag_inflow: bool) -> None:
        self._linearised_at, matrix = (state, stage.shift), self.domain.matrix
        self.storage.set_tangent(state, stage.shift, matrix)
        for each in stage.loads.volume_rates:
            slopes = each.slopes(state)
            matrix.add_at_dofs(each.dofs, slopes.clip(min=0) if lag_inflow else slopes)
        for leak in self.forcing.leaks:
            leak.add_jacobian(matrix)
        for link, places in zip(self._links, matrix.places[len(self.domain.batches) :], strict=True):
            add_at(places, link.jacobian(state), matrix.entries)

    def two_point(self) -> TwoPoint:
        """Of the last Jacobian."""
        assert isinstance(self.flow, MixedFlux)
        state, shift = self._linearised_at
        diagonal = shift * self.storage.capacities(state) if shift else np.zeros(len(state))
        for leak in self.forcing.leaks:
            diagonal[leak.dofs] += leak.rates(np.ones(len(leak.dofs)))
        for dofs, values in self.flow.two_point:
            diagonal[dofs[:, 0]] += values.sum(axis=0)
            add_at(dofs[:, 1:], values.T, diagonal)
        links = [(link.dofs.elements, link.jacobian(state)) for link in self._links]
        return TwoPoint(diagonal, self.flow.two_point, links)
