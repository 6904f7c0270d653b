"""How a table is written: its delimiter, decimal mark and headings, found from its first lines."""

import csv
import math
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from ..errors import InputError

_SAMPLE_LINES = 2000
_BLANK = re.compile(r"""[\s,;|"]*$|\s*(?:#(?!N/A|[A-Z/0]+[!?]|#+(?:[,;\t]|$))|%|!|//|--)""")
_RULE = re.compile(r"[\s=_|:+-]*[=_-]{3}[\s=_|:+-]*")
_NUMBER = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?")
_SPACED = re.compile(r"[-+]?[1-9][0-9]{0,2}(?:[ \u00a0\u202f\u2009'\u2019][0-9]{3})+(?:[.,][0-9]*)?")
_COMMA_NUMBER = re.compile(r"[-+]?[0-9]+(?:,[0-9]+)?(?:[eEdD][-+]?[0-9]+)?")
_NO_HEADING = re.compile(r"[-+<>]?[.,]?\d|[-+]?(?:nan|inf|infinity)$|#|n/?a$", re.IGNORECASE)
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9][0-9]{0,2}(?:,[0-9]{3})+(?:\.[0-9]+)?"),
    ",": re.compile(r"[-+]?[1-9][0-9]{0,2}(?:\.[0-9]{3})+(?:,[0-9]+)?"),
}
_OTHER_MARK = {".": ",", ",": "."}
_FULL_WIDTH = {chr(code): chr(code - 0xFEE0) for code in range(0xFF0B, 0xFF1A)}  # digits and signs
_PLAIN = str.maketrans({"d": "e", "D": "e", "E": "e", "\u2212": "-", **_FULL_WIDTH})


def _number(cell: str, decimal: str, grouped: bool) -> float:
    cell = cell.translate(_PLAIN)
    if _SPACED.fullmatch(cell):
        cell = re.sub(r"[^-+0-9.,]", "", cell)
    elif grouped and _GROUPED[decimal].fullmatch(cell):
        cell = cell.replace(_OTHER_MARK[decimal], "")
    if _OTHER_MARK[decimal] in cell or not _NUMBER.fullmatch(cell := cell.replace(",", ".")):
        return math.nan
    return value if math.isfinite(value := float(cell)) else math.nan


def _is_number(cell: str) -> bool:
    return not cell.endswith(",") and any(not math.isnan(_number(cell, decimal, True)) for decimal in ".,")


@dataclass(frozen=True)
class Layout:
    delimiter: str | None  # None for runs of white space
    decimal: str
    grouped: bool  # the other mark separates thousands
    skip: int  # lines before the first row of numbers
    width: int
    filled: tuple[int, ...]  # the columns that hold anything
    numeric: tuple[int, ...]  # those that hold numbers
    headings: tuple[tuple[str, ...], ...]  # such as a row of names and a row of units
    doubtful: bool  # two columns of integers that could be one of decimal commas

    @property
    def header(self) -> tuple[str, ...]:
        """The heading that looks least like a row of units."""
        names = [row for row in self.headings if not any(cell.startswith(("(", "[")) for cell in row)]
        return max(reversed(names or self.headings), key=lambda row: len("".join(row)), default=())

    def number(self, cell: str) -> float:
        """The cell's value, or NaN if it is no finite number."""
        return _number(cell, self.decimal, self.grouped)


def is_blank(line: str) -> bool:
    """Whether the line is empty, a row of empty cells, a rule or a comment."""
    return _BLANK.match(line) is not None or (len(line) < 400 and _RULE.fullmatch(line) is not None)


def split_cells(line: str, delimiter: str | None) -> list[str]:
    """The line's cells, unquoted, without empty ones at the end."""
    if '"' not in line:
        cells = line.split(delimiter)
    else:
        try:
            line = line if delimiter else " ".join(line.split())
            cells = next(csv.reader([line], delimiter=delimiter or " ", skipinitialspace=True))
        except csv.Error:
            cells = [line]
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _delimiter(lines: list[str]) -> str | None:
    """The delimiter that leaves the largest share of numbers. The first wins a tie."""

    def share(delimiter: str | None) -> float:
        rows = [[cell for cell in split_cells(line, delimiter) if cell] for line in lines]
        return sum(sum(map(_is_number, row)) / len(row) for row in rows if row)

    with_digits = [line for line in lines if re.match(r"""[\s",;|]*[-+\u2212.]?\d""", line)]
    lines = (with_digits or lines)[-40:]
    present: list[str | None] = [mark for mark in ";\t|," if 2 * sum(mark in line for line in lines) > len(lines)]
    if ";" in present:
        return ";"
    if "\t" in present and not any(re.search(r",\s*\t|\d +[-+]?\d", line) for line in lines):
        return "\t"
    return max([*present, None], key=share)


