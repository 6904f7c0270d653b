"""The water table, drawn over a map of the head: dry ground, the phreatic line, and where it comes out."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.patheffects import withStroke
from matplotlib.tri import Triangulation

from ..arrays import Array
from . import geometry
from .figures import INK
from .overlays import View

_DRY_GROUND, _WATER = "#e6dfd0", "#0b3d91"
_FILM = 5e-3  # of the greatest saturation in plan: less is drawn as dry, though rain may run down it


class Wetness(NamedTuple):
    at_points: Array  # positive where there is water
    exits: list[float]  # the elevations of the tops of seepage faces, in metres


def wetness(read: Any, fields: Mapping[str, bool], cells: Mapping[str, Array], summary: Mapping[str, Any]) -> Wetness:
    """`read` gives a field of an unconfined run's snapshot. The `summary` should be empty unless it is the last."""
    if "pressure_head" in fields:
        sides = summary.get("boundaries", {}).values()
        exits = [each["exit_height"] for each in sides if each.get("exit_height") and (each["mass_rate"] or 0) > 0]
        return Wetness(read("pressure_head") + 1e-9, exits)
    is_wet, votes = (saturation := read("saturation")) > _FILM * saturation.max(), np.zeros(len(read("head")))
    for corners, owners in geometry.simplices(cells):
        np.add.at(votes, corners, np.where(is_wet[owners, None], 1.0, -1.0))
    return Wetness(votes + 0.5, [])


def draw(view: View, triangles: Array, exits: Sequence[float], unit: str) -> None:
    """The value of the `triangles` is that of `Wetness`."""
    axes, (x, y, values) = view.axes, triangles[..., [*view.shown, 3]].reshape(-1, 3).T
    if not len(x) or values.min() >= 0:
        return
    corners = np.arange(len(x)).reshape(-1, 3)
    axes.tricontourf(
        Triangulation(x, y, corners), values, levels=[values.min() - 1, 0], colors=[_DRY_GROUND], zorder=3.2
    )
    line = geometry.level_lines(triangles, np.zeros(1))[..., view.shown]
    axes.add_collection(LineCollection(list(line), colors=_WATER, lw=1.6, zorder=3.3, gid="water table"), autolim=False)
    for label in [each for each in axes.texts if each.get_gid() == "contour"]:
        if values[np.hypot(*((np.column_stack([x, y]) - label.get_position()) * view.scale).T).argmin()] < 0:
            label.remove()
    for mark in [*axes.lines, *axes.texts]:
        mark.set_zorder(3.4)
    for height in exits if len(line) else ():
        across = geometry.level_lines(triangles[..., [0, 1, 2, view.shown[1]]], np.array([height]))[..., view.shown[0]]
        if across.size:  # it lies on the side of the mesh that the line comes nearer to
            ends = np.array([[across.min(), height], [across.max(), height]])
            at = ends[np.linalg.norm(line.reshape(-1, 1, 2) - ends, axis=2).min(axis=0).argmin()]
            axes.plot(*at, "o", ms=6, color="#d9731a", mec=INK, mew=0.7, clip_on=False, zorder=3.5, gid="exit point")
            side = -1 if at[0] > across.mean() else 1
            label = axes.annotate(f"exit at {height:.4g} {unit}", tuple(at), (7 * side, 5), textcoords="offset points")
            label.set(ha="left" if side > 0 else "right", fontsize=8, zorder=3.5, in_layout=False)
            label.set(path_effects=[withStroke(linewidth=2.2, foreground="white")])
