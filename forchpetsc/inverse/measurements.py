"""The measured series of a case, and the model's values and derivatives at their times.

Steps do not land on the readings, so a logger's thousands cost no more than a dozen. The history is interpolated
instead, within each period between the jumps of a schedule, against the logarithm of the time since the jump.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.interpolate import make_interp_spline

from ..arrays import Array
from ..case.resolved import Case
from ..case.series import Series
from ..errors import InputError, SolverError
from ..job.start import blamed_on
from ..job.summary import summarize
from ..model.observations import Observations
from ..parallel import Comm
from ..simulation import TimeLoop
from .head_datum import HeadDatum
from .losses import robust_deviation
from .tangent import Tangent
from .variables import Variable, with_values

_ROUNDING = 1e-9  # of a time
_ROUGH_TOLERANCE = 3e-3
_OUTLIER = 5.0  # standard deviations
_SPACING = 1.15  # the least ratio of elapsed times at which short steps are put in among uniform ones


@dataclass(frozen=True)
class Measured:
    """A series, with its rows in order of time and in `series.si_unit`."""

    series: Series
    times: Array
    values: Array
    kind: str  # where the readings have it: "wells", "probes" or "boundaries"
    quantity: str  # and under which name
    relative: bool | None  # as in `Readings`
    slack: float

    def read(self, readings: Observations) -> float:
        sign = -1 if self.series.quantity == "drawdown" else 1
        if self.kind == "boundaries" and self.series.of not in readings["boundaries"]:  # a term, by the budget
            row = readings["budget"][self.series.of]
            return (row["out"] - row["in"]) / self.series.model_factor
        return sign * readings[self.kind][self.series.of][self.quantity] / self.series.model_factor


@dataclass(frozen=True)
class Trial:
    """One simulation. Its arrays have a row for each reading of each series in turn."""

    values: Array  # of the variables
    model: Array
    slopes: Array  # (readings, variables)
    at_rest: Array  # what each reading would be if nothing happened
    steps: Array  # the times that the steps reached, from 0
    histories: Array  # (steps, series)
    summary: dict[str, Any]


def read_measurements(case: Case) -> list[Measured]:
    assert case.fit
    with blamed_on(case):
        return [_measured(case, series) for series in case.fit.data]


def _measured(case: Case, series: Series) -> Measured:
    found = series.readings()
    times, values = found.times, found.values
    is_well, is_rate = any(well.name == series.of for well in case.wells), series.quantity == "rate"
    if not case.time.steady:
        if times.min() < 0:
            raise InputError(
                f"{series.key}: {series.file} starts at {times.min():g} s, before the case does. Give `after = 0`, or "
                "count its times from the start."
            )
        if times.max() > case.time.end * (1 + 1e-5):
            raise InputError(
                f"{series.key}: {series.file} goes on to {times.max():g} s, past time.end, {case.time.end:g} s. Raise "
                "time.end, give `before`, or check `units`."
            )
        if times.max() == 0:
            raise InputError(f"{series.key}: {series.file} has no reading after time 0. Check its columns.")
        # Only a step gives a rate.
        rows = np.flatnonzero((times > 0) | (not is_rate))
        rows = rows[np.argsort(times[rows], kind="stable")]
        times, values = np.minimum(times[rows], case.time.end), values[rows]
    state = "pressure" if case.fluid.physical and series.quantity != "density" else "density"
    kind = "wells" if is_well else "boundaries" if is_rate else "probes"
    return Measured(series, times, values, kind, "mass_rate" if is_rate else state, found.relative, found.slack)


def period_starts(case: Case) -> Array:
    """Time 0, and each jump of a schedule."""
    values = [*(each.value for owners in (case.boundaries, case.wells, case.terms) for each in owners), case.source]
    return np.unique([0.0, *(time for value in values if value for time in value.changes)])


def periods(starts: Array, times: Array, rounding: float = _ROUNDING) -> Iterator[tuple[int, slice]]:
    """Each period that has some of the rising `times`, and which. A time at a jump ends the period before it."""
    edges = np.append(np.searchsorted(times, starts * (1 + rounding), side="right"), len(times))
    return ((int(period), slice(*edges[period : period + 2])) for period in np.flatnonzero(np.diff(edges)))


def _baseline_error(measured: Measured, model: Array) -> Array:
    """The error of a baseline that was read off noisy rows, as least squares gives it, and its derivatives.

    `model` is (readings, the value and then its derivatives). The error is linear in the residuals, so it is
    eliminated rather than searched for (variable projection). It is bounded, so that it cannot hide a poor model.
    """
    residuals = measured.values - model[:, 0]
    centred = residuals - np.median(residuals)
    usual = np.abs(centred) <= _OUTLIER * max(robust_deviation(centred), measured.slack)
    shift = np.append(residuals[usual].mean(), -model[usual, 1:].mean(axis=0))
    if abs(shift[0]) > measured.slack:
        shift[0], shift[1:] = np.sign(shift[0]) * measured.slack, 0
    return shift


class Model:
    """The readings as a function of the variables."""

    def __init__(self, case: Case, variables: Sequence[Variable], measured: Sequence[Measured], comm: Comm) -> None:
        # A region's inherited value becomes its own here, whatever then happens to the global one.
        self.case = with_values(case, variables) if variables else case
        self.variables, self.measured, self._comm = variables, measured, comm
        self.adapts = case.time.tolerance is not None
        self.simulations = 0
        self.after_step: Callable[[TimeLoop], None] = lambda _: None
        self._starts = period_starts(case)
        self._datum = HeadDatum(case)
        self._times = np.unique(np.concatenate([each.times for each in measured]))

    def stops(self) -> Iterator[float]:
        """Short steps after each jump, for the readings that the case's own steps would pass in a stride."""
        step = self.case.time.step
        for period, rows in periods(self._starts, self._times):
            start, reached = self._starts[period], 0.0
            elapsed = self._times[rows] - start
            if not step:
                yield start + elapsed[0]
                continue
            ticks = self._times[rows] / step
            elapsed = elapsed[(np.abs(ticks - np.round(ticks)) > 0.01 * np.minimum(elapsed / step, 1))]
            while (elapsed := elapsed[(elapsed > _SPACING * reached) & (elapsed * (_SPACING - 1) < step)]).size:
                reached = elapsed[0]
                yield start + reached

    def simulate(self, values: Array, steps: Array | None = None, rough: bool = False, slopes: bool = True) -> Trial:
        """On the given `steps`, or else on the case's own, which `rough` lets be longer if they adapt. Collective."""
        self.simulations += 1
        variables = [each.at(value) for each, value in zip(self.variables, values, strict=True)]
        case = with_values(self.case, variables)
        timed, stops = case, [] if case.time.steady else list(self.stops())
        if self.adapts and steps is not None:
            timed, stops = replace(case, time=replace(case.time, step=case.time.end, tolerance=None)), list(steps)
        elif self.adapts and rough:
            timed = replace(case, time=replace(case.time, tolerance=max(case.time.tolerance or 0, _ROUGH_TOLERANCE)))
        rates = any(each.quantity == "mass_rate" for each in self.measured)
        times, rows = [], []
        with blamed_on(case), TimeLoop(timed, self._comm, map(float, stops)) as simulation:
            with closing(Tangent(simulation, variables if slopes else [], rates)) as tangent:
                while True:
                    readings = [simulation.readings(), *tangent.readings(with_index=False)]
                    if rates and case.terms:
                        readings[0]["budget"] = simulation.budget_rates()
                    times.append(simulation.time)
                    rows.append([[each.read(reading) for reading in readings] for each in self.measured])
                    if simulation.finished or simulation.time > self._times[-1] * (1 + _ROUNDING) > 0:
                        break
                    simulation.advance()
                    if slopes:
                        tangent.follow()
                    self.after_step(simulation)
            summary = summarize(simulation)
            levels = {site.well.name: site.level for site in simulation.discretization.sites}
        return self.trial(values, np.array(times), np.array(rows), summary, levels)

    def trial(
        self, values: Array, steps: Array, table: Array, summary: dict[str, Any], levels: dict[str, float]
    ) -> Trial:
        """`table` is (steps, series, the reading and then its derivatives). `levels` are the wells' elevations."""
        found, at_rest = [], []
        for place, each in enumerate(self.measured):
            history = table[:, place]
            if each.quantity == "mass_rate":
                history[0] = 0
            if not np.isfinite(history).all():
                raise SolverError(f"the model's {each.series.quantity} of {each.series.of}, or a slope, is not finite.")
            if each.series.quantity == "head":
                history[:, 0] += self._datum.offset(each.series, levels)
            at_times = self._interpolated(steps, history, each.times)
            if self._datum.is_relative(
                each.series, each.relative, each.times, each.values, history[0, 0], at_times[:, 0]
            ):
                at_times -= history[0]
                history -= history[0].copy()
            if each.slack:
                shift = _baseline_error(each, at_times)
                at_times += shift
                history += shift
            found.append(at_times)
            at_rest.append(np.full(len(each.times), history[0, 0]))
        joined = np.concatenate(found)
        return Trial(values, joined[:, 0], joined[:, 1:], np.concatenate(at_rest), steps, table[..., 0], summary)

    def _interpolated(self, steps: Array, history: Array, times: Array) -> Array:
        values = np.tile(history[-1 if self.case.time.steady else 0], (len(times), 1))
        if self.case.time.steady:
            return values
        known = dict(periods(self._starts, steps, 1e-13))
        for period, rows in periods(self._starts, times):
            start, taken = self._starts[period], known[period]
            knots = np.log(steps[taken] - start)
            apart = np.diff(knots, append=np.inf) > 1e-6  # a sliver of a step would magnify the solver's error
            knots = knots[apart]
            curve = make_interp_spline(knots, history[taken][apart], k=min(3, len(knots) - 1))
            values[rows] = curve(np.log(times[rows] - start).clip(knots[0], knots[-1]))
        return values
