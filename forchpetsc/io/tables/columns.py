"""The values of a table's wanted columns, each with its unit, less the rows with gaps."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from ... import units
from ...arrays import Array
from ...errors import InputError, about
from ...unit_spellings import without_gauge
from .cells import NO_DATA, is_gap, split_unit
from .column_choice import choose_columns
from .dates import Calendar, read_times, stamp_parts
from .headed_table import HeadedTable, Wanted
from .headings import Heading, units_in_preamble
from .preamble import Declared
from .table import Table
from .zones import stated_zone

_SAME_SIZE = 5e-3  # by which two spellings of a unit may differ, as a metre of head does from mH2O


@dataclass(frozen=True)
class Column:
    values: Array  # in `unit`
    unit: str | None  # None if neither the case nor the table gives one
    heading: Heading
    is_clock: bool = False  # whether it held dates or clock times


@dataclass(frozen=True)
class Columns:
    columns: list[Column]
    start: datetime | None  # time 0, if the table has dates
    remarks: list[str]  # notices, each to follow the key of the file


def read_columns(
    table: Table, wanted: Sequence[Wanted], chosen: Sequence[int | str] | None, calendar: Calendar | None = None
) -> Columns:
    """The rows that have all of `wanted`. Raises InputError if the table contradicts the case."""
    headed, calendar = HeadedTable(table), calendar or Calendar()
    return _read(headed, wanted, choose_columns(headed, wanted, chosen, calendar), calendar)


def stated_units(
    table: Table, wanted: Sequence[Wanted], chosen: Sequence[int | str] | None, calendar: Calendar
) -> tuple[str | None, ...]:
    """The units that `read_columns` would give. The table's first rows are enough."""
    headed = HeadedTable(table)
    places = choose_columns(headed, wanted, chosen, calendar)
    return tuple(column_unit(headed, place, each) for place, each in zip(places, wanted, strict=True))


def _read(headed: HeadedTable, wanted: Sequence[Wanted], places: Sequence[int], calendar: Calendar) -> Columns:
    columns, start = [], None
    own = headed.rows_of(wanted[-1].name)
    for place, each in zip(places, wanted, strict=True):
        if each.is_time and place in headed.dialect.dated:
            column, start = _dates(headed, place, calendar, own)
        elif each.is_time and calendar.start and not calendar.implied:
            raise headed.refusal(place, "it holds no dates or clock times. Remove `start`, or choose their column.")
        else:
            column = read_numbers(headed, place, each)
        columns.append(column)
    whole = np.isfinite([column.values for column in columns]).all(axis=0) & own
    if not whole.any():
        raise InputError(f"{headed.table.origin} has no row with all of: {', '.join(w.meaning for w in wanted)}.")
    if gaps := int((own & ~whole).sum()):
        headed.remarks.append(
            f"{gaps} of {own.sum()} rows {'has a gap and was' if gaps == 1 else 'have gaps and were'} skipped."
        )
    if numbered := [line for line in headed.table.footer if re.search(r"\d", line)]:
        headed.remarks.append(f"the footer, with {numbered[0][:40]!r}, was skipped.")
    return Columns([replace(c, values=c.values[whole]) for c in columns], start, headed.remarks)


def column_unit(headed: HeadedTable, place: int, wanted: Wanted) -> str | None:
    """The case's, the header's, the first cell's, or that which the lines above the table declare."""
    if not wanted.si_units or place in headed.dialect.dated:
        return None
    if foreign := headed.foreign_unit(place, wanted):
        kinds = " or ".join(wanted.si_units)
        raise headed.refusal(
            place, f"{foreign} is no unit of the {wanted.meaning}, which converts to {kinds}. Check the columns."
        )
    in_header = headed.headed_unit(place, wanted)
    stated = in_header or next(iter(headed.cell_units(place).values()), None)
    with about(headed.table.origin):
        stated = stated or declared_unit(headed.declared(place, wanted), wanted, headed.remarks)
    if stated and without_gauge(stated) != stated and not wanted.gauge:
        raise headed.refusal(place, f"{stated} is a gauge pressure. Add the atmosphere's, and change the unit.")
    if stated and not units.kind_of(without_gauge(stated), wanted.si_units):
        raise headed.refusal(place, f"{stated} is no unit of the {wanted.meaning}. Check the columns.")
    uniform = in_header or len(set(headed.cell_units(place).values())) == 1
    sizes = [_size(each, wanted) for each in (stated, wanted.unit) if each and uniform]
    if sizes and not math.isclose(sizes[0], sizes[-1], rel_tol=_SAME_SIZE):
        raise headed.refusal(
            place, f"the table says {stated}, but {wanted.unit} is given. Remove `units`, or mend one of them."
        )
    if not (stated or wanted.unit):
        _doubt_si(headed, place, wanted)
    return wanted.unit or (stated and without_gauge(stated))


