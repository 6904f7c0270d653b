"""A table with what its header and its cells tell of each column."""

import re
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace

import numpy as np

from ... import units
from ...arrays import Array
from ...errors import InputError
from ...unit_spellings import without_gauge
from .cells import is_unit, split_unit
from .dates import SERIAL_DAYS, from_serial, stamp_parts
from .headings import Heading, read_headings
from .preamble import Declared, declared_units
from .table import Table
from .zones import ZONE

_SITE = re.compile(
    r"(?i)(?:well(?:bore)?|borehole|bore|hole|piezometer|probe|site|brunnen|pozo|puits)[ _]?(?:name|id)?"
)


@dataclass(frozen=True)
class Wanted:
    """A column that a table should have."""

    meaning: str  # for messages
    roles: tuple[str, ...]  # the quantities that its heading may name; see `headings`
    si_units: Mapping[str, float] = field(default_factory=dict)  # with their sizes in the first; none in a scaled case
    unit: str | None = None  # as the case gives it
    gauge: bool = False  # whether a gauge pressure will do, as it does for a difference
    name: str = ""  # a heading that picks it among several of its kind
    measured: bool = False  # whether -9999 and the like are gaps
    words: tuple[str, ...] = ()  # by which the lines above the table may speak of it, besides its roles
    distinct: bool = False  # whether a heading that names it settles the choice, beside columns of unknown meaning

    @property
    def is_time(self) -> bool:
        return self.roles == ("time",)


def _with_serial_dates(table: Table, headings: Sequence[Heading]) -> Table:
    """A spreadsheet saves a date that has lost its format as a count of days."""
    for place in table.dialect.numeric:
        days, heading, dialect = table.cells[:, place], headings[place], table.dialect
        is_named = re.search(r"(?i)\bdate|timestamp|datum|utc|gmt", heading.name) and "time" in heading.roles
        inside = (days > SERIAL_DAYS[0]) & (days < SERIAL_DAYS[1])
        if is_named and not any(map(is_unit, heading.stated)) and inside.any() and (inside | np.isnan(days)).all():
            stamps = {int(row): (0, from_serial(days[row])) for row in np.flatnonzero(inside)}
            texts = {**table.texts, place: {**table.texts.get(place, {}), **stamps}}
            numeric = tuple(each for each in dialect.numeric if each != place)
            table = replace(
                table, texts=texts, dialect=replace(dialect, numeric=numeric, dated=(*dialect.dated, place))
            )
    return table


def _without_notes(table: Table) -> Table:
    """A remark alone on a line, such as "pump stopped", or the header again, is a row of gaps."""
    notes = set()
    for row in np.flatnonzero(np.isnan(table.cells).all(axis=1)).tolist():
        cells = [cell for place in sorted(table.texts) if (cell := table.texts[place][row][1])]
        if tuple(cells) in table.dialect.headings or (len(cells) == 1 and not re.match(r"[-+.]?\d", cells[0])):
            notes.add(row)
    if not notes or table.dialect.width == 1:
        return table
    texts = {
        place: {row: (line, "" if row in notes else text) for row, (line, text) in cells.items()}
        for place, cells in table.texts.items()
    }
    return replace(table, texts=texts)


