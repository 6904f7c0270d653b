"""What a writer is given, and what a writer is."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

from ..arrays import Array

if TYPE_CHECKING:
    from ..parallel import Comm


@dataclass(frozen=True)
class Snapshot:
    """One rank's part of the solution at one time, in SI units. A rank may have no points and no cells.

    Above degree 1 each cell is cut into straight cells whose corners are its nodes, so every value is kept.

    Attributes:
        index: The place in the output series, from 0.
        points: (n, 3). This rank's own `owned_points` come first; the rest are copies that its cells need.
        point_numbers: (n,) Each point's index when all ranks' own points stand in a row, rank 0's first.
        cells: By shape, the corners of this rank's own cells as indices into `points`, in Gmsh's order. Every rank
            has the same shapes in the same order.
        point_data: By name, (n,) values.
        cell_data: By name, (cells,) or (cells, 3) values, in the order of `cells`.
    """

    index: int
    step: int
    time: float
    points: Array
    owned_points: int
    point_numbers: Array
    cells: Mapping[str, Array]
    point_data: Mapping[str, Array]
    cell_data: Mapping[str, Array]


class Writer:
    """Stores snapshots. One is made on every rank, and each method is called on all of them together."""

    name: ClassVar[str]

    def __init__(self, folder: Path, comm: "Comm") -> None:
        self.folder = folder
        self.comm = comm

    def resume(self, times: Sequence[float]) -> None:
        """After a restart: snapshots at these `times` are stored already, and any later ones are void."""

    def write(self, snapshot: Snapshot) -> None:
        raise NotImplementedError

    def close(self) -> None:
        """The run has ended."""
