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

    def listed(self, places: Array) -> tuple[Array, Array] | None:
        """The areas and centres of some half-faces, with the axes first."""
        if self.areas is None or self.centres is None:
            return None
        return np.moveaxis(self.areas.take(places, axis=0), -1, 0), np.moveaxis(
            self.centres.take(places, axis=0), -1, 0
        )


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
    counts = [_counts(block, rows, len(FACETS[block.shape])) for block, rows in pairs]
    face_of, low, high, tags, lowest_half = _local_faces(pairs, len(mesh.nodes.ids))
    owners = np.full(len(low), mesh.comm.rank, np.int32)
    if mesh.comm.size > 1:
        # Any number of surfaces or pipes may meet at a facet, so there two cells do not make a face complete.
        faces = np.flatnonzero((low == high) | (mesh.dimension < mesh.axes))
        faces = faces[np.argsort(lowest_half[faces])]
        keys = _global_keys(mesh, own, lowest_half[faces])
        low[faces], high[faces], tags[faces], owners[faces] = _match_across_ranks(
            mesh.comm, keys, low[faces], high[faces], tags[faces]
        )

    is_own = owners == mesh.comm.rank
    owned = int(np.count_nonzero(is_own))
    if owned < len(low) or (lowest_half[1:] < lowest_half[:-1]).any():
        is_lowest = np.zeros(len(face_of), bool)
        is_lowest[lowest_half[is_own]] = True
        order, place = np.concatenate([face_of[is_lowest], np.flatnonzero(~is_own)]), np.empty(len(low), np.int32)
        place[order] = np.arange(len(low), dtype=np.int32)
        face_of, low, high, tags, owners = place[face_of], low[order], high[order], tags[order], owners[order]
    return Faces(low, owned, owners[owned:].copy(), _sides(low, high), tags, None, _by_block(counts, face_of))


def _local_faces(pairs: list[tuple[CellBlock, Array]], nodes: int) -> tuple[Array, ...]:
    """The face of each half-face of those rows. For each face: its lowest and highest half-face id, its tag, and
    where the lowest is among the half-faces."""
    size = sum(len(rows) * len(FACETS[block.shape]) for block, rows in pairs)
    # There are about half as many faces, and the rest of these arrays is never touched.
    chains, heads = np.empty((size, _KEY_CORNERS), np.int32), np.full(nodes, -1, np.int32)
    face_of, *by_face = (np.empty(size, kind) for kind in (np.int32, np.int64, np.int64, np.int32, np.int32))
    start = count = 0
    for block, rows in pairs:
        table, cells = facet_table(block.shape), np.asarray(block.vertices, np.int32)
        given = np.ascontiguousarray(cells), np.asarray(block.ids, np.int64), np.ascontiguousarray(block.facet_tags)
        count = _number_faces(*given, rows, table, start, count, heads, chains, face_of, *by_face)
        start += len(rows) * len(table)
    return face_of, *(each[:count] for each in by_face)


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
def _number_faces(
    cells: Array,
    ids: Array,
    facet_tags: Array,
    rows: Array,
    table: Array,
    half: int,
    count: int,
    heads: Array,
    chains: Array,
    face_of: Array,
    low: Array,
    high: Array,
    tags: Array,
    lowest_half: Array,
) -> int:
    """Go on from so many half-faces and faces, and return how many faces there then are. See `_local_faces`.

    A facet's three lowest corners identify it. The first picks a chain from `heads`, and each row of `chains` has the
    other two and the face before it in the chain.
    """
    for c in rows:
        for f in range(len(table)):
            first = second = third = 2**31 - 1
            for k in range(table.shape[1]):
                if table[f, k] >= 0:
                    node = cells[c, table[f, k]]
                    third = min(third, max(second, node))
                    second = min(second, max(first, node))
                    first = min(first, node)
            face, name = heads[first], ids[c] * MOST_FACES + f
            while face >= 0 and (chains[face, 0] != second or chains[face, 1] != third):
                face = chains[face, 2]
            if face < 0:
                face, count = count, count + 1
                chains[face, 0], chains[face, 1], chains[face, 2], heads[first] = second, third, heads[first], face
                low[face], high[face], tags[face] = name, name, 0
            if name <= low[face]:
                low[face], lowest_half[face] = name, half
            high[face], tags[face] = max(high[face], name), max(tags[face], facet_tags[c, f])
            face_of[half], half = face, half + 1
    return count


@kernel
def _sides(low: Array, high: Array) -> Array:
    """`Faces.cells`, from the lowest and highest half-face ids."""
    cells = np.empty((len(low), 2), np.int64)
    for face in range(len(low)):
        cells[face, 0] = low[face] // MOST_FACES
        cells[face, 1] = -1 if high[face] == low[face] else high[face] // MOST_FACES
    return cells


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
    second = first if len(inner) == len(ids) else first.take(inner)
    second = second if alone else second.mapped(route.send)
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
