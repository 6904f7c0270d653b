"""The flux term of the Raviart-Thomas method."""

from collections import defaultdict
from copy import copy

import numpy as np

from ...arrays import Array
from ...case.resolved import Case
from ...domain.domain import Domain
from ...domain.rock import Rock
from ...fem.matrix import Matrix
from ...fem.quadrature import Chunk, Quadrature, lengths
from ...io.results.snapshot import FaceRates
from ...terms.flux import FluxTerm
from ...terms.term import Linearization, Stage, Term
from . import face_rates, mimetic
from .cell_flow import CellFlow
from .space import HybridChunk
from .thin_cells import ThinChunk


class MixedFlux(FluxTerm):
    """Each cell's equation is its mass balance, and each face's says that what arrives from one side leaves on the
    other. The Jacobian is symmetric whenever the continuous method's is.

    Attributes:
        two_point: For each batch: its dofs, and the last Jacobian's derivative of each rate by its own drop.
    """

    largest_rate: float = 0.0

    def __init__(self, case: Case, domain: Domain, rock: Rock, series: dict[Chunk, Array]) -> None:
        """`series` are the `series_resistances` of the fractures."""
        super().__init__(case, domain, rock)
        self._series, self._by_chunk = series, dict[Chunk, CellFlow]()
        for flux_law, batch in zip(self.flux_laws, domain.batches, strict=True):
            assert isinstance(batch.chunk, HybridChunk)
            self._by_chunk[batch.chunk] = CellFlow(case, domain, flux_law, batch.chunk, series.get(batch.chunk))
        self.cell_flows = list(self._by_chunk.values())
        self.couplings = [flow.chunk.dofs for flow in self.cell_flows]
        self.two_point: list[tuple[Array, Array]] = []
        _share_transmissibilities(self.cell_flows)

    def add_residual(self, state: Array, stage: Stage, residual: Array) -> None:
        self.largest_rate = 0.0
        for flow in self.cell_flows:
            self._add_rates(flow, flow.rates(state, stage.darcy_gradient).values, residual)

    def _add_rates(self, flow: CellFlow, rates: Array, residual: Array) -> None:
        mimetic.add_rates(rates, flow.chunk.dofs, residual)
        self.largest_rate = max(self.largest_rate, rates.max(), -rates.min())

    def linearise(self, state: Array, stage: Stage, matrix: Matrix, how: Linearization, residual: Array | None) -> None:
        if residual is not None:
            self.largest_rate = 0.0
        self.two_point = []
        for flow in self.cell_flows:
            rates = flow.rates(state, stage.darcy_gradient, how)
            if residual is not None:
                self._add_rates(flow, rates.values, residual)
            assert rates.by_drop is not None
            mimetic.add_elements(rates.by_drop, rates.by_potential, matrix.places_of(flow.chunk.dofs), matrix.entries)
            self.two_point.append((flow.chunk.dofs, rates.by_drop[mimetic.diagonal_entries(len(rates.values))]))

    def near(self, marked: Array) -> Term:
        return MixedFlux(self.case, self.domain.near(marked), self.rock, self._series)

    def mass_flux(self, chunk: Chunk, quadrature: Quadrature, state: Array, solved: bool) -> Array:
        """Each cell's mean."""
        flow = self._by_chunk[chunk]
        cells, rates = flow.chunk.cells, flow.rates(state).values
        mean = np.einsum("dfc,fc->dc", cells.offsets[: chunk.mesh.axes], rates) / cells.volumes
        return mean[..., None].repeat(quadrature.shape[1], axis=2)

    def cell_rates(self, chunk: Chunk, state: Array) -> Array:
        return self._by_chunk[chunk].rates(state).values

    def face_rates(self, state: Array) -> FaceRates:
        return face_rates.face_rates(self.domain, self.cell_flows, state, is_open=self.case.problem is not None)

    def cell_imbalance(self, state: Array, residual: Array) -> float:
        return face_rates.cell_imbalance(self.domain, self.cell_flows, state, residual)

    def for_reconstruction(self, chunk: Chunk, state: Array) -> Chunk:
        assert isinstance(chunk, ThinChunk)
        jumps = self._series[chunk] * self._by_chunk[chunk].rates(state).values
        drops, other = mimetic.gather_drops(state, chunk.dofs), copy(chunk)
        other.inner_share = chunk.inner_share * (1 - np.divide(jumps, drops, out=0 * jumps, where=drops != 0))
        return other

    def orthogonality(self) -> float:
        """The least cosine, on this rank, between a face's normal and its offset from its cell's centroid, in the
        coordinates in which the rock is isotropic. Two-point fluxes are consistent where it is 1."""
        least = 1.0
        for flow in self.cell_flows:
            cells = flow.element().cells
            products = np.einsum("dfc,dfc->fc", cells.areas, cells.offsets)
            least = min(least, np.min(products / (lengths(cells.areas) * lengths(cells.offsets))))
        return least


def _share_transmissibilities(flows: list[CellFlow]) -> None:
    """On a box, all chunks have one geometry."""
    alike = defaultdict(list)
    for flow in flows:
        if flow.is_plain:
            alike[id(flow.chunk.cells), flow.chunk.shape].append(flow)
    for group in alike.values():
        shared = group[0].element().transmissibility() if len(group) > 1 else None
        for flow in group:
            flow.shared = shared
