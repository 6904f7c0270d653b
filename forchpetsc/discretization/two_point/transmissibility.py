"""The connections' resistances in creeping flow: two half cells, and any barrier between them, in series."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...arrays import Array
from ...domain.domain import CellBatch
from ...domain.rock import Resistance
from ...fem.quadrature import add_at
from ...mesh.connections import CLOSED
from ...mesh.fracture_faces import SIDES
from ...parallel import collective_errors
from .cells import TwoPointChunk
from .half_cells import HalfCells, resistance_at_rest
from .space import TwoPointSpace

Rocks = Sequence[tuple[CellBatch, Resistance]]

MOST_SKEW = np.radians(5.0)  # see `HalfCells.skew`


class Transmissibility:
    """A connection passes `gains` * drop / (the sum of its ends' resistances and barriers) + `fixed` * drop.

    A face's multiplier below 1 is a barrier with Darcy's resistance. One above 1 widens the face. Collective to make.

    Attributes:
        at_rest: (connections,) the mass rate for a unit drop of potential.
        resistances: (connections, 2) of the half cells. A face's dof has none.
        barriers: Likewise, or None if there are none.
        gains, fixed: (connections,), or floats.
        skewed_cells: How many of this rank's cells have an open face beyond `MOST_SKEW`.
    """

    def __init__(self, space: TwoPointSpace, rocks: Rocks, viscosity: float, faults: Array | None = None) -> None:
        """`faults` multiply each connection further."""
        self._space, self._rocks = space, rocks
        self.resistances = self.half_cells()
        self.barriers = self._crossings() if space.fractures else None
        self.gains: Any = 1.0
        self.fixed: Any = 0.0
        further: Any = 1.0 if faults is None else faults
        if space.multipliers is not None or faults is not None:
            multipliers = further * (1.0 if space.multipliers is None else space.multipliers[space.connection_faces])
            self.gains = np.where(multipliers > 0, np.maximum(multipliers, 1.0), 0.0)
            self.barriers = (
                self.resistances * (1 / np.where(multipliers > 0, multipliers, 1.0).clip(max=1) - 1)[:, None]
            )
        if space.given is not None and space.given.transmissibilities.any():
            self.gains = self.gains * (space.given.sections[space.connection_faces] > 0)
            self.fixed = further * space.given.transmissibilities[space.connection_faces] / viscosity
        self.at_rest = self.in_series(self.totals()) + self.fixed

    def half_cells(self) -> Array:
        """`resistances`, anew. Collective."""
        self.skewed_cells = 0

        def resistances(chunk: TwoPointChunk, rock: Resistance) -> Array:
            halves = HalfCells(chunk, rock)
            if (is_skewed := halves.skew() > np.sin(MOST_SKEW) ** 2).any():
                self.skewed_cells += int(np.count_nonzero((is_skewed & (chunk.ends != CLOSED)).any(axis=0)))
            return halves.resistances * resistance_at_rest(chunk, rock)

        return self.by_end(resistances)

    def keep_only_sums(self) -> None:
        """Free `resistances` and `barriers`."""
        del self.resistances, self.barriers

    def totals(self) -> Array:
        """(connections, 2)."""
        return self.resistances if self.barriers is None else self.resistances + self.barriers

    def in_series(self, by_end: Array) -> Array:
        total = by_end[:, 0] + by_end[:, 1]
        return np.divide(self.gains, total, out=total, where=total != 0)

    def by_end(self, values: Callable[[TwoPointChunk, Resistance], Array], shape: tuple[int, ...] = ()) -> Array:
        """(*shape, connections, 2), from each chunk's (*shape, faces, cells). It is 0 at a face's dof. Collective."""
        graph = self._space.connections
        out = np.zeros((*shape, graph.dofs.size + 1))  # the last is for the closed faces
        with collective_errors(self._space.mesh.comm), np.errstate(all="ignore"):
            for batch, rock in self._rocks:
                assert isinstance(batch.chunk, TwoPointChunk)
                out[..., batch.chunk.ends] = values(batch.chunk, rock)
        out = np.ascontiguousarray(out[..., :CLOSED]).reshape(*shape, -1, 2)
        graph.complete(out)
        return out

    def _crossings(self) -> Array:
        """Where three or more fracture cells meet, the crossing has the harmonic mean of their permeabilities (Flemisch
        et al., 2018), and each reaches it through half the aperture. So a barrier interrupts a conduit."""
        space, across = self._space, {}
        sums, branches = np.zeros((2, len(space.ids)))
        with collective_errors(space.mesh.comm), np.errstate(all="ignore"):
            for chunk, rock in ((batch.chunk, rock) for batch, rock in self._rocks if batch.is_fracture):
                assert isinstance(chunk, TwoPointChunk) and chunk.apertures is not None
                widest = (rock.stretch.factors**2).max(axis=(0, 2)) if rock.stretch else 1.0
                across[chunk], edges = (
                    chunk.apertures / 2 * resistance_at_rest(chunk, rock) / widest,
                    chunk.dofs[:, 1:-SIDES],
                )
                add_at(edges, across[chunk].repeat(edges.shape[1]), sums)
                add_at(edges, np.ones(edges.size), branches)
        for by_dof in (sums, branches):
            space.accumulate(by_dof)
            space.update_ghosts(by_dof)

        def further(chunk: TwoPointChunk, _: Resistance) -> Array:
            out = np.zeros(chunk.ends.shape)
            if chunk in across:
                edges, areas = chunk.dofs[:, 1:-SIDES].T, np.linalg.norm(chunk.cells.areas[:, :-SIDES], axis=0)
                excess = np.maximum(sums[edges] / branches[edges] - across[chunk], 0.0)
                out[:-SIDES] = np.where(branches[edges] > 2, excess / areas, 0.0)
            return out

        return self.by_end(further)
