"""The one reader of tables of numbers: fields, schedules, gas properties and measurements."""

import io
import math
import re
import unicodedata
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...errors import InputError, about, suggestion
from ..text import text_blocks
from .cells import is_stamp
from .dialect import Dialect, detect_dialect, is_blank, split_cells

_LONGEST_FOOTER = 100  # lines
_HEAD_ROWS = 50


@dataclass(frozen=True)
class Table:
    """Rows of numbers. A cell that is no number is refused only when its column is asked for."""

    origin: str  # the key and the path, for messages
    dialect: Dialect
    cells: Array  # (rows, columns), NaN where a cell is no number
    texts: Mapping[int, Mapping[int, tuple[int, str]]]  # the line and the text of those cells, by column and row
    footer: tuple[str, ...] = ()  # the lines after the last row

    @property
    def header(self) -> tuple[str, ...]:
        """The names of the columns; empty if the file gives none."""
        return self.dialect.header

    @property
    def values(self) -> Array:
        """Every column that holds numbers, as (rows, columns)."""
        return np.column_stack([self.column(index + 1) for index in self.dialect.numeric])

    def column(self, which: int | str) -> Array:
        """A column by its number, from 1, or by its name."""
        index = self.index(which)
        if index in self.texts:
            raise self.fault(index, min(self.texts[index]))
        return self.cells[:, index]

    def fault(self, index: int, row: int, expected: str = "") -> InputError:
        """The refusal of a cell. Both count from 0."""
        if row not in self.texts.get(index, {}):
            return InputError(f"{self.origin}, column {index + 1}: {self.cells[row, index]:g} is not {expected}.")
        line, text = self.texts[index][row]
        expected = expected or f"a number with a decimal {'comma' if self.dialect.decimal == ',' else 'point'}"
        what = f"{text[:40]!r} is not {expected}" if text else "it is empty"
        return InputError(f"{self.origin}, line {line}, column {index + 1}: {what}. Mend the cell or remove the row.")

    def columns(self, chosen: Sequence[int | str] | None, meanings: Sequence[str], key: str = "columns") -> list[Array]:
        """A column for each of `meanings`: those chosen, or else all that there are, if the count leaves no doubt."""
        if chosen is None:
            last = self.dialect.numeric[-1]  # remarks to the right are harmless; dates to the left are not
            chosen = [index + 1 for index in self.dialect.filled if index <= last]
            if len(chosen) != len(meanings):
                mend = f"Choose with `{key}`." if len(chosen) > len(meanings) else "Add what is missing."
                raise InputError(f"{self.origin} has {len(chosen)} column(s), for: {', '.join(meanings)}. {mend}")
        return [self.column(which) for which in chosen]

    def index(self, which: int | str) -> int:
        """The place, from 0, of a column that is given by its number, from 1, or by its name."""
        if isinstance(which, int):
            if not 1 <= which <= self.dialect.width:
                raise InputError(f"{self.origin} has no column {which}. Choose from 1 to {self.dialect.width}.")
            return which - 1
        bare = [[re.sub(r"\s*[([].*", "", name) for name in row] for row in self.dialect.headings]  # without units
        for row in (*self.dialect.headings, *bare):
            found = [index for index, name in enumerate(row) if _folded(name) == _folded(which)]
            if len(found) > 1:
                raise InputError(f"{self.origin} has {len(found)} columns named {which!r}. Give a column number.")
            if found:
                return found[0]
        mend = suggestion(which, self.header) if self.header else "It has no header row: give a column number."
        raise InputError(f"{self.origin} has no column named {which!r}. {mend}")


def _folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def _parse_clean(block: str, dialect: Dialect) -> Array | None:
    """The block by NumPy's compiled reader, if it holds nothing but full rows of finite numbers."""
    if dialect.decimal == ",":
        if "." in block or dialect.delimiter == ",":
            return None
        block = block.replace(",", ".")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about a block of blank lines
            plain = io.StringIO(block.replace("D", "e").replace("d", "e"))
            cells = np.loadtxt(plain, delimiter=dialect.delimiter, comments=None, ndmin=2)
    except ValueError:
        return None
    return cells if cells.shape[1] == dialect.width and np.isfinite(cells).all() else None


