"""What the case imposes at a time: sources, fluxes and rates as loads, and the values of fixed dofs."""

from bisect import bisect_left
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..case.resolved import Case
from ..case.values import Value
from ..discretization.mixed.space import HybridSpace
from ..domain.domain import Domain
from ..domain.rock import Rock, bad_value
from ..errors import InputError
from ..fem.quadrature import Quadrature, squared_lengths
from ..physics.conductance import Conductance
from ..physics.problem import Problem
from ..wells.sites import Control
from .neumann import VolumeRates
from .robin import Leaking, find_leaks
from .storage import Storage


@dataclass(frozen=True)
class Loads:
    """On this rank."""

    by_dof: Array  # mass rates inward
    fixed: Array  # the state at `domain.fixed`, anchor excepted
    side_rates: Array  # outward, through each side that has a flux, and then by leakage if the case has any
    inflow: float
    outflow: float
    volume_rates: tuple[VolumeRates, ...] = ()  # of the sides with a velocity; the rest has them at reference density
    leaks: tuple[Leaking, ...] = ()  # the rest leaves them out
    controls: tuple[Control, ...] = ()  # of the wells

    def at_state(self, state: Array) -> "Loads":
        """With each given velocity carrying the density that the state has there, and with the leaks."""
        if not (self.volume_rates or self.leaks):
            return self
        by_dof, side_rates, inflow, outflow = self.by_dof.copy(), self.side_rates.copy(), self.inflow, self.outflow
        for each in self.volume_rates:
            excess = each.excess(state)
            by_dof[each.dofs] -= excess
            side_rates[each.side] += excess.sum()
        if self.volume_rates:
            net, gross = by_dof.sum(), np.abs(by_dof).sum()
            inflow, outflow = (gross + net) / 2, (gross - net) / 2
        for leaking in self.leaks:  # counted apart, since they may cancel a source at every dof
            outward = leaking.rates(state)
            by_dof[leaking.leak.dofs] -= outward
            side_rates[leaking.leak.place] += outward.sum()
            inflow, outflow = inflow - outward.clip(max=0).sum(), outflow + outward.clip(min=0).sum()
        return replace(
            self, by_dof=by_dof, side_rates=side_rates, inflow=inflow, outflow=outflow, volume_rates=(), leaks=()
        )

    @property
    def given_states(self) -> Array:
        """Those that are held, and those beyond a resistance."""
        return np.concatenate([self.fixed, *(each.outside for each in self.leaks)])


def exact_gradient(problem: Problem, quadrature: Quadrature, points: Array, t: float) -> Array:
    """On a surface or a curve, the part of the gradient that lies in it."""
    mesh = quadrature.chunk.mesh
    gradient = np.empty((mesh.axes, *quadrature.shape))
    for out, component in zip(gradient, problem.gradient(points, t), strict=False):
        out[...] = component
    if mesh.dimension < mesh.axes:
        tangential = np.linalg.pinv(quadrature.inverse) @ quadrature.inverse
        gradient = np.ascontiguousarray(np.einsum("cqde,ecq->dcq", tangential, gradient))
    return gradient


def evaluated(value: Value, points: Array, t: float, least: float | None = None) -> Any:
    values = value.at(points, t)
    if not np.all(good := np.isfinite(values) if least is None else np.isfinite(values) & (values > least)):
        demand = "finite" if least is None else "finite and positive"
        raise bad_value(f"{value.key}, at t = {t:g},", values, good, points, demand)
    return values


def potential_of(case: Case, value: Value, points: Array, t: float) -> Any:
    return case.fluid.potential(evaluated(value, points, t, None if case.fluid.vacuum is None else 0.0))


