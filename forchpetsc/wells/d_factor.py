"""Measured D-factors. One adds the skin D |q|, and replaces the law's inertia between the mesh and the well."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..case.resolved import Case
from ..physics.law import Law
from .connections import Inflow, Loss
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
        self.is_linear = self._other is None and not inertial.any()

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
        self._is_linear = all(
            isinstance(each.law, _TwoTerms) and each.law.is_linear and not each.factor for each in changed
        )
        self._at_rest: tuple[Any, list[Array], Array] | None = None

    def _drive(self, state: Array) -> tuple[Array, Array, Any, Any, tuple[Any, Any]]:
        """The potential at which the fluid is taken; the drop that drives each connection, and its slopes by the
        rock's potential and by the well's; and the fluidity with its slope."""
        rise, follows = self._rise(self._rest + state[self.dofs.well])
        in_rock = state[self.dofs.rock] @ self.dofs.shares
        drops = in_rock - state[self.dofs.well] - (rise - self._rise_at_rest)
        midway = self._rest + self._rise_at_rest + in_rock - drops / 2
        return midway, drops, 1.0, -follows, self._fluid.fluidity(midway) or (1.0, 0.0)

    def _conductances_at_rest(self, count: int) -> tuple[list[Array], Array]:
        """By loss, and by connection. They change when one opens or closes."""
        if self._at_rest is None or self._at_rest[0] is not self._conductances:
            pairs, total = zip(self._conductances, self.losses, strict=True), np.zeros(count)
            by_loss = [conductance(np.zeros(len(loss.rows)))[0] for conductance, loss in pairs]
            for each, loss in zip(by_loss, self.losses, strict=True):
                total[loss.rows] += each
            self._at_rest = self._conductances, by_loss, total
        return self._at_rest[1:]

    def _solve(self, state: Array) -> Inflow:
        level, drops, drop_by_rock, drop_by_well, (r, r_slope) = self._drive(state)
        in_rock = level + (1 - self._ROCKS_SHARE) * drops
        if self._is_linear:  # the commonest case, in few operations since a field has many wells
            at_rest, total = self._conductances_at_rest(len(drops))
            through = [each * drops[loss.rows] for each, loss in zip(at_rest, self.losses, strict=True)]
            slopes = total * drop_by_rock, total * drop_by_well
            return Inflow(total * drops, *slopes, drops, r, through, in_rock, [1.0] * len(through))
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
        return Inflow(rates, by_rock, by_well, drops, fluidity, by_loss, in_rock, factors)
