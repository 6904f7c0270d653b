"""The two-point method's `FluxWork`: each connection's rate, times the drop of the adjoint state along it.

With inertia a rate also follows the gradients in its two cells, and through them the rock of all their neighbours. To
first order that part is linear in the gradients, each of which is a sum over its cell's faces. So it is taken out of
the connection's piece, and given to the pieces of those faces.
"""

import numpy as np

from ...arrays import Array
from ...fem.quadrature import add_at
from ...model.operator import Operator
from ...terms.flux import FluxTerm
from ...terms.term import Stage
from ..work import CellNumbers, FluxWork
from . import drops
from .flux import TwoPointFlux


class TwoPointWork(FluxWork):
    """Every local connection has a piece, to which this rank adds for those that it owns, and for its own cells."""

    def __init__(self, operator: Operator, numbers: CellNumbers) -> None:
        assert isinstance(operator.flow, TwoPointFlux)
        self._flow, space = operator.flow, operator.flow.space
        self._graph, by_dof = space.connections, np.full(len(space.ids), -1.0)
        for batch in operator.domain.batches:
            by_dof[batch.chunk.dofs[:, 0]] = numbers(batch.chunk)
        space.update_ghosts(by_dof)
        cells = by_dof.astype(np.int64)[self._graph.dofs]
        self.cells = np.where(cells < 0, cells[:, :1], cells)  # a face's dof has no rock

    def take(self, state: Array, stage: Stage, adjoint: Array) -> None:
        self._state, self._stage = state, stage
        pairs = self._graph.dofs
        self._falls = drops.drops(pairs, adjoint, drops.NO_GRAVITY)
        if self._flow.gradient_slopes:
            _, self._gravity, by_gradient = self._flow.gradient_slopes
            self._by_gradient = by_gradient * self._falls[:, None]  # (3, connections, 2)
            self._in_cells = np.zeros((3, len(self._graph.ids)))  # complete in this rank's own
            for sums, values in zip(self._in_cells, self._by_gradient, strict=True):
                add_at(pairs, values.ravel(), sums)
            self._drops = np.append(drops.drops(pairs, state, self._gravity), 0.0)  # the last is for the closed faces

    def pieces(self, flow: FluxTerm) -> Array:
        assert isinstance(flow, TwoPointFlux)
        flow.stand_at(self._stage.time)
        pieces = np.append(flow.connection_rates(self._state) * self._falls, 0.0)
        if flow.inertia:
            gradients = flow.inertia.gradients(self._state, self._gravity)
            for values, by_gradient in zip(gradients.T, self._by_gradient, strict=True):
                pieces[:-1] -= np.einsum("ce,ce->c", by_gradient, values[self._graph.dofs])
        pieces[self._graph.owned :] = 0
        for chunk, weights in flow.inertia.stencils if flow.inertia else ():
            connections = chunk.ends >> 1
            outward = self._drops[connections] * (1 - 2 * (chunk.ends & 1))
            values = np.einsum("dfc,dc->fc", weights, self._in_cells[:, chunk.dofs[:, 0]]) * outward
            add_at(np.ascontiguousarray(connections % len(pieces)), values.ravel(), pieces)
        return pieces[:-1]
