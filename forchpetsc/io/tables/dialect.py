"""How a table is written: its delimiter, decimal mark and headings, found from its first lines."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from ...errors import InputError
from .cells import GROUPED, NO_DATA, OTHER_MARK, is_gap, is_number, is_stamp, is_value, read_number, split_unit

_SAMPLE_LINES = 2000
_BLANK = re.compile(r"""[\s,;|"]*$|\s*(?:#(?!N/A|[A-Z/0]+[!?]|#+(?:[,;\t]|$))|%|!|//|--|```)""")
_RULE = re.compile(r"[\s=_|:+-]*[=_-]{3}[\s=_|:+-]*")
_COMMA_NUMBER = re.compile(r"[-+]?[0-9]+(?:,[0-9]+)?(?:[eEdD][-+]?[0-9]+)?")
_NO_HEADING = re.compile(r"[-+<>]?[.,]?\d|[-+]?(?:nan|inf|infinity)$|#|n/?a$", re.IGNORECASE)
_END_COMMENT = re.compile(r"""(\s*[-+.]?\d[^#"]*)\s#(?!N/A|[A-Z/0]+[!?]|#)""")
_FORMATS = re.compile(r"\d*[sdn](?:\t\d*[sdn]){2,}\s*")  # the row under the names in the USGS's RDB files
_PROSE = re.compile(r"(?i)\b(?:against|vs|versus|function|with|for|from)\b")


@dataclass(frozen=True)
class Dialect:
    delimiter: str | None  # None for runs of white space
    decimal: str
    grouped: bool  # the other mark separates thousands
    skip: int  # lines before the first row of numbers
    width: int
    filled: tuple[int, ...]  # the columns that hold anything
    numeric: tuple[int, ...]  # those that hold numbers
    dated: tuple[int, ...]  # those that hold dates or clock times
    preamble: tuple[str, ...]  # the lines before the numbers
    loose: bool  # the heading is a comment or words between spaces, so it may be a mere title
    headings: tuple[tuple[str, ...], ...]  # such as a row of names and a row of units
    doubtful: bool  # two columns of integers that could be one of decimal commas

    @property
    def header(self) -> tuple[str, ...]:
        """The heading that looks least like a row of units."""
        names = [row for row in self.headings if not any(cell.startswith(("(", "[")) for cell in row)]
        return max(reversed(names or self.headings), key=lambda row: len("".join(row)), default=())

    def number(self, cell: str) -> float:
        """The cell's value, or NaN if it is no finite number."""
        return read_number(cell, self.decimal, self.grouped)

    def is_footer(self, line: str) -> bool:
        """Whether a line at the end of the file is no row, as "END OF DATA" and "Total,17" are not."""
        return is_blank(line) or _is_footer(
            split_cells(line, self.delimiter), min(self.numeric + self.dated), self.width
        )


def _is_footer(row: list[str], lead: int, width: int) -> bool:
    if len(row) == 1 < width and read_number(row[0], ".", False) in NO_DATA:
        return True
    if len(row) <= lead:
        return not any(map(is_value, row))
    cell = row[lead]
    if is_value(cell):
        return False
    return not (is_gap(cell) and any(map(is_value, row))) and not (_NO_HEADING.match(cell) and len(row) == width)


def is_blank(line: str) -> bool:
    """Whether the line is empty, a row of empty cells, a rule or a comment."""
    return _BLANK.match(line) is not None or (
        len(line) < 400 and any(each.fullmatch(line) for each in (_RULE, _FORMATS))
    )


