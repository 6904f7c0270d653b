"""Pictures of a field: a graph in 1D, a map in 2D, a view of a curved surface, and three slices in 3D."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, ScalarFormatter, StrMethodFormatter

from ..arrays import Array
from ..mesh.cells import DIMENSION
from . import geometry
from .display import Display
from .figures import COLOURS, WIDTH, literal, new_figure, style_graph

INERTIA_MATTERS = 0.1  # the Forchheimer number at which inertia causes 9% of the loss
_MOST_SLENDER = 8  # a picture longer than this many times its width is stretched
_FLAT = 1e-6


def plot_field(
    points: Array,
    cells: Mapping[str, Array],
    name: str,
    values: Array,
    at_points: bool,
    display: Display,
    through: Sequence[float] | None,
) -> Figure:
    values, label = display.show(name, values)
    if values.ndim > 1:
        values, label = np.linalg.norm(values, axis=1), f"{label}, magnitude"
    points, _, unit = display.parts("length", points)
    picture = _Picture(name, literal(label), values, at_points, display.axis_names, literal(unit))
    dimension = max(DIMENSION[shape] for shape in cells)
    if dimension == 1:
        return picture.graph(geometry.whole(points, cells, values, at_points), display.radial)
    if dimension == 2:
        return picture.sheet(points, geometry.whole(points, cells, values, at_points))
    low, high = points.min(axis=0), points.max(axis=0)
    centre = (low + high) / 2 if through is None else display.parts("length", np.array(through, float))[0]
    centre = centre.clip(low, high - 1e-9 * (high - low))
    slices = [geometry.sliced(points, cells, values, at_points, axis, centre[axis]) for axis in range(3)]
    return picture.slices(slices, centre, high - low)


class _Picture:
    """Draws simplices given as (simplices, corners, 4): x, y, z and the value at each corner."""

    def __init__(self, name: str, label: str, values: Array, at_points: bool, axis_names: str, unit: str) -> None:
        self._name = name
        self._label = label
        self._at_points = at_points
        self._axis_names = axis_names
        self._unit = unit
        self._colours = _colours(name, values, at_points)

    def graph(self, segments: Array, radial: bool) -> Figure:
        axis = int(np.ptp(segments[..., :3], axis=(0, 1)).argmax())
        segments = np.take_along_axis(segments, segments[..., axis].argsort(axis=1)[..., None], axis=1)
        segments = segments[segments[:, 0, axis].argsort()]
        # The line breaks where one cell does not begin at the end of the last.
        gaps = 2 + 2 * np.flatnonzero((segments[1:, 0, :3] != segments[:-1, 1, :3]).any(axis=1))
        line = np.insert(segments.reshape(-1, 4), gaps, np.nan, axis=0)
        figure = new_figure()
        axes = figure.add_subplot(xlabel=self._length(self._axis_names[axis]), ylabel=self._label)
        style_graph(axes)
        axes.plot(line[:, axis], line[:, 3])
        norm = self._colours.norm
        if radial:
            axes.set_xscale("log")
        if isinstance(norm, LogNorm):
            axes.set_yscale("log")
            axes.set_ylim(max(np.nanmin(line[:, 3]), (norm.vmin or 0) / 100) / 2, np.nanmax(line[:, 3]) * 2)
        elif _is_uniform(line[:, 3]):
            axes.set_ylim(norm.vmin, norm.vmax)
        if self._name == "forchheimer_number" and axes.get_ylim()[1] > INERTIA_MATTERS > axes.get_ylim()[0]:
            axes.axhspan(INERTIA_MATTERS, axes.get_ylim()[1], color=COLOURS[3], alpha=0.1, linewidth=0)
        return figure

    def sheet(self, points: Array, triangles: Array) -> Figure:
        extents = np.ptp(points, axis=0)
        if extents.min() <= _FLAT * extents.max():
            shown = [axis for axis in range(3) if axis != extents.argmin()] if extents[2] else [0, 1]
            names = [self._axis_names[axis] for axis in shown]
        else:
            offsets = points - points.mean(axis=0)
            frame = np.linalg.eigh(offsets.T @ offsets)[1][:, ::-1]
            if np.ptp(offsets @ frame[:, 2]) > _FLAT * extents.max():
                return self._surface(triangles, extents)
            triangles[..., :3] = (triangles[..., :3] - points.mean(axis=0)) @ frame
            shown, names, extents = [0, 1], ["Along the plane", "Across the plane"], np.ptp(offsets @ frame, axis=0)
        slenderness = extents[shown[1]] / extents[shown[0]]
        wide = slenderness < 0.45
        height = 1.7 + 5.2 * _drawn_ratio(slenderness) if wide else min(0.7 + 4.2 * slenderness, 4.9)
        figure = new_figure(height=height)
        figure.set_layout_engine("compressed")  # the default can cut off the labels of axes with a fixed aspect
        axes = figure.add_subplot()
        self._map(axes, triangles, shown, names, extents)
        self._colour_bar(figure, [axes], "bottom" if wide else "right")
        return figure

    def slices(self, slices: list[Array], centre: Array, extents: Array) -> Figure:
        tallest = max(_drawn_ratio(extents[up] / extents[across]) for across, up in ((0, 1), (0, 2), (1, 2)))
        figure = new_figure(2 * WIDTH, 1.1 + 2.9 * min(max(tallest, 0.5), 1.4))
        for place, axis in enumerate((2, 1, 0), 1):
            axes = figure.add_subplot(1, 3, place)
            shown = [other for other in range(3) if other != axis]
            self._map(axes, slices[axis], shown, [self._axis_names[other] for other in shown], extents)
            level = 0 if abs(centre[axis]) < 1e-9 * extents[axis] else centre[axis]
            axes.set_title(f"{self._axis_names[axis]} = {level:.7g} {self._unit}", fontsize=10)
        self._colour_bar(figure, figure.axes, "right")
        return figure

    def _map(self, axes: Axes, triangles: Array, shown: list[int], names: list[str], extents: Array) -> None:
        if self._at_points:
            triangles = geometry.subdivided(triangles, 4000)
        x, y, values = triangles.reshape(-1, 4)[:, [*shown, 3]].T
        colours = self._colours
        if len(triangles):
            numbers = np.arange(len(x)).reshape(-1, 3)
            values = values.clip(min=colours.norm.vmin)
            axes.tripcolor(x, y, values, triangles=numbers, shading="gouraud", cmap=colours.cmap, norm=colours.norm)
        slenderness = extents[shown[1]] / extents[shown[0]]
        stretch = _drawn_ratio(slenderness) / slenderness
        axes.set_aspect(stretch)
        axes.margins(0)
        axes.set_xlabel(self._length(names[0]) + ("" if stretch == 1 else ", not to scale"))
        axes.set_ylabel(self._length(names[1]))
        axes.locator_params(axis="x", nbins=4 if slenderness < 2 else 2)

    def _surface(self, triangles: Array, extents: Array) -> Figure:
        from mpl_toolkits.mplot3d.art3d import Poly3DCollection

        triangles = geometry.subdivided(triangles, 2000 if self._at_points else 0)
        figure = new_figure(height=4.9)
        axes = figure.add_subplot(projection="3d")
        faces = self._colours.to_rgba(triangles[..., 3].mean(axis=1).clip(min=self._colours.norm.vmin))
        axes.add_collection(Poly3DCollection(triangles[..., :3], facecolors=faces, linewidths=0, antialiaseds=False))
        for axis, name in enumerate("xyz"):
            limits = triangles[..., axis].min(), triangles[..., axis].max()
            axes.set(**{f"{name}lim": limits, f"{name}label": self._length(name)})
        axes.set_box_aspect(extents.clip(min=extents.max() / _MOST_SLENDER), zoom=0.8)
        axes.locator_params(nbins=4)
        self._colour_bar(figure, [axes], "right")
        return figure

    def _colour_bar(self, figure: Figure, beside: list[Axes], location: str) -> None:
        bar = figure.colorbar(self._colours, ax=beside, label=self._label, location=location, shrink=0.9, aspect=28)
        bar.ax.spines[:].set_visible(False)
        if isinstance(bar.formatter, ScalarFormatter):
            bar.formatter.set_useOffset(False)
            bar.formatter.set_powerlimits((-4, 6))
            bar.locator = MaxNLocator(5, integer=self._name == "region", min_n_ticks=1)
        elif (bar.norm.vmax or 0) < 300 * (bar.norm.vmin or 0):  # too few powers of ten to read the scale by
            bar.locator, bar.formatter = LogLocator(subs=(1, 2, 5)), StrMethodFormatter("{x:g}")
            bar.minorticks_off()

    def _length(self, name: str) -> str:
        return f"{name} ({self._unit})" if self._unit else name


def _drawn_ratio(slenderness: float) -> float:
    """A picture's height over its width."""
    if slenderness < 1 / _MOST_SLENDER:
        return 0.35
    return 2.0 if slenderness > _MOST_SLENDER else slenderness


