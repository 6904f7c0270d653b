"""The flux term of the two-point method: each connection's rate is a positive multiple of its drop of potential."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from mpi4py import MPI

from ...arrays import Array
from ...case.resolved import Case
from ...domain.domain import CellBatch, Domain
from ...domain.rock import Resistance, Rock
from ...fem.matrix import Matrix
from ...fem.quadrature import Chunk, Quadrature
from ...io.results.snapshot import FaceRates
from ...parallel import collective_errors, reduced
from ...terms.flux import FluxLaw, FluxTerm, fluid_weight
from ...terms.term import Linearization, Stage
from ...wells.laws import is_darcy
from . import drops
from .cells import TwoPointChunk
from .faults import fault_multipliers
from .inertia import Inertia
from .results import MeanFluxLaw, face_rates
from .scaling import ConnectionScales
from .series import Conduction, Scales
from .space import TwoPointSpace
from .transmissibility import Transmissibility
from .upstream import UpstreamDrive

# From a state: a factor on each connection's rate, and its slopes by the potential at the first end and at the second.
Weight = Callable[[Array], tuple[Any, Any, Any]]


@dataclass
class Rates:
    """From each connection's first end to its second."""

    values: Array
    by_ends: Array | None = None  # (connections, 2); or (connections, 1) if the second is minus the first
    by_gradient: Array | None = None  # (3, connections, 2) by the gradient in the cell at each end


