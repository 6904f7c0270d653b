"""The edge of the patch round a path, and what the field of line sources gives there."""

import numpy as np

from ...arrays import Array
from ...wells.images import Boundary, Sources, heights_over, potential, with_images
from ...wells.trace import unit
from .path_patch import Cells

_WHOLE_SIDE = 0.301  # the least area of a face that counts as a boundary, over that of a brick's whole side
_BRICK_FACE, _OTHER_FACE = 2.05, 2.75  # just over the squared distance of a face's corners, by its cell's spread
_LONG_FACE = 4.013  # in widths of the well's cells; the middle of a longer face does not stand for its mean
_ALIGNED = 0.85  # the least cosine between a face and a mirror that stands for it
_VALUE_BLUR, _RATE_BLUR = 0.2, 0.4  # of a face's size: a point's potential, so blurred, stands for the face's mean
NODES, WEIGHTS = np.polynomial.legendre.leggauss(8)
_BEHIND = 4.013  # in widths of the well's cells: rock this near behind a wall may hold the well's image


def closest(points: Array, others: Array) -> Array:
    """For each point (n, 3), the nearest of the `others`."""
    return ((others**2).sum(axis=1) - 2 * points @ others.T).argmin(axis=1)


class Outline:
    """The faces that only one cell of the patch has, among the cells whose dof `is_kept`."""

    def __init__(self, patch: list[Cells], dofs: list[Array], is_kept: Array) -> None:
        counts = np.bincount(np.concatenate([each[is_kept[each[:, 0]]].ravel() for each in dofs]), None, len(is_kept))
        self._cells = np.concatenate([each[:, 0] for each in dofs])
        self._centroids, columns = np.concatenate([cells.centroids for cells in patch]), []
        for cells, of_cells in zip(patch, dofs, strict=True):
            rows, faces = np.nonzero((counts[of_cells[:, 1:]] == 1) & is_kept[of_cells[:, :1]])
            areas, offsets = cells.geometry.areas[:, faces, rows].T, cells.geometry.offsets[:, faces, rows].T
            sides = 2 * (areas * offsets).sum(axis=1) / cells.geometry.volumes[rows]
            extent = _BRICK_FACE if cells.shape == "hexahedron" else _OTHER_FACE
            places = cells.centroids[rows] + offsets
            columns.append(
                (
                    of_cells[rows, 1 + faces],
                    places,
                    areas,
                    cells.signs[rows, faces],
                    extent * cells.spreads[rows],
                    sides,
                )
            )
        self._dofs, self._centres, self._areas, self._signs, self._spreads, sides = map(
            np.concatenate, zip(*columns, strict=True)
        )
        self._is_boundary = (self._signs != 0) & (sides > _WHOLE_SIDE)

    def _boundary(self, faces: Array) -> Boundary:
        metrics = np.linalg.inv(self._spreads[faces])
        return Boundary(self._centres[faces], unit(self._areas[faces]), self._signs[faces], metrics)

    def walls(self, among: Array, loaded: Array, sources: Sources, widths: Array) -> tuple[Array, Array]:
        """A wall that ends, such as a short sealed fault, has the same rock behind it, where no image may lie.

        If the well draws from both sides, the wall is no mirror. Otherwise the cells behind its plane are left out.
        Returns the dofs of those faces, and of those cells.
        """
        faces, middles = np.flatnonzero(among[self._dofs] & self._is_boundary), sources.ends.mean(axis=1)
        is_over = np.isfinite(heights_over(self._boundary(faces), middles, widths))
        faces, is_over = faces[is_over.any(axis=0)], is_over[:, is_over.any(axis=0)]
        cells, centroids = self._cells[among[self._cells]], self._centroids[among[self._cells]]
        wall, depth = self._boundary(faces), _BEHIND * widths.max()
        is_behind = np.isfinite(
            heights_over(wall._replace(normals=-wall.normals), centroids, np.full(len(cells), widths.max()))
        )
        has_rock = is_behind.any(axis=0)
        offsets = centroids[:, None] - wall.centres[has_rock]
        is_beyond = (offsets * wall.normals[has_rock]).sum(axis=2) > 0
        is_loaded = np.isin(cells, loaded)
        is_crossed = (is_beyond & (np.linalg.norm(offsets, axis=2) < depth))[is_loaded].any(axis=0)
        is_hidden = (is_beyond & ~is_crossed & is_over[:, has_rock][closest(centroids, middles)]).any(axis=1)
        return self._dofs[faces[has_rock][is_crossed]], cells[is_hidden & ~is_loaded]

    def conditions(self, among: Array, crossed: Array, sources: Sources, widths: Array) -> tuple[Sources, Array, Array]:
        """The sources with their images, and by dof: what their field gives, and whether that is a potential.

        A closed face that has been mirrored, or is among the `crossed` dofs, takes the little rate that the field
        still passes through it.
        """
        normals, areas = unit(self._areas), np.linalg.norm(self._areas, axis=1)
        in_plane = np.eye(3) - normals[:, :, None] * normals[:, None]
        squares, axes = np.linalg.eigh(in_plane @ self._spreads @ in_plane)
        sizes, lengths = np.sqrt(2 * squares[:, 1:].T)  # each face's shorter side, and its longer
        here = among[self._dofs]
        is_crossed = np.isin(self._dofs, crossed)
        field, mirrors = with_images(sources, widths, self._boundary(here & self._is_boundary & ~is_crossed))

        closed = np.flatnonzero(here & (self._signs > 0))
        beside = closest(self._centres[closed], sources.ends.mean(axis=1))
        cosines = np.abs(np.einsum("fpd,fd->fp", mirrors[beside], normals[closed])).max(axis=1)
        closed = closed[(cosines > _ALIGNED) | is_crossed[closed]]
        if len(closed) == np.count_nonzero(here):  # something must set the level
            distances = np.linalg.norm(self._centres[closed] - sources.ends.mean(axis=(0, 1)), axis=1)
            closed = closed[distances < 0.9 * distances.max()]
        given = np.setdiff1d(np.flatnonzero(here), closed)

        values, is_given = np.zeros(len(among)), np.zeros(len(among), bool)
        values[self._dofs[given]] = potential(field, self._centres[given], _VALUE_BLUR * sizes[given])
        is_given[self._dofs[given]] = True
        long = given[lengths[given] > _LONG_FACE * widths.max()]
        along = self._centres[long, None] + NODES[:, None] / 2 * (lengths[long, None] * axes[long, :, 2])[:, None]
        means = potential(field, along.reshape(-1, 3), _VALUE_BLUR * sizes[long].repeat(len(NODES)))
        values[self._dofs[long]] = means.reshape(-1, len(NODES)) @ WEIGHTS / 2
        blur = _RATE_BLUR * sizes[closed]
        step = 0.01 * blur
        inner, outer = (
            potential(field, self._centres[closed] + way * step[:, None] * normals[closed], blur) for way in (-1, 1)
        )
        values[self._dofs[closed]] = (outer - inner) / (2 * step) * areas[closed]
        return field, values, is_given
