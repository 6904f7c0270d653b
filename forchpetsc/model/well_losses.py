"""The split of each well's drawdown into viscous, skin and inertial losses.

The drawdown counts from the boundaries that hold a pressure or, without those, from the mean of the well's compartment.
The skin's loss and the inertial one are computed, and the viscous loss is the rest.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..parallel import collective_errors, reduced
from ..physics.fluids import hydrostatic
from ..terms.term import Stage
from ..wells.connections import Connections
from ..wells.sites import WellSite
from .observations import well_states
from .operator import Operator

_FLUXES = (1e-6, 1.0, 1e9)  # a law whose g at these is that at rest is Darcy's
_KINDS = ("viscous", "skin", "inertial")


@dataclass(frozen=True)
class WellLosses:
    """NaN while the well is shut. An injector's are negative."""

    parts: dict[str, float]  # in Pa, or in a scaled case of the density
    non_darcy_skin: float


class Drawdowns:
    """Everything is collective.

    Round a point or a path, the inertial loss is that of radial flow at each connection's rate, which costs no pass
    over the mesh. That of a meshed well, or of any well among fractures, lies in the cells. There it is the power
    that inertia dissipates in the cells nearest to the well, over the well's rate.
    """

    def __init__(self, operator: Operator) -> None:
        self._operator, self._domain, self._comm = operator, operator.domain, operator.domain.comm
        self._sites, flow = [well.site for well in operator.wells], operator.flow
        laws = [each.conductance.law for each in flow.flux_laws]
        is_nonlinear = any(
            np.any(law.g(np.full((1, 1), s)) != law.g(np.zeros((1, 1)))) for law in laws for s in _FLUXES
        )
        self._in_cells = np.array([bool(site.tags or operator.case.fractures) for site in self._sites])
        self._nearest = self._nearest_wells() if self._in_cells.any() and self._comm.allreduce(is_nonlinear) else None
        self._references = self._reference_weights()

    def _nearest_wells(self) -> list[Array]:
        """For each part, the well that each cell is nearest to. Cells that other ranks own have none."""
        domain, centres = self._domain, []
        for site in self._sites:
            points = site.trace.points.T if site.trace else domain.dof_points(site.face)
            if site.well.at:
                points = np.append(site.well.at[:2], 0.0)[:, None]
            *total, count = reduced(self._comm, [*points.sum(axis=1), points.shape[1]])
            centres.append(np.divide(total, count or 1))
        found = []
        for batch, quadrature in zip(domain.batches, domain.quadratures, strict=True):
            nearest, least = np.zeros(len(batch.chunk), np.int32), np.full(len(batch.chunk), np.inf)
            middles = quadrature.points().mean(axis=2).T if len(centres) > 1 else np.zeros(3)
            for index, centre in enumerate(centres):
                distances = np.linalg.norm(middles - centre, axis=-1) * (1 + 1e-9 * index)
                nearest[distances < least], least = index, np.minimum(least, distances)
            found.append(np.where(batch.chunk.owned, nearest, len(centres)))
        return found

    def _reference_weights(self) -> dict[tuple[int, ...], tuple[Array | slice, Array]]:
        """By the pieces of the mesh that a well draws from: the dofs whose weighted mean its drawdown counts from."""
        domain = self._domain
        own = slice(min(domain.space.owned, domain.space.storing))
        held = np.concatenate([np.empty(0, int), *(s.dofs for s in domain.boundaries if s.boundary.kind == "state")])
        pieces = domain.pieces[1]

        def weights(touched: tuple[int, ...]) -> tuple[Array | slice, Array]:
            dofs = held[np.isin(pieces[held], touched)]
            if count := self._comm.allreduce(len(dofs)):
                return dofs, np.full(len(dofs), 1 / count)
            volumes = self._operator.storage.pore_volumes[own] * np.isin(pieces[own], touched)
            return own, volumes / self._comm.allreduce(volumes.sum())

        return {touched: weights(touched) for touched in dict.fromkeys(self._operator.dofs.closed.pieces_of_wells)}

    def references(self, state: Array) -> Array:
        """The potential that each well's drawdown counts from, at the well's level."""
        domain, case, top = self._domain, self._operator.case, self._domain.bounds[1][-1]
        means = {}
        with collective_errors(self._comm):
            for pieces, (dofs, weights) in self._references.items():
                values = state[dofs]
                if case.gravity:
                    heights = domain.space.coordinates[-1, dofs]
                    values = hydrostatic(case.fluid, case.gravity, heights, values + domain.hydrostatic_at(dofs), top)
                means[pieces] = weights @ values
        found = reduced(self._comm, [means[pieces] for pieces in self._operator.dofs.closed.pieces_of_wells])
        if case.gravity:
            return hydrostatic(case.fluid, case.gravity, top, found, [site.level for site in self._sites])
        return found + domain.hydrostatic

    def split(self, state: Array, residual: Array | None, stage: Stage) -> dict[str, WellLosses]:
        operator, sites = self._operator, self._sites
        found = {site.well.name: WellLosses(dict.fromkeys(_KINDS, np.nan), np.nan) for site in sites}
        rates, potentials = well_states(operator, state, residual, stage).T
        if residual is None or not rates.any():
            return found
        sandface, radial, in_link, inertial_power, power = self._sums(state, stage, rates)
        references, fluid = self.references(state), operator.case.fluid
        for index in np.flatnonzero((rates != 0) & (sandface != 0)):
            site, rate, wellbore = sites[index], sandface[index], operator.wells[index].wellbore
            drawdown, skin = references[index] - potentials[index], operator.case.wells[index].skin
            unit_loss = wellbore.unit_loss
            skin_loss = -wellbore.fall(potentials[index], -skin * unit_loss * rate if skin else 0.0)
            inertial = radial[index] * unit_loss
            if self._in_cells[index]:
                # What the well's own work cannot account for is dissipated by a flow that passes it by.
                own_share = min(abs((drawdown - skin_loss) * rate) / power[index], 1.0) if power[index] else 0.0
                inertial = (in_link[index] + own_share * inertial_power[index]) / rate
            if np.isnan(inertial):  # the law has no Darcy range
                inertial = drawdown
            # Each part of the drop in pressure has the share that it has of the drop in potential.
            drop = float(fluid.state(references[index]) - fluid.state(potentials[index]))
            parts = np.array([drawdown - skin_loss - inertial, skin_loss, inertial]) * (drop / (drawdown or 1.0)) + 0.0
            wall = potentials[index] + skin_loss
            non_darcy_skin = float(wellbore.nominal(wall + inertial, inertial) / (unit_loss * rate)) + 0.0
            found[site.well.name] = WellLosses(dict(zip(_KINDS, parts.tolist(), strict=True)), non_darcy_skin)
        return found

    def _sums(self, state: Array, stage: Stage, rates: Array) -> Array:
        """(5, wells): the rate at the sandface, the two sums of `beyond_darcy`, and the inertial and the whole power
        that the well's cells dissipate."""
        operator, sites = self._operator, self._sites
        sums = np.zeros((5, len(sites) + 1))
        outflow = np.zeros(len(state))
        if any(_stores_on_its_face(site) for site in sites):
            with collective_errors(self._comm), np.errstate(all="ignore"):
                operator.flow.add_residual(state, stage, outflow)
            operator.unknowns.accumulate(outflow)
        with collective_errors(self._comm), np.errstate(all="ignore"):
            for index, (site, wellbore) in enumerate((well.site, well.wellbore) for well in operator.wells):
                if wellbore.connections:
                    sums[:3, index] = beyond_darcy(wellbore.connections, state, stage)
                elif _stores_on_its_face(site):
                    sums[0, index] = -outflow[site.dofs].sum()
                elif site.is_home and not site.has_own_dof:
                    sums[0, index] = rates[index]
            for nearest, each in zip(self._nearest or (), operator.flow.flux_laws, strict=False):
                response = each.respond(state)
                power = each.plain.weights * (response.flux * response.gradient).sum(axis=0)
                viscous = 1 / (1 + each.forchheimer_number(state, response))
                for row, values in ((3, power * (1 - viscous)), (4, power)):
                    sums[row] += np.bincount(nearest, values.sum(axis=1), len(sites) + 1)
        return reduced(self._comm, sums[:, :-1])


def _stores_on_its_face(site: WellSite) -> bool:
    return bool(site.well.storage) and not site.has_own_dof


def beyond_darcy(link: Connections, state: Array, stage: Stage) -> tuple[float, float, float]:
    """The rate through a link; the sum of its connections' inertial losses in unbounded radial flow, each times its
    conductance; and the power that inertia dissipates in the link itself."""
    inflow, radial, power = link.inflow(state, stage), 0.0, 0.0
    fluidity = np.broadcast_to(inflow.fluidity, inflow.drops.shape)
    for loss, rates, factor in zip(link.losses, inflow.by_loss, inflow.factors, strict=True):
        speeds = np.abs(rates) * fluidity[loss.rows] * factor
        power += float(np.sum(rates**2 / factor * (loss.law.g(speeds) - loss.law.g(0 * speeds))))
        if loss.unbounded:
            excess = (loss.unbounded.g(speeds) - loss.unbounded.g(0 * speeds)) / factor
            radial += float(np.sum(loss.conductance * rates * excess))
    return float(inflow.rates.sum()), radial, power
