"""The mass rate through each face, by the Raviart-Thomas method, and how well those rates balance in each cell.

The rates that a face's two cells give differ by the face's residual, and their mean is the face's. Collective.
"""

import numpy as np
from mpi4py import MPI

from ...arrays import Array
from ...compiled import kernel
from ...domain.domain import Domain
from ...io.results.snapshot import FaceRates
from ...parallel import collective_errors, reduced
from .cell_flow import CellFlow
from .space import HybridSpace


def face_rates(domain: Domain, flows: list[CellFlow], state: Array, is_open: bool) -> FaceRates:
    """Of this rank's own faces. Unless the whole boundary `is_open`, none passes where it has no condition."""
    space = domain.space
    assert isinstance(space, HybridSpace)
    faces, own = space.faces, slice(space.storing, space.owned)
    rates, areas = np.zeros(len(space.ids)), np.zeros((len(faces.ids), 3))
    with collective_errors(domain.comm), np.errstate(all="ignore"):
        for cell_flow in flows:
            chunk, outward = cell_flow.chunk, cell_flow.rates(state).values
            given = chunk.dofs - space.storing, chunk.block.ids[chunk.rows], outward, chunk.on_faces().areas.copy()
            _add_from_first_cells(faces.cells, *given, rates[space.storing :], areas)
    space.accumulate(rates)
    cells, rates = faces.cells[: faces.owned], rates[own]
    rates[cells[:, 1] >= 0] /= 2
    if not is_open:
        rates[(cells[:, 1] < 0) & ~np.isin(faces.tags[: faces.owned], domain.open_tags)] = 0
    found = FaceRates(cells, rates, np.ascontiguousarray(domain.dof_points(own).T), areas[: faces.owned])
    return _with_junctions(found, space, flows, state) if space.fractures else found


def _with_junctions(found: FaceRates, space: HybridSpace, flows: list[CellFlow], state: Array) -> FaceRates:
    """An edge that three or more fracture cells share becomes a face from each of the others to the first."""
    flows, branches = [each for each in flows if each.chunk.apertures is not None], np.zeros(len(space.ids))
    for each in flows:
        np.add.at(branches, each.chunk.dofs[:, 1:], 1)
    space.accumulate(branches)
    space.update_ghosts(branches)
    rows = [[column[branches[space.storing : space.owned] <= 2] for column in vars(found).values()]]
    with collective_errors(space.mesh.comm), np.errstate(all="ignore"):
        for each in flows:
            dofs, ids = each.chunk.dofs[:, 1:], each.chunk.block.ids[each.chunk.rows]
            firsts = space.faces.cells[dofs - space.storing, 0]
            cell, face = np.nonzero((branches[dofs] > 2) & (firsts != ids[:, None]))
            sides, at = np.column_stack([ids[cell], firsts[cell, face]]), each.chunk.on_faces()
            rows.append(
                [sides, each.rates(state).values[face, cell], at.points()[:, cell, face].T, at.areas[:, cell, face].T]
            )
    return FaceRates(*map(np.concatenate, zip(*rows, strict=True)))


@kernel
def _add_from_first_cells(
    sides: Array, faces: Array, cells: Array, outward: Array, outward_areas: Array, rates: Array, areas: Array
) -> None:
    """Add each cell's rates in the sense of their faces. `faces` is (cells, 1 + faces of one)."""
    for c in range(len(cells)):
        for f in range(len(outward)):
            face = faces[c, 1 + f]
            if sides[face, 0] == cells[c]:
                rates[face] += outward[f, c]
                for axis in range(3):
                    areas[face, axis] = outward_areas[axis, c, f]
            else:
                rates[face] -= outward[f, c]


def cell_imbalance(domain: Domain, flows: list[CellFlow], state: Array, residual: Array) -> float:
    space = domain.space
    assert isinstance(space, HybridSpace)
    # What each of a face's cells must add to its own rate to have the face's. Where the potential is given, or a
    # wellbore's, the rate is the cell's own.
    shortfalls = residual[: len(space.ids)].copy()
    shortfalls[space.inner_faces] /= 2
    for dofs in (*(side.dofs for side in domain.boundaries), *map(space.dofs_on, domain.well_tags)):
        shortfalls[dofs] = 0
    space.update_ghosts(shortfalls)
    worst = max((np.abs(shortfalls[batch.chunk.dofs].sum(axis=1)).max() for batch in domain.batches), default=0.0)
    with collective_errors(domain.comm), np.errstate(all="ignore"):
        largest = max((np.abs(each.rates(state).values).max() for each in flows), default=0.0)
    worst, largest = reduced(domain.comm, [worst, largest], MPI.MAX)
    return float(worst / largest) if largest else 0.0
