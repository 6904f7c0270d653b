"""Rates through faces that balance in each cell, from a method whose potential is continuous.

What enters and leaves at the nodes is shared among the cells and the facets round them. Each inner face starts from
the mean flux in its cells, and then all are changed as little as will balance the cells, in the norm of the energy
(Sun and Wheeler, 2006; Odsaeter, Wheeler, Kvamsdal and Larson, 2017). The solution itself is not changed.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..domain.domain import CellBatch
from ..domain.fracture_sites import facet_tags_by_fracture, fracture_tags
from ..domain.groups import cell_and_facet_tags
from ..fem.locate import places_of
from ..fem.polyhedra import facet_geometry
from ..mesh.cells import CORNERS
from ..mesh.faces import facet_table, find_faces
from ..mesh.fracture_faces import with_fractures
from ..model.operator import Operator
from ..parallel import collective_errors, reduced
from ..terms.term import Stage
from .flows import FlowReader, Tallies, rates_of, sorted_wells
from .grid import Grid
from .node_shares import NodeShares
from .projection import Projection

_CHUNK = 8192  # cells
_NO_RESISTANCE = 1e100  # the conductance from a fracture's middle to its sides, where the potential is continuous


class RecoveredRates(FlowReader):
    def __init__(self, operator: Operator) -> None:
        case, domain = operator.case, operator.domain
        mesh, faces, fractures = domain.mesh, find_faces(domain.mesh), None
        if tags := fracture_tags(case, mesh, facet_tags_by_fracture(case, mesh)):
            fractures, faces = with_fractures(mesh, faces, tags)
        super().__init__(operator, Grid(domain, faces, fractures))
        of_terms = {each.name: cell_and_facet_tags(mesh, each.on, each.key)[1] for each in case.terms}
        self._tags = [side.tags for side in domain.boundaries]
        self._tags += [of_terms.get(name, ()) for name in self.exits[len(self._tags) : self.first_well]]
        self._tags += [well.site.tags for well in operator.wells]
        self._shares = NodeShares(self.grid, sum(self._tags, ()))
        self._weighed: tuple[Array, Projection] | None = None
        self._place_wells()

    def _place_wells(self) -> None:
        """A well at a point draws equally from the cells that hold it, and from the fracture cells at its roots."""
        grid, mesh, cells, exits, points = self.grid, self.operator.domain.mesh, [], [], []
        for way, well in enumerate(self.operator.wells, self.first_well):
            point = np.array([*(well.well.at or (0.0, 0.0))[:2], 0.0])
            places = places_of(mesh, point[:2]) if well.well.at else ()
            rock = np.array([grid.indices(place.block, np.array([place.row]))[0] for place in places], int)
            ends = mesh.nodes.ids[grid.cells.corners[grid.rock_count :, :2]]
            wings = grid.rock_count + np.flatnonzero(np.isin(ends, well.site.wing_roots).any(axis=1))
            for each in (np.sort(rock[rock >= 0]), wings):
                cells.append(each)
                exits.append(np.full(len(each), way))
                points.append(np.tile(point, (len(each), 1)))
        self.wells, order = sorted_wells(cells, exits, points, [0 * each + (0, 0, 1) for each in points])
        counts = np.array([len(each) for each in cells], int)
        self._well_parts = np.repeat(np.arange(len(cells)), counts)[order]
        self._well_counts = reduced(grid.comm, counts)

    def _areas(self) -> Iterator[tuple[slice, Array, Array]]:
        """For some cells at a time: their half-faces' indices (facets, cells) and area vectors (3, facets, cells).

        A fracture cell has its edges alone, for a unit aperture.
        """
        grid, metric, points = self.grid, self.operator.domain.metric, self.operator.domain.mesh.nodes.points
        for block, rows, first in grid.parts:
            table = facet_table(block.shape)
            for start in range(0, len(rows), _CHUNK):
                corners = np.ascontiguousarray(
                    block.vertices[rows[start : start + _CHUNK], : CORNERS[block.shape]], np.int32
                )
                cells = slice(first + start, first + start + len(corners))
                areas, centres = np.zeros((2, 3, len(table), len(corners)))
                facet_geometry(points, corners, table, areas, centres)
                if metric.revolved:
                    areas *= 2 * np.pi * np.abs(centres[0] + points[corners, 0].mean(axis=1))
                areas *= metric.thickness
                yield cells, grid.cells.starts[cells] + np.arange(len(table))[:, None], areas

    @cached_property
    def _saturated_conductances(self) -> Array:
        """From each cell's middle to each of its faces: 2 a.K.a / V, with the law's K at rest."""
        grid, laws, axes = self.grid, self.operator.flow.flux_laws, self.operator.domain.mesh.axes
        is_plain = not grid.comm.allreduce(any(law.stretch is not None for law in laws))

        def tensors(index: int, batch: CellBatch) -> Array:
            law, quadrature, apertures = laws[index], laws[index].plain, batch.chunk.apertures
            secant = quadrature.full(law.conductance(np.zeros(quadrature.shape))[0]).mean(axis=1)
            scale = 2 * secant / quadrature.weights.sum(axis=1) * (1.0 if apertures is None else apertures**2)
            if is_plain:
                return scale[:, None]
            stretch = np.eye(axes)[None, None] if law.stretch is None else law.stretch.matrix
            return scale[:, None] * np.einsum("cqpi,cqpj->cqij", stretch, stretch).mean(axis=1).reshape(-1, axes**2)

        by_cell = grid.by_cell(1 if is_plain else axes**2, tensors)
        found = np.full(len(grid.cells.owners), _NO_RESISTANCE)
        for cells, halves, areas in self._areas():
            if is_plain:
                found[halves] = np.einsum("dfc,dfc->fc", areas, areas) * by_cell[cells, 0]
            else:
                tensor = by_cell[cells].reshape(-1, axes, axes)
                found[halves] = np.einsum("ifc,cij,jfc->fc", areas[:axes], tensor, areas[:axes])
        return found

    def _weigh(self, wetness: Array | float) -> tuple[Array, Projection]:
        """The extended conductances, and their projection. A water table changes both, so that no rate is moved into
        dry ground."""
        aquifer = self.operator.aquifer
        if self._weighed is None or (aquifer and aquifer.is_unconfined):
            if self._weighed:
                self._weighed[1].destroy()
            factors = wetness[self.grid.cells.owners] if isinstance(wetness, np.ndarray) else 1.0
            conductances = self.grid.extended(self._saturated_conductances * factors)
            self._weighed = conductances, Projection(self.grid, conductances)
        return self._weighed

    def heights(self, saturations: Array) -> Array:
        """A node's saturation is that of half a cell above and below it."""
        return (2 * saturations - 0.5).clip(0, 1)

    def _estimates(self, state: Array) -> Array:
        """Extended: each cell's mean flux through its faces."""
        flow, axes = self.operator.flow, self.operator.domain.mesh.axes

        def mean_flux(index: int, batch: CellBatch) -> Array:
            law, apertures = flow.flux_laws[index], batch.chunk.apertures
            flux = flow.mass_flux(batch.chunk, law.plain, state, solved=True)
            flux, weights = law.momentum(law.respond(state)) if flux is None else flux, law.plain.weights
            mean = np.einsum("dcq,cq->cd", flux, weights) / weights.sum(axis=1, keepdims=True)
            return mean if apertures is None else mean * apertures[:, None]

        fluxes, rates = self.grid.by_cell(axes, mean_flux), np.zeros(len(self.grid.cells.owners))
        for cells, halves, areas in self._areas():
            rates[halves] = np.einsum("dfc,cd->fc", areas[:axes], fluxes[cells])
        return self.grid.extended(rates)

    def rates(self, state: Array, stage: Stage, residual: Array, tallies: Tallies) -> tuple[Array, Array]:
        grid, operator, shares = self.grid, self.operator, self._shares
        owned, tags = operator.domain.space.owned, grid.faces.tags[: grid.faces.owned]
        wetness = self.water(state)[0]
        conductances, projection = self._weigh(wetness)
        rates, held, held_ways = self._estimates(state), np.zeros(owned), []
        for way, is_held, outward in self.outward(state, stage, residual):
            if is_held and self._tags[way]:
                held += outward
                held_ways.append(way)
            elif self._tags[way]:
                tallies.faces.add(way, *shares.on_faces(outward, self._tags[way]))
            else:
                tallies.cells.add(way, *shares.in_cells(outward))

        stored = (stage.shift * operator.storage.stored(state) + stage.past)[:owned] if stage.shift else np.zeros(owned)
        drawn = self._well_rates(state, stage, residual, held, stored)
        for way, (well, (rate, _)) in enumerate(zip(operator.wells, drawn, strict=True), self.first_well):
            if well.site.tags and grid.comm.allreduce(len(well.site.face)):
                held_ways.append(way)
            elif well.site.tags:  # on rings, it draws from beyond a negative skin
                tallies.faces.add(
                    way, faces := np.flatnonzero(np.isin(tags, well.site.tags)), np.full(len(faces), rate)
                )
        # One node may lie on two of these, so they are shared out together.
        faces, outward = shares.on_faces(
            held, sum((self._tags[way] for way in held_ways), ()), grid.face_sums(rates), conductances
        )
        for way in held_ways:
            its = np.isin(tags[faces], self._tags[way])
            tallies.faces.add(way, faces[its], outward[its])
        grid.balance(rates, conductances, tallies.faces.net)

        well_rates = drawn.ravel()[self._well_parts] / self._well_counts[self._well_parts]
        taken = tallies.cells.net + np.bincount(self.wells.cells, well_rates, len(tallies.cells.net))
        if stage.shift:
            taken += self.in_cells(stored, wetness)
        projection.correct(rates, taken)
        return rates, well_rates

    def in_cells(self, masses: Array, wetness: Array | float = 1.0) -> Array:
        cells, shares = self._shares.in_cells(masses, self._pores[:, 0] * wetness)
        return np.bincount(cells, shares, len(self.grid.cells.ids))

    def _well_rates(self, state: Array, stage: Stage, residual: Array, held: Array, stored: Array) -> Array:
        """(wells, 2): what each one's connections draw from the rock, and from fractures. What passes through the nodes
        of a meshed well's face is added to `held`, and the storage of its bore moves there from `stored`."""
        drawn = np.zeros((len(self.operator.wells), 2))
        with collective_errors(self.grid.comm), np.errstate(all="ignore"):
            for row, well in zip(drawn, self.operator.wells, strict=True):
                site, connections = well.site, well.wellbore.connections
                if connections:
                    rates = connections.inflow(state, stage).rates
                    row[:] = [each.sum() for each in np.split(rates, [len(rates) - site.fracture_count])]
                if len(site.face):
                    own = sum(rates_of(term, state, stage)[site.face] for term in (well, connections) if term)
                    held[site.face] += own - residual[site.face]
                    if well.well.storage and site.is_home and not site.has_own_dof:
                        held[site.dofs[0]] += stored[site.dofs[0]]
                        stored[site.dofs[0]] = 0
        return reduced(self.grid.comm, drawn)

    def destroy(self) -> None:
        self._shares.destroy()
        if self._weighed:
            self._weighed[1].destroy()
