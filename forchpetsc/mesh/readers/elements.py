"""From the elements that a file lists to cells with tagged facets."""

from collections.abc import Iterator
from copy import copy

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ..cells import AROUND, DIMENSION, FACETS, MOST_FACETS
from ..parts import FACET_DATA, CellBlock, FaceList, Group, MeshSlice
from .base import CORNERS, DIMENSIONS, Elements, GroupKey, MeshData

FACET_SHAPES = {1: "point", 2: "interval", 3: "triangle", 4: "quadrilateral"}  # by their corners


def split_by(labels: Array, items: Array) -> Iterator[tuple[int, Array]]:
    """Each distinct label, with the items that carry it."""
    order = np.argsort(labels, kind="stable")
    distinct, starts = np.unique(labels[order], return_index=True)
    return zip(map(int, distinct), np.split(items[order], starts[1:]), strict=False)


def first_alike(rows: Array) -> Array:
    """For each row, the index of the first that has the same entries in any order."""
    rows = np.sort(rows, axis=1)
    order = np.lexsort(rows.T)
    rows = rows[order]
    leads = np.ones(len(rows), bool)
    leads[1:] = (rows[1:] != rows[:-1]).any(axis=1)
    first = np.empty_like(order)
    first[order] = order[leads][np.cumsum(leads) - 1]
    return first


def to_slice(listed: MeshData) -> MeshSlice:
    """Keep the elements of the highest dimension as cells, and the points that they use."""
    dimension = listed.dimension()
    if dimension == 0:
        raise InputError("it has no cells. Mesh the geometry before saving it")
    _check_indices(listed)
    notices = list(listed.notices)
    if any(run.nodes.shape[1] > CORNERS[run.shape] for run in listed.elements):
        notices.append("Higher-order cells were read by their corners alone, so curved edges are straight.")
    blocks, cell_at = _cells(listed, dimension)
    if dimension == 1 and not (np.bincount(blocks[0].vertices.ravel()) == 1).any():
        raise InputError("it holds only closed outlines. Put the surfaces in a physical group, and mesh in 2D")
    listed = _with_node_groups(listed, blocks)
    groups = _tag_cells(listed, dimension, blocks, cell_at)
    facet_groups, face_tags, strays = _tag_facets(listed, dimension, blocks)
    if strays:
        notices.append(f"{strays} tagged elements were ignored, since they are not the side of any cell.")
    others = [Group("other", key.number, key.name, ()) for key in listed.groups if key.dimension < dimension - 1]
    if empty := [key.name or str(key.number) for key in listed.groups if key.dimension > dimension]:
        raise InputError(f"the group {empty[0]!r} has no cells, as the mesh is only {dimension}D. Mesh it in full")
    _attach_data(listed, blocks, cell_at)
    _attach_facet_data(listed, dimension, blocks)
    points = _used_points(listed.points, blocks)
    faces = _face_list(listed, cell_at, face_tags, points.shape[1]) if listed.faces else None
    return MeshSlice(points, blocks, groups + facet_groups + others, notices, faces, listed.origin)


def _check_indices(listed: MeshData) -> None:
    dimensions = np.full(listed.count, -1, np.int8)
    runs = [(run.indices, DIMENSIONS[run.shape]) for run in listed.elements]
    for indices, dimension in runs + [(run.indices, listed.dimension() - 1) for run in listed.faces]:
        dimensions[indices] = dimension
    if (dimensions < 0).any():
        raise InputError("two of its elements were given one index")
    for key, members in listed.groups.items():
        if any((some < 0).any() or (dimensions[some] != key.dimension).any() for some in members):
            raise InputError(f"the group {key.name or key.number!r} has members that are not {key.dimension}D elements")


def _with_node_groups(listed: MeshData, blocks: list[CellBlock]) -> MeshData:
    """A copy in which each group of nodes has become one of outer facets, or else one that is only listed."""
    listed = copy(listed)
    listed.elements, listed.groups = list(listed.elements), {key: list(runs) for key, runs in listed.groups.items()}
    for nodes, number, name in listed.node_groups:
        key = GroupKey(listed.dimension() - 1, number, name)
        marked = np.zeros(len(listed.points), bool)
        marked[nodes] = True
        for corners, shape in FACET_SHAPES.items():
            facets, _ = _facets_among(blocks, marked, corners)
            first = first_alike(facets)
            if len(outer := facets[np.bincount(first)[first] == 1]):
                listed.add_group(key.dimension, listed.add_elements(shape, outer), number, name)
        if key not in listed.groups:
            listed.add_group(-1, [], number, name)
    return listed