def _marks(cells: list[str], delimiter: str | None, path: Path) -> tuple[str, bool]:
    """The decimal mark, and whether the other one is shown to separate thousands."""
    marked = [cell for cell in cells if ("." in cell or "," in cell) and _is_number(cell)]
    for cell in marked:
        for mark, other in _OTHER_MARK.items():
            if other in cell and (mark in cell or cell.count(other) > 1) and _GROUPED[mark].fullmatch(cell):
                return mark, True
    commas = [cell for cell in marked if "," in cell]
    if 2 * len(commas) <= len(marked):
        return ("," if delimiter == ";" and not marked else "."), False
    if delimiter != ";" and all(_GROUPED["."].fullmatch(cell) for cell in commas):
        raise InputError(
            f"{path}: the comma in {commas[0]!r} could mark decimals or thousands. "
            "Save the table with decimal points and no thousands separator."
        )
    return ",", False


def _commented_header(lines: list[str], delimiter: str | None, width: int) -> list[list[str]]:
    """The last comment before the numbers, if it has a word for each column, as NumPy and gnuplot write it."""
    comments = [line.lstrip("#%!/ \t") for line in lines if line.strip()]
    return [cells for line in comments[-1:] if len(cells := split_cells(line, delimiter)) == width]


def detect_layout(block: str, path: Path, single: bool) -> Layout:
    """The layout of the table that starts with `block`."""
    lines = block.split("\n", _SAMPLE_LINES)[:-1]
    declared = re.fullmatch(r'"?sep=([^\w"\s.+-]|\t)"?\s*', lines[0])
    kept = {index: line for index, line in enumerate(lines) if not is_blank(line) and (index or not declared)}
    delimiter = declared[1] if declared else _delimiter(list(kept.values()))
    with_digits = [line.strip() for line in kept.values() if _NO_HEADING.match(line.strip())]
    doubtful = not declared and delimiter == "," and all(map(_COMMA_NUMBER.fullmatch, with_digits))
    if doubtful and single:
        delimiter = None

    rows = {index: split_cells(line, delimiter) for index, line in kept.items()}
    patterns = {index: tuple(i for i, cell in enumerate(row) if _is_number(cell)) for index, row in rows.items()}
    counts = Counter(pattern for pattern in reversed(patterns.values()) if pattern)
    if not counts:
        raise InputError(f"{path} holds no rows of numbers. Separate the cells by commas, semicolons, tabs or spaces.")
    usual = counts.most_common(1)[0][0]
    usual_width = Counter(len(rows[index]) for index in rows if patterns[index] == usual).most_common(1)[0][0]

    def is_data(index: int) -> bool:
        """Generous, so that a mistyped first row is refused and not taken for a title."""
        row = rows[index]
        cells = [row[column] if column < len(row) else "" for column in usual]
        if not all(not cell or _NO_HEADING.match(cell) or _is_number(cell) for cell in cells) or not any(cells):
            return any(map(_is_number, cells)) and len(row) == usual_width
        if delimiter and patterns[index] == usual:
            return True
        return len(row) == usual_width or all(map(_is_number, filter(None, row)))

    def is_heading(index: int) -> bool:
        row = rows[index]
        return len(row) > usual[-1] and all(row[column] for column in usual) and not is_data(index)

    def is_words(index: int) -> bool:
        return is_heading(index) and not patterns[index]

    full = next(index for index in rows if patterns[index] == usual and len(rows[index]) == usual_width)
    first = next(index for index in rows if is_data(index))
    # A title that starts with a date or a year looks like data, but a row of names follows it.
    names = [index for index in rows if first < index < full and is_words(index)]
    first = min(index for index in rows if index > names[-1]) if names else first
    body = [row for index, row in rows.items() if index >= first]
    above = [rows[index] for index in rows if index < first and is_heading(index)]
    width = usual_width
    if delimiter:  # a named column may be empty in most rows, and remarks may have no name
        remarked = [len(row) for row in body if not any(map(_is_number, row[usual_width:]))]
        width = max([width, *remarked, *map(len, above[-1:])])
    headings = [row for row in above if len(row) == width or (delimiter and len(row) < width)]
    headings = headings or _commented_header(lines[:first], delimiter, width)
    numeric = tuple(sorted({i for index in rows if index >= first for i in patterns[index] if i < width}))
    return Layout(
        delimiter,
        *_marks([cell for row in body for cell in row], delimiter, path),
        skip=first,
        width=width,
        filled=tuple(sorted({i for row in body for i, cell in enumerate(row[:width]) if cell})),
        numeric=numeric,
        headings=tuple(map(tuple, headings)),
        doubtful=doubtful and delimiter == "," and width == 2 and not headings,
    )
