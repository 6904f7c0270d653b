"""Pictures of pathlines, of the zone that a well draws from, and of residence times."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator, PercentFormatter
from scipy.cluster.hierarchy import fcluster, linkage

from ..arrays import Array
from ..io.results.pathlines import Lines
from . import overlays
from .display import Display, labelled
from .figures import COLOURS, INK, WIDTH, literal, new_figure, style_graph
from .travel_times import Clock

if TYPE_CHECKING:
    from .report_draft import Draft

_MOST_LINES, _MOST_IN_A_ZONE = 60, 720  # of one group
_BANDS, _SLICES = 5, 16  # between isochrones, and the slices of time that each band is drawn in
_WIDEST_GAP = 12  # between two neighbouring particles, over the median, that the zone is still filled across
_WIDEST_SHARE, _FEW = 0.2, 36  # likewise, of the span of all of a well's; so few particles may have the whole span
_APART = 0.03  # of the picture; particles that start further apart are of different wells
_SKIPS = (1, 3, 7)
_LINE_COLOURS = ("#f07f13", "#d1293d", "#1c2630", "#e377c2", "#8c6d46", "#7a5aa6")  # that stand out on a field
_MOST_SLENDER = 6  # a map's length over its height, beyond which it is stretched
_MARGIN = 0.06
_FLAT = 1e-6


def _chosen(lines: Lines, group: int, most: int) -> list[tuple[Array, Array]]:
    rows = np.flatnonzero(lines.groups == group)
    return [lines.line(row) for row in rows[np.unique(np.linspace(0, len(rows) - 1, most).round().astype(int))]]


def _maps(points: Array, display: Display) -> tuple[Figure, list[overlays.View]]:
    """Empty axes round the points: one map if they lie in a plane, and else a plan and a section."""
    low, high = points.min(axis=0), points.max(axis=0)
    extents = high - low
    along = int(extents[1] > extents[0])
    planes = [[0, 1]] if extents[2] <= _FLAT * extents.max() else [[0, 1], [along, 2]]
    planes = planes[1:] if len(planes) > 1 and extents[1 - along] <= _FLAT * extents.max() else planes
    margins = _MARGIN * np.where(extents > _FLAT * extents.max(), extents, extents.max() or 1.0)
    box = np.array([low - margins, high + margins])
    slenderness = [np.ptp(box[:, up]) / np.ptp(box[:, across]) for across, up in planes]
    ratios = [each if 1 / _MOST_SLENDER <= each <= _MOST_SLENDER else 0.35 if each < 1 else 2.0 for each in slenderness]
    heights = [min(4.2 * ratio, 4.0) for ratio in ratios]
    figure, views = new_figure(WIDTH, sum(heights) + 0.8 * len(planes) + 0.5), []
    figure.set_layout_engine("compressed")
    unit = literal(display.parts("length", 0.0)[2])
    panels = figure.subplots(len(planes), squeeze=False, height_ratios=heights)[:, 0]
    for axes, shown, ratio, true in zip(panels, planes, ratios, slenderness, strict=True):
        names = [labelled(display.axis_names[axis], unit) for axis in shown]
        axes.set(aspect=ratio / true, xlim=box[:, shown[0]], ylim=box[:, shown[1]], ylabel=names[1])
        axes.set_xlabel(names[0] + ("" if ratio == true else ", not to scale"))
        axes.ticklabel_format(useOffset=False, scilimits=(-4, 8))
        axes.locator_params(axis="x", nbins=4 if ratio < 2 else 2)
        views.append(overlays.View(axes, box, shown, ratio))
        overlays.mark(views[-1], display.marks(), None)
    return figure, views


def _is_on_a_line(lines: Lines) -> bool:
    return not lines.points[:, 1:].any()


def plot_lines(lines: Lines, names: Sequence[str], draft: "Draft") -> Figure:
    """Over the pressure or head, if the mesh is plane and that is stored. On a line, against time."""
    display, results = draft.display, draft.results
    lines = lines._replace(points=display.parts("length", lines.points)[0])
    panels: list[tuple[Axes, list[int]]]
    if _is_on_a_line(lines):
        figure = new_figure()
        lines = lines._replace(points=np.column_stack([lines.points[:, 0], display.parts("time", lines.times)[0]]))
        across = labelled(display.axis_names[0], display.parts("length", 0.0)[2])
        panels = [(figure.add_subplot(xlabel=literal(across), ylabel=literal(display.show("time", 0.0)[1])), [0, 1])]
        style_graph(panels[0][0])
        panels[0][0].update_datalim(lines.points)
    elif len(results.times) and not results.points[:, 2].any() and results.points[:, 1].any():
        figure = results.plot()
        panels = [(figure.axes[0], [0, 1])]
    else:
        figure, views = _maps(lines.points, display)
        panels = [(view.axes, view.shown) for view in views]
    halo = [withStroke(linewidth=2.0, foreground="white")]
    for group, name in ((group, names[group]) for group in np.unique(lines.groups).tolist()):
        paths, colour = (
            [points for _, points in _chosen(lines, group, _MOST_LINES)],
            _LINE_COLOURS[group % len(_LINE_COLOURS)],
        )
        for axes, shown in panels:
            drawn = LineCollection([path[:, shown] for path in paths], colors=colour, linewidths=0.9, zorder=1.95)
            drawn.set(path_effects=halo if len(paths) <= _MOST_LINES // 3 else [], label=literal(name))
            axes.add_collection(drawn, autolim=False)
            axes.plot(*np.array([path[0, shown] for path in paths]).T, "o", color=colour, ms=2.5, zorder=1.96)
    panels[0][0].legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, frameon=False, fontsize=8)
    return figure


def _rings(places: Array) -> list[Array]:
    """From (moments, particles, 2): for each well, its particles in their order round it."""
    tree = linkage(places[0], "single")
    apart = max(_APART * np.ptp(places, axis=(0, 1)).max(), _WIDEST_GAP * np.median(tree[:, 2]))
    wells, rings = fcluster(tree, apart, "distance"), []
    for ring in (np.flatnonzero(wells == well) for well in np.unique(wells)):
        x, y = (places[1, ring] - places[0, ring].mean(axis=0)).T
        rings.append(ring[np.argsort(np.arctan2(y, x))])
    return rings


def _strips(places: Array, skip: int, count: int) -> Array:
    """From (2 moments, particles, 2): the quadrilaterals between each particle and a neighbour that is still near.
    The fewer the group's `count`, the wider the gaps that are filled."""
    if not places.size:
        return np.empty((0, 4, 2))
    others = np.roll(places, -skip, axis=1)
    gaps = np.linalg.norm(places[1] - others[1], axis=1)
    share = max(_WIDEST_SHARE, _FEW / count)
    widest = min(_WIDEST_GAP * np.median(gaps), share * np.ptp(places[1], axis=0).max())
    return np.concatenate([places, others[::-1]]).swapaxes(0, 1)[gaps <= widest]


