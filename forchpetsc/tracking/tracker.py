"""A case's particles through a run: released, moved with each step, stored for a restart, and summed up."""

import math
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Any, Self

import numpy as np

from ..arrays import Array
from ..case.particles import Particles
from ..errors import ForchpetscError
from ..fem.space import CellCentredSpace
from ..io.results import pathlines as lines_file
from ..io.results.folder import ResultFolder
from ..io.results.pathlines import Lines
from ..parallel import collective_errors, look_up, on_root
from ..simulation import TimeLoop
from . import release, stored
from .cell_rates import CellRates
from .flows import FlowReader, blended
from .records import IN_CELL, LEFT, Flow
from .recovered_rates import RecoveredRates
from .swarm import Swarm, as_rows, from_rows

_KEPT = 3  # files of particles: those of the two checkpoints that are kept, and that of one under way


class Tracker:
    """Everything is collective. `close` it before the simulation.

    In a transient run each step has one flow. Particles that go forward follow it at once. Those that go backward
    start from the end of the run, so the flows are kept for them.
    """

    def __init__(self, simulation: TimeLoop, folder: ResultFolder | None = None) -> None:
        self._simulation, self._folder, self._comm = simulation, folder, simulation.comm
        self._groups, operator, space = simulation.case.particles, simulation.operator, simulation.domain.space
        self._reader: FlowReader = (
            CellRates(operator, space.faces) if isinstance(space, CellCentredSpace) else RecoveredRates(operator)
        )
        self._grid, self._wells = self._reader.grid, self._reader.wells
        self._firsts = [0, *accumulate(group.count for group in self._groups)]
        self._history = stored.FlowHistory(folder.path if folder else None)
        try:
            self._at_points = release.at_points(self._grid, self._groups, self._firsts[:-1])
        except ForchpetscError:
            self.close()
            raise
        self._forward = Swarm(self._grid, self._wells, 1)
        self._stored_flows = 0  # of the history, for a restart
        self._stored_steps: list[int] = []  # whose particles are in the folder
        self._last_flow: Flow | None = None  # if the scheme needs it
        self._before = 0.0, simulation.initial  # the time and the state from which the next step starts
        self._tracked: tuple[int, list[Swarm]] | None = None  # a step, and the particles if the run ended with it

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None, *_: object) -> None:
        if error is None or isinstance(error, ForchpetscError):  # any other may be on this rank alone
            self.close()

    def close(self) -> None:
        self._history.close()
        self._reader.destroy()

    def after_step(self) -> None:
        simulation = self._simulation
        for solved in () if simulation.case.time.steady else simulation.solved:
            (start, before), end = self._before, solved.stage.time
            self._before = end, solved.state
            goes_back = bool(self._waiting(-1, []))
            if not (goes_back or self._waiting(1, self._forward.started) or self._forward.is_moving()):
                continue
            flow = self._reader.flow(solved.state, solved.stage, solved.evaluation.residual)
            if solved.stage.shift:
                flow = flow._replace(masses=(flow.masses + self._reader.masses(before)) / 2)
            # BDF2 moves the mass in a step that this blend of its rates would.
            weight = 1 / (solved.stage.shift * (end - start) or 1.0)
            if self._last_flow and weight < 1 - 1e-9:
                flow = blended(flow, self._last_flow, weight)
            self._last_flow = flow if simulation.case.time.scheme == "bdf2" else None
            self._follow(self._forward, flow, start, end)
            if goes_back:
                with collective_errors(self._comm):
                    self._history.append(flow, end)

    def _waiting(self, sense: int, started: Sequence[str]) -> list[Particles]:
        """The groups that may yet start in that sense."""
        started = [*started, *self._forward.started]
        return [group for group in self._groups if group.sense in (sense, 0) and group.name not in started]

    def _follow(self, swarm: Swarm, flow: Flow, start: float, end: float) -> None:
        """Through one flow. The particles of a well start with the first that leads away from it."""
        for group in self._waiting(swarm.sense, swarm.started):
            if group.well is None:
                particles = self._at_points[group.name].copy()
            else:
                way = len(self._reader.exits) - 1 - self._reader.exits[::-1].index(group.well)  # wells come last
                away, toward = flow.totals[2 * way : 2 * way + 2][:: swarm.sense]
                if not away > (0.0 if group.sense else toward):
                    continue
                outlets = release.well_outlets(self._grid, self._wells, flow, way)
                if not (swarm.sense * outlets[:, 0] > 0).any():
                    continue
                particles = release.at_well(self._grid, group, self._first(group), outlets, swarm.sense)
            particles["released"] = start
            swarm.add(group.name, particles)
        swarm.advance(flow, end)

    def _first(self, group: Particles) -> int:
        return self._firsts[self._groups.index(group)]

    def _swarms(self, is_over: bool) -> list[Swarm]:
        simulation = self._simulation
        if self._tracked and self._tracked[0] == simulation.step:
            return self._tracked[1]
        if not (is_over or simulation.case.time.steady):
            return [self._forward]
        backward = Swarm(self._grid, self._wells, -1)
        if simulation.case.time.steady:
            assert simulation.residual is not None
            self._forward = Swarm(self._grid, self._wells, 1)
            flow = self._reader.flow(simulation.state, simulation.stage, simulation.residual)
            for swarm in (self._forward, backward):
                self._follow(swarm, flow, 0.0, math.inf)
        for index, (start, end) in reversed(list(enumerate(pairwise(self._history.times)))):
            if self._waiting(-1, backward.started) or backward.is_moving():
                self._follow(backward, self._history[index], simulation.time - end, simulation.time - start)
        self._note_doubts(self._waiting(-1, backward.started) + self._waiting(1, backward.started))
        self._tracked = simulation.step, [self._forward, backward]
        return self._tracked[1]

    def _note_doubts(self, unreleased: list[Particles]) -> None:
        notices = self._simulation.notices
        for group in dict.fromkeys(unreleased):
            never = {1: "never injects, so none can go forward", -1: "never produces, so none can go backward"}
            mend = "Check its rate" + ", or remove `direction`" * bool(group.sense)
            notices.add(group.key, f"the well {group.well!r} {never.get(group.sense, 'never flows')}. {mend}.")
        if self._reader.has_no_density:
            notices.add("particles", "the density is not positive everywhere. They cross such cells in no time.")

    def summary(self, is_over: bool) -> dict[str, list[dict[str, Any]]]:
        """Until a transient run `is_over`, it lacks the particles that go backward."""
        simulation, axes, found = self._simulation, self._grid.domain.mesh.axes, {}
        for swarm in self._swarms(is_over) if simulation.step else ():
            particles = swarm.gathered()
            starts, ends = (self._grid.in_space(particles[name])[:, :axes].tolist() for name in ("start", "point"))
            released = particles["released"] if swarm.sense > 0 else simulation.time - particles["released"]
            exits = np.where(particles["stage"] == LEFT, particles["exit"], -1).tolist()
            names, way = [*self._reader.exits, None], {"direction": "forward" if swarm.sense > 0 else "backward"}
            columns = zip(particles["time"].tolist(), ends, exits, starts, released.tolist(), strict=True)
            rows = [
                {"time": time, "end": end, "exit": names[way_out], "start": start, "released": moment} | way
                for time, end, way_out, start, moment in columns
            ]
            for group in (group for group in self._groups if group.name in swarm.started):
                first = int(np.searchsorted(particles["number"], self._first(group)))
                found[group.name] = rows[first : first + group.count]
        return {group.name: found.get(group.name, []) for group in self._groups}

    def write_lines(self) -> None:
        """Those of a run that is over."""
        if not (self._folder and self._simulation.step):
            return
        swarms = self._swarms(is_over=True)
        parts = self._comm.gather(np.concatenate([swarm.lines() for swarm in swarms]))
        if not any(swarm.started for swarm in swarms):
            return
        path = self._folder.file(lines_file.NAME)
        on_root(self._comm, lambda: lines_file.write_lines(path, self._joined(np.concatenate(parts or []))))

    def _joined(self, vertices: Array) -> Lines:
        numbers, places = vertices[:, :2].T.astype(np.int64)
        counts = np.bincount(numbers)
        order = np.empty(len(vertices), np.int64)
        order[(np.cumsum(counts) - counts)[numbers] + places] = np.arange(len(vertices))
        groups = np.searchsorted(self._firsts, np.flatnonzero(counts), side="right") - 1
        points = self._grid.in_space(vertices[order, 3:])
        return Lines(points, vertices[order, 2], np.cumsum(counts[counts > 0]), groups)

    def save(self) -> dict[str, Any]:
        """Store what a restart needs beside the checkpoint, and return what it needs in it."""
        folder, step, swarm = self._folder, self._simulation.step, self._forward
        if folder is None or self._simulation.case.time.steady:
            return {}
        for index in range(self._stored_flows, len(self._history)):
            rows = stored.flow_rows(self._grid, self._wells, self._history[index])
            stored.write(self._comm, folder.file(_flow_file(index)), rows)
        self._stored_flows = len(self._history)
        particles = swarm.particles.copy()
        is_inside = particles["stage"] == IN_CELL
        particles["place"][is_inside] = self._grid.cells.ids[particles["place"][is_inside]]
        rows = {"particles": as_rows(particles), "vertices": np.concatenate(swarm.vertices)}
        rows |= stored.flow_rows(self._grid, self._wells, self._last_flow) if self._last_flow else {}
        stored.write(self._comm, folder.file(_particle_file(step)), rows)
        self._stored_steps.append(step)
        while len(self._stored_steps) > _KEPT:
            folder.remove(_particle_file(self._stored_steps.pop(0)))
        return {"started": swarm.started, "times": self._history.times, "steps": self._stored_steps}

    def restore(self, numbers: dict[str, Any]) -> None:
        """After the simulation's own."""
        simulation, folder, grid, comm = self._simulation, self._folder, self._grid, self._comm
        if folder is None or simulation.case.time.steady:
            return
        for index, end in enumerate(numbers["times"][1:]):
            flow = stored.flow_from(grid, self._wells, stored.read(comm, folder.path / _flow_file(index)))
            with collective_errors(comm):
                self._history.append(flow, end)
        self._stored_flows, self._before = len(self._history), (simulation.time, simulation.state)
        self._stored_steps = numbers["steps"]
        rows = stored.read(comm, folder.path / _particle_file(simulation.step))
        self._last_flow = stored.flow_from(grid, self._wells, rows) if "rates" in rows else None
        particles, count = from_rows(rows["particles"]), len(grid.cells.ids)
        is_inside, homes = particles["stage"] == IN_CELL, np.column_stack([np.full(count, comm.rank), np.arange(count)])
        particles["rank"] = comm.rank
        found = look_up(comm, grid.cells.ids, homes, particles["place"][is_inside])
        particles["rank"][is_inside], particles["place"][is_inside] = found.T
        self._forward.resume(numbers["started"], particles, rows["vertices"])


def _flow_file(index: int) -> str:
    return f"checkpoints/flow-{index:08d}.h5"


def _particle_file(step: int) -> str:
    return f"checkpoints/particles-{step:08d}.h5"
