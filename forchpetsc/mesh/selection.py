"""Groups that a mesh file does not have: of the cells or facets that lie in some place. Everything is collective."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..parallel import collective_errors, look_up
from .cells import FACETS, MOST_FACETS
from .distributed import Mesh
from .parts import CellBlock, Group
from .readers.elements import first_alike

Condition = Callable[[Array], Array]  # from points (count, axes) to a truth value for each

_MOST_CORNERS = 4  # of a facet
# A facet lies on a side of the bounding box if no corner is farther off than these shares of two widths.
_OF_THE_MESH, _OF_ITS_CELL = 1e-6, 1e-2


def with_cell_group(mesh: Mesh, name: str, condition: Condition) -> Mesh:
    """Add the group of the cells whose centres meet the condition."""
    with collective_errors(mesh.comm):
        chosen = [condition(_centres(mesh.nodes.points, block.vertices)) for block in mesh.blocks]
    tags, groups = _retagged(mesh, "cells", name, [block.tags for block in mesh.blocks], chosen)
    blocks = [replace(block, tags=each) for block, each in zip(mesh.blocks, tags, strict=True)]
    return replace(mesh, blocks=blocks, groups=groups)


def with_facet_group(mesh: Mesh, name: str, condition: Condition, outer: bool) -> Mesh:
    """Add the group of the outer facets, or of the inner ones, whose centres meet the condition."""
    points = mesh.nodes.points
    with collective_errors(mesh.comm):
        candidates = [
            np.column_stack([condition(_centres(points, block.vertices[:, facet])) for facet in FACETS[block.shape]])
            for block in mesh.blocks
        ]
    return _with_facets(mesh, name, candidates, condition, outer)


def with_side(mesh: Mesh, name: str, axis: int, level: float, width: float) -> Mesh:
    """Add the group of the outer facets in the plane where a coordinate is `level`. The mesh has that `width`."""
    distances, candidates = np.abs(mesh.nodes.points[:, axis] - level), []
    for block in mesh.blocks:
        at_corners = distances[block.vertices]
        near = at_corners <= np.minimum(_OF_THE_MESH * width, _OF_ITS_CELL * at_corners.max(axis=1, keepdims=True))
        candidates.append(np.column_stack([near[:, facet].all(axis=1) for facet in FACETS[block.shape]]))
    return _with_facets(mesh, name, candidates, lambda at: np.abs(at[:, axis] - level) <= _OF_THE_MESH * width, True)


def _centres(points: Array, corners: Array) -> Array:
    """The mean of each row of corners. It is exact in a coordinate that they share, and their order does not matter."""
    centres = np.empty((len(corners), points.shape[1]))
    for axis, coordinates in enumerate(points.T):
        values = np.sort(coordinates[corners], axis=1)
        centres[:, axis] = values[:, 0] + (values - values[:, :1]).mean(axis=1)
    return centres


def _with_facets(mesh: Mesh, name: str, candidates: list[Array], condition: Condition, outer: bool) -> Mesh:
    """`candidates` is (cells, facets) for each block. Listed faces are chosen by the `condition` instead."""
    tags, chosen = [block.facet_tags for block in mesh.blocks], _outer_or_inner(mesh, candidates, outer)
    if faces := mesh.listed_faces:
        tags.append(faces.tags)
        with collective_errors(mesh.comm):
            chosen.append(condition(faces.centres) & ((faces.cells[:, 1] < 0) == outer))
    tags, groups = _retagged(mesh, "facets", name, tags, chosen)
    blocks = [replace(block, facet_tags=each) for block, each in zip(mesh.blocks, tags, strict=False)]
    return replace(mesh, blocks=blocks, groups=groups, listed_faces=faces and replace(faces, tags=tags[-1]))


def _outer_or_inner(mesh: Mesh, candidates: list[Array], outer: bool) -> list[Array]:
    """Keep the candidates that belong to one cell, or else to several. Each is kept in just one of its cells."""
    found = [_listed(block, mask) for block, mask in zip(mesh.blocks, candidates, strict=True)]
    corners, keys, is_tagged = (np.concatenate(column) for column in zip(*found, strict=True))
    order = np.lexsort((keys, ~is_tagged))  # The cell that already holds a facet's tag comes first.
    first = first_alike(corners[order])
    kept = np.empty(len(keys), np.int8)
    kept[order] = (first == np.arange(len(first))) & ((np.bincount(first)[first] == 1) == outer)
    if mesh.comm.size > 1:
        # Only a rank that owns one of a facet's corners is sure to hold all its cells.
        knows = corners[:, 0] < mesh.nodes.owned
        kept = look_up(mesh.comm, keys[knows], kept[knows], keys)
    chosen = [mask.copy() for mask in candidates]
    for mask, some in zip(chosen, np.split(kept, np.cumsum([mask.sum() for mask in chosen])[:-1]), strict=True):
        mask[mask.copy()] = some > 0
    return chosen


def _listed(block: CellBlock, mask: Array) -> tuple[Array, Array, Array]:
    """For each marked facet: its corners, a key that is the same on all ranks, and whether it has a tag."""
    rows, facets = np.nonzero(mask)
    padded = np.array([np.resize(facet, _MOST_CORNERS) for facet in FACETS[block.shape]])
    corners = block.vertices[rows[:, None], padded[facets]].astype(np.int64)
    sizes = np.array([len(facet) for facet in FACETS[block.shape]])
    corners[np.arange(_MOST_CORNERS) >= sizes[facets, None]] = -1
    return corners, block.ids[rows] * MOST_FACETS + facets, block.facet_tags[rows, facets] != 0


def _retagged(
    mesh: Mesh, kind: str, name: str, tags: list[Array], chosen: list[Array]
) -> tuple[list[Array], list[Group]]:
    """The chosen get new tags, each of which stands for an old tag's groups and the new group."""
    present = np.unique(np.concatenate([each[mask] for each, mask in zip(tags, chosen, strict=True)]))
    old = np.unique(np.concatenate(mesh.comm.allgather(present)))
    start = 1 + max([0, *old.tolist(), *(tag for group in mesh.groups if group.kind == kind for tag in group.tags)])
    heirs = {tag: start + index for index, tag in enumerate(old.tolist())}
    groups = [
        replace(group, tags=(*group.tags, *(heirs[tag] for tag in group.tags if tag in heirs)))
        if group.kind == kind
        else group
        for group in mesh.groups
    ]
    renewed = [each.astype(np.int32) for each in tags]
    for each, mask in zip(renewed, chosen, strict=True):
        each[mask] = start + np.searchsorted(old, each[mask])
    return renewed, [*groups, Group(kind, None, name, tuple(heirs.values()))]
