"""The flow of a method that conserves mass in each cell, and so has the rates already."""

import numpy as np

from ..arrays import Array
from ..mesh.faces import Faces
from ..model.operator import Operator
from ..parallel import collective_errors, positions, reduced
from ..terms.term import Stage
from .flows import FlowReader, Tallies, sorted_wells
from .grid import Grid

_UP = (0.0, 0.0, 1.0)


class CellRates(FlowReader):
    """The space's first dofs are the grid's cells. Its other own dofs are faces, whose ids are twice theirs plus 1."""

    def __init__(self, operator: Operator, faces: Faces) -> None:
        domain, space = operator.domain, operator.domain.space
        super().__init__(operator, Grid(domain, faces, space.fractures))
        self._face_of_dof = positions(faces.ids[: faces.owned], space.ids[space.storing : space.owned] // 2)
        cells, exits, points, axes, self._well_faces, self._in_cells = [], [], [], [], [], []
        for way, well in enumerate(operator.wells, self.first_well):
            site = well.site
            dofs = site.connections.rock[:, 0] if site.connections else np.empty(0, int)
            self._in_cells.append(dofs < space.storing)
            joined = self._face_of_dof[dofs[dofs >= space.storing] - space.storing]
            self._well_faces.append(np.union1d(joined, np.flatnonzero(np.isin(faces.tags[: faces.owned], site.tags))))
            dofs = dofs[dofs < space.storing]
            cells.append(dofs)
            exits.append(np.full(len(dofs), way))
            points.append(domain.dof_points(dofs).T.copy())
            axes.append(np.tile(_UP, (len(dofs), 1)))
            if well.well.at:
                points[-1][:, :2] = well.well.at[:2]
            elif site.trace and len(dofs):
                rows = positions(site.trace.ids, space.ids[dofs])  # a fracture's cells are not among them
                points[-1][rows >= 0] = site.trace.points[rows[rows >= 0]]
                nearest = [np.linalg.norm(site.trace.points - each, axis=1).argmin() for each in points[-1][rows < 0]]
                rows[rows < 0] = nearest
                axes[-1] = site.trace.directions[rows]
        self._listed = {}  # the cells of each term that is a list of wells
        for way, term in enumerate(operator.outer):
            if term.well_dofs is not None:
                self._listed[way] = dofs = term.well_dofs
                cells.append(dofs)
                exits.append(np.full(len(dofs), way))
                points.append(domain.dof_points(dofs).T)
                axes.append(np.tile(_UP, (len(dofs), 1)))
        self.wells, self._order = sorted_wells(cells, exits, points, axes)

    def rates(self, state: Array, stage: Stage, residual: Array, tallies: Tallies) -> tuple[Array, Array]:
        grid, operator, storing = self.grid, self.operator, self.operator.domain.space.storing
        rates, well_rates = np.empty(len(grid.cells.owners)), []
        with collective_errors(grid.comm), np.errstate(all="ignore"):
            for chunk in (batch.chunk for batch in operator.domain.batches):
                outward = operator.flow.cell_rates(chunk, state)
                starts = grid.cells.starts[grid.indices(chunk.block, chunk.rows)]
                rates[starts + np.arange(len(outward))[:, None]] = outward
            for well, in_cell in zip(operator.wells, self._in_cells, strict=True):
                connections = well.wellbore.connections
                well_rates.append(connections.inflow(state, stage).rates[in_cell] if connections else np.empty(0))
        rates, well_rates = grid.extended(rates), self._without_crossflow(well_rates)
        for way, _, outward in self.outward(state, stage, residual):
            if way in self._listed:
                well_rates.append(outward[self._listed[way]])
                continue
            cells, faces = np.flatnonzero(outward[:storing]), np.flatnonzero(outward[storing:])
            (tallies.tops if operator.outer[way].through_top else tallies.cells).add(way, cells, outward[cells])
            tallies.faces.add(way, self._face_of_dof[faces], outward[storing + faces])
        if grid.comm.allreduce(sum(map(len, self._well_faces))):
            sums = grid.face_sums(rates)
            for way, faces in enumerate(self._well_faces, self.first_well):
                tallies.faces.add(way, faces, sums[faces] - tallies.faces.net[faces])
        # The sides of a face differ by the solver's residual.
        grid.balance(rates, np.abs(rates), tallies.faces.net)
        return rates, np.concatenate([[], *well_rates])[self._order]

    def in_cells(self, masses: Array) -> Array:
        return masses

    def _without_crossflow(self, by_well: list[Array]) -> list[Array]:
        """A well at a point between cells lets water pass from one to another. Only its net rate takes particles."""
        sums = reduced(self.grid.comm, [(each.clip(min=0).sum(), each.clip(max=0).sum()) for each in by_well])
        found = []
        for well, rates, (taken, given) in zip(self.operator.wells, by_well, sums, strict=True):
            if well.well.at and taken and given:
                net = taken + given
                rates = rates.clip(min=0) * (net / taken) if net > 0 else rates.clip(max=0) * (net / given)
            found.append(rates)
        return found
