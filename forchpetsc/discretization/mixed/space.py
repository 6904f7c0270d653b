"""The space of the hybridised Raviart-Thomas method: one potential in each cell, and one on each face."""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from functools import cache, cached_property

import numpy as np

from ...arrays import Array
from ...fem.locate import Place
from ...fem.polyhedra import Polyhedra, facet_geometry, polyhedra
from ...fem.quadrature import Chunk, Metric, Quadrature, Rule, add_at, chunk_rows, gauss_rule
from ...fem.space import CellCentredSpace, FractureIndex
from ...mesh import reference
from ...mesh.distributed import Mesh
from ...mesh.faces import CellFaces, Faces, facet_table, find_faces
from ...mesh.halo import Halo
from ...mesh.parts import CellBlock
from . import mimetic


class HybridSpace(CellCentredSpace):
    """The dofs are this rank's own cells, then its own faces, then the other faces of those cells. Collective."""

    overlaps = False
    # On one, two and four squares the reach measures 1.01, 0.99 and 1.06.
    fracture_index = FractureIndex(reach=1.02, power=0.0, to_edge=2 / 3, to_inside=1 / 3)

    def __init__(self, mesh: Mesh, metric: Metric) -> None:
        super().__init__(mesh, metric)
        self.faces = faces = self._find_faces()
        self._rows = [np.flatnonzero(np.diff(each.starts)) for each in faces.blocks]
        self._first_cells = np.cumsum([0, *map(len, self._rows)])
        self.storing = int(self._first_cells[-1])
        cell_ids = [block.ids[rows] for block, rows in zip(self.blocks, self._rows, strict=True)]
        self.ids = np.concatenate([2 * np.concatenate(cell_ids), 2 * faces.ids + 1])
        self.owned = self.storing + faces.owned
        self._halo = Halo.of_ghosts(mesh.comm, self.ids, self.owned, faces.owners)
        self._last_shapes: Polyhedra | None = None
        self._whole: dict[int, list[HybridChunk]] = {}  # the chunks of all of a block's cells
        self.coordinates = np.empty((mesh.axes, len(self.ids)))
        for chunk in self._all_chunks(self.blocks):
            for out, centroids, offsets in zip(self.coordinates, chunk.centroids, chunk.cells.offsets, strict=False):
                out[chunk.dofs[:, 0]], out[chunk.dofs[:, 1:].T] = centroids, centroids + offsets
        if mesh.listed_faces and mesh.listed_faces.far_centres is not None:
            self._place_bridges()

    def _place_bridges(self) -> None:
        """A face across a gap has two centres. Its dof lies at its first cell's, on every rank."""
        for block, halves in zip(self.mesh.blocks, self.faces.blocks, strict=True):
            _, faces, is_first = self._half_faces(block)
            assert halves.centres is not None
            self.coordinates[:, self.storing + faces[is_first]] = halves.centres[is_first].T
        for axis in self.coordinates:
            self._halo.update(axis)

    def _find_faces(self) -> Faces:
        return find_faces(self.mesh)

    @cached_property
    def inner_faces(self) -> Array:
        return self.storing + np.flatnonzero(self.faces.cells[:, 1] >= 0)

    def _index(self, block: CellBlock) -> int:
        return [other is block for other in self.blocks].index(True)

    def _all_chunks(self, blocks: list[CellBlock]) -> Iterator["HybridChunk"]:
        return (chunk for block in blocks for chunk in self.chunks(block, self.cells(block)))

    def _half_faces(self, block: CellBlock) -> tuple[Array, Array, Array]:
        """For each half-face of a block: its cell's row, its face, and whether that cell is the face's first."""
        halves = self.faces.blocks[self._index(block)]
        rows = np.repeat(np.arange(len(block.ids)), np.diff(halves.starts))
        return rows, halves.faces, self.faces.cells[halves.faces, 0] == block.ids[rows]

    def anchors(self) -> Array:
        """A face lies on its first cell's point."""
        cells, faces = [], []
        for mesh in filter(None, (self.mesh, self.fractures)):
            for block in mesh.blocks:
                points, (rows, _, is_first) = mesh.cell_points(block), self._half_faces(block)
                cells.append(points[self.cells(block)])
                faces.append(points[rows[is_first]])
        return np.concatenate(cells + faces)

    def update_ghosts(self, values: Array) -> None:
        self._halo.update(values)

    def accumulate(self, values: Array) -> None:
        self._halo.accumulate(values)

    def cells(self, block: CellBlock) -> Array:
        return self._rows[self._index(block)]

    def cell_dofs(self, block: CellBlock, rows: Array) -> Array:
        return self._first_cells[self._index(block)] + np.searchsorted(self.cells(block), rows)

    def chunks(self, block: CellBlock, rows: Array) -> Iterator["HybridChunk"]:
        if len(rows) < len(self.cells(block)):
            return self._new_chunks(block, rows)
        if id(block) not in self._whole:
            self._whole[id(block)] = list(self._new_chunks(block, rows))
        return iter(self._whole[id(block)])

    def _new_chunks(self, block: CellBlock, rows: Array) -> Iterator["HybridChunk"]:
        halves = self.faces.blocks[self._index(block)]
        counts = halves.starts[rows + 1] - halves.starts[rows]
        for count in np.flatnonzero(np.bincount(counts)).tolist():
            for some in chunk_rows(self.mesh, block, rows[counts == count]):
                chunk = HybridChunk(self, block, some, halves, count)
                # On a box, all chunks then share one geometry.
                if self._last_shapes and chunk.cells.is_congruent(self._last_shapes):
                    chunk.cells = self._last_shapes
                self._last_shapes = chunk.cells
                yield chunk

    def dofs_on(self, tags: tuple[int, ...]) -> Array:
        tagged = np.flatnonzero(self.faces.tags[: self.faces.owned])
        return self.storing + tagged[np.isin(self.faces.tags[tagged], tags)]

    def tagged(self, block: CellBlock, tags: tuple[int, ...]) -> list[Array]:
        """A face between two cells counts in its first."""
        halves, is_tagged = self.faces.blocks[self._index(block)], np.zeros(len(self.faces.ids), bool)
        is_tagged[self.dofs_on(tags) - self.storing] = True
        found = np.flatnonzero(is_tagged[halves.faces])
        rows = np.searchsorted(halves.starts, found, side="right") - 1
        is_first = self.faces.cells[halves.faces[found], 0] == block.ids[rows]
        rows, places = rows[is_first], (found - halves.starts[rows])[is_first]
        return [rows[places == place] for place in range(places.max(initial=-1) + 1)]

    def facet_dofs(self, block: CellBlock) -> list[Array]:
        faces = self.faces.blocks[self._index(block)].faces.reshape(-1, block.facet_tags.shape[1], 1)
        return list(self.storing + faces.transpose(1, 0, 2))

    def interpolation(self, place: Place) -> Place:
        (chunk,) = self.chunks(place.block, np.array([place.row]))
        offset = chunk.at(place.local[None]).points()[:, 0, 0] - chunk.centroids[:, 0]
        weights = offset @ chunk.cells.areas[..., 0] * np.ravel(chunk.inner_share) / chunk.cells.volumes[0]
        return replace(place, nodes=chunk.dofs[0], basis=np.append(1 - weights.sum(), weights))

    def at_nodes(self, values: Array) -> Array:
        """The mean of the linear reconstructions in the cells round each node."""
        nodes = self.mesh.nodes
        sums, counts = np.zeros((2, len(nodes.ids)))
        for chunk in self._all_chunks(self.mesh.blocks):
            add_at(chunk.nodes, chunk.at(reference.node_points(chunk.shape, 1)).values(values), sums)
            add_at(chunk.nodes, np.ones(chunk.nodes.shape), counts)
        halo = Halo.of_ghosts(self.mesh.comm, nodes.ids, nodes.owned, nodes.owners[nodes.owned :])
        for by_node in (sums, counts):
            halo.accumulate(by_node)
            halo.update(by_node)
        halo.destroy()
        return sums / counts

    def hybrid_stiffness(self, cells: Polyhedra, shape: str) -> Array:
        """The elements (cells, 1 + faces, 1 + faces) of Darcy's law with g = 1, with a potential on every face."""
        return mimetic.stiffness(mimetic.Element(cells, shape))

    def laplacian(self) -> Iterator[tuple[Array, Array]]:
        for chunk in self._all_chunks(self.mesh.blocks):
            yield self.hybrid_stiffness(chunk.cells, chunk.shape), chunk.dofs

    def cubed_flux(self, potential: Array) -> float:
        total = 0.0
        for chunk in self._all_chunks(self.mesh.blocks):
            element = mimetic.Element(chunk.cells, chunk.shape)
            rates = mimetic.product(element.transmissibility(), mimetic.gather_drops(potential, chunk.dofs))
            total += float(np.vdot(chunk.cells.cones, element.fluxes(rates)[1] ** 3))
        return total

    def destroy(self) -> None:
        self._halo.destroy()


