"""The initial state."""

import numpy as np

from ..arrays import Array
from ..case.values import ByCell
from ..domain.cell_values import in_cells
from ..domain.given_values import potential_of
from ..errors import InputError
from ..fem.quadrature import add_at
from ..fem.space import CellCentredSpace
from ..model.operator import Operator
from ..parallel import collective_errors, reduced
from ..physics.fluids import hydrostatic
from .base import Discretization, Earlier


def initial_state(discretization: Discretization, operator: Operator, earlier: Earlier | None = None) -> Array:
    """A density is projected in L2. A pressure is taken at the nodes, which cannot undershoot. Collective."""
    case, domain, unknowns = operator.case, operator.domain, operator.unknowns
    state, dofs, given = np.zeros(unknowns.dofs), slice(len(domain.space.ids)), case.initial
    if earlier:
        state[dofs] = discretization.from_result(operator, earlier)
    elif case.problem:
        problem = case.problem.in_dimension(domain.mesh.dimension)
        state[dofs] = discretization.project(operator, lambda points: problem.density(points, 0.0), "problem.exact")
    elif given and isinstance(given.pieces[0], ByCell):
        state[dofs] = _from_cells(operator, given.pieces[0])
    elif given and given.varies_in_space and not case.fluid.physical:
        state[dofs] = discretization.project(operator, lambda points: given.at(points, 0.0), given.key)
    elif given:
        with collective_errors(domain.comm):
            points = domain.dof_points(dofs)
            if case.datum is not None:
                points[domain.mesh.axes - 1] = case.datum
            potential = potential_of(case, given, points, 0.0)
            if case.datum is not None:
                potential = hydrostatic(case.fluid, case.gravity, case.datum, potential, domain.space.coordinates[-1])
            state[dofs] = potential - domain.hydrostatic
    if discretization.sites:
        unknowns.update_ghosts(state)
    for site in discretization.sites:
        if site.has_own_dof and earlier and site.well.name in earlier.wells:  # its wellbore is as full as it was
            state[site.dofs] = case.fluid.potential(np.array(earlier.wells[site.well.name])) - site.hydrostatic
        elif site.has_own_dof:
            drawn = state[site.connections.rock] @ site.connections.shares if site.connections else np.empty(0)
            state[site.dofs] = np.divide(*reduced(domain.comm, [drawn.sum(), len(drawn)]))
        if site.cluster and site.is_home:
            state[site.inner_dofs] = state[site.dofs]
    if discretization.sites:
        unknowns.update_ghosts(state)
    if operator.aquifer and operator.aquifer.is_unconfined:
        np.maximum(state, operator.aquifer.floor, out=state)
    if operator.storage.pore_volume:
        discretization.initial = state if discretization.initial is None else discretization.initial
        with collective_errors(domain.comm):
            operator.storage.start_at(state)
    return state


def _from_cells(operator: Operator, given: ByCell) -> Array:
    """A cell's own dof takes its value. A node or a face takes the mean of its cells, which cannot undershoot."""
    case, domain, chunks = operator.case, operator.domain, [batch.chunk for batch in operator.domain.batches]
    if case.datum is not None:
        raise InputError(f"initial.datum: has no effect, since {given.cells.key} gives every cell's value. Remove it.")
    sums, counts = np.zeros((2, len(domain.space.ids)))
    with collective_errors(domain.comm):
        by_chunk = in_cells(given, domain.mesh, chunks, positive=case.fluid.vacuum is not None)
    for chunk, values in zip(chunks, by_chunk, strict=True):
        inner = chunk.dofs[:, :1] if isinstance(domain.space, CellCentredSpace) else chunk.dofs
        at_centres = np.broadcast_to(domain.hydrostatic_at(inner), inner.shape).mean(axis=1)
        shares = np.ones(chunk.dofs.shape)
        if isinstance(domain.space, CellCentredSpace):  # under two-point fluxes, the others may be cells too
            shares[:, 1:] = domain.space.ids[chunk.dofs[:, 1:]] % 2
        add_at(chunk.dofs, (shares * (case.fluid.potential(values) - at_centres)[:, None]).ravel(), sums)
        add_at(chunk.dofs, shares.ravel(), counts)
    for by_dof in (sums, counts):
        domain.space.accumulate(by_dof)
        domain.space.update_ghosts(by_dof)
    return sums / counts