def split_cells(line: str, delimiter: str | None) -> list[str]:
    """The line's cells, unquoted, without empty ones at the end."""
    if "#" in line and (commented := _END_COMMENT.match(line)):
        line = commented[1]
    if '"' not in line:
        cells = line.split(delimiter)
    else:
        try:
            line = line if delimiter else " ".join(line.split())
            cells = next(csv.reader([line], delimiter=delimiter or " ", skipinitialspace=True))
        except csv.Error:
            cells = [line]
    cells = [cell.strip() for cell in cells]
    if delimiter is None and ":" in line:  # "8:00 PM" is one cell
        for index in reversed(range(1, len(cells))):
            if cells[index].upper() in ("AM", "PM") and ":" in cells[index - 1]:
                cells[index - 1 : index + 1] = [f"{cells[index - 1]} {cells[index]}"]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _delimiter(lines: list[str]) -> str | None:
    """The delimiter that leaves the largest share of numbers. The first wins a tie."""

    def share(delimiter: str | None) -> float:
        rows = [[cell for cell in split_cells(line, delimiter) if cell] for line in lines]
        return sum(sum(map(is_value, row)) / len(row) for row in rows if row)

    with_digits = [line for line in lines if re.match(r"""[\s",;|]*[-+\u2212.]?\d""", line)]
    lines = (with_digits or lines)[-40:]
    present: list[str | None] = [mark for mark in ";\t|," if 2 * sum(mark in line for line in lines) > len(lines)]
    if ";" in present:
        return ";"
    if "\t" in present and not any(re.search(r",\s*\t|\d +[-+]?\d+(?![\d:])", line) for line in lines):
        return "\t"
    return max([*present, None], key=share)


def _marks(rows: list[list[str]], delimiter: str | None, path: Path) -> tuple[str, bool]:
    """The decimal mark, and whether the other one is shown to separate thousands."""
    cells = [(column, cell) for row in rows for column, cell in enumerate(row) if "." in cell or "," in cell]
    bare = [(column, (split_unit(cell) or (cell,))[0]) for column, cell in cells]
    marked = [(column, cell) for column, cell in bare if is_number(cell)]
    for mark, other in OTHER_MARK.items():
        others = [(column, cell) for column, cell in marked if other in cell]
        if any((mark in cell or cell.count(other) > 1) and GROUPED[mark].fullmatch(cell) for _, cell in others):
            return mark, True
    for mark, other in OTHER_MARK.items():
        others = [(column, cell) for column, cell in marked if other in cell]
        # Between commas a point is a decimal point. Elsewhere 1.250 shows nothing, but 0.25 does.
        shown = [
            cell
            for _, cell in marked
            if mark in cell and (delimiter == other == "," or not GROUPED[other].fullmatch(cell))
        ]
        # Among values like 0.950, a lone 1,145 is more likely a slip.
        three_places = {column for column, cell in marked if re.search(rf"\{mark}\d{{3}}$", cell)}
        fitting = all(GROUPED[mark].fullmatch(cell) and column not in three_places for column, cell in others)
        if shown and others and fitting and not delimiter == mark == ",":
            return mark, True
    commas = [cell for _, cell in marked if "," in cell]
    if 2 * len(commas) <= len(marked):
        return ("," if delimiter == ";" and not marked else "."), delimiter == "," and bool(marked) and not commas
    if delimiter != ";" and all(GROUPED["."].fullmatch(cell) for cell in commas):
        raise InputError(
            f"{path}: the comma in {commas[0]!r} could mark decimals or thousands. "
            "Save the table with decimal points and no thousands separator."
        )
    return ",", False


def _loose_heading(line: str, delimiter: str | None, width: int) -> list[str] | None:
    """A heading for each column, from a comment or from words between spaces, where "time (min)" is one."""
    line = line.lstrip("#%!/- \t").strip()
    joined = re.findall(r"[^\s([]+(?:\s*(?:\([^()]*\)|\[[^][]*\]))?|\([^()]*\)|\[[^][]*\]", line[:1000])
    ways = [split_cells(line, delimiter)] if delimiter or not re.search(r"\s[([]|,", line) else []
    ways += [split_cells(line, mark) for mark in ",;\t|" if mark in line]
    ways += [re.split(r"\s{2,}", line), joined, re.split(r"(?<=[])])\s+", line)]
    if delimiter and "(" not in line and "[" not in line:
        ways = ways[:1]
    fitting = (way for way in ways if len(way) == width and not any(map(is_value, way)))
    return None if _PROSE.search(line) and width > 1 and not delimiter else next(fitting, None)


def _loose_headings(lines: list[str], delimiter: str | None, width: int) -> list[list[str]]:
    """From the last two lines before the numbers, as NumPy, gnuplot and Fortran programs write them."""
    last = [line for line in lines if line.strip() and not _RULE.fullmatch(line.lstrip("#%!/"))][-2:]
    found = [_loose_heading(line, delimiter, width) for line in last]
    return [row for row in found if row] if found and found[-1] else []