def _face_list(listed: MeshData, cell_at: Array, tags: Array, axes: int) -> FaceList:
    first, *others = (run.faces for run in listed.faces)
    columns = {
        name: _with_axes(rows, axes) if name.endswith(("areas", "centres")) else rows
        for name, rows in (first.joined(*others) if others else first).columns().items()
    }
    sides = columns["cells"]
    is_outside = (sides == -1) & [False, True]
    cells = np.where(is_outside, -1, cell_at[sides])
    if (((cells < 0) | (sides < 0)) & ~is_outside).any():
        raise InputError("a face lies beside something that is not a cell")
    signed = [name for name in ("multipliers", "sections", "distances", "transmissibilities") if name in columns]
    if not all(np.isfinite(rows).all() for rows in columns.values()) or any((columns[n] < 0).any() for n in signed):
        raise InputError("a face has a measure or a multiplier that is not finite, or a negative one")
    if (cells[:, 0] == cells[:, 1]).any() or ("axes" in columns and (abs(columns["axes"] - 0.5) > 1.5).any()):
        raise InputError("a face joins a cell to itself, or names an axis other than -1, 0, 1 and 2")
    return FaceList(**(columns | {"cells": cells, "tags": tags}))


def _corners_by_shape(listed: MeshData, dimension: int) -> Iterator[Elements]:
    for shape, count in CORNERS.items():
        runs = [run for run in listed.elements if run.shape == shape and len(run.nodes)]
        if not runs or DIMENSIONS[shape] != dimension:
            continue
        if any(run.nodes.shape[1] < count for run in runs):
            raise InputError(f"a {shape} has fewer than {count} nodes. Save the mesh again")
        corners = np.concatenate([run.nodes[:, :count] for run in runs], dtype=np.int64, casting="unsafe")
        if corners.min() < 0 or corners.max() >= len(listed.points):
            raise InputError(f"a {shape} uses a node that the file does not list. Save the mesh again")
        places = np.concatenate([run.indices for run in runs])
        if (np.diff(places) < 0).any():
            order = np.argsort(places)
            corners, places = corners[order], places[order]
        yield Elements(shape, corners, places)


def _cells(listed: MeshData, dimension: int) -> tuple[list[CellBlock], Array]:
    """The blocks, still untagged, and the id of the cell at each index (-1 for other elements)."""
    original = np.arange(listed.count)
    is_cell = np.zeros(listed.count, bool)
    kept = []
    for shape, corners, places in _corners_by_shape(listed, dimension):
        if listed.merge_duplicates:
            original[places] = places[first_alike(corners)]
            is_first = original[places] == places
            corners, places = corners[is_first], places[is_first]
        is_cell[places] = True
        kept.append((shape, corners, places))
    cell_at = np.where(is_cell, np.cumsum(is_cell) - 1, -1)[original]
    blocks = [
        CellBlock(
            shape,
            corners.take(AROUND[shape], axis=1),
            cell_at[places],
            np.zeros(len(places), np.int32),
            np.zeros((len(places), len(FACETS[shape])), np.int32),
        )
        for shape, corners, places in kept
    ]
    return blocks, cell_at


def _combine(listed: MeshData, dimension: int, kind: str, item_at: Array, count: int) -> tuple[Array, list[Group]]:
    """Give each of `count` items a tag that stands for the groups of the elements that map to it."""
    keys = sorted((key for key in listed.groups if key.dimension == dimension), key=lambda key: key.number or 0)
    tags = np.zeros(count, np.int32)
    combinations: list[tuple[GroupKey, ...]] = [()]
    strays = {}
    for key in keys:
        items = item_at[np.concatenate([np.zeros(0, int), *listed.groups[key]])]
        items, strays[key] = items[items >= 0], int((items < 0).sum())
        before = tags[items]
        present = np.flatnonzero(np.bincount(before))
        tags[items] = len(combinations) + np.searchsorted(present, before)
        combinations += [(*combinations[tag], key) for tag in present]
    in_use = np.union1d(np.flatnonzero(np.bincount(tags)), [0])
    tags_of: dict[GroupKey, list[int]] = {key: [] for key in keys}
    for tag, combination in enumerate(in_use):
        for key in combinations[combination]:
            tags_of[key].append(tag)
    groups = [Group(kind, key.number, key.name, tuple(tags_of[key]), strays[key]) for key in keys]
    return np.searchsorted(in_use, tags).astype(np.int32), groups


def _tag_cells(listed: MeshData, dimension: int, blocks: list[CellBlock], cell_at: Array) -> list[Group]:
    tags, groups = _combine(listed, dimension, "cells", cell_at, sum(len(block.ids) for block in blocks))
    for block in blocks:
        block.tags = tags[block.ids]
    return groups


def _facets_among(blocks: list[CellBlock], marked: Array, corners: int) -> tuple[Array, Array]:
    """The facets of so many corners whose vertices are all marked, and their indices among all blocks' facets."""
    vertices, indices, start = [np.zeros((0, corners), int)], [np.zeros(0, int)], 0
    for block in blocks:
        shape, cells = block.shape, block.vertices
        is_marked = marked[cells]
        near = np.flatnonzero(sum(column.view(np.int8) for column in is_marked.T) >= corners)
        for side, facet in enumerate(FACETS[shape]):
            if len(facet) == corners:
                rows = near[is_marked[near][:, facet].all(axis=1)]
                vertices.append(cells[rows][:, facet])
                indices.append(start + rows * len(FACETS[shape]) + side)
        start += len(cells) * len(FACETS[shape])
    return np.concatenate(vertices), np.concatenate(indices)