def plot_zone(lines: Lines, group: int, clock: Clock, display: Display) -> Figure | None:
    """The ground between neighbouring lines, by the time that it takes to reach. In a solid, it is seen from above."""
    paths = [each for each in _chosen(lines, group, _MOST_IN_A_ZONE) if each[0][-1] > 0]
    if _is_on_a_line(lines) or len(paths) < 3:
        return None
    paths = [(times / clock.seconds, display.parts("length", points)[0]) for times, points in paths]
    lasts = np.array([times[-1] for times, _ in paths])
    longest = np.quantile(lasts, 0.9)
    levels = np.asarray(MaxNLocator(_BANDS, steps=[1, 2, 2.5, 5, 10]).tick_values(0, longest))
    levels = np.append(levels[levels < 0.88 * longest], longest)
    # The first band is sliced more finely near the well, where the particles are fastest.
    moments = np.interp(np.arange(_SLICES * (len(levels) - 1) + 1) / _SLICES, np.arange(len(levels)), levels)
    moments[:_SLICES] *= (moments[:_SLICES] / levels[1]) ** 2
    places = np.array([[np.interp(moments, times, axis) for axis in points.T] for times, points in paths])
    places = places.transpose(2, 0, 1)  # (moments, particles, 3)

    figure, views = _maps(places.reshape(-1, 3), display)
    colours = ScalarMappable(BoundaryNorm(levels, 256), ListedColormap(colormaps["YlGnBu_r"](np.linspace(0, 0.8, 256))))
    fills = colours.to_rgba((moments[1:] + moments[:-1]) / 2)
    fills[:, :3] = 0.25 + 0.72 * fills[:, :3]
    for view in views:
        flat = places[..., view.shown]
        rings = _rings(flat) if view is views[0] else []
        for step in reversed(range(len(moments) - 1)):
            is_moving = lasts > moments[step]
            if rings:
                # In a solid, the next particle round the well may be in a much slower layer.
                skips = _SKIPS if len(views) > 1 else (1,)
                strips = [
                    _strips(flat[step : step + 2, ring[is_moving[ring]]], k, len(paths))
                    for ring in rings
                    for k in skips
                ]
                filled = PolyCollection(list(np.concatenate(strips)), color=fills[step], lw=0.4, zorder=1)
                view.axes.add_collection(filled, autolim=False)
            else:  # lines overlap in a section, so it shows the particles themselves
                view.axes.plot(*flat[step + 1, is_moving].T, ".", color=fills[step], ms=2.5, zorder=1)
        some = slice(None, None, max(len(paths) // (_MOST_LINES // 2), 1))
        drawn = list(flat[:, some].swapaxes(0, 1))
        view.axes.add_collection(LineCollection(drawn, colors=INK, linewidths=0.3, alpha=0.5, zorder=1.5), False)
    bar = figure.colorbar(colours, ax=figure.axes, location="bottom", shrink=0.9, aspect=35, spacing="proportional")
    bar.set_label(literal(labelled("Travel time", clock.unit)))
    bar.set_ticks(levels.tolist(), labels=[f"{level:.3g}" if level < 100 else f"{level:.0f}" for level in levels])
    bar.ax.axvspan(0, longest, color="white", alpha=0.25, linewidth=0)
    return figure


def plot_residence(times_by_exit: Mapping[str, Sequence[float]], count: int, clock: Clock) -> Figure:
    """The share of all `count` particles that has left by each time."""
    figure = new_figure()
    axes = figure.add_subplot(xlabel=literal(labelled("Travel time", clock.unit)), ylabel="Share that has arrived")
    style_graph(axes)
    everything = np.concatenate(list(times_by_exit.values())) / clock.seconds
    curves = [(name, np.array(times) / clock.seconds) for name, times in times_by_exit.items()][: len(COLOURS)]
    for index, (name, times) in enumerate(curves + [("All exits", everything)] * (len(curves) > 1)):
        steps = np.concatenate([[times.min()], np.sort(times), [everything.max()]])
        shares, colour = np.arange(len(steps)).clip(max=len(times)) / count, (*COLOURS[: len(curves)], INK)[index]
        axes.step(steps, shares, where="post", label=literal(name), color=colour)
    if everything.max() > 30 * np.quantile(everything[everything > 0], 0.1):
        axes.set_xscale("log")
    else:
        axes.set_xlim(left=0)
    axes.set_ylim(0, 1.02)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.legend(frameon=False, fontsize=8)
    return figure
