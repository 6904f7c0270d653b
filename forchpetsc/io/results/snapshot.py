"""What a writer is given, and what a writer is."""

import fnmatch
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

from ...arrays import Array
from . import ownership
from .files import write_whole

if TYPE_CHECKING:
    from ...parallel import Comm
    from .hdf5 import DatasetShapes


@dataclass(frozen=True)
class FaceRates:
    """The flow through one rank's faces. Each face of the mesh is on one rank.

    Attributes:
        cells: (n, 2) The `cell_id` on each side; the second is -1 on the outside.
        mass_rates: (n,) From the first cell to the second, in kg/s.
        centres: (n, 3) The centroids of the faces.
        areas: (n, 3) The area times the unit normal that points out of the first cell.
    """

    cells: Array
    mass_rates: Array
    centres: Array
    areas: Array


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
        faces: The rates through faces with a cell-centred method, and otherwise None.
        fractures: The solution on the fractures, with points and cells of its own; None if the case has none.
        listed_rates: For each `[[cell_list]]`, the places of this rank's entries in it, and their inflows in m^3/s.
            Likewise by `cell_id` for `storage/elastic` and `storage/yield`, and by pairs of them, from the first
            to the second, for `connections`, which stand in for `faces`.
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
    faces: FaceRates | None = None
    fractures: "Snapshot | None" = None
    listed_rates: Mapping[str, tuple[Array, Array]] = field(default_factory=dict)


class Writer:
    """Stores snapshots. One is made on every rank, and each method is called on all of them together.

    A subclass sets `name` and writes `write`. The `store_` methods take a path inside `folder`, and are collective too.
    Their files are whole or absent after a kill, never replace a user's own, and go with `--overwrite`. If they fail,
    they fail on every rank.
    """

    name: ClassVar[str]

    def __init__(self, folder: Path, comm: "Comm") -> None:
        self.folder = folder
        self.comm = comm

    def resume(self, times: Sequence[float]) -> None:
        """Called after a restart. Keep the snapshots at these `times`, and drop any later ones."""

    def write(self, snapshot: Snapshot) -> None:
        """Store one snapshot."""
        raise NotImplementedError

    def before_checkpoint(self) -> None:
        """Called before each checkpoint. A restart may resume from it, so store whatever has been held back."""

    def close(self) -> None:
        """Called when the run ends, even if it stopped early."""

    def store_text(self, name: str, text: str | bytes) -> None:
        """Store a small file, such as an index, with rank 0's `text`."""
        from ...parallel import on_root

        on_root(self.comm, lambda: write_whole(ownership.claim(self.folder, name), text))

    def store_parts(self, name: str, *parts: str | bytes | Array) -> None:
        """Store one file with every rank's first part, in rank order, then every rank's second, and so on.

        Text is stored as UTF-8, and an array as its raw bytes. A heading is a part that is empty on all ranks but 0.
        """
        from .shared_file import write_parts

        write_parts(self.comm, self._claim(name), parts)

    def store_hdf5(self, name: str, datasets: Mapping[str, Array | Path], **attributes: float | str) -> "DatasetShapes":
        """Store one HDF5 file with every rank's rows, in rank order. Returns each dataset's shape and type.

        A Path in place of rows makes a link to the dataset of the same name in that file, counted from this one.
        """
        from .hdf5 import write_rows

        return write_rows(self.comm, self._claim(name), datasets, attributes, durable=False)

    def discard(self, pattern: str, keep: Iterable[str] = ()) -> None:
        """Remove the stored files whose names match a pattern such as "tables/*.csv", but for those to `keep`."""
        from ...parallel import on_root

        def remove() -> None:
            names = set(fnmatch.filter(ownership.owned(self.folder), pattern)) - set(keep)
            ownership.remove(self.folder, sorted(names))

        on_root(self.comm, remove)

    def _claim(self, name: str) -> Path:
        from ...parallel import on_root

        return on_root(self.comm, lambda: ownership.claim(self.folder, name))
