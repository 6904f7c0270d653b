"""The flux term of the continuous method, with either space for the momentum m."""

from functools import cached_property

import numpy as np

from ...arrays import Array
from ...case.resolved import Case
from ...domain.domain import Domain
from ...domain.rock import Rock
from ...fem.matrix import Matrix
from ...fem.quadrature import Chunk, Quadrature
from ...fem.tabulated_flux import add_flux
from ...terms.flux import FluxLaw, FluxTerm
from ...terms.term import Linearization, Stage, Term


class GalerkinFlux(FluxTerm):
    """Discontinuous momentum, eliminated at each quadrature point."""

    def __init__(self, case: Case, domain: Domain, rock: Rock) -> None:
        super().__init__(case, domain, rock)
        self.couplings = [batch.chunk.dofs for batch in domain.batches]

    def add_residual(self, state: Array, stage: Stage, residual: Array) -> None:
        for flux_law, _ in self._after_tabulated(state, stage, residual, None):
            flux_law.respond(state, stage.darcy_gradient).integrate(flux_law.quadrature, residual)

    def _after_tabulated(
        self, state: Array, stage: Stage, residual: Array, matrix: Matrix | None
    ) -> list[tuple[FluxLaw, Array]]:
        """Add the batches that `add_flux` serves, and return the others, each with its dofs."""
        pairs = list(zip(self.flux_laws, self.couplings, strict=True))
        if stage.darcy_gradient is not None or not self._steepness:
            return pairs
        steepest, others = self._steepness * (state.max() - state.min()), []
        for flux_law, dofs in pairs:
            rule, table = flux_law.quadrature, flux_law.conductance.table_up_to(steepest)
            if table is None or not _is_plain(flux_law):
                others.append((flux_law, dofs))
            else:
                into = (matrix.places_of(dofs), matrix.entries) if matrix else (None, None)
                add_flux(*rule.marks, dofs, rule.inverse, rule.weights, table, state, residual, *into)
        return others

    @cached_property
    def _steepness(self) -> float:
        """A bound on the gradient in those batches, for a unit range of the state."""
        maps = [each.quadrature.inverse for each in self.flux_laws if _is_plain(each)]
        return max((3**1.5 * max(each.max(), -each.min()) for each in maps), default=0.0)

    def linearise(self, state: Array, stage: Stage, matrix: Matrix, how: Linearization, residual: Array | None) -> None:
        if how.picard_weight:
            pairs = list(zip(self.flux_laws, self.couplings, strict=True))
        else:
            pairs = self._after_tabulated(state, stage, np.zeros(len(state)) if residual is None else residual, matrix)
        for flux_law, dofs in pairs:
            quadrature, response = flux_law.quadrature, flux_law.respond(state, stage.darcy_gradient, how)
            if residual is not None:
                response.integrate(quadrature, residual)
            response.add_stiffness(quadrature, how.picard_weight, matrix.places_of(dofs), matrix.entries)
            if response.by_potential is not None:
                weighted = response.by_potential * quadrature.weights
                pushes = np.einsum("cqid,dcq->ciq", quadrature.basis_gradients(), weighted)
                matrix.add_elements(dofs, pushes @ quadrature.rule.basis)

    def near(self, marked: Array) -> Term:
        return type(self)(self.case, self.domain.near(marked), self.rock)


def _is_plain(flux_law: FluxLaw) -> bool:
    """Whether each cell has one gradient, which alone gives its flux."""
    return flux_law.is_uniform and flux_law.quadrature.rule.linear and flux_law.quadrature.shape[1] == 1


class ContinuousMomentumFlux(GalerkinFlux):
    """Momentum in the potential's own space, as unknowns of its own: (m + K G, z) = 0."""

    def __init__(self, case: Case, domain: Domain, rock: Rock) -> None:
        super().__init__(case, domain, rock)
        nodes, self.is_symmetric = len(domain.space.ids), False
        self._first = nodes + len(domain.extras.ids)
        starts = self._first + nodes * np.arange(domain.mesh.axes)
        self.couplings = [np.hstack([dofs, *(dofs + start for start in starts)]) for dofs in self.couplings]
        # This gives the momentum's equations the units of the mass balance.
        self.row_scale = 1 / float(np.max(domain.bounds[1] - domain.bounds[0]))

    def _components(self, by_dof: Array) -> Array:
        """A view (axes, nodes)."""
        return by_dof[self._first :].reshape(self.domain.mesh.axes, len(self.domain.space.ids))

    def mass_flux(self, chunk: Chunk, quadrature: Quadrature, state: Array, solved: bool) -> Array | None:
        return np.array([quadrature.values(component) for component in self._components(state)]) if solved else None

    def add_residual(self, state: Array, stage: Stage, residual: Array) -> None:
        for flux_law in self.flux_laws:
            quadrature = flux_law.plain
            momentum = np.array([quadrature.values(component) for component in self._components(state)])
            quadrature.integrate_gradients(-1.0, momentum, residual)
            misfit = self.row_scale * (momentum - flux_law.momentum(flux_law.respond(state, stage.darcy_gradient)))
            for values, row in zip(misfit, self._components(residual), strict=True):
                quadrature.integrate(values, row)

    def linearise(self, state: Array, stage: Stage, matrix: Matrix, how: Linearization, residual: Array | None) -> None:
        if residual is not None:
            self.add_residual(state, stage, residual)
        for flux_law, dofs in zip(self.flux_laws, self.couplings, strict=True):
            quadrature, response = flux_law.plain, flux_law.respond(state, stage.darcy_gradient, how)
            basis, weights, axes = quadrature.rule.basis, quadrature.weights, len(response.gradient)
            cells, nodes = len(weights), basis.shape[1]
            tests = weights[:, None, :] * basis.T  # (cells, nodes, points)
            fluxes = np.empty((axes, *quadrature.shape, nodes))  # the derivative of minus the momentum by each node
            for node, slope in enumerate(flux_law.quadrature.basis_gradients().transpose(2, 3, 0, 1)):
                flux = response.derivative(slope)
                if response.by_potential is not None:
                    flux += response.by_potential * basis[:, node]
                fluxes[..., node] = flux if flux_law.stretch is None else flux_law.stretch.fluxes(flux)
            slopes = np.moveaxis(quadrature.basis_gradients(), -1, 0)  # (axes, cells, points, nodes)
            elements = np.zeros((cells, 1 + axes, nodes, 1 + axes, nodes))
            mass = self.row_scale * quadrature.mass_elements(weights).reshape(cells, nodes, nodes)
            for axis in range(axes):
                elements[:, 0, :, 1 + axis] = -(tests @ slopes[axis]).transpose(0, 2, 1)
                elements[:, 1 + axis, :, 0] = self.row_scale * (tests @ fluxes[axis])
                elements[:, 1 + axis, :, 1 + axis] = mass
            matrix.add_elements(dofs, elements)
