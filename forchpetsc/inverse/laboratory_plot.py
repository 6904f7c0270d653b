"""Laboratory data with the laws that were fitted to them."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..viewing.figures import INK, as_png, literal, new_figure, style_graph
from .law_fits import LawFit

_MOST_LAWS = 8


def plot_laws(fits: Sequence[LawFit], rates: Array, drops: Array, factor: float, units: tuple[str, str]) -> bytes:
    """A PNG file. `factor` is the pascals in one unit of the drops."""
    figure = new_figure(10.0, 4.2)
    left, right = figure.subplots(1, 2, sharex=True)
    rows = np.flatnonzero(rates > 0)[np.argsort(rates[rates > 0])]
    for axes in (left, right):
        style_graph(axes)
        axes.set_xlabel(literal(f"Flow rate ({units[0]})"))
    for rank, fit in enumerate([each for each in fits if each.law][:_MOST_LAWS]):
        model = np.array(fit.pressure_drops)[rows] / factor
        style = {"linewidth": 1.0 if rank else 2.2, "zorder": 2 if rank else 3}
        left.plot(rates[rows], model, label=literal(f"{fit.name}: rms {100 * fit.rms:.2g}%"), **style)
        right.plot(rates[rows], 100 * (model / drops[rows] - 1), marker="o", markersize=3, **style)
    left.plot(rates[rows], drops[rows], "o", color=INK, markersize=4, label="Measured", zorder=4)
    if rates[rows[-1]] > 20 * rates[rows[0]]:
        left.set(xscale="log", yscale="log")
    left.set_ylabel(literal(f"Pressure drop ({units[1]})"))
    left.legend(fontsize=9, edgecolor="none")
    # A poor law may run off the graph, or it would flatten the good ones.
    reach = min(max(map(abs, right.get_ylim())), max(600 * fits[0].rms, 1.0))
    right.axhline(0, color=INK, linewidth=0.8)
    right.set(ylim=(-reach, reach), ylabel="Model above measured (%)")
    return as_png(figure)
