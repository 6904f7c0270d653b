"""What writers are given: the solution at the nodes, and at the centres of straight cells."""

from copy import deepcopy
from functools import cache
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..case.heads import head_at
from ..domain.bedding import grid_indices, is_corner_point
from ..domain.domain import CellBatch, Domain
from ..fem.quadrature import Quadrature, Rule, add_at
from ..fem.space import CellCentredSpace
from ..io.results.series_format import right_handed
from ..io.results.snapshot import Snapshot
from ..mesh import reference
from ..mesh.cells import AROUND, CORNERS
from ..mesh.distributed import Mesh
from ..mesh.halo import Halo
from ..parallel import collective_errors, offset_and_total
from .fields import Fields, Sample
from .layers import LayerResults
from .operator import Operator


class _Share(NamedTuple):
    """A part's place in the cell data."""

    batch: CellBatch
    owned: Array | slice  # this rank's own among its cells
    rows: slice  # of their straight cells


class Snapshots:
    """Holds what is the same in every snapshot of a run. Collective."""

    def __init__(self, operator: Operator) -> None:
        self._domain = domain = operator.domain
        mesh = domain.mesh
        self._points = np.ascontiguousarray(domain.node_points(slice(None)).T)
        self._numbers = offset_and_total(mesh.comm, mesh.nodes.owned)[0] + np.arange(len(mesh.nodes.ids))
        mesh.update_ghosts(self._numbers)

        self._shares: list[_Share] = []
        self._cell_count = 0
        cells = {block.shape: [np.empty((0, CORNERS[block.shape]), np.int32)] for block in mesh.blocks}
        constant = {name: [np.empty(0, np.int32)] for name in ("region", "cell_id", *"ijk" * is_corner_point(mesh))}
        regions = {id(block): _region_numbers(mesh, block.tags) for block in mesh.blocks}
        for batch in domain.rock_batches:
            chunk, pieces = batch.chunk, reference.subdivision(batch.chunk.shape, mesh.degree)
            owned = slice(None) if chunk.owned.all() else chunk.owned
            corners = chunk.nodes[owned][:, pieces].reshape(-1, pieces.shape[1])
            cells[chunk.shape].append(right_handed(chunk.shape, mesh.nodes.points, corners[:, AROUND[chunk.shape]]))
            by_cell = {"region": regions[id(chunk.block)][chunk.rows], **grid_indices(mesh, chunk.block, chunk.rows)}
            by_cell["cell_id"] = chunk.block.ids[chunk.rows].astype(np.int32 if mesh.cell_count < 2**31 else np.int64)
            for name, values in by_cell.items():
                constant[name].append(values[owned].repeat(len(pieces)))
            self._shares.append(_Share(batch, owned, slice(self._cell_count, self._cell_count + len(corners))))
            self._cell_count += len(corners)
        self._cells = {shape: np.concatenate(blocks) for shape, blocks in cells.items()}
        self._constant = {name: np.concatenate(blocks) for name, blocks in constant.items()}
        if any(material.permeability for material in operator.case.materials):
            with collective_errors(mesh.comm):
                self._constant["permeability"] = self._permeability(operator)

    def _permeability(self, operator: Operator) -> Array:
        """(cells,), or (cells, 3) principal values if any rock is anisotropic. It is NaN where the case gives none."""
        mesh = self._domain.mesh
        anisotropic = operator.rock.is_anisotropic
        values = np.zeros((self._cell_count, 3))
        for batch, owned, rows in self._shares:
            centres = at_centres(self._domain, batch)
            principal = operator.rock.permeability(batch, centres) or [np.nan]
            for axis, each in enumerate(principal * mesh.axes if len(principal) == 1 else principal):
                values[rows, axis] = np.broadcast_to(each, centres.shape)[owned].reshape(-1)
        return values if anisotropic else values[:, 0].copy()

    def of_layers(self, fields: Fields, index: int, step: int, found: LayerResults) -> Snapshot:
        """A node has the mean of its cells, since a slope toward a dry cell would mean nothing."""
        domain, fluid, chunks = self._domain, fields.operator.case.fluid, [each.batch.chunk for each in self._shares]
        nodes, dofs = domain.mesh.nodes, np.concatenate([np.empty(0, int), *(chunk.dofs[:, 0] for chunk in chunks)])
        pressures, (sums, counts) = fluid.state(fields.potential), np.zeros((2, len(nodes.ids)))
        for chunk in chunks:
            add_at(chunk.nodes, pressures[chunk.dofs[:, 0]].repeat(chunk.nodes.shape[1]), sums)
            add_at(chunk.nodes, np.ones(chunk.nodes.size), counts)
        halo = Halo.of_ghosts(domain.comm, nodes.ids, nodes.owned, nodes.owners[nodes.owned :])
        for by_node in (sums, counts):
            halo.accumulate(by_node)
            halo.update(by_node)
        halo.destroy()
        point_data = {"density": np.full(len(sums), fluid.reference_density), "pressure": sums / counts}
        cell_data = {name: values[dofs] for name, values in found.by_cell.items()} | {"cell_pressure": pressures[dofs]}
        points, numbers, cells, constant = deepcopy((self._points, self._numbers, self._cells, self._constant))
        mesh = points, nodes.owned, numbers, cells
        return Snapshot(
            index, step, fields.time, *mesh, point_data, cell_data | constant, listed_rates=found.listed_rates
        )

    def take(self, fields: Fields, index: int, step: int) -> Snapshot:
        domain, fluid = self._domain, fields.operator.case.fluid
        potential = fields.at_nodes()
        point_data = {"density": fluid.density(potential)}
        cell_data: dict[str, Array] = {"momentum": np.zeros((self._cell_count, 3))}
        if fluid.physical:
            point_data["pressure"] = fluid.state(potential)
            cell_data["velocity"] = np.empty((self._cell_count, 3))
        cell_data["forchheimer_number"] = np.empty(self._cell_count)
        if (aquifer := fields.operator.aquifer) and aquifer.is_unconfined:
            point_data["head"], cell_data["saturation"] = (
                head_at(fluid, point_data["pressure"]),
                np.empty(self._cell_count),
            )
            if aquifer.is_section:
                point_data["pressure_head"] = point_data["head"] - domain.space.node_coordinates[-1]
        with collective_errors(domain.comm):
            for batch, own, rows in self._shares:
                for name, values in flow_fields(Sample(fields, batch, at_centres(domain, batch))).items():
                    cell_data[name][rows] = values[own].reshape(-1, *values.shape[2:])
        faces = fields.operator.flow.face_rates(fields.state)
        if isinstance(domain.space, CellCentredSpace):
            dofs = np.concatenate([np.empty(0, int), *(batch.chunk.dofs[:, 0] for batch in domain.rock_batches)])
            cell_data["cell_pressure" if fluid.physical else "cell_density"] = fluid.state(fields.potential[dofs])
        # Copies, since a writer may change what it is given.
        points, numbers, cells, constant = deepcopy((self._points, self._numbers, self._cells, self._constant))
        owned = domain.mesh.nodes.owned
        cell_data |= constant
        return Snapshot(index, step, fields.time, points, owned, numbers, cells, point_data, cell_data, faces)


