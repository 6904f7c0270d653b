"""What a run stores as it goes: the history, the snapshots and the checkpoints."""

import time
from bisect import bisect_left, bisect_right
from dataclasses import replace
from functools import cached_property
from math import floor
from typing import TYPE_CHECKING, Any

from ..arrays import Array
from ..case.load import case_text
from ..errors import InputError
from ..io.importer import ModelWriter
from ..io.results.checkpoints import load_checkpoint, save_checkpoint
from ..io.results.folder import ResultFolder
from ..io.results.history import History
from ..io.results.snapshot import Snapshot, Writer
from ..model.fracture_snapshots import fracture_snapshot
from ..model.observations import flattened
from ..model.snapshots import Snapshots
from ..parallel import on_root, watched
from ..simulation import TimeLoop
from .identity import Identity
from .saved_state import restore, saved

if TYPE_CHECKING:
    from ..tracking.tracker import Tracker

_DEFAULT_SNAPSHOTS = 100


class Observer:
    """A study that follows a run step by step, and adds to what it stores."""

    def __init__(self, simulation: TimeLoop) -> None:
        self.simulation = simulation

    def after_step(self) -> None:
        """Collective, like the methods below."""

    def history_row(self) -> dict[str, float]:
        return {}

    def point_data(self) -> dict[str, Array]:
        return {}

    def summary(self) -> dict[str, Any]:
        return {}

    def close(self) -> None:
        """The simulation is about to end."""


