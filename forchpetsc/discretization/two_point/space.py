"""The space of the two-point method: one potential in each cell, and one on each face that has a condition."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...arrays import Array
from ...domain.domain import CellBatch
from ...fem.locate import Place
from ...fem.polyhedra import Polyhedra
from ...fem.quadrature import Metric
from ...fem.space import FractureIndex
from ...mesh.connections import CLOSED, ConnectionGraph
from ...mesh.distributed import Mesh
from ...mesh.faces import CellFaces, Faces, find_faces
from ...mesh.fracture_faces import SIDES, with_fractures
from ...mesh.fractures import FractureBlock, FractureTags
from ...mesh.halo import Halo
from ...mesh.parts import CellBlock
from ..mixed.space import HybridSpace
from .cells import ThinTwoPointChunk, TwoPointChunk
from .half_cells import half_transmissibilities

_CHUNK_CELLS = 16_384
_FACES_KEPT_BELOW = 100_000  # cells


class TwoPointSpace(HybridSpace):
    """The hybrid space, less the faces whose potential follows from that of their cells. Collective.

    A face keeps its dof if it has one of the `named` tags, or if more than two cells may meet there. If the space
    `is_open`, every outer face does too. The dofs are numbered as in `ConnectionGraph`.

    Attributes:
        materials: (dofs,) the index of each cell's material, after `note_materials`.
        multipliers, given: The faces' multipliers and two-point connections, if the mesh has any.
    """

    takes_connections = True
    ANY_MATERIAL, NO_MATERIAL = -1, -2  # of a face's dof, and of one at a junction
    # The Green's function of a square grid gives reaches of 0.49, 0.67 and 0.88 on one, two and four squares.
    fracture_index = FractureIndex(reach=0.49, power=0.43, to_edge=1 / 2, to_inside=1e-3)

    def __init__(
        self,
        mesh: Mesh,
        metric: Metric,
        fractures: FractureTags | None = None,
        named: Sequence[int] = (),
        is_open: bool = True,
    ) -> None:
        self.mesh, self.metric, self.node_coordinates = mesh, metric, mesh.nodes.points.T
        self._rows = [np.flatnonzero(mesh.owns(block)) for block in mesh.blocks]
        if fractures:
            self.fractures, self.faces = with_fractures(mesh, self.faces, fractures)
            self._rows += [np.arange(len(block.ids)) for block in self.fractures.blocks]
        self._first_cells = np.cumsum([0, *map(len, self._rows)])
        self.storing, self._whole = int(self._first_cells[-1]), {}
        ids = np.concatenate([block.ids[rows] for block, rows in zip(self.blocks, self._rows, strict=True)])
        counts = [np.diff(each.starts)[rows] for each, rows in zip(self.faces.blocks, self._rows, strict=True)]
        self.connections = graph = ConnectionGraph(
            mesh.comm, self.faces, ids, np.concatenate(counts), self._kept(named, is_open)
        )
        self.ids, self.owned, self._halo = graph.ids, self.storing + len(graph.kept), graph.dof_halo
        self.chart_end = sum(len(block.ids) for block in mesh.blocks)  # each vertex would take 64 bytes, for no dof
        self.pairs = graph.dofs[: graph.owned]
        self.materials = np.where(self.ids % 2, self.ANY_MATERIAL, 0).astype(np.int16)
        self.multipliers, self.given = self.faces.multipliers, self.faces.connections
        self._kept_cells, self._kept_tags = self.faces.cells[graph.kept], self.faces.tags[graph.kept]
        if mesh.comm.size == 1 and self.storing > _FACES_KEPT_BELOW and not (mesh.listed_faces or fractures):
            del self.faces  # only results need them, and one rank can find them again at any time
        self._locate_dofs()

    @cached_property
    def faces(self) -> Faces:  # type: ignore[override]
        return find_faces(self.mesh, connections=True)

    def _kept(self, named: Sequence[int], is_open: bool) -> Array:
        faces, mesh = self.faces, self.mesh
        is_kept = faces.cells[:, 1] < 0 if is_open else np.zeros(len(faces.ids), bool)
        tagged = np.flatnonzero(faces.tags != 0)
        is_kept[tagged[np.isin(faces.tags[tagged], named)]] = True
        for block in self.blocks[len(mesh.blocks) :]:
            is_kept[self.cell_faces(block).faces.reshape(-1, block.facet_tags.shape[1] + SIDES)[:, :-SIDES]] = True
        if mesh.dimension < mesh.axes:
            counts = np.bincount(np.concatenate([each.faces for each in faces.blocks]), minlength=len(is_kept)) * 1.0
            halo = Halo.of_ghosts(mesh.comm, faces.ids, faces.owned, faces.owners)
            halo.accumulate(counts)
            halo.update(counts)
            halo.destroy()
            is_kept |= counts > 2
        return is_kept

    def _locate_dofs(self) -> None:
        self.coordinates = np.zeros((self.mesh.axes, len(self.ids)))
        for chunk in self._all_chunks(self.blocks):
            cells, positions = chunk.own_dofs, chunk.positions()
            self.coordinates[:, cells] = positions[: self.mesh.axes]
            if positions is chunk.centroids and isinstance(cells, slice) and self.mesh.axes == 3:
                chunk.centroids = self.coordinates[:, cells]  # one copy serves both
            face, cell = self._own_faces(chunk)
            if len(cell):
                offsets = np.broadcast_to(chunk.geometry().offsets, (3, *chunk.ends.shape))[:, face, cell]
                self.coordinates[:, chunk.dofs[cell, 1 + face]] = (chunk.centroids[:, cell] + offsets)[: self.mesh.axes]
        for axis in self.coordinates:
            self.update_ghosts(axis)

    def _own_faces(self, chunk: TwoPointChunk) -> tuple[Array, Array]:
        """Which face of which cell, for the kept faces whose first cells are in the chunk."""
        if chunk.dofs.max() < self.storing:
            return np.empty(0, int), np.empty(0, int)
        cell, face = np.divmod(
            np.flatnonzero((chunk.dofs >= self.storing) & (chunk.dofs < self.owned)), 1 + len(chunk.ends)
        )
        firsts = self._kept_cells[chunk.dofs[cell, face] - self.storing, 0]
        is_first = 2 * firsts == self.ids[chunk.dofs[cell, 0]]
        return face[is_first] - 1, cell[is_first]

    def note_materials(self, batches: Sequence[CellBatch]) -> None:
        materials = np.where(self.branches() > 2, self.NO_MATERIAL, self.ANY_MATERIAL).astype(float)
        for batch in batches:
            materials[batch.chunk.dofs[:, 0]] = batch.material
        self.update_ghosts(materials)
        self.materials = materials.astype(np.int16)

    def branches(self) -> Array:
        """(dofs,) how many cells meet at each kept face."""
        seconds = self.pairs[:, 1]
        seconds = seconds[seconds >= self.storing]
        counts = np.bincount(seconds[self.ids[seconds] % 2 == 1], minlength=len(self.ids)) * 1.0
        self.accumulate(counts)
        self.update_ghosts(counts)
        return counts

    def cell_faces(self, block: CellBlock) -> CellFaces:
        return self.faces.blocks[self._index(block)]

    @cached_property
    def connection_faces(self) -> Array:
        """(connections,) indices into `faces`. It does not communicate."""
        out = np.empty(len(self.connections.dofs) + 1, np.int32)  # the last is for the closed faces
        out[self.connections.ends >> 1] = np.concatenate([each.faces for each in self.faces.blocks])
        return out[:CLOSED]

    def connection_areas(self) -> Array:
        """(connections, 3): the area times the unit normal, from the first end to the second."""
        out = np.zeros((3, self.connections.dofs.size + 1))
        for chunk in self._all_chunks(self.blocks):
            out[:, chunk.ends] = chunk.geometry().areas
        out = np.ascontiguousarray(out[:, :CLOSED]).reshape(3, -1, 2)
        self.connections.complete(out)
        return np.ascontiguousarray(out[..., 0].T)

    @cached_property
    def inner_faces(self) -> Array:
        return self.storing + np.flatnonzero(self._kept_cells[:, 1] >= 0)

    def anchors(self) -> Array:
        """A face lies on its first cell's point."""
        anchors = np.empty(self.owned, np.int32)
        for mesh in filter(None, (self.mesh, self.fractures)):
            for block in mesh.blocks:
                anchors[self.cell_dofs(block, self.cells(block))] = mesh.cell_points(block)[self.cells(block)]
        for chunk in self._all_chunks(self.blocks):
            face, cell = self._own_faces(chunk)
            anchors[chunk.dofs[cell, 1 + face]] = anchors[chunk.dofs[cell, 0]]
        return anchors

    def cell_dofs(self, block: CellBlock, rows: Array) -> Array:
        if len(self.cells(block)) == len(block.ids):
            return self._first_cells[self._index(block)] + rows
        return super().cell_dofs(block, rows)

    def _all_chunks(self, blocks: list[CellBlock]) -> Iterator[TwoPointChunk]:
        for chunk in super()._all_chunks(blocks):
            assert isinstance(chunk, TwoPointChunk)
            yield chunk

    def _new_chunks(self, block: CellBlock, rows: Array) -> Iterator[TwoPointChunk]:
        cells = self.cell_dofs(block, rows)
        counts = self.connections.starts[cells + 1] - self.connections.starts[cells]
        for count in np.flatnonzero(np.bincount(counts)).tolist():
            alike = rows[counts == count]
            for some in np.split(alike, range(_CHUNK_CELLS, len(alike), _CHUNK_CELLS)):
                piece = slice(some[0], some[-1] + 1) if (np.diff(some) == 1).all() else some
                if isinstance(block, FractureBlock):
                    yield ThinTwoPointChunk(self, block, piece, count)
                else:
                    yield TwoPointChunk(self, block, piece, count)

    def dofs_on(self, tags: tuple[int, ...]) -> Array:
        return self.storing + np.flatnonzero(np.isin(self._kept_tags, tags))

    def tagged(self, block: CellBlock, tags: tuple[int, ...]) -> list[Array]:
        """A face between two cells counts in its first."""
        found = [np.empty((2, 0), int)]
        for chunk in self._all_chunks([block]):
            faces, cells = self._own_faces(chunk)
            has_tag = np.isin(self._kept_tags[chunk.dofs[cells, 1 + faces] - self.storing], tags)
            rows = self.cells(block)[chunk.dofs[cells, 0] - self._first_cells[self._index(block)]]
            found.append(np.array([rows, faces])[:, has_tag])
        rows, faces = np.hstack(found)
        return [np.sort(rows[faces == face]) for face in range(faces.max(initial=-1) + 1)]

    def facet_dofs(self, block: CellBlock) -> list[Array]:
        """What lies across each."""
        cells = self.cell_dofs(block, self.cells(block))[:, None]
        ends = self.connections.ends[self.connections.starts[cells] + np.arange(block.facet_tags.shape[1])]
        return list(self.connections.across(ends, cells).T[..., None])

    def interpolation(self, place: Place) -> Place:
        (chunk,) = self._new_chunks(place.block, np.array([place.row]))
        offset = chunk.at(place.local[None]).points()[:, 0, 0] - chunk.centroids[:, 0]
        dofs, unit = np.unique(chunk.dofs), np.zeros(len(self.ids))
        weights = (dofs == chunk.dofs[0, 0]) * 1.0
        for index, dof in enumerate(dofs):
            unit[dof] = 1
            weights[index] += offset @ chunk.gradient(unit)[:, 0]
            unit[dof] = 0
        return replace(place, nodes=dofs, basis=weights)

    def hybrid_stiffness(self, cells: Polyhedra, shape: str) -> Array:
        halves = half_transmissibilities(cells.areas, cells.offsets).T
        drops = np.column_stack([np.ones(halves.shape[1]), -np.eye(halves.shape[1])])
        return np.einsum("cf,fi,fj->cij", halves, drops, drops)

    def _half_transmissibilities(self) -> Iterator[tuple[TwoPointChunk, Array]]:
        for chunk in self._all_chunks(self.mesh.blocks):
            yield chunk, half_transmissibilities(chunk.cells.areas, chunk.cells.offsets)

    def _transmissibilities(self) -> Array:
        resistances = np.zeros(self.connections.dofs.size + 1)
        for chunk, values in self._half_transmissibilities():
            resistances[chunk.ends] = 1 / values
        return 1 / (resistances[:CLOSED:2] + resistances[1::2])

    def laplacian(self) -> Iterator[tuple[Array, Array]]:
        """On one rank."""
        yield self._transmissibilities()[:, None, None] * np.array([[1.0, -1.0], [-1.0, 1.0]]), self.pairs

    def cubed_flux(self, potential: Array) -> float:
        """On one rank. It is the sum, over the half cells, of the rate times Darcy's drop times the speed."""
        total, transmissibilities = 0.0, np.append(self._transmissibilities(), 0.0)
        for chunk, halves in self._half_transmissibilities():
            rates = transmissibilities[chunk.ends >> 1] * (potential[chunk.dofs[:, 0]] - potential[chunk.dofs[:, 1:].T])
            sections = np.linalg.norm(chunk.cells.areas, axis=0)
            mean = (chunk.cells.offsets * rates).sum(axis=1, keepdims=True) / chunk.volumes
            along = (mean**2).sum(axis=0) - ((mean * chunk.cells.areas).sum(axis=0) / sections) ** 2
            total += float(np.sum(rates**2 / halves * np.sqrt((rates / sections) ** 2 + np.abs(along))))
        return total

    def destroy(self) -> None:
        self.connections.destroy()
