"""Fracture cells as thin polyhedra, each with a potential of its own."""

from collections.abc import Iterator
from functools import cached_property
from typing import Self

import numpy as np

from ...arrays import Array
from ...fem.fracture_cells import FractureChunk
from ...fem.polyhedra import Polyhedra, facet_geometry, polyhedra
from ...fem.quadrature import Chunk, Metric, chunk_rows
from ...mesh.cells import DIMENSION
from ...mesh.distributed import Mesh
from ...mesh.faces import CellFaces, Faces, facet_table
from ...mesh.fracture_faces import SIDES, with_fractures
from ...mesh.fractures import FractureBlock, FractureTags
from ...mesh.parts import CellBlock
from . import mimetic
from .space import HybridChunk, HybridSpace


class ThinChunk(FractureChunk, HybridChunk):
    """Each cell's `dofs` are itself, its edges, its front and its back.

    Attributes:
        flat: The cells in their own plane, with a unit aperture and no sides.
    """

    def __init__(self, space: HybridSpace, block: FractureBlock, rows: Array | slice, halves: CellFaces) -> None:
        assert space.fractures
        Chunk.__init__(self, space.fractures, space.metric, space.node_coordinates, block, rows)
        table, cells = facet_table(self.shape), np.arange(len(block.ids))[rows]
        faces = halves.faces.reshape(len(block.ids), -1)[rows]
        self.dofs = np.column_stack([space.cell_dofs(block, cells), space.storing + faces]).astype(np.int32)
        self.multipliers = None

        # A warp far below the cell's width may still exceed its aperture, so the corners go into the mean plane.
        corners = self.corners - self.corners.mean(axis=1, keepdims=True)
        corners -= (corners * self.normals[:, None]).sum(axis=2, keepdims=True) * self.normals[:, None]
        areas, centres = np.zeros((2, 3, len(table), len(cells)))
        numbers = np.arange(corners.size // 3, dtype=np.int32).reshape(len(cells), -1)
        facet_geometry(corners.reshape(-1, 3), numbers, table, areas, centres)
        flat, shifts = polyhedra(areas, centres, DIMENSION[self.shape])
        self.centroids = self.centres()[..., 0] + shifts
        circumference = 2 * np.pi * self.centroids[0] if self.metric.revolved else 1.0
        self.flat = flat.thickened(self.metric.thickness * circumference)
        self.cells = self._thin(np.zeros(len(cells)))

    @property
    def end_dofs(self) -> Array:
        return self.dofs[:, 1:3]

    def opened(self, apertures: Array) -> Self:
        other = super().opened(apertures)
        other.cells = self._thin(apertures)
        return other

    def _thin(self, apertures: Array) -> Polyhedra:
        """With the flat cell's stabilisation factor f, the sides' cones take the share s = f^2 / (1 + f^2) of the
        volume, and the factor is the root of s. Darcy's flow is then the flat cell's in the plane, and each side
        exchanges with the cell through half the aperture."""
        opened, share = self.flat.thickened(apertures), 1 / (1 + mimetic.stabilisation(self.shape) ** -2)
        outward = self.normals.T[:, None] * np.array([[-1.0], [1.0]])
        areas = np.concatenate([opened.areas, outward * self.flat.volumes], axis=1)
        offsets = np.concatenate([opened.offsets, outward * apertures / 2], axis=1)
        cones = np.vstack([(1 - share) * opened.cones, *[share / SIDES * opened.volumes] * SIDES])
        return Polyhedra(np.ascontiguousarray(areas), np.ascontiguousarray(offsets), cones, opened.volumes, share**0.5)

    @cached_property
    def inner_share(self) -> Array:
        """The potential is reconstructed in the plane alone."""
        return np.append(np.ones(len(self.flat.cones)), np.zeros(SIDES))[:, None]


class FracturedHybridSpace(HybridSpace):
    """The fracture cells follow the rock's. Collective to make. Without `tags` it is the plain space."""

    def __init__(self, mesh: Mesh, metric: Metric, tags: FractureTags | None = None) -> None:
        self._tags = tags
        super().__init__(mesh, metric)
        for axis in self.coordinates if tags else ():  # the cells that share an edge of a warped fracture disagree
            self.update_ghosts(axis)

    def _find_faces(self) -> Faces:
        faces = super()._find_faces()
        if self._tags:
            self.fractures, faces = with_fractures(self.mesh, faces, self._tags)
        return faces

    def chunks(self, block: CellBlock, rows: Array) -> Iterator[HybridChunk]:
        if not isinstance(block, FractureBlock):
            return super().chunks(block, rows)
        halves = self.faces.blocks[self._index(block)]
        return (ThinChunk(self, block, some, halves) for some in chunk_rows(self.mesh, block, rows))
