"""Pictures of a field: a graph in 1D, a map in 2D, a view of a curved surface, and three slices in 3D."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from ..arrays import Array
from ..errors import InputError
from ..mesh.cells import DIMENSION
from . import geometry, overlays, water_table
from .display import INERTIA_MATTERS, Display, Mark, rounded
from .field_colours import colour_scale, is_uniform, style_bar
from .figures import COLOURS, WIDTH, literal, new_figure, style_graph

_MOST_SLENDER = 8  # a picture longer than this many times its width is stretched
_FLAT = 1e-6
_LIGHT, _SHADOW = np.array([2, -6, 3]) / 7, 0.3  # the direction of the light on a surface, and its deepest shade
_MARGIN = 0.03  # round a network of lines, of its extent
_FAINT = 0.01  # a slice with less than this share of the field's range gets no contours


def plot_field(
    points: Array,
    cells: Mapping[str, Array],
    name: str,
    values: Array,
    at_points: bool,
    display: Display,
    through: Sequence[float] | None,
    within: float | None,
    component: int | None,
    fractures: Array | None = None,
    is_of_fractures: bool = False,
    wet: water_table.Wetness | None = None,
) -> Figure:
    values, label = _columns(name, values, component, display)
    points = display.parts("length", points)[0]
    low, high = points.min(axis=0), points.max(axis=0)
    centre = (low + high) / 2 if through is None else display.parts("length", np.array(through, float))[0]
    centre = centre.clip(low, high - 1e-9 * (high - low))
    if within is not None:
        reach = display.parts("length", within)[0]
        low, high = np.maximum(low, centre - reach), np.minimum(high, centre + reach)
        cells, kept = geometry.cropped(points, cells, low, high)
        if not cells:
            raise InputError("No cell is that near to `through`. Raise `within`, or choose a point in the mesh.")
        values = values if at_points else values[kept]
    seen = values[np.concatenate([block.ravel() for block in cells.values()])] if at_points and within else values
    picture = _Picture(name, literal(label), seen[:, 0], at_points, display, np.array([low, high]))
    dimension = max(DIMENSION[shape] for shape in cells)
    picture.fractures = None if fractures is None else display.parts("length", fractures)[0]
    if wet and dimension > 1:
        picture.exits = display.parts("length", np.array(wet.exits))[0].tolist() if dimension == 2 else []
        picture.wetness = partial(
            geometry.whole if dimension == 2 else geometry.sliced, points, cells, wet.at_points, True
        )
    if dimension == 1 and is_of_fractures and not _is_straight(points):
        return picture.network(geometry.whole(points, cells, values, at_points))
    if dimension == 1:
        return picture.graph(geometry.whole(points, cells, values, at_points), display.radial)
    if dimension == 2:
        return picture.sheet(points, geometry.whole(points, cells, values, at_points))
    slices = [geometry.sliced(points, cells, values, at_points, axis, centre[axis]) for axis in range(3)]
    return picture.slices(slices, centre)


def _is_straight(points: Array) -> bool:
    spreads = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    return bool(spreads[1] <= _FLAT * spreads[0])


def _columns(name: str, values: Array, component: int | None, display: Display) -> tuple[Array, str]:
    """The value to colour by, followed by a vector's three components if it is to have arrows; and its label."""
    values, label = display.show(name, values)
    if component is not None and (values.ndim == 1 or not 0 <= component < values.shape[1]):
        mend = "Leave it out." if values.ndim == 1 else f"Give one from 0 to {values.shape[1] - 1}."
        raise InputError(f"The field {name!r} has no component {component}. {mend}")
    if values.ndim == 1:
        return values[:, None], label
    if name == "permeability":  # principal values, which have no magnitude
        component, rotated = component or 0, "axes" in display.case.get("medium", {})
        direction = f"principal axis {component + 1}" if rotated else display.axis_names[component]
        return values[:, [component]], f"{label}, along {direction}"
    if component is not None:
        return values[:, [component]], f"{label}, along {display.axis_names[component]}"
    return np.column_stack([np.linalg.norm(values, axis=1), values]), f"{label}, magnitude"


