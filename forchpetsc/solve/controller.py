"""The step-size controller: uniform or adaptive steps that land on given times, and are cut when a solve fails.

Adaptive steps follow the elementary (integral) controller, h_new = h safety / error^(1 / (order + 1)) with the factor
clipped, which is also PETSc's TSADAPTBASIC.
"""

from bisect import bisect_right, insort
from collections.abc import Iterable
from math import floor, inf, log2

from ..case.resolved import TimeSpec

SAME_TIME = 1e-12  # relative: times this close differ by rounding alone
_STEP_ROUNDING = 1e-9  # the same, as a fraction of a step
_SLIVER = 1e-6  # of a uniform step: a remainder below this joins the step before it
_SAFETY, _MIN_FACTOR, _MAX_FACTOR = 0.8, 0.1, 2.0
_FACTORS_PER_OCTAVE = 8  # factors are quantised, so that rounding, which differs with the rank count, changes no step
_MAX_FIRST_STEP = 0.01  # of the interval between two stops
_BACK_OFF = 4  # divides a step that failed, or whose error is unknown
_MAX_REBOUND = 4  # times a step that was shortened to land on a stop


class StepController:
    """`proposed` and `cuts` are all that a restart needs to repeat the sequence of steps.

    Steps land on each of the `stops`, and on the multiples of `period`. A step is cut `max_cuts` times at most.
    """

    def __init__(self, spec: TimeSpec, stops: Iterable[float], period: float | None, max_cuts: float) -> None:
        self._spec, self._max_cuts = spec, max_cuts
        self._periods = [each for each in (period, spec.step) if each]
        self._stops = [0.0, spec.end]
        self._is_fixed = bool(spec.step or spec.ends)
        for stop in sorted([*stops, *spec.ends]):
            self.add_stop(stop)
        self.proposed: float | None = None  # the next adaptive step; None starts afresh
        self.cuts = 0

    def add_stop(self, time: float) -> None:
        if 0 < time < self._spec.end * (1 - SAME_TIME):
            nearest = self._stops[bisect_right(self._stops, time * (1 + SAME_TIME / 10)) - 1]
            if nearest < time * (1 - SAME_TIME / 10):
                insort(self._stops, time)

    def _interval(self, time: float) -> tuple[float, float]:
        """The last stop up to `time`, and the next one."""
        index = min(bisect_right(self._stops, time * (1 + SAME_TIME / 10)), len(self._stops) - 1)
        last, stop = self._stops[index - 1 : index + 1]
        for period in self._periods:
            ticks = floor(time / period + _STEP_ROUNDING)
            last = max(last, ticks * period)
            if (ticks + 1) * period < stop - _STEP_ROUNDING * min(period, stop):
                stop = (ticks + 1) * period
        return last, stop

    def target(self, time: float) -> float:
        """The end of the step to try from `time`."""
        spec, (last, stop) = self._spec, self._interval(time)
        if self._is_fixed:
            step = (spec.step or stop - last) / 2**self.cuts
            return stop if time + step * (1 + _SLIVER) >= stop else time + step
        # At first no error estimate exists. What a first step gets wrong fades as its share of the time does.
        step = self.proposed or min(spec.tolerance or 1.0, _MAX_FIRST_STEP) * (stop - last)
        step = min(step if self.cuts else max(step, spec.min_step), spec.max_step or inf)
        if time + step * (1 + _STEP_ROUNDING) >= stop:
            return stop
        return time + min(step, (stop - time) / 2)  # two even steps, not a long one and a sliver

    def accepts(self, start: float, end: float, error: float | None, order: int) -> bool:
        """Whether a solved step stands, given its local error over the error allowed. Proposes the next."""
        if self._is_fixed:
            self.cuts = max(self.cuts - 1, 0)
            return True
        self.cuts, step = 0, end - start
        if self._is_shortest(start, end):
            error = 0.1  # it cannot be helped, and the steps must grow again
        if error is None:
            self.proposed = step / _BACK_OFF
            return True
        factor = min(max(_SAFETY * max(error, 1e-12) ** (-1 / (order + 1)), _MIN_FACTOR), _MAX_FACTOR)
        factor = 2 ** (floor(_FACTORS_PER_OCTAVE * log2(factor)) / _FACTORS_PER_OCTAVE)
        earlier = self.proposed if self.proposed and factor >= 1 and order == 1 else 0.0  # BDF2 bears no such jump
        self.proposed = max(step * factor, min(earlier, _MAX_REBOUND * step))
        return error <= 1 or step <= self._spec.min_step * (1 + _STEP_ROUNDING)

    def cut(self, start: float, end: float) -> bool:
        """After a failed solve. False if shorter steps are not worth trying."""
        self.cuts += 1
        if self._is_fixed:
            last, stop = self._interval(start)
            self.cuts = max(self.cuts, round(log2((self._spec.step or stop - last) / (end - start))) + 1)
        self.proposed = (end - start) / _BACK_OFF
        return self.cuts <= self._max_cuts and not self._is_shortest(start, end)

    def _is_shortest(self, start: float, end: float) -> bool:
        return end - start < SAME_TIME * max(end, 1e-6 * self._spec.end)
