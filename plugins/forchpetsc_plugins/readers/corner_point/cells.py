"""Which cells of a corner-point grid are active, and their pore volumes."""

from dataclasses import dataclass

import numpy as np

from forchpetsc import InputError
from forchpetsc.arrays import Array
from forchpetsc.io.eclipse.arrays import MULTIPLIERS

from .grid import Grid
from .nodes import Nodes
from .polygons import signed_volumes

_NO_VOLUME = 1e-12  # of the mean cell's
_STRAIGHT = 1e-9  # the sine of an angle
# The corners of a cell's sides before and after it along I, J and K, going round.
SIDES = (((0, 2, 6, 4), (1, 3, 7, 5)), ((0, 1, 5, 4), (2, 3, 7, 6)), ((0, 1, 3, 2), (4, 5, 7, 6)))


@dataclass(frozen=True)
class Cells:
    """The active cells, column by column and down each column."""

    places: Array  # in the file's order
    corners: Array  # (cells, 8) nodes
    volumes: Array
    edges: Array  # (3, cells, 3): the mean of each cell's four edges along I, along J and along K
    touches_next: Array  # whether its bottom is the next cell's top
    handedness: int  # 1 or -1, as I, J and K are right-handed or not
    too_small: Array  # the places of the cells that MINPV removed

    def sizes(self) -> Array:
        """(cells, 3): DX and DY in plan, and the vertical DZ, as OPM measures them."""
        along_i, along_j, along_k = self.edges
        return np.column_stack([np.hypot(*along_i.T[:2]), np.hypot(*along_j.T[:2]), np.abs(along_k[:, 2])])


def active_cells(grid: Grid) -> Array:
    """As in Eclipse, a cell without pore volume is inactive too."""
    active = grid.array("ACTNUM") > 0
    for name in ("NTG", *MULTIPLIERS):
        if name in grid.arrays or name in grid.fault_multipliers:
            values = grid.multiplier(name)
            _refuse(grid, active & ~((values >= 0) & np.isfinite(values)), f"{name} or a MULTFLT")
    if grid.pore_volumes is None:
        return active & (_pore_shares(grid) != 0)
    _refuse(grid, active & ~((grid.pore_volumes >= 0) & np.isfinite(grid.pore_volumes)), "PORV")
    return active & (grid.pore_volumes > 0)


def _refuse(grid: Grid, is_bad: Array, what: str) -> None:
    if len(bad := np.flatnonzero(is_bad)):
        raise InputError(f"in {grid.first_of(bad)}, {what} is negative or has no value. Correct it")


def _pore_shares(grid: Grid) -> Array:
    return grid.array("PORO") * grid.array("NTG") * grid.array("MULTPV")


def pore_volumes(grid: Grid, places: Array, volumes: Array) -> Array:
    """In the unit of `volumes`: cubic metres, if the file states its own."""
    if grid.pore_volumes is None:
        return volumes * _pore_shares(grid)[places]
    return grid.pore_volumes[places] * grid.units.volume


def find_cells(grid: Grid, nodes: Nodes) -> Cells:
    ni, nj, nk = grid.shape
    places = np.arange(grid.total).reshape(nk, nj, ni).transpose(1, 2, 0)[nodes.active]
    corners = nodes.corners()[nodes.active]
    volumes = signed_volumes(nodes.points, corners)
    handedness = 1 if np.sign(volumes).sum() >= 0 else -1
    volumes, least = volumes * handedness, _NO_VOLUME * np.abs(volumes).mean()
    twisted = (volumes < -least) | _has_crossed_pillars(nodes, corners, -handedness if nodes.downward else handedness)
    if twisted.any():
        raise InputError(
            f"{grid.first_of(places[twisted])} is twisted: its pillars cross. Mend COORD, or set its ACTNUM to 0"
        )
    is_flat = volumes <= least
    if len(narrow := places[is_flat & (corners[:, :4] != corners[:, 4:]).any(axis=1)]):
        grid.notices.append(f"In COORD, {grid.first_of(narrow)} has no width. It is left out, and passes no flow.")
    limits = np.broadcast_to(grid.least_pore_volumes, grid.total)[places] * grid.units.volume
    is_small = (pore_volumes(grid, places, volumes) < limits) & ~is_flat
    too_small, kept = places[is_small], ~(is_flat | is_small)
    if not kept.any():
        raise InputError("no active cell has a volume, or a pore volume above MINPV. Check COORD and MINPV")
    places, corners, volumes = places[kept], corners[kept], volumes[kept]
    if grid.pore_volumes is not None:
        _match_pore_volumes(grid, places, volumes)
    touches_next = np.append((corners[:-1, 4:] == corners[1:, :4]).all(axis=1), False)
    return Cells(places, corners, volumes, _mean_edges(nodes.points, corners), touches_next, handedness, too_small)


def _match_pore_volumes(grid: Grid, places: Array, volumes: Array) -> None:
    """Let MULTPV carry the edits of PORV. A cell that has pore volume only by an edit gets a porosity too."""
    net, wanted = volumes * grid.array("NTG")[places], pore_volumes(grid, places, volumes)
    if len(bad := places[net == 0]):
        raise InputError(f"{grid.first_of(bad)} has a PORV, but an NTG of 0. Correct one of them")
    porosities, factors = grid.array("PORO", np.nan).copy(), np.ones(grid.total)
    porosities[places] = np.where(porosities[places] > 0, porosities[places], np.minimum(wanted / net, 1.0))
    factors[places] = wanted / (net * porosities[places])
    grid.arrays |= {"PORO": porosities, "MULTPV": factors}


def _mean_edges(points: Array, corners: Array) -> Array:
    edges = np.zeros((3, len(corners), 3))
    first = points.take(corners[:, 0], axis=0)
    for corner in range(1, 8):
        step = (points.take(corners[:, corner], axis=0) - first) / 4
        for axis in range(3):
            edges[axis] += step if corner >> axis & 1 else -step
    return edges


def _has_crossed_pillars(nodes: Nodes, corners: Array, sense: int) -> Array:
    """Whether a top or bottom, seen from above, turns against `sense` at two corners. One makes it only concave."""
    plan = nodes.points[:, 0] + 1j * nodes.points[:, 1]
    crossed = np.zeros(len(corners), bool)
    for side in SIDES[2]:
        edges = [plan[corners[:, side[n]]] - plan[corners[:, side[n - 1]]] for n in range(4)]
        turns = (edges[n - 1].conj() * edges[n] for n in range(4))
        crossed |= sum((sense * turn.imag < -_STRAIGHT * np.abs(turn.real)).astype(np.int8) for turn in turns) >= 2
    return crossed
