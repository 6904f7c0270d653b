"""The continuous Galerkin method."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from petsc4py import PETSc

from ...arrays import Array
from ...case.method import has_momentum_unknowns
from ...case.resolved import Case
from ...domain.domain import Domain
from ...domain.rock import Rock
from ...fem.matrix import Matrix
from ...fem.quadrature import Metric
from ...fem.space import Space
from ...fem.unknowns import ExtraDofs, Unknowns
from ...mesh.distributed import Mesh
from ...mesh.fractures import FractureTags
from ...model.operator import Operator
from ...parallel import collective_errors
from ...petsc_options import Options
from ...terms.flux import FluxTerm
from ...terms.storage import add_mass
from ..barriers import refuse_barriers
from ..base import Discretization, Earlier, require_finite
from ..preconditioner import Preconditioner
from ..work import CellNumbers, FluxWork
from .corner_leaks import corner_leaks
from .edge_flux import CornerSpace, EdgeFlux
from .flux import ContinuousMomentumFlux, GalerkinFlux
from .fracture_ends import open_ends
from .preconditioner import GalerkinPreconditioner
from .space import LagrangeSpace
from .work import EdgeWork, GalerkinWork


class ContinuousGalerkin(Discretization):
    def space(self, mesh: Mesh, metric: Metric, fractures: FractureTags | None) -> Space:
        space = (CornerSpace if self.case.aquifer else LagrangeSpace)(mesh, metric, fractures)
        space.components = mesh.axes * has_momentum_unknowns(self.case.momentum)
        return space

    def flux_term(self, case: Case, domain: Domain, rock: Rock) -> FluxTerm:
        if case.fractures:
            refuse_barriers(case, domain, rock)
        with collective_errors(domain.comm):
            if rock.aquifer:
                return EdgeFlux(case, domain, rock)
            return (ContinuousMomentumFlux if domain.space.components else GalerkinFlux)(case, domain, rock)

    def flux_work(self, operator: Operator, numbers: CellNumbers) -> FluxWork:
        return (EdgeWork if operator.aquifer else GalerkinWork)(operator, numbers)

    def preconditioner(self, operator: Operator, ksp: PETSc.KSP, options: Options) -> Preconditioner:
        return GalerkinPreconditioner(operator, ksp, options)

    def notices(self, operator: Operator) -> Iterator[tuple[str, str]]:
        if text := corner_leaks(operator):
            yield "corner leaks", text
        if text := open_ends(operator):
            yield "fracture ends", text

    def mends_of_overshoot(self) -> list[str]:
        mends = ["set discretization.degree = 1"] * (self.case.degree > 1)
        return mends + ['set discretization.momentum = "discontinuous"'] * bool(self.domain.space.components)

    def from_result(self, operator: Operator, earlier: Earlier) -> Array:
        return operator.case.fluid.potential(earlier.at(self.domain.dof_points(slice(None)))) - self.domain.hydrostatic

    def project(self, operator: Operator, function: Callable[[Array], Any], key: str) -> Array:
        """In L2."""
        domain = operator.domain
        # Boundaries and wells act from the first step on, so none of them binds the projection.
        bound = bool(operator.wells) or operator.unknowns.has_momentum or operator.unknowns.total < operator.dofs.size
        unknowns = (
            Unknowns(domain.space, ExtraDofs(domain.space), 0, np.empty(0, int), []) if bound else operator.unknowns
        )
        matrix = Matrix(unknowns, [batch.chunk.nodes for batch in domain.batches]) if bound else operator.dofs.matrix
        load, state = np.zeros(unknowns.dofs), np.zeros(unknowns.dofs)
        matrix.entries[:] = 0
        with collective_errors(domain.comm):
            state[:] = np.nan_to_num(function(domain.dof_points(slice(None))), posinf=0, neginf=0)  # a first guess
            for batch, places in zip(domain.batches, matrix.places, strict=False):
                quadrature = batch.chunk.gauss(domain.exactness(varying=True))
                quadrature.integrate(function(quadrature.points()), load)
                add_mass(quadrature, quadrature.weights, places, matrix)
            require_finite(load, key)
        matrix.assemble()
        right, solution = matrix.mat.createVecs()
        right.array[:], solution.array[:] = unknowns.collect(load), unknowns.pick(state)
        solver = PETSc.KSP().create(domain.comm)
        solver.setOperators(matrix.mat)
        solver.setType("cg")
        solver.getPC().setType("jacobi")
        solver.setInitialGuessNonzero(True)
        solver.setTolerances(rtol=1e-13, atol=0, divtol=1e300, max_it=2000)
        solver.solve(right, solution)
        unknowns.spread(solution.array_r, state)
        for made in (solver, right, solution):
            made.destroy()
        if bound:
            matrix.destroy()
            unknowns.destroy()
        return state
