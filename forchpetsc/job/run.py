"""The public ways to solve a case: whole, or step by step from a program's own loop."""

from contextlib import ExitStack
from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from petsc4py import PETSc

from ..arrays import Array
from ..case.adjusting import seconds
from ..errors import InputError
from ..io.results.snapshot import FaceRates
from ..parallel import Comm, collective_errors, failing_together
from ..solve.controller import SAME_TIME
from .job import Job
from .result import Result
from .start import CaseSource, Plugins, Settings, started
from .stopping import Stopwatch


def run(
    case: CaseSource,
    output: str | Path | None = None,
    *,
    settings: Settings = (),
    plugins: Plugins = (),
    comm: Comm | PETSc.Comm | None = None,
    restart: bool = False,
    overwrite: bool = False,
    max_wall_time: float | None = None,
    progress: bool = False,
) -> Result:
    """Solve a case: a file, a mapping like one, or what `load_case` gave. Collective on `comm`, by default all ranks.

    Nothing is stored without an `output` folder. With one, SIGTERM, SIGUSR1, SIGUSR2 or `max_wall_time` seconds end
    the run early, with a checkpoint and the status "stopped". Raises InputError or SolverError on every rank.
    """
    with Simulation(
        case,
        output,
        settings=settings,
        plugins=plugins,
        comm=comm,
        restart=restart,
        overwrite=overwrite,
        max_wall_time=max_wall_time,
        progress=progress,
    ) as simulation:
        return simulation._job.complete()


class Simulation:
    """A run that a program steps. It takes the arguments of `run`, and everything is collective on `comm`.

    Use it in a `with` block, or call `close`.
    """

    def __init__(
        self,
        case: CaseSource,
        output: str | Path | None = None,
        *,
        settings: Settings = (),
        plugins: Plugins = (),
        comm: Comm | PETSc.Comm | None = None,
        restart: bool = False,
        overwrite: bool = False,
        max_wall_time: float | None = None,
        progress: bool = False,
    ) -> None:
        stopwatch = Stopwatch(max_wall_time)
        with started(case, settings, plugins, comm) as (case, comm):
            self._job = Job(case, comm, output, restart, overwrite, stopwatch, progress).__enter__()
        self._comm, self._closed = comm, False
        self._guard = ExitStack()
        self._summary: dict[str, Any] | None = None

    def __enter__(self) -> Self:
        self._guard.enter_context(failing_together(self._comm))
        return self

    def __exit__(self, *raised: Any) -> None:
        # First the ranks meet, or the job ends: the program's own error may be on one of them alone.
        self._guard.__exit__(*raised)
        self._close(*raised)

    def close(self) -> None:
        """Store the summary, and destroy the PETSc objects. Only `time`, `finished` and `summary` remain."""
        self._close(None, None, None)

    def _close(self, *raised: Any) -> None:
        if not self._closed:
            self._closed = True
            with failing_together(self._comm):
                self._job.__exit__(*raised)
            self._summary = self._job.final_summary or self._summary

    @property
    def time(self) -> float:
        """The present time, in seconds."""
        return self._job.simulation.time

    @property
    def finished(self) -> bool:
        """Whether the run has reached time.end or its steady state, or was ended by a monitor, a limit or a signal."""
        return self._job.finished

    @property
    def summary(self) -> dict[str, Any]:
        """What summary.json would hold for the present state. After a step one rank may read it alone."""
        if self._summary is None:
            self._summary = self._open_job().present_summary()
        return self._summary

    @property
    def points(self) -> Array:
        """The coordinates of the nodes that this rank owns, as an (n, 3) array."""
        return self._present().points.copy()

    def field(self, name: str) -> Array:
        """A field's present values, with a row for each of `points` or for each of this rank's cells."""
        return self._present().field(name).copy()

    @property
    def faces(self) -> FaceRates:
        """The present mass rates through this rank's faces, as a `FaceRates`. It needs a cell-centred method."""
        return deepcopy(self._present().faces)

    @property
    def fractures(self) -> Result:
        """A `Result` with the present fields on this rank's part of the fractures."""
        present = self._present().fractures
        return replace(present, snapshot=deepcopy(present.snapshot))

    @property
    def dm(self) -> PETSc.DMPlex:
        """The solver's own mesh, which `close` destroys."""
        return self._open_job().simulation.domain.mesh.plex

    @property
    def ts(self) -> PETSc.TS:
        """The solver's own TS, which `close` destroys."""
        return self._open_job().simulation.stepper.ts

    def step(self) -> None:
        """Take one step, or solve a steady case. After a SolverError the last good state remains."""
        if self._open_job().finished:
            raise InputError(f"step: the run has ended at t = {self.time:g}. Ask `finished` before each step.")
        self._advance(None)

    def advance_to(self, time: Any) -> None:
        """Step until `time`, in seconds or as a quantity, and land on it. It returns earlier if the run is ended."""
        job = self._open_job()
        with collective_errors(self._comm):
            target, end = seconds(job.case, time), job.case.time.end
            if job.case.time.steady:
                raise InputError("advance_to: a steady case has no time. Call step(), or give time.end.")
            if target > end * (1 + SAME_TIME):
                raise InputError(f"advance_to: {target:g} is after time.end, which is {end:g}. Raise time.end.")
            if target < self.time * (1 - SAME_TIME):
                raise InputError(f"advance_to: {target:g} is before the present time, {self.time:g}.")
        self._require_alike(target, "advance_to: the time")
        if self._has_reached(target):
            return
        if job.finished:
            raise InputError(f"advance_to: the run has ended at t = {self.time:g}. Ask `finished` before going on.")
        job.simulation.control.controller.add_stop(target)
        self._advance(target)

    def set(self, key: str, value: Any) -> None:
        """From now on, give a well, a boundary or the source this value, written as in a case."""
        simulation = self._open_job().simulation
        with collective_errors(self._comm):
            change = simulation.adjustments.read(key, value, simulation.time)
        self._require_alike((key, change.given), f"set: the value of {key}")
        simulation.adjust(change)

    def _advance(self, target: float | None) -> None:
        job, self._summary = self._job, None
        with failing_together(self._comm):
            job.step()
            while target is not None and not (job.finished or self._has_reached(target)):
                job.step()
            self._summary = job.present_summary()

    def _has_reached(self, time: float) -> bool:
        return self.time >= time * (1 - SAME_TIME)

    def _require_alike(self, value: Any, what: str) -> None:
        """Ranks that differed would solve different problems, or wait for each other for ever."""
        if any(other != value for other in self._comm.allgather(value)):
            raise InputError(f"{what} differs between the ranks. Give the same on all, with comm.bcast if need be.")

    def _present(self) -> Result:
        return Result({}, {}, self._open_job().recorder.snapshot(0))

    def _open_job(self) -> Job:
        if self._closed:
            raise InputError("the Simulation is closed. Step and read it inside its `with` block.")
        return self._job
