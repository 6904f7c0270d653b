"""Peaceman's well index, with inertia: for a well in listed cells, as in Eclipse's COMPDAT, and along any path.

A cell's potential is that of radial flow at the equivalent radius r_0, which is 0.28 of half its diagonal across the
well, in the coordinates in which the rock is isotropic (Peaceman, 1983). The law is integrated from there to the wall.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array
from ...case.resolved import Case, Well
from ...domain.bedding import bedding_frames, grid_factor, is_corner_point, mean_edges
from ...domain.domain import CellBatch, Domain
from ...domain.rock import Resistance, Rock
from ...errors import InputError
from ...fem.space import CellCentredSpace
from ...mesh.distributed import Mesh
from ...mesh.parts import FILE_INDEX
from ...parallel import collective_errors, positions
from ...wells.cells import domain_radius
from ...wells.connections import Loss, RadialFlow
from ...wells.laws import require_darcy_range, resistance_at_rest
from ...wells.peaceman import PEACEMAN, peaceman_index
from ...wells.samples import Missed, Samples
from ...wells.sites import WellSite
from ...wells.trace import (
    Pieces,
    Trace,
    corner_spreads,
    grid_of,
    joined,
    note_inactive,
    segments_through,
    trace_path,
    unit,
)

# The connections round a cell hold the inertial loss beyond this many r_0, as measured on a square grid.
_INERTIAL_REACH = 1.43
_LEAST_SPAN = 0.1  # of a connection, skin included, in e-folds of radius
_UPRIGHT = np.radians(20.0)
_NOT_UPRIGHT = (
    "On this grid, two-point fluxes give a well's path Peaceman's index. Where the path is not upright, its drawdown "
    'may be off by 15% or more. discretization.method = "raviart-thomas" measures the index on the cells instead.'
)


@dataclass(frozen=True)
class Completions:
    """A well's listed connections, each (connections,). NaN stands for what Peaceman's formula gives."""

    cells: Array  # (connections, 3): i, j and k, from 1. A cell may occur more than once.
    axes: Array  # the index along which the well runs
    radii: Array
    skins: Array
    factors: Array  # 2 pi k h / (ln(r_0 / radius) + skin), in m^3
    kh: Array
    equivalent_radii: Array


def completions_of(well: Well) -> Completions:
    assert well.path
    if well.connections:
        names = "cell", "axis", "radius", "skin", "factor", "kh", "equivalent_radius"
        return Completions(*(np.array([getattr(each, name) for each in well.connections]) for name in names))
    values = well.path.axis, well.radius, well.skin, np.nan, np.nan, np.nan
    return Completions(np.array(well.path.cells), *(np.full(len(well.path.cells), each) for each in values))


def has_listed_cells(mesh: Mesh, well: Well) -> bool:
    """Where the grid's bricks are cut or refined, `well.cells` is the path through their middles instead."""
    are_bricks = [block.shape for block in mesh.blocks] == ["hexahedron"] and not mesh.refinements
    if well.connections and not are_bricks:
        raise InputError(f"{well.key}.connections: need a grid of hexahedra that is not refined. Give `cells` instead.")
    return bool(well.path and well.path.cells and are_bricks)


def trace_well(space: CellCentredSpace, well: Well) -> Trace:
    """A well in listed cells has one piece for each that is active. Collective."""
    if not has_listed_cells(space.mesh, well):
        return trace_path(space, well)
    assert well.path
    mesh, completions = space.mesh, completions_of(well)
    (block,), (listed, rows) = mesh.blocks, _own_cells(space, well, completions)
    corners, edges = mesh.nodes.points[block.vertices[rows]], mean_edges(mesh, block, rows)
    edges = edges[np.arange(len(rows)), completions.axes[listed]]
    dofs = space.cell_dofs(block, rows)
    local = listed, space.ids[dofs], space.coordinates[:, dofs].T, corner_spreads(corners), edges
    listed, ids, centres, spreads, edges = joined(mesh.comm, [local])
    note_inactive(mesh, well.path, completions.cells, listed)
    segments = segments_through(centres, edges)
    pieces = Pieces(ids, segments[..., :3], segments[..., 3], np.ones(len(ids)))
    ids, first = np.unique(ids, return_index=True)
    return Trace(segments, pieces, pieces, ids, centres[first], spreads[first], is_listed=True)


def _own_cells(space: CellCentredSpace, well: Well, completions: Completions) -> tuple[Array, Array]:
    """Which of the listed connections are to this rank's cells, and the rows of those."""
    assert well.path
    mesh, (block,) = space.mesh, space.mesh.blocks
    (i, j, k), grid = completions.cells.T - 1, grid_of(mesh, well.path, completions.cells)
    wanted = i + grid[0] * (j + grid[1] * (k if is_corner_point(mesh) else grid[2] - 1 - k))  # a box counts upward
    own = space.cells(block)
    found = positions((block.data[FILE_INDEX] if mesh.origin else block.ids)[own].astype(np.int64), wanted)
    return np.flatnonzero(found >= 0), own[found[found >= 0]]