def declared_unit(declared: Sequence[Declared], wanted: Wanted, remarks: list[str]) -> str | None:
    """Such a line may be about something else, so the case's own unit overrules it."""
    lines = {_size(each.unit, wanted): each for each in reversed(declared)}
    if not lines:
        return None
    first = lines[next(reversed(lines))]
    if wanted.unit:
        if not any(math.isclose(size, _size(wanted.unit, wanted), rel_tol=_SAME_SIZE) for size in lines):
            remarks.append(f"the {wanted.meaning} is read in {wanted.unit}, in spite of {first.line[:60]!r}.")
        return None
    if len(lines) > 1:
        named = " and ".join(each.unit for each in reversed(lines.values()))
        raise InputError(f"its first lines speak of {named}. Give `units`, to say which the {wanted.meaning} is in.")
    if next(iter(lines)) != 1:
        remarks.append(f"the {wanted.meaning} is read in {first.unit}, as in {first.line[:60]!r}.")
    return first.unit


def _size(unit: str, wanted: Wanted) -> float:
    si_unit, factor, _ = units.matching(without_gauge(unit), tuple(wanted.si_units))
    return factor * wanted.si_units[si_unit]


def _doubt_si(headed: HeadedTable, place: int, wanted: Wanted) -> None:
    """A column with no unit is in SI. Object if the file suggests otherwise."""
    heading, si_unit = headed.headings[place], next(iter(wanted.si_units))
    for text in (*heading.stated, *heading.possible):
        try:
            units.conversion(text, si_unit)
        except InputError as error:
            if "two senses" in str(error) or "may be" in str(error) or ("/" in text and text in heading.stated):
                raise headed.refusal(place, f"{error} Or give `units`.") from None
    above = [text for text in units_in_preamble(headed.dialect) if units.kind_of(text, wanted.si_units)]
    unread = [text for text in heading.stated if len(text) > 1]
    if odd := unread or [text for text in above if len(text) > 1 and _size(text, wanted) != 1]:
        headed.remarks.append(
            f"the {wanted.meaning} is read in {si_unit}, though the file says {odd[0]!r}. Give `units`."
        )


def read_numbers(headed: HeadedTable, place: int, wanted: Wanted) -> Column:
    """One column, with NaN in its gaps."""
    values, unit, cell_units = (
        headed.table.cells[:, place].copy(),
        column_unit(headed, place, wanted),
        headed.cell_units(place),
    )
    for row, (_, text) in headed.table.texts.get(place, {}).items():
        if not is_gap(text):
            parts = split_unit(text) if unit else None
            values[row] = headed.dialect.number(parts[0]) if parts else math.nan
            if math.isnan(values[row]):
                raise headed.table.fault(place, row)
    if wanted.measured:
        values[np.isin(values, NO_DATA)] = math.nan
    if unit and cell_units:
        rows, texts = np.array(list(cell_units)), np.array(list(cell_units.values()))
        bare = np.delete(values, rows)
        if len(set(texts)) > 1 and np.nansum(np.abs(bare)) and not (wanted.unit or headed.headed_unit(place, wanted)):
            raise headed.refusal(place, "its cells have several units, and some have none. Give each its unit.")
        for text in dict.fromkeys(cell_units.values()):
            with about(f"{headed.table.origin}, column {place + 1}"):
                values[rows[texts == text]] *= _size(text, wanted) / _size(unit, wanted)
    return Column(values, unit, headed.headings[place])


def _dates(headed: HeadedTable, place: int, calendar: Calendar, own: Array) -> tuple[Column, datetime | None]:
    pair, cells = headed.time_columns(place), {}
    zone_column = headed.zone_column(max(pair))
    for row in np.flatnonzero(own).tolist():
        parts = [headed.table.texts.get(each, {}).get(row, (0, "number"))[1] for each in pair]
        if not is_gap(parts[-1]):
            cells[row] = " ".join(filter(None, parts))
            if not any(stamp_parts(cells[row])):
                wrong = next(
                    (each for each, text in zip(pair, parts, strict=True) if not any(stamp_parts(text))), place
                )
                raise headed.table.fault(wrong, row, "a date or a time like the others")
            zoned = " ".join([cells[row], *(headed.table.texts[each][row][1] for each in zone_column)]).strip()
            cells[row] = zoned if zone_column and any(stamp_parts(zoned)) else cells[row]
    heading = " ".join(headed.headings[each].text for each in pair)
    with about(headed.table.origin):
        zone = stated_zone(heading, headed.dialect.preamble, calendar.start)
        times = read_times(list(cells.values()), calendar, heading, zone)
    seconds = np.full(len(headed.table.cells), math.nan)
    seconds[list(cells)] = times.seconds
    for each in headed.milliseconds(pair):
        parts_of_a_second = np.nan_to_num(headed.table.cells[:, each])
        seconds += parts_of_a_second * (1e-3 if headed.headings[each].name == "ms" else 0.1)
    if calendar.start is None and times.start:
        seconds -= np.nanmin(seconds)
    headed.remarks += times.remarks
    return Column(seconds, "s", headed.headings[place], is_clock=True), times.start
