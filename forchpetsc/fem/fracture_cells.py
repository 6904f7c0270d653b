"""Fracture cells, which the kernels of the rock serve too."""

from copy import copy
from functools import cached_property
from typing import Self

import numpy as np

from ..arrays import Array
from ..mesh.fractures import FractureBlock
from .quadrature import Chunk


class FractureChunk(Chunk):
    """Fracture cells. A space makes them with no aperture, and `opened` gives them theirs."""

    block: FractureBlock
    apertures: Array  # (cells,)

    @property
    def end_dofs(self) -> Array:
        """(cells, 2): the dofs at the two ends of cells that are lines."""
        return self.dofs[:, :2]

    def opened(self, apertures: Array) -> Self:
        other = copy(self)
        other.apertures = apertures
        return other

    @cached_property
    def corners(self) -> Array:
        """(cells, corners, 3), counted from each cell's first."""
        points = self.mesh.nodes.points[self.nodes[:, : self.block.facet_tags.shape[1]]]
        return np.pad(points - points[:, :1], ((0, 0), (0, 0), (0, 3 - self.mesh.axes)))

    @cached_property
    def normals(self) -> Array:
        """(cells, 3), of unit length and out of the host. That of a warped quadrilateral is its mean."""
        corners, inward = self.corners, self.block.inward[self.rows]
        if self.shape == "interval":
            normals = np.cross(np.cross(corners[:, 1], inward), corners[:, 1])
        else:
            normals = np.cross(corners[:, -1] - corners[:, 0], corners[:, 2] - corners[:, 1])
        signs = -np.sign((normals * inward).sum(axis=1))
        return normals * (signs / np.linalg.norm(normals, axis=1))[:, None]

    def centres(self) -> Array:
        """(3, cells, 1), the same in either space."""
        first = np.pad(self.mesh.nodes.points[self.nodes[:, 0]], ((0, 0), (0, 3 - self.mesh.axes)))
        return (first + self.corners.mean(axis=1)).T[..., None]
