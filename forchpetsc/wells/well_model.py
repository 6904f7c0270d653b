"""Eclipse's well model, and measured D-factors.

Our own model drives a connection by the difference of the potential, which is the pseudo-pressure. Eclipse's drives it
by the difference of the pressure, times the cell's density over its viscosity. A D-factor adds the skin D |q|, and
replaces the inertia that the law would give between the cell and the well.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..case.resolved import Case
from ..domain.domain import Domain
from ..errors import InputError
from ..physics.cell_fluids import CellFluids
from ..physics.law import Law
from .connections import Inflow, Loss, Wellbore
from .laws import resistance_at_rest
from .sites import WellSite
from .valves import Valves

_FLUXES = (1e-6, 1.0, 1e9)  # a law whose g at these is that at rest is Darcy's


class _TwoTerms(Law):
    """g = viscous + inertial s where `measured` is true, and another law elsewhere."""

    name = "well loss"

    def __init__(self, other: Law, measured: Array, inertial: Array) -> None:
        super().__init__()
        self._viscous, self._inertial, self._measured = resistance_at_rest(other), inertial, measured
        is_darcy = all(np.all(other.g(np.full(len(measured), s)) == self._viscous) for s in _FLUXES)
        self._other = None if is_darcy or measured.all() else other

    def g(self, s: Array) -> Any:
        own = self._viscous + self._inertial * np.ravel(s)
        return own if self._other is None else np.where(self._measured, own, self._other.g(s))

    def conductances(self, xi: Any, guess: Any = None) -> tuple[Any, Any]:
        if self._other is not None:
            return super().conductances(xi, guess)
        root = np.sqrt(4 * self._inertial * xi + self._viscous**2)
        return 2 / (self._viscous + root), 1 / root


class RateSkinConnections(Valves):
    """The fluid is taken midway between the rock's potential and the well's.

    `d_factors` are by loss, for each unit of a connection's own mass rate, and NaN where none is given.
    """

    _ROCKS_SHARE = 0.5  # in the potential at which the fluid is taken

    def __init__(self, losses: Sequence[Loss], case: Case, site: WellSite, index: int, d_factors: list[Array]) -> None:
        changed, self._follow_viscosity = [], []
        viscosities = np.array([each.d_factor_viscosity for each in case.wells[index].connections])
        for loss, d_factor in zip(losses, d_factors, strict=True):
            ratio = viscosities[loss.listed] / case.fluid.viscosity if len(viscosities) else np.nan
            measured = ~np.isnan(d_factor) & (loss.conductance > 0)
            inertial = np.where(measured, d_factor * np.nan_to_num(ratio, nan=1.0), 0.0) / np.where(
                measured, loss.conductance, 1.0
            )
            unbounded = loss.unbounded and _TwoTerms(loss.unbounded, measured, inertial)
            changed.append(replace(loss, law=_TwoTerms(loss.law, measured, inertial), unbounded=unbounded))
            self._follow_viscosity.append(~(measured & np.isnan(ratio)))
        super().__init__(changed, case, site, index)

    def _drive(self, state: Array) -> tuple[Array, Array, Any, Any, tuple[Any, Any]]:
        """The potential at which the fluid is taken; the drop that drives each connection, and its slopes by the
        rock's potential and by the well's; and the fluidity with its slope."""
        rise, follows = self._rise(self._rest + state[self.dofs.well])
        in_rock = state[self.dofs.rock] @ self.dofs.shares
        drops = in_rock - state[self.dofs.well] - (rise - self._rise_at_rest)
        midway = self._rest + self._rise_at_rest + in_rock - drops / 2
        return midway, drops, 1.0, -follows, self._fluid.fluidity(midway) or (1.0, 0.0)

    def _solve(self, state: Array) -> Inflow:
        level, drops, drop_by_rock, drop_by_well, (r, r_slope) = self._drive(state)
        rates, by_drop, by_level, fluidity = np.zeros((4, len(drops)))
        r, r_slope, by_loss, factors = r + fluidity, r_slope / r + fluidity, [], []
        for loss, conductance, follows in zip(self.losses, self._conductances, self._follow_viscosity, strict=True):
            rows = loss.rows
            f, f_slope = loss.factor(level[rows]) if loss.factor else (1.0, 0.0)
            own_r, drop = np.where(follows, r[rows], 1.0), drops[rows]
            secant, tangent = conductance(np.abs(drop) * own_r * f**2)  # the rate is Q(r f^2 drop) / (r f)
            factors.append(f)
            by_loss.append(secant * f * drop)
            rates[rows] += by_loss[-1]
            by_drop[rows] += tangent * f
            by_level[rows] += (
                (tangent - secant) * f * follows * r_slope[rows] + (2 * tangent - secant) * f_slope
            ) * drop
            fluidity[rows] = np.where(secant > 0, own_r, fluidity[rows])
        by_rock = by_drop * drop_by_rock + self._ROCKS_SHARE * by_level
        by_well = (by_drop - (1 - self._ROCKS_SHARE) * by_level) * drop_by_well
        in_rock = level + (1 - self._ROCKS_SHARE) * drops
        return Inflow(rates, by_rock, by_well, drops, fluidity, by_loss, in_rock, factors)


class CellMobilityConnections(RateSkinConnections):
    _ROCKS_SHARE = 1.0
    is_symmetric = False
    fluids: CellFluids  # of its connections, and then of the well

    def _drive(self, state: Array) -> tuple[Array, Array, Any, Any, tuple[Any, Any]]:
        in_rock = self._rest + self._rise_at_rest + state[self.dofs.rock] @ self.dofs.shares
        cells = self.fluids.at(np.append(in_rock, self._rest + state[self.dofs.well]))
        (p, by_u), (mobility, mobility_slope), (density, density_slope) = (
            cells.pressure,
            cells.mobility[:, :-1],
            cells.density[:, -1],
        )
        # The column in the well, by a series in its weight, since the density grows with the pressure.
        falls = 0.0 if self._elevations is None else self._gravity * (self._level - self._elevations)
        growth = density_slope / by_u[-1] * falls
        difference = p[:-1] - p[-1] - density * falls * (1 + growth / 2 + growth**2 / 6)
        by_rock = mobility * by_u[:-1] + mobility_slope * difference
        by_well = -mobility * by_u[-1] * (1 + growth + growth**2 / 2)
        return in_rock, mobility * difference, by_rock, by_well, (cells.fluidity[0][:-1], cells.fluidity[1][:-1])


def with_well_model(wellbore: Wellbore, case: Case, site: WellSite, index: int, domain: Domain) -> Wellbore:
    """The wellbore that a method made, with the connections that the well's own keys call for. Collective."""
    well, link = case.wells[index], wellbore.connections
    listed = np.array([each.d_factor for each in well.connections])
    is_measured = well.d_factor is not None or not np.isnan(listed).all()
    if not (well.operation or is_measured or well.uses_cell_mobility):
        return wellbore
    asked = ["d_factor"] * is_measured + ["inflow"] * well.uses_cell_mobility + ["crossflow"] * (not well.crossflow)
    if asked and well.on:
        raise InputError(f"{well.key}.{asked[0]}: the mesh resolves a well that is given by `on`. Remove the key.")
    needs_one_wellbore = well.uses_cell_mobility or not well.crossflow or well.operation
    if asked and site.cluster and needs_one_wellbore:
        raise InputError(
            f"{well.key}.{asked[0]}: the well shares its cells with another, or with a fracture. Remove the key, or "
            "refine the mesh there."
        )
    if well.on or (site.cluster and not is_measured):
        return wellbore
    losses = link.losses if link else ()
    d_factors = [listed[loss.listed] if len(listed) else np.full(len(loss.rows), np.nan) for loss in losses]
    if well.d_factor is not None:  # each connection then has the same skin, while the rock's pressure is even
        factors = [1 / resistance_at_rest(loss.law) * np.ones(len(loss.rows)) for loss in losses]
        total = domain.comm.allreduce(sum(float(each.sum()) for each in factors))
        d_factors = [
            np.where(np.isnan(own), well.d_factor * total / each, own)
            for own, each in zip(d_factors, factors, strict=True)
        ]
    materials = _materials(case, domain, site)
    if link is None:
        return wellbore
    if not (is_measured or well.uses_cell_mobility):
        return replace(wellbore, connections=Valves(losses, case, site, index))
    if not well.uses_cell_mobility:
        return replace(wellbore, connections=RateSkinConnections(losses, case, site, index, d_factors))
    connections = CellMobilityConnections(losses, case, site, index, d_factors)
    connections.fluids = CellFluids(case.fluid, [each.fluid for each in case.materials], materials)
    return replace(wellbore, connections=connections)


def _materials(case: Case, domain: Domain, site: WellSite) -> Array:
    """Those whose fluid this rank's connections have, and last the well, which has that of its highest. Collective."""
    dofs = site.connections.rock[:, 0] if site.connections else np.empty(0, int)
    if not any(each.fluid for each in case.materials):
        return np.zeros(len(dofs) + 1, int)
    by_dof = np.zeros(len(domain.space.ids), int)
    for batch in domain.batches:
        by_dof[batch.chunk.dofs[:, 0]] = batch.material
    highest = max(
        zip(domain.space.coordinates[-1, dofs].tolist(), by_dof[dofs].tolist(), strict=True), default=(-np.inf, 0)
    )
    return np.append(by_dof[dofs], max(domain.comm.allgather(highest))[1])
