"""Chunks of the two-point method's cells. They keep their centres and volumes, and work out their faces when asked."""

from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from ...arrays import Array
from ...compiled import kernel
from ...fem.polyhedra import Polyhedra
from ...fem.quadrature import Chunk, Quadrature, Rule, add_at, gauss_rule
from ...mesh.connections import CLOSED
from ...mesh.fractures import FractureBlock
from ...mesh.parts import CELL_DEPTH, CellBlock
from ..mixed.space import CellQuadrature, CentroidQuadrature, FaceQuadrature, HybridChunk, middle_rule
from ..mixed.thin_cells import ThinChunk
from .reconstruction import fitted_gradients

if TYPE_CHECKING:
    from .space import TwoPointSpace

VOLUME = "VOLUME"  # cell data that overrules the corners, in a mesh that gives its connections
_KEPT_BELOW = 100_000  # cells on a rank, up to which their faces' geometry is worth its memory
_CONGRUENT = 1e-11  # relative


class TwoPointChunk(HybridChunk):
    """Own cells with one number of faces. Each one's `dofs` are itself and then what lies across each face: a cell,
    the face's own dof, or, if the face is closed, itself again.

    Attributes:
        ends: (faces, cells) as in `ConnectionGraph`.
        own_dofs: The first column of `dofs`, as a slice if it can be.
        volumes: (cells,).
    """

    multipliers = None

    def __init__(self, space: "TwoPointSpace", block: CellBlock, rows: Array | slice, count: int) -> None:
        Chunk.__init__(self, space.mesh, space.metric, space.node_coordinates, block, rows)
        self._connect(space, count)
        self._like: Polyhedra | None = None  # one cell, if all are copies of it
        points, first = self.mesh.nodes.points, self.nodes[:1]
        if not (space.mesh.listed_faces or self.metric.revolved) and _are_copies(points, self.nodes):
            self._like, centre = self._measure(slice(1))
            self.centroids = np.zeros((3, len(self)))
            for out, axis, at in zip(self.centroids, self.coordinates, centre, strict=False):
                out[:] = axis[self.nodes[:, 0]] + (at - axis[first[:, 0]])
            self.volumes = np.broadcast_to(self._like.volumes, len(self))
        else:
            geometry, self.centroids = self._measure(slice(None))
            self.volumes = geometry.volumes
            if space.storing < _KEPT_BELOW:
                self.cells = geometry

    def _connect(self, space: "TwoPointSpace", count: int) -> None:
        rows = np.arange(self.rows.start, self.rows.stop) if isinstance(self.rows, slice) else self.rows
        self.space, graph = space, space.connections
        cells = space.cell_dofs(self.block, rows)
        self.own_dofs: Array | slice = cells
        if (np.diff(cells) == 1).all():
            self.own_dofs, ends = slice(cells[0], cells[-1] + 1), graph.ends[graph.starts[cells[0]] :]
            ends = ends[: len(cells) * count].reshape(len(cells), count)
        else:
            ends = graph.ends[graph.starts[cells, None] + np.arange(count)]
        self.ends, self.dofs = ends.T, _stencils(cells, ends, graph.dofs)

    def _half_faces(self) -> Array:
        """(faces, cells): their places among the block's."""
        return self.space.cell_faces(self.block).starts[:-1][self.rows] + np.arange(len(self.ends))[:, None]

    def faces(self) -> Array:
        return self.space.cell_faces(self.block).faces[self._half_faces()]

    def _measure(self, some: slice) -> tuple[Polyhedra, Array]:
        if not self.mesh.listed_faces:
            return self.measure(self.nodes[some], None)
        listed = self.space.cell_faces(self.block).listed(self._half_faces())
        if self.space.given is None or listed is None:
            return self.measure(self.nodes, listed)
        # The faces need not enclose the cell. As in Eclipse, its centre is the mean of its corners.
        axes, centres, (areas, offsets) = self.mesh.axes, np.zeros((3, len(self))), np.zeros((2, 3, *self.ends.shape))
        centres[:axes] = np.einsum("cvd->dc", self.mesh.nodes.points.take(self.nodes, axis=0)) / self.nodes.shape[1]
        areas[:axes], offsets[:axes] = listed[0], listed[1] - centres[:axes, None]
        cones = np.abs(np.einsum("dfc,dfc->fc", areas, offsets)) / self.mesh.dimension
        if VOLUME in self.block.data:
            return Polyhedra(areas, offsets, cones, np.ravel(self.block.data[VOLUME][self.rows])), centres
        rule = gauss_rule(self.shape, 1, 2)
        volumes = np.abs(self.maps(rule.corner_slopes)[1] @ rule.weights)
        return self.thickened(Polyhedra(areas, offsets, cones, volumes), centres), centres

    def geometry(self) -> Polyhedra:
        """`cells`, without keeping them. If all are alike, it is only one."""
        return self._like or self.__dict__.get("cells") or self._measure(slice(None))[0]

    @cached_property
    def cells(self) -> Polyhedra:  # type: ignore[override]
        shapes = self.geometry()
        arrays = shapes.areas, shapes.offsets, shapes.cones, shapes.volumes
        areas, offsets, cones, volumes = (np.broadcast_to(each, (*each.shape[:-1], len(self))) for each in arrays)
        return Polyhedra(areas, offsets, cones, volumes)

    def positions(self) -> Array:
        """(3, cells): the centres, at the depths that the grid gives them."""
        if CELL_DEPTH not in self.block.data:
            return self.centroids
        return np.vstack([self.centroids[:2], -np.ravel(self.block.data[CELL_DEPTH][self.rows])])

    def is_smooth(self) -> Array:
        """(faces, cells): whether the potential's slope goes on through the face."""
        beyond, multipliers = self.space.materials[self.dofs.T], self.space.multipliers
        smooth = (beyond[1:] == beyond[0]) | (beyond[1:] == self.space.ANY_MATERIAL)
        return smooth if multipliers is None else smooth & (multipliers[self.faces()] == 1)

    def gradient(self, by_dof: Array) -> Array:
        """(3, cells)."""
        shapes = self.geometry()
        given = np.ascontiguousarray(self.is_smooth()), shapes.areas, shapes.cones, self.space.coordinates
        return fitted_gradients(self.dofs, *given, np.ascontiguousarray(by_dof))

    def gauss(self, exactness: int) -> CellQuadrature:
        if exactness <= 2:
            return _AtCentres(self, middle_rule(self.shape))
        return _InCells(self, gauss_rule(self.shape, 1, exactness))

    def at(self, points: Array, weights: Array | None = None) -> CellQuadrature:
        return _InCells(self, Rule(self.shape, 1, points, np.ones(len(points)) if weights is None else weights))

    def on_faces(self) -> FaceQuadrature:
        return _OnFaces(self, slice(None))