class HybridChunk(Chunk):
    """Own cells with one number of faces. Each one's `dofs` are itself and then its faces.

    Attributes:
        centroids: (3, cells).
        multipliers: (faces, cells) of the transmissibility; None if all are 1.
    """

    def __init__(
        self, space: HybridSpace, block: CellBlock, rows: Array | slice, halves: CellFaces, count: int
    ) -> None:
        super().__init__(space.mesh, space.metric, space.node_coordinates, block, rows)
        rows = np.arange(rows.start, rows.stop) if isinstance(rows, slice) else rows
        places = halves.starts[rows] + np.arange(count)[:, None]
        faces = halves.faces[places]
        self.dofs = np.empty((len(rows), 1 + count), np.int32)
        self.dofs[:, 0], self.dofs[:, 1:] = space.cell_dofs(block, rows), space.storing + faces.T
        self.multipliers = None if space.faces.multipliers is None else space.faces.multipliers[faces]
        if self.multipliers is not None and (self.multipliers == 1).all():
            self.multipliers = None

        self.cells, self.centroids = self.measure(self.nodes, halves.listed(places))
        self._first_face = space.storing

    def faces(self) -> Array:
        """(faces, cells) indices into the space's `faces`."""
        return self.dofs[:, 1:].T - self._first_face

    def measure(self, nodes: Array, listed: tuple[Array, Array] | None) -> tuple[Polyhedra, Array]:
        """The cells with these nodes, and their centroids. Their faces are the facets, unless they are `listed`."""
        mesh, middles, table = self.mesh, np.zeros((3, len(nodes))), facet_table(self.shape)
        areas, centres = np.zeros((2, 3, len(table) if listed is None else listed[0].shape[1], len(nodes)))
        for out, axis in zip(middles, self.coordinates, strict=False):
            out[:] = axis[nodes] @ np.full(nodes.shape[1], 1 / nodes.shape[1])
        if listed is None:
            facet_geometry(mesh.nodes.points, nodes, table, areas, centres)
        else:
            areas[: mesh.axes], centres[: mesh.axes] = listed[0], listed[1] - middles[: mesh.axes, None]
        cells, shifts = polyhedra(areas, centres, mesh.dimension)
        return self.thickened(cells, middles + shifts), middles + shifts

    def thickened(self, cells: Polyhedra, centroids: Array) -> Polyhedra:
        if self.metric == Metric():
            return cells
        return cells.thickened(self.metric.thickness * (2 * np.pi * centroids[0] if self.metric.revolved else 1.0))

    @cached_property
    def owned(self) -> Array:
        return np.ones(len(self), bool)

    @property
    def inner_share(self) -> Array | float:
        """Of the drop to each face, what falls in the rock and not across a barrier on the face."""
        return 1.0 if self.multipliers is None else np.minimum(self.multipliers, 1.0)

    def gauss(self, exactness: int) -> "CellQuadrature":
        """The centroid serves what does not vary in a cell, for which `Domain.exactness` asks 2."""
        if exactness <= 2:
            return CentroidQuadrature(self, middle_rule(self.shape))
        return CellQuadrature(self, gauss_rule(self.shape, 1, exactness))

    def at(self, points: Array, weights: Array | None = None) -> "CellQuadrature":
        return CellQuadrature(self, Rule(self.shape, 1, points, np.ones(len(points)) if weights is None else weights))

    def on_faces(self) -> "FaceQuadrature":
        return FaceQuadrature(self, slice(None))

    def on_facet(self, facet: int, exactness: int) -> tuple["FaceQuadrature", Array]:
        areas = self.cells.areas[: self.mesh.axes, facet, :, None]
        return FaceQuadrature(self, slice(facet, facet + 1)), areas / np.linalg.norm(areas, axis=0)