class _Picture:
    """Draws simplices given as (simplices, corners, 4 or 7): at each corner x, y, z, the value, and any vector."""

    fractures: Array | None = None  # (simplices, corners, 3), which maps show as lines
    wetness: Callable[..., Array] | None = None  # gives the triangles of a `Wetness`, whole or in a slice
    exits: Sequence[float] = ()

    def __init__(self, name: str, label: str, values: Array, at_points: bool, display: Display, box: Array) -> None:
        self._name, self._label, self._values, self._at_points = name, label, values, at_points
        self._display, self._axis_names, self._unit = (
            display,
            display.axis_names,
            literal(display.parts("length", 0)[2]),
        )
        self._box, self._extents = box, box[1] - box[0]
        self._colours = colour_scale(name, values, at_points)

    def graph(self, segments: Array, radial: bool) -> Figure:
        axis = int(np.ptp(segments[..., :3], axis=(0, 1)).argmax())
        segments = np.take_along_axis(segments, segments[..., axis].argsort(axis=1)[..., None], axis=1)
        segments = segments[segments[:, 0, axis].argsort()]
        # The line breaks where one cell does not begin at the end of the last.
        gaps = 2 + 2 * np.flatnonzero((segments[1:, 0, :3] != segments[:-1, 1, :3]).any(axis=1))
        line = np.insert(segments[..., :4].reshape(-1, 4), gaps, np.nan, axis=0)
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
        elif is_uniform(line[:, 3]):
            axes.set(ylim=(norm.vmin, norm.vmax))
        if self._name == "forchheimer_number" and axes.get_ylim()[1] > INERTIA_MATTERS > axes.get_ylim()[0]:
            axes.axhspan(INERTIA_MATTERS, axes.get_ylim()[1], color=COLOURS[3], alpha=0.1, linewidth=0)
        overlays.mark_along(axes, self._display.marks(), axis)
        return figure

    def network(self, segments: Array) -> Figure:
        """Lines in a plane, in the colour of their values."""
        shown = [axis for axis in range(3) if axis != self._extents.argmin()] if self._extents[2] else [0, 1]
        self._box = self._box + _MARGIN * self._extents.max() * np.array([[-1], [1]])
        self._extents = self._box[1] - self._box[0]
        figure = new_figure(
            height=min(1.4 + 4.2 * _drawn_ratio(self._extents[shown[1]] / self._extents[shown[0]]), 4.9)
        )
        figure.set_layout_engine("compressed")
        axes = figure.add_subplot(facecolor="#d9dde1")
        self._map(axes, segments[:0], shown, [self._axis_names[axis] for axis in shown], self._display.marks())
        colours = self._colours.to_rgba(segments[..., 3].mean(axis=1).clip(min=self._colours.norm.vmin))
        lines = LineCollection(list(segments[..., shown]), colors=colours, linewidths=2.5, capstyle="round", zorder=1)
        axes.add_collection(lines, autolim=False)
        self._colour_bar(figure, [axes], "right")
        return figure

    def sheet(self, points: Array, triangles: Array) -> Figure:
        extents = self._extents
        if extents.min() <= _FLAT * extents.max():
            shown = [axis for axis in range(3) if axis != extents.argmin()] if extents[2] else [0, 1]
            names, marks = [self._axis_names[axis] for axis in shown], self._display.marks()
        else:
            offsets = points - points.mean(axis=0)
            frame = np.linalg.eigh(offsets.T @ offsets)[1][:, ::-1]
            if np.ptp(offsets @ frame[:, 2]) > _FLAT * extents.max():
                return self._surface(triangles, extents)
            triangles[..., :3] = (triangles[..., :3] - points.mean(axis=0)) @ frame
            if triangles.shape[2] > 4:
                triangles[..., 4:] = triangles[..., 4:] @ frame
            self._box = np.array([end(triangles[..., :3], axis=(0, 1)) for end in (np.min, np.max)])
            self._extents = self._box[1] - self._box[0]
            self.fractures = None
            shown, names, marks = [0, 1], ["Along the plane", "Across the plane"], []
        slenderness = self._extents[shown[1]] / self._extents[shown[0]]
        wide = slenderness < 0.6
        height = 1.4 + 5.2 * _drawn_ratio(slenderness) if wide else min(0.7 + 4.2 * slenderness, 4.9)
        figure = new_figure(height=height)
        figure.set_layout_engine("compressed")  # the default can cut off the labels of axes with a fixed aspect
        axes = figure.add_subplot()
        self._map(axes, triangles, shown, names, marks)
        self._colour_bar(figure, [axes], "bottom" if wide else "right")
        return figure

    def slices(self, slices: list[Array], centre: Array) -> Figure:
        planes = {axis: [other for other in range(3) if other != axis] for axis in (2, 1, 0)}
        ratios = {
            axis: _drawn_ratio(self._extents[up] / self._extents[across]) for axis, (across, up) in planes.items()
        }
        *flat, tall = sorted(ratios, key=ratios.__getitem__)
        if ratios[flat[1]] < 0.6 and ratios[tall] > 1.2 * ratios[flat[1]]:  # two strips stand over one another
            figure = new_figure(2 * WIDTH, 4.8)
            mosaic = [[str(tall), str(axis)] for axis in sorted(flat, reverse=True)]
            panels = figure.subplot_mosaic(mosaic, width_ratios=[min(1 / ratios[tall], 1.6), 1.5])  # type: ignore[arg-type]
        else:
            figure = new_figure(2 * WIDTH, 1.1 + 2.9 * min(max(ratios[tall], 0.5), 1.4))
            panels = figure.subplot_mosaic("210")
        for axis, shown in planes.items():
            axes = panels[str(axis)]
            names = [self._axis_names[other] for other in shown]
            self._map(axes, slices[axis], shown, names, self._display.marks(), centre[axis])
            level = rounded(centre[axis], self._extents[axis])
            axes.set_title(f"{self._axis_names[axis]} = {level:.10g} {self._unit}", fontsize=10)
        self._colour_bar(figure, figure.axes, "right")
        return figure

    def _map(
        self,
        axes: Axes,
        triangles: Array,
        shown: list[int],
        names: list[str],
        marks: list[Mark],
        level: float | None = None,
    ) -> None:
        """`level` is a slice's place along the axis that is not `shown`."""
        slenderness = self._extents[shown[1]] / self._extents[shown[0]]
        stretch = _drawn_ratio(slenderness) / slenderness
        axes.set(aspect=stretch, xlim=self._box[:, shown[0]], ylim=self._box[:, shown[1]])
        axes.set_xlabel(self._length(names[0]) + ("" if stretch == 1 else ", not to scale"))
        axes.set_ylabel(self._length(names[1]))
        axes.locator_params(axis="x", nbins=4 if slenderness < 2 else 2)
        view = overlays.View(axes, self._box, shown, _drawn_ratio(slenderness))
        taken = overlays.mark(view, marks, level)
        if self.fractures is not None:
            overlays.fractures(view, self.fractures, level)
        if not len(triangles):
            return
        fine = geometry.subdivided(triangles, 4000) if self._at_points else triangles
        x, y, values = fine[..., [*shown, 3]].reshape(-1, 3).T
        colours = self._colours
        style: dict[str, Any] = {"shading": "gouraud", "cmap": colours.cmap, "norm": colours.norm}
        least: Any = colours.norm.vmin
        axes.tripcolor(x, y, values.clip(min=least), triangles=np.arange(len(x)).reshape(-1, 3), **style)
        if triangles.shape[2] > 4:
            overlays.arrows(view, triangles)
        elif self._at_points and not is_uniform(self._values) and np.ptp(values) > _FAINT * np.ptp(self._values):
            overlays.contours(view, fine, taken)
        if self.wetness:
            wet = self.wetness() if level is None else self.wetness(3 - sum(shown), level)
            water_table.draw(view, wet, self.exits, self._unit)

    def _surface(self, triangles: Array, extents: Array) -> Figure:
        from mpl_toolkits.mplot3d.art3d import Poly3DCollection

        triangles = geometry.subdivided(triangles, 2000 if self._at_points else 0)
        figure = new_figure(height=4.9)
        axes = figure.add_subplot(projection="3d")
        faces = self._colours.to_rgba(triangles[..., 3].mean(axis=1).clip(min=self._colours.norm.vmin))
        faces[:, :3] *= _shade(triangles)[:, None]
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
        style_bar(bar, self._name, self._values, self._display.region_names)

    def _length(self, name: str) -> str:
        return f"{name} ({self._unit})" if self._unit else name


def _shade(triangles: Array) -> Array:
    """Slightly darker where a surface turns from the light, so that two of one colour can be told apart."""
    normals = np.cross(*(triangles[:, corner, :3] - triangles[:, 0, :3] for corner in (1, 2)))
    return 1 - _SHADOW * (1 - np.abs(normals @ _LIGHT) / np.linalg.norm(normals, axis=1))


def _drawn_ratio(slenderness: float) -> float:
    """A picture's height over its width."""
    if slenderness < 1 / _MOST_SLENDER:
        return 0.35
    return 2.0 if slenderness > _MOST_SLENDER else slenderness
