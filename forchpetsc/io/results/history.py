"""The table with one row for each step, in memory and in history.csv."""

import math
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from ...arrays import Array
from ...errors import InputError
from ...parallel import Comm, collective_errors, on_root
from . import history_file
from .files import is_still, write_whole, writing


class History:
    """Every rank appends the same rows. Without a path they stay in memory. Creating and appending are collective.

    `keep_through_step` reloads the stored rows up to that step, for a restart. A row may bring new columns or lack
    old ones; the gaps are NaN.
    """

    def __init__(self, path: Path | None, comm: Comm, keep_through_step: int | None = None) -> None:
        self._path = path
        self._comm = comm
        self._file: BinaryIO | None = None
        self._names: list[str] = []
        self._rows: list[list[float]] = []
        self._stored_bytes = 0
        self._notices: list[str] = []  # on rank 0
        if path is not None and keep_through_step is not None:
            self._names, self._rows = on_root(comm, lambda: self._reload(path, keep_through_step))

    def append(self, row: Mapping[str, float]) -> None:
        known = set(self._names)
        if added := [name for name in row if name not in known]:
            self.close()
            self._names += added
            for earlier in self._rows:
                earlier += [math.nan] * len(added)
        self._rows.append([float(row.get(name, math.nan)) for name in self._names])
        if self._path is not None:
            with collective_errors(self._comm), writing(self._path):
                if self._comm.rank == 0:
                    self._store_last(self._path)

    def sync(self) -> None:
        """Make the rows so far outlast a power cut. Collective."""
        if self._path is not None:
            with collective_errors(self._comm), writing(self._path):
                if self._file is not None:
                    os.fsync(self._file.fileno())

    def notices(self) -> list[str]:
        """What was found amiss with the file. Collective."""
        return self._comm.bcast(self._notices)

    def columns(self) -> dict[str, Array]:
        return history_file.as_columns(self._names, self._rows)

    def close(self) -> None:
        if self._file is not None:
            with suppress(OSError):  # every row was flushed, so `append` has raised this already
                self._file.close()
            self._file = None

    def _store_last(self, path: Path) -> None:
        if self._file and not (is_still(path, self._file.fileno()) and path.stat().st_size == self._stored_bytes):
            self.close()
            self._notices.append(
                f"{path} was deleted or changed while the run went on, and has been written again whole. If other "
                "files in the folder were deleted too, run the case again."
            )
        if self._file is None:
            self._store_all(path)
            self._file = path.open("ab")
        else:
            self._file.write(history_file.line(self._names, self._rows[-1]).encode())
            self._file.flush()
        self._stored_bytes = self._file.tell()

    def _store_all(self, path: Path) -> None:
        lines = (history_file.line(self._names, row) for row in self._rows)
        write_whole(path, history_file.heading(self._names) + "".join(lines))

    def _reload(self, path: Path, last_step: int) -> tuple[list[str], list[list[float]]]:
        self._names, rows = history_file.read(path) if path.exists() else ([], [])
        if self._names:
            if "step" not in self._names:
                raise InputError(f"{path} has no column named step. Was it saved by a spreadsheet? Move it away.")
            step = self._names.index("step")
            self._rows = [row for row in rows if row[step] <= last_step]
            self._store_all(path)
        steps = {row[step] for row in self._rows}
        if missing := [number for number in range(1, last_step + 1) if number not in steps]:
            self._notices.append(
                f"{path} lacks {len(missing)} of the {last_step} steps before the checkpoint, from step {missing[0]}: "
                "it was deleted or cut short. The summary is not affected. For a whole history, run the case again."
            )
        return self._names, self._rows
