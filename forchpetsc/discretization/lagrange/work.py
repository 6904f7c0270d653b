"""The continuous method's `FluxWork`: an integral over each cell."""

import numpy as np

from ...arrays import Array
from ...terms.flux import FluxTerm
from ..work import FluxWork
from .edge_flux import EdgeFlux
from .flux import ContinuousMomentumFlux


class GalerkinWork(FluxWork):
    def _of_batch(self, flow: FluxTerm, index: int) -> Array:
        law = flow.flux_laws[index]
        response = law.respond(self._state)
        if isinstance(flow, ContinuousMomentumFlux):  # the rock is in the momentum's equations alone
            tests = np.array([law.plain.values(each) for each in self._operator.unknowns.momentum(self._adjoint)])
            products = -flow.row_scale * law.momentum(response) * tests
        else:
            products = response.flux * law.quadrature.gradients(self._adjoint)
        return (products.sum(axis=0) * law.plain.weights).sum(axis=1)


class EdgeWork(FluxWork):
    def _of_batch(self, flow: FluxTerm, index: int) -> Array:
        assert isinstance(flow, EdgeFlux)
        edges = flow.edges[id(flow.domain.batches[index].chunk)]
        adjoint = self._adjoint[edges.dofs]
        return (edges.outflows(flow.wetness(self._state)) * (adjoint - adjoint[:, :1])).sum(axis=1)
