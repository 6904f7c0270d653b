"""Reasons to stop early: a signal from the queue, or the end of the time allowed."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_SIGNALS = (signal.SIGTERM, signal.SIGUSR1)


class Stopwatch:
    """`limit` is the wall time allowed, in seconds from now."""

    def __init__(self, limit: float | None = None) -> None:
        self.limit = limit
        self.started = self._lap = time.monotonic()
        self._signal: int | None = None

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Inside the block a signal only leaves a note, so that the step can finish."""

        def note(number: int, _: object) -> None:
            self._signal = number

        allowed = threading.current_thread() is threading.main_thread()
        before = {number: signal.signal(number, note) for number in _SIGNALS if allowed}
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
