"""Where particles start: at given points, or evenly over a well's rate."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..case.particles import Particles
from ..errors import InputError
from .grid import Grid
from .locate import locate
from .records import FROM_FACE, FROM_WELL, IN_CELL, PARTICLE, Flow, Wells
from .well_cells import GOLDEN, SILVER

_BRONZE = (13**0.5 - 3) / 2  # like GOLDEN and SILVER, and independent of both
_CUBIC = 2 ** (1 / 3) - 1


def _new(group: Particles, first: int, which: Array, rank: int) -> Array:
    """Some of a group's particles. `first` is the number of its first."""
    particles = np.zeros(len(which), PARTICLE)
    particles["number"], particles["rank"], particles["duration"] = first + which, rank, group.duration
    particles["exit"], particles["local"] = -1, 0.25
    particles["a"] = particles["b"] = particles["level"] = 0.5
    particles["lot"] = (0.4 + which * _CUBIC) % 1
    return particles


def at_points(grid: Grid, groups: Sequence[Particles], firsts: Sequence[int]) -> dict[str, Array]:
    """This rank's particles of the groups that list their starts, by name. Collective."""
    mesh, given = grid.domain.mesh, []
    for group in groups:
        for index, point in enumerate(group.points):
            if len(point) < mesh.axes or any(point[mesh.axes :]):
                raise InputError(
                    f"{group.key}.from.{index} has {len(point)} coordinate(s), but {mesh.name} needs {mesh.axes}."
                )
            given.append((*point, 0.0, 0.0)[:3])
    if not given:
        return {}
    points, found, start = np.array(given), {}, 0
    is_inside, cells, local = locate(grid, points)
    for group, first in zip(groups, firsts, strict=True):
        rows, start = np.arange(start, start + len(group.points)), start + len(group.points)
        if len(outside := np.flatnonzero(~is_inside[rows])):
            spans = " by ".join(f"[{low:.10g}, {high:.10g}]" for low, high in np.transpose(grid.domain.bounds))
            others = f" So do {len(outside) - 1} more of its points." * (len(outside) > 1)
            raise InputError(
                f"{group.key}.from.{outside[0]} = {list(group.points[outside[0]])} lies outside {mesh.name}, which "
                f"spans {spans}. Move it inside.{others}"
            )
        if group.points:
            which = np.flatnonzero(cells[rows] >= 0)
            found[group.name] = particles = _new(group, first, which, grid.comm.rank)
            particles["stage"], particles["place"] = IN_CELL, cells[rows[which]]
            particles["local"] = local[rows[which]]
    return found


def well_outlets(grid: Grid, wells: Wells, flow: Flow, way: int) -> Array:
    """(outlets, 5): the ways between the rock and the well whose exit is `way`, on all ranks. Collective.

    Each has its mass rate into the rock, and the `stage`, `rank` and `place` of a particle that starts there. They are
    in an order that does not depend on the ranks, which the last column gives.
    """
    links, rank = grid.links, grid.comm.rank
    connections = np.flatnonzero(wells.exits == way)
    in_cells = [-flow.well_rates[connections], FROM_WELL, rank, connections, grid.cells.ids[wells.cells[connections]]]

    faces = np.flatnonzero(flow.face_exits == way)
    counts = links.starts[faces + 1] - links.starts[faces]
    among = np.repeat(np.arange(len(faces)), counts)
    halves = links.members[links.starts[faces][among] + np.arange(len(among)) - (np.cumsum(counts) - counts)[among]]
    # Of a face with several sides, the well has only the net rate.
    inward = -flow.rates[halves]
    net = np.bincount(among, inward)[among]
    inward = np.where(inward * net > 0, inward, 0.0)
    inward *= net / np.where(net != 0, np.bincount(among, inward)[among], 1.0)
    homes, is_foreign = np.column_stack([np.full(len(halves), rank), halves]), halves >= len(links.faces)
    homes[is_foreign] = links.half_homes[halves[is_foreign] - len(links.faces)]
    on_faces = [inward, FROM_FACE, *homes.T, -1 - grid.faces.ids[faces][among]]

    own = np.vstack([np.column_stack(np.broadcast_arrays(*each)) for each in (in_cells, on_faces)])
    outlets = np.vstack(grid.comm.allgather(own))
    return outlets[np.argsort(outlets[:, 4], kind="stable")]


def at_well(grid: Grid, group: Particles, first: int, outlets: Array, sense: int) -> Array:
    """Particles that each stand for an equal share of what leaves the well in that sense. Rank 0 gets them all."""
    outlets = outlets[sense * outlets[:, 0] > 0]
    ends = np.cumsum(outlets[:, 0]) / outlets[:, 0].sum()
    which = np.arange(group.count if grid.comm.rank == 0 else 0)
    # Off the middle of each share, so that a symmetric flow sends none along a dividing streamline.
    shares = (which + 0.5 + 0.01 * GOLDEN) / group.count
    chosen = np.searchsorted(ends, shares).clip(max=len(ends) - 1)
    particles = _new(group, first, which, 0)
    particles["stage"], particles["rank"], particles["place"] = outlets[chosen, 1:4].T
    particles["a"] = (1 - (ends[chosen] - shares) / np.diff(ends, prepend=0)[chosen]).clip(0, 1)
    particles["b"], particles["level"] = (0.5 + which * SILVER) % 1, (0.5 + which * GOLDEN) % 1
    particles["lot"] = (0.4 + which * _BRONZE) % 1
    return particles