@cache
def middle_rule(shape: str) -> Rule:
    return Rule(shape, 1, reference.node_points(shape, 1).mean(axis=0)[None], np.ones(1))


class CellQuadrature(Quadrature):
    """The potential is reconstructed as u + G . (x - centroid), with G = sum(a_f (u_f - u)) / V by Gauss's theorem.
    The test function is 1 in the cell."""

    chunk: HybridChunk
    _stretch: Array | None = None

    @cached_property
    def weights(self) -> Array:
        weights = Quadrature(self.chunk, self.rule).weights
        return weights * (self.chunk.cells.volumes / weights.sum(axis=1))[:, None]

    @property
    def for_gradients(self) -> "FaceQuadrature":
        return self.chunk.on_faces()

    def stretched(self, matrix: Array) -> "CellQuadrature":
        other = copy(self)
        other._stretch = matrix
        return other

    def _gradient(self, by_dof: Array) -> Array:
        """(3, cells, 1)."""
        cells, drops = self.chunk.cells, mimetic.gather_drops(by_dof, self.chunk.dofs) * self.chunk.inner_share
        return (np.einsum("dfc,fc->dc", cells.areas, drops) / -cells.volumes)[..., None]

    def values(self, by_dof: Array) -> Array:
        offsets = self.points()
        offsets -= self.chunk.centroids[..., None]
        return by_dof[self.chunk.dofs[:, :1]] + np.einsum("dc,dcq->cq", self._gradient(by_dof)[..., 0], offsets)

    def gradients(self, by_dof: Array) -> Array:
        axes = self.chunk.mesh.axes
        gradient = self._gradient(by_dof)[:axes]
        if self._stretch is not None:
            gradient = np.einsum("...pd,d...->p...", self._stretch, gradient)
        return np.broadcast_to(gradient, (axes, *self.shape)).copy()

    def integrate(self, values: Array | float, by_dof: Array, weights: Array | None = None) -> None:
        by_dof[self.chunk.dofs[:, 0]] += ((self.weights if weights is None else weights) * values).sum(axis=1)


