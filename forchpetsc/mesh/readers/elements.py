"""What a mesh file lists, and how that becomes cells with tagged facets."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ..cells import AROUND, DIMENSION, FACETS
from ..parts import CellBlock, Group, MeshSlice

CORNERS = {"point": 1} | {shape: len(order) for shape, order in AROUND.items()}
DIMENSIONS = {"point": 0} | DIMENSION


class GroupKey(NamedTuple):
    dimension: int
    number: int | None
    name: str | None


class Elements(NamedTuple):
    shape: str
    nodes: Array  # (elements, nodes): rows of the points, corners first and going round as Gmsh does
    places: Array  # (elements,): where each stands in the file, counting elements of all shapes from 0


@dataclass
class ElementList:
    """A file's elements of every dimension. Groups and data refer to them by place."""

    points: Array
    elements: list[Elements] = field(default_factory=list)
    groups: dict[GroupKey, list[Array]] = field(default_factory=dict)
    data: dict[str, Array] = field(default_factory=dict)  # a row for each place; NaN where the file has none
    notices: list[str] = field(default_factory=list)
    may_repeat: bool = False  # whether a cell in two groups is listed twice
    count: int = 0

    def append(self, shape: str, nodes: Array) -> Array:
        """Add elements after all the others, and return their places."""
        places = np.arange(self.count, self.count + len(nodes))
        self.elements.append(Elements(shape, nodes, places))
        self.count += len(nodes)
        return places

    def add_members(self, key: GroupKey, places: Array) -> None:
        self.groups.setdefault(key, []).append(places)

    def dimension(self) -> int:
        return max((DIMENSIONS[run.shape] for run in self.elements if len(run.nodes)), default=0)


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


def to_slice(listed: ElementList) -> MeshSlice:
    """Keep the elements of the highest dimension as cells, and the points that they use."""
    dimension = listed.dimension()
    if dimension == 0:
        raise InputError("it has no cells. Mesh the geometry before saving it")
    notices = list(listed.notices)
    if any(run.nodes.shape[1] > CORNERS[run.shape] for run in listed.elements):
        notices.append("Higher-order cells were read by their corners alone, so curved edges are straight.")
    blocks, cell_at = _cells(listed, dimension)
    if dimension == 1 and not (np.bincount(blocks[0].vertices.ravel()) == 1).any():
        raise InputError("it holds only closed outlines. Put the surfaces in a physical group, and mesh in 2D")
    groups = _tag_cells(listed, dimension, blocks, cell_at)
    facet_groups, strays = _tag_facets(listed, dimension, blocks)
    if strays:
        notices.append(f"{strays} tagged elements were ignored, since they are not the side of any cell.")
    others = [Group("other", key.number, key.name, ()) for key in listed.groups if key.dimension < dimension - 1]
    if empty := [key.name or str(key.number) for key in listed.groups if key.dimension > dimension]:
        raise InputError(f"the group {empty[0]!r} has no cells, as the mesh is only {dimension}D. Mesh it in full")
    _attach_data(listed, blocks, cell_at)
    return MeshSlice(_used_points(listed.points, blocks), blocks, groups + facet_groups + others, notices)


def _corners_by_shape(listed: ElementList, dimension: int) -> Iterator[Elements]:
    for shape, count in CORNERS.items():
        runs = [run for run in listed.elements if run.shape == shape and len(run.nodes)]
        if not runs or DIMENSIONS[shape] != dimension:
            continue
        if any(run.nodes.shape[1] < count for run in runs):
            raise InputError(f"a {shape} has fewer than {count} nodes. Save the mesh again")
        corners = np.concatenate([run.nodes[:, :count] for run in runs], dtype=np.int64, casting="unsafe")
        if corners.min() < 0 or corners.max() >= len(listed.points):
            raise InputError(f"a {shape} uses a node that the file does not list. Save the mesh again")
        places = np.concatenate([run.places for run in runs])
        if (np.diff(places) < 0).any():
            order = np.argsort(places)
            corners, places = corners[order], places[order]
        yield Elements(shape, corners, places)


def _cells(listed: ElementList, dimension: int) -> tuple[list[CellBlock], Array]:
    """The blocks, still untagged, and the id of the cell at each place (-1 for other elements)."""
    original = np.arange(listed.count)
    is_cell = np.zeros(listed.count, bool)
    kept = []
    for shape, corners, places in _corners_by_shape(listed, dimension):
        if listed.may_repeat:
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


