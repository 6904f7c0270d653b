"""The faces of a mesh, numbered once, without the edges and orientations that DMPlex's own would cost.

A half-face is a face as one of its cells sees it. Each rank knows the faces of its own cells, and a face belongs to
the owner of its first cell.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..compiled import kernel
from ..errors import InputError
from ..parallel import Comm, Route, home_ranks, look_up, positions
from .cells import FACETS
from .distributed import Mesh
from .listed_faces import open_faces, unused_connections
from .parts import CellBlock, FaceList

MOST_FACES = 4096  # of one cell. A face's id is its first cell's times this, plus its place among that cell's faces.
_ENCLOSED = 1e-3  # how far a cell's area vectors may be from summing to zero, as a share of its surface
_KEY_CORNERS = 3  # so many of its corners identify a facet


@dataclass
class CellFaces:
    """The half-faces of one block, cell by cell. A cell that another rank owns has none."""

    starts: Array  # (cells + 1,)
    faces: Array  # (half-faces,) indices into `Faces`
    areas: Array | None = None  # (half-faces, axes), outward; None if they are the facets, in their order
    centres: Array | None = None  # likewise


class Connections(NamedTuple):
    """How a model connects its cells in the two-point method, by face. `FaceList` gives the formula."""

    sections: Array
    distances: Array  # (faces, 2), in the order of the cells
    axes: Array
    transmissibilities: Array


@dataclass
class Faces:
    """This rank's own come first, in the order of their first cells."""

    ids: Array  # (faces,) the same on any number of ranks
    owned: int
    owners: Array  # of those that are not this rank's
    cells: Array  # (faces, 2) the ids of the cells on the two sides; the second is -1 on the outside
    tags: Array  # (faces,) as a block's `facet_tags`
    multipliers: Array | None  # (faces,) of the transmissibility, None if all are 1; 0 only beside a fixed one
    blocks: list[CellFaces]  # as the mesh's
    connections: Connections | None = None  # if they were asked for, and the mesh has them


def find_faces(mesh: Mesh, connections: bool = False) -> Faces:
    """With `connections`, those of the two-point method, which may join cells that do not touch. Collective."""
    own = [np.flatnonzero(mesh.owns(block)) for block in mesh.blocks]
    if mesh.listed_faces is None:
        return matched_facets(mesh, own)
    faces = _distributed(mesh, own, open_faces(mesh.listed_faces, connections))
    if not connections and mesh.listed_faces.sections is not None:
        _require_enclosed(mesh, faces)
        mesh.notices += [notice for notice in unused_connections(mesh) if notice not in mesh.notices]
    return faces


def facet_table(shape: str) -> Array:
    """(facets, 4): the corners of each, padded with -1."""
    return np.array([(*facet, -1, -1, -1)[:4] for facet in FACETS[shape]])