def detect_dialect(block: str, path: Path, single: bool) -> Dialect:
    """The dialect of the table that starts with `block`."""
    lines = block.split("\n", _SAMPLE_LINES)[:-1]
    declared = re.fullmatch(r'"?sep=([^\w"\s.+-]|\t)"?\s*', lines[0])
    kept = {index: line for index, line in enumerate(lines) if not is_blank(line) and (index or not declared)}
    delimiter = declared[1] if declared else _delimiter(list(kept.values()))
    with_digits = [line.strip() for line in kept.values() if _NO_HEADING.match(line.strip())]
    doubtful = not declared and delimiter == "," and all(map(_COMMA_NUMBER.fullmatch, with_digits))
    if doubtful and single:
        delimiter = None

    rows = {index: split_cells(line, delimiter) for index, line in kept.items()}
    patterns = {index: tuple(i for i, cell in enumerate(row) if is_value(cell)) for index, row in rows.items()}
    counts = Counter(pattern for pattern in reversed(patterns.values()) if pattern)
    if not counts:
        raise InputError(f"{path} holds no rows of numbers. Separate the cells by commas, semicolons, tabs or spaces.")
    usual = counts.most_common(1)[0][0]
    # A long preamble of "label, value" may outnumber a short table, whose rows are wider.
    final = next(iter(counts))
    if usual[0] > 0 and len(usual) == 1 and len(final) > 1 and counts[final] > 1:
        usual = final
    usual_width = Counter(len(rows[index]) for index in rows if patterns[index] == usual).most_common(1)[0][0]

    def is_data(index: int) -> bool:
        """Generous, so that a mistyped first row is refused and not taken for a title."""
        row = rows[index]
        cells = [row[column] if column < len(row) else "" for column in usual]
        if not all(not cell or _NO_HEADING.match(cell) or is_value(cell) for cell in cells) or not any(cells):
            return any(map(is_value, cells)) and len(row) == usual_width
        if patterns[index] == usual and (delimiter or len(usual) > 1):
            return True
        if len(row) == 1 and is_stamp(rows[full][usual[0]]):  # a count of the rows
            return is_stamp(row[0])
        return len(row) == usual_width or all(map(is_value, filter(None, row)))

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
    last = max(index for index in rows if not _is_footer(rows[index], usual[0], usual_width))
    inside = [index for index in rows if first <= index <= last]
    body = [rows[index] for index in inside]
    before = [index for index in rows if index < first]
    # An index column has no name, and a pure number no unit, so the last rows of a header may have empty cells.
    partial = [index for index in before[-3:] if delimiter and len(rows[index]) > 1 and not patterns[index]]
    whole = [index for index in before if is_heading(index)]
    partial = [index for index in partial if index > whole[-1]] if whole else partial[-1:]
    above = [rows[index] for index in whole + [i for i in partial if whole or len(rows[i]) == usual_width]]
    width = usual_width
    if delimiter:  # a named column may be empty in most rows, and remarks may have no name
        remarked = [len(row) for row in body if not any(map(is_number, row[usual_width:]))]
        width = max([width, *remarked, *(len(rows[index]) for index in whole[-1:])])
    headings = [row for row in above if len(row) == width or (delimiter and len(row) < width)]
    loose = not (delimiter and headings)
    if loose:
        quoted = headings and '"' in lines[before[-1]]
        headings = headings if quoted else _loose_headings(lines[:first], delimiter, width) or headings
    stamps = Counter(i for index in inside for i in patterns[index] if is_stamp(rows[index][i]))
    values = Counter(i for index in inside for i in patterns[index] if i < width)
    dated = tuple(sorted(i for i in values if 2 * stamps[i] > values[i]))
    numeric = tuple(sorted(i for i in values if i not in dated))
    if not numeric:
        raise InputError(f"{path} holds no rows of numbers. Separate the cells by commas, semicolons, tabs or spaces.")
    return Dialect(
        delimiter,
        *_marks(body, delimiter, path),
        dated=dated,
        preamble=tuple(lines[:first]),
        loose=loose and bool(headings),
        skip=first,
        width=width,
        filled=tuple(sorted({i for row in body for i, cell in enumerate(row[:width]) if cell})),
        numeric=numeric,
        headings=tuple(map(tuple, headings)),
        doubtful=doubtful and delimiter == "," and width == 2 and not headings,
    )
