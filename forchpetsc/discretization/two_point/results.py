"""What results take from the connections' rates: the rate through each face, and the law at each cell's mean flux."""

import weakref
from typing import TYPE_CHECKING

import numpy as np

from ...arrays import Array
from ...domain.domain import CellBatch
from ...fem.quadrature import Quadrature, lengths
from ...io.results.snapshot import FaceRates
from ...parallel import collective_errors
from ...terms.flux import FluxAndTangent, FluxLaw
from ...terms.term import Linearization
from .cells import TwoPointChunk

if TYPE_CHECKING:
    from .flux import TwoPointFlux


class MeanFluxLaw(FluxLaw):
    """Its gradient is the one that would drive the cell's mean flux. A gradient fitted to the neighbours would lend
    an open cell the drop that falls in a tight one."""

    def __init__(self, flux: "TwoPointFlux", batch: CellBatch, quadrature: Quadrature) -> None:
        self.take_rock(flux.case, flux.rock.resistance(batch, quadrature))
        self._flux, self._rest = weakref.proxy(flux), flux.domain.hydrostatic_at(batch.chunk.dofs[:, :1])
        self.plain = self.quadrature = quadrature

    def potential(self, state: Array) -> Array:
        return np.broadcast_to(state[self.plain.chunk.dofs[:, :1]] + self._rest, self.plain.shape)

    def respond(
        self, state: Array, darcy_gradient: float | None = None, how: Linearization | None = None
    ) -> FluxAndTangent:
        flux = -self._flux.mean_flux(self.plain.chunk, state, saturated=True).repeat(self.plain.shape[1], axis=2)
        scales = None if self.symmetric else self.scaling(self.potential(state))
        flux = flux if self.stretch is None else self.stretch.offsets(flux)
        flux = np.ascontiguousarray(flux * scales.of_flux if scales else flux)
        gradient = flux * (self.axial.secants(flux) if self.axial else self.conductance.law.g(lengths(flux)))
        return self._apply_law(gradient / scales.of_gradient if scales else gradient, scales)


def face_rates(flux: "TwoPointFlux", state: Array) -> FaceRates:
    """Of this rank's own faces, in their order, as their first cells have them. Where three or more cells meet, there
    is instead a face from each of the others to the first, at the end. Collective."""
    space, faces = flux.space, flux.space.faces
    rates, (centres, areas), junctions = np.zeros(len(faces.ids)), np.zeros((2, len(faces.ids), 3)), []
    with collective_errors(space.mesh.comm), np.errstate(all="ignore"):
        for batch in flux.domain.batches:
            chunk = batch.chunk
            assert isinstance(chunk, TwoPointChunk)
            indices, outward, shapes = chunk.faces(), flux.cell_rates(chunk, state), chunk.geometry()
            points = chunk.centroids[:, None] + shapes.offsets
            vectors = shapes.areas * (
                points[0] / chunk.centroids[0] if chunk.metric.revolved else np.ones(outward.shape)
            )
            firsts, ids = faces.cells[indices, 0], np.broadcast_to(chunk.block.ids[chunk.rows], outward.shape)
            is_first = firsts == ids
            own = indices[is_first]
            rates[own], centres[own], areas[own] = outward[is_first], points[:, is_first].T, vectors[:, is_first].T
            if (joins := (space.materials[chunk.dofs[:, 1:].T] == space.NO_MATERIAL) & ~is_first).any():
                cells = np.column_stack([ids[joins], firsts[joins]])
                junctions.append((cells, outward[joins], points[:, joins].T, vectors[:, joins].T))
    found = faces.cells[: faces.owned], rates[: faces.owned], centres[: faces.owned], areas[: faces.owned]
    replaced = space.connections.kept[space.materials[space.storing : space.owned] == space.NO_MATERIAL]
    if not (junctions or len(replaced)):
        return FaceRates(*found)
    plain = [np.delete(column, replaced, axis=0) for column in found]
    return FaceRates(*map(np.concatenate, zip(plain, *junctions, strict=True)))
