"""Reasons to stop early: a signal from the queue, or the end of the time allowed."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_SIGNALS = (signal.SIGTERM, signal.SIGUSR1, signal.SIGUSR2)


def ignore_signals() -> None:
    """For the end of the process: Python drops its handlers before MPI has finished, and a signal would then kill."""
    for number in _SIGNALS:
        signal.signal(number, signal.SIG_IGN)


class Stopwatch:
    """`limit` is the wall time allowed, in seconds from now."""

    def __init__(self, limit: float | None = None) -> None:
        self.limit = limit
        self.started = self._lap = time.monotonic()
        self._signal: int | None = None

    def listen(self) -> dict[signal.Signals, Any]:
        """From now on a signal only leaves a note, so that the step can finish. Returns the earlier handlers."""

        def note(number: int, _: object) -> None:
            self._signal = number

        before = {}
        if threading.current_thread() is threading.main_thread():
            for number in _SIGNALS:
                before[number] = signal.signal(number, note)
                signal.siginterrupt(number, False)  # MPI-IO takes an interrupted system call for a failed one
        return before

    @contextmanager
    def listening(self) -> Iterator[None]:
        before = self.listen()
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def begin_steps(self) -> None:
        self._lap = time.monotonic()

    def reason(self) -> str | None:
        """Asked after each step, on this rank. Time is up if another step like the last would overrun it."""
        last, self._lap = self._lap, time.monotonic()
        if self._signal is not None:
            return signal.Signals(self._signal).name
        if self.limit is not None and 2 * self._lap - last - self.started > self.limit:
            return "the wall time limit"
        return None


class DeafStopwatch(Stopwatch):
    """For a study that no checkpoint can hold, which a signal ends as it would any program."""

    @contextmanager
    def listening(self) -> Iterator[None]:
        yield
