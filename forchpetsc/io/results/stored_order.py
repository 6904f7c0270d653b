"""Putting rows in the order of a mesh that an earlier job stored, perhaps from another number of ranks."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from mpi4py import MPI

from ...arrays import Array
from ...parallel import Comm, Route, look_up, reduced
from .hashing import row_hashes
from .shared_file import alike


class Arrangement:
    """Sends each row to the rank whose slice of the file holds its place."""

    def __init__(self, comm: Comm, places: Array, starts: Array) -> None:
        self._comm = comm
        self._route = Route(comm, np.searchsorted(starts, places, side="right") - 1)
        arrived = self._route.send(places)
        self._order = np.argsort(arrived)
        self.is_complete = np.array_equal(arrived[self._order], np.arange(starts[comm.rank], starts[comm.rank + 1]))

    def arrange(self, rows: Array) -> Array:
        return self._route.send(alike(self._comm, [rows])[0])[self._order]


@dataclass(frozen=True)
class StoredOrder:
    points: Arrangement
    cells: Arrangement


def stored_order(comm: Comm, path: Path, points: Array, centres: Array) -> StoredOrder | None:
    """Match points and cell centres by position, or return None if they do not pair off. Collective."""
    by_point, by_cell = _match(comm, path, "points", points), _match(comm, path, "centres", centres)
    return StoredOrder(by_point, by_cell) if by_point and by_cell else None


def _match(comm: Comm, path: Path, dataset: str, positions: Array) -> Arrangement | None:
    import h5py

    total = comm.allreduce(len(positions))
    starts = np.arange(comm.size + 1) * total // comm.size
    mine = np.arange(starts[comm.rank], starts[comm.rank + 1])
    try:
        with path.open("rb") as stream, h5py.File(stream, "r") as file:
            stored = file[dataset][starts[comm.rank] : starts[comm.rank + 1]]
            readable = file[dataset].shape == (total, 3)
    except (OSError, KeyError, RuntimeError):
        readable = False
    if not comm.allreduce(readable, MPI.LAND):
        return None
    # Another partition may round a position differently, so compare on a fine lattice. A position on the edge
    # between two of its boxes is caught by the next, shifted, lattice.
    spacing = 2.0**-38 * (reduced(comm, [np.abs(stored).max(initial=0)], MPI.MAX)[0] or 1)
    places = np.full(len(positions), -1)
    for shift in (0.13, 0.38, 0.63, 0.88):
        keys, wanted = (
            row_hashes(np.floor(rows / spacing + shift).astype(np.int64).T).view(np.int64)
            for rows in (stored, positions[places < 0])
        )
        places[places < 0] = look_up(comm, keys, mine, wanted)
        if comm.allreduce(bool((places >= 0).all()), MPI.LAND):
            arrangement = Arrangement(comm, places, starts)
            return arrangement if comm.allreduce(arrangement.is_complete, MPI.LAND) else None
    return None
