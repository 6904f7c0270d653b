"""The solution on the fractures, as a snapshot of its own."""

from collections import defaultdict

import numpy as np

from ..arrays import Array
from ..domain.domain import CellBatch
from ..fem.fracture_cells import FractureChunk
from ..fem.quadrature import Quadrature, add_at
from ..fem.space import CellCentredSpace
from ..io.results.snapshot import Snapshot
from ..mesh import reference
from ..mesh.cells import AROUND, CORNERS
from ..mesh.distributed import Mesh
from ..mesh.halo import Halo
from ..parallel import collective_errors, offset_and_total
from .fields import Fields, Sample
from .snapshots import at_centres, flow_fields


def fracture_snapshot(fields: Fields, index: int, step: int) -> Snapshot | None:
    """None if the case has no fractures. Collective."""
    domain, fluid = fields.domain, fields.operator.case.fluid
    if (fractures := domain.space.fractures) is None:
        return None
    cells = {block.shape: [np.empty((0, CORNERS[block.shape]), np.int32)] for block in fractures.blocks}
    columns: dict[str, list[Array]] = defaultdict(list)
    sums, counts = np.zeros((2, len(fractures.nodes.ids)))
    with collective_errors(domain.comm):
        for batch in domain.fracture_batches:
            chunk = fields.operator.flow.for_reconstruction(batch.chunk, fields.state)
            pieces = reference.subdivision(chunk.shape, fractures.degree)
            cells[chunk.shape].append(chunk.nodes[chunk.owned][:, pieces[:, AROUND[chunk.shape]]])
            for name, values in _cell_data(fields, batch, at_centres(domain, CellBatch(batch.material, chunk))).items():
                columns[name].append(values[chunk.owned].reshape(-1, *values.shape[2:]))
            at_nodes = chunk.at(reference.node_points(chunk.shape, fractures.degree)).values(fields.state)
            add_at(chunk.nodes[chunk.owned], at_nodes[chunk.owned], sums)
            add_at(chunk.nodes[chunk.owned], np.ones(at_nodes[chunk.owned].shape), counts)
    nodes, numbers, owned = _shared_nodes(domain.mesh, sums, counts)
    potential = sums[nodes] / counts[nodes] + np.broadcast_to(domain.hydrostatic_at_nodes, len(sums))[nodes]
    potential = potential if fluid.vacuum is None else np.maximum(potential, fluid.vacuum)
    point_data = {
        "density": fluid.density(potential),
        **({"pressure": fluid.state(potential)} if fluid.physical else {}),
    }
    corners = {
        shape: np.searchsorted(nodes, np.concatenate([each.reshape(-1, CORNERS[shape]) for each in blocks]))
        for shape, blocks in cells.items()
    }
    # A rank without fracture cells learns of the fields from one that has some.
    empty = max(domain.comm.allgather({name: blocks[0][:0] for name, blocks in columns.items()}), key=len)
    cell_data = {name: np.concatenate([none, *columns[name]]) for name, none in empty.items()}
    points = np.ascontiguousarray(domain.node_points(nodes).T)
    return Snapshot(index, step, fields.time, points, owned, numbers, corners, point_data, cell_data)


def _cell_data(fields: Fields, batch: CellBatch, centres: Quadrature) -> dict[str, Array]:
    """Each (cells, straight cells), or with a last axis of 3."""
    chunk, case = batch.chunk, fields.operator.case
    assert isinstance(chunk, FractureChunk)
    constant: dict[str, Array] = {
        "aperture": chunk.apertures[:, None],
        "fracture": np.array(batch.material - len(case.materials) + len(case.fractures), np.int32),
        "cell_id": chunk.block.ids[chunk.rows, None],
    }
    if any(each.permeability for each in case.fractures):
        principal = fields.operator.rock.permeability(batch, centres) or [np.nan]
        constant["permeability"] = np.max(np.broadcast_arrays(*principal), axis=0)
    if isinstance(fields.domain.space, CellCentredSpace):
        name = "cell_pressure" if case.fluid.physical else "cell_density"
        constant[name] = case.fluid.state(fields.potential[chunk.dofs[:, :1]])
    flow = flow_fields(Sample(fields, batch, centres))
    return flow | {name: np.broadcast_to(values, centres.shape) for name, values in constant.items()}


def _shared_nodes(mesh: Mesh, sums: Array, counts: Array) -> tuple[Array, Array, int]:
    """Complete the sums and counts by node. Returns the local nodes that have any, their numbers among all ranks',
    and how many of them this rank owns."""
    halo = Halo.of_ghosts(mesh.comm, mesh.nodes.ids, mesh.nodes.owned, mesh.nodes.owners[mesh.nodes.owned :])
    for by_node in (sums, counts):
        halo.accumulate(by_node)
        halo.update(by_node)
    halo.destroy()
    nodes, owned = np.flatnonzero(counts), int(np.count_nonzero(counts[: mesh.nodes.owned]))
    numbers = offset_and_total(mesh.comm, owned)[0] + np.cumsum(counts > 0) - 1
    mesh.update_ghosts(numbers)
    return nodes, numbers[nodes], owned
