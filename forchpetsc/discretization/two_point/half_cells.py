"""The half of a connection that lies in one cell: from the cell's centre to the face.

Everything is in the coordinates in which the cell's rock is isotropic. With the area vector a and the offset e from
the centre to the face, the half transmissibility for a unit conductance is t = |a . e| / |e|^2. It is positive, which
makes the method monotone, and it is consistent where a and e are parallel. A mesh may give t instead, as a section
over a distance.
"""

from functools import cached_property

import numpy as np

from ...arrays import Array
from ...domain.bedding import bedding_frames
from ...domain.rock import Resistance
from .cells import TwoPointChunk

_FLATTEST = 1e-3  # the least cosine counted between a and e
_NEAREST_TO_AXIS = 0.01  # of its cell's radius: where a face on the axis of revolution is taken to be
_TINY = 1e-290


class HalfCells:
    """Those of one chunk. Scalars are (faces, cells), and vectors (3, faces, cells).

    Attributes:
        resistances: 1 / t.
        sections: The areas over which the rates give the mass flux.
    """

    def __init__(self, chunk: TwoPointChunk, rock: Resistance) -> None:
        self._chunk, self._rock, geometry = chunk, rock, chunk.geometry()
        self._areas, self.offsets = geometry.areas, geometry.offsets
        if chunk.space.given is not None:
            self._take_given()
            return
        self._stretch()
        self.sections, self.resistances = _lengths(self._areas), 1 / half_transmissibilities(self._areas, self.offsets)
        if chunk.metric.revolved:
            # The areas are those at the centre's radius. These make radial flow exact, in both of Forchheimer's terms.
            ratios = np.maximum(1 + geometry.offsets[0] / chunk.centroids[0], _NEAREST_TO_AXIS)
            is_level = np.abs(ratios - 1) < 1e-9
            log_means = np.where(is_level, 1.0, (ratios - 1) / np.log(np.where(is_level, 2.0, ratios)))
            self.resistances, self.sections = self.resistances / log_means, self.sections * ratios / log_means

    def _stretch(self) -> None:
        if stretch := self._rock.stretch:
            self._areas = stretch.gradients(self._areas.swapaxes(1, 2)).swapaxes(1, 2)
            self.offsets = stretch.offsets(self.offsets.swapaxes(1, 2)).swapaxes(1, 2)

    def _take_given(self) -> None:
        chunk, stretch = self._chunk, self._rock.stretch
        given, faces = chunk.space.given, chunk.faces()
        assert given is not None
        self._areas = np.where(self._areas.any(axis=0), self._areas, self.offsets)  # the cells do not touch
        relative: Array | float = 1.0  # the permeability along the connection, over the law's
        if stretch:
            normals, axes = self._areas / (_lengths(self._areas) + _TINY), given.axes[faces]
            if (axes >= 0).any():
                frames = bedding_frames(chunk.mesh, chunk.block, chunk.rows)
                frames = np.broadcast_to(np.eye(3), (len(chunk), 3, 3)) if frames is None else frames
                normals = np.where(axes >= 0, np.moveaxis(frames[np.arange(len(chunk)), axes], -1, 0), normals)
            relative = 1 / np.maximum((stretch.offsets(normals.swapaxes(1, 2)) ** 2).sum(axis=0).T, _TINY)
        self._stretch()
        sections = np.where(given.sections[faces] > 0, given.sections[faces], 1.0)  # see `Transmissibility.gains`
        distances = given.distances[faces, np.maximum(chunk.ends, 0) & 1]
        self.resistances, self.sections = distances / (sections * relative), sections * np.sqrt(relative)

    @cached_property
    def normals(self) -> Array:
        return self._areas / (_lengths(self._areas) + _TINY)

    def skew(self) -> Array:
        """The squared sine of the angle by which each misses what two points need."""
        cosines = _dots(self.normals, self.offsets) ** 2 / (_dots(self.offsets, self.offsets) + _TINY)
        if self._rock.axial:  # its flux follows the gradient only along a principal axis
            cosines = np.minimum(cosines, (self.normals**2).max(axis=0))
        return 1 - cosines


def half_transmissibilities(areas: Array, offsets: Array) -> Array:
    squares = _dots(offsets, offsets)
    return np.maximum(np.abs(_dots(areas, offsets)), _FLATTEST * np.sqrt(_dots(areas, areas) * squares)) / squares


def resistance_at_rest(chunk: TwoPointChunk, rock: Resistance) -> Array:
    """(cells,) the law's."""
    return np.broadcast_to(rock.conductance.law.g(np.zeros((len(chunk), 1))), (len(chunk), 1))[:, 0]


def _dots(one: Array, other: Array) -> Array:
    return np.einsum("dfc,dfc->fc", one, other)


def _lengths(vectors: Array) -> Array:
    return np.sqrt(_dots(vectors, vectors))
