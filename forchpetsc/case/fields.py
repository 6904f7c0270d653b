"""Cell properties that are read from a file. Each rank keeps only its own cells' values."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import InputError, suggestion
from .keys import about
from .keywords import keyword_runs
from .tables import table_blocks
from .values import CellQuery, Property


def _pick(runs: Iterable[tuple[Array, Array]], places: Array) -> tuple[Array, int]:
    """The values at `places` in a stream of values with repeat counts, and the length of that stream."""
    order = np.argsort(places, kind="stable")
    wanted, picked, start = places[order], np.full(len(places), np.nan), 0
    for values, counts in runs:
        ends = np.cumsum(counts)
        length = int(ends[-1]) if len(ends) else 0
        if len(wanted) and start <= wanted[-1]:
            low, high = np.searchsorted(wanted, [start, start + length])
            picked[order[low:high]] = values[np.searchsorted(ends, wanted[low:high] - start, side="right")]
        start += length
    return picked, start


@dataclass(frozen=True)
class FileField(Property):
    path: Path
    factor: float

    def _require_count(self, count: int, cells: CellQuery) -> None:
        if count != cells.total:
            raise InputError(
                f"{self.key}: {self.path} holds {count} values, but the mesh has {cells.total} cells. "
                "Give one value for each cell of the unrefined mesh, or for each brick of a box."
            )


@dataclass(frozen=True)
class KeywordField(FileField):
    keyword: str

    def on(self, cells: CellQuery) -> Array:
        places = np.asarray(cells.ids, dtype=np.int64)
        if cells.box is not None and len(cells.box) > 1:  # the file starts with the top layer
            layer, within = np.divmod(places, int(np.prod(cells.box[:-1])))
            places = (cells.box[-1] - 1 - layer) * int(np.prod(cells.box[:-1])) + within
        with about(self.key):
            values, count = _pick(keyword_runs(self.path, self.keyword), places)
        self._require_count(count, cells)
        return values * self.factor


@dataclass(frozen=True)
class TableField(FileField):
    column: int | str | None

    def _runs(self) -> Iterator[tuple[Array, Array]]:
        for table in table_blocks(self.path, self.key, single=self.column is None):
            if table.layout.doubtful:
                raise InputError(
                    f"{table.origin} could be two columns of integers or one with decimal commas. "
                    "For two, add a header row; for one, leave out `column`."
                )
            (values,) = table.columns(None if self.column is None else [self.column], ["the values"], "column")
            yield values, np.ones(len(values), dtype=np.int64)

    def on(self, cells: CellQuery) -> Array:
        values, count = _pick(self._runs(), np.asarray(cells.ids, dtype=np.int64))
        self._require_count(count, cells)
        return values * self.factor


@dataclass(frozen=True)
class NumpyField(FileField):
    """A flat array, or one indexed [z, y, x]."""

    def on(self, cells: CellQuery) -> Array:
        try:
            array: Array = np.lib.format.open_memmap(self.path, mode="r")
        except Exception as error:  # a damaged header fails in NumPy's tokenizer, among other places
            raise InputError(f"{self.key}: cannot read {self.path} ({error}). Save numbers with numpy.save.") from None
        if array.dtype.kind not in "fiu":
            raise InputError(f"{self.key}: {self.path} holds {array.dtype} values. Save real numbers.")
        self._require_count(array.size, cells)
        sides = [side for side in array.shape if side > 1]
        if len(sides) > 1 and sides != [side for side in reversed(cells.box or ()) if side > 1]:
            shape = f"the shape {cells.box[::-1]}, with x last, or " if cells.box else ""
            raise InputError(f"{self.key}: {self.path} has the shape {array.shape}. Give it {shape}one axis.")
        array = np.atleast_1d(array)
        return np.asarray(array[np.unravel_index(cells.ids, array.shape)], dtype=float) * self.factor


@dataclass(frozen=True)
class CellData(Property):
    """An array stored with the mesh."""

    name: str
    factor: float

    def on(self, cells: CellQuery) -> Array:
        if self.name not in cells.data:
            raise InputError(
                f"{self.key}: the mesh has no cell data {self.name!r}. {suggestion(self.name, cells.data)}"
            )
        values = np.asarray(cells.data[self.name], dtype=float)
        if np.prod(values.shape[1:]) != 1:
            raise InputError(f"{self.key}: the cell data {self.name!r} has several components. Give a scalar.")
        return values.reshape(-1) * self.factor
