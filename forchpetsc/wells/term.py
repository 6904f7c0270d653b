"""A well as a term: what its control takes out of the wellbore."""

from collections.abc import Iterator

import numpy as np

from ..arrays import Array
from ..case.resolved import Case
from ..domain.aquifer import Aquifer
from ..fem.matrix import Matrix
from ..terms.term import GivenState, Linearization, Stage, Term, held_rates
from .connections import Wellbore
from .controls import Control, controls_of
from .operated import Operated
from .sites import WellSite
from .valves import Valves


class WellTerm(Term):
    """Its home applies the rate. A control that holds the potential does so at all the site's dofs."""

    section = "wells"

    def __init__(self, case: Case, index: int, site: WellSite, wellbore: Wellbore, aquifer: Aquifer | None) -> None:
        self._unconfined = aquifer if aquifer and aquifer.is_unconfined else None
        self.well, self.site, self.wellbore, self._index = case.wells[index], site, wellbore, index
        self.controls = (
            Operated(case, self.well, site.level) if self.well.operation else controls_of(case, index, site.hydrostatic)
        )
        self.name, self.values, self.may_switch = self.well.name, self.controls.values, self.controls.may_switch
        self.has_valves = not (self.well.on or site.cluster)  # see `with_well_model`
        if self.well.kind == "state":
            self.dirichlet_dofs = site.dofs

    def control(self, stage: Stage) -> Control:
        return stage.controls[self._index]

    def given_state(self, stage: Stage) -> GivenState | None:
        site, control = self.site, self.control(stage)
        if not control.holds_potential:
            return None
        states = np.full(len(site.dofs), control.held_potential(stage.time) - site.hydrostatic)
        if self._unconfined:
            states = np.maximum(states, self._unconfined.floor[site.dofs])
        return GivenState(site.dofs, states, site.hydrostatic, site.level, True)

    def _rate(self, state: Array, stage: Stage) -> tuple[float, float]:
        """What this rank takes out at the well's first dof, and its slope."""
        site, control = self.site, self.control(stage)
        if not site.is_home or control.holds_potential:
            return 0.0, 0.0
        rate, slope = control.rate(state[site.dofs[0]] + site.hydrostatic, stage.time)
        if not self._unconfined or rate <= 0:
            return rate, slope
        share, by_level = map(float, self._unconfined.throttle(state, site.dofs[0]))
        return rate * share, slope * share + rate * by_level

    def add_residual(self, state: Array, stage: Stage, residual: Array) -> None:
        if self.site.is_home:
            residual[self.site.dofs[0]] += self._rate(state, stage)[0]

    def add_jacobian(self, state: Array, stage: Stage, matrix: Matrix, how: Linearization) -> None:
        if slope := self._rate(state, stage)[1]:
            matrix.add_at_dofs(self.site.dofs[:1], np.array([slope]))

    def rates(self, state: Array, stage: Stage, residual: Array | None) -> tuple[float, float]:
        if self.control(stage).holds_potential:
            return held_rates(self.site.dofs, residual)
        rate = self._rate(state, stage)[0]
        return max(0.0, -rate), max(0.0, rate)

    def rate_and_potential(self, state: Array, stage: Stage, residual: Array | None) -> tuple[float, float]:
        """This rank's share of the mass rate at the surface, and of the potential in the well."""
        site, wellbore, (inward, outward) = self.site, self.wellbore, self.rates(state, stage, residual)
        loss = wellbore.further_loss * (outward - inward) if wellbore.further_loss and residual is not None else 0.0
        potential = state[site.dofs[0]] + site.hydrostatic if site.is_home else 0.0
        if self._unconfined and site.is_home:
            potential = max(potential, self._unconfined.floor[site.dofs[0]] + site.hydrostatic)
        efficiency = self.control(stage).efficiency
        return (outward - inward) / efficiency, potential - wellbore.fall(potential, loss)

    def set_potential(self, state: Array, potential: float) -> None:
        """At the wellbore's own dof, and at this rank's copy of it."""
        state[self.site.dofs] = potential - self.site.hydrostatic
        if self.site.connections:
            state[self.site.connections.well] = potential - self.site.hydrostatic

    def inflow_sums(self, state: Array, t: float, sign: int) -> Array:
        """This rank's share of: the well's potential; the rate through its open connections, and how that grows as
        the potential falls; and the same two through those alone that may flow, if the well's `sign` bars others."""
        sums, link = np.zeros(5), self.wellbore.connections
        sums[0] = state[self.site.dofs[0]] + self.site.hydrostatic if self.site.is_home else 0.0
        if isinstance(link, Valves):
            inflow = link.unchecked(state, t)
            flows = sign * (not self.well.crossflow) * inflow.drops >= 0
            sums[1:] = inflow.rates.sum(), -inflow.by_well.sum(), inflow.rates @ flows, -inflow.by_well @ flows
        return sums

    def refusal_if_closed(self, stage: Stage) -> tuple[Array, str] | None:
        message = self.controls.refusal_if_closed()
        return (self.site.dofs, message) if message else None

    def doubts(self, state: Array, stage: Stage, is_last: bool) -> Iterator[tuple[str, str]]:
        if clause := self.controls.doubt(self.control(stage)):
            yield f"shut well {self.name}", f"the well {self.name!r} {clause}"
        if self.wellbore.network:
            yield from self.wellbore.network.doubts(state, stage, is_last)
        if self._unconfined:
            yield from self._runs_dry(self._unconfined, state, stage)

    def _runs_dry(self, aquifer: Aquifer, state: Array, stage: Stage) -> Iterator[tuple[str, str]]:
        site, control, clause = self.site, self.control(stage), ""
        if site.is_home and not control.holds_potential:
            asked, given = (
                control.rate(state[site.dofs[0]] + site.hydrostatic, stage.time)[0],
                self._rate(state, stage)[0],
            )
            if given < asked:
                clause = (
                    f"the well {self.name!r} has run dry. Its level is at the aquifer's bottom, where it gives "
                    f"{given / asked:.1%} of its rate. Lower the rate, or give it a `head_limit`."
                )
        if clause := aquifer.comm.allreduce(clause):
            yield f"dry well {self.name}", clause