def _combine(listed: ElementList, dimension: int, kind: str, item_at: Array, count: int) -> tuple[Array, list[Group]]:
    """Give each of `count` items a tag that stands for the groups of the elements that map to it."""
    keys = sorted((key for key in listed.groups if key.dimension == dimension), key=lambda key: key.number or 0)
    tags = np.zeros(count, np.int32)
    combinations: list[tuple[GroupKey, ...]] = [()]
    for key in keys:
        items = item_at[np.concatenate([np.zeros(0, int), *listed.groups[key]])]
        items = items[items >= 0]
        before = tags[items]
        present = np.flatnonzero(np.bincount(before))
        tags[items] = len(combinations) + np.searchsorted(present, before)
        combinations += [(*combinations[tag], key) for tag in present]
    in_use = np.union1d(np.flatnonzero(np.bincount(tags)), [0])
    tags_of: dict[GroupKey, list[int]] = {key: [] for key in keys}
    for tag, combination in enumerate(in_use):
        for key in combinations[combination]:
            tags_of[key].append(tag)
    groups = [Group(kind, key.number, key.name, tuple(tags_of[key])) for key in keys]
    return np.searchsorted(in_use, tags).astype(np.int32), groups


def _tag_cells(listed: ElementList, dimension: int, blocks: list[CellBlock], cell_at: Array) -> list[Group]:
    tags, groups = _combine(listed, dimension, "cells", cell_at, sum(len(block.ids) for block in blocks))
    for block in blocks:
        block.tags = tags[block.ids]
    return groups


def facets_among(blocks: list[tuple[str, Array]], marked: Array, corners: int) -> tuple[Array, Array]:
    """The facets of so many corners whose vertices are all marked, and their indices among all blocks' facets."""
    vertices, indices, start = [np.zeros((0, corners), int)], [np.zeros(0, int)], 0
    for shape, cells in blocks:
        is_marked = marked[cells]
        near = np.flatnonzero(sum(column.view(np.int8) for column in is_marked.T) >= corners)
        for side, facet in enumerate(FACETS[shape]):
            if len(facet) == corners:
                rows = near[is_marked[near][:, facet].all(axis=1)]
                vertices.append(cells[rows][:, facet])
                indices.append(start + rows * len(FACETS[shape]) + side)
        start += len(cells) * len(FACETS[shape])
    return np.concatenate(vertices), np.concatenate(indices)


def _tag_facets(listed: ElementList, dimension: int, blocks: list[CellBlock]) -> tuple[list[Group], int]:
    """Fill in the facet tags. Returns the groups, and how many of their elements are no cell's facet."""
    is_wanted = np.zeros(listed.count, bool)
    for key, members in listed.groups.items():
        if key.dimension == dimension - 1 and members:
            is_wanted[np.concatenate(members)] = True
    facet_at, strays = np.full(listed.count, -1), 0
    for _, corners, places in _corners_by_shape(listed, dimension - 1):
        corners, places = corners[is_wanted[places]], places[is_wanted[places]]
        marked = np.zeros(len(listed.points), bool)
        marked[corners] = True
        sides, indices = facets_among([(block.shape, block.vertices) for block in blocks], marked, corners.shape[1])
        match = first_alike(np.concatenate([sides, corners]))[len(sides) :]
        found = match < len(sides)
        facet_at[places[found]] = indices[match[found]]
        strays += int((~found).sum())
    matched = facet_at >= 0
    facets, facet_at[matched] = np.unique(facet_at[matched], return_inverse=True)
    tags, groups = _combine(listed, dimension - 1, "facets", facet_at, len(facets))
    for block in blocks:
        here = (facets >= 0) & (facets < block.facet_tags.size)
        block.facet_tags.flat[facets[here]] = tags[here]
        facets = facets - block.facet_tags.size
    return groups, strays


def _attach_data(listed: ElementList, blocks: list[CellBlock], cell_at: Array) -> None:
    for name, values in listed.data.items():
        values = values.reshape(listed.count, -1)
        given = (cell_at >= 0) & ~np.isnan(values).all(axis=1)
        if given.any():
            by_cell = np.full((cell_at.max() + 1, values.shape[1]), np.nan)
            by_cell[cell_at[given]] = values[given]
            for block in blocks:
                block.data[name] = by_cell[block.ids, 0] if values.shape[1] == 1 else by_cell[block.ids]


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
    result = np.zeros((len(points), 2 if is_plane else 3))
    result[:, : points.shape[1]] = points[:, : result.shape[1]]
    return result


def check_finite(points: Array) -> None:
    if not np.isfinite(points).all():
        bad = points[~np.isfinite(points).all(axis=1)][0].tolist()
        raise InputError(f"a node is at {tuple(bad)}. Coordinates must be finite, not NaN or infinite")
