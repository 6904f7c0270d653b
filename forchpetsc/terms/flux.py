"""The flow term of the operator: m = -K G, where the driving gradient G is the potential's less the fluid's weight."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from mpi4py import MPI

from ..arrays import Array
from ..case.resolved import Case
from ..domain.domain import CellBatch, Domain
from ..domain.rock import Resistance, Rock
from ..fem.matrix import Matrix
from ..fem.quadrature import Chunk, Quadrature, lengths, squared_lengths
from ..io.results.snapshot import FaceRates
from ..parallel import collective_errors, reduced
from ..physics.axial_law import FluxDerivative
from ..physics.conductance import UniformConductance
from ..physics.fluids import Fluid
from ..physics.permeability_factor import Scaling, scaling
from .term import Linearization, Stage, Term


@dataclass
class FluxAndTangent:
    """The law's answer at some points, in the stretched axes in which the rock is isotropic."""

    gradient: Array  # G, the driving gradient, of length xi
    secant: Array  # the conductance K
    tangent: Array  # d(K xi)/d xi
    by_potential: Array | None = None  # d(K G)/du at a fixed grad u, where gravity, viscosity or the rock give one

    @property
    def flux(self) -> Array:
        """Up the gradient: minus the momentum."""
        return self.secant * self.gradient

    def derivative(self, vectors: Array) -> Array:
        """That of `flux` by the gradient, times the vectors."""
        unit = self.gradient / np.maximum(lengths(self.gradient), 1e-100)
        return self.secant * vectors + (self.tangent - self.secant) * (unit * vectors).sum(axis=0) * unit

    def integrate(self, quadrature: Quadrature, residual: Array) -> None:
        quadrature.integrate_gradients(self.secant, self.gradient, residual)

    def add_stiffness(self, quadrature: Quadrature, picard_weight: float, places: Array, entries: Array) -> None:
        tangent = self.tangent + picard_weight * (self.secant - self.tangent) if picard_weight else self.tangent
        quadrature.add_stiffness(self.secant, tangent, self.gradient, places, entries)


class AxialFlux(FluxAndTangent):
    """That of an `AxialLaw`, whose flux is not parallel to the gradient. `secant` is that along the flux."""

    def __init__(self, gradient: Array, flux: Array, secants: Array, tensor: FluxDerivative) -> None:
        """`secants` are each axis's flux over its gradient, and `tensor` is the derivative of the flux."""
        self._flux, self._secants, self._tensor = flux, secants, tensor
        shares = (flux / np.maximum(np.abs(flux).max(axis=0), 1e-290)) ** 2 + 1e-100
        secant = shares.sum(axis=0) / (shares / secants).sum(axis=0)
        super().__init__(gradient, secant, secant)

    @property
    def flux(self) -> Array:
        return self._flux

    def derivative(self, vectors: Array) -> Array:
        return self._tensor.times(vectors)

    def integrate(self, quadrature: Quadrature, residual: Array) -> None:
        quadrature.integrate_gradients(1.0, self._flux, residual)

    def add_stiffness(self, quadrature: Quadrature, picard_weight: float, places: Array, entries: Array) -> None:
        exact = self._tensor.scaled(1 - picard_weight)
        for size, unit in replace(exact, diagonal=exact.diagonal + picard_weight * self._secants).terms():
            quadrature.add_stiffness(np.zeros(size.shape), size, unit, places, entries)


class FluxLaw:
    """The law on one quadrature."""

    def __init__(self, case: Case, domain: Domain, rock: Rock, batch: CellBatch, quadrature: Quadrature) -> None:
        self.take_rock(case, rock.resistance(batch, quadrature))
        self.plain = quadrature
        self.quadrature = quadrature if self.stretch is None else quadrature.stretched(self.stretch.matrix)
        self._rest = domain.hydrostatic
        if isinstance(domain.hydrostatic, np.ndarray):
            self._rest, self._rest_gradient = (
                quadrature.values(domain.hydrostatic),
                self.quadrature.gradients(domain.hydrostatic),
            )
            self._rest_weight = fluid_weight(self._fluid, self._rest)[0]

    def take_rock(self, case: Case, resistance: Resistance) -> None:
        self.conductance, self.stretch = resistance.conductance, resistance.stretch
        self.factor, self.axial = resistance.factor, resistance.axial
        self._fluid, self._gravity = case.fluid, bool(case.gravity)
        self.symmetric = _has_symmetric_fluid(case) and self.factor is None

    def potential(self, state: Array) -> Array:
        return self.quadrature.values(state) + self._rest

    @property
    def is_uniform(self) -> bool:
        """Whether equal gradients give equal fluxes at all its points."""
        return self.symmetric and self.stretch is None and isinstance(self.conductance, UniformConductance)

    def scaling(self, u: Array) -> Scaling | None:
        return scaling(self._fluid, self.factor, u)

    def respond(
        self, state: Array, darcy_gradient: float | None = None, how: Linearization | None = None
    ) -> FluxAndTangent:
        """Given `how` to linearise, it has the derivative by the potential too. See `Stage` for `darcy_gradient`."""
        gradient, scales, lift = self.quadrature.gradients(state), None, None
        if not self.symmetric:
            u = self.potential(state)
            scales = self.scaling(u)
            if self._gravity:
                weight, slope = fluid_weight(self._fluid, u)
                gradient += self._rest_gradient * (1 - weight / self._rest_weight)
                lift = -self._rest_gradient * (slope / self._rest_weight)
        if darcy_gradient is not None:
            secant = self.conductance(np.full(self.quadrature.shape, darcy_gradient))[0]
            return FluxAndTangent(gradient, secant, secant)
        response = self._apply_law(gradient, scales)
        if how and scales:
            if self.factor and how.lag_factor:
                scales = scales.lagged(np.ptp(state[self.quadrature.chunk.dofs], axis=1, keepdims=True) / 2)
            push = scales.gradient_slope * gradient
            response.by_potential = response.derivative(push if lift is None else push + lift)
            response.by_potential -= scales.flux_slope * response.flux
        elif how and lift is not None:
            response.by_potential = response.derivative(lift)
        return response

    def _apply_law(self, gradient: Array, scales: Scaling | None) -> FluxAndTangent:
        factor = scales.of_gradient / scales.of_flux if scales and self.factor else None
        if self.axial:
            flux = self.axial.flux(gradient * scales.of_gradient if scales else gradient)
            factor = 1.0 if factor is None else factor
            secants, tensor = factor / self.axial.secants(flux), self.axial.linearised(flux)[1].inverse().scaled(factor)
            return AxialFlux(gradient, flux / scales.of_flux if scales else flux, secants, tensor)
        squares = squared_lengths(gradient)
        secant, tangent = self.conductance.at_squares(squares * scales.of_gradient**2 if scales else squares)
        if factor is not None:
            secant, tangent = secant * factor, tangent * factor
        return FluxAndTangent(gradient, secant, tangent)

    def momentum(self, response: FluxAndTangent) -> Array:
        return -response.flux if self.stretch is None else self.stretch.fluxes(-response.flux)

    def forchheimer_number(self, state: Array, response: FluxAndTangent) -> Array:
        """The resistance over that of creeping flow at the same pressure, less 1."""
        viscous = self.conductance.law.g(np.zeros(self.quadrature.shape))
        if self.factor:
            viscous = viscous / self.factor(self.potential(state))[0]
        excess = 1 / (response.secant * viscous) - 1
        return np.where(np.abs(excess) < 1e-14, 0.0, excess)  # or Darcy's law would show its rounding

    def energy(self, gradient: Array) -> Array:
        """`Law.H`, at a stretched gradient."""
        if not self.axial:
            return self.conductance.law.H(lengths(gradient))
        flux = self.axial.flux(gradient)
        return 2 * ((flux * gradient).sum(axis=0) - self.axial.energy(flux))