def _tag_facets(listed: MeshData, dimension: int, blocks: list[CellBlock]) -> tuple[list[Group], Array, int]:
    """Fill in the facet tags. Returns the groups, the listed faces' tags, and how many members are no cell's facet."""
    is_wanted = np.zeros(listed.count, bool)
    for key, members in listed.groups.items():
        if key.dimension == dimension - 1 and members:
            is_wanted[np.concatenate(members)] = True
    facet_at, strays = np.full(listed.count, -1), 0
    for _, corners, places in _corners_by_shape(listed, dimension - 1):
        corners, places = corners[is_wanted[places]], places[is_wanted[places]]
        marked = np.zeros(len(listed.points), bool)
        marked[corners] = True
        sides, indices = _facets_among(blocks, marked, corners.shape[1])
        match = first_alike(np.concatenate([sides, corners]))[len(sides) :]
        found = match < len(sides)
        facet_at[places[found]] = indices[match[found]]
        strays += int((~found).sum())
    matched = facet_at >= 0
    facets, facet_at[matched] = np.unique(facet_at[matched], return_inverse=True)
    faces = np.concatenate([np.zeros(0, int), *(run.indices for run in listed.faces)])
    facet_at[faces] = len(facets) + np.arange(len(faces))
    tags, groups = _combine(listed, dimension - 1, "facets", facet_at, len(facets) + len(faces))
    tags, face_tags = np.split(tags, [len(facets)])
    for block in blocks:
        here = (facets >= 0) & (facets < block.facet_tags.size)
        block.facet_tags.flat[facets[here]] = tags[here]
        facets = facets - block.facet_tags.size
    return groups, face_tags, strays


def _attach_data(listed: MeshData, blocks: list[CellBlock], cell_at: Array) -> None:
    by_name: dict[str, Array] = {}
    for name, indices, values in listed.data:
        cells = cell_at[indices]
        given = (cells >= 0) & ~np.isnan(values).all(axis=1)
        if given.any():
            if name not in by_name or by_name[name].shape[1] != values.shape[1]:
                by_name[name] = np.full((cell_at.max() + 1, values.shape[1]), np.nan)
            by_name[name][cells[given]] = values[given]
    for name, by_cell in by_name.items():
        for block in blocks:
            block.data[name] = by_cell[block.ids, 0] if by_cell.shape[1] == 1 else by_cell[block.ids]


def _attach_facet_data(listed: MeshData, dimension: int, blocks: list[CellBlock]) -> None:
    """Values on elements that are inner facets, such as a fracture's apertures, go to the cells on both sides."""
    for _, corners, places in _corners_by_shape(listed, dimension - 1) if listed.data and dimension > 1 else ():
        marked = np.zeros(len(listed.points), bool)
        marked[corners] = True
        sides, indices = _facets_among(blocks, marked, corners.shape[1])
        element = first_alike(np.concatenate([corners, sides]))[len(corners) :]
        indices, element = indices[element < len(corners)], element[element < len(corners)]
        is_inner = np.bincount(element)[element] > 1
        for name, given, values in (each for each in listed.data if each[2].shape[1] == 1):
            by_index = np.full(listed.count, np.nan)
            by_index[given] = values[:, 0]
            found, start = by_index[places[element]], 0
            if np.isnan(found[is_inner]).all():
                continue
            for block in blocks:
                here = (indices >= start) & (indices < start + block.facet_tags.size) & ~np.isnan(found)
                table = block.data.setdefault(FACET_DATA + name, np.full((len(block.ids), MOST_FACETS), np.nan))
                table[np.divmod(indices[here] - start, block.facet_tags.shape[1])] = found[here]
                start += block.facet_tags.size


def _used_points(points: Array, blocks: list[CellBlock]) -> Array:
    """Drop the points of no cell, and renumber the blocks' vertices to suit."""
    used = np.zeros(len(points), bool)
    for block in blocks:
        used[block.vertices] = True
    if not used.all():
        points, renumbered = points[used], np.cumsum(used) - 1
        for block in blocks:
            block.vertices = renumbered[block.vertices]
    check_finite(points)
    is_plane = not points[:, 2:].any() and DIMENSION[blocks[0].shape] < 3
    return _with_axes(points, 2 if is_plane else 3)


def _with_axes(vectors: Array, axes: int) -> Array:
    result = np.zeros((len(vectors), axes))
    result[:, : vectors.shape[1]] = vectors[:, :axes]
    return result


def check_finite(points: Array) -> None:
    if not np.isfinite(points).all():
        bad = points[~np.isfinite(points).all(axis=1)][0].tolist()
        raise InputError(f"a node is at {tuple(bad)}. Coordinates must be finite, not NaN or infinite")