class ThinTwoPointChunk(ThinChunk, TwoPointChunk):
    """Fracture cells. Their edges keep dofs, since any number of them may meet there."""

    _like = None

    def __init__(self, space: "TwoPointSpace", block: FractureBlock, rows: Array | slice, count: int) -> None:
        ThinChunk.__init__(self, space, block, rows, space.cell_faces(block))
        self._connect(space, count)

    def opened(self, apertures: Array) -> Self:
        other = super().opened(apertures)
        other.volumes = other.cells.volumes
        return other


class _InCells(CellQuadrature):
    chunk: TwoPointChunk

    @cached_property
    def weights(self) -> Array:
        weights = Quadrature(self.chunk, self.rule).weights
        return weights * (self.chunk.volumes / weights.sum(axis=1))[:, None]

    def _gradient(self, by_dof: Array) -> Array:
        return self.chunk.gradient(by_dof)[..., None]


class _AtCentres(CentroidQuadrature, _InCells):
    @cached_property
    def weights(self) -> Array:
        return self.chunk.volumes[:, None].copy()


class _OnFaces(FaceQuadrature):
    chunk: TwoPointChunk

    def integrate_gradients(self, factors: Array | float, vectors: Array, by_dof: Array) -> None:
        """Two cells of different materials share what their rates leave on the face between them."""
        chunk, rates = self.chunk, -factors * (vectors * self.areas[: len(vectors)]).sum(axis=0)
        beyond = chunk.dofs[:, 1:]
        is_face, is_jump = chunk.space.ids[beyond] % 2 == 1, ~chunk.is_smooth().T
        passed = np.where(is_face | (beyond == chunk.dofs[:, :1]), rates, rates * is_jump / 2)
        by_dof[chunk.dofs[:, 0]] += (rates - passed * (is_jump & ~is_face)).sum(axis=1)
        add_at(np.ascontiguousarray(beyond), -passed, by_dof)


@kernel
def _stencils(cells: Array, ends: Array, pairs: Array) -> Array:
    dofs = np.empty((len(cells), 1 + ends.shape[1]), np.int32)
    for c in range(len(cells)):
        dofs[c, 0] = cells[c]
        for f in range(ends.shape[1]):
            end = ends[c, f]
            dofs[c, 1 + f] = cells[c] if end == CLOSED else pairs[end >> 1, 1 - (end & 1)]
    return dofs


@kernel
def _are_copies(points: Array, cells: Array) -> bool:
    """Whether each cell is the first one, moved."""
    for axis in range(points.shape[1]):
        edges = np.empty(cells.shape[1])
        for k in range(len(edges)):
            edges[k] = points[cells[0, k], axis] - points[cells[0, 0], axis]
        allowed = _CONGRUENT * (edges.max() - edges.min())
        for c in range(len(cells)):
            origin = points[cells[c, 0], axis]
            for k in range(len(edges)):
                if abs(points[cells[c, k], axis] - origin - edges[k]) > allowed:
                    return False
    return True