class CentroidQuadrature(CellQuadrature):
    @cached_property
    def weights(self) -> Array:
        return self.chunk.cells.volumes[:, None]

    def points(self) -> Array:
        return self.chunk.centroids[..., None].copy()

    def values(self, by_dof: Array) -> Array:
        return by_dof[self.chunk.dofs[:, :1]]


class FaceQuadrature(Quadrature):
    """The midpoint rule on some of each cell's faces. The rock's properties are those at the cell's centroid.

    Attributes:
        areas: (3, cells, faces), times the outward normals.
    """

    chunk: HybridChunk

    def __init__(self, chunk: HybridChunk, faces: slice) -> None:
        super().__init__(chunk, middle_rule(chunk.shape))
        self._faces, self._dofs = faces, chunk.dofs[:, 1:][:, faces].copy()
        self.shape = len(self._dofs), self._dofs.shape[1]
        self.areas = chunk.cells.areas[:, faces].transpose(0, 2, 1)
        if chunk.metric.revolved:
            self.areas = self.areas * self.points()[0] / chunk.centroids[0, :, None]

    @cached_property
    def weights(self) -> Array:
        return np.linalg.norm(self.areas, axis=0)

    @property
    def for_rock(self) -> Quadrature:
        return self.chunk.gauss(1)

    def points(self) -> Array:
        return self.chunk.centroids[..., None] + self.chunk.cells.offsets[:, self._faces].transpose(0, 2, 1)

    def values(self, by_dof: Array) -> Array:
        return by_dof[self._dofs]

    def integrate(self, values: Array | float, by_dof: Array, weights: Array | None = None) -> None:
        add_at(self._dofs, (self.weights if weights is None else weights) * values, by_dof)

    def integrate_gradients(self, factors: Array | float, vectors: Array, by_dof: Array) -> None:
        """Over all faces: the test function's gradient is its jump from the cell to each face."""
        rates = -factors * (vectors * self.areas[: len(vectors)]).sum(axis=0)
        mimetic.add_rates(np.ascontiguousarray(rates.T), self.chunk.dofs, by_dof)
