"""Cell properties that are read from a file. Each rank keeps only its own cells' values."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import prod
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import InputError, about, suggestion
from ..io.eclipse.arrays import CellArrays, Outline, Shape, cell_text, shape_text
from ..io.eclipse.edits import ALIASES
from ..io.eclipse.values import pick
from ..io.tables.table import table_blocks
from ..notices import Notices
from .values import CellQuery, Property

_MOST_SQUARE_METRES = 1e-6  # no gravel is more permeable, and hardly a rock has fewer millidarcies


def _require_square_metres(values: Array, key: str, name: str) -> None:
    """For a permeability without a unit. Eclipse's keywords are in millidarcies."""
    if name.upper().startswith("PERM") and (values > _MOST_SQUARE_METRES).any():
        raise InputError(
            f"{key}: {name} has no unit, and reaches {np.nanmax(values):g}, which is too much for m^2. "
            'Add unit = "mD", as in Eclipse, or the unit that is meant.'
        )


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
    """An array of a file in Eclipse's format, after the file's edits."""

    keyword: str
    unitless_permeability: bool = False
    # The ids and values last read: the search for inactive cells and the rock mostly ask for the same.
    _last: list[Array] = field(default_factory=list, init=False, compare=False, repr=False)

    def forget(self) -> None:
        """Read the file anew when next asked, since it may have changed."""
        self.__dict__.pop("outline", None)
        self._last.clear()

    @cached_property
    def outline(self) -> Outline:
        with about(self.key):
            return Outline.of(self.path)

    def on(self, cells: CellQuery) -> Array:
        if not (self._last and np.array_equal(self._last[0], cells.ids)):
            name = self.keyword.upper()
            self._last[:] = cells.ids, self._read(ALIASES.get(name, name), cells)
        values = self._last[1]
        if self.unitless_permeability:
            _require_square_metres(values, self.key, self.keyword)
        return values * self.factor

    def inactive(self, cells: CellQuery) -> Array:
        """Which cells the file's ACTNUM switches off."""
        return self._read("ACTNUM", cells) == 0 if "ACTNUM" in self.outline.arrays else np.zeros(len(cells.ids), bool)

    def _read(self, name: str, cells: CellQuery) -> Array:
        places, outline = np.asarray(cells.ids, dtype=np.int64), self.outline
        if cells.box is not None and len(cells.box) > 1:  # the file starts with the top layer
            layer, within = np.divmod(places, prod(cells.box[:-1]))
            places = (cells.box[-1] - 1 - layer) * prod(cells.box[:-1]) + within
        with about(self.key):
            if name not in outline.arrays:
                names = outline.arrays - {""}
                mend = suggestion(name, names) if names else "It has none at all: is it empty, or a plain table?"
                raise InputError(f"{self.path} has no values of the keyword {name}. {mend}")
            shape = self._shape(cells)
            arrays = CellArrays(outline, [name, "ACTNUM"], places, cells.total, shape)
            values = np.where(np.isnan(arrays[name]) & (arrays["ACTNUM"] == 0), 0.0, arrays[name])
            if np.isnan(values).any():
                cell = cell_text(int(places[np.isnan(values)].min()), shape)
                raise InputError(f"{self.path} gives {name} no value in {cell}. Give every active cell one.")
        return values

    def _shape(self, cells: CellQuery) -> Shape | None:
        """The grid that the file's boxes count in."""
        stated, sides = self.outline.shape, cells.grid or cells.box
        if stated is None:
            if sides and len(sides) == 2:
                return self.outline.plane_shape(*sides)
            return (sides[0], *(*sides[1:], 1, 1)[:2]) if sides else None  # type: ignore[return-value]
        if prod(stated) != cells.total or (sides and [n for n in sides if n > 1] != [n for n in stated if n > 1]):
            raise InputError(
                f"{self.path} is for a grid of {shape_text(stated)} cells, but the mesh has "
                f"{shape_text(sides or [cells.total])}. Give the mesh that it was made for."
            )
        return stated


