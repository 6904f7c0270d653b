"""Mass rates at nodes, shared among the cells or the faces round each node."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..fem.quadrature import Chunk, Quadrature, chunk_rows
from ..mesh.cells import FACETS
from ..mesh.halo import Halo
from ..mesh.parts import CellBlock
from ..mesh.reference import facet_nodes
from .grid import Grid

_LEAST_MOMENT = 1e-6  # of a cell's greatest; some basis functions above degree 1 integrate to nothing
_OUTSIDE = 1e-9  # the weight of a cell that a term reaches at only some of its nodes


class _Piece(NamedTuple):
    places: Array  # (n,) cells, or own faces
    nodes: Array  # (n, nodes of one)
    moments: Array  # likewise: the integral of each basis function, made positive


def _piece(places: Array, quadrature: Quadrature, nodes: Array | slice) -> _Piece:
    moments = np.abs(quadrature.weights @ quadrature.rule.basis[:, nodes])
    least = np.maximum(_LEAST_MOMENT * moments.max(axis=1, keepdims=True), 1e-200)
    return _Piece(places, quadrature.chunk.nodes[:, nodes], np.maximum(moments, least))


class NodeShares:
    """`tags` are those of all the faces that anything passes through. Everything is collective."""

    def __init__(self, grid: Grid, tags: tuple[int, ...]) -> None:
        self._grid, domain, nodes = grid, grid.domain, grid.domain.mesh.nodes
        self._halo = Halo.of_ghosts(grid.comm, nodes.ids, nodes.owned, nodes.owners[nodes.owned :])
        # Each face is taken from its first cell, which is on the rank that owns it.
        faces = np.flatnonzero(np.isin(grid.faces.tags[: grid.faces.owned], tags))
        halves = grid.links.members[grid.links.starts[faces]].astype(np.int64)
        for step in range(1, np.diff(grid.links.starts)[faces].max(initial=0)):
            is_foreign = halves >= len(grid.links.faces)
            halves[is_foreign] = grid.links.members[grid.links.starts[faces[is_foreign]] + step]
        cells, facets = grid.cells.owners[halves], grid.cells.facets[halves]
        self._faces: list[_Piece] = []
        for block, rows, first in grid.parts:
            count = len(FACETS[block.shape])
            for facet in np.unique(facets[(cells >= first) & (cells < first + len(rows))]).tolist():
                chosen = (cells >= first) & (cells < first + len(rows)) & (facets == facet)
                chunk, exactness = self._chunk(block, rows[cells[chosen] - first]), domain.exactness()
                if facet < count:
                    its_nodes = facet_nodes(block.shape, domain.mesh.degree)[facet]
                    self._faces.append(_piece(faces[chosen], chunk.on_facet(facet, exactness)[0], its_nodes))
                else:  # the back of a fracture that lies on the boundary
                    self._faces.append(_piece(faces[chosen], chunk.gauss(exactness), slice(None)))

    def _chunk(self, block: CellBlock, rows: Array | slice) -> Chunk:
        domain, fractures = self._grid.domain, self._grid.fractures
        mesh = fractures if fractures and any(block is each for each in fractures.blocks) else domain.mesh
        return Chunk(mesh, domain.metric, domain.space.node_coordinates, block, rows)

    @cached_property
    def _cells(self) -> list[_Piece]:
        grid, domain = self._grid, self._grid.domain
        return [
            _piece(grid.indices(block, some), self._chunk(block, some).gauss(domain.exactness()), slice(None))
            for block, rows, _ in grid.parts
            for some in chunk_rows(domain.mesh, block, rows)
        ]

    def _everywhere(self, at_own: Array) -> Array:
        values = np.zeros(len(self._grid.domain.mesh.nodes.ids))
        values[: len(at_own)] = at_own
        self._halo.update(values)
        return values

    def _at_nodes(self, pieces: list[_Piece]) -> Array:
        """The sum of the moments, over all ranks."""
        sums = np.zeros(len(self._grid.domain.mesh.nodes.ids))
        for piece in pieces:
            np.add.at(sums, piece.nodes.ravel(), piece.moments.ravel())
        self._halo.accumulate(sums)
        self._halo.update(sums)
        return sums

    def _shared(self, rates: Array, pieces: list[_Piece]) -> tuple[Array, Array]:
        totals = self._at_nodes(pieces)
        densities = rates / np.where(totals > 0, totals, np.inf)
        shares = [(piece.moments * densities[piece.nodes]).sum(axis=1) for piece in pieces]
        return np.concatenate([np.empty(0, int), *(each.places for each in pieces)]), np.concatenate([[], *shares])

    def in_cells(self, at_own: Array, volumes: Array | None = None) -> tuple[Array, Array]:
        """Cells and their shares: in proportion to their `volumes`, or else of the rock that the rates cover."""
        rates, pieces = self._everywhere(at_own), []
        for piece in self._cells:
            if volumes is None:
                is_covered = (rates[piece.nodes] != 0).all(axis=1) & (piece.places < self._grid.rock_count)
                factors = np.where(is_covered, 1.0, _OUTSIDE)
            else:
                factors = volumes[piece.places] / piece.moments.sum(axis=1)
            pieces.append(piece._replace(moments=piece.moments * factors[:, None]))
        return self._shared(rates, pieces)

    def on_faces(
        self, at_own: Array, tags: tuple[int, ...], estimates: Array | None = None, conductances: Array | None = None
    ) -> tuple[Array, Array]:
        """The own faces with those tags, and their shares.

        With `estimates` by face, only what those leave over at each node is shared, in proportion to the faces'
        extended `conductances`. The shares then follow a jump in the rock along the boundary.
        """
        grid, rates = self._grid, self._everywhere(at_own)
        chosen = [np.isin(grid.faces.tags[piece.places], tags) for piece in self._faces]
        pieces = [_Piece(*(column[rows] for column in piece)) for piece, rows in zip(self._faces, chosen, strict=True)]
        if estimates is None or conductances is None:
            return self._shared(rates, pieces)

        def weighted(by_face: Array) -> list[_Piece]:
            return [
                each._replace(moments=each.moments * (by_face[each.places] / each.moments.sum(axis=1))[:, None])
                for each in pieces
            ]

        rest = rates - self._at_nodes(weighted(estimates))
        faces, shares = self._shared(rest, weighted(grid.face_sums(conductances)))
        return faces, estimates[faces] + shares

    def destroy(self) -> None:
        self._halo.destroy()
