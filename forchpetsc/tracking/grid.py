"""A mesh's cells and faces, laid out for the tracker."""

from collections.abc import Callable

import numpy as np

from ..arrays import Array, splitmix64
from ..compiled import kernel
from ..domain.domain import CellBatch, Domain
from ..fem.fracture_cells import FractureChunk
from ..mesh.cells import CORNERS
from ..mesh.distributed import Mesh
from ..mesh.faces import MOST_FACES, Faces
from ..mesh.parts import CellBlock
from ..parallel import Route, collective_errors, look_up, positions
from .cell_maps import measure_cells
from .records import Cells, Links
from .shapes import KINDS, SLOTS
from .split_facets import assign_facets


class Grid:
    """This rank's own cells, block after block. `faces` are those of the rock and of `fractures`. Collective.

    An array by half-face is *extended* if it goes on with the other ranks' half-faces of this rank's own faces.

    Attributes:
        parts: For each block: the block, the rows of its own cells, and the index of the first of them.
        half_faces: (extended half-faces,) the face of each.
    """

    def __init__(self, domain: Domain, faces: Faces, fractures: Mesh | None) -> None:
        self.domain, self.comm, self.faces, self.fractures = domain, domain.comm, faces, fractures
        mesh, self.parts, count = domain.mesh, list[tuple[CellBlock, Array, int]](), 0
        for index, block in enumerate(mesh.blocks + (fractures.blocks if fractures else [])):
            rows = np.flatnonzero(mesh.owns(block)) if index < len(mesh.blocks) else np.arange(len(block.ids))
            self.parts.append((block, rows, count))
            count += len(rows)
        self.rock_count = sum(len(rows) for _, rows, _ in self.parts[: len(mesh.blocks)])
        self.points = np.pad(mesh.nodes.points, ((0, 0), (0, 3 - mesh.axes)))
        self.cells = self._cells()
        self.links = self._links()

    def _cells(self) -> Cells:
        domain, kinds, corners, counts, normals = self.domain, [], [], [], [np.empty((0, 3))]
        for index, ((block, rows, _), halves) in enumerate(zip(self.parts, self.faces.blocks, strict=True)):
            is_thin = index >= len(domain.mesh.blocks)
            kind = KINDS.index((block.shape, is_thin))
            kinds.append(np.full(len(rows), kind, np.int8))
            corners.append(block.vertices.astype(np.int32, copy=False).take(rows, axis=0).take(SLOTS[kind], axis=1))
            corners[-1][:, SLOTS[kind] < 0] = -1
            counts.append(np.diff(halves.starts)[rows])
            if self.fractures and is_thin and len(rows):
                chunk = FractureChunk(self.fractures, domain.metric, domain.space.node_coordinates, block, rows)
                normals.append(chunk.normals)
        count = np.concatenate(counts)
        starts, points = np.append(0, np.cumsum(count)), self.points
        if domain.metric.revolved:
            points = points ** np.array([2, 1, 1])
        is_listed = domain.mesh.listed_faces is not None
        cells = Cells(
            ids=np.concatenate([block.ids[rows] for block, rows, _ in self.parts], dtype=np.int64),
            kinds=np.concatenate(kinds),
            corners=np.concatenate(corners),
            points=points,
            sizes=np.empty(len(count)),
            normals=np.concatenate(normals),
            starts=starts,
            owners=np.repeat(np.arange(len(count), dtype=np.int32), count),
            facets=np.empty(starts[-1], np.int8),
            places=np.zeros((starts[-1] * is_listed, 2), np.float32),
        )
        rock, thin = slice(self.rock_count), slice(self.rock_count, None)
        measure_cells(self.points, cells.corners[rock], cells.kinds[rock], domain.metric.revolved, cells.sizes[rock])
        measure_cells(points, cells.corners[thin], cells.kinds[thin], False, cells.sizes[thin])
        if is_listed:
            given = ([getattr(each, name) for each in self.faces.blocks] for name in ("areas", "centres"))
            areas, centres = (np.pad(np.concatenate(each), ((0, 0), (0, 3 - domain.mesh.axes))) for each in given)
            assign_facets(cells._replace(points=self.points), areas, centres)
        else:
            _count_within(starts, cells.facets)
        return cells

    def _links(self) -> Links:
        comm, faces, cells = self.comm, self.faces, self.cells
        of_half = np.concatenate([halves.faces for halves in faces.blocks], dtype=np.int32)
        self._abroad = np.flatnonzero(of_half >= faces.owned)
        their = of_half[self._abroad]
        self._route = route = Route(comm, faces.owners[their - faces.owned])
        wanted = route.send(faces.ids[their])
        here = positions(faces.ids[: faces.owned], wanted) if len(wanted) else wanted
        face_homes = np.column_stack([faces.owners, faces.owners]).astype(np.int64)
        face_homes[their - faces.owned, 1] = route.answer(here)
        half_homes = route.send(np.column_stack([np.full(len(their), comm.rank), self._abroad]))
        self.half_faces = np.concatenate([of_half, here], dtype=np.int32) if len(here) else of_half
        foreign_ids = route.send(cells.ids[cells.owners[self._abroad]])
        starts, members = _by_face(self.half_faces, faces.owned, cells.ids, cells.owners, foreign_ids)
        return Links(comm.rank, of_half, face_homes, starts, members, half_homes)

    def extended(self, by_half: Array) -> Array:
        """Collective."""
        arrived = self._route.send(by_half[self._abroad])
        return np.concatenate([by_half, arrived]) if len(arrived) else by_half

    def balance(self, rates: Array, weights: Array, sums: Array) -> None:
        """Change extended rates, in proportion to extended weights, so that each own face's add up to its entry of
        `sums`. NaN there leaves a face as it is. Collective."""
        _balance(self.links.starts, self.links.members, weights, sums, rates)
        self.share(rates)

    def share(self, rates: Array) -> None:
        """Give the half-faces of other ranks' faces the extended values that those ranks have. Collective."""
        rates[self._abroad] = self._route.answer(rates[len(self.cells.owners) :])

    def face_sums(self, extended: Array) -> Array:
        """(own faces,)."""
        return np.bincount(self.half_faces, extended, self.faces.owned)[: self.faces.owned].astype(float, copy=False)

    def half_ids(self) -> Array:
        """The same on any number of ranks."""
        cells = self.cells
        return cells.ids[cells.owners] * MOST_FACES + np.arange(len(cells.owners)) - cells.starts[cells.owners]

    def indices(self, block: CellBlock, rows: Array | slice) -> Array:
        """Of some cells of one of its blocks; -1 for those of other ranks."""
        own, first = next((own, first) for other, own, first in self.parts if other is block)
        rows = np.arange(*rows.indices(len(block.ids))) if isinstance(rows, slice) else rows
        if len(own) == len(block.ids):
            return first + rows
        places = np.searchsorted(own, rows)
        return np.where(own.take(places, mode="clip") == rows, first + places, -1) if len(own) else 0 * rows - 1

    def by_cell(self, width: int, function: Callable[[int, CellBatch], Array]) -> Array:
        """(cells, width), from a function that gives (cells, width) for each of the domain's batches and its index.

        The method's fracture cells may have other ids and owners than these, so they are matched by their corners.
        Collective.
        """
        values, keys, rows = np.empty((len(self.cells.ids), width)), [np.empty(0, np.int64)], [np.empty((0, width))]
        with collective_errors(self.comm), np.errstate(all="ignore"):
            for index, batch in enumerate(self.domain.batches):
                chunk, given = batch.chunk, function(index, batch)
                if batch.is_fracture:
                    keys.append(self._corner_keys(chunk.block, chunk.rows))
                    rows.append(given)
                elif (cells := self.indices(chunk.block, chunk.rows)).min() >= 0:
                    values[cells] = given
                else:
                    values[cells[cells >= 0]] = given[cells >= 0]
        if self.fractures:
            wanted = np.concatenate([self._corner_keys(block, slice(None)) for block in self.fractures.blocks])
            values[self.rock_count :] = look_up(self.comm, np.concatenate(keys), np.concatenate(rows), wanted)
        return values

    def _corner_keys(self, block: CellBlock, rows: Array | slice) -> Array:
        ids = self.domain.mesh.nodes.ids[block.vertices[rows, : CORNERS[block.shape]]]
        return (splitmix64(ids.astype(np.uint64) + np.uint64(1)).sum(axis=1) >> np.uint64(2)).astype(np.int64)

    def tracked(self, points: Array) -> Array:
        """From points (n, 3) in space to the coordinates of `Cells.points`."""
        return points * np.abs(points) ** np.array([1, 0, 0]) if self.domain.metric.revolved else points

    def in_space(self, points: Array) -> Array:
        """The inverse of `tracked`."""
        if not self.domain.metric.revolved:
            return points
        return np.column_stack([np.sqrt(points[:, 0].clip(min=0)), points[:, 1:]])


