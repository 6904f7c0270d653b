"""What a series counts from: the case's datum of heads, or the initial state."""

import numpy as np

from ..arrays import Array
from ..case.resolved import Case
from ..case.series import Series
from ..physics.fluids import Liquid
from ..units import convert

_SMALL_CHANGE = 0.25  # of what the readings would have fallen or risen by, if they were absolute
_NO_HEAD = 1e-6  # of the readings' size: from such a level at rest, heads and changes are the same


class HeadDatum:
    """Settles each series at the first simulation, and keeps to that, so that the misfit stays one function."""

    def __init__(self, case: Case) -> None:
        self._case = case
        self._relative: dict[str, bool] = {}

    def offset(self, series: Series, levels: dict[str, float]) -> float:
        """The head less the pressure head p / (rho g), in the series' unit. `levels` are the wells' elevations."""
        case = self._case
        if not isinstance(case.fluid, Liquid):
            return 0.0
        levels = levels | {probe.name: probe.at[-1] for probe in case.probes}
        weight = case.fluid.reference_density * case.gravity
        return (weight * levels[series.of] - case.fluid.reference_pressure) / series.model_factor

    def is_relative(
        self, series: Series, stated: bool | None, times: Array, values: Array, rest: float, model: Array
    ) -> bool:
        """Whether the `values` are changes. The model has `rest` at first, and `model` at their `times`."""
        if series.key not in self._relative:
            relative = self._look_like_changes(times, values, rest, model) if stated is None else stated
            if stated is None and abs(rest) > _NO_HEAD * np.abs(values).max():
                self._say_which(series, relative, values[0], rest)
            if relative and self._case.time.steady and not self._has_a_rest():
                series.notices.add(
                    series.key,
                    "is fitted as a change from the first guess of the steady state, which is not the level at rest "
                    "if the boundaries drive a flow. Fit absolute heads or pressures instead.",
                )
            self._relative[series.key] = relative
        return self._relative[series.key]

    def _has_a_rest(self) -> bool:
        """Whether all that is held is held alike, so that nothing flows until wells or sources act."""
        case = self._case
        held = [each.value for each in case.boundaries if each.kind in ("state", "leak")]
        held += [each.value for each in case.terms if each.value]
        return len({each.pieces[0] for each in held}) <= 1 and (
            bool(case.gravity) or not any(each.varies_in_space for each in held)
        )

    def _look_like_changes(self, times: Array, values: Array, rest: float, model: Array) -> bool:
        """They start nearer to 0 than to the head at rest, and lie on the side of 0 to which the model moves."""
        follows = float(values @ (model - rest)) >= 0
        if self._case.time.steady:
            typical = float(np.median(values))
            return self._has_a_rest() and follows and abs(typical) < _SMALL_CHANGE * abs(typical - rest)
        return bool(abs(values[0]) < abs(values[0] - rest) and (follows or times[0] == 0))

    def _say_which(self, series: Series, relative: bool, first: float, rest: float) -> None:
        taken, other = "absolute heads", 'changes, give baseline = 0, or the static reading; baseline = "none" confirms'
        if relative:
            taken, other = "changes of head", 'absolute heads, give baseline = "none"; baseline = 0 confirms'
        series.notices.add(
            series.key,
            f"the readings are fitted as {taken}: the first is {_shown(series, first)}, and the model starts from a "
            f"head of {_shown(series, rest)}. If they are {other} this choice.",
        )


def _shown(series: Series, value: float) -> str:
    return f"{convert(value, series.si_unit, series.units[1]):.6g} {series.units[1]}"