def _is_uniform(values: Array) -> bool:
    """Whether all that varies is rounding error."""
    return bool(np.nanmax(values) - np.nanmin(values) <= 1e-10 * np.nanmax(np.abs(values)))


def _colours(name: str, values: Array, at_points: bool) -> ScalarMappable:
    finite = values[np.isfinite(values)]
    low, high = (float(finite.min()), float(finite.max())) if len(finite) else (0.0, 0.0)
    if name == "region":
        in_turn = [COLOURS[region % len(COLOURS)] for region in range(int(low), int(high) + 1)]
        return ScalarMappable(Normalize(low - 0.5, high + 0.5), ListedColormap(in_turn))
    if name == "forchheimer_number" and high > 0:
        # White where inertia starts to matter, blue below and red above.
        reach = max(high / INERTIA_MATTERS, INERTIA_MATTERS / high * 10, 100)
        return ScalarMappable(LogNorm(INERTIA_MATTERS / reach, INERTIA_MATTERS * reach), colormaps["RdBu_r"])
    colour_map = colormaps["viridis" if at_points else "magma"]
    if _is_uniform(np.array([low, high])):
        margin = 0.01 * abs(high) or 1.0
        return ScalarMappable(Normalize(low - margin, high + margin), colour_map)
    if not at_points and low >= 0 and high > 8 * np.median(finite):
        return ScalarMappable(LogNorm(max(low, high * 1e-6), high), colour_map)
    return ScalarMappable(Normalize(low, high), colour_map)
