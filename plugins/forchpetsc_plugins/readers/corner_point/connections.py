"""A grid's two-point transmissibilities, as OPM computes and edits them.

Each cell's half is k |A.d| / |d|^2, with A the face's area vector, and d from the mean of the cell's corners to the
mean of its side's. The permeability k is left to the case, so an edit becomes a factor on the face's distances, taken
against the deck's own permeabilities. What no rock carries, such as an NNC, is a fixed transmissibility.
"""

from dataclasses import dataclass
from math import prod

import numpy as np

from forchpetsc import InputError
from forchpetsc.arrays import Array
from forchpetsc.mesh.parts import FaceList

from .cells import Cells
from .faces import grid_faces
from .grid import Grid
from .multipliers import are_neighbours, between_regions

_MILLIDARCY = 9.869233e-16
TRANSMISSIBILITIES = ("TRANX", "TRANY", "TRANZ")


def with_block_neighbours(grid: Grid, faces: FaceList, row_at: Array, centres: Array) -> FaceList:
    """Add faces of no area between a block-centred grid's neighbours that do not touch: along K, or all for OLDTRAN."""
    assert faces.axes is not None
    places, (before, after) = np.arange(grid.total).reshape(grid.shape[::-1]), faces.cells.T
    touch = (before >= 0) & are_neighbours(grid, before, after, faces.axes)
    for axis in range(3) if "OLDTRAN" in grid.applied else [2]:
        first, stride = np.moveaxis(places, 2 - axis, 0)[:-1].ravel(), prod(grid.shape[:axis])
        first = first[(row_at[first] >= 0) & (row_at[first + stride] >= 0)]
        if len(first := first[~np.isin(first, before[touch & (faces.axes[: len(touch)] == axis)])]):
            pairs = np.column_stack([first, first + stride])
            faces = faces.joined(
                grid_faces(pairs, np.zeros((len(pairs), 3)), centres[row_at[pairs]].mean(axis=1), axis)
            )
            assert faces.axes is not None
    return faces


@dataclass
class _Connections:
    """The columns of a `FaceList` whose cells are places in the file."""

    grid: Grid
    places: Array
    axes: Array
    multipliers: Array
    sections: Array
    distances: Array
    fixed: Array

    def neighbours(self) -> Array:
        before, after = self.places.T
        return (before >= 0) & are_neighbours(self.grid, before, after, self.axes)

    def values(self, rows: Array) -> Array:
        """The transmissibilities in m^3, with the deck's own rock."""
        grid, places, axes = self.grid, self.places[rows], self.axes[rows]
        permeabilities = np.empty(places.shape)
        for axis in range(3):
            net = grid.permeability(axis) * (grid.array("NTG") if axis < 2 else 1.0)
            permeabilities[axes == axis] = _MILLIDARCY * net[places[axes == axis]]
        with np.errstate(divide="ignore"):
            resistances = (self.distances[rows] / permeabilities).sum(axis=1)
        return self.multipliers[rows] * self.sections[rows] / resistances + self.fixed[rows]

    def scale(self, rows: Array, factors: Array | float) -> None:
        factors = np.broadcast_to(factors, len(rows))
        self.fixed[rows] *= factors
        self.sections[rows[factors == 0]] = 0.0
        self.distances[rows] /= np.where(factors > 0, factors, 1.0)[:, None]

    def assign(self, rows: Array, values: Array) -> None:
        old = self.values(rows)
        self.scale(rows, np.divide(values, old, out=np.zeros(len(rows)), where=old > 0))
        self.fixed[rows] += np.where(old > 0, 0.0, values)


