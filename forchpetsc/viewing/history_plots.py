"""Graphs of the history against time."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..arrays import Array
from .case_units import start_date
from .display import Display, split_column
from .figures import literal, new_figure, style_graph

_LONGEST_LEGEND = 12
_LOGARITHMIC = ("imbalance", "step_size")


def plot_columns(history: Mapping[str, Array], names: Sequence[str], display: Display) -> Figure:
    """One panel for each quantity among the named columns, with a line for each well, probe or boundary."""
    panels: dict[str, list[str]] = {}
    for name in names:
        panels.setdefault(split_column(name)[1], []).append(name)
    figure, all_axes, time = _panels(len(panels), history, display)
    for axes, (quantity, columns) in zip(all_axes, panels.items(), strict=True):
        one_group = len({name.partition("/")[0] for name in columns}) == 1
        for name in columns:
            values, label = display.show(quantity, history[name])
            owner = split_column(name)[0]
            # A rate or a count belongs to the whole step that ends at its time.
            stepped = quantity in ("mass_rate", "newton", "linear", "step_size")
            if quantity in ("newton", "linear", "step_size") and len(values) > 1:
                values = np.concatenate([values[1:2], values[1:]])  # the first row is a state that no step led to
            _draw(axes, time, values, owner.partition("/")[2] if one_group else owner, stepped)
            axes.set_ylabel(literal(label))
        if quantity in ("newton", "linear"):
            axes.set_ylim(bottom=0)
            axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
        elif quantity in _LOGARITHMIC:
            _span_decades(axes, values)
        elif quantity == "productivity_index":
            _cut_spikes(axes, time)
        _add_legend(axes)
    return figure


def plot_budget(history: Mapping[str, Array], display: Display) -> Figure:
    figure, [axes], time = _panels(1, history, display)
    quantity = "standard_volume" if display.gas else "mass"
    for name, mass in (
        ("Change in storage", history["mass"] - history["mass"][0]),
        ("Total in", history["mass_in"]),
        ("Total out", history["mass_out"]),
    ):
        values, label = display.show(quantity, mass)
        _draw(axes, time, values, name, stepped=False)
    axes.set_ylabel(literal(label))
    _add_legend(axes)
    return figure


def plot_rates_by_term(history: Mapping[str, Array], names: Sequence[str], display: Display) -> Figure:
    """The net rate into the domain of each row of the budget."""
    figure, [axes], time = _panels(1, history, display)
    for name in names:
        values, label = display.show("mass_rate", history[f"budget/{name}/in"] - history[f"budget/{name}/out"])
        _draw(axes, time, values, name, stepped=True)
        axes.set_ylabel(literal(label))
    _add_legend(axes)
    return figure


def _panels(count: int, history: Mapping[str, Array], display: Display) -> tuple[Figure, list[Axes], Array]:
    figure = new_figure(height=max(3.8, 1.8 * count))
    all_axes = list(figure.subplots(count, sharex=True, squeeze=False)[:, 0])
    for axes in all_axes:
        style_graph(axes)
    time, label = display.show("time", history["time"])
    if start := start_date(display.case):
        days = date2num(start) + history["time"] / 86400
        all_axes[-1].xaxis.set_major_locator(locator := AutoDateLocator())
        all_axes[-1].xaxis.set_major_formatter(ConciseDateFormatter(locator))
        figure.align_ylabels()
        return figure, all_axes, days
    all_axes[-1].set_xlabel(literal(label))
    # Adaptive steps that grow from the start all the way, as in a well test at one rate, want a logarithmic time.
    if len(time) > 20 and time[len(time) // 2] < 0.02 * time[-1] and (np.diff(time)[1:] > 0.005 * time[1:-1]).all():
        all_axes[-1].set_xscale("log", nonpositive="mask")
    figure.align_ylabels()
    return figure, all_axes, time


def _draw(axes: Axes, time: Array, values: Array, label: str, stepped: bool) -> None:
    lone = np.isfinite(values).sum() == 1
    marker = "o" if lone or (len(time) <= 40 and not stepped) else ""
    drawstyle = "steps-pre" if stepped else "default"
    axes.plot(time, values, label=literal(label), drawstyle=drawstyle, marker=marker, markersize=3)


def _span_decades(axes: Axes, values: Array) -> None:
    positive = values[values > 0]
    if len(positive) and positive.max() > 30 * positive.min():
        axes.set_yscale("log", nonpositive="mask")
    else:
        axes.set_ylim(0, 1.1 * positive.max() if len(positive) else 1)


def _cut_spikes(axes: Axes, time: Array) -> None:
    """The index is unbounded just after a change of rate, which would flatten the rest."""
    rows = np.searchsorted(time, np.linspace(time[0], time[-1], 101)[1:-1])
    lasting = np.concatenate([np.asarray(line.get_ydata())[rows] for line in axes.lines])
    if len(lasting := lasting[np.isfinite(lasting)]) and lasting.any():
        bottom, top = axes.get_ylim()
        margin = 0.3 * np.abs(lasting).max()
        axes.set_ylim(max(bottom, lasting.min() - 0.3 * margin), min(top, lasting.max() + margin))


def _add_legend(axes: Axes) -> None:
    lines, labels = axes.get_legend_handles_labels()
    if lines:
        title = f"{_LONGEST_LEGEND} of {len(lines)}" if len(lines) > _LONGEST_LEGEND else None
        shown = lines[:_LONGEST_LEGEND], labels[:_LONGEST_LEGEND]
        axes.legend(*shown, title=title, fontsize=9, loc="best", edgecolor="none", ncols=1 + (len(lines) > 6))
