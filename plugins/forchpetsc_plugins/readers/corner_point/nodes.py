"""The nodes of a corner-point grid: the distinct depths on each pillar.

Nodes are numbered down one pillar after another. So of two nodes on a pillar the deeper has the higher number, and
which cells touch can be decided from integers alone.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from forchpetsc import InputError
from forchpetsc.arrays import Array

from .grid import Grid

# Both are shares of the median thickness.
_SAME_DEPTH = 1e-6
_ROUNDING = 1e-3  # how far a file's rounded depths may part or cross the layers
_CORNERS = (2, 3)  # the axes of an array of depths that run over a cell's four pillars


@dataclass(frozen=True)
class Nodes:
    """A column's levels are: one far above, the top and bottom of each cell, and one far below.

    An inactive cell's two levels repeat the one before them.
    """

    points: Array  # (nodes, 3), with z up
    levels: (
        Array  # (NJ + 1, NI + 1, 2, 2, 2 NK + 2): at [J, I, a, b], the nodes of column (J - a, I - b) on that pillar
    )
    active: Array  # (NJ, NI, NK)
    downward: bool  # whether K grows with depth

    def corners(self) -> Array:
        """(NJ, NI, NK, 8), with the step along I fastest, then that along J, then that along K."""
        nj, ni, _ = self.active.shape
        steps = product(range(2), repeat=3)
        return np.stack([self.levels[a : nj + a, b : ni + b, a, b, 1 + c : -1 : 2] for c, a, b in steps], axis=-1)


def places_of(marked: Array) -> Array:
    """Where the cells that a (NJ, NI, NK) mask marks stand in the file's order."""
    return np.flatnonzero(marked.transpose(2, 0, 1))


def create_nodes(grid: Grid, active: Array) -> Nodes:
    """`active` is in the file's order. Cells without thickness become inactive."""
    ni, nj, nk = grid.shape
    active = active.reshape(nk, nj, ni).transpose(1, 2, 0)
    depths = np.array(grid.zcorn.transpose(2, 4, 3, 5, 0, 1), float, order="C")  # (NJ, NI, 2, 2, NK, top and bottom)
    mean_thickness = (depths[..., 1] - depths[..., 0]).mean(axis=_CORNERS)[active]
    if not mean_thickness.any():
        raise InputError("it has no active cell with any thickness. Check ACTNUM, PORO, NTG and ZCORN")
    downward = not (mean_thickness <= 0).all()
    if not downward:
        depths *= -1
        grid.notices.append("ZCORN falls as K grows, so K = 1 is the deepest layer. Does the file give elevations?")
    typical = float(np.median(np.abs(mean_thickness[mean_thickness != 0])))
    in_use = np.broadcast_to(active[:, :, None, None, :, None], depths.shape)
    low, high = depths.min(where=in_use, initial=np.inf), depths.max(where=in_use, initial=-np.inf)
    single_precision = float(np.finfo(np.float32).eps) * max(-low, high)

    columns = np.empty((nj, ni, 2, 2, 2 * nk + 2))
    columns[..., 0], columns[..., -1] = 2 * low - high, 2 * high - low
    active = _stack(grid, depths, active, columns, typical, single_precision)
    by_pillar = np.full((nj + 1, ni + 1, 2, 2, 2 * nk + 2), 2 * low - high)
    by_pillar[..., -1] = 2 * high - low
    for a, b in product(range(2), repeat=2):
        by_pillar[a : nj + a, b : ni + b, a, b] = columns[:, :, a, b]
    del depths, columns
    levels, pillars, node_depths = _merge(by_pillar.reshape((nj + 1) * (ni + 1), -1), _SAME_DEPTH * typical)
    points = _on_pillars(grid, pillars, node_depths if downward else -node_depths)
    return Nodes(points, levels.reshape(by_pillar.shape), active, downward)


