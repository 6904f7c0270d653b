"""The source f and the boundary flux psi that make a problem's exact density the solution.

They are integrated by parts: (f, r) - <psi, r> = (phi rho_t, r) - (m, grad r). That needs no second derivative, and it
holds across the jump between two laws.
"""

import numpy as np

from ..arrays import Array
from ..case.resolved import Case
from ..domain.domain import Domain
from ..domain.rock import Rock
from ..errors import InputError
from ..fem.quadrature import Quadrature, squared_lengths
from ..fem.tabulated_flux import add_given_flux
from ..fem.triples import mark
from ..physics.conductance import Conductance
from ..physics.problem import Problem
from .storage import Storage
from .term import Load, Loading


class Manufactured(Load):
    name = "problem"

    def __init__(self, case: Case, domain: Domain, rock: Rock, storage: Storage, problem: Problem) -> None:
        self._case, self._space, self._pores, self._problem = case, domain.space, storage.pores, problem
        self._in_space: Array | None = None
        cells = zip(domain.batches, (pores.quadrature.for_gradients for pores in self._pores), strict=True)
        self._cells = [(each, rock.resistance(batch, each).conductance) for batch, each in cells]
        # A boundary that the case names has its own condition, in place of the exact flux.
        named = domain.facets(sum([*(side.tags for side in domain.boundaries), *domain.well_tags], ()))
        self._facets = [(each, rock.resistance(each.batch, each.quadrature).conductance) for each in named]

    def compute_data(self, t: float) -> Loading:
        problem, space, load = self._problem, self._space, np.zeros(len(self._space.ids))

        def flux(quadrature: Quadrature, points: Array, conductance: Conductance) -> tuple[Array, Array]:
            gradient = exact_gradient(problem, quadrature, points, t)
            return conductance.at_squares(squared_lengths(gradient))[0], gradient

        for quadrature, conductance in self._cells:
            points = quadrature.points()
            if not _add_by_table(problem, quadrature, points, t, conductance, load):
                quadrature.integrate_gradients(*flux(quadrature, points, conductance), load)
        if not self._case.time.steady:
            self._add_storage(t, load)
        for facets, conductance in self._facets:
            secant, gradient = flux(facets.quadrature, facets.quadrature.points(), conductance)
            facets.quadrature.integrate(-secant * (gradient * facets.normals).sum(axis=0), load)
        if not np.isfinite(load.sum()):
            raise InputError(f"problem.exact, or a slope of it, is not finite everywhere on the mesh at t = {t:g}.")

        load = load[: space.owned] if space.overlaps else load
        # On a face between two cells, each rank has one side's share of what nearly cancels.
        net, gross = load.sum(), np.abs(load).sum() - np.abs(load[space.inner_faces]).sum()
        return Loading(slice(len(load)), np.negative(load, out=load), ((gross + net) / 2, (gross - net) / 2))

    def _add_storage(self, t: float, load: Array) -> None:
        """(phi rho_t, r). Where rho_t is a function of time times one of place, the latter is integrated once."""
        problem, separated = self._problem, self._problem._separated_rate()
        if separated and not any(np.any(pores.compressibility) for pores in self._pores):
            if self._in_space is None:
                self._in_space = np.zeros(len(load))
                for quadrature, volumes, _ in self._pores:
                    quadrature.integrate(separated[1](quadrature.points()), self._in_space, volumes)
            load += separated[0](t) * self._in_space
            return
        for quadrature, volumes, compressibility in self._pores:
            rate = problem.rate(points := quadrature.points(), t)
            if np.any(compressibility):
                rate = rate * self._case.fluid.stored(problem.density(points, t), compressibility)[1]
            quadrature.integrate(rate, load, volumes)


def _add_by_table(
    problem: Problem, quadrature: Quadrature, points: Array, t: float, conductance: Conductance, load: Array
) -> bool:
    """Add -(m, grad r) in one pass, if the cells are linear simplices under a tabulated law."""
    mesh = quadrature.chunk.mesh
    is_linear = type(quadrature) is Quadrature and quadrature.rule.small and mesh.dimension == mesh.axes
    if not is_linear or (table := conductance.table_up_to(0.0)) is None:
        return False
    gradient = [quadrature.full(each) for each in problem.gradient(points, t)[: mesh.axes]]
    if conductance.table_up_to(2 * max(max(each.max(), -each.min()) for each in gradient)) is None:
        return False
    cells = quadrature.chunk.nodes, quadrature.inverse, quadrature.weights
    add_given_flux(*quadrature.marks, mark(quadrature.shape[1]), *cells, table, tuple((3 * gradient)[:3]), load)
    return True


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