def matched_facets(mesh: Mesh, own: list[Array]) -> Faces:
    """`own` has the rows of this rank's own cells in each block. Collective."""
    pairs = list(zip(mesh.blocks, own, strict=True))
    keys = np.concatenate([_keys(np.int32(block.vertices[rows]), facet_table(block.shape)) for block, rows in pairs])
    half_ids = np.concatenate([_half_ids(block, rows) for block, rows in pairs])
    tags = np.concatenate([block.facet_tags[rows].ravel() for block, rows in pairs], dtype=np.int32)
    face_of, count = _equal_rows(keys, len(mesh.nodes.ids))
    del keys
    low, high, tags = _merged(face_of, count, half_ids, half_ids, tags)
    owners = np.full(count, mesh.comm.rank, np.int32)
    if mesh.comm.size > 1:
        # Any number of surfaces or pipes may meet at a facet, so there two cells do not make a face complete.
        is_open = (low == high) | (mesh.dimension < mesh.axes)
        halves = np.flatnonzero(is_open[face_of] & (half_ids == low[face_of]))
        faces = face_of[halves]
        matched = _match_across_ranks(mesh.comm, _global_keys(mesh, own, halves), low[faces], high[faces], tags[faces])
        low[faces], high[faces], tags[faces], owners[faces] = matched

    order = np.concatenate([face_of[half_ids == low[face_of]], np.flatnonzero(owners != mesh.comm.rank)])
    place = np.empty(count, np.int32)
    place[order] = np.arange(count, dtype=np.int32)
    low, high, owned = low[order], high[order], int(np.count_nonzero(owners == mesh.comm.rank))
    cells = np.column_stack([low // MOST_FACES, np.where(high == low, -1, high // MOST_FACES)])
    counts = [_counts(block, rows, len(FACETS[block.shape])) for block, rows in pairs]
    return Faces(low, owned, owners[order[owned:]], cells, tags[order], None, _by_block(counts, place[face_of]))


def _half_ids(block: CellBlock, rows: Array) -> Array:
    return (block.ids[rows, None].astype(np.int64) * MOST_FACES + np.arange(len(FACETS[block.shape]))).ravel()


def _counts(block: CellBlock, rows: Array, faces: Array | int) -> Array:
    counts = np.zeros(len(block.ids), np.int64)
    counts[rows] = faces
    return counts


def _by_block(counts: list[Array], *columns: Array) -> list[CellFaces]:
    """`columns` are by half-face, block after block."""
    ends = np.cumsum([0, *(each.sum() for each in counts)])
    return [
        CellFaces(np.append(0, np.cumsum(each)), *(column[start:end] for column in columns))
        for each, start, end in zip(counts, ends, ends[1:], strict=False)
    ]


def _global_keys(mesh: Mesh, own: list[Array], halves: Array) -> Array:
    """The lowest node ids of some half-faces."""
    keys, start, padding = [], 0, np.iinfo(np.int64).max
    for block, rows in zip(mesh.blocks, own, strict=True):
        table = facet_table(block.shape)
        end = start + len(rows) * len(table)
        cell, facet = np.divmod(halves[(halves >= start) & (halves < end)] - start, len(table))
        ids = mesh.nodes.ids[block.vertices[rows[cell, None], table[facet]]]
        keys.append(np.sort(np.where(table[facet] < 0, padding, ids), axis=1)[:, :_KEY_CORNERS])
        start = end
    return np.concatenate(keys)


def _match_across_ranks(comm: Comm, keys: Array, low: Array, high: Array, tags: Array) -> Array:
    """(4, faces): the lowest and highest half-face id, the tag and the owner, over all ranks that have the key."""
    route = Route(comm, home_ranks(comm, keys[:, 0]))
    keys, low, high, tags, ranks = map(route.send, (keys, low, high, tags, np.full(len(low), comm.rank)))
    distinct, group = np.unique(keys, axis=0, return_inverse=True)
    group = group.ravel().astype(np.int32)
    lowest, highest, tags = _merged(group, len(distinct), low, high, tags)
    owners = np.empty(len(distinct), np.int64)
    owners[group[low == lowest[group]]] = ranks[low == lowest[group]]
    return route.answer(np.column_stack([lowest, highest, tags, owners])[group]).T


@kernel
def _keys(cells: Array, table: Array) -> Array:
    """(half-faces, 3): the lowest corners of each, in order, and one value above all where it has fewer."""
    keys = np.empty((len(cells) * len(table), _KEY_CORNERS), np.int32)
    for c in range(len(cells)):
        for f in range(len(table)):
            first = second = third = 2**31 - 1
            for corner in table[f]:
                if corner >= 0:
                    node = cells[c, corner]
                    third = min(third, max(second, node))
                    second = min(second, max(first, node))
                    first = min(first, node)
            half = c * len(table) + f
            keys[half, 0], keys[half, 1], keys[half, 2] = first, second, third
    return keys


@kernel
def _equal_rows(keys: Array, nodes: int) -> tuple[Array, int]:
    """A number for each row that equal rows share, and how many numbers there are. The first column picks a chain."""
    heads, earlier = np.full(nodes, -1, np.int32), np.empty(len(keys), np.int32)
    numbers, count = np.empty(len(keys), np.int32), 0
    for row in range(len(keys)):
        other = heads[keys[row, 0]]
        while other >= 0 and (keys[other, 1] != keys[row, 1] or keys[other, 2] != keys[row, 2]):
            other = earlier[other]
        if other >= 0:
            numbers[row] = numbers[other]
        else:
            numbers[row], earlier[row], heads[keys[row, 0]] = count, heads[keys[row, 0]], row
            count += 1
    return numbers, count


@kernel
def _merged(groups: Array, count: int, low: Array, high: Array, tags: Array) -> tuple[Array, Array, Array]:
    """For each group: its least `low`, its greatest `high` and its greatest tag."""
    lowest, highest, tag = np.full(count, 2**63 - 1), np.full(count, -1), np.zeros(count, np.int32)
    for k in range(len(groups)):
        g = groups[k]
        lowest[g], highest[g], tag[g] = min(lowest[g], low[k]), max(highest[g], high[k]), max(tag[g], tags[k])
    return lowest, highest, tag


def _distributed(mesh: Mesh, own: list[Array], listed: FaceList) -> Faces:
    """Send each listed face to the owner of its first cell, which names it and passes it on to that of the second."""
    comm = mesh.comm
    cell_ids = np.concatenate([block.ids[rows] for block, rows in zip(mesh.blocks, own, strict=True)])

    def owners_of(cells: Array) -> Array:
        return look_up(comm, cell_ids, np.full(len(cell_ids), comm.rank), cells) if comm.size > 1 else 0 * cells

    alone = comm.size == 1
    first = listed if alone else listed.mapped(Route(comm, owners_of(listed.cells[:, 0])).send)
    first_cells = positions(cell_ids, first.cells[:, 0])
    order = _face_order(first, first_cells)
    first, first_cells = first.take(order), first_cells[order]
    ids = first.cells[:, 0] * MOST_FACES + np.arange(len(order)) - np.searchsorted(first_cells, first_cells)
    if comm.allreduce(bool((ids // MOST_FACES != first.cells[:, 0]).any())):
        raise InputError(f"A cell of {mesh.name} has over {MOST_FACES} faces or connections. Spread them over more.")

    inner = np.flatnonzero(first.cells[:, 1] >= 0)
    route = Route(comm, owners_of(first.cells[inner, 1]))
    second = first.take(inner) if alone else first.take(inner).mapped(route.send)
    second_ids, indices, owners = map(route.send, (ids[inner], inner, np.full(len(inner), comm.rank)))
    ghosts = np.flatnonzero(owners != comm.rank)
    indices[ghosts] = len(ids) + np.arange(len(ghosts))

    cell_of = np.concatenate([first_cells, positions(cell_ids, second.cells[:, 1])])
    halves = np.lexsort((np.concatenate([ids, second_ids]), cell_of))
    pairs = zip((first.areas, first.centres), second.far_side(), strict=True)
    columns = [np.concatenate(pair).take(halves, axis=0) for pair in pairs]
    half_faces = np.concatenate([np.arange(len(ids)), indices], dtype=np.int32)[halves]
    by_cell = np.split(np.bincount(cell_of, minlength=len(cell_ids)), np.cumsum([len(rows) for rows in own])[:-1])
    blocks = _by_block([_counts(*each) for each in zip(mesh.blocks, own, by_cell, strict=True)], half_faces, *columns)
    known = (first.joined(second.take(ghosts)) if len(ghosts) else first).columns()
    return Faces(
        np.concatenate([ids, second_ids[ghosts]]),
        len(ids),
        owners[ghosts],
        known["cells"],
        known["tags"],
        known["multipliers"] if (known["multipliers"] != 1).any() else None,
        blocks,
        Connections(*(known[name] for name in Connections._fields)) if "sections" in known else None,
    )


def _face_order(faces: FaceList, first_cells: Array) -> Array:
    """By first cell, second cell and centre, which does not depend on how the ranks shared the list."""
    keys = first_cells.astype(np.int64) * (faces.cells[:, 1].max(initial=0) + 2) + faces.cells[:, 1]
    order = np.argsort(keys, kind="stable")
    # Sorting by the centres is slow, and few faces need it.
    same = np.diff(keys[order]) == 0
    tied = np.flatnonzero(np.append(same, False)[: len(keys)] | np.append(False, same)[: len(keys)])
    rows = order[tied]
    order[tied] = rows[np.lexsort((*faces.centres[rows].T, keys[rows]))]
    return order


def _require_enclosed(mesh: Mesh, faces: Faces) -> None:
    """Two-point connections need not be the cells' surfaces, which other methods take them for. Collective."""
    is_open = False
    for block, halves in zip(mesh.blocks, faces.blocks, strict=True):
        assert halves.areas is not None
        count = len(block.ids)
        rows = np.repeat(np.arange(count), np.diff(halves.starts))
        gaps = np.linalg.norm([np.bincount(rows, component, count) for component in halves.areas.T], axis=0)
        surfaces = np.bincount(rows, np.abs(halves.areas).sum(axis=1), count)
        is_open |= bool((gaps >= _ENCLOSED * surfaces)[mesh.owns(block)].any())
    if mesh.comm.allreduce(is_open):
        raise InputError(
            f"{mesh.name} gives its cells' connections, and not their surfaces. "
            'Set discretization.method = "two-point".'
        )
