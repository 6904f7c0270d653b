"""How far a continuous potential and a conservative flux are from obeying the law together.

With G the potential's driving gradient, m the flux, and the law as g(|m|) m = -G or m = -K(|G|) G, the gap is the
integral of (g m + G) . (m + K G) / 2. It is never negative, and it vanishes only where the law holds. Under Darcy's law
it is the gap between the two energies, H(G) + H*(m) + m . G (Prager and Synge, 1947). Under another it agrees with that
to second order, and needs no integral of the law.

The solvers take the rock at few points of a cell. These integrals take it at more, and so also see that error.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from ..arrays import Array
from ..diagnostics.unresolved import expressions_of
from ..discretization.mixed import mimetic
from ..discretization.mixed.cell_flow import CellFlow
from ..discretization.mixed.flux import MixedFlux
from ..discretization.mixed.piola import flux_field
from ..discretization.mixed.space import HybridChunk
from ..domain.domain import CellBatch
from ..fem.fracture_cells import FractureChunk
from ..fem.quadrature import Chunk, Quadrature, Rule, add_at, lengths
from ..mesh import reference
from ..mesh.cells import FACETS, SIMPLICES
from ..model.fields import Fields
from ..parallel import collective_errors, reduced
from ..physics.law import growth
from ..simulation import TimeLoop
from ..terms.flux import FluxLaw

INSET = 1e-6  # of a cell's size: how far inside it the rock is taken
_EXACTNESS_ON_LINES = 21  # there the flux is exact, so that the rule's error would be all of that bound's
# Beside a point well, its own model stands in for the flow that the cells miss. That reaches so many of a cell's radii,
# and so many of the well's, within which it may draw from a ring. The gap there serves only to guide refinement.
_CELL_RADII, _WELL_RADII, _WEIGHT_BESIDE_A_WELL = 4.0, 10.0, 0.01


@dataclass(frozen=True)
class DualityGap:
    """Integrals over the whole mesh, but for the cells beside point wells. A dissipation is a flux times a gradient.

    Attributes:
        by_cell: The gap in each own cell, by its point in the DMPlex. A fracture's is in its host.
        total: The gap.
        of_potential, of_flux: The dissipations K G . G and g m . m.
        as_solved: The same two as the solvers integrate them, if there is no gravity.
        crossed: -m . G, which depends on the boundary values alone if both fields are admissible.
        exponent: The mean, by dissipation, of the power with which the gradient grows with the flux.
        typical_flux: The mean of |m|, likewise.
    """

    by_cell: Array
    total: float
    of_potential: float
    of_flux: float
    as_solved: tuple[float, float]
    crossed: float
    exponent: float
    typical_flux: float

    @property
    def relative(self) -> float:
        """Over the mean of the two energies that Darcy's law would give these dissipations."""
        dissipation = (self.of_potential + self.of_flux) / 2
        return 2 * self.total / dissipation if dissipation > 0 else 0.0


def duality_gap(continuous: TimeLoop, conservative: TimeLoop) -> DualityGap:
    """Of two solutions on the same cells. Collective."""
    fields, flow, comm = continuous.fields(), conservative.operator.flow, conservative.comm
    assert isinstance(flow, MixedFlux)
    varying = {material for materials in expressions_of(continuous.case).values() for material in materials}
    revolved = continuous.domain.metric.revolved
    by_cell, sums = np.zeros(sum(len(block.ids) for block in conservative.domain.mesh.blocks)), np.zeros(8)
    with collective_errors(comm), np.errstate(all="ignore"):
        for batch, cell_flow in zip(conservative.domain.batches, flow.cell_flows, strict=True):
            plain = _with_nodes(batch)
            quadrature = Quadrature(plain.chunk, _rule(batch.chunk.shape, revolved or batch.material in varying))
            integrals = _integrals(fields, conservative, plain, quadrature, cell_flow)
            distances = _distances_from_wells(conservative, cell_flow.chunk)
            is_far = distances >= _CELL_RADII
            weights = np.where(is_far, 1.0, _WEIGHT_BESIDE_A_WELL * (distances > -1))
            add_at(batch.chunk.mesh.cell_points(batch.chunk.block)[batch.chunk.rows], weights * integrals[0], by_cell)
            sums += integrals[:, is_far].sum(axis=1)
    total, of_potential, of_flux, crossed, steepening, speed, *as_solved = reduced(comm, sums).tolist()
    exponent, typical_flux = (1 + steepening / of_flux, speed / of_flux) if of_flux > 0 else (1.0, 0.0)
    return DualityGap(
        by_cell, total, of_potential, of_flux, (as_solved[0], as_solved[1]), crossed, exponent, typical_flux
    )


