"""Where the water table is in a section or a volume: over each probe, and where it meets a boundary."""

from collections.abc import Iterator

import numpy as np
from mpi4py import MPI

from ..arrays import Array
from ..case.resolved import Case
from ..domain.aquifer import Aquifer
from ..domain.domain import Domain
from ..fem.locate import pull_back
from ..fem.space import CellCentredSpace
from ..mesh import reference
from ..parallel import reduced
from ..terms.ground import behind_facets
from ..terms.term import Stage, Term

_SAMPLES = 8  # in the height of a cell
_TRACE = 1e-6  # a saturation


class Column:
    """Points on the vertical through a probe, in this rank's own cells. A lookup by `water_table` is collective."""

    def __init__(self, domain: Domain, at: Array) -> None:
        self._comm, self._elevation, self._samples = domain.comm, at[-1], []
        for chunk in (batch.chunk for batch in domain.rock_batches):
            cells = np.flatnonzero(chunk.owned)
            for axis, value in zip(chunk.coordinates, at[:-1], strict=False):
                offsets = axis[chunk.nodes[cells]] - value
                slack = 1e-7 * np.ptp(offsets, axis=1)
                cells = cells[(offsets.min(axis=1) <= slack) & (offsets.max(axis=1) >= -slack)]
            if not len(cells):
                continue
            cells = cells.repeat(_SAMPLES + 1)
            corners = domain.mesh.nodes.points[chunk.nodes[cells]]
            shares = np.resize(np.linspace(0, 1, _SAMPLES + 1), len(cells))
            heights = corners[..., -1].min(axis=1) + shares * np.ptp(corners[..., -1], axis=1)
            corners -= np.column_stack([np.tile(at[:-1], (len(cells), 1)), heights])[:, None]
            local, inside = pull_back(chunk.shape, corners, np.ptp(corners, axis=1).max(axis=1))
            dofs, basis = chunk.dofs[cells], reference.tabulate(chunk.shape, 1, local)[0].clip(min=0)
            if isinstance(domain.space, CellCentredSpace):
                dofs, basis = dofs[:, :1], np.ones((len(cells), 1))
            self._samples.append((heights[inside], dofs[inside], basis[inside]))

    def water_table(self, aquifer: Aquifer, state: Array, saturation: Array) -> float:
        """The top of the water that the probe is in, or else of the next below it. It is the head of the wet dofs at
        the last point that is under water, but no higher than the next point. A dry column gives its base."""
        rows = [np.empty((0, 3))]
        for heights, dofs, basis in self._samples:
            wet = basis * saturation[dofs]
            rows.append(np.column_stack([heights, (wet * state[dofs]).sum(axis=1), wet.sum(axis=1)]))
        heights, levels, weights = np.concatenate(self._comm.allgather(np.concatenate(rows))).T
        if not len(heights):
            return np.nan
        # Cells that share a point have a say each.
        _, firsts, shared = np.unique(np.round(heights / np.ptp(heights) + 0.3183, 8), True, True)
        heights, levels, weights = heights[firsts], np.bincount(shared, levels), np.bincount(shared, weights)
        heads = np.where(weights > _TRACE, aquifer.head(levels / (weights + 1e-300)), -np.inf)
        ceiling = heights[(heads < heights) & (heights >= self._elevation)].min(initial=heights[-1])
        under = np.flatnonzero((heads >= heights) & (heights <= ceiling))
        if not len(under):
            return float(heights[0])
        return float(min(heads[under[-1]], heights[min(under[-1] + 1, len(heights) - 1)]))


class WaterLevels:
    """Everything is collective."""

    def __init__(self, case: Case, domain: Domain, aquifer: Aquifer) -> None:
        self._case, self._domain, self._aquifer = case, domain, aquifer
        self._columns = {each.name: Column(domain, np.array(each.at[: domain.mesh.axes])) for each in case.probes}
        self._inside = {side.name: list(_inside(domain, side.tags)) for side in domain.boundaries}

    def at_probes(self, state: Array, heads: dict[str, float]) -> dict[str, dict[str, float]]:
        """Given their `heads`. Above the water table the pressure is the air's."""
        saturation, axis = self._aquifer.saturation(state), self._domain.mesh.axes - 1
        return {
            probe.name: {
                "water_table": self._columns[probe.name].water_table(self._aquifer, state, saturation),
                "pressure_head": max(heads[probe.name] - probe.at[axis], 0.0),
            }
            for probe in self._case.probes
        }

    def exit_height(self, term: Term, state: Array, stage: Stage) -> float | None:
        """Of a boundary with a head: how high the ground just inside it is saturated, or else its open water stands.

        The rates would give a point that is higher by several cells, since partly wet dofs seep too.
        """
        if (given := term.given_state(stage)) is None:
            return None
        aquifer, filled = self._aquifer, (state - self._aquifer.bottom) / self._aquifer.span
        if isinstance(self._domain.space, CellCentredSpace):  # a centre is half as far in as a node
            filled = 2 * filled - 0.5
        rows = []
        for z, dofs, shares in self._inside[term.name]:  # behind a slope, the head must reach the facet too
            reached = 1 + (state[dofs] - aquifer.level(z)[:, None]) / aquifer.span[dofs]
            rows.append(np.column_stack([z, (np.minimum(filled[dofs], reached) * shares).sum(axis=1)]))
        bottoms, tops = aquifer.bottom[given.dofs], (aquifer.bottom + aquifer.span)[given.dofs]
        level = np.minimum(given.states, tops)[given.states > bottoms].max(initial=-np.inf)
        heights, fills = np.concatenate([np.empty((0, 2)), *rows]).T
        local = [level, -bottoms.min(initial=np.inf), heights[fills >= 1].max(initial=-np.inf)]
        level, depth, full = reduced(aquifer.comm, local, MPI.MAX)
        slack = 1e-9 * np.ptp(self._domain.bounds, axis=0)[-1]
        above = reduced(aquifer.comm, [heights[heights > full + slack].min(initial=np.inf)], MPI.MIN)[0]
        local = [fills[np.abs(heights - each) <= slack].max(initial=0.0) for each in (full, above)]
        lower, upper = reduced(aquifer.comm, local, MPI.MAX)
        if np.isfinite(full) and np.isfinite(above):
            full += (above - full) * (lower - 1) / (lower - upper)
        return float(max(aquifer.head(max(level, -depth)), full))


def _inside(domain: Domain, tags: tuple[int, ...]) -> Iterator[tuple[Array, Array, Array]]:
    """The elevations of this rank's facets with those tags, and their `behind_facets`."""
    for facets, (dofs, shares) in zip(domain.facets(tags), behind_facets(domain, tags), strict=True):
        heights, rows = facets.quadrature.points()[domain.mesh.axes - 1].mean(axis=1), facets.batch.chunk.owned
        yield heights[rows], dofs[rows], shares[rows]
