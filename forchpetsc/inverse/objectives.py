"""What a gradient is taken of: a value of the summary, or the misfit to a case's measurements."""

from collections import defaultdict
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError, suggestion
from ..model.observations import budget_names
from ..simulation import TimeLoop
from .measurements import Measured, Model, read_measurements
from .misfit import Misfit
from .quantities import Reading, Weights
from .tape import Tape

_STATES = ("pressure", "head", "density")
_TOTALS = {"produced": "out", "injected": "in"}
ByStage = dict[int, Weights]


class SummaryValue:
    """Collective to make, before the first step.

    Attributes:
        readings: Those that it follows.
    """

    def __init__(self, simulation: TimeLoop, key: str) -> None:
        self._simulation, rows = simulation, list(dict.fromkeys(budget_names(simulation.operator)))
        known: dict[str, tuple[list[Reading], bool]] = {}  # the readings to add, and whether over time
        for kind, by_name in simulation.readings().items():
            for name, quantities in by_name.items():
                for each in set(quantities) & {*_STATES, "mass_rate"}:
                    known[f"{kind}.{name}.{each}"] = [(kind, name, each)], False
                for each in set(quantities) & set(_TOTALS) if kind == "wells" else ():
                    known[f"wells.{name}.{each}"] = [("budget", name, _TOTALS[each])], True
        for way in ("in", "out"):
            known |= {f"budget.{row}.{way}": ([("budget", row, way)], False) for row in rows}
            if not simulation.case.time.steady_steps:  # or the totals count what those steps stored
                known[f"mass.{way}"] = [("budget", row, way) for row in rows], not simulation.case.time.steady
        if key not in known:
            raise InputError(
                f"of: {key!r} has no gradient. Take a pressure, head or density of a well or a probe, a rate or a "
                f'total of a well, a boundary or the budget, or "fit". {suggestion(key, sorted(known))}'
            )
        self._key, (self.readings, self._is_total) = key, known[key]

    def after_step(self) -> None:
        """It needs only the end."""

    def linearised(self, tape: Tape) -> tuple[float, ByStage]:
        """Its value, and its derivatives by the readings of the tape's stages. Collective."""
        simulation, (kind, *names) = self._simulation, self._key.split(".")
        summary: Any = simulation.readings() | {"budget": simulation.budget_rates(), "mass": simulation.mass()}
        value = summary[kind][".".join(names[:-1])][names[-1]] if names[1:] else summary[kind][names[0]]
        shares = _shares_of_total(tape) if self._is_total else {len(tape) - 1: 1.0}
        return value, {place: dict.fromkeys(self.readings, share) for place, share in shares.items()}


def _shares_of_total(tape: Tape) -> dict[int, float]:
    """The weight of each stage's rate in a total E that follows from shift E + sum(w_j E_j) = the rate."""
    schemes, shares = list(tape.schemes()), {}
    if not all(stage.shift for stage, _ in schemes):
        raise InputError("of: a total has no gradient in a run with steady periods. Take a rate.")
    on_totals = defaultdict(float, {schemes[-1][0].time: 1.0})
    for place, (stage, weights) in reversed(list(enumerate(schemes))):
        shares[place] = on_totals[stage.time] / stage.shift
        for time, weight in weights.items():
            on_totals[time] -= weight * shares[place]
    return shares


class DataMisfit:
    """Half the sum of the squares of the weighted residuals of `[[fit.data]]`. Collective to make, before the first
    step. It adds the short steps that a fit takes.

    Attributes:
        trial, misfit, residuals: Once it has been `linearised`. The residuals are weighted, and over any stated noise.
    """

    def __init__(self, simulation: TimeLoop, measured: list[Measured] | None = None) -> None:
        case = simulation.case
        if case.fit is None:
            raise InputError('of: "fit" needs measurements. Add a [[fit.data]] table.')
        if case.fit.loss != "linear":
            raise InputError(f'fit.loss: only "linear" has a gradient by a field, and not {case.fit.loss!r}.')
        self._simulation, self.measured = simulation, measured or read_measurements(case)
        self._model = Model(case, [], self.measured, simulation.comm)
        for time in () if case.time.steady else self._model.stops():
            simulation.control.controller.add_stop(float(time))
        sides = {term.name for term in simulation.operator.outer if term.section == "boundaries"}
        self._parts = [_parts(each, sides) for each in self.measured]
        self.readings = list(dict.fromkeys(reading for each in self._parts for reading in each))
        self._times: list[float] = []
        self._rows: list[list[float]] = []
        self.after_step()

    def after_step(self) -> None:
        readings = self._simulation.readings()
        if any(kind == "budget" for kind, _, _ in self.readings):
            readings["budget"] = self._simulation.budget_rates()
        self._times.append(self._simulation.time)
        self._rows.append([each.read(readings) for each in self.measured])

    @property
    def is_complete(self) -> bool:
        """Whether the run has passed the last measurement."""
        last = max(each.times.max() for each in self.measured)
        return bool(self._simulation.finished or 0 < last * (1 + 1e-9) < self._simulation.time)

    def linearised(self, tape: Tape) -> tuple[float, ByStage]:
        """The model's values are linear in the history, so their slopes by its rows follow from the identity."""
        simulation, count, self._ends = self._simulation, len(self._times), tape.ends
        if not self.is_complete:
            raise InputError(f"fit.data: the run ended at t = {simulation.time:g} s, before the last measurement.")
        table = np.dstack([self._rows, np.eye(count)[:, None].repeat(len(self.measured), axis=1)])
        levels = {site.well.name: site.level for site in simulation.discretization.sites}
        self.trial = self._model.trial(np.empty(0), np.array(self._times), table, {}, levels)
        self.misfit = Misfit(self.measured, self.trial)
        self._weights = self.misfit.weights / (self.measured[0].series.noise or 1.0)
        self.residuals = self._weights * (self.trial.model - self.misfit.data)
        return float(self.residuals @ self.residuals / 2), self.along(self.residuals)

    def along(self, factors: Array) -> ByStage:
        """For the sum of the `residuals` times these."""
        found: dict[int, dict[Reading, float]] = defaultdict(lambda: defaultdict(float))
        for parts, rows in zip(self._parts, self.misfit.rows, strict=True):
            by_step = (factors * self._weights)[rows] @ self.trial.slopes[rows, 1:]  # the start is given
            for step in np.flatnonzero(by_step):
                for reading, factor in parts.items():
                    found[self._ends[step]][reading] += factor * by_step[step]
        return dict(found)


def _parts(measured: Measured, sides: set[str]) -> dict[Reading, float]:
    """What `Measured.read` adds up."""
    series = measured.series
    factor = (-1 if series.quantity == "drawdown" else 1) / series.model_factor
    if measured.kind == "boundaries" and series.of not in sides:
        return {("budget", series.of, "out"): factor, ("budget", series.of, "in"): -factor}
    return {(measured.kind, series.of, measured.quantity): factor}
