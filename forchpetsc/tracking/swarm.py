"""Particles that go the same way in time, spread over the ranks, with the lines that they have drawn."""

import numpy as np

from ..arrays import Array
from ..parallel import Route, collective_errors
from .grid import Grid
from .records import LEFT, PARTICLE, Flow, Wells
from .walk import ROOM, VERTEX_COLUMNS, advance

_BUFFER = 2**16  # vertices


def as_rows(particles: Array) -> Array:
    """As integers, which MPI and HDF5 take."""
    return np.ascontiguousarray(particles).view(np.int64).reshape(len(particles), PARTICLE.itemsize // 8)


def from_rows(rows: Array) -> Array:
    return np.ascontiguousarray(rows).reshape(-1).view(PARTICLE)


class Swarm:
    """`sense` is 1 with the flow and -1 against it. Everything is collective.

    Attributes:
        particles: This rank's.
        vertices: Arrays of `VERTEX_COLUMNS`, of whatever particles have passed through this rank.
        started: The names of the groups that have been released.
    """

    def __init__(self, grid: Grid, wells: Wells, sense: int) -> None:
        self._grid, self._wells, self.sense = grid, wells, sense
        self.particles: Array = np.empty(0, PARTICLE)
        self.vertices = [np.empty((0, VERTEX_COLUMNS))]
        self.started: list[str] = []

    def add(self, name: str, particles: Array) -> None:
        """Each goes to its `rank`."""
        self.particles = np.concatenate([self.particles, self._sent(particles)])
        self.started.append(name)

    def resume(self, started: list[str], particles: Array, vertices: Array) -> None:
        self.started, self.particles, self.vertices = started, self._sent(particles), [vertices]

    def gathered(self) -> Array:
        """All ranks' particles, by number."""
        particles = from_rows(np.concatenate(self._grid.comm.allgather(as_rows(self.particles))))
        return particles[np.argsort(particles["number"])]

    def lines(self) -> Array:
        """This rank's vertices, with a last one for each of its particles."""
        ends = [self.particles[name] for name in ("number", "vertices", "time", "point")]
        return np.concatenate([*self.vertices, np.column_stack(ends)])

    def _sent(self, particles: Array) -> Array:
        return from_rows(Route(self._grid.comm, particles["rank"]).send(as_rows(particles)))

    def is_moving(self) -> bool:
        has_time = self.particles["time"] < self.particles["duration"]
        return bool(self._grid.comm.allreduce(int((has_time & (self.particles["stage"] < LEFT)).any())))

    def advance(self, flow: Flow, clock: float) -> None:
        """Until the clock reads `clock`."""
        grid, moving, settled = self._grid, self.particles, []
        moving["crossings"], moving["returns"], moving["marker"] = 0, 0, -1
        buffer = np.empty((_BUFFER, VERTEX_COLUMNS))
        while True:
            with collective_errors(grid.comm):
                done = 0
                while done < len(moving):
                    given = grid.cells, grid.links, self._wells, flow, float(self.sense), float(clock)
                    count, filled = advance(moving[done:], *given, buffer, np.empty(ROOM))
                    done += count
                    self.vertices += [buffer[:filled].copy()] if filled else []
            is_leaving = moving["rank"] != grid.comm.rank
            settled.append(moving[~is_leaving])
            if not grid.comm.allreduce(int(is_leaving.any())):
                break
            moving = self._sent(moving[is_leaving])
        self.particles = np.concatenate(settled)
