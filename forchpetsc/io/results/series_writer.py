"""The base of writers of a time series: numbered files in solution/, and an XML index that lists only whole ones."""

import re
import time
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar
from xml.etree import ElementTree

import numpy as np

from ...arrays import Array
from ...errors import InputError
from .files import PARTIAL, discard, require_format, uncache, write_whole
from .series_format import (
    FACES_PREFIX,
    FRACTURES_PREFIX,
    PRISM_AS_HEXAHEDRON,
    SERIES_FORMAT,
    SHAPES,
    Shape,
    right_handed,
    series_format,
)
from .snapshot import FaceRates, Snapshot, Writer

if TYPE_CHECKING:
    from ...parallel import Comm
    from .stored_order import StoredOrder

# The index is replaced whole, so that a kill never breaks it. Doing that for every entry of a long and quick series
# would take quadratic time, so it may lag by this share of its entries, if it was written in the last few seconds.
_LAG_SHARE = 0.02
_LAG_SECONDS = 5.0


class SeriesWriter(Writer):
    """A writer of a numbered file for each snapshot, whose XML index stays whole through kills and restarts.

    A subclass's `store` writes the snapshot's file, and then calls `add` with its entry in the index. Faces and
    fractures are further series of the same kind.

    Attributes:
        index_name, suffix: The name of the index, and the ending of the numbered files.
        opening, closing, entries_at: The XML before the entries and after them, and an XPath that finds them.
        format: The version that `open_results` expects in the root's attribute `forchpetsc_format`.
        prefix: What the file names of this series start with.
        entries: On rank 0, the text of each snapshot's entry, by its index.
    """

    format: ClassVar[int] = SERIES_FORMAT
    index_name: ClassVar[str]
    suffix: ClassVar[str]
    opening: ClassVar[str]
    closing: ClassVar[str]
    entries_at: ClassVar[str]

    def __init__(self, folder: Path, comm: "Comm", prefix: str = "") -> None:
        super().__init__(folder, comm)
        self.prefix, self._index = prefix, folder / (prefix + self.index_name)
        self._faces = None if prefix else type(self)(folder, comm, FACES_PREFIX)
        self._fractures = None if prefix else type(self)(folder, comm, FRACTURES_PREFIX)
        self.entries: dict[int, str] = {}
        self._indexed, self._indexed_at = 0, time.monotonic()

    def file_name(self, index: int) -> str:
        """That of a snapshot, inside the folder."""
        return f"solution/{self.prefix}{index:06d}{self.suffix}"

    def write(self, snapshot: Snapshot) -> None:
        if self._faces and snapshot.faces is not None:
            self._faces.store(_as_points(self.comm, snapshot, snapshot.faces))
        if self._fractures and snapshot.fractures is not None:
            self._fractures.store(snapshot.fractures)
        self.store(snapshot)

    def store(self, snapshot: Snapshot) -> None:
        """Write one snapshot of this series."""
        raise NotImplementedError

    @staticmethod
    def cell_blocks(snapshot: Snapshot) -> list[tuple[Shape, Array]]:
        """Each shape, with its cells' corners in the numbering of all ranks' points. Solids get positive volumes.

        A shape has its number of `corners`, and an `xdmf_name`, an `xdmf_code` and a `vtk_code`.
        """
        blocks = []
        for shape, corners in snapshot.cells.items():
            if not len(corners):
                corners = np.empty((0, SHAPES[shape].corners), np.int64)
            numbers = snapshot.point_numbers[right_handed(shape, snapshot.points, corners)].astype(np.int64)
            if shape == "prism":
                shape, numbers = "hexahedron", numbers[:, PRISM_AS_HEXAHEDRON]
            blocks.append((SHAPES[shape], numbers))
        return blocks

    def alike(self, arrays: Sequence[Array]) -> list[Array]:
        """This rank's rows of each array, with the type and the width that they have on all ranks. Collective."""
        from .shared_file import alike

        return alike(self.comm, list(arrays))

    def stored_order(self, name: str, points: Array, centres: Array) -> "StoredOrder | None":
        """What puts rows in the order of the `points` and `centres` of a stored HDF5 file, or None if they differ.

        Its `points.arrange(rows)` and `cells.arrange(rows)` serve a restart on other ranks. All is collective.
        """
        from .stored_order import stored_order

        return stored_order(self.comm, self.folder / name, points, centres)

    def add(self, index: int, entry: ElementTree.Element) -> None:
        """Enter a snapshot in the index, once its file is whole. Collective."""
        from ...parallel import collective_errors

        with collective_errors(self.comm):
            if self.comm.rank == 0:
                self.entries[index] = _text(entry)
                lag = len(self.entries) - self._indexed
                if lag > _LAG_SHARE * self._indexed or time.monotonic() > self._indexed_at + _LAG_SECONDS:
                    self._write_index()
                # In a virtual machine, pages that the cache reuses fill several times faster than fresh ones.
                for recent in range(max(index - 2, 0), index + 1):
                    uncache(self.folder / self.file_name(recent))

    def before_checkpoint(self) -> None:
        from ...parallel import collective_errors

        for series in filter(None, (self._faces, self._fractures)):
            series.before_checkpoint()
        with collective_errors(self.comm):
            if len(self.entries) > self._indexed:
                self._write_index()

    def close(self) -> None:
        self.before_checkpoint()

    def resume(self, times: Sequence[float]) -> None:
        from ...parallel import on_root

        on_root(self.comm, lambda: self._keep_first(len(times)))
        for series in filter(None, (self._faces, self._fractures)):
            series.resume(times)

    def _keep_first(self, count: int) -> None:
        path = self._index
        self.entries = {}
        if path.exists():
            try:
                root = ElementTree.parse(path).getroot()
            except (ElementTree.ParseError, OSError) as error:
                raise InputError(f"Cannot read {path}: {error}. Delete it to go on with a new series.") from error
            require_format(path, series_format(root), SERIES_FORMAT)
            for entry in root.iterfind(self.entries_at):
                named = re.search(rf"solution/{self.prefix}(\d+)\.", text := _text(entry))
                if named and (index := int(named[1])) < count and (self.folder / self.file_name(index)).exists():
                    self.entries[index] = text
            self._write_index()
        for file in self.folder.glob("solution/*"):
            match = re.fullmatch(
                rf"{self.prefix}(?:mesh-)?(\d{{6,}}){re.escape(self.suffix)}", file.name.removesuffix(PARTIAL)
            )
            if match and int(match[1]) >= count:
                discard(file)

    def _write_index(self) -> None:
        path = self._index
        if self.entries:
            lines = ['<?xml version="1.0" encoding="UTF-8"?>', self.opening, *self.entries.values(), self.closing, ""]
            write_whole(path, "\n".join(lines))
        else:
            discard(path)
        self._indexed, self._indexed_at = len(self.entries), time.monotonic()


def _as_points(comm: "Comm", snapshot: Snapshot, faces: FaceRates) -> Snapshot:
    """A point at each face's centre, with the face's values."""
    from ...parallel import offset_and_total

    count = len(faces.centres)
    rows = np.arange(count)
    first, _ = offset_and_total(comm, count)
    values = {"mass_rate": faces.mass_rates, "area": faces.areas}
    values |= {"first_cell": faces.cells[:, 0], "second_cell": faces.cells[:, 1]}
    when = snapshot.index, snapshot.step, snapshot.time
    return Snapshot(*when, faces.centres, count, first + rows, {"point": rows[:, None]}, values, {})


def _text(entry: ElementTree.Element) -> str:
    ElementTree.indent(entry)
    return ElementTree.tostring(entry, encoding="unicode").strip()
