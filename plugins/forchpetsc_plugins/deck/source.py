"""A deck as it was read: its keywords, units and grid."""

from collections.abc import Collection
from functools import cached_property
from pathlib import Path

import numpy as np

from forchpetsc import InputError
from forchpetsc.arrays import Array
from forchpetsc.io.eclipse.arrays import Outline, cell_text
from forchpetsc.io.eclipse.keywords import Keyword, Record

from ..readers.corner_point import read_grid
from ..readers.corner_point.mesh import MeshedGrid
from .keywords import forms, refuse_unknown
from .units import SYSTEMS

PHASES = ("OIL", "WATER", "GAS")


def given(record: Record, index: int) -> bool:
    return index < len(record.items) and bool(record.items[index])


def optional(record: Record, index: int, unit: float = 1.0) -> float | None:
    return record.number(index) * unit if given(record, index) else None


def choice(record: Record, index: int, choices: Collection[str], default: str | None = None) -> str:
    if (word := record.word(index, default)) not in choices:
        raise InputError(f"{record.where}: item {index + 1} is {word!r}. Choose from: {', '.join(choices)}.")
    return word


def is_yes(record: Record, index: int) -> bool:
    return choice(record, index, ("YES", "NO", "Y", "N"), "YES")[0] == "Y"


def require_defaults(record: Record, meanings: dict[int, str], harmless: Collection[str] = ()) -> None:
    """Refuse the items that are not applied, unless they are defaulted, zero or `harmless`."""
    for index, meaning in meanings.items():
        if given(record, index) and record.word(index) not in harmless and record.word(index).strip("0.+"):
            raise InputError(f"{record.where}: item {index + 1}, {meaning}, is not applied. Default it.")


def rows(record: Record, columns: int) -> Array:
    """A table (rows, columns) whose first column rises. A defaulted value lies on the line between its neighbours."""
    values = np.array([record.number(at) if item else np.nan for at, item in enumerate(record.items)])
    if len(values) % columns or len(values) < 2 * columns:
        raise InputError(f"{record.where}: the table has {len(values)} values. Give two or more rows of {columns}.")
    table = values.reshape(-1, columns)
    if not (np.diff(table[:, 0]) > 0).all():
        raise InputError(f"{record.where}: the table's first column must rise from row to row. Mend it.")
    for column in table.T:
        gaps = np.isnan(column)
        if gaps.all():
            column[:] = 0
        elif gaps.any():
            column[gaps] = np.interp(table[gaps, 0], table[~gaps, 0], column[~gaps])
    return table


class Deck:
    def __init__(self, path: Path, leave_out: Collection[str] = ()) -> None:
        self.path = path
        self.outline = Outline.of(path, forms, leave_out={name.upper() for name in leave_out})
        refuse_unknown(self.outline)
        self._last = {keyword.name: keyword for keyword in self.outline.keywords}
        if missing := [name for name in ("RUNSPEC", "PROPS", "SOLUTION", "SCHEDULE") if name not in self]:
            raise InputError(
                f"it has no {' or '.join(missing)} section. Give a whole deck, or take its grid alone by mesh.file."
            )
        self.units = SYSTEMS[next((name for name in SYSTEMS if name in self), "METRIC")]
        self.phases = [name for name in PHASES if name in self]
        if not self.phases:
            raise InputError("RUNSPEC declares no phase. Add GAS, WATER or OIL.")
        self.notices: list[str] = []

    def __contains__(self, name: str) -> bool:
        return name in self._last

    def __getitem__(self, name: str) -> Keyword:
        return self._last[name]

    def record(self, name: str) -> Record:
        """That of a keyword with one. Without the keyword, all its items are defaulted."""
        return self[name].records[0] if name in self else Record(str(self.path), ())

    def table(self, name: str, region: int, records: int = 1, which: int = 0) -> Record:
        """The record for a region, counted from 1, that has `records` of them. An empty one repeats the one before."""
        found = self[name].records[which::records]
        if not 1 <= region <= len(found):
            raise InputError(f"{self[name].where}: {name} has {len(found)} table(s), but cells use table {region}.")
        return next((record for record in reversed(found[:region]) if record.items), found[0])

    @cached_property
    def grid(self) -> MeshedGrid:
        return read_grid(self.outline)

    def array(self, name: str, default: float | Array | None = None) -> Array:
        """By active cell, in the deck's units."""
        values = self.grid.arrays.get(name, np.full(len(self.grid.places), np.nan))
        values = values if default is None else np.where(np.isnan(values), default, values)
        if (gaps := np.isnan(values)).any():
            raise InputError(f"{name} has no value in {self.first_of(gaps)}. Give every active cell one.")
        return np.asarray(values)

    def regions(self, name: str) -> dict[int, Array]:
        """Which cells each region of a keyword such as SATNUM has."""
        numbers = self.array(name, 1.0).astype(int)
        return {number: numbers == number for number in np.unique(numbers).tolist()}

    def first_of(self, cells: Array) -> str:
        """Some cells, given by a mask, for a message."""
        places = self.grid.places[cells]
        more = f" (and {len(places) - 1} more)" if len(places) > 1 else ""
        return cell_text(int(places.min()), self.grid.shape) + more
