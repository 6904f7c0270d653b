"""A source or an initial state that is given cell by cell."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..case.values import ByCell
from ..errors import InputError
from ..fem.quadrature import Chunk
from ..mesh.distributed import Mesh
from ..parallel import collective_errors
from .inactive import cell_query


def _at(given: ByCell, mesh: Mesh, ids: Array, data: dict[str, Array], positive: bool) -> Array:
    values = given.cells.on(cell_query(mesh, ids, data)) + given.offset
    if (bad := ~np.isfinite(values) | (positive & (values <= 0))).any():
        demand = "finite and positive" if positive else "finite"
        raise InputError(f"{given.cells.key} is {values[bad][0]:g} in a cell, but must be {demand} everywhere.")
    return values


def in_cells(given: ByCell, mesh: Mesh, chunks: Sequence[Chunk], positive: bool = False) -> list[Array]:
    """The values (cells,) of each chunk. A fracture's cell has those of the rock beside it."""
    ids = [getattr(each.block, "host_ids", each.block.ids)[each.rows] for each in chunks]
    data = {
        name: np.concatenate([values[:0], *(each.block.data[name][each.rows] for each in chunks)])
        for name, values in mesh.blocks[0].data.items()
    }
    values = _at(given, mesh, np.concatenate([np.empty(0, int), *ids]), data, positive)
    return np.split(values, np.cumsum([len(each) for each in ids]))[:-1]


def midrange(given: ByCell, mesh: Mesh, positive: bool) -> float:
    """Halfway between the extremes, which, unlike a mean, is the same to the last bit on any ranks. Collective."""
    with collective_errors(mesh.comm):
        ids = np.concatenate([block.ids for block in mesh.blocks])
        data = {name: np.concatenate([block.data[name] for block in mesh.blocks]) for name in mesh.blocks[0].data}
        values = _at(given, mesh, ids, data, positive)
    lows, highs = zip(*mesh.comm.allgather((values.min(initial=np.inf), values.max(initial=-np.inf))), strict=True)
    return float(min(lows) + max(highs)) / 2
