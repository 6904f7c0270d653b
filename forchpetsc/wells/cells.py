"""The connections of a well that draws from each of its cells apart, as it does under Raviart-Thomas."""

from collections.abc import Callable, Iterator

import numpy as np

from ..arrays import Array
from ..case.resolved import Well
from ..domain.domain import CellBatch, Domain
from ..domain.rock import Resistance, Rock
from ..fem.quadrature import Chunk, Quadrature, gauss_rule
from ..fem.space import CellCentredSpace
from ..parallel import collective_errors, positions
from .connections import Loss, RadialFlow
from .laws import SampledLoss, has_darcy_range, require_darcy_range
from .samples import Missed, Samples
from .sites import WellSite
from .trace import Trace, mean_radius

_INWARD = 1e-6  # of the way to a cell's centroid, since a property may jump at its edge
_LEAST_SPAN = 0.1  # of a path's connection, skin included, in e-folds of radius
_LONGEST_SPAN = 30.0  # beyond it the flow is too slow for inertia, and the rest counts as a skin

# From a domain, a trace, this rank's cells of it, their maps, the well's radius and the samples near it:
# ln(r_e / r_w) in each cell, and what the mesh misses at the samples.
PathIndex = Callable[[Domain, Trace, Array, Array, float, Samples], tuple[Array, Missed]]


class _AtPoints(Quadrature):
    """One given point in each cell."""

    def __init__(self, chunk: Chunk, points: Array) -> None:
        super().__init__(chunk, gauss_rule(chunk.shape, 1, 1))
        self._points = points

    def points(self) -> Array:
        return self._points[..., None].copy()


def rocks_at(domain: Domain, rock: Rock, dofs: Array, points: Array) -> Iterator[tuple[Array, Resistance]]:
    """Which of the cells with these `dofs` have each material, and its law at their `points` (cells, axes)."""
    space, mesh = domain.space, domain.mesh
    assert isinstance(space, CellCentredSpace)
    places = domain.dof_points(dofs) * _INWARD
    places[: mesh.axes] += (1 - _INWARD) * points.T
    for block in mesh.blocks:
        own = space.cells(block)
        among = dofs - space.cell_dofs(block, own[:1]).sum()
        here = np.flatnonzero((among >= 0) & (among < len(own)))
        materials = domain.materials_of(block, own[among[here]])
        for material in np.unique(materials).tolist():
            rows = here[materials == material]
            chunk = Chunk(mesh, domain.metric, space.node_coordinates, block, own[among[rows]])
            yield rows, rock.resistance(CellBatch(material, chunk), _AtPoints(chunk, places[:, rows]))


def domain_radius(domain: Domain) -> float:
    return float(np.max(domain.bounds[1] - domain.bounds[0])) / 2


def path_losses(domain: Domain, rock: Rock, site: WellSite, well: Well, index: PathIndex) -> tuple[list[Loss], Missed]:
    """Of this rank's cells of rock along a path, which are the first of its connections. Collective."""
    trace, space = site.trace, domain.space
    assert trace and well.radius
    dofs = (
        site.connections.rock[: len(site.connections.rock) - site.fracture_count, 0]
        if site.connections
        else np.empty(0, int)
    )
    own, maps = positions(trace.ids, space.ids[dofs]), np.tile(np.eye(3), (len(dofs), 1, 1))
    with collective_errors(domain.comm):
        rocks = list(rocks_at(domain, rock, dofs, trace.points[own]))
        for rows, resistance in rocks:
            require_darcy_range(resistance.conductance.law, well.key, well.skin)
            if resistance.stretch:
                maps[rows] = np.linalg.inv(resistance.stretch.matrix[:, 0]).swapaxes(1, 2)
    spans, missed = index(domain, trace, own, maps, well.radius, site.surroundings.samples)
    if count := domain.comm.allreduce(int(np.count_nonzero(spans + well.skin < _LEAST_SPAN))):
        domain.mesh.notices.append(
            f"{well.key}: in {count} of its {len(trace.ids)} cells, its radius and skin leave almost no loss between "
            "the cell and the well. It may give more there than is computed. Mesh what the skin stands for, such as a "
            "fracture or a zone of higher permeability."
        )
    totals, spans = np.maximum(spans + well.skin, _LEAST_SPAN), spans.clip(_LEAST_SPAN, _LONGEST_SPAN)

    directions = trace.directions[own]
    lines = np.einsum("cij,cj->ci", maps, directions)
    stretches, radii = np.linalg.norm(lines, axis=1), well.radius * mean_radius(maps, directions)
    rims, reaches = 2 * np.pi * trace.lengths[own] * stretches / np.abs(np.linalg.det(maps)), radii * np.exp(spans)
    losses = []
    with collective_errors(domain.comm):
        for rows, resistance in rocks:
            law = resistance.law_around((lines[rows].T / stretches[rows])[..., None])
            flow = RadialFlow(resistance, law, rims[rows], radii[rows], reaches[rows], reaches[rows])
            losses.append(flow.loss(rows, (totals - spans)[rows], domain_radius(domain)))
    return losses, missed


def fracture_losses(domain: Domain, rock: Rock, site: WellSite, well: Well) -> list[Loss]:
    """Of this rank's fracture cells along a path, which are the last of its connections."""
    space, cuts, losses = domain.space, site.fractures, []
    if not (cuts and site.connections and site.fracture_count):
        return []
    assert isinstance(space, CellCentredSpace) and well.radius
    dofs, index = site.connections.rock[:, 0], space.fracture_index
    for block in space.blocks[len(domain.mesh.blocks) :]:
        cells = space.cells(block)
        met = cells[np.isin(space.cell_dofs(block, cells), dofs)]
        crossed = cuts.lengths[positions(cuts.ids, space.ids[space.cell_dofs(block, met)])] == 0
        for crosses, batch in (
            (way, batch) for way in (True, False) for batch in domain.batches_of(block, met[crossed == way])
        ):
            resistance, apertures = rock.resistance(batch, batch.chunk.gauss(1)), batch.chunk.apertures
            assert apertures is not None
            rows, each = positions(dofs, batch.chunk.dofs[:, 0]), positions(cuts.ids, space.ids[batch.chunk.dofs[:, 0]])
            law, sides, widths = resistance.conductance.law, cuts.sides[each], cuts.widths[each]
            if crosses:
                radii = well.radius * (1 + 1 / cuts.cosines[each]) / 2
                reaches = np.maximum(index.reach * widths / sides**index.power, radii * np.exp(_LEAST_SPAN))
                skins = np.maximum(well.skin, _LEAST_SPAN - np.log(reaches / radii)) * has_darcy_range(law)
                flow = RadialFlow(resistance, law, 2 * np.pi * apertures * sides, radii, reaches, reaches)
                losses.append(flow.loss(rows, skins, domain_radius(domain)))
            else:
                areas = (apertures * cuts.lengths[each] * sides)[:, None]
                distances = (widths * np.where(sides == 1, index.to_edge, index.to_inside))[:, None]
                losses.append(
                    Loss(rows, SampledLoss(law, 1 / areas, distances / areas), resistance, factor=resistance.factor)
                )
    return losses
