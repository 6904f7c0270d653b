"""The one reader of tables of numbers: fields, schedules, gas properties and measurements."""

import io
import math
import unicodedata
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import InputError, suggestion
from .keys import about
from .layout import Layout, detect_layout, is_blank, split_cells
from .text import text_blocks


@dataclass(frozen=True)
class Table:
    """Rows of numbers. A cell that is no number is refused only when its column is asked for."""

    origin: str  # the key and the path, for messages
    layout: Layout
    cells: Array  # (rows, columns), NaN where a cell is no number
    faults: Mapping[int, str]  # the first such cell of each column, described

    @property
    def header(self) -> tuple[str, ...]:
        """The names of the columns; empty if the file gives none."""
        return self.layout.header

    @property
    def values(self) -> Array:
        """Every column that holds numbers, as (rows, columns)."""
        return np.column_stack([self.column(index + 1) for index in self.layout.numeric])

    def column(self, which: int | str) -> Array:
        """A column by its number, from 1, or by its name."""
        index = self._index(which)
        if index in self.faults:
            raise InputError(f"{self.origin}, {self.faults[index]}")
        return self.cells[:, index]

    def columns(self, chosen: Sequence[int | str] | None, meanings: Sequence[str], key: str = "columns") -> list[Array]:
        """A column for each of `meanings`: those chosen, or else all that there are, if the count leaves no doubt."""
        if chosen is None:
            last = self.layout.numeric[-1]  # remarks to the right are harmless; dates to the left are not
            chosen = [index + 1 for index in self.layout.filled if index <= last]
            if len(chosen) != len(meanings):
                mend = f"Choose with `{key}`." if len(chosen) > len(meanings) else "Add what is missing."
                raise InputError(f"{self.origin} has {len(chosen)} column(s), for: {', '.join(meanings)}. {mend}")
        return [self.column(which) for which in chosen]

    def _index(self, which: int | str) -> int:
        if isinstance(which, int):
            if not 1 <= which <= self.layout.width:
                raise InputError(f"{self.origin} has no column {which}. Choose from 1 to {self.layout.width}.")
            return which - 1
        for row in self.layout.headings:
            found = [index for index, name in enumerate(row) if _folded(name) == _folded(which)]
            if len(found) > 1:
                raise InputError(f"{self.origin} has {len(found)} columns named {which!r}. Give a column number.")
            if found:
                return found[0]
        mend = suggestion(which, self.header) if self.header else "It has no header row: give a column number."
        raise InputError(f"{self.origin} has no column named {which!r}. {mend}")


def _folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def _parse_clean(block: str, layout: Layout) -> Array | None:
    """The block by NumPy's compiled reader, if it holds nothing but full rows of finite numbers."""
    if layout.decimal == ",":
        if "." in block or layout.delimiter == ",":
            return None
        block = block.replace(",", ".")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about a block of blank lines
            plain = io.StringIO(block.replace("D", "e").replace("d", "e"))
            cells = np.loadtxt(plain, delimiter=layout.delimiter, comments=None, ndmin=2)
    except ValueError:
        return None
    return cells if cells.shape[1] == layout.width and np.isfinite(cells).all() else None


def _parse(block: str, first_line: int, layout: Layout, path: Path) -> tuple[Array, dict[int, str]]:
    if (clean := _parse_clean(block, layout)) is not None:
        return clean, {}
    rows: list[list[float]] = []
    faults: dict[int, str] = {}
    for line_number, line in enumerate(block.split("\n"), first_line):
        if is_blank(line):
            continue
        cells = split_cells(line, layout.delimiter)
        # Between spaces a missing cell leaves no trace, so it would shift the columns after it.
        if len(cells) > layout.width or (layout.delimiter is None and len(cells) < layout.width):
            raise InputError(
                f"{path}, line {line_number}: {line.strip()[:60]!r} has {len(cells)} cell(s), where the table has "
                f"{layout.width}. Mend the line, or start it with # to skip it."
            )
        cells += [""] * (layout.width - len(cells))
        rows.append([layout.number(cell) for cell in cells])
        for index, value in enumerate(rows[-1]):
            if math.isnan(value) and index not in faults:
                mark = "comma" if layout.decimal == "," else "point"
                what = f"{cells[index][:40]!r} is not a number with a decimal {mark}" if cells[index] else "it is empty"
                faults[index] = f"line {line_number}, column {index + 1}: {what}. Mend the cell or remove the row."
    return np.array(rows, dtype=float).reshape(-1, layout.width), faults


def table_blocks(path: Path, key: str, single: bool = False) -> Iterator[Table]:
    """The table in pieces of consecutive rows. With `single`, "1,5" alone on each line is one number."""
    layout, line_number = None, 1
    with about(key):
        for block in text_blocks(path):
            if layout is None:
                layout = detect_layout(block, path, single)
                block = block.split("\n", layout.skip)[-1]
                line_number += layout.skip
            yield Table(f"{key}: {path}", layout, *_parse(block, line_number, layout, path))
            line_number += block.count("\n")
        if layout is None:
            raise InputError(f"{path} is empty. It should hold a table of numbers.")


def read_table(path: Path | str, key: str) -> Table:
    """A whole table, from a file as an editor, a spreadsheet or a logger saved it. Messages start with `key`."""
    blocks = list(table_blocks(Path(path), key))
    faults = {index: fault for block in reversed(blocks) for index, fault in block.faults.items()}
    return replace(blocks[0], cells=np.concatenate([block.cells for block in blocks]), faults=faults)