@dataclass(frozen=True)
class TableField(FileField):
    column: int | str | None
    # The columns that say where a row's cell is: each one's place, its axis, and whether it counts against the axis.
    positions: tuple[tuple[int, int, bool], ...] = ()
    notices: Notices = field(default_factory=Notices, compare=False, repr=False)

    def _runs(self) -> Iterator[tuple[Array, Array]]:
        for table in table_blocks(self.path, self.key, single=self.column is None):
            if table.dialect.doubtful:
                raise InputError(
                    f"{table.origin} could be two columns of integers or one with decimal commas. "
                    "For two, add a header row; for one, leave out `column`."
                )
            (values,) = table.columns(None if self.column is None else [self.column], ["the values"], "column")
            yield values, np.ones(len(values), dtype=np.int64)

    def on(self, cells: CellQuery) -> Array:
        ids = np.asarray(cells.ids, dtype=np.int64)
        values, count = pick(self._runs(), self._rows(ids, cells.box) if self.positions and cells.box else ids)
        self._require_count(count, cells)
        return values * self.factor

    def _rows(self, ids: Array, box: tuple[int, ...]) -> Array:
        """The rows of those cells, by the table's coordinates if these form a grid like the box's."""
        places, _, against = zip(*sorted(self.positions, key=lambda each: each[1]), strict=True)
        ticks = [np.empty(0)] * len(places)
        for table in table_blocks(self.path, self.key):
            ticks = [np.union1d(each, table.cells[:, at]) for each, at in zip(ticks, places, strict=True)]
        varying = [index for index, each in enumerate(ticks) if len(each) > 1]
        sides = [side for side in box if side > 1]
        rows, start = np.full(len(ids), -1), 0
        if [len(ticks[index]) for index in varying] == sides and all(np.isfinite(each).all() for each in ticks):
            order, checksum = np.argsort(ids, kind="stable"), 0
            for table in table_blocks(self.path, self.key):
                own = np.zeros(len(table.cells), np.int64)
                for index, side in zip(reversed(varying), reversed(sides), strict=True):
                    at = np.searchsorted(ticks[index], table.cells[:, places[index]])
                    along_x = index == varying[0] and box[0] > 1  # as the layers of a core are
                    own = own * side + (side - 1 - at if against[index] and not along_x else at)
                by_id = np.argsort(own)
                found = by_id[np.searchsorted(own[by_id], ids[order]).clip(max=len(own) - 1)]
                rows[order] = np.where(own[found] == ids[order], start + found, rows[order])
                start, checksum = start + len(own), checksum + int(own.sum())
            if start != prod(box):
                return ids  # refused for its count
            if 2 * checksum != start * (start - 1) or (rows < 0).any():
                raise InputError(f"{self.key}: {self.path} has two rows for one cell, and none for another. Mend it.")
            return rows
        if varying:
            self.notices.add(
                self.key,
                f"the coordinates in {self.path} form no grid of {shape_text(box)} cells, so they are not used. Its "
                "rows are taken with x running fastest, then y, and then z upward.",
            )
        return ids


@dataclass(frozen=True)
class NumpyField(FileField):
    """A flat array, or one indexed [z, y, x]. It is in the file, unless a program gave its `values`."""

    values: Array | None = field(default=None, compare=False, repr=False)

    def on(self, cells: CellQuery) -> Array:
        try:
            array: Array = np.lib.format.open_memmap(self.path, mode="r") if self.values is None else self.values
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
    unitless_permeability: bool = False

    def on(self, cells: CellQuery) -> Array:
        if self.name not in cells.data:
            raise InputError(
                f"{self.key}: the mesh has no cell data {self.name!r}. {suggestion(self.name, cells.data)}"
            )
        values = self._picked(np.asarray(cells.data[self.name], dtype=float))
        if np.prod(values.shape[1:]) != 1:
            raise InputError(f"{self.key}: the cell data {self.name!r} has several components. Give a scalar.")
        if self.unitless_permeability and self.name.upper() in ("PERMX", "PERMY", "PERMZ"):
            _require_square_metres(values, self.key, self.name)
        return values.reshape(-1) * self.factor

    def _picked(self, values: Array) -> Array:
        return values


@dataclass(frozen=True)
class CellComponents(CellData):
    """An array stored with the mesh that may hold vectors or tensors. Until it is `split`, its value in a cell is the
    largest component."""

    component: int | None = None

    def split(self, data: Mapping[str, Array]) -> tuple[Property, ...]:
        count = prod(data[self.name].shape[1:]) if self.name in data else 1
        return tuple(replace(self, component=index) for index in range(count))

    def _picked(self, values: Array) -> Array:
        values = values.reshape(len(values), prod(values.shape[1:]))
        return values.max(axis=1) if self.component is None else values[:, self.component]
