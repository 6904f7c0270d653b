"""A fit as a picture: data and model, residuals, and the log-log plot of well testing."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..arrays import Array
from ..case.resolved import Case
from ..units import convert
from ..viewing.case_units import shown_units
from ..viewing.display import pretty
from ..viewing.figures import COLOURS, INK, literal, new_figure, style_graph, whole_decades
from ..viewing.well_tests import log_derivative, superposed
from .measurements import Measured, Trial, period_starts, periods

_MOST_SERIES = 8
_MEASURED, _MODEL, _SLOPE = COLOURS[0], INK, COLOURS[1]


def plot_fit(case: Case, measured: Sequence[Measured], best: Trial) -> Figure:
    """A row for each series, in the units of its file. Times in seconds take the case's unit."""
    shown = measured[:_MOST_SERIES]
    figure = new_figure(6.0 if case.time.steady else 11.0, 4.6 * len(shown))
    grid = figure.add_gridspec(2 * len(shown), 1 if case.time.steady else 2, height_ratios=[3, 1] * len(shown))
    ends = np.cumsum([len(each.times) for each in measured])
    for place, (each, fitted) in enumerate(zip(shown, np.split(best.model, ends), strict=False)):
        upper = figure.add_subplot(grid[2 * place, 0])
        lower = figure.add_subplot(grid[2 * place + 1, 0], sharex=upper)
        panels = _Panels(case, each, fitted, best.steps, best.histories[:, place])
        panels.draw_series(upper, lower)
        if not case.time.steady:
            panels.draw_diagnostic(figure.add_subplot(grid[2 * place : 2 * place + 2, 1]))
    return figure


def superposition_time(case: Case, start: float, times: Array) -> Array | None:
    """For the period from `start`, in which radial flow is linear. None unless one well's rates drive the test."""
    driven = [well.value for well in case.wells if well.kind == "rate" and well.value.constant != 0]
    if len(driven) != 1 or driven[0].varies_smoothly:
        return None
    starts = np.array([0.0, *driven[0].changes])
    rates = np.array(driven[0].pieces, float)[starts <= start]
    if start not in starts or not np.diff(rates, prepend=0.0)[-1]:
        return None
    return superposed(starts[starts <= start], rates, times)


class _Panels:
    def __init__(self, case: Case, measured: Measured, fitted: Array, steps: Array, history: Array) -> None:
        self._case, self._measured, self._series, self._steps = case, measured, measured.series, steps
        time_unit, unit = self._series.units
        if time_unit == "s" and case.fluid.physical:  # as a file of dates has
            time_unit = shown_units(case.document).get("time", "s")
        self._units = time_unit, unit
        arrays = measured.values, fitted, history
        self._data, self._fitted, self._history = (convert(a, self._series.si_unit, self._units[1]) for a in arrays)
        size = 3.5 if len(fitted) < 500 else 1.5
        self._dots: dict[str, Any] = {"ls": "", "marker": "o", "markersize": size, "markeredgewidth": 0, "alpha": 0.8}

    def _label(self, title: str, which: int) -> str:
        unit = pretty(self._units[which])
        return literal(f"{title} ({unit})") if self._case.fluid.physical else title

    def _time(self, seconds: Array | float) -> Array:
        return convert(seconds, "s", self._units[0])

    def draw_series(self, upper: Axes, lower: Axes) -> None:
        steady, title = self._case.time.steady, self._series.quantity.capitalize()
        at = np.arange(1, len(self._data) + 1) if steady else self._time(self._measured.times)
        style_graph(upper)
        style_graph(lower)
        upper.plot(at, self._data, color=_MEASURED, label="Measured", **self._dots)
        if steady:
            upper.axhline(self._fitted[0], color=_MODEL, linewidth=1.2, label="Model")
            lower.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
        else:
            first, last = np.searchsorted(self._steps, self._measured.times[[0, -1]])
            span = slice(max(first - 1, self._measured.quantity == "mass_rate"), last + 1)
            upper.plot(self._time(self._steps[span]), self._history[span], "-", color=_MODEL, lw=1.2, label="Model")
        upper.set_title(literal(f"{title} of {self._series.of}"), fontsize=11, loc="left")
        upper.set_ylabel(self._label(title, 1))
        upper.tick_params(labelbottom=False)
        upper.legend(fontsize=9, edgecolor="none")
        lower.axhline(0, color=_MODEL, linewidth=0.8)
        lower.plot(at, self._fitted - self._data, color=_MEASURED, **self._dots)
        lower.set_ylabel(self._label("Residual", 1))
        lower.set_xlabel("Reading" if steady else self._label("Time", 0))

    def draw_diagnostic(self, axes: Axes) -> None:
        """The period whose readings span the most decades."""
        starts, times = period_starts(self._case), self._measured.times

        def decades(pair: tuple[int, slice]) -> float:
            elapsed = times[pair[1]] - starts[pair[0]]
            return round(np.log10(elapsed[-1] / elapsed[0]), 1) * (len(elapsed) > 4)

        period, rows = max(reversed(list(periods(starts, times))), key=decades)
        start, is_rate = starts[period], self._measured.quantity == "mass_rate"
        before = 0.0 if is_rate else np.interp(start, self._steps, self._history)
        elapsed, clock = times[rows] - start, superposition_time(self._case, start, times[rows])
        by = "log time" if clock is None or not period else "superposition time"
        clock = np.log(elapsed) if clock is None else clock
        sign = np.sign(np.sum(self._fitted[rows] - before)) or 1.0
        style_graph(axes)
        line: dict[str, Any] = {"linestyle": "-", "linewidth": 1.2}
        for values, style in ((self._data, self._dots), (self._fitted, line)):
            change, measured = sign * (values[rows] - before), values is self._data
            slopes = np.abs(log_derivative(elapsed, clock, change))
            for curve, colour, name in ((change, _MEASURED, "Change"), (slopes, _SLOPE, f"Derivative by {by}")):
                visible = np.where(curve > 1e-5 * np.abs(change).max(), curve, np.nan)
                label = name if measured else "Model" if curve is change else None
                axes.plot(self._time(elapsed), visible, color=colour if measured else _MODEL, label=label, **style)
        if any(np.isfinite(drawn.get_ydata()).any() for drawn in axes.lines):
            axes.set(xscale="log", yscale="log")
            whole_decades(axes)
        unit = f" {self._units[0]}" * self._case.fluid.physical
        axes.set_title(literal(f"The period from {self._time(start):.6g}{unit}"), fontsize=11, loc="left")
        axes.set_xlabel(self._label("Elapsed time", 0))
        axes.set_ylabel(self._label(f"Change in {self._series.quantity}, and derivative", 1))
        axes.legend(fontsize=9, edgecolor="none")