def corner_points(grid: Grid) -> Array:
    """(cells, 8, 3): the corners of all cells just as the file gives them, in the order of `Nodes.corners`."""
    ni, nj, nk = grid.shape
    j, i, dj, di = np.ix_(range(nj), range(ni), range(2), range(2))
    pillars = np.broadcast_to(((j + dj) * (ni + 1) + i + di)[:, :, None], (nk, nj, ni, 2, 2, 2))
    return _on_pillars(grid, pillars.ravel(), grid.zcorn.transpose(0, 2, 4, 1, 3, 5).ravel()).reshape(-1, 8, 3)


def _stack(grid: Grid, depths: Array, active: Array, columns: Array, typical: float, precision: float) -> Array:
    """Fill in the levels of `columns` so that cells never overlap, and touch where they should. Returns `active`."""
    rounding = _ROUNDING * typical + precision
    thickness = depths[..., 1] - depths[..., 0]
    if len(bad := places_of(active & (thickness.min(axis=_CORNERS) < -rounding))):
        raise InputError(
            f"{grid.first_of(bad)} is inverted: at a corner its bottom is above its top. Mend ZCORN, or set its ACTNUM "
            "to 0"
        )
    active = active & (thickness.max(axis=_CORNERS) > _SAME_DEPTH * typical)
    columns[..., 1:-1] = np.where(active[:, :, None, None, :, None], depths, -np.inf).reshape(*depths.shape[:4], -1)
    np.maximum.accumulate(columns, axis=-1, out=columns)
    above, tops, bottoms = columns[..., :-2:2], columns[..., 1:-1:2], columns[..., 2:-1:2]

    if len(bad := places_of(active & ((bottoms - depths[..., 1]).min(axis=_CORNERS) > rounding))):
        raise InputError(f"{grid.first_of(bad)} lies above the bottom of a layer before it. Mend ZCORN, or ACTNUM")
    if len(cut := places_of(active & ((tops - depths[..., 0]).max(axis=_CORNERS) > rounding))):
        grid.notices.append(f"In ZCORN, {grid.first_of(cut)} overlaps the cell above, and is cut off at its bottom.")

    gaps = tops - above
    under_active = np.zeros_like(active)
    under_active[..., 1:] = active[..., :-1]
    closes = gaps.max(axis=_CORNERS) <= np.where(under_active, rounding, precision)
    closes &= active & (np.cumsum(active, axis=-1) > 1)
    np.copyto(tops, above, where=closes[:, :, None, None])
    return active


def _merge(depths: Array, tolerance: float) -> tuple[Array, Array, Array]:
    """From a row of depths a pillar: the node of each, and each node's pillar and depth."""
    order = np.argsort(depths, axis=1, kind="stable")
    ordered = np.take_along_axis(depths, order, axis=1)
    is_new = np.diff(ordered, axis=1, prepend=-np.inf) > tolerance
    nodes = np.empty(depths.shape, np.int64)
    np.put_along_axis(nodes, order, np.cumsum(is_new).reshape(depths.shape) - 1, axis=1)
    return nodes, np.repeat(np.arange(len(depths)), is_new.sum(axis=1)), ordered[is_new]


def _on_pillars(grid: Grid, pillars: Array, depths: Array) -> Array:
    """Points on the map, with z up, in metres if the file states its unit."""
    first, second = grid.coord.reshape(-1, 2, 3).transpose(1, 0, 2)
    drop = (second - first)[:, 2:]
    # A pillar whose two points have one depth is vertical.
    slopes = np.divide((second - first)[:, :2], drop, out=np.zeros((len(drop), 2)), where=drop != 0)
    plan = first[pillars, :2] + slopes[pillars] * (depths - first[pillars, 2])[:, None]
    unit = grid.unit or 1.0
    plan *= unit
    if grid.map_axes is not None and grid.map_axes.any():
        on_y, origin, on_x = grid.map_axes
        directions = np.array([on_x - origin, on_y - origin])
        if not np.linalg.det(directions):
            raise InputError("the three points of MAPAXES lie on one line. Correct it, or remove it")
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        plan = origin * (grid.map_unit if grid.unit and grid.map_unit else unit) + plan @ directions
    return np.column_stack([plan, 0.0 - depths * unit])