class HeadedTable:
    """Columns count from 0 here. `remarks` collects the notices of whatever reads it."""

    def __init__(self, table: Table) -> None:
        self.headings = read_headings(table.dialect)
        self.table = _with_serial_dates(_without_notes(table), self.headings)
        self.dialect = self.table.dialect
        self.remarks: list[str] = []

    def refusal(self, place: int, text: str) -> InputError:
        heading = self.headings[place].text
        return InputError(f"{self.table.origin}, column {place + 1}{f' ({heading!r})' if heading else ''}: {text}")

    def headed_unit(self, place: int, wanted: Wanted) -> str | None:
        """The unit that the header gives, if it is of the wanted kind."""
        heading = self.headings[place]
        texts = (*heading.stated, *heading.possible) if wanted.si_units else ()
        # Many words and numbers are pure numbers to pint, as "1" and "B" are.
        texts = tuple(text for text in texts if re.search("[%/]|percent", text) or not units.kind_of(text, ["1"]))
        return next((text for text in texts if units.kind_of(without_gauge(text), wanted.si_units)), None)

    def foreign_unit(self, place: int, wanted: Wanted) -> str | None:
        """A stated unit of another kind. One letter may be a symbol instead, as in "drawdown (s)"."""
        if not wanted.si_units or self.headed_unit(place, wanted):
            return None
        texts = [text for text in self.headings[place].stated if len(text) > 1 or text == "m"]
        return next(filter(is_unit, texts), None)

    def declared(self, place: int, wanted: Wanted) -> list[Declared]:
        """The lines above the header that declare a unit of the wanted kind: those that speak of the column, if any."""
        names = [heading.name for heading in self.headings if heading.name and self.dialect.headings]
        lines = [line for line in self.dialect.preamble if not (names and all(name in line for name in names))]
        fitting = [each for each in declared_units(lines) if units.kind_of(without_gauge(each.unit), wanted.si_units)]
        own = set(re.findall(r"[^\W\d_]+", self.headings[place].name.casefold())) | set(wanted.words)
        by_name = [each for each in fitting if own.intersection(re.findall(r"[^\W\d_]+", each.about.casefold()))]
        by_role = [each for each in fitting if Heading("", each.about, (), ()).roles.intersection(wanted.roles)]
        return by_name or by_role or [each for each in fitting if each.is_explicit]

    def rows_of(self, name: str) -> Array:
        """Which rows are about the well or probe `name`, in a table that lists several under one another."""
        count = len(self.table.cells)
        for place, cells in self.table.texts.items():
            if place in self.dialect.numeric or place in self.dialect.dated or not name:
                continue
            labels = [cells.get(row, (0, ""))[1].casefold() for row in range(count)]
            distinct, is_headed = set(labels) - {""}, _SITE.fullmatch(self.headings[place].name)
            if len(distinct) > 1 and name.casefold() in distinct and (is_headed or all(labels)):
                for row in range(1, count):  # a sheet may give the name only where it changes
                    labels[row] = labels[row] or labels[row - 1]
                self.remarks.append(f"only the rows of {name!r} in column {place + 1} are read.")
                return np.array(labels) == name.casefold()
            if len(distinct) > 1 and is_headed:
                listed = ", ".join(sorted({text for _, text in cells.values() if text})[:5])
                raise self.refusal(place, f"it has rows of {listed}, and none of {name!r}. Give each its own file.")
        return np.ones(count, bool)

    def with_signs(self, place: int, letters: str) -> "HeadedTable":
        """With numbers for the cells of a column that has "12.5 N" and "3.0 S", if `letters` is "NS"."""
        cells, texts = self.table.cells.copy(), dict(self.table.texts.get(place, {}))
        for row, (_, text) in list(texts.items()):
            if text[-1:].upper() in tuple(letters) and np.isfinite(size := self.dialect.number(text[:-1].strip())):
                cells[row, place] = size if text[-1].upper() == letters[0] else -size
                del texts[row]
        signed = copy(self)
        signed.table = replace(self.table, cells=cells, texts={**self.table.texts, place: texts})
        return signed

    def zone_column(self, place: int) -> list[int]:
        """The USGS, for one, gives each row's time zone in the column after its time."""
        labels = {text for _, text in self.table.texts.get(place + 1, {}).values() if text}
        is_text = place + 1 not in (*self.dialect.numeric, *self.dialect.dated)
        return [place + 1] if labels and is_text and all(re.fullmatch(ZONE, text) for text in labels) else []

    def cell_units(self, place: int) -> dict[int, str]:
        """By row: the unit after the number, in its own cell or in the next."""
        texts = self.table.texts.get(place, {})
        own = {row: found[1] for row, (_, text) in texts.items() if (found := split_unit(text))}
        beside = self.table.texts.get(place + 1, {}) if place + 1 not in self.dialect.numeric else {}
        labels = {text for _, text in beside.values() if text}
        if labels and len(labels) < 10 and all(map(is_unit, labels)) and not own:
            named = self.headings[place + 1].name
            if not named or "unit" in named.lower():  # "M" and "C" may be flags of quality
                return {row: text for row, (_, text) in beside.items() if text}
        return own

    def time_columns(self, place: int) -> list[int]:
        """The column itself, or a date's and a clock time's if it is one of such a pair."""
        kinds = {each: self._stamp_kind(each) for each in self.dialect.dated}
        partners = [each for each in kinds if {kinds[each], kinds[place]} == {(True, False), (False, True)}]
        pair = [place, *sorted(partners, key=lambda each: abs(each - place))[:1]]
        return sorted(pair, key=lambda each: not kinds[each][0])

    def milliseconds(self, places: list[int]) -> list[int]:
        """Solinst's loggers put the parts of a second in a column after the clock time."""
        after = places[-1] + 1
        return [after] if after in self.dialect.numeric and self.headings[after].name in ("ms", "100 ms") else []

    def _stamp_kind(self, place: int) -> tuple[bool, bool]:
        parts = [stamp_parts(text) for _, text in list(self.table.texts.get(place, {}).values())[:50]]
        return any(dated for dated, _ in parts), any(clock for _, clock in parts)
