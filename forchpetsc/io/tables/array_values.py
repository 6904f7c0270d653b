"""The values of a file of rows and columns, read in blocks. Repeats stay folded, so no count can fill the memory."""

import math
import re
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...errors import InputError, about
from ..text import text_blocks
from .array_headers import Control, is_control, read_control, read_raster
from .cells import is_number, read_number
from .dialect import Dialect, detect_dialect, is_blank, split_cells

_HEADER_LINES = 20
_SAMPLE_LINES = 2000
_REPEAT = re.compile(r"([1-9]\d{0,11})\*(.+)")
_TOUCHING = re.compile(r"(?<=[\d.])(?=-)|(?<=[EeDd][-+]\d\d)(?=\d?\.\d)")  # where full fields meet
_SCALE = re.compile(r"(?i)\s*(?:mult\w*|factor|scale\w*|cnstnt)[\s:=]+[-+.\d]|\s*\d+[\s,]+[-+.]?\d[\d.ed+-]*[\s,]+\D")
_BLOCK_END = re.compile(r"(?i)\s*end griddata\s*$")
_DRY_OR_INACTIVE = 1e29  # MODFLOW marks such cells' heads by 1e30 or -1e30
_SINGLE_PRECISION = 1e-5


class ArrayFile:
    """`runs` gives NaN where the file marks a gap, and notes the file's layout as it goes."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._lines = next(text_blocks(path), "\n").split("\n", _SAMPLE_LINES)[:-1]
        with about(str(path)):
            self.raster = read_raster(self._lines[:_HEADER_LINES])
        self._skip = self.raster.lines if self.raster else 0
        self._first_control = next((at for at, line in enumerate(self._lines) if is_control(line)), None)
        self.lengths: set[int] = set()  # of the lines that have no fixed format
        self.gaps = 0
        self.remarks: list[str] = []

    @cached_property
    def _dialect(self) -> Dialect:
        lines = [line for line in self._lines[self._skip :] if not is_control(line)]
        text = _TOUCHING.sub(" ", "\n".join(lines)) if self._has_full_fields() else "\n".join(lines)
        return detect_dialect(re.sub(r"\b\d+\*", "", text) + "\n", self.path, single=True)

    def _has_full_fields(self) -> bool:
        return any(re.search(r"[EeDd][-+]\d\d-?\d?\.\d|\.\d+-\d*\.\d", line) for line in self._lines)

    @cached_property
    def preamble(self) -> list[str]:
        """The lines above the first values, other than a raster's header."""
        if self._first_control is None:
            return list(self._dialect.preamble) if self.raster is None else self._lines[: self._skip]
        return self._lines[: self._first_control + 1]

    @property
    def has_header(self) -> bool:
        """Whether it has a raster's header or a control line."""
        return self.raster is not None or self._first_control is not None

    def is_array(self) -> bool:
        """Whether it has rows of several numbers, and no header that would make them a table's columns."""
        if self.has_header:
            return True
        if not any(map(str.strip, self._lines)):
            return False
        if any(re.match(r"[\d\s.,eE+-]*\d\*\.?\d", line) for line in self._lines) or self._has_full_fields():
            return True
        dialect = self._dialect
        rows = [split_cells(line, dialect.delimiter) for line in self._lines[dialect.skip : dialect.skip + 100]]
        several = any(len(row) > 1 and all(map(is_number, row)) for row in rows)
        return several and dialect.filled == dialect.numeric and (dialect.loose or not dialect.headings)

    def _numbered_lines(self) -> Iterator[list[tuple[int, str]]]:
        count = 0
        for block in text_blocks(self.path):
            lines = block.split("\n")[:-1]
            yield [(at, line) for at, line in enumerate(lines, count + 1) if at > self._skip and not is_blank(line)]
            count += len(lines)

    @cached_property
    def _records(self) -> int:
        return sum(is_control(line) for lines in self._numbered_lines() for _, line in lines)

    def runs(self, total: int) -> Iterator[tuple[Array, Array]]:
        """The values of each block, and how often each is repeated. Control lines share `total` values equally."""
        control, begun = Control(self.raster.multiplier if self.raster else 1.0), False
        for lines in self._numbered_lines():
            values, repeats = [], []
            for number, line in lines:
                try:
                    if is_control(line):
                        control, begun = read_control(line), True
                        if control.constant is not None:
                            values.append(np.array([control.constant]))
                            repeats.append(np.array([total // self._records]))
                    elif not _BLOCK_END.match(line) and (begun or not self._is_title(line)):
                        numbers, counts = self._values(line, control)
                        values.append(numbers * control.multiplier)
                        repeats.append(counts)
                        begun = True
                except InputError as error:
                    raise InputError(f"{self.path}, line {number}: {error}") from None
            if values:
                yield np.concatenate(values), np.concatenate(repeats)

    def _is_title(self, line: str) -> bool:
        is_title = line.strip() in map(str.strip, self.preamble) and not all(map(is_number, line.split()))
        if is_title and _SCALE.match(line):
            raise InputError(f"{line.strip()[:60]!r} is not applied. Write it like INTERNAL FACTOR 2.0, or remove it.")
        return is_title

    def _words(self, line: str, control: Control) -> list[str]:
        if not control.width:
            return line.split() if line.isascii() and not re.search('[,;|"#]', line) else self._cells(line)
        words, width = line.replace(",", " ").split(), control.width
        is_packed = "," not in line and (
            len(words) > control.per_line or not all(_is_one_field(w, width) for w in words)
        )
        if is_packed:
            line = line[: width * control.per_line].rstrip()
            words = [line[at : at + width].strip() or "0" for at in range(0, len(line), width)]
        if control.scaled and (bare := next((w for w in words if "." not in w and w.strip("-+0")), None)):
            text = f"{bare} has no decimal point, so Fortran would scale it down under the format {control.format}"
            if is_packed:
                raise InputError(f"{text}. Write the values with their points.")
            self.remarks = self.remarks or [f"{text}. It is read as it stands, and so are the others like it."]
        return words

    def _cells(self, line: str) -> list[str]:
        return split_cells(line, self._dialect.delimiter)

    def _values(self, line: str, control: Control) -> tuple[Array, Array]:
        words = self._words(line, control)
        decimal, counts = self._dialect.decimal if not control.width and re.search("[,;]", line) else ".", None
        try:
            if decimal != "." or "_" in line:
                raise ValueError
            numbers = np.array(words, dtype=float)
        except ValueError:
            words = [part for word in words for part in _TOUCHING.split(word)]
            repeated = [_REPEAT.fullmatch(word) for word in words]
            counts = np.array([int(each[1]) if each else 1 for each in repeated], dtype=np.int64)
            words = [each[2] if each else word for each, word in zip(repeated, words, strict=True)]
            grouped = "," in line and not control.width and self._dialect.grouped
            numbers = np.array([read_number(word, decimal, grouped) for word in words])
        counts = np.ones(len(words), dtype=np.int64) if counts is None else counts
        gaps = self._gaps(numbers, words)
        if (bad := ~np.isfinite(numbers) & ~gaps).any():
            raise InputError(f"{words[bad.argmax()][:40]!r} is no number. Give each cell a value.")
        self.gaps += int(counts[gaps].sum())
        if not control.width:
            self.lengths.add(int(counts.sum()))
        return np.where(gaps, np.nan, numbers), counts

    def _gaps(self, numbers: Array, words: list[str]) -> Array:
        if self.raster is None:
            return np.isfinite(numbers) & (np.abs(numbers) >= _DRY_OR_INACTIVE)
        mark = self.raster.no_data.lower()
        if math.isnan(number := read_number(mark.replace(",", "."), ".", False)):
            return np.array([word.lower().lstrip("-") == mark.lstrip("-") for word in words])
        return np.abs(numbers - number) <= (_SINGLE_PRECISION * abs(number) if abs(number) > _DRY_OR_INACTIVE else 0)


def _is_one_field(word: str, width: int) -> bool:
    """Longer numbers than the format allows are read too, if they have one point: someone has edited the file."""
    return bool(_REPEAT.fullmatch(word)) or (is_number(word) and (len(word) <= width or 0 <= word.find(".") < width))
