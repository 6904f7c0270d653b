"""The star of a vertex, which is the cells that share it, and naming a place the same way on any number of ranks."""

import numpy as np
from mpi4py import MPI

from ..arrays import Array
from ..compiled import kernel
from ..mesh.distributed import Mesh
from ..parallel import Comm


def star_maxima(mesh: Mesh, corners: list[Array], values: list[Array]) -> Array:
    """The greatest value in each node's star. `corners` are (cells, corners) and `values` (cells,). Collective."""
    maxima = np.full(len(mesh.nodes.ids), -np.inf)
    for nodes, by_cell in zip(corners, values, strict=True):
        _raise_to(np.ascontiguousarray(nodes, np.int32), np.ascontiguousarray(by_cell), maxima)
    mesh.update_ghosts(maxima)
    return maxima


@kernel
def _raise_to(nodes: Array, values: Array, maxima: Array) -> None:
    for cell in range(len(nodes)):
        for node in nodes[cell]:
            maxima[node] = max(maxima[node], values[cell])


def worst(comm: Comm, sizes: Array, ids: Array, rows: Array, tie: float = 1e-3) -> list[float]:
    """The one of all ranks' `rows` with the greatest positive size. Collective.

    Among sizes within a share `tie` of it the lowest id wins, so that rounding does not choose.
    """
    greatest = comm.allreduce(float(sizes.max(initial=0.0)), MPI.MAX)
    tied = np.flatnonzero(sizes >= (1 - tie) * greatest)
    offers = [(int(ids[first]), rows[first].tolist()) for first in tied[np.argsort(ids[tied])[:1]]]
    return min(comm.allreduce(offers))[1]


def place(coordinates: list[float]) -> str:
    return f"({', '.join(f'{each:.6g}' for each in coordinates)})"