def flow_fields(sample: Sample) -> dict[str, Array]:
    """Each (cells, points), or with a last axis of 3."""
    momentum = np.zeros((*sample.quadrature.shape, 3))
    momentum[..., : len(sample.momentum)] = np.moveaxis(sample.momentum, 0, -1)
    found = {"momentum": momentum}
    if sample.fields.operator.case.fluid.physical:
        found["velocity"] = momentum / sample.density[..., None]
    if (aquifer := sample.fields.operator.aquifer) and aquifer.is_unconfined:
        found["saturation"] = aquifer.in_cells(sample.fields.saturation, sample.batch.chunk)
    numbers = sample.flux_law.forchheimer_number(sample.fields.state, sample.response)
    return found | {"forchheimer_number": numbers * sample.is_wet}


def at_centres(domain: Domain, batch: CellBatch) -> Quadrature:
    chunk = batch.chunk
    if isinstance(domain.space, CellCentredSpace):
        return chunk.gauss(1)
    return Quadrature(chunk, _centres(chunk.shape, domain.mesh.degree))


@cache
def _centres(shape: str, degree: int) -> Rule:
    """The centres of the straight cells that a cell is cut into."""
    points = reference.node_points(shape, degree)[reference.subdivision(shape, degree)].mean(axis=1)
    return Rule(shape, degree, points, np.ones(len(points)))


def _region_numbers(mesh: Mesh, tags: Array) -> Array:
    """The number of each cell's physical group: the last if it has several, and 0 if none."""
    by_tag = {
        tag: place if group.number is None else group.number
        for place, group in enumerate(mesh.groups, 1)
        if group.kind == "cells"
        for tag in group.tags
    }
    distinct, inverse = np.unique(tags, return_inverse=True)
    return np.array([by_tag.get(tag, 0) for tag in distinct.tolist()], np.int32)[inverse]