def fluid_weight(fluid: Fluid, u: Any) -> tuple[Any, Any]:
    """What gravity is multiplied by in the gradient of the potential u, and its slope by u."""
    density = np.maximum(fluid.density(u), 0.0)  # a gas may undershoot beside a sharp front
    r, slope = fluid.fluidity(u) or (1.0, 0.0)
    return r * density**2, (slope * density + 2 * r * fluid.density_slope(u)) * density


def _has_symmetric_fluid(case: Case) -> bool:
    return not case.gravity and case.fluid.fluidity(np.zeros(1)) is None


class FluxTerm(Term):
    """Each method has its own. All take the law at the domain's quadratures, for results and diagnostics.

    Attributes:
        largest_rate: If the method conserves mass in each cell: through a face on this rank, in the last residual.
        integrates_factor: Whether it is exact for a permeability factor that changes within a cell.
    """

    largest_rate: float | None = None
    integrates_factor = False

    def __init__(self, case: Case, domain: Domain, rock: Rock) -> None:
        self.case, self.domain, self.rock = case, domain, rock
        pairs = zip(domain.batches, domain.quadratures, strict=True)
        self.flux_laws = [self.flux_law(batch, quadrature) for batch, quadrature in pairs]
        self.is_symmetric = _has_symmetric_fluid(case) and not any(material.factor for material in case.materials)

    def flux_law(self, batch: CellBatch, quadrature: Quadrature) -> FluxLaw:
        """The law at any points of one of the domain's batches."""
        return FluxLaw(self.case, self.domain, self.rock, batch, quadrature)

    def add_jacobian(self, state: Array, stage: Stage, matrix: Matrix, how: Linearization) -> None:
        self.linearise(state, stage, matrix, how, None)

    def linearise(self, state: Array, stage: Stage, matrix: Matrix, how: Linearization, residual: Array | None) -> None:
        raise NotImplementedError

    def mass_flux(self, chunk: Chunk, quadrature: Quadrature, state: Array, solved: bool) -> Array | None:
        """(axes, cells, points); None if it is the law's at the gradient. A state may not have been `solved` for."""
        return None

    def cell_rates(self, chunk: Chunk, state: Array) -> Array:
        """(faces, cells): the outward mass rates of a batch's cells, if the method has `face_rates`."""
        raise NotImplementedError

    def face_rates(self, state: Array) -> FaceRates | None:
        """Of this rank's own faces, if the method conserves mass in each cell. Collective."""
        return None

    def cell_imbalance(self, state: Array, residual: Array) -> float | None:
        """The worst cell's net mass rate with the `face_rates`, over the largest of those. Collective."""
        return None

    def for_reconstruction(self, chunk: Chunk, state: Array) -> Chunk:
        """The same fracture cells, whose potential is interpolated without the jump across a barrier they cross."""
        return chunk

    def conductance_range(self) -> tuple[float, float]:
        """The least and the greatest conductance at rest, in any direction and on any rank. Collective."""
        least, greatest = np.inf, 0.0
        with collective_errors(self.domain.comm):
            for flux_law in self.flux_laws:
                values = flux_law.conductance(np.zeros(flux_law.quadrature.shape))[0]
                values = values if flux_law.stretch is None else values * flux_law.stretch.factors**2
                least, greatest = min(least, values.min()), max(greatest, values.max())
        least, greatest = reduced(self.domain.comm, [-least, greatest], MPI.MAX)
        return -least, greatest
