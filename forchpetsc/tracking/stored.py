"""The flow of each step, which tracking backward needs, and what a restart needs of the particles."""

import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..io.results.files import require_format, writing
from ..io.results.hdf5 import write_rows
from ..mesh.faces import MOST_FACES
from ..parallel import Comm, collective_errors, look_up
from .grid import Grid
from .records import Flow, Wells

FORMAT = 1
IN_MEMORY = 2**27  # bytes of earlier flows on a rank, beyond which they go to a file


class FlowHistory:
    """This rank's, in a file that has no name and goes when it is closed. Nothing here communicates.

    Attributes:
        times: At which each flow begins, and at which the last ends.
    """

    def __init__(self, folder: Path | None) -> None:
        self._file = tempfile.SpooledTemporaryFile(IN_MEMORY, dir=str(folder) if folder else None)  # noqa: SIM115
        self._where = folder or Path(tempfile.gettempdir())
        self.times = [0.0]
        self._places: list[list[tuple[int, int, np.dtype]]] = []
        self._last: Flow | None = None

    def __len__(self) -> int:
        return len(self._places)

    def append(self, flow: Flow, end: float) -> None:
        """An array that has not changed is not stored again."""
        places = []
        with writing(self._where):
            for index, values in enumerate(flow):
                if self._last is not None and np.array_equal(values, self._last[index]):
                    places.append(self._places[-1][index])
                else:
                    places.append((self._file.seek(0, 2), len(values), values.dtype))
                    self._file.write(values.data)
        self._places.append(places)
        self.times.append(end)
        self._last = flow

    def __getitem__(self, index: int) -> Flow:
        arrays = []
        for offset, count, kind in self._places[index]:
            arrays.append(np.empty(count, kind))
            self._file.seek(offset)
            self._file.readinto(arrays[-1].data)
        return Flow(*arrays)

    def close(self) -> None:
        self._file.close()


def _places(grid: Grid, wells: Wells) -> Iterator[tuple[str, Array, tuple[str, ...]]]:
    """The kinds of place that a flow has values at: a name, ids that do not depend on the ranks, and the fields."""
    yield "cells", grid.cells.ids, ("masses", "sinks", "sink_exits", "top_rates", "top_exits", "wet")
    yield "half_faces", grid.half_ids(), ("rates",)
    yield "faces", grid.faces.ids[: grid.faces.owned], ("face_exits",)
    within = np.arange(len(wells.cells)) - np.searchsorted(wells.cells, wells.cells)
    yield "connections", grid.cells.ids[wells.cells] * MOST_FACES + within, ("well_rates",)


def flow_rows(grid: Grid, wells: Wells, flow: Flow) -> dict[str, Array]:
    """This rank's rows of a file. A field that the flow lacks has none on any rank."""
    rows = {"totals": flow.totals[: len(flow.totals) * (grid.comm.rank == 0)]}
    for place, ids, names in _places(grid, wells):
        rows |= {place: ids.astype(np.int64)} | {name: getattr(flow, name)[: len(ids)] for name in names}
    return rows


def flow_from(grid: Grid, wells: Wells, rows: Mapping[str, Array]) -> Flow:
    """From any share of a file's rows. Collective."""
    fields = {"totals": np.concatenate(grid.comm.allgather(rows["totals"]))}
    for place, ids, names in _places(grid, wells):
        for name in names:
            is_stored = grid.comm.allreduce(len(rows[name]))
            fields[name] = look_up(grid.comm, rows[place], rows[name], ids) if is_stored else rows[name]
    return Flow(**fields | {"rates": grid.extended(fields["rates"])})


def write(comm: Comm, path: Path, rows: Mapping[str, Array]) -> None:
    """Collective."""
    write_rows(comm, path, rows, {"format": FORMAT})


def read(comm: Comm, path: Path) -> dict[str, Array]:
    """This rank's share of each dataset's rows. Collective."""
    import h5py

    with collective_errors(comm):
        try:
            with path.open("rb") as stream, h5py.File(stream, "r") as file:
                require_format(path, int(file.attrs["format"]), FORMAT)
                return {
                    name: rows[len(rows) * comm.rank // comm.size : len(rows) * (comm.rank + 1) // comm.size]
                    for name, rows in file.items()
                }
        except (OSError, KeyError, ValueError, RuntimeError) as error:
            raise InputError(
                f"{path}, which the particles need to go on, is missing or damaged. Restore it from a copy, or start "
                "again with --overwrite in place of --restart."
            ) from error