class Recorder:
    """Without a folder it keeps only the history, in memory. Everything is collective."""

    def __init__(
        self, simulation: TimeLoop, folder: ResultFolder | None, observer: Observer, tracker: "Tracker | None" = None
    ) -> None:
        self._tracker = tracker
        self._simulation, self._folder, self._observer = simulation, folder, observer
        self._case, self._comm = simulation.case, simulation.comm
        self.restarted_from: float | None = None
        self._snapshot_times: list[float] = []
        self._snapshot: Snapshot | None = None
        self._writers: list[Writer] = []
        self._model_writers: list[ModelWriter] = []  # one at most
        self._checkpoint_step, self._checkpoint_moment = 0, time.monotonic()
        self._iterations = simulation.iterations
        self.history = History(None, self._comm)
        self._identity = Identity(self._case, simulation.domain)

    def resume(self, overwrite: bool) -> None:
        """Take up the folder's checkpoint. It changes no result until that is known to fit."""
        folder, simulation, case = self._folder, self._simulation, self._case
        assert folder is not None
        found = load_checkpoint(
            self._comm, folder.path, simulation.operator.unknowns.ids(), self._identity.to_compare_with
        )
        if found is None:
            if folder.has_results and not overwrite and not self._loses_nothing(folder):
                raise InputError(
                    f"{folder.path} holds results but no checkpoint to go on from. Set checkpoint.every, and start "
                    "again with --overwrite or in another folder."
                )
            folder.clear()
            simulation.notices.note(f"{folder.path} has no checkpoint, so the run starts from the beginning.")
            return
        restore(simulation, found.step, found.values, found.state["simulation"])
        if not case.time.steady and simulation.time > case.time.end * (1 + 1e-12):
            raise InputError(f"{case.name}: time.end is before the checkpoint's time, {simulation.time:g}. Raise it.")
        if self._tracker:
            self._tracker.restore(found.state.get("particles", {}))
        simulation.notices.extend(found.notices)
        self.restarted_from, self._checkpoint_step = simulation.time, found.step
        self._snapshot_times = [] if case.time.steady else found.state["snapshot_times"]
        self._iterations = simulation.iterations
        folder.remove("summary.json")

    def _loses_nothing(self, folder: ResultFolder) -> bool:
        """Whether the folder's run took no step, or is this very run cut off before its first checkpoint."""
        summary, stored = folder.stored_summary(), folder.path / "case.toml"
        if summary.get("status", "failed") != "failed":
            return False
        text = case_text(self._case).encode()
        same = on_root(self._comm, lambda: stored.is_file() and stored.read_bytes() == text)
        return summary.get("steps") == 0 or (same and self._case.checkpoint is not None)

    def open(self) -> None:
        restarted = self.restarted_from is not None
        if self._folder:
            kept = self._simulation.step if restarted else None
            self.history = History(self._folder.path / "history.csv", self._comm, kept)
            self._simulation.notices.extend(self.history.notices())
            for name in self._case.output.writers:
                with watched(self._comm):
                    self._writers.append(self._case.registry.writer(name)(self._folder.path, self._comm))
                if restarted:
                    with watched(self._comm):
                        self._writers[-1].resume(list(self._snapshot_times))
            if self._case.translation and (make := self._case.translation.model.writer):
                with watched(self._comm):
                    self._model_writers.append(make(self._folder.path, self._comm))
                if restarted:
                    times = {*map(float, self.history.columns().get("time", ())), self._simulation.time}
                    with watched(self._comm):
                        self._model_writers[0].resume(sorted(times))
        if not restarted and not self._case.time.steady:
            self._add_row()
            self.write_snapshot()

    def after_step(self) -> dict[str, float]:
        """Returns the history's new row. A steady case may be solved again, so its one snapshot waits for the end."""
        row = self._add_row()
        if self._writers and not self._case.time.steady and self._snapshot_is_due():
            self.write_snapshot()
        if not self._simulation.finished:
            self._snapshot = None  # the next solve needs the memory
        return row

    def checkpoint_is_due(self) -> bool:
        """On this rank, whose clock may differ from the others'."""
        spec, simulation = self._case.checkpoint, self._simulation
        if simulation.finished:  # or else a further restart would go back to the checkpoint of an earlier stop
            return spec is not None or self.restarted_from is not None
        if spec is None:
            return False
        if spec.every_steps:
            return simulation.step % spec.every_steps == 0
        return time.monotonic() - self._checkpoint_moment >= (spec.every_seconds or 0)

    def save_checkpoint(self) -> None:
        simulation = self._simulation
        if self._folder is None or simulation.step == self._checkpoint_step:
            return
        self.history.sync()
        for writer in (*self._writers, *self._model_writers):
            with watched(self._comm):
                writer.before_checkpoint()
        identity = self._identity.at(simulation.time)
        values, numbers = saved(simulation)
        state = {"simulation": numbers, "snapshot_times": self._snapshot_times}
        if self._tracker:
            state["particles"] = self._tracker.save()
        ids = simulation.operator.unknowns.ids()
        save_checkpoint(self._comm, self._folder.path, simulation.step, ids, values, state, identity)
        self._checkpoint_step, self._checkpoint_moment = simulation.step, time.monotonic()

    @cached_property
    def _snapshots(self) -> Snapshots:
        return Snapshots(self._simulation.operator)

    def snapshot(self, index: int) -> Snapshot:
        """Of the present state. The writers and the caller share one."""
        simulation = self._simulation
        if self._snapshot is None or self._snapshot.step != simulation.step:
            moment = simulation.fields(), index, simulation.step
            if layers := simulation.operator.layers:
                bare = self._snapshots.of_layers(*moment, layers.results(simulation.state, simulation.stage))
            else:
                bare = replace(self._snapshots.take(*moment), fractures=fracture_snapshot(*moment))
            self._snapshot = replace(bare, point_data={**bare.point_data, **self._observer.point_data()})
        fractures = self._snapshot.fractures
        return replace(self._snapshot, index=index, fractures=fractures and replace(fractures, index=index))

    def write_snapshot(self) -> None:
        if not self._writers or self._snapshot_times[-1:] == [self._simulation.time]:
            return
        snapshot = self.snapshot(len(self._snapshot_times))
        for writer in self._writers:
            with watched(self._comm):
                writer.write(snapshot)
        self._snapshot_times.append(snapshot.time)
        if not self._simulation.finished:
            self._snapshot = None  # the next solve needs the memory

    def close(self) -> None:
        for writer in (*self._writers, *self._model_writers):
            with watched(self._comm):
                writer.close()
        self._simulation.notices.extend(self.history.notices())

    def _snapshot_is_due(self) -> bool:
        simulation, spec = self._simulation, self._case.output
        now = simulation.time
        slack = 1e-9 * simulation.step_size
        if simulation.finished or bisect_left(spec.times, now - slack) < bisect_right(spec.times, now + slack):
            return True
        if spec.every_steps:
            return simulation.step % spec.every_steps == 0
        if spec.times and not spec.every_time:
            return False
        period = spec.every_time or self._case.time.end / _DEFAULT_SNAPSHOTS
        return floor(now / period + 1e-8) > floor((now - simulation.step_size) / period + 1e-8)

    def _add_row(self) -> dict[str, float]:
        simulation = self._simulation
        before, self._iterations, mass = self._iterations, simulation.iterations, simulation.mass()
        row = {"step": simulation.step, "time": simulation.time, "step_size": simulation.step_size}
        row |= {kind: count - before[kind] for kind, count in self._iterations.items()}
        row |= {"mass": mass["final"], "mass_in": mass["in"], "mass_out": mass["out"], "imbalance": mass["imbalance"]}
        row |= simulation.reservoir() | flattened(simulation.readings())
        for name, losses in simulation.well_losses().items():
            row |= {f"wells/{name}/losses/{kind}": loss for kind, loss in losses.parts.items()}
            row[f"wells/{name}/non_darcy_skin"] = losses.non_darcy_skin
        row |= flattened({"budget": simulation.budget_rates()})
        row |= flattened({f"region_budgets/{name}": rows for name, rows in simulation.region_budgets().items()})
        if self._case.output.norms:
            fields = simulation.fields()
            row |= {f"norms/{name}": value for name, value in fields.norms().items()}
            row |= {f"errors/{name}": value for name, value in fields.errors(gradient=True).items()}
        row |= self._observer.history_row()
        self.history.append(row)
        for writer in self._model_writers:
            with watched(self._comm):
                writer.record(dict(row), lambda: self.snapshot(len(self._snapshot_times)))
        return row