def listed_losses(case: Case, domain: Domain, rock: Rock, site: WellSite, well: Well) -> list[Loss]:
    """Of this rank's listed connections. Collective."""
    losses, floored = [], 0
    with collective_errors(domain.comm):
        for rows, listed, flow, spans in listed_flows(case, domain, rock, site, well):
            floored += int(np.count_nonzero(spans < _LEAST_SPAN))
            skins = np.maximum(spans, _LEAST_SPAN) - np.log(flow.reach / flow.radius)
            losses.append(replace(flow.loss(rows, skins, domain_radius(domain)), listed=listed))
    if floored := domain.comm.allreduce(floored):
        domain.mesh.notices.append(
            f"{well.key}: in {floored} of its cells, its radius and skin leave almost no loss between the cell and the "
            "well, so Peaceman's index fails. It may give more there than is computed. Give its `path` instead, which "
            "then draws from a ring of cells."
        )
    return losses


def listed_flows(
    case: Case, domain: Domain, rock: Rock, site: WellSite, well: Well
) -> Iterator[tuple[Array, Array, RadialFlow, Array]]:
    """Sets of this rank's connections, no two of a set to one cell. For each set: their rows among the site's
    connections, their places in the well's list, the radial flow, and ln(r_0 / radius) + skin."""
    space, (block,), completions = domain.space, domain.mesh.blocks, completions_of(well)
    assert isinstance(space, CellCentredSpace)
    listed, rows = _own_cells(space, well, completions)
    is_open = (completions.factors[listed] != 0) & (completions.kh[listed] != 0)
    listed, rows = listed[is_open], rows[is_open]
    while len(rows):
        assert site.connections
        cells, first = np.unique(rows, return_index=True)
        for batch in domain.batches_of(block, cells):
            among = listed[first[positions(space.cell_dofs(block, cells), batch.chunk.dofs[:, 0])]]
            resistance = rock.resistance(batch, batch.chunk.gauss(1))
            require_darcy_range(resistance.conductance.law, well.key, float(np.abs(completions.skins[among]).max()))
            flow, spans = _radial_flow(batch, resistance, completions, among, case.fluid.viscosity)
            yield positions(site.connections.rock[:, 0], batch.chunk.dofs[:, 0]), among, flow, spans
        listed, rows = np.delete(listed, first), np.delete(rows, first)


def _radial_flow(
    batch: CellBatch, rock: Resistance, completions: Completions, among: Array, viscosity: float
) -> tuple[RadialFlow, Array]:
    chunk, mesh = batch.chunk, batch.chunk.mesh
    edges, frames = mean_edges(mesh, chunk.block, chunk.rows), bedding_frames(mesh, chunk.block, chunk.rows)
    frames = np.broadcast_to(np.eye(3), edges.shape) if frames is None else frames
    # Eclipse measures a cell's sides in plan and its net thickness upright, and takes the net rock's permeability.
    net = np.ravel(grid_factor(mesh, chunk.block, chunk.rows, "NTG"))
    sizes = np.array([*np.hypot(edges[:, :2, 0], edges[:, :2, 1]).T, np.abs(edges[:, 2, 2]) * net])
    stretched = np.moveaxis(frames, 2, 0) if rock.stretch is None else rock.stretch.offsets(np.moveaxis(frames, 2, 0))
    roots = 1 / np.linalg.norm(stretched, axis=0).T  # (3, cells), of each permeability over the law's
    roots[:2] /= np.sqrt(net)
    cells, axes = np.arange(len(chunk)), completions.axes[among]
    across = (axes + np.array([[1], [2]])) % 3
    widening = (1 / roots[across, cells]).mean(axis=0)  # a circle, stretched, acts as one of its mean semi-axis
    peaceman = PEACEMAN * np.hypot(*(sizes / roots)[across, cells]) / 2 / widening

    radii, skins, factors = completions.radii[among], completions.skins[among], completions.factors[among]
    permeability = viscosity / resistance_at_rest(rock.conductance.law)
    reaches = np.where(np.isnan(completions.equivalent_radii[among]), peaceman, completions.equivalent_radii[among])
    spans, kh = np.log(np.maximum(reaches / radii, 1.0)) + skins, completions.kh[among]
    own_kh = permeability * roots[across, cells].prod(axis=0) * sizes[axes, cells]
    kh = np.where(np.isnan(kh), np.where(np.isnan(factors) | (spans <= 0), own_kh, factors * spans / (2 * np.pi)), kh)
    spans = np.where(np.isnan(factors), spans, 2 * np.pi * kh / factors)
    radii, reaches = radii * widening, np.maximum(reaches, radii * np.exp(_LEAST_SPAN)) * widening
    law = rock.law_around(unit(stretched[:, cells, axes].T).T[..., None])
    return RadialFlow(rock, law, 2 * np.pi * kh / permeability, radii, reaches, _INERTIAL_REACH * reaches), spans


def upright_index(
    domain: Domain, trace: Trace, own: Array, maps: Array, radius: float, samples: Samples
) -> tuple[Array, Missed]:
    """Peaceman's, with a notice where it does not hold."""
    if (np.abs(trace.directions[:, 2]) < np.cos(_UPRIGHT)).any():
        domain.mesh.notices.append(_NOT_UPRIGHT)
    return peaceman_index(domain, trace, own, maps, radius, samples)
