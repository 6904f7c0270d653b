"""Which step to try next."""

from bisect import bisect_right
from collections.abc import Iterable
from math import floor, log2

from ..case.resolved import TimeSpec

_ROUNDING = 1e-9  # of a step
_MOST_CUTS = 10


class Clock:
    """Steps land exactly on every stop. `wanted` and `cuts` are all that a restart needs to repeat the sequence."""

    def __init__(self, spec: TimeSpec, stops: Iterable[float], every: float | None) -> None:
        self._spec, self._every = spec, every
        self._stops = sorted({stop for stop in stops if 0 < stop < spec.end * (1 - 1e-12)} | {spec.end})
        self.wanted: float | None = None
        self.cuts = 0

    def _next_stop(self, time: float) -> float:
        stop = self._stops[min(bisect_right(self._stops, time * (1 + 1e-13)), len(self._stops) - 1)]
        for period in (self._every, self._spec.step):
            if period:
                tick = (floor(time / period + _ROUNDING) + 1) * period
                stop = tick if tick < stop - _ROUNDING * min(period, stop) else stop
        return stop

    def target(self, time: float) -> float:
        spec, stop = self._spec, self._next_stop(time)
        if spec.step:
            step = spec.step / 2**self.cuts
            return stop if time + step * (1 + 1e-6) >= stop else time + step
        if self.wanted is None:
            # No error estimate exists yet. What a first step gets wrong fades as its share of the time does.
            self.wanted = min(spec.tolerance or 1.0, 0.01) * (stop - time)
        step = min(self.wanted, spec.max_step or self.wanted)
        if time + step * (1 + _ROUNDING) >= stop:
            return stop
        return time + min(step, (stop - time) / 2)

    def judge(self, step: float, error: float | None, order: int) -> bool:
        """Take a solved step's error, as a share of what is allowed, and say whether the step stands."""
        if self._spec.step:
            self.cuts = max(self.cuts - 1, 0)
            return True
        self.cuts = 0
        if error is None:
            self.wanted = step / 4
            return True
        factor = min(max(0.8 * max(error, 1e-12) ** (-1 / (order + 1)), 0.1), 2.0)
        # Rounded to a ladder, so that rounding errors, which differ with the rank count, do not change the steps.
        factor = 2 ** (floor(8 * log2(factor)) / 8)
        kept = self.wanted if self.wanted and factor >= 1 and order == 1 else 0.0
        self.wanted = max(step * factor, min(kept, 4 * step))
        return error <= 1

    def cut(self, step: float) -> bool:
        """After a failed solve. False if shorter steps are not worth trying."""
        self.cuts += 1
        if self._spec.step:
            self.cuts = max(self.cuts, round(log2(self._spec.step / step)) + 1)
        self.wanted = step / 4
        return self.cuts <= _MOST_CUTS

    def forget(self) -> None:
        self.wanted = None
