"""The cells round a path, gathered on one rank."""

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array
from ...compiled import kernel
from ...domain.domain import Domain
from ...domain.rock import Rock
from ...fem.polyhedra import Polyhedra
from ...mesh.cells import CORNERS
from ...parallel import collective_errors, reduced
from ...wells.trace import Trace, corner_spreads, unit, width_across
from ..barriers import conductances_at_rest
from .space import HybridChunk, HybridSpace

_REACHES = 3.707, 3.107, 2.607, 2.107  # of the patch, in the sizes of `gather`: the first with few enough cells
_MOST_CELLS = 6000
_MOST_CELLS_IN_A_RING = 30_000


@dataclass(frozen=True)
class Cells:
    """Some cells of the patch with one number of faces."""

    shape: str
    ids: Array  # (cells, 1 + faces) of their dofs
    geometry: Polyhedra
    centroids: Array  # (cells, 3)
    spreads: Array
    signs: Array  # (cells, faces): 1 on a closed boundary or a fracture, -1 on a held one, and 0 between two cells

    def mapped(self, by: Array, origin: Array) -> "Cells":
        """The determinant of the map is 1."""
        areas = np.einsum("de,dfc->efc", np.linalg.inv(by), self.geometry.areas, order="C")
        offsets = np.einsum("ed,dfc->efc", by, self.geometry.offsets, order="C")
        geometry = replace(self.geometry, areas=areas, offsets=offsets)
        return replace(
            self, geometry=geometry, centroids=(self.centroids - origin) @ by.T, spreads=by @ self.spreads @ by.T
        )


def mapped_widths(maps: Array, spreads: Array, directions: Array) -> Array:
    axes = unit(np.einsum("...ij,...j->...i", maps, directions))
    return width_across(maps @ spreads @ np.swapaxes(maps, -1, -2), axes)


def gather(domain: Domain, rock: Rock, trace: Trace, by: Array) -> list[Cells] | None:
    """The cells near the well, on one rank. Each of the well's cells has a size in every direction: its own spread,
    plus its width across the well. The rock within a ring belongs to them. If that is too much, it returns None.
    Collective."""
    space, comm = domain.space, domain.comm
    assert isinstance(space, HybridSpace)
    widths = mapped_widths(by, trace.spreads, trace.directions)
    sizes = trace.spreads + widths[:, None, None] ** 2 * np.linalg.inv(by.T @ by)
    centres = trace.centroids
    if trace.ring:
        centres = np.concatenate([centres, trace.points])
        sizes = np.concatenate([sizes, trace.spreads + (trace.ring / _REACHES[-1]) ** 2 * np.eye(3)])
    extents = _REACHES[0] * np.sqrt(np.einsum("cii->ci", sizes))
    low, high = (centres - extents).min(axis=0), (centres + extents).max(axis=0)
    centroids = space.coordinates[:, : space.storing].T
    near = np.flatnonzero(((centroids >= low) & (centroids <= high)).all(axis=1))
    distances = np.full(space.storing, np.inf)
    if len(near):
        distances[near] = _least_distances(np.ascontiguousarray(centroids[near]), centres, np.linalg.inv(sizes))
    counts = reduced(comm, [np.count_nonzero(distances < reach) for reach in _REACHES])
    if trace.ring and counts[-1] > _MOST_CELLS_IN_A_RING:
        return None
    reach = _REACHES[min(int(np.count_nonzero(counts > _MOST_CELLS)), len(_REACHES) - 1)]

    held = [tag for side in domain.boundaries if side.boundary.kind == "state" for tag in side.tags]
    barriers = _barriers(domain, rock, trace, distances < 2 * reach) if space.fractures else np.empty(0, int)
    found = []
    for block in domain.mesh.blocks:
        rows = space.cells(block)
        for chunk in space.chunks(block, rows[distances[space.cell_dofs(block, rows)] < reach]):
            found.append(_described(space, chunk, held, barriers))
    home = int(trace.ids[0] // 2 % comm.size)
    return [cells for of_a_rank in comm.gather(found, home) or [] for cells in of_a_rank]


def _described(space: HybridSpace, chunk: HybridChunk, held: list[int], barriers: Array) -> Cells:
    """The rock goes on through a conduit, whose gain the mesh has, and ends at a barrier."""
    faces = chunk.faces().T
    sides = space.faces.cells[faces]
    fractures = sides.max(axis=-1)
    is_joined = (fractures >= space.mesh.cell_count) & ~np.isin(fractures, barriers)
    is_outer = (sides[..., 1] < 0) | (fractures >= space.mesh.cell_count)
    signs = np.where(np.isin(space.faces.tags[faces], held), -1, is_outer)
    spreads = corner_spreads(space.mesh.nodes.points[chunk.nodes[:, : CORNERS[chunk.shape]]])
    ids = np.column_stack(
        [space.ids[chunk.dofs[:, 0]], np.where(is_joined, 2 * fractures, 2 * space.faces.ids[faces] + 1)]
    )
    return Cells(chunk.shape, ids, chunk.cells, chunk.centroids.T, spreads, signs)


def _barriers(domain: Domain, rock: Rock, trace: Trace, is_near: Array) -> Array:
    """The ids of the fracture cells, among those dofs, that resist more than a cell of the well's rock. Collective."""
    space, logs, ids, resistances = domain.space, [np.empty(0)], [np.empty(0, np.int64)], [np.empty(0)]
    with collective_errors(domain.comm), np.errstate(all="ignore"):
        for batch in domain.batches:
            dofs = batch.chunk.dofs[:, 0]
            if batch.is_fracture and (here := is_near[dofs]).any():
                ids.append(space.ids[dofs[here]] // 2)
                resistances.append((batch.chunk.apertures / conductances_at_rest(rock, batch).least)[here])
            elif (here := np.isin(space.ids[dofs], trace.ids)).any():
                logs.append(np.log(conductances_at_rest(rock, batch).greatest[here]))
    conductance = np.exp(domain.comm.allreduce(np.concatenate(logs).sum()) / len(trace.ids))
    blocks = np.concatenate(resistances) * conductance > width_across(trace.spreads, trace.directions).mean()
    return np.concatenate(domain.comm.allgather(np.concatenate(ids)[blocks]))


@kernel
def _least_distances(points: Array, centres: Array, metrics: Array) -> Array:
    """The least distance of each point from the centres, each of which measures by its own matrix."""
    out = np.full(len(points), np.inf)
    for p in range(len(points)):
        for c in range(len(centres)):
            square = 0.0
            for i in range(3):
                for j in range(3):
                    square += (points[p, i] - centres[c, i]) * metrics[c, i, j] * (points[p, j] - centres[c, j])
            out[p] = min(out[p], square)
    return np.sqrt(out)