def connect(grid: Grid, cells: Cells, faces: FaceList, row_at: Array, centres: Array) -> FaceList:
    """Give the faces their two-point columns, and add those of NNC. `row_at` finds a place among the `cells`."""
    given, values, _ = _listed(grid, "NNC", row_at)
    geometric = len(faces.cells)
    if len(given):
        faces = faces.joined(grid_faces(given, np.zeros((len(given), 3)), centres[row_at[given]].mean(axis=1), 0))
    assert faces.axes is not None
    # An outer face's one cell stands on both sides.
    rows = row_at[np.where(faces.cells < 0, faces.cells[:, ::-1], faces.cells)]
    sections, distances = _halves(cells, faces, rows)
    found = _Connections(grid, faces.cells, faces.axes, faces.multipliers, sections, distances, np.zeros(len(rows)))
    is_inner, neighbours = (faces.cells[:, 0] >= 0) & (faces.cells[:, 1] >= 0), found.neighbours()
    neighbours[geometric:] = False
    if grid.is_block_centred:
        _connect_blocks(found, cells, rows, centres, neighbours, is_inner)
    if grid.outline and not grid.pinch:
        _seal_pinchouts(found, np.flatnonzero(is_inner & ~neighbours & (faces.axes == 2)))
    if names := [name for name in TRANSMISSIBILITIES if name in grid.applied]:
        _edit_neighbours(found, names, neighbours, row_at)
    factors = between_regions(grid, given, np.zeros(len(given), bool), None)
    found.fixed[geometric:] = values * grid.units.transmissibility * factors
    if grid.applied & {"EDITNNC", "EDITNNCR", "NONNC"}:
        _edit_others(found, np.flatnonzero(is_inner & ~_are_adjacent(grid, faces.cells)), row_at)
    faces.sections, faces.distances, faces.transmissibilities = found.sections, found.distances, found.fixed
    return faces


def _halves(cells: Cells, faces: FaceList, rows: Array) -> tuple[Array, Array]:
    """The faces' areas, and the distances that give OPM's halves: |A| |d|^2 / |A.d|."""
    assert faces.axes is not None
    sections, distances = np.sqrt(np.einsum("fd,fd->f", faces.areas, faces.areas)), np.empty(rows.shape)
    edges, is_open = cells.edges.reshape(-1, 3), sections > 0
    for side in range(2):
        across = edges.take(faces.axes.astype(np.int64) * len(cells.places) + rows[:, side], axis=0)  # twice d
        squares, along = np.einsum("fd,fd->f", across, across), np.abs(np.einsum("fd,fd->f", across, faces.areas))
        distances[:, side] = np.divide(sections * squares, along, out=np.sqrt(squares), where=along > 0) / 2
        is_open &= along > 0
    return np.where(is_open, sections, 0.0), distances


def _connect_blocks(
    found: _Connections, cells: Cells, rows: Array, centres: Array, neighbours: Array, is_inner: Array
) -> None:
    """Blocks of a column are joined whatever their TOPS. With OLDTRAN so are those of a layer, and no others.

    That has the mean of the two net areas, each weighted by the other's length, and the dip correction
    L^2 / (L^2 + dz^2), for centres that are L apart in plan and dz in depth.
    """
    sizes = cells.sizes()
    apart = np.flatnonzero(neighbours & (found.axes == 2) & (found.sections == 0))
    found.sections[apart] = sizes[rows[apart, 0], :2].prod(axis=1)
    if "OLDTRAN" not in found.grid.applied:
        return
    found.sections[is_inner & ~neighbours & (found.axes < 2)] = 0.0
    for axis in range(2):
        some = np.flatnonzero(neighbours & (found.axes == axis))
        pairs, net = rows[some], found.grid.array("NTG")[found.places[some]]
        lengths, areas = sizes[pairs, axis], sizes[pairs, 1 - axis] * sizes[pairs, 2]
        weights = lengths[:, ::-1] / lengths.sum(axis=1, keepdims=True)
        found.sections[some] = (weights * areas).sum(axis=1)
        dips = 1 + (np.diff(centres[pairs, 2]) / lengths.mean(axis=1, keepdims=True)) ** 2
        # The rock multiplies each permeability by its own NTG, where this formula has their mean.
        mean_net = (weights * areas * net).sum(axis=1) / found.sections[some]
        found.distances[some] = lengths / 2 * dips * net / mean_net[:, None]


def _seal_pinchouts(found: _Connections, rows: Array) -> None:
    if len(rows := rows[found.multipliers[rows] > 0]):
        found.sections[rows] = 0.0
        found.grid.notices.append(
            f"{found.grid.first_of(found.places[rows, 0])} touches the cell below across a layer of no thickness, and "
            "there is no PINCH. Eclipse would seal that layer, and so does the two-point method; Raviart-Thomas "
            "connects the cells. Add PINCH to connect them in all."
        )


