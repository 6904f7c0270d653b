"""The solution between the nodes: its norms and its errors."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from mpi4py import MPI

from ..arrays import Array
from ..domain.domain import CellBatch
from ..fem.quadrature import Quadrature, lengths, squared_lengths
from ..fem.space import CellCentredSpace
from ..parallel import collective_errors, reduced
from ..physics.law import Law
from ..terms.flux import FluxAndTangent, FluxLaw
from ..terms.manufactured import exact_gradient
from .operator import Operator

_DRY = 1e-6  # a saturation


@dataclass
class Sample:
    """A state at the points of one quadrature. Each quantity is computed when first asked for."""

    fields: "Fields"
    batch: CellBatch
    quadrature: Quadrature

    @cached_property
    def flux_law(self) -> FluxLaw:
        return self.fields.operator.flow.flux_law(self.batch, self.quadrature)

    @cached_property
    def response(self) -> FluxAndTangent:
        return self.flux_law.respond(self.fields.state)

    @cached_property
    def potential(self) -> Array:
        return self.quadrature.values(self.fields.potential)

    @cached_property
    def density(self) -> Array:
        return self.fields.operator.case.fluid.density(self.potential)

    @cached_property
    def pressure(self) -> Array:
        return self.fields.operator.case.fluid.state(self.potential)

    @cached_property
    def gradient(self) -> Array:
        """Of the potential, which in the scaled system is the density."""
        return self.quadrature.gradients(self.fields.potential)

    @cached_property
    def is_wet(self) -> Array | bool:
        """(cells, 1)."""
        aquifer = self.fields.operator.aquifer
        return aquifer.in_cells(self.fields.saturation, self.batch.chunk) > _DRY if aquifer else True

    @cached_property
    def momentum(self) -> Array:
        fields = self.fields
        own = fields.operator.flow.mass_flux(self.batch.chunk, self.quadrature, fields.state, fields.solved)
        if own is not None and (aquifer := fields.operator.aquifer) and not aquifer.is_section:
            wetted = aquifer.in_cells(fields.saturation * aquifer.thickness, self.batch.chunk)
            return np.divide(own, wetted, out=np.zeros(own.shape), where=self.is_wet)
        if own is not None:
            return own
        if self.quadrature.rule.linear and self.quadrature.shape[1] > 1 and self.flux_law.is_uniform:
            constant = Sample(self.fields, self.batch, self.batch.chunk.gauss(1)).momentum
            return np.broadcast_to(constant, (len(constant), *self.quadrature.shape))
        return self.flux_law.momentum(self.response)


def _degree(law: Law) -> float:
    """The power with which g grows, read at the largest flux at which it does not overflow."""
    for flux in (1e100, 1e60, 1e30, 1e15, 1e8, 1e4, 1e2, 1.0):
        with np.errstate(all="ignore"):
            growth = np.log2(law.g(np.full((1, 1), 2 * flux)) / law.g(np.full((1, 1), flux)))
        if np.isfinite(growth).all():
            return max(round(float(np.max(growth)), 9), -0.99)  # at -1, beta would be infinite
    return 0.0


class Fields:
    """A state of an operator. Until a first step has `solved` for a continuous momentum, the law gives it."""

    def __init__(self, operator: Operator, state: Array, time: float, solved: bool) -> None:
        self.operator, self.state, self.time, self.solved = operator, state, time, solved
        self.domain = operator.domain
        self.potential = state[: len(self.domain.space.ids)] + self.domain.hydrostatic

    @cached_property
    def saturation(self) -> Array:
        """By dof."""
        return self.operator.aquifer.saturation(self.state) if self.operator.aquifer else np.ones(len(self.state))

    def at_nodes(self) -> Array:
        """The potential at this rank's nodes, ghosts included. Collective."""
        domain, vacuum = self.domain, self.operator.case.fluid.vacuum
        aquifer, state = self.operator.aquifer, self.state
        if aquifer and aquifer.is_unconfined:  # a well's face stands above the water in it
            state = np.maximum(state, aquifer.bottom)
        potential = domain.space.at_nodes(state[: len(domain.space.ids)]) + domain.hydrostatic_at_nodes
        # Beside a sharp front in a gas, a cell's linear reconstruction may reach below zero pressure.
        clips = vacuum is not None and isinstance(domain.space, CellCentredSpace)
        return np.maximum(potential, vacuum or 0.0) if clips else potential

    def samples(self, exactness: int | None = None, fractures: bool = False) -> Iterator[Sample]:
        """Over the local cells of the rock, or the `fractures` too, by default with a rule fine enough for errors."""
        for batch in self.domain.batches if fractures else self.domain.rock_batches:
            yield self._sample(batch, batch.chunk.gauss(exactness or self.domain.exactness(varying=True)))

    def _sample(self, batch: CellBatch, quadrature: Quadrature) -> Sample:
        return Sample(self, batch, quadrature)

    @cached_property
    def beta(self) -> float:
        """The paper's exponent for the gradient's norm. Darcy's law has 2; of several laws, the least. Collective."""
        with collective_errors(self.domain.comm):
            laws = {id(each.conductance.law): each.conductance.law for each in self.operator.flow.flux_laws}
            local = max(map(_degree, laws.values()), default=-1.0)
        degree = float(reduced(self.domain.comm, [local], MPI.MAX)[0])
        return 2 - degree / (degree + 1)

    def errors(self, gradient: bool = False) -> dict[str, float]:
        """L2 distances from the exact density and momentum, and the L^beta one of the gradient. Collective."""
        problem, sums = self.operator.case.problem, np.zeros(3)
        if problem is None:
            return {}
        problem, beta = problem.in_dimension(self.domain.mesh.dimension), self.beta if gradient else 2.0
        with collective_errors(self.domain.comm):
            for sample in self.samples():
                quadrature, points = sample.quadrature, sample.quadrature.points()
                exact = exact_gradient(problem, quadrature, points, self.time)
                misfit = sample.flux_law.conductance.at_squares(squared_lengths(exact))[0] * exact + sample.momentum
                sums[0] += quadrature.total((sample.density - problem.density(points, self.time)) ** 2)
                sums[1] += sum(quadrature.total(component**2) for component in misfit)
                if gradient:
                    sums[2] += quadrature.total(lengths(sample.gradient - exact) ** beta)
        norms = reduced(self.domain.comm, sums) ** [0.5, 0.5, 1 / beta]
        return dict(zip(["density", "momentum", *["gradient"] * gradient], norms.tolist(), strict=False))

    def norms(self) -> dict[str, float]:
        """The density's L2 norm weighted by porosity, the L^beta norm of the gradient, and the integral of H."""
        sums, beta, operator = np.zeros(3), self.beta, self.operator
        with collective_errors(self.domain.comm):
            for sample, flux_law in zip(self.samples(fractures=True), operator.flow.flux_laws, strict=True):
                porosity = operator.rock.porosity(sample.batch, sample.quadrature)
                sums[0] += sample.quadrature.total(porosity * sample.density**2)
                sums[1] += sample.quadrature.total(lengths(sample.gradient) ** beta)
                # On the operator's own points, so that the discrete energy laws hold to rounding.
                sums[2] += flux_law.quadrature.total(flux_law.energy(flux_law.respond(self.state).gradient))
        norms = reduced(self.domain.comm, sums) ** [0.5, 1 / beta, 1]
        return dict(zip(("l2", "gradient", "energy"), norms.tolist(), strict=True))
