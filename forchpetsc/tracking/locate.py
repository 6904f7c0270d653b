"""The cells that hold many points, found in one pass over the cells."""

import numpy as np
from mpi4py import MPI

from ..arrays import Array
from ..compiled import kernel
from .cell_maps import cell_map, clipped, displacement, length, minus, pull_back, store, vector
from .grid import Grid

_SLACK = 1e-7  # of a cell
_NOWHERE = 2**62


def locate(grid: Grid, points: Array) -> tuple[Array, Array, Array]:
    """For each of the points (n, 3): whether any rank holds it; its cell, or -1 unless this rank has it; and its local
    coordinates there. A fracture comes before the rock, and then the cell of lowest id. Collective."""
    ids = grid.cells.ids.copy()
    ids[: grid.rock_count] += _NOWHERE // 4
    keys, cells, local = np.full(len(points), _NOWHERE), np.full(len(points), -1), np.zeros((len(points), 3))
    # Revolved cells are straight in the radius squared. A point beside a slanted side may lie in them only as given.
    views = [(grid.cells.points, grid.tracked(points)), (grid.points, points)][: 1 + grid.domain.metric.revolved]
    for nodes, wanted in views:
        axis = int(np.ptp(wanted, axis=0).argmax())
        order = np.argsort(wanted[:, axis], kind="stable")
        _search(nodes, grid.cells.corners, grid.cells.kinds, ids, wanted[order], order, axis, keys, cells, local)
        ids[: grid.rock_count] += _NOWHERE // 4
    best = keys.copy()
    grid.comm.Allreduce(MPI.IN_PLACE, best, MPI.MIN)
    return best < _NOWHERE, np.where(keys == best, cells, -1), local


@kernel
def _search(
    nodes: Array, corners: Array, kinds: Array, ids: Array, points: Array, rows: Array, axis: int,
    keys: Array, cells: Array, local: Array,
) -> None:  # fmt: skip
    """`points` rise along `axis`, and each has its row of the last three arrays, which keep the lowest id."""
    box, along = np.empty((2, 3)), points[:, axis].copy()
    for cell in range(len(ids)):
        size = 0.0
        for k in range(3):
            low = high = nodes[corners[cell, 0], k]
            for slot in range(1, 8):
                if corners[cell, slot] >= 0:
                    low, high = min(low, nodes[corners[cell, slot], k]), max(high, nodes[corners[cell, slot], k])
            box[0, k], box[1, k], size = low, high, max(size, high - low)
        slack = _SLACK * size + 1e-14 * (abs(box[0, 0]) + abs(box[0, 1]) + abs(box[0, 2]))
        for index in range(np.searchsorted(along, box[0, axis] - slack), len(points)):
            if along[index] > box[1, axis] + slack:
                break
            is_near = True
            for k in range(3):
                is_near &= box[0, k] - slack <= points[index, k] <= box[1, k] + slack
            if is_near and ids[cell] < keys[rows[index]]:
                m, point = cell_map(nodes, corners, cell), vector(points[index])
                at = clipped(kinds[cell], pull_back(m, kinds[cell], -1, point))
                if length(minus(minus(point, m[0]), displacement(m, at))) <= slack:
                    keys[rows[index]], cells[rows[index]] = ids[cell], cell
                    store(local[rows[index]], at)