@kernel
def _count_within(starts: Array, out: Array) -> None:
    for cell in range(len(starts) - 1):
        for half in range(starts[cell], starts[cell + 1]):
            out[half] = half - starts[cell]


@kernel
def _by_face(half_faces: Array, owned: int, ids: Array, owners: Array, foreign_ids: Array) -> tuple[Array, Array]:
    """`Links.starts` and `Links.members`."""
    starts = np.zeros(owned + 2, np.int64)
    for face in half_faces:
        if face < owned:
            starts[face + 2] += 1
    for face in range(owned):
        starts[face + 2] += starts[face + 1]
    members = np.empty(starts[-1], np.int32)
    for half, face in enumerate(half_faces):
        if face < owned:
            members[starts[face + 1]] = half
            starts[face + 1] += 1
    for face in range(owned):
        for end in range(starts[face] + 1, starts[face + 1]):
            for k in range(end, starts[face], -1):
                one, other = members[k - 1], members[k]
                before = ids[owners[one]] if one < len(owners) else foreign_ids[one - len(owners)]
                after = ids[owners[other]] if other < len(owners) else foreign_ids[other - len(owners)]
                if before > after:
                    members[k - 1], members[k] = other, one
    return starts[:-1], members


@kernel
def _balance(starts: Array, members: Array, weights: Array, sums: Array, rates: Array) -> None:
    for face in range(len(sums)):
        if np.isnan(sums[face]):
            continue
        # The heaviest takes what is left, so that the sum is exact.
        excess, total, heaviest = -sums[face], 0.0, members[starts[face]]
        for half in members[starts[face] : starts[face + 1]]:
            excess, total = excess + rates[half], total + weights[half]
            heaviest = half if weights[half] > weights[heaviest] else heaviest
        rates[heaviest] = sums[face]
        for half in members[starts[face] : starts[face + 1]]:
            if half != heaviest:
                rates[half] -= excess * (weights[half] / total) if total else 0.0
                rates[heaviest] -= rates[half]
