"""The initial state."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from petsc4py import PETSc

from ..arrays import Array
from ..domain.domain import Domain
from ..errors import InputError
from ..fem.matrix import Matrix
from ..fem.quadrature import add_at
from ..fem.unknowns import ExtraDofs, Unknowns
from ..parallel import collective_errors, reduced
from ..physics.fluids import hydrostatic
from ..terms.manufactured import potential_of
from ..terms.storage import add_mass
from .operator import Operator


class Earlier(Protocol):
    """The last state of an earlier run: pressures, or in a scaled case densities."""

    wells: dict[str, float]  # by name

    def at(self, points: Array) -> Array:
        """At points (3, n) of that run. Collective."""

    def in_cells(self, ids: Array, hosts: Array) -> Array | None:
        """None unless that run had values in its cells. Collective."""


def initial_state(operator: Operator, earlier: Earlier | None = None) -> Array:
    """A density is projected in L2. A pressure is taken at the nodes, which cannot undershoot. Collective."""
    case, domain, problem = operator.case, operator.domain, operator.forcing.problem
    state, dofs, given = np.zeros(domain.unknowns.dofs), slice(len(domain.space.ids)), case.initial
    if earlier and domain.hybrid:
        state[dofs] = _earlier_cells(operator, earlier)
    elif earlier:
        state[dofs] = case.fluid.potential(earlier.at(domain.dof_points(dofs))) - domain.hydrostatic
    elif problem:
        state[dofs] = _project(domain, lambda points: problem.density(points, 0.0), "problem.exact")
    elif given and given.varies_in_space and not case.fluid.physical:
        state[dofs] = _project(domain, lambda points: given.at(points, 0.0), given.key)
    elif given:
        with collective_errors(domain.comm):
            points = domain.dof_points(dofs)
            if case.datum is not None:
                points[domain.mesh.axes - 1] = case.datum
            potential = potential_of(case, given, points, 0.0)
            if case.datum is not None:
                potential = hydrostatic(case.fluid, case.gravity, case.datum, potential, domain.space.coordinates[-1])
            state[dofs] = potential - domain.hydrostatic
    if domain.wells:
        domain.unknowns.update_ghosts(state)
    for site in domain.wells:
        if (
            site.has_own_dof and earlier and site.well.name in earlier.wells
        ):  # its wellbore storage is as full as it was
            state[site.dofs] = case.fluid.potential(np.array(earlier.wells[site.well.name])) - site.hydrostatic
        elif site.has_own_dof:
            drawn = state[site.connections.rock] @ site.connections.shares if site.connections else np.empty(0)
            state[site.dofs] = np.divide(*reduced(domain.comm, [drawn.sum(), len(drawn)]))
    if domain.wells:
        domain.unknowns.update_ghosts(state)
    return state


def _earlier_cells(operator: Operator, earlier: Earlier) -> Array:
    """The cells keep their mass. The faces store none, and take the mean of their cells."""
    domain, chunks = operator.domain, [batch.chunk for batch in operator.domain.batches]
    ids = [each.block.ids[each.rows] for each in chunks]
    hosts = [getattr(each.block, "host_ids", each.block.ids)[each.rows] for each in chunks]
    values = earlier.in_cells(*(np.concatenate([np.empty(0, int), *each]) for each in (ids, hosts)))
    if values is None:
        at_nodes = earlier.at(domain.node_points(slice(None)))
        values = np.concatenate([np.empty(0), *(at_nodes[chunk.nodes].mean(axis=1) for chunk in chunks)])
    sums, counts = np.zeros((2, len(domain.space.ids)))
    ends = np.cumsum([len(chunk) for chunk in chunks])
    for chunk, in_chunk in zip(chunks, np.split(values, ends[:-1]), strict=False):
        departures = operator.case.fluid.potential(in_chunk) - domain.hydrostatic_at(chunk.dofs[:, 0])
        add_at(chunk.dofs, departures.repeat(chunk.dofs.shape[1]), sums)
        add_at(chunk.dofs, np.ones(chunk.dofs.size), counts)
    for by_dof in (sums, counts):
        domain.space.accumulate(by_dof)
        domain.space.update_ghosts(by_dof)
    return sums / counts


def _project(domain: Domain, function: Callable[[Array], Any], key: str) -> Array:
    if domain.hybrid:
        return _cell_means(domain, function, key)
    # Boundaries and wells act from the first step on, so none of them binds the projection.
    bound = bool(domain.wells) or domain.continuous or domain.comm.allreduce(len(domain.fixed)) > 0
    unknowns = Unknowns(domain.space, ExtraDofs(domain.space), 0, np.empty(0, int), []) if bound else domain.unknowns
    matrix = Matrix(unknowns, [batch.chunk.nodes for batch in domain.batches]) if bound else domain.matrix
    load, state = np.zeros(unknowns.dofs), np.zeros(unknowns.dofs)
    matrix.entries[:] = 0
    with collective_errors(domain.comm):
        state[:] = np.nan_to_num(function(domain.dof_points(slice(None))), posinf=0, neginf=0)  # a first guess
        for batch, places in zip(domain.batches, matrix.places, strict=True):
            quadrature = batch.chunk.gauss(domain.exactness(varying=True))
            quadrature.integrate(function(quadrature.points()), load)
            add_mass(quadrature, quadrature.weights, places, matrix)
        _require_finite(load, key)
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


def _cell_means(domain: Domain, function: Callable[[Array], Any], key: str) -> Array:
    """The faces store nothing, and take the function's values."""
    state = np.zeros(len(domain.space.ids))
    with collective_errors(domain.comm):
        state[:] = np.nan_to_num(function(domain.dof_points(slice(None))), posinf=0, neginf=0)
        for batch in domain.batches:
            quadrature = batch.chunk.gauss(domain.exactness(varying=True))
            totals = (quadrature.weights * function(quadrature.points())).sum(axis=1)
            state[batch.chunk.dofs[:, 0]] = totals / quadrature.weights.sum(axis=1)
        _require_finite(state, key)
    domain.space.update_ghosts(state)
    return state


def _require_finite(values: Array, key: str) -> None:
    if not np.isfinite(values.sum()):
        raise InputError(f"{key} is not finite everywhere on the mesh at t = 0.")
