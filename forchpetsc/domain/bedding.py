"""What the cells of a corner-point grid say of their rock: its axes, its net share, and their own indices.

Other meshes say nothing of these.
"""

from functools import reduce
from typing import Any

import numpy as np

from ..arrays import Array
from ..mesh.distributed import Mesh
from ..mesh.parts import FILE_INDEX, CellBlock
from ..mesh.reference import node_points
from ..parallel import look_up


def is_corner_point(mesh: Mesh) -> bool:
    return bool(mesh.origin and mesh.origin.grid)


def grid_factor(mesh: Mesh, block: CellBlock, rows: Array | slice, keyword: str) -> Any:
    """The grid's NTG or MULTPV as (cells, 1), or 1.0 if it has none."""
    return block.data[keyword][rows, None] if is_corner_point(mesh) and keyword in block.data else 1.0


def mean_edges(mesh: Mesh, block: CellBlock, rows: Array | slice) -> Array:
    """(cells, 3, axes): the mean of each cell's four edges along I, along J and along K, the last in either sense."""
    vertices, weights = np.ascontiguousarray(block.vertices[rows, :8].T), node_points("hexahedron", 1) / 2 - 0.25
    corners = mesh.nodes.points.take(vertices, axis=0)
    return np.tensordot(weights, corners - corners[0], (0, 0)).swapaxes(0, 1)


def bedding_frames(mesh: Mesh, block: CellBlock, rows: Array | slice) -> Array | None:
    """(cells, 3, axes): the unit vectors that PERMX, PERMY and PERMZ act along.

    The first follows I, the second is square to it within the layer, and the third is normal to the layer.
    """
    if not is_corner_point(mesh):
        return None
    edges = mean_edges(mesh, block, rows)
    normals = np.cross(edges[:, 0], edges[:, 1])
    frames = np.stack([edges[:, 0], np.cross(normals, edges[:, 0]), normals], axis=1)
    return frames / np.linalg.norm(frames, axis=2, keepdims=True)


def seal_faces(mesh: Mesh, impermeable: Array) -> None:
    """Close the faces across I, J or K of the cells that `impermeable` (cells, 3) marks for that axis. Collective."""
    (block,), faces = mesh.blocks, mesh.listed_faces
    if not (faces and mesh.comm.allreduce(int(impermeable.any()))):
        return
    own = np.flatnonzero(mesh.owns(block))
    known = np.column_stack([*grid_indices(mesh, block, own).values(), impermeable[own]])
    first, second = (look_up(mesh.comm, block.ids[own], known, cells, missing=0) for cells in faces.cells.T)
    axes = (first[:, :3] != second[:, :3]).argmax(axis=1)
    for axis, name in enumerate("xyz"):
        sides = [tag for group in mesh.groups if group.name in (f"{name}min", f"{name}max") for tag in group.tags]
        across = np.where(faces.cells[:, 1] < 0, np.isin(faces.tags, sides), axes == axis)
        faces.multipliers[across & (first[:, 3 + axis] | second[:, 3 + axis] > 0)] = 0


def without_zeros(permeabilities: list[Any]) -> list[Any]:
    """Inside a cell, an axis whose faces are sealed takes the largest of the cell's permeabilities."""
    largest = reduce(np.maximum, permeabilities)
    return [each if np.all(each) else np.where(each == 0, largest, each) for each in permeabilities]


def grid_indices(mesh: Mesh, block: CellBlock, rows: Array | slice) -> dict[str, Array]:
    """The cells' `i`, `j` and `k`, counted from 1 as in the deck."""
    if not (mesh.origin and mesh.origin.grid):
        return {}
    indices = np.unravel_index(block.data[FILE_INDEX][rows].astype(np.int64), mesh.origin.grid, order="F")
    return {name: (index + 1).astype(np.int32) for name, index in zip("ijk", indices, strict=True)}