def _edit_neighbours(found: _Connections, names: list[str], neighbours: Array, row_at: Array) -> None:
    """TRANX is that between a cell and the next along I, if the two have a face."""
    grid, unit = found.grid, found.grid.units.transmissibility
    rows = {name: np.flatnonzero(neighbours & (found.axes == TRANSMISSIBILITIES.index(name))) for name in names}
    computed = {name: np.zeros(grid.total) for name in names}
    for name, some in rows.items():
        computed[name][found.places[some, 0]] = found.values(some) / unit
    for name, values in grid.edited(computed).items():
        some, axis = rows[name], TRANSMISSIBILITIES.index(name)
        places = found.places[some, 0]
        changed = (values[places] != computed[name][places]) & ~np.isnan(computed[name][places] * values[places])
        if len(bad := places[(values[places] < 0) | np.isinf(values[places])]):
            raise InputError(f"in {grid.first_of(bad)}, {name} is negative or infinite. Correct it")
        if len(bad := places[np.isnan(computed[name][places])]):
            raise InputError(f"{name} is edited, but {grid.first_of(bad)} or the next has no permeability. Give it one")
        found.assign(some[changed], values[places[changed]] * unit)
        values[places] = 0
        lost = np.flatnonzero((values > 0) & (row_at[:-1] >= 0))
        lost = lost[np.unravel_index(lost, grid.shape, order="F")[axis] < grid.shape[axis] - 1]
        if len(lost := lost[row_at[lost + prod(grid.shape[:axis])] >= 0]):
            grid.notices.append(
                f"As in OPM, {name} has no effect in {grid.first_of(lost)}, which does not touch the next cell. "
                "NNC connects such cells."
            )


def _are_adjacent(grid: Grid, pairs: Array) -> Array:
    steps = np.diff(np.unravel_index(pairs.clip(0), grid.shape, order="F"), axis=2)
    return np.abs(steps[..., 0]).sum(axis=0) == 1


def _edit_others(found: _Connections, rows: Array, row_at: Array) -> None:
    """Of the non-neighbour connections, across faults and pinched layers too: EDITNNC, EDITNNCR and NONNC."""
    grid = found.grid
    keys = np.sort(found.places[rows], axis=1) @ [grid.total, 1]
    known, first, of_row = np.unique(keys, return_index=True, return_inverse=True)
    for name in ("EDITNNC", "EDITNNCR"):
        pairs, values, places = _listed(grid, name, row_at)
        exists = np.isin(wanted := pairs @ [grid.total, 1], known)
        if not exists.all():
            grid.notices.append(
                f"{name} has no effect in {(~exists).sum()} records, whose cells have no non-neighbour connection. "
                f"The first is at {places[exists.argmin()]}."
            )
        at, values, factors = np.searchsorted(known, wanted[exists]), values[exists], np.ones(len(known))
        if name == "EDITNNC":
            np.multiply.at(factors, at, values)
            found.scale(rows, factors[of_row])
        else:  # the last record holds, and one face carries it
            at, last = np.unique(at[::-1], return_index=True)
            found.scale(np.setdiff1d(rows[np.isin(of_row, at)], rows[first[at]]), 0.0)
            found.assign(rows[first[at]], values[::-1][last] * grid.units.transmissibility)
    if "NONNC" in grid.applied:
        found.scale(rows, 0.0)


def _listed(grid: Grid, name: str, row_at: Array) -> tuple[Array, Array, Array]:
    """The records of NNC or its edits between active cells: the pairs of places, lower first, the values, and where."""
    records = grid.outline.records(name) if grid.outline and name in grid.applied else []
    if name == "NNC" and "NONNC" in grid.applied:
        records = []
    indices = np.array([[each.integer(item) - 1 for item in range(6)] for each in records], int).reshape(-1, 2, 3)
    values = np.array([each.number(6, float(name == "EDITNNC")) for each in records])
    places = np.array([each.where for each in records])
    pairs = np.sort(indices @ [1, grid.shape[0], grid.shape[0] * grid.shape[1]], axis=1)
    is_bad = ((indices < 0) | (indices >= grid.shape)).any(axis=(1, 2)) | (pairs[:, 0] == pairs[:, 1]) | (values < 0)
    if is_bad.any() and grid.outline and grid.outline.forms:
        raise InputError(f"{places[is_bad][0]}: {name} needs two different cells of the grid, and a value from 0 up")
    active = (row_at[np.where(is_bad[:, None], -1, pairs)] >= 0).all(axis=1)
    if is_bad.any() or (name == "NNC" and not active.all()):
        grid.notices.append(
            f"{name} has no effect in {(~active).sum()} records, which lack two active cells or a value from 0 up. "
            f"The first is at {places[~active][0]}."
        )
    return pairs[active], values[active], places[active]
