"""Where the wings of a fracture start at a point well, in a plane mesh."""

import numpy as np
from mpi4py import MPI

from ..arrays import Array
from ..case.resolved import Case, Well
from ..fem.fracture_cells import FractureChunk
from ..fem.space import Space
from ..parallel import reduced

_SLACK = 1e-6  # relative


def wing_roots(case: Case, space: Space, well: Well) -> Array:
    """The ids of the dofs through which a well draws from fractures, in order and on all ranks. Collective.

    They are the ends of cells inside the wellbore. If that only cuts a cell, it is the nearest end.
    """
    assert space.fractures and well.at and well.radius
    (block,), comm, radius = space.fractures.blocks, space.mesh.comm, well.radius * (1 + _SLACK)
    ends = (space.mesh.nodes.points[block.vertices[:, :2]] - well.at[:2]) @ [1, 1j]
    along = ends[:, 1] - ends[:, 0]
    gaps = np.abs(ends[:, 0] + (-ends[:, 0] / along).real.clip(0, 1) * along)
    rows = np.flatnonzero(gaps <= radius)
    ids = [space.ids[each.end_dofs].ravel() for each in space.chunks(block, rows) if isinstance(each, FractureChunk)]
    met, distances = np.concatenate([np.empty(0, np.int64), *ids]), np.abs(ends[rows]).ravel()
    nearest, miss = reduced(
        comm, [each.min(initial=np.inf) for each in (distances, gaps[gaps < np.abs(along) / 2])], MPI.MIN
    )
    if radius < miss < np.inf:
        case.notices.add(
            well.key,
            f"misses a fracture by {miss:.3g} m, which the cells there do not resolve, so its drawdown may be far off. "
            "Move it onto the fracture, or make those cells shorter than that.",
        )
    roots = np.unique(np.concatenate(comm.allgather(met[distances <= max(radius, nearest * (1 + _SLACK))])))
    return roots if nearest <= radius else roots[:1]