@cache
def _rule(shape: str, varies: bool) -> Rule:
    """Exact for Darcy's law in affine cells of uniform rock, and two orders higher where k or 1/r `varies`."""
    exactness = _EXACTNESS_ON_LINES if shape == "interval" else 2 + (shape not in SIMPLICES) + 2 * varies
    points, weights = reference.quadrature(shape, exactness)
    if shape == "tetrahedron" and varies:  # this rule has points on the edges, where the rock may be a neighbour's
        points = points + INSET * (points.mean(axis=0) - points)
    return Rule(shape, 1, points, weights)


def _with_nodes(batch: CellBatch) -> CellBatch:
    """The same cells as the continuous method sees them."""
    chunk = batch.chunk
    cells = chunk.mesh, chunk.metric, chunk.coordinates, chunk.block, chunk.rows
    if chunk.apertures is None:
        return CellBatch(batch.material, Chunk(*cells))
    return CellBatch(batch.material, FractureChunk(*cells).opened(chunk.apertures))


def _integrals(
    continuous: Fields, conservative: TimeLoop, batch: CellBatch, quadrature: Quadrature, cell_flow: CellFlow
) -> Array:
    """(8, cells), in the order in which `duality_gap` unpacks them."""
    operator, state = continuous.operator, continuous.state
    flux_law = FluxLaw(operator.case, operator.domain, operator.rock, batch, quadrature)
    response, law = flux_law.respond(state), flux_law.conductance.law
    gradient = response.gradient

    rates = cell_flow.rates(conservative.state).values
    flux = flux_field(cell_flow.chunk, rates, quadrature.rule)
    if flux_law.stretch is not None:
        flux = flux_law.stretch.offsets(flux)
    speed = lengths(np.ascontiguousarray(flux))
    scales = flux_law.scaling(quadrature.values(continuous.potential))
    of_flux, factor = (scales.of_flux, scales.of_gradient / scales.of_flux) if scales else (1.0, 1.0)
    resistance = (flux_law.axial.secants(flux * of_flux) if flux_law.axial else law.g(speed * of_flux)) / factor
    dissipation = (resistance * flux**2).sum(axis=0)

    densities = [
        np.maximum(((resistance * flux + gradient) * (flux + response.flux)).sum(axis=0) / 2, 0.0),
        (response.flux * gradient).sum(axis=0),
        dissipation,
        -(flux * gradient).sum(axis=0),
        growth(law, speed * of_flux) / factor * speed**2,
        dissipation * speed,
    ]
    integrals = [(quadrature.weights * each).sum(axis=1) for each in densities]

    own_rule = operator.domain.space.flux_quadrature(batch.chunk)
    solved = FluxLaw(operator.case, operator.domain, operator.rock, batch, own_rule).respond(state)
    integrals.append((own_rule.weights * (solved.flux * solved.gradient).sum(axis=0)).sum(axis=1))
    work = rates * mimetic.gather_drops(conservative.state, cell_flow.chunk.dofs)
    integrals.append(work[: len(FACETS[batch.chunk.shape])].sum(axis=0))
    return np.array(integrals)


def _distances_from_wells(simulation: TimeLoop, chunk: HybridChunk) -> Array:
    """From each centroid to the nearest circle of `_WELL_RADII`, in the cell's radii. It is negative inside one."""
    axes, distances = chunk.mesh.axes, np.full(len(chunk), np.inf)
    if wells := [well for well in simulation.case.wells if well.at and well.radius]:
        centroids = chunk.centroids[:axes].T
        for well in wells:
            reach = _WELL_RADII * (well.radius or 0.0) * np.exp(max(-well.skin, 0.0))
            distances = np.minimum(distances, np.linalg.norm(centroids - np.array(well.at)[:axes], axis=1) - reach)
        distances /= np.linalg.norm(chunk.mesh.nodes.points[chunk.nodes] - centroids[:, None], axis=2).max(axis=1)
    return distances
