"""Multipliers on the flow across faults, which a case gives by the faces of a grid's cells."""

import numpy as np

from ...arrays import Array
from ...case.resolved import Case
from ...domain.bedding import is_corner_point
from ...errors import InputError
from ...mesh.parts import FILE_INDEX
from .space import TwoPointSpace


def fault_multipliers(case: Case, space: TwoPointSpace) -> Array | None:
    """By connection, or None if all are 1. A side has its cell's faces to all of the next column. Collective."""
    faults, mesh = [each for each in case.faults if each.multiplier != 1], space.mesh
    if not faults:
        return None
    grid = mesh.box or (mesh.origin and (mesh.origin.grid or mesh.origin.box))
    if not grid or [block.shape for block in mesh.blocks] != ["hexahedron"] or mesh.refinements:
        raise InputError(f"{faults[0].key}: needs a corner-point grid or a box of hexahedra, unrefined. Remove it.")
    (block,), places = mesh.blocks, np.full(len(space.ids), -1.0)
    own = space.cells(block)
    places[space.cell_dofs(block, own)] = np.ravel(block.data[FILE_INDEX] if mesh.origin else block.ids)[own]
    space.update_ghosts(places)
    ends = places[space.connections.dofs].astype(np.int64)
    indices = np.array(np.unravel_index(ends.clip(min=0), grid, order="F")) + 1  # (3, connections, 2)
    if not is_corner_point(mesh):  # a box counts upward
        indices[2] = grid[2] + 1 - indices[2]
    steps, multipliers = indices[..., 1] - indices[..., 0], np.ones(len(ends))
    sideways = np.abs(steps[:2]).sum(axis=0)
    axes = np.where((ends < 0).any(axis=1) | (sideways > 1), -1, np.where(sideways, np.abs(steps[1]), 2))
    for fault in faults:
        crossed = np.zeros(len(ends), bool)
        for *box, axis, sense in fault.faces:
            if any(high > count for high, count in zip(box[1::2], grid, strict=True)):
                raise InputError(f"{fault.key}.faces: {box} lies outside the grid of {list(grid)} cells. Mend it.")
            rows = np.flatnonzero(axes == axis)
            behind = indices[:, rows, (steps[axis, rows] * sense < 0).astype(int)].T
            crossed[rows[((box[::2] <= behind) & (behind <= box[1::2])).all(axis=1)]] = True
        multipliers[crossed] *= fault.multiplier
    return multipliers