class TwoPointFlux(FluxTerm):
    """Collective to make. Arrays by connection follow `space.connections`."""

    largest_rate: float = 0.0

    def __init__(self, case: Case, domain: Domain, rock: Rock) -> None:
        assert isinstance(domain.space, TwoPointSpace)
        self.space, comm = domain.space, domain.comm
        with collective_errors(comm), np.errstate(all="ignore"):
            super().__init__(case, domain, rock)
            pairs = zip(domain.batches, self.flux_laws, strict=True)
            self._rocks = [(batch, Resistance(e.conductance, e.stretch, e.factor, e.axial)) for batch, e in pairs]
            is_linear = all(not each.axial and is_darcy(each.conductance.law) for _, each in self._rocks)
        self._pairs, self._weights = self.space.connections.dofs, list[Weight]()
        self.darcy = self.transmissibility()
        self.inertia = (
            None if comm.allreduce(is_linear, MPI.LAND) else Inertia(case, self.space, self._rocks, self.darcy)
        )
        self._scales = ConnectionScales(case, domain, self.space, is_linear=self.inertia is None)
        if not self._scales.has_factor:
            self.darcy.keep_only_sums()
        self.couplings = [self.space.pairs, *(self.inertia.couplings if self.inertia else ())]
        is_lone = np.ones(len(self.space.ids), bool)
        is_lone[self.space.pairs] = False
        if len(lone := np.flatnonzero(is_lone[: self.space.owned])):
            self.couplings.append(lone[:, None])  # a cell with no neighbour still needs its diagonal entry
        self._upstream = UpstreamDrive(case, domain, self.space) if case.upstream_mobility else None
        self.is_symmetric = not (case.gravity or self._upstream or self.inertia or self._scales.has_factor)
        self.is_linear, self.integrates_factor = self.is_symmetric, not (self.inertia or self._upstream)
        if isinstance(domain.hydrostatic, np.ndarray):
            self._at_rest = np.array([domain.hydrostatic, fluid_weight(case.fluid, domain.hydrostatic)[0]])
        self.gradient_slopes: tuple[Array, Array, Array] | None = None
        self._shown: tuple[Array, dict[bool, Array]] = np.empty(0), {}

    def transmissibility(self) -> Transmissibility:
        return Transmissibility(
            self.space, self._rocks, self.case.fluid.viscosity, fault_multipliers(self.case, self.space)
        )

    def flux_law(self, batch: CellBatch, quadrature: Quadrature) -> FluxLaw:
        return MeanFluxLaw(self, batch, quadrature)

    def add_weight(self, weight: Weight) -> None:
        """Multiply each rate by it, as by a wetted share of the face. Call it before the operator is made."""
        self._weights.append(weight)
        self.is_symmetric = self.is_linear = False

    def stand_at(self, time: float) -> None:
        """Take up whatever of the connections changes in time. The residual and the Jacobian do so themselves."""

    def half_resistances(self) -> Array:
        """(connections, 2): of the half cells, in creeping flow. A face's dof has none. Collective."""
        return self.darcy.half_cells()

    def drops(self, state: Array) -> Array:
        """What drives the flow from each first end to the second, gravity included."""
        return self._drops(state, self._gravity(state))

    def _drops(self, state: Array, gravity: Array) -> Array:
        return self._upstream(state)[0].copy() if self._upstream else drops.drops(self._pairs, state, gravity)

    def connection_rates(self, state: Array) -> Array:
        """The mass rate of each connection."""
        return self._rates(state, self._gravity(state), None, None).values

    def _gravity(self, state: Array) -> Array:
        if not self.case.gravity or (self._upstream and not self.inertia):
            return drops.NO_GRAVITY
        gravity = np.empty((4, len(self.space.ids)))
        gravity[:2] = self._at_rest
        gravity[2], gravity[3] = fluid_weight(self.case.fluid, state[: len(self.space.ids)] + self._at_rest[0])
        return gravity

    def _rates(self, state: Array, gravity: Array, frozen: float | None, how: Linearization | None) -> Rates:
        rates = self._saturated(state, gravity, frozen, how)
        for weight in self._weights:
            factor, *slopes = weight(state)
            if rates.by_ends is not None:
                by_ends = rates.by_ends if rates.by_ends.shape[1] > 1 else rates.by_ends * [1.0, -1.0]
                pairs = zip(by_ends.T, slopes, strict=True)
                rates.by_ends = np.column_stack([each * factor + slope * rates.values for each, slope in pairs])
            if rates.by_gradient is not None:
                rates.by_gradient *= np.reshape(factor, (-1, 1))
            rates.values *= factor
        return rates

    def _saturated(self, state: Array, gravity: Array, frozen: float | None, how: Linearization | None) -> Rates:
        """Before the weights. With `frozen`, see `Stage.darcy_gradient`."""
        falls, darcy = self._drops(state, gravity), self.darcy
        scales, scale_slopes = self._scales.at(state, how) if frozen is None else (None, None)
        if frozen is not None and self.inertia:
            found = Conduction(self.inertia.frozen(frozen))
        elif self.inertia:
            found = self.inertia.conduction(state, gravity, falls, scales, how.picard_weight if how else None)
        elif scales:
            totals = darcy.totals() / scales.factors
            found = Conduction(1 / totals.sum(axis=1), by_factors=totals / totals.sum(axis=1, keepdims=True))
        else:
            falls *= darcy.at_rest
            return Rates(falls, self._by_ends(state, gravity, darcy.at_rest) if how else None)
        series = found.conductances * darcy.gains
        fixed = darcy.fixed * scales.factors.mean(axis=1) if scales else darcy.fixed
        rates = Rates((series + fixed) * falls)
        if how:
            by_drop = (series if found.by_drop is None else series * found.by_drop) + fixed
            rates.by_ends, series = self._by_ends(state, gravity, by_drop), (series * falls)[:, None]
            if found.by_gradient is not None:
                rates.by_gradient = np.multiply(found.by_gradient, series, out=found.by_gradient)
            if scales and scale_slopes:
                rates.by_ends = rates.by_ends * np.ones(2) if rates.by_ends.shape[1] > 1 else rates.by_ends * [1, -1]
                rates.by_ends += self._through_scales(found, series, falls, scales, scale_slopes)
        return rates

    def _by_ends(self, state: Array, gravity: Array, by_drop: Array) -> Array:
        if self._upstream:
            return self._upstream(state)[1] * by_drop[:, None]
        return drops.chained(self._pairs, state, gravity, by_drop) if self.case.gravity else by_drop[:, None]

    def _through_scales(self, found: Conduction, series: Array, falls: Array, scales: Scales, slopes: Scales) -> Array:
        """(connections, 2). `series` (connections, 1) are the rates without their fixed part."""
        by_ends = np.zeros(self._pairs.shape)
        if found.by_fluidity is not None:
            by_ends += series * (found.by_fluidity * slopes.fluidity)[:, None]
        if self._scales.has_factor:
            by_factors = series * found.by_factors + (self.darcy.fixed * falls / 2)[:, None] * scales.factors
            by_ends += np.einsum("ch,che->ce", by_factors, slopes.factors)
        return by_ends

    def add_residual(self, state: Array, stage: Stage, residual: Array) -> None:
        if self.is_linear and not self._weights:
            self.largest_rate = drops.add_linear_rates(self.space.pairs, self.darcy.at_rest, state, residual)
            return
        rates = self._rates(state, self._gravity(state), stage.darcy_gradient, None)
        self.largest_rate = drops.add_rates(self.space.pairs, rates.values, residual)

    def linearise(self, state: Array, stage: Stage, matrix: Matrix, how: Linearization, residual: Array | None) -> None:
        if self.is_linear and not self._weights:
            if residual is not None:
                self.add_residual(state, stage, residual)
            drops.add_slopes(matrix.places_of(self.space.pairs), self.darcy.at_rest[:, None], matrix.entries)
            return
        self.gradient_slopes, gravity = None, self._gravity(state)
        rates = self._rates(state, gravity, stage.darcy_gradient, how)
        if residual is not None:
            self.largest_rate = drops.add_rates(self.space.pairs, rates.values, residual)
        drops.add_slopes(matrix.places_of(self.space.pairs), rates.by_ends, matrix.entries)
        if rates.by_gradient is not None:
            self.gradient_slopes = state.copy(), gravity, rates.by_gradient
            self.add_gradient_slopes(matrix)

    def add_gradient_slopes(self, matrix: Matrix) -> None:
        """Add again the part of the last Jacobian that comes from the flow along the faces."""
        if self.inertia and self.gradient_slopes:
            self.inertia.add_slopes(*self.gradient_slopes, matrix)

    def cell_rates(self, chunk: Chunk, state: Array, saturated: bool = False) -> Array:
        """(faces, cells) outward; if `saturated`, before the weights. Results ask chunk by chunk at one state."""
        assert isinstance(chunk, TwoPointChunk)
        known, saturated = self._shown[0], saturated and bool(self._weights)
        # Other states may be the same at these dofs and yet differ at their neighbours, so all are compared.
        if not np.array_equal(known, state):
            self._shown = state.copy(), {}
        if saturated not in self._shown[1]:
            rates = (self._saturated if saturated else self._rates)(state, self._gravity(state), None, None)
            self._shown[1][saturated] = np.append(rates.values, 0.0)  # the last is for the closed faces
        return self._shown[1][saturated][chunk.ends >> 1] * (1 - 2 * (chunk.ends & 1))

    def mean_flux(self, chunk: Chunk, state: Array, saturated: bool = False) -> Array:
        """(axes, cells, 1)."""
        assert isinstance(chunk, TwoPointChunk)
        offsets, rates = chunk.geometry().offsets[: chunk.mesh.axes], self.cell_rates(chunk, state, saturated)
        return (np.einsum("dfc,fc->dc", offsets, rates) / chunk.volumes)[..., None]

    def mass_flux(self, chunk: Chunk, quadrature: Quadrature, state: Array, solved: bool) -> Array:
        return self.mean_flux(chunk, state).repeat(quadrature.shape[1], axis=2)

    def face_rates(self, state: Array) -> FaceRates:
        return face_rates(self, state)

    def cell_imbalance(self, state: Array, residual: Array) -> float:
        with collective_errors(self.domain.comm), np.errstate(all="ignore"):
            local = [
                np.abs(each).max(initial=0) for each in (residual[: self.space.storing], self.connection_rates(state))
            ]
        worst, largest = reduced(self.domain.comm, local, MPI.MAX)
        return float(worst / largest) if largest else 0.0