def _parse(
    block: str, first_line: int, dialect: Dialect, path: Path
) -> tuple[Array, dict[int, dict[int, tuple[int, str]]]]:
    if (clean := _parse_clean(block, dialect)) is not None:
        return clean, {}
    rows: list[list[float]] = []
    texts: dict[int, dict[int, tuple[int, str]]] = {}
    for line_number, line in enumerate(block.split("\n"), first_line):
        if is_blank(line):
            continue
        cells = split_cells(line, dialect.delimiter)
        # Between spaces a missing cell leaves no trace, so it would shift the columns after it.
        is_short = dialect.delimiter is None and len(cells) < dialect.width and not all(map(is_stamp, cells))
        if len(cells) > dialect.width or is_short:
            raise InputError(
                f"{path}, line {line_number}: {line.strip()[:60]!r} has {len(cells)} cell(s), where the table has "
                f"{dialect.width}. Mend the line, or start it with # to skip it."
            )
        cells += [""] * (dialect.width - len(cells))
        rows.append([dialect.number(cell) for cell in cells])
        for index, value in enumerate(rows[-1]):
            if math.isnan(value):
                texts.setdefault(index, {})[len(rows) - 1] = line_number, cells[index]
    return np.array(rows, dtype=float).reshape(-1, dialect.width), texts


def _without_footer(block: str, dialect: Dialect) -> tuple[str, tuple[str, ...]]:
    rest, *last = block.rsplit("\n", _LONGEST_FOOTER)
    lines, footer = [rest, *last], []
    while len(lines) > 1 and dialect.is_footer(lines[-1]):
        footer.append(lines.pop())
    return "\n".join(lines) + "\n", tuple(line.strip() for line in reversed(footer) if not is_blank(line))


def table_blocks(path: Path, key: str, single: bool = False) -> Iterator[Table]:
    """The table in pieces of consecutive rows. With `single`, "1,5" alone on each line is one number."""
    with about(key):
        blocks = text_blocks(path)
        if (block := next(blocks, None)) is None:
            raise InputError(f"{path} is empty. It should hold a table of numbers.")
        dialect = detect_dialect(block, path, single)
        block, line_number = block.split("\n", dialect.skip)[-1], 1 + dialect.skip
        for following in blocks:
            yield Table(f"{key}: {path}", dialect, *_parse(block, line_number, dialect, path))
            block, line_number = following, line_number + block.count("\n")
        block, footer = _without_footer(block, dialect)
        yield Table(f"{key}: {path}", dialect, *_parse(block, line_number, dialect, path), footer)


def table_head(path: Path, key: str, single: bool = False) -> Table:
    """The header and the first rows."""
    with about(key):
        if (block := next(text_blocks(path), None)) is None:
            raise InputError(f"{path} is empty. It should hold a table of numbers.")
        dialect = detect_dialect(block, path, single)
        lines = block.split("\n", dialect.skip + _HEAD_ROWS)[dialect.skip : -1]
        rows = _without_footer("\n".join(lines), dialect)[0]
        return Table(f"{key}: {path}", dialect, *_parse(rows, 1 + dialect.skip, dialect, path))


def read_table(path: Path | str, key: str) -> Table:
    """A whole table, from a file as an editor, a spreadsheet or a logger saved it. Messages start with `key`."""
    blocks, first_row = list(table_blocks(Path(path), key)), 0
    texts: dict[int, dict[int, tuple[int, str]]] = {}
    for block in blocks:
        for index, cells in block.texts.items():
            texts.setdefault(index, {}).update({first_row + row: text for row, text in cells.items()})
        first_row += len(block.cells)
    return replace(blocks[-1], cells=np.concatenate([block.cells for block in blocks]), texts=texts)


def read_listing(path: Path, key: str) -> Table:
    """A table of named things, any cell of which may be empty. Every line after the header is therefore a row."""
    with about(key):
        text = "".join(text_blocks(path)) or "\n"
        dialect, lines = detect_dialect(text, path, single=False), text.split("\n")
        rows = {at: split_cells(line, dialect.delimiter) for at, line in enumerate(lines) if not is_blank(line)}
        rows = {at: row for at, row in rows.items() if sum(map(bool, row)) > 1}
        first = next((at for at, row in rows.items() if not all(math.isnan(dialect.number(c)) for c in row)), 0)
        headings = tuple(tuple(row) for at, row in rows.items() if at < first) or dialect.headings
        width = max([dialect.width, *map(len, headings)])
        dialect = replace(dialect, skip=first, width=width, headings=headings, preamble=())
        return Table(f"{key}: {path}", dialect, *_parse("\n".join(lines[first:]), 1 + first, dialect, path))
