"""What the methods with one potential in each cell share."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Array
from ..fem.quadrature import add_at
from ..model.operator import Operator
from ..parallel import collective_errors
from .base import Discretization, Earlier, require_finite


class CellCentred(Discretization):
    def project(self, operator: Operator, function: Callable[[Array], Any], key: str) -> Array:
        """Its mean in each cell. The faces store nothing, and take its values."""
        domain = operator.domain
        state = np.zeros(len(domain.space.ids))
        with collective_errors(domain.comm):
            state[:] = np.nan_to_num(function(domain.dof_points(slice(None))), posinf=0, neginf=0)
            for batch in domain.batches:
                quadrature = batch.chunk.gauss(domain.exactness(varying=True))
                totals = (quadrature.weights * function(quadrature.points())).sum(axis=1)
                state[batch.chunk.dofs[:, 0]] = totals / quadrature.weights.sum(axis=1)
            require_finite(state, key)
        domain.space.update_ghosts(state)
        return state

    def from_result(self, operator: Operator, earlier: Earlier) -> Array:
        """The cells keep their mass. The faces store none, and take the mean of their cells."""
        domain, chunks = operator.domain, [batch.chunk for batch in operator.domain.batches]
        ids = [each.block.ids[each.rows] for each in chunks]
        hosts = [getattr(each.block, "host_ids", each.block.ids)[each.rows] for each in chunks]
        values = earlier.in_cells(*(np.concatenate([np.empty(0, int), *each]) for each in (ids, hosts)))
        if values is None:
            at_nodes = earlier.at(domain.node_points(slice(None)))
            values = np.concatenate([np.empty(0), *(at_nodes[chunk.nodes].mean(axis=1) for chunk in chunks)])
        sums, counts, in_cells = np.zeros((3, len(domain.space.ids)))
        ends = np.cumsum([len(chunk) for chunk in chunks])
        for chunk, in_chunk in zip(chunks, np.split(values, ends[:-1]), strict=False):
            in_cells[chunk.dofs[:, 0]] = departures = operator.case.fluid.potential(in_chunk) - domain.hydrostatic_at(
                chunk.dofs[:, 0]
            )
            add_at(chunk.dofs, departures.repeat(chunk.dofs.shape[1]), sums)
            add_at(chunk.dofs, np.ones(chunk.dofs.size), counts)
        for by_dof in (sums, counts):
            domain.space.accumulate(by_dof)
        state, cells = sums / np.maximum(counts, 1), slice(domain.space.storing)
        state[cells] = in_cells[cells]
        domain.space.update_ghosts(state)
        return state
