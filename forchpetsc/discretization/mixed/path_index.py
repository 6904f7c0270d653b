"""How much of the drawdown round a path the cells miss, measured on the cells round it.

Peaceman's index holds for a well through the middle of a brick, along one of its axes. Here the flow to the well is
solved on its own cells and their neighbours, in uniform rock, with the field of a line source given round them. The
difference between each cell's potential and the true one at the wall is then ln(r_e / r_w), with r_e the cell's
equivalent radius (after Wolfsteiner, Durlofsky and Aziz, 2003).

A `map` (3, 3) turns an offset into the coordinates in which the rock is isotropic.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...arrays import Array
from ...compiled import kernel
from ...domain.domain import Domain
from ...fem.polyhedra import Polyhedra
from ...mesh.cells import CORNERS
from ...parallel import collective_errors, positions, reduced
from ...wells.images import Boundary, Sources, potential, with_images
from ...wells.resolution import assembled
from ...wells.trace import Trace, corner_spreads, mean_radius, unit, width_across
from .space import HybridChunk, HybridSpace

_REACHES = 3.7, 3.1, 2.6, 2.1  # of the patch, in the sizes of `_patch`: the first that gives few enough cells
_MOST_CELLS = 6000
_WHOLE_SIDE = 0.3  # the least area of a face that counts as a boundary, over that of a brick's whole side
_BRICK_FACE, _OTHER_FACE = 2.05, 2.75  # just over the squared distance of a face's corners, by its cell's spread
_LONG_FACE = 4.0  # in widths of the well's cells; the middle of a longer face does not stand for its mean
_ALIGNED = 0.85  # the least cosine between a face and a mirror that stands for it
_VALUE_BLUR, _RATE_BLUR = 0.2, 0.4  # of a face's size: a point's potential, so blurred, stands for the face's mean
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


@dataclass(frozen=True)
class _Cells:
    """Some cells of the patch with one number of faces."""

    shape: str
    ids: Array  # (cells, 1 + faces) of their dofs
    geometry: Polyhedra
    centroids: Array  # (cells, 3)
    spreads: Array
    signs: Array  # (cells, faces): 1 on a closed boundary, -1 on a held one, and 0 between two cells of rock

    def mapped(self, by: Array, origin: Array) -> "_Cells":
        """The determinant of the map is 1."""
        areas = np.einsum("de,dfc->efc", np.linalg.inv(by), self.geometry.areas, order="C")
        offsets = np.einsum("ed,dfc->efc", by, self.geometry.offsets, order="C")
        geometry = replace(self.geometry, areas=areas, offsets=offsets)
        return replace(
            self, geometry=geometry, centroids=(self.centroids - origin) @ by.T, spreads=by @ self.spreads @ by.T
        )


def unresolved_spans(domain: Domain, trace: Trace, own: Array, maps: Array, radius: float) -> Array:
    """ln(r_e / r_w) in those of the trace's cells that are this rank's `own`, each with its map. Collective.

    The patch has one rock, with the mean anisotropy. A cell's own enters by the shape that it gives the cell.
    """
    maps = maps / np.cbrt(np.abs(np.linalg.det(maps)))[:, None, None]
    values, vectors = np.linalg.eigh(reduced(domain.comm, np.einsum("c,cki,ckj->ij", trace.lengths[own], maps, maps)))
    common = vectors * np.sqrt(values / np.cbrt(values.prod())) @ vectors.T
    key = radius, (common.round(11) + 0.0).tobytes()
    if "patch" not in trace.kept:  # a slight change of the rock must not move its edge, or derivatives would jump
        trace.kept["patch"] = _patch(domain, trace, common)
    if key not in trace.kept:
        with collective_errors(domain.comm):
            patch = trace.kept["patch"]
            spans = _spans(domain, patch, trace, common, radius) if patch else np.zeros(len(trace.ids))
        trace.kept[key] = reduced(domain.comm, spans)
    spreads, directions = trace.spreads[own], trace.directions[own]
    ratios = _widths(maps, spreads, directions) / mean_radius(maps, directions)
    ratios /= _widths(common, spreads, directions) / mean_radius(common, directions)
    return trace.kept[key][own] + np.log(ratios)


def _widths(maps: Array, spreads: Array, directions: Array) -> Array:
    axes = unit(np.einsum("...ij,...j->...i", maps, directions))
    return width_across(maps @ spreads @ np.swapaxes(maps, -1, -2), axes)


def _patch(domain: Domain, trace: Trace, by: Array) -> list[_Cells]:
    """The cells near the well, on one rank. Each of the well's cells has a size in every direction: its own spread,
    plus its width across the well. Collective."""
    space, comm = domain.space, domain.comm
    assert isinstance(space, HybridSpace)
    widths = _widths(by, trace.spreads, trace.directions)
    sizes = trace.spreads + widths[:, None, None] ** 2 * np.linalg.inv(by.T @ by)
    extents = _REACHES[0] * np.sqrt(np.einsum("cii->ci", sizes))
    low, high = (trace.centroids - extents).min(axis=0), (trace.centroids + extents).max(axis=0)
    centroids = space.coordinates[:, : space.storing].T
    near = np.flatnonzero(((centroids >= low) & (centroids <= high)).all(axis=1))
    distances = np.full(space.storing, np.inf)
    if len(near):
        distances[near] = _least_distances(np.ascontiguousarray(centroids[near]), trace.centroids, np.linalg.inv(sizes))
    counts = reduced(comm, [np.count_nonzero(distances < reach) for reach in _REACHES])
    reach = _REACHES[min(int(np.count_nonzero(counts > _MOST_CELLS)), len(_REACHES) - 1)]

    held = [tag for side in domain.boundaries if side.boundary.kind == "state" for tag in side.tags]
    found = []
    for block in domain.mesh.blocks:
        rows = space.cells(block)
        for chunk in space.chunks(block, rows[distances[space.cell_dofs(block, rows)] < reach]):
            found.append(_described(space, chunk, held))
    home = int(trace.ids[0] // 2 % comm.size)
    return [cells for of_a_rank in comm.gather(found, home) or [] for cells in of_a_rank]


def _described(space: HybridSpace, chunk: HybridChunk, held: list[int]) -> _Cells:
    faces = chunk.faces().T
    sides = space.faces.cells[faces]
    is_outer = (sides[..., 1] < 0) | (sides.max(axis=-1) >= space.mesh.cell_count)  # or on a fracture
    signs = np.where(np.isin(space.faces.tags[faces], held), -1, is_outer)
    spreads = corner_spreads(space.mesh.nodes.points[chunk.nodes[:, : CORNERS[chunk.shape]]])
    ids = np.column_stack([space.ids[chunk.dofs[:, 0]], 2 * space.faces.ids[faces] + 1])
    return _Cells(chunk.shape, ids, chunk.cells, chunk.centroids.T, spreads, signs)


def _spans(domain: Domain, patch: list[_Cells], trace: Trace, by: Array, radius: float) -> Array:
    from scipy.sparse.csgraph import connected_components

    origin = trace.centroids[0]
    patch = [cells.mapped(by, origin) for cells in patch]
    ids = np.unique(np.concatenate([cells.ids.ravel() for cells in patch]))
    dofs = [np.searchsorted(ids, cells.ids) for cells in patch]
    assert isinstance(domain.space, HybridSpace)
    elements = [domain.space.hybrid_stiffness(cells.geometry, cells.shape) for cells in patch]
    matrix = assembled(list(zip(elements, dofs, strict=True)), len(ids))
    outline = _Outline(patch, dofs)

    pieces, axis = trace.pieces, trace.axis
    ends, axis_ends = (pieces.ends - origin) @ by.T, (axis.ends - origin) @ by.T
    loads = 2 * np.pi * pieces.weights * np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
    axis_loads = 2 * np.pi * axis.weights * np.linalg.norm(axis_ends[:, 1] - axis_ends[:, 0], axis=1)
    loaded, in_trace = np.searchsorted(ids, pieces.cells), np.searchsorted(trace.ids, pieces.cells)
    walls = radius * mean_radius(by, trace.directions)[in_trace]
    widths = _widths(by, trace.spreads, trace.directions)[in_trace]
    spans = np.log(widths / walls)  # this stands only where a ring reaches rock that the path does not

    # Rock beyond a sealed fault or an inactive layer feels only its own part of the well.
    rock = connected_components(matrix, directed=False)[1]
    rock_of_axis = np.append(rock, -1)[positions(ids, axis.cells)]
    if pieces is not axis:  # the path's own cells may be beyond the patch
        rock_of_axis = np.where(rock_of_axis < 0, rock[loaded[_closest(axis_ends, ends)]], rock_of_axis)
    for each in np.intersect1d(rock[loaded], rock_of_axis):
        here, mine = rock[loaded] == each, rock_of_axis == each
        sources = Sources(axis_ends[mine], axis.weights[mine] * loads[here].sum() / axis_loads[mine].sum())
        field, values, is_given = outline.conditions(rock == each, sources, widths[_closest(sources.ends, ends)])
        values += np.bincount(loaded[here], loads[here], len(ids))
        solution = _solved(matrix, values, is_given, rock == each)
        points = ends[here, :1] + (_NODES[:, None] + 1) / 2 * (ends[here, 1:] - ends[here, :1])
        at_wall = potential(field, points.reshape(-1, 3), walls[here].repeat(len(_NODES))).reshape(-1, len(_NODES))
        spans[here] = at_wall @ _WEIGHTS / 2 - solution[loaded[here]]
    return trace.mean(spans)


def _closest(ends: Array, others: Array) -> Array:
    """For each segment (n, 2, 3), the one of the `others` whose middle is nearest to its own."""
    return np.linalg.norm(ends.mean(axis=1)[:, None] - others.mean(axis=1), axis=2).argmin(axis=1)


def _solved(matrix: Any, values: Array, is_given: Array, among: Array) -> Array:
    """`values` are potentials where those are given, and loads elsewhere."""
    from scipy.sparse.linalg import splu

    free, solution = np.flatnonzero(among & ~is_given), np.where(is_given, values, 0.0)
    options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
    solution[free] = splu(matrix[free][:, free].tocsc(), **options).solve((values - matrix @ solution)[free])
    return solution


class _Outline:
    """The faces that only one cell of the patch has."""

    def __init__(self, patch: list[_Cells], dofs: list[Array]) -> None:
        counts, columns = np.bincount(np.concatenate([each.ravel() for each in dofs])), []
        for cells, of_cells in zip(patch, dofs, strict=True):
            rows, faces = np.nonzero(counts[of_cells[:, 1:]] == 1)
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

    def conditions(self, among: Array, sources: Sources, widths: Array) -> tuple[Sources, Array, Array]:
        """The sources with their images, and by dof: what their field gives, and whether that is a potential.

        A closed face that has been mirrored takes the little rate that the field still passes through it.
        """
        normals, areas = unit(self._areas), np.linalg.norm(self._areas, axis=1)
        in_plane = np.eye(3) - normals[:, :, None] * normals[:, None]
        squares, axes = np.linalg.eigh(in_plane @ self._spreads @ in_plane)
        sizes, lengths = np.sqrt(2 * squares[:, 1:].T)  # each face's shorter side, and its longer
        here = among[self._dofs]
        outer = here & self._is_boundary
        boundary = Boundary(
            self._centres[outer], normals[outer], self._signs[outer], np.linalg.inv(self._spreads[outer])
        )
        field, mirrors = with_images(sources, widths, boundary)

        closed = np.flatnonzero(here & (self._signs > 0))
        beside = _closest(self._centres[closed, None], sources.ends)
        closed = closed[np.abs(np.einsum("fpd,fd->fp", mirrors[beside], normals[closed])).max(axis=1) > _ALIGNED]
        if len(closed) == np.count_nonzero(here):  # something must set the level
            distances = np.linalg.norm(self._centres[closed] - sources.ends.mean(axis=(0, 1)), axis=1)
            closed = closed[distances < 0.9 * distances.max()]
        given = np.setdiff1d(np.flatnonzero(here), closed)

        values, is_given = np.zeros(len(among)), np.zeros(len(among), bool)
        values[self._dofs[given]] = potential(field, self._centres[given], _VALUE_BLUR * sizes[given])
        is_given[self._dofs[given]] = True
        long = given[lengths[given] > _LONG_FACE * widths.max()]
        along = self._centres[long, None] + _NODES[:, None] / 2 * (lengths[long, None] * axes[long, :, 2])[:, None]
        means = potential(field, along.reshape(-1, 3), _VALUE_BLUR * sizes[long].repeat(len(_NODES)))
        values[self._dofs[long]] = means.reshape(-1, len(_NODES)) @ _WEIGHTS / 2
        blur = _RATE_BLUR * sizes[closed]
        step = 0.01 * blur
        inner, outer = (
            potential(field, self._centres[closed] + way * step[:, None] * normals[closed], blur) for way in (-1, 1)
        )
        values[self._dofs[closed]] = (outer - inner) / (2 * step) * areas[closed]
        return field, values, is_given


@kernel
def _least_distances(points: Array, centres: Array, metrics: Array) -> Array:
    """The least distance of each point from the centres, each of which measures by its own matrix."""
    out = np.full(len(points), np.inf)
    for p in range(len(points)):
        for c in range(len(centres)):
            square = 0.0
            for i in range(3):
                for j in range(3):
                    square += (points[p, i] - centres[c, i]) * metrics[c, i, j] * (points[p, j] - centres[c, j])
            out[p] = min(out[p], square)
    return np.sqrt(out)
