"""A simulation with its output: opened, stepped until something ends it, and concluded with a summary."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from mpi4py import MPI
from petsc4py import PETSc

from ..case.resolved import Case
from ..errors import InputError, SolverError, describe
from ..parallel import Comm, reduced, watched
from ..simulation import TimeLoop
from ..viewing.display import Display
from .progress import Progress
from .recorder import Observer, Recorder
from .result import Result
from .start import blamed_on, folder_for, record_origin
from .stopping import Stopwatch
from .summary import bare_summary, summarize
from .watchdog import watchdog

if TYPE_CHECKING:
    from ..tracking.tracker import Tracker


class EarlyEnd(NamedTuple):
    status: str  # "completed" if the case or an option asked for it, and "stopped" if the job should go on later
    message: str


@dataclass
class Job:
    """One run, for a case that every rank has read. Everything is collective.

    Call `result` or `summary` to run it whole, or `step` it inside a `with` block.
    """

    case: Case
    comm: Comm
    output: str | Path | None = None
    restart: bool = False
    overwrite: bool = False
    stopwatch: Stopwatch = field(default_factory=Stopwatch)
    progress: bool = False
    observer: Callable[[TimeLoop], Observer] = Observer

    def result(self) -> Result:
        with self:
            return self.complete()

    def summary(self) -> dict[str, Any]:
        """For a caller that needs no fields."""
        with self:
            while not self.finished:
                self.step()
        return self.present_summary()

    def complete(self) -> Result:
        """Take the steps that remain."""
        while not self.finished:
            self.step()
        return Result(self._conclude(), self.recorder.history.columns(), self.recorder.snapshot(0), self.case.document)

    def __enter__(self) -> Self:
        if self.restart and self.output is None:
            raise InputError("a restart needs the output folder that holds the checkpoint.")
        self._seconds = {"setup": time.monotonic() - self.stopwatch.started, "solve": 0.0, "output": 0.0}
        self._display = Display(self.case.document, {})
        self._failure: Exception | None = None  # of the last step
        self._early_end: EarlyEnd | None = None
        self.final_summary: dict[str, Any] | None = None
        with ExitStack() as held:
            with self._stage("setup"):
                self._set_up(held)
            held.push(self._note_failure)
            self._progress = progress = held.enter_context(Progress(self.progress and self.comm.rank == 0))
            self._progress.say(self._opening())
            self.simulation.notices.report_to(lambda notice: progress.say(f"Note: {notice}"))
            with self._stage("output"):
                if self._folder:
                    record_origin(self._folder, self.case, self.comm)
                self.recorder.open()
            self._held = held.pop_all()
        self._first_step = self._recorded_step = self.simulation.step
        self._end_at_step_limit()
        self.stopwatch.begin_steps()
        return self

    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None, traceback: Any) -> None:
        if error is None or error is self._failure:
            with self._held:
                self._conclude()
        else:  # it may be on this rank alone
            self._held.__exit__(kind, error, traceback)

    def _set_up(self, held: ExitStack) -> None:
        self._folder = None
        held.enter_context(watchdog(self.stopwatch, self.case.registry))
        if self.output is not None:
            held.enter_context(self.stopwatch.listening())
            self._folder = held.enter_context(
                folder_for(self.case, self.output, self.comm, self.overwrite, self.restart)
            )
        with blamed_on(self.case):
            self.simulation = held.enter_context(TimeLoop(self.case, self.comm))
            if self.observer is Observer:
                self.simulation.economise()
            self._observer = held.enter_context(closing(self.observer(self.simulation)))
            with watched(self.comm):
                self._monitors = [kind(**parameters) for kind, parameters in self.case.monitors]
            self._tracker: Tracker | None = None
            if self.case.particles:
                from ..tracking import tracker

                self._tracker = held.enter_context(tracker.Tracker(self.simulation, self._folder))
                self._seconds["particles"] = 0.0
        self.recorder = Recorder(self.simulation, self._folder, self._observer, self._tracker)
        held.callback(lambda: self.recorder.history.close())
        # Only now, so that a faulty case never costs earlier results.
        if self.restart:
            self.recorder.resume(self.overwrite)
        elif self._folder:
            self._folder.clear()

    def _note_failure(self, _: object, error: BaseException | None, __: object) -> None:
        if self._folder and isinstance(error, Exception):
            self._folder.note_failure(bare_summary(self.simulation, "failed") | {"message": describe(error)})

    @property
    def finished(self) -> bool:
        return self.simulation.finished or self._early_end is not None

    def step(self) -> None:
        """After a SolverError or an InputError the last good state stands, and the step may be tried again."""
        simulation, self._failure = self.simulation, None
        with self._solving():
            simulation.advance()
            self._observer.after_step()
        if self._tracker:
            with self._stage("particles"):
                self._tracker.after_step()
        with self._stage("output"):
            readings = self.recorder.after_step()
        with self._solving():
            self._ask_monitors(readings)
        self._recorded_step = simulation.step
        self._end_at_step_limit()
        with self._stage("output"):
            self._checkpoint_or_stop()
        if not self.case.time.steady:
            self._progress.update(simulation.time / self.case.time.end, self._position())
        if self.finished:
            self._note_unused_options()

    def _ask_monitors(self, readings: dict[str, float]) -> None:
        if not self._monitors:
            return
        with watched(self.comm):
            answers = [(monitor.name, monitor.observe(dict(readings))) for monitor in self._monitors]
            reasons = [
                f"The monitor {name!r} ended the run at t = {self._time()}: {why}" for name, why in answers if why
            ]
        if reasons := self.comm.allreduce(reasons):
            self._end_early("completed", reasons[0])

    def _end_at_step_limit(self) -> None:
        if self.simulation.step >= self.simulation.max_steps:
            self._end_early("completed", f"-ts_max_steps ended the run at t = {self._time()}, before time.end.")

    def _checkpoint_or_stop(self) -> None:
        reason = self.stopwatch.reason()
        stop, save = reduced(self.comm, [reason is not None, self.recorder.checkpoint_is_due()], MPI.MAX)
        if stop or save:
            self.recorder.save_checkpoint()
        if stop:
            reason = next(filter(None, self.comm.allgather(reason)))
            self._end_early("stopped", f"Stopped by {reason} at t = {self._time()}. Go on with --restart.")

    def _end_early(self, status: str, message: str) -> None:
        if not self.finished:
            self._early_end = EarlyEnd(status, message)

    def _opening(self) -> str:
        domain, ranks = self.simulation.domain, self.comm.size
        size = f"{domain.mesh.cell_count:,} cells, {self.simulation.operator.dofs.size:,} unknowns"
        where = f", from t = {self._time()}" if self.simulation.step else ""
        return f"{self.case.name}: {size}, {ranks} rank{'s' * (ranks > 1)}{where}"

    def _position(self) -> str:
        counts = self.simulation.iterations
        work = f"{counts['newton']} Newton and {counts['linear']} linear iterations"
        return f"t = {self._time()}, step {self.simulation.step}, {work}"

    def _time(self) -> str:
        return self._display.text("time", self.simulation.time)

    def _note_unused_options(self) -> None:
        if unused := self.comm.bcast(self.simulation.stepper.options.unused(self.comm.size)):
            listed = ", ".join(f"-{name}" for name in unused)
            advice = "Check the spelling, and the solver with -snes_view."
            self.simulation.notices.note(f"PETSc did not use {listed}. {advice}", topic="unused options")

    def present_summary(self, unfinished: str = "running") -> dict[str, Any]:
        """As summary.json would have it now. `unfinished` is the status of a run that could go on."""
        if self.final_summary is not None:
            return self.final_summary
        status, message = self._early_end or ("completed" if self.finished else unfinished, "")
        if self._failure:
            status, message = "failed", describe(self._failure)
        particles = {}
        if self._tracker and not (self._failure or self._is_interrupted):
            with self._stage("particles"):
                particles["particles"] = self._tracker.summary(is_over=status != "running")
        with self._stage("output"):
            summary = summarize(self.simulation, status) | self._observer.summary() | particles
        summary["seconds"] = self.comm.bcast(dict(self._seconds))
        extras = {"restarted_from": self.recorder.restarted_from, "message": message or None}
        return summary | {key: value for key, value in extras.items() if value is not None}

    @property
    def _is_interrupted(self) -> bool:
        return self._early_end is not None and self._early_end.status == "stopped"

    def _conclude(self) -> dict[str, Any]:
        """Store the last state and the summary, once."""
        if self.final_summary is not None:
            return self.final_summary
        if self.simulation.step > self._first_step and not self._failure:
            self._note_unused_options()
        with self._stage("output"):
            if not self._is_interrupted:  # a restart must give the same series as a run in one go
                self.recorder.write_snapshot()
            if not self.simulation.finished:
                self.recorder.save_checkpoint()
            self.recorder.close()
        self.final_summary = self.present_summary(unfinished="stopped")
        if self._tracker and "particles" in self.final_summary:
            self._tracker.write_lines()
        if self._folder and isinstance(self._failure, InputError) and not self._recorded_step:
            self._folder.clear()  # a refusal leaves nothing in the way of the mended case
        elif self._folder:
            self._folder.write_summary(self.final_summary)
        return self.final_summary

    @contextmanager
    def _solving(self) -> Iterator[None]:
        try:
            with self._stage("solve"), blamed_on(self.case):
                yield
        except (SolverError, InputError) as failure:
            self._failure = failure
            raise

    @contextmanager
    def _stage(self, name: str) -> Iterator[None]:
        stage, start = PETSc.Log.Stage(name.capitalize()), time.monotonic()
        stage.push()
        try:
            yield
        finally:
            stage.pop()
            self._seconds[name] += time.monotonic() - start
