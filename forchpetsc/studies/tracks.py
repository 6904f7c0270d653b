"""Simulations that step side by side, and norms over time of what is measured on the way."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ..case.resolved import Case
from ..errors import InputError, suggestion
from ..model.fields import Fields
from ..simulation import TimeLoop
from .distances import Distances

NORMS = ("final", "max", "l2")


def key_of(quantity: str, norm: str) -> str:
    return quantity if norm == "final" else f"{quantity}_{norm}"


def chosen_norms(norms: str | Iterable[str], case: Case) -> tuple[str, ...]:
    """Always with "final", which costs nothing more."""
    wanted = {"final", *([norms] if isinstance(norms, str) else norms)}
    for norm in wanted - set(NORMS):
        raise InputError(f"--norms: there is no norm {norm!r}. {suggestion(str(norm), NORMS)}")
    if case.time.steady and len(wanted) > 1:
        raise InputError("--norms: a steady case has no norms over time. Leave the flag out, or give time.end.")
    return tuple(norm for norm in NORMS if norm in wanted)


class Track:
    """A simulation that takes its steps when they are needed, and calls its `watchers` after each. Collective."""

    def __init__(self, simulation: TimeLoop, advance: Callable[["Track"], None]) -> None:
        self.simulation, self._advance = simulation, advance
        self.weight = 1.0  # its share of a study's work
        self.watchers: list[Callable[[], None]] = []
        self._before = simulation.time, simulation.state

    def _step(self) -> None:
        self._before = self.simulation.time, self.simulation.state.copy()
        self._advance(self)
        for watcher in self.watchers:
            watcher()

    def finish(self) -> None:
        while not self.simulation.finished:
            self._step()

    def beside(self, leader: TimeLoop) -> Fields:
        """The fields at the leader's time, linear between two steps. If the leader has finished, the last ones."""
        simulation, time = self.simulation, leader.time
        while not simulation.finished and (leader.finished or simulation.time < time * (1 - 1e-12)):
            self._step()
        if leader.finished or simulation.time <= time * (1 + 1e-12):
            return simulation.fields()
        (start, before), state = self._before, simulation.state.copy()
        # No initial state has a continuous momentum to start from.
        known = slice(simulation.operator.unknowns.scalars if simulation.step == 1 else None)
        state[known] += (simulation.time - time) / (simulation.time - start) * (before - state)[known]
        return Fields(simulation.operator, state, time, solved=True)


class Measurement:
    """Follows a track, and takes the `norms` in time of what `measure` gives at the ends of its steps."""

    def __init__(self, track: Track, measure: Callable[[], Distances], norms: tuple[str, ...]) -> None:
        self._simulation, self._measure, self._norms = track.simulation, measure, norms
        self._last: Distances = {}
        self._largest: Any = 0.0
        self._squares: Any = 0.0
        track.watchers.append(self._after_step)

    def _after_step(self) -> None:
        if self._simulation.finished or len(self._norms) > 1:
            self._last = self._measure()
            values = np.array(list(self._last.values()))
            self._largest = np.maximum(self._largest, values)
            self._squares += self._simulation.step_size * values**2

    def result(self) -> Distances:
        by_norm = {"final": self._last.values(), "max": self._largest, "l2": np.sqrt(self._squares)}
        return {
            key_of(quantity, norm): float(value)
            for norm in self._norms
            for quantity, value in zip(self._last, by_norm[norm], strict=True)
        }
