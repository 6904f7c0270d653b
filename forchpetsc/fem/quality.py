"""The shape of cells: refusing flat and tangled ones, and measuring the rest."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
from mpi4py import MPI

from ..arrays import Array
from ..errors import InputError
from ..mesh.cells import FACETS, SIMPLICES
from ..mesh.distributed import Mesh
from ..mesh.reference import node_points
from ..parallel import collective_errors, reduced
from .locate import bounds
from .quadrature import Chunk, Metric, Rule, chunk_rows

_FLAT = 1e-12


def _chunks(mesh: Mesh) -> Iterator[Chunk]:
    coordinates = np.ascontiguousarray(mesh.nodes.points.T)
    for block in mesh.blocks:
        for rows in chunk_rows(mesh, block, np.arange(len(block.ids))):
            yield Chunk(mesh, Metric(), coordinates, block, rows)


def _corner_maps(chunk: Chunk, inset: float) -> tuple[Array, Array]:
    corners = node_points(chunk.shape, 1)
    points = corners[:1] if chunk.shape in SIMPLICES else corners + inset * (corners.mean(axis=0) - corners)
    return chunk.maps(Rule(chunk.shape, 1, points, np.ones(len(points))).corner_slopes)


def _shape_quality(shape: str, inverse: Array, measure: Array) -> Array:
    """1 for a regular cell, whose edges are all equal, and 0 for a flat one. The order of corners does not matter."""
    dimension = inverse.shape[2]
    edges = np.eye(dimension)  # the products of the regular cell's edges from corner 0
    slanted = dimension if shape in SIMPLICES else 2 * (shape == "prism")
    edges[:slanted, :slanted] = (edges[:slanted, :slanted] + 1) / 2
    if shape == "pyramid":
        edges[2, :2] = edges[:2, 2] = 0.5
    regular = np.linalg.cholesky(edges).T
    with np.errstate(all="ignore"):
        # This is `regular @ inverse`, as one large product instead of many small ones.
        mapped = inverse.reshape(measure.size, -1) @ np.kron(regular.T, np.eye(inverse.shape[3]))
        measure = measure / np.linalg.det(regular)
        squares = np.einsum("pk,pk->p", mapped, mapped).reshape(measure.shape) / dimension
        return np.nan_to_num(1 / (np.sqrt(squares) ** dimension * np.abs(measure)), posinf=0)


def refuse_bad_cells(mesh: Mesh, key: str) -> None:
    """Collective. Either orientation is good, but not both in one cell, nor a cell folded over its neighbour."""
    if mesh.origin and mesh.origin.grid:  # its cells may have collapsed edges, and its reader has checked them
        return
    low, high = bounds(mesh)
    level_axes = np.flatnonzero(high - low <= _FLAT * np.max(high - low))
    with collective_errors(mesh.comm):
        signs: dict[int, list[Array]] = {}
        for chunk in _chunks(mesh):
            # Inside the corners, where quadrature looks: a straight corner does no harm.
            inverse, measure = _corner_maps(chunk, 0.1)
            flat = (_shape_quality(chunk.shape, inverse, measure) ** (1 / max(mesh.dimension - 1, 1)) < _FLAT).any(
                axis=1
            )
            if (mesh.dimension, mesh.axes) == (2, 3):
                # A section has one normal. A curved surface has none, but a cell's own must not turn over.
                normals = np.cross(inverse[:, :, 0], inverse[:, :, 1])
                measure = normals[..., level_axes[0]] if len(level_axes) else (normals * normals[:, :1]).sum(axis=2)
            tangled = (measure.min(axis=1) < 0) & (measure.max(axis=1) > 0)
            for bad, fault in ((flat, "is flat"), (tangled, "is tangled: its corners cross")):
                if bad.any():
                    raise _bad_cell(mesh, key, chunk.block.ids[chunk.rows][bad][0], chunk.nodes[bad][0], fault)
            signs.setdefault(id(chunk.block), []).append(measure[:, 0] > 0)
        for block in mesh.blocks:
            positive = np.concatenate(signs.get(id(block), [np.empty(0, bool)]))
            mixed = (block.shape in SIMPLICES or mesh.dimension == 2) and 0 < positive.sum() < len(positive)
            if mixed and (row := _folded(block.shape, block.vertices, positive)) >= 0:
                raise _bad_cell(mesh, key, block.ids[row], block.vertices[row], "is tangled: it overlaps its neighbour")


def _folded(shape: str, vertices: Array, positive: Array) -> int:
    """A simplex or quadrilateral that lies on the same side of a facet as the other one there, or -1."""
    keys = []
    for opposite, facet in enumerate(FACETS[shape]):
        corners = vertices[:, list(facet)]
        side = positive ^ bool(opposite % 2)
        for a, b in combinations(corners.T, 2):
            side = side ^ (a > b)
        keys.append(np.column_stack([np.sort(corners, axis=1), side]))
    rows = np.concatenate(keys)
    order = np.lexsort(rows.T)
    twice = np.flatnonzero((np.diff(rows[order], axis=0) == 0).all(axis=1))
    return int(order[twice[0]] % len(vertices)) if len(twice) else -1


def _bad_cell(mesh: Mesh, key: str, place: int, corners: Array, fault: str) -> InputError:
    centre = ", ".join(f"{value:.10g}" for value in mesh.nodes.points[corners].mean(axis=0))
    return InputError(
        f"{key}: in {mesh.name}, cell {place + 1}, at ({centre}), {fault}. Mend it, or mesh that part anew."
    )


def cell_statistics(mesh: Mesh) -> dict[str, float]:
    """The least and greatest cell size and the worst and mean quality. Collective."""
    least, sums = np.full(3, np.inf), np.zeros(2)
    for chunk in _chunks(mesh):
        quality = _shape_quality(chunk.shape, *_corner_maps(chunk, 0.1)).min(axis=1)
        size = chunk.gauss(2).weights.sum(axis=1) ** (1 / mesh.dimension)
        least = np.minimum(least, [size.min(), -size.max(), quality.min()])
        sums += [quality[chunk.owned].sum(), chunk.owned.sum()]
    least, sums = reduced(mesh.comm, least, MPI.MIN), reduced(mesh.comm, sums)
    return {"smallest": least[0], "largest": -least[1], "worst_quality": least[2], "mean_quality": sums[0] / sums[1]}
