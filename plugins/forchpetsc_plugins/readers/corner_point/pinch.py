"""Vertical connections between cells that are not next to each other, or do not touch: PINCH, as OPM applies it."""

from collections.abc import Iterator

import numpy as np

from forchpetsc.arrays import Array

from .cells import Cells
from .grid import Grid
from .nodes import Nodes


def _steps(grid: Grid, upper: Array, lower: Array) -> Iterator[tuple[Array, Array, Array]]:
    """Walk from cells down to others of their columns. Yields the rows under way, and the two cells of their step."""
    layer, rows, above = grid.shape[0] * grid.shape[1], np.arange(len(upper)), upper
    while len(rows):
        yield rows, above, above + layer
        goes_on = above + layer < lower[rows]
        rows, above = rows[goes_on], above[goes_on] + layer


def _thickness(grid: Grid, places: Array) -> Array:
    i, j, k = np.unravel_index(places, grid.shape, order="F")
    return np.abs((grid.zcorn[k, 1, j, :, i] - grid.zcorn[k, 0, j, :, i]).mean(axis=(1, 2)))


def bridges(grid: Grid, nodes: Nodes, cells: Cells) -> Array:
    """Which cells PINCH joins to the next active one of their column, though the two do not touch."""
    layer, places, pinch = grid.shape[0] * grid.shape[1], cells.places, grid.pinch
    rows = np.flatnonzero((places[:-1] % layer == places[1:] % layer) & ~cells.touches_next[:-1])
    upper, lower = places[rows], places[rows + 1]
    joined = np.zeros(len(rows), bool)
    if pinch:
        heights = nodes.points[:, 2] / (grid.unit or 1.0)
        gaps = np.abs(heights[cells.corners[rows, 4:]] - heights[cells.corners[rows + 1, :4]])
        joined = gaps.min(axis=1) < pinch.widest_gap
        if not pinch.across_minpv:
            joined &= (lower - upper == layer) | (gaps.max(axis=1) < pinch.thickness)
        is_bridged = np.zeros(grid.total, bool)
        is_bridged[cells.too_small] = pinch.across_minpv
        for some, _, cell in _steps(grid, upper, lower):
            joined[some] &= (cell == lower[some]) | is_bridged[cell] | (_thickness(grid, cell) <= pinch.thickness)
    if len(apart := lower[(lower - upper == layer) & ~joined]) and not pinch:
        how = "only by the two-point method" if grid.is_block_centred else "not as it would be in Eclipse"
        grid.notices.append(
            f"In {'TOPS' if grid.is_block_centred else 'ZCORN'}, {grid.first_of(apart)} does not touch the cell above, "
            f"and is connected to it {how}. PINCH bridges such gaps."
        )
    bridged = np.zeros(len(places), bool)
    bridged[rows[joined]] = True
    return bridged


def pinch_multipliers(grid: Grid, upper: Array, lower: Array) -> Array:
    """Of the connections between cells that have layers between them."""
    downward, upward = grid.multiplier("MULTZ"), grid.multiplier("MULTZ-")
    if grid.pinch and grid.pinch.in_series:
        return _in_series(grid, upper, lower)
    if not (grid.pinch and grid.pinch.least_multiplier):
        return downward[upper] * upward[lower]
    factors = np.full(len(upper), np.inf)
    for rows, above, below in _steps(grid, upper, lower):
        factors[rows] = np.fmin(factors[rows], downward[above] * upward[below])
    return factors


def _in_series(grid: Grid, upper: Array, lower: Array) -> Array:
    """The resistance of the two cells alone, over that of every step between them with its MULTZ."""
    downward, upward, permeability = grid.multiplier("MULTZ"), grid.multiplier("MULTZ-"), grid.permeability(2)
    fallback = np.nan_to_num(permeability[upper], nan=1.0)  # for cells that the file gives no permeability

    def resistance(rows: Array | slice, places: Array) -> Array:
        known = np.where(np.isnan(permeability[places]), fallback[rows], permeability[places])
        return np.where(known > 0, _thickness(grid, places) / known, np.inf)

    total = np.zeros(len(upper))
    with np.errstate(divide="ignore", invalid="ignore"):
        for rows, above, below in _steps(grid, upper, lower):
            factors = downward[above] * upward[below]
            total[rows] += np.where(factors > 0, (resistance(rows, above) + resistance(rows, below)) / factors, np.inf)
        ends = resistance(slice(None), upper) + resistance(slice(None), lower)
        return np.where(np.isfinite(total), ends / total, 0.0)
