"""Result files that grow step by step, and that a restart cuts back to its checkpoint. Everything is collective."""

import csv
import io
import json
import os
from collections.abc import Callable, Sequence

import numpy as np

from forchpetsc import InputError, Writer
from forchpetsc.arrays import Array
from forchpetsc.io.results.files import require_format, writing
from forchpetsc.parallel import Route, on_root

_FORMAT = 1


class GrowingFiles:
    """Rank 0 writes. The file `index` keeps the size that each had at each checkpoint."""

    def __init__(self, writer: Writer, index: str) -> None:
        self._writer, self._comm, self._folder, self._index = writer, writer.comm, writer.folder, index
        self._names: list[str] = []
        self._marks: dict[str, dict[str, int]] = {}

    def mark(self, step: int) -> None:
        def sizes() -> dict[str, int]:
            for name in self._names:
                with writing(self._folder / name), (self._folder / name).open("ab") as file:
                    os.fsync(file.fileno())
            return {name: (self._folder / name).stat().st_size for name in self._names}

        self._marks[str(step)] = on_root(self._comm, sizes)
        self._writer.store_text(self._index, json.dumps({"format": _FORMAT, "sizes": self._marks}))

    def cut_to(self, step: int) -> None:
        """A file that had not been begun by then is begun anew when it is next written."""

        def cut() -> dict[str, dict[str, int]]:
            index = self._folder / self._index
            try:
                stored = json.loads(index.read_bytes())
                require_format(index, stored["format"], _FORMAT)
                for name, size in stored["sizes"][str(step)].items():
                    if (self._folder / name).stat().st_size < size:
                        raise ValueError(f"{name} is cut short")
                    os.truncate(self._folder / name, size)
            except (OSError, ValueError, KeyError) as error:
                raise InputError(
                    f"MODFLOW's files in {self._folder} cannot be continued ({error}). Start anew."
                ) from None
            return stored["sizes"]

        self._marks = on_root(self._comm, cut) if step else {}
        self._names = list(self._marks.get(str(step), ()))

    def append(self, name: str, content: bytes, heading: bytes = b"") -> None:
        """Rank 0's content, after the `heading` if the file is new."""
        if name not in self._names:
            self._writer.store_text(name, heading)
            self._names.append(name)

        def write() -> None:
            with writing(self._folder / name), (self._folder / name).open("ab") as file:
                file.write(content)

        on_root(self._comm, write)

    def append_table(self, name: str, columns: Sequence[str], row: Sequence[float]) -> None:
        csv.writer(heading := io.StringIO(), lineterminator="\n").writerow(columns)
        self.append(name, (",".join(repr(float(each)) for each in row) + "\n").encode(), heading.getvalue().encode())

    def append_rows(
        self,
        name: str,
        header: bytes,
        count: int,
        places: Array,
        values: Array,
        missing: float,
        pack: Callable[[slice, Array], Array] = lambda span, rows: rows,
    ) -> None:
        """An array of `count` rows, of which any rank may have any. Rank 0 sees one rank's share at a time."""
        comm, share = self._comm, -(-max(count, 1) // self._comm.size)
        route, span = (
            Route(comm, places // share),
            slice(min(comm.rank * share, count), min((comm.rank + 1) * share, count)),
        )
        rows = np.full((span.stop - span.start, *values.shape[1:]), missing, "<f8")
        rows[route.send(places.astype(np.int64)) - span.start] = route.send(np.ascontiguousarray(values, float))
        content = pack(span, rows).tobytes()
        self.append(name, header + content)
        for rank in range(1, comm.size):
            if comm.rank == rank:
                comm.send(content, 0)
            self.append(name, comm.recv(source=rank) if comm.rank == 0 else b"")
