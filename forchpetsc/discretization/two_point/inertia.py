"""The connections under a nonlinear law, whose resistance depends on the whole speed.

A connection knows only the gradient across its face. The part along the face comes from the cell on each side, whose
gradient is rebuilt from the rates that creeping flow would pass through its faces: sum(rate * offset) / volume. That is
exact for uniform flow. Each rate stays a positive multiple of its own drop, so the method stays monotone, but the
Jacobian reaches the neighbours' neighbours.
"""

from collections.abc import Iterator

import numpy as np

from ...arrays import Array
from ...case.resolved import Case
from ...domain.rock import Resistance
from ...fem.matrix import Matrix
from ...parallel import collective_errors
from . import drops
from .cells import TwoPointChunk
from .half_cells import HalfCells, resistance_at_rest
from .laws import CellLaws
from .series import Conduction, Halves, Scales
from .space import TwoPointSpace
from .transmissibility import Rocks, Transmissibility

_AT_ONCE = 8192  # connections, few enough for the processor's cache


class Inertia:
    """Collective to make."""

    def __init__(self, case: Case, space: TwoPointSpace, rocks: Rocks, darcy: Transmissibility) -> None:
        self._graph = graph = space.connections
        geometry, laws = darcy.by_end(_geometry, (5,)).reshape(5, -1), CellLaws(case, space, rocks)
        totals = darcy.totals()
        series = np.append(darcy.in_series(totals), 0.0)  # the last is for the closed faces
        self.stencils: list[tuple[TwoPointChunk, Array]] = []
        self._blocks: list[tuple[slice, Halves]] = []
        with collective_errors(space.mesh.comm), np.errstate(all="ignore"):
            for batch, rock in rocks:
                chunk = batch.chunk
                assert isinstance(chunk, TwoPointChunk)
                factors = series[chunk.ends >> 1] * (resistance_at_rest(chunk, rock) / chunk.volumes)
                self.stencils.append((chunk, np.ascontiguousarray(HalfCells(chunk, rock).offsets * factors)))
            for rows in _pieces(len(graph.dofs)):
                ends, pairs = slice(2 * rows.start, 2 * rows.stop), graph.dofs[rows]
                cells = np.where(space.materials[pairs] < 0, pairs[:, :1], pairs).ravel()
                materials, barriers = space.materials[cells], totals[rows] - darcy.resistances[rows]
                found = np.flatnonzero(np.bincount(materials)).tolist()
                groups = [(each, np.flatnonzero(materials == each) if found[1:] else slice(None)) for each in found]
                whole = totals[rows].sum(axis=1, keepdims=True)
                halves = Halves(
                    cells,
                    [(among, laws.at(material, cells[among])) for material, among in groups],
                    geometry[0, ends].copy(),
                    geometry[1, ends].copy(),
                    geometry[2:, ends].copy(),
                    barriers.ravel() if barriers.any() else None,
                    (darcy.resistances[rows] / whole).ravel(),
                    (barriers / whole).sum(axis=1),
                )
                self._blocks.append((rows, halves))
        self._of_ghosts = graph.at_ghost_stencils([(chunk.dofs[:, 0], weights) for chunk, weights in self.stencils])
        self.couplings = [chunk.dofs for chunk, _ in self.stencils]

    def frozen(self, gradient: float) -> Array:
        """See `Halves.frozen`."""
        return np.concatenate([np.empty(0), *(halves.frozen(gradient) for _, halves in self._blocks)])

    def gradients(self, state: Array, gravity: Array) -> Array:
        """(dofs, 3): in each cell, the sum of its weights among the `stencils` times the drops to its neighbours."""
        gradients = np.zeros((len(self._graph.ids), 3))
        for chunk, weights in self.stencils:
            drops.cell_gradients(chunk.dofs, weights, state, gravity, gradients)
        drops.cell_gradients(self._graph.ghost_stencils, self._of_ghosts, state, gravity, gradients)
        return gradients

    def conduction(
        self, state: Array, gravity: Array, falls: Array, scales: Scales | None, picard_weight: float | None
    ) -> Conduction:
        """Of all connections, whose drops are `falls`. See `Halves.solve`."""
        gradients, count = self.gradients(state, gravity), len(falls)
        whole = Conduction(np.empty(count))
        if picard_weight is not None:
            whole.by_drop, whole.by_gradient = np.empty(count), np.empty((3, count, 2))
            if scales:
                whole.by_fluidity, whole.by_factors = np.empty(count), np.empty((count, 2))
        for rows, halves in self._blocks:
            here = Scales(scales.fluidity[rows].repeat(2), scales.factors[rows].ravel()) if scales else None
            for name, values in vars(halves.solve(falls[rows], gradients, here, picard_weight)).items():
                if values is not None and name == "by_gradient":
                    vars(whole)[name][:, rows] = values.reshape(3, -1, 2)
                elif values is not None:
                    vars(whole)[name][rows] = values
        return whole

    def add_slopes(self, state: Array, gravity: Array, by_gradient: Array, matrix: Matrix) -> None:
        """Add how the rates follow the gradients in this rank's cells. `by_gradient` is (3, connections, 2)."""
        for chunk, weights in self.stencils:
            places, by_end = matrix.places_of(chunk.dofs), by_gradient.reshape(3, -1)
            drops.add_gradient_slopes(chunk.dofs, chunk.ends.T, weights, state, gravity, by_end, places, matrix.entries)


def _geometry(chunk: TwoPointChunk, rock: Resistance) -> Array:
    """(5, faces, cells): the resistance, one over the length, and the normal."""
    halves = HalfCells(chunk, rock)
    lengths = halves.resistances * halves.sections
    return np.array(np.broadcast_arrays(halves.resistances, np.where(lengths > 0, 1 / lengths, 0.0), *halves.normals))


def _pieces(count: int) -> Iterator[slice]:
    return (slice(start, min(start + _AT_ONCE, count)) for start in range(0, count, _AT_ONCE))
