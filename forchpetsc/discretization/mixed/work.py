"""The Raviart-Thomas method's `FluxWork`: each cell's rates, times the drops of the adjoint state to its faces."""

from ...arrays import Array
from ...terms.flux import FluxTerm
from ..work import FluxWork
from . import mimetic
from .flux import MixedFlux


class MixedWork(FluxWork):
    def _of_batch(self, flow: FluxTerm, index: int) -> Array:
        assert isinstance(flow, MixedFlux)
        cells = flow.cell_flows[index]
        return (cells.rates(self._state).values * mimetic.gather_drops(self._adjoint, cells.chunk.dofs)).sum(axis=0)