class Forcing:
    """Nothing here communicates."""

    def __init__(self, case: Case, domain: Domain, rock: Rock, storage: Storage) -> None:
        self._case, self._domain = case, domain
        self.problem = case.problem and case.problem.in_dimension(domain.mesh.dimension)
        self._values = [each.value for each in case.boundaries] + [each.value for each in case.wells]
        self._values += [case.source] if case.source else []
        self._values += [well.limit for well in case.wells if well.limit]
        self._values += [each.value for each in case.leakages]
        self.leaks = find_leaks(case, domain, rock)
        self.depletion: Array | float = 0.0  # a further load on the potential's dofs, for a pseudo-steady state
        self._last: tuple[object, Loads] | None = None
        self._facets = [
            domain.facets(side.tags) if side.boundary.kind in ("flux", "velocity") else [] for side in domain.boundaries
        ]
        fed = domain.rock_batches if case.source else []
        self._cells = [batch.chunk.gauss(domain.exactness(varying=True)) for batch in fed]
        if self.problem:
            self._pores = storage.pores
            cells = zip(domain.batches, (pores.quadrature.for_gradients for pores in self._pores), strict=True)
            self._exact_cells = [(each, rock.resistance(batch, each).conductance) for batch, each in cells]
            named = [tag for side in domain.boundaries for tag in side.tags] + [
                tag for site in domain.wells for tag in site.tags
            ]
            self._exact_facets = [
                (f, rock.resistance(f.batch, f.quadrature).conductance) for f in domain.facets(tuple(named))
            ]

    def changes(self) -> list[float]:
        """The times at which a schedule jumps."""
        return sorted({time for value in self._values for time in value.changes})

    def forget(self) -> None:
        """One of the case's values has been adjusted."""
        self._last = None

    def at(self, t: float) -> Loads:
        smooth = self.problem or any(value.varies_smoothly for value in self._values)
        key = t if smooth else [bisect_left(value.changes, t * (1 - 1e-13)) for value in self._values]
        controls = tuple(self._domain.controls)
        if self._last is None or self._last[0] != (key, controls):
            self._last = (key, controls), replace(self._assemble(t), controls=controls)
        return self._last[1]

    def _assemble(self, t: float) -> Loads:
        case, domain = self._case, self._domain
        owned = domain.space.owned
        load, side_rates, fixed = np.zeros(domain.unknowns.dofs), np.zeros(len(domain.boundaries)), [np.empty(0)]
        side_rates, volume_rates, leaks = np.append(side_rates, [0.0] * bool(case.leakages)), [], []
        for leak in self.leaks:
            outside = potential_of(case, leak.outside, domain.dof_points(leak.dofs), t) - domain.hydrostatic_at(
                leak.dofs
            )
            leaks.append(Leaking(leak, np.broadcast_to(outside, leak.dofs.shape)))
        if self.problem:
            self._add_manufactured(self.problem, t, load)
        # On a face between two cells, each rank has one side's share of what nearly cancels.
        passing = np.zeros(0)
        if self.problem and isinstance(domain.space, HybridSpace):
            passing = load[domain.space.inner_faces]
        if case.source:
            for quadrature in self._cells:
                quadrature.integrate(evaluated(case.source, quadrature.points(), t), load)
        for index, (side, facets) in enumerate(zip(domain.boundaries, self._facets, strict=True)):
            if len(side.dofs):
                held = potential_of(case, side.boundary.value, domain.dof_points(side.dofs), t)
                fixed.append(np.broadcast_to(held - domain.hydrostatic_at(side.dofs), side.dofs.shape))
            if facets:
                outward = np.zeros(len(load))
                for facet in facets:
                    facet.quadrature.integrate(evaluated(side.boundary.value, facet.quadrature.points(), t), outward)
                if side.boundary.kind == "velocity":
                    dofs = np.flatnonzero(outward[:owned])
                    volume_rates.append(
                        VolumeRates(index, dofs, outward[dofs], domain.hydrostatic_at(dofs), case.fluid)
                    )
                    outward *= case.fluid.reference_density
                side_rates[index] = outward[:owned].sum()
                load -= outward
        for site, control in zip(domain.wells, domain.controls, strict=True):
            if site.well.kind == "state" or control == Control.LIMIT:
                held = potential_of(case, site.well.limit or site.well.value, np.zeros((3, 1)), t)
                fixed.append(np.full(len(site.dofs), held - site.hydrostatic))
            elif control == Control.RATE:
                load[site.home_dof] -= evaluated(site.well.value, np.zeros((3, 1)), t)
        load[: domain.unknowns.scalars] += self.depletion
        if domain.space.overlaps:
            load[owned : len(domain.space.ids)] = 0
        net, gross = load.sum(), np.abs(load).sum() - np.abs(passing).sum()
        inflow, outflow = (gross + net) / 2, (gross - net) / 2
        return Loads(load, np.concatenate(fixed), side_rates, inflow, outflow, tuple(volume_rates), tuple(leaks))

    def _add_manufactured(self, problem: Problem, t: float, load: Array) -> None:
        """(f, r) - <psi, r>, by parts: (phi rho_t, r) - (m, grad r). That needs no second derivative, and it holds
        across the jump between two laws."""

        def flux(quadrature: Quadrature, points: Array, conductance: Conductance) -> tuple[Array, Array]:
            gradient = exact_gradient(problem, quadrature, points, t)
            return conductance.at_squares(squared_lengths(gradient))[0], gradient

        for pores, (for_gradients, conductance) in zip(self._pores, self._exact_cells, strict=True):
            quadrature, points = pores.quadrature, for_gradients.points()
            for_gradients.integrate_gradients(*flux(for_gradients, points, conductance), load)
            if not self._case.time.steady:
                points = points if for_gradients is quadrature else quadrature.points()
                rate = problem.rate(points, t)
                if np.any(pores.compressibility):
                    rate = rate * self._case.fluid.stored(problem.density(points, t), pores.compressibility)[1]
                quadrature.integrate(rate, load, pores.volumes)
        # A boundary that the case names has its own condition, in place of the exact flux.
        for facets, conductance in self._exact_facets:
            secant, gradient = flux(facets.quadrature, facets.quadrature.points(), conductance)
            facets.quadrature.integrate(-secant * (gradient * facets.normals).sum(axis=0), load)
        if not np.isfinite(load.sum()):
            raise InputError(f"problem.exact, or a slope of it, is not finite everywhere on the mesh at t = {t:g}.")
