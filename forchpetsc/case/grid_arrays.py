"""A box's values as rows and columns, as MODFLOW's arrays and ESRI's ASCII grids have them."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import InputError, about
from ..io.eclipse.values import pick
from ..io.tables.cells import is_number
from ..io.tables.dialect import Dialect, detect_dialect, is_blank, split_cells
from ..io.text import text_blocks
from ..notices import Notices
from .fields import FileField
from .values import CellQuery

_CONTROL = re.compile(r"\s*(internal|ncols|nrows|[xy]ll(?:corner|center)|cellsize|d[xy]|nodata_value)\b(.*)", re.I)
_REPEAT = re.compile(r"([1-9]\d{0,11})\*(.+)")


def _plain_dialect(block: str, path: Path) -> Dialect:
    lines = [line for line in block.split("\n", 2000)[:-1] if not _CONTROL.match(line)]
    return detect_dialect(re.sub(r"\b\d+\*", "", "\n".join(lines)) + "\n", path, single=True)


def is_grid(path: Path) -> bool:
    """Whether the file has rows of several numbers, and no header that would make them a table's columns."""
    block = next(text_blocks(path), "")
    if not block:
        return False
    if any(_CONTROL.match(line) and re.search(r"\d|^\s*internal\s*$", line, re.I) for line in block.split("\n", 8)[:8]):
        return True
    if re.search(r"(?m)^[\d\s.,eE+-]*\d\*\.?\d", block):
        return True
    dialect = _plain_dialect(block, path)
    rows = [split_cells(line, dialect.delimiter) for line in block.split("\n", 100)[dialect.skip : -1]]
    several = any(len(row) > 1 and all(map(is_number, row)) for row in rows)
    return several and dialect.filled == dialect.numeric and (dialect.loose or not dialect.headings)


@dataclass
class _Found:
    """What the lines read so far have shown."""

    multiplier: float = 1.0
    no_data: float = math.nan
    columns: float | None = None  # as the file states it
    lengths: set[int] = field(default_factory=set)  # of its lines


@dataclass(frozen=True)
class GridField(FileField):
    """The top layer first, and in each the row of highest y first, with x rising along a row. A row may wrap."""

    notices: Notices = field(compare=False, repr=False)

    def on(self, cells: CellQuery) -> Array:
        if cells.box is None:
            raise InputError(
                f"{self.key}: {self.path} has several numbers a line, which on a mesh file have no rows and columns. "
                "Choose with `column`, or give one value a line."
            )
        shape = cells.box[::-1]
        *upward, along = np.unravel_index(np.asarray(cells.ids, dtype=np.int64), shape)
        downward = [side - 1 - index for side, index in zip(shape, upward, strict=False)]
        places = np.ravel_multi_index((*downward, along), shape)
        found = _Found()
        with about(self.key):
            picked, count = pick(self._runs(found), places)
            self._require_shape(cells.box, count, found)
        return picked * self.factor

    def _require_shape(self, box: tuple[int, ...], count: int, found: _Found) -> None:
        if count != math.prod(box):
            raise InputError(
                f"{self.path} holds {count} values, but the box has {math.prod(box)} cells. Give rows of {box[0]} "
                "values, or, if it is a table, choose with `column`."
            )
        width = found.columns or max(found.lengths)
        if len(box) == 1 or width == box[0]:
            return
        if found.columns or (len(found.lengths) == 1 and width == box[1] and box[0] % width):
            raise InputError(
                f"{self.path} has rows of {width:g} values, but the box has {box[0]} cells along x. Transpose the "
                "array, or check mesh.box."
            )
        self.notices.add(self.key, f"the values are read as wrapped rows of {box[0]}, with the row of highest y first.")

    def _runs(self, found: _Found) -> Iterator[tuple[Array, Array]]:
        """The values of each block of the file, and how often each is repeated."""
        dialect, line_number, begun = None, 0, False
        for block in text_blocks(self.path):
            dialect = dialect or _plain_dialect(block, self.path)
            values, repeats = [], []
            for line in block.split("\n")[:-1]:
                line_number += 1
                if control := _CONTROL.match(line):
                    self._note_control(control[1].lower(), control[2], found, dialect)
                elif not is_blank(line) and (begun or line.strip() not in map(str.strip, dialect.preamble)):
                    numbers, counts = self._line(line, dialect, found, line_number)
                    values.append(numbers * found.multiplier)
                    repeats.append(counts)
                    found.lengths.add(int(counts.sum()))
                    begun = True
            if values:
                yield np.concatenate(values), np.concatenate(repeats)

    @staticmethod
    def _note_control(word: str, rest: str, found: _Found, dialect: Dialect) -> None:
        """MODFLOW 2005 writes `INTERNAL 2.0 (FREE) -1` and MODFLOW 6 `INTERNAL FACTOR 2.0`. A factor of 0 means 1."""
        given = re.search(r"(?i)(?:^|factor)[\s,]*([-+]?[\d.]+(?:[ed][-+]?\d+)?)", rest)
        number = dialect.number(given[1].replace(".", dialect.decimal)) if given else None
        if word == "internal":
            found.multiplier = number or 1.0
        elif word == "ncols":
            found.columns = number
        elif word == "nodata_value" and number is not None:
            found.no_data = number

    def _line(self, line: str, dialect: Dialect, found: _Found, line_number: int) -> tuple[Array, Array]:
        words = split_cells(line, dialect.delimiter)
        counts = np.ones(len(words), dtype=np.int64)
        try:
            if dialect.decimal != "." or "_" in line:
                raise ValueError
            numbers = np.array(words, dtype=float)
        except ValueError:
            repeated = [_REPEAT.fullmatch(word) for word in words]
            counts = np.array([int(each[1]) if each else 1 for each in repeated], dtype=np.int64)
            numbers = np.array([dialect.number(r[2] if r else w) for r, w in zip(repeated, words, strict=True)])
        if (bad := ~np.isfinite(numbers) | (numbers == found.no_data)).any():
            raise InputError(
                f"{self.path}, line {line_number}: {words[bad.argmax()][:40]!r} is no number, or marks a gap. "
                "Give each cell a value."
            )
        return numbers, counts
