"""Dates and clock times, as loggers and spreadsheets write them.

General parsers decide cell by cell whether 05/06 is in May or in June. Here the whole column decides, or it is refused.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta, timezone, tzinfo

import numpy as np

from ...arrays import Array
from ...errors import InputError
from .zones import ZONE, zone_of

SERIAL_DAYS = (20000, 80000)  # a spreadsheet's numbers for 1954 to 2119
_SERIAL_ORIGIN = datetime(1899, 12, 30)
_DAY = 86400.0
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]{{0,6}}\.?"
_DATE = (
    r"\d{4}(?:-\d\d?-|/\d\d?/|\. ?\d\d?\. ?|年\d\d?月)\d\d?日?|\d\d?(?:-\d\d?-|/\d\d?/|\.\d\d?\.)\d\d(?:\d\d)?"
    rf"|\d\d?(?:st|nd|rd|th|\.)?[-/ ]?{_MONTH},?[-/ ]?\d\d(?:\d\d)?|{_MONTH}[-/ ]\d\d?(?:st|nd|rd|th)?,?[-/ ]\d{{4}}"
    rf"|\d{{4}}[-/ ]{_MONTH}[-/ ]\d\d?"
)
_CLOCK = (
    r"(?P<hour>\d{1,4}):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d|60))?(?P<fraction>[.,]\d+)?\s*(?P<half>[ap]\.?m\.?)?"
)
_ZONE = rf"\s*(?P<zone>{ZONE})?"
_STAMP = re.compile(
    rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?(?P<date>{_DATE})?(?:(?(date)(?:T|_|,?\s+)){_CLOCK}{_ZONE})?",
    re.IGNORECASE,
)
_ORDERS = {"dmy": (2, 1, 0), "mdy": (2, 0, 1), "ymd": (0, 1, 2)}  # the places of the year, the month and the day
_STATED_ORDERS = {"dmy": r"\bdd?\Wmm?\Wyy", "mdy": r"\bmm?\Wdd?\Wyy", "ymd": r"\by+\Wmm?\Wd"}
_LONGEST_REPEAT = 3600.0  # s. A clock that goes back by more has passed midnight


@dataclass(frozen=True)
class Calendar:
    """What the case says of a table's dates."""

    start: datetime | None = None  # time 0
    order: str | None = None  # a key of _ORDERS
    implied: bool = False  # `start` is another table's, so this one need have no dates


@dataclass(frozen=True)
class Times:
    seconds: Array
    start: datetime | None  # time 0, if the table has dates
    remarks: tuple[str, ...]  # what had to be assumed


def stamp_parts(cell: str) -> tuple[bool, bool]:
    """Whether the cell holds a date, and whether it holds a clock time."""
    found = _STAMP.fullmatch(cell) if len(cell) < 60 else None
    return (bool(found["date"]), bool(found["hour"])) if found else (False, False)


def moment(given: str | date) -> datetime:
    """A `start`, from TOML's own date and time or from text."""
    if isinstance(given, date):
        return given if isinstance(given, datetime) else datetime(given.year, given.month, given.day)
    try:
        return datetime.fromisoformat(given.strip())
    except ValueError:
        raise InputError(f"{given[:60]!r} is no date and time. Write it like 2024-05-06T20:00:00.") from None


def from_serial(days: float) -> str:
    """A spreadsheet's count of days as a date, with the clock time if it has one."""
    stamp = _SERIAL_ORIGIN + timedelta(milliseconds=round(days * _DAY * 1e3))
    return stamp.isoformat(" ", "milliseconds") if days % 1 else stamp.date().isoformat()


def _day(text: str, order: str) -> int | None:
    """The date's ordinal, or None if there is no such day. `order` counts only where the text leaves it open."""
    numbers = re.findall(r"\d+", text)
    if name := re.search(_MONTH, text, re.IGNORECASE):
        numbers.insert(1, str(_MONTHS.index(name[0][:3].lower()) + 1))
    order = "ymd" if len(numbers[0]) == 4 else "dmy" if name else order
    year, month, day = (int(numbers[place]) for place in _ORDERS[order])
    try:
        return date(year + (0 if year > 99 else 2000 if year < 69 else 1900), month, day).toordinal()
    except ValueError:
        return None


def _days(texts: Sequence[str], order: str | None, heading: str) -> Array:
    distinct = list(dict.fromkeys(texts))
    order = order or next((name for name, form in _STATED_ORDERS.items() if re.search(form, heading, re.I)), None)
    # No country puts the month first between points.
    orders = [order] if order else ["dmy", "ymd"] if "." in distinct[0] else list(_ORDERS)
    read = {each: [_day(text, each) for text in distinct] for each in orders}
    valid = {each: np.array(days) for each, days in read.items() if None not in days}
    if not valid:
        wrong = distinct[max(days.index(None) for days in read.values())]
        raise InputError(f"{wrong!r} is no date, or is not written as the others are. Mend it, or check `date_order`.")
    # A two-digit year first is rare. It stays in question only if it makes the record shorter.
    if len(valid) > 1 and "ymd" in valid and np.ptp(valid["ymd"]) >= min(np.ptp(valid[o]) for o in valid if o != "ymd"):
        del valid["ymd"]
    first, *others = valid.values()
    if differing := [int(np.argmax(days != first)) for days in others if (days != first).any()]:
        choices = " or ".join(f'"{each}"' for each in valid)
        raise InputError(
            f"the day and the month of {distinct[differing[0]]!r} cannot be told apart. Give date_order = {choices}, "
            "or write the dates like 2024-05-06."
        )
    days = dict(zip(distinct, first.tolist(), strict=True))
    return np.array([days[text] for text in texts], dtype=float)


def _time_of_day(stamp: re.Match[str], in_minutes: bool) -> float:
    if not stamp["hour"]:
        return 0.0
    hour, minute, fraction = int(stamp["hour"]), int(stamp["minute"]), float(f"0.{(stamp['fraction'] or '.')[1:]}")
    if not stamp["second"] and not stamp["date"] and (in_minutes or stamp["fraction"]):
        return 60 * hour + minute + fraction
    if stamp["half"]:
        hour = hour % 12 + 12 * (stamp["half"][0] in "pP")
    return 3600 * hour + 60 * minute + int(stamp["second"] or 0) + fraction


def _offsets(
    stamps: list[re.Match[str]], local: Array, zone: tzinfo | None, start: datetime | None
) -> tuple[Array, bool]:
    """Seconds ahead of UTC, and whether they are known. `local` is in seconds since the calendar's day 0."""
    own = {text: zone_of(text, start) for text in {stamp["zone"] for stamp in stamps} if text}
    offsets, repeats = np.full(len(stamps), np.nan), np.zeros(len(stamps), bool)
    if local[-1] >= local[0]:
        repeats[1:] = local[1:] <= np.maximum.accumulate(local)[:-1]  # the hour after the clocks went back
    for row, stamp in enumerate(stamps):
        if each := own.get(stamp["zone"]) or zone:
            at = (datetime.min + timedelta(seconds=local[row] - _DAY)).replace(fold=int(repeats[row]))
            offsets[row] = (each.utcoffset(at) or timedelta()).total_seconds()
    if np.isnan(offsets).any() and not np.isnan(offsets).all():
        bare = stamps[int(np.isnan(offsets).argmax())][0]
        raise InputError(f"{bare!r} has no time zone, but other rows have one. Give every row its zone, or none.")
    return offsets, not np.isnan(offsets).any()


def _since_midnight(start: datetime) -> float:
    return 3600 * start.hour + 60 * start.minute + start.second + 1e-6 * start.microsecond


def _unzoned(calendar: Calendar) -> list[str]:
    if calendar.start is None or calendar.start.tzinfo is None:
        return []
    return [f"it states no time zone, so its clock is taken to be that of time 0, {calendar.start.tzname()}."]


def read_times(cells: Sequence[str], calendar: Calendar, heading: str, zone: tzinfo | None = None) -> Times:
    """Seconds from time 0, for cells that each hold a date, a clock time or both. `zone` is for those with none."""
    stamps = [found for cell in cells if (found := _STAMP.fullmatch(cell))]
    assert len(stamps) == len(cells)
    in_minutes = re.search(r"(?i)(?<![h:])\b(?:mm?|min):s", heading) is not None
    clock = np.array([_time_of_day(stamp, in_minutes) for stamp in stamps])
    if not stamps[0]["date"]:
        if dated := [stamp[0] for stamp in stamps if stamp["date"]]:
            raise InputError(f"{dated[0]!r} has a date, but the first row has none. Give every row its date.")
        zone = zone_of(stamps[0]["zone"] or "", calendar.start) or zone
        if zone and calendar.start and calendar.start.tzinfo:
            calendar = replace(calendar, start=calendar.start.astimezone(zone))
        times = _undated(stamps, clock, calendar, heading, in_minutes)
        return times if zone else replace(times, remarks=(*times.remarks, *_unzoned(calendar)))
    dates = [stamps[0]["date"]]
    for stamp in stamps[1:]:  # a field sheet gives the date only when it changes
        dates.append(stamp["date"] or dates[-1])
    days = _days(dates, calendar.order, heading)
    offsets, zoned = _offsets(stamps, days * _DAY + clock, zone, calendar.start)
    first = int(np.argmin(days * _DAY + clock - np.nan_to_num(offsets)))
    start = calendar.start or datetime.fromordinal(int(days[first])) + timedelta(seconds=float(clock[first]))
    seconds = (days - start.toordinal()) * _DAY + clock - _since_midnight(start)
    if zoned:
        if start.tzinfo is None:  # it is in the zone of the row nearest to it
            start = start.replace(tzinfo=timezone(timedelta(seconds=offsets[np.argmin(np.abs(seconds))])))
        seconds -= offsets - (start.utcoffset() or timedelta()).total_seconds()
    remarks = [] if zoned else _unzoned(calendar)
    if calendar.start is None or calendar.implied:
        whose = "as for the schedule" if calendar.start else "that of the first row"
        remarks.append(f"time 0 is {start.isoformat(' ')}, {whose}. Give `start` for another.")
    return Times(seconds, start, tuple(remarks))


def _undated(stamps: list[re.Match[str]], clock: Array, calendar: Calendar, heading: str, in_minutes: bool) -> Times:
    """Clock times without dates, or elapsed times written like them."""
    remarks = []
    short = [stamp[0] for stamp in stamps if not (stamp["second"] or stamp["fraction"] or stamp["half"])]
    if short and not in_minutes and not re.search(r"(?i)\bh+:m", heading):
        remarks.append(f'{short[-1]!r} is read as hours and minutes. For minutes and seconds, head it "time (mm:ss)".')
    stated = in_minutes or clock.max() > _DAY or re.search(r"(?i)elapsed|since|duration", heading)
    if stated and (calendar.start is None or calendar.implied):
        return Times(clock, None, tuple(remarks))
    back = np.diff(clock) < -_LONGEST_REPEAT
    twelve_hours = clock.max() < 13 * 3600 and not stamps[0]["half"]
    if (back.any() and twelve_hours) or 2 * (np.diff(clock) < 0).sum() > len(clock):
        at = int(np.argmax(np.diff(clock) < 0))
        raise InputError(f"the clock goes back from {stamps[at][0]} to {stamps[at + 1][0]}. Give each row its date.")
    seconds = clock + _DAY * np.append(0, np.cumsum(back))
    if calendar.start is not None and not (calendar.implied and clock[0] < 3600):
        seconds -= _since_midnight(calendar.start)
        if seconds[0] > 0 or seconds[-1] < 0:  # the record begins on the day that puts it nearest to the start
            seconds -= _DAY * round(seconds[0] / _DAY)
        if calendar.implied:
            remarks.append(f"time 0 is {calendar.start.time()}, as for the schedule. Give `start` for another.")
    elif clock[0] >= 3600:
        seconds -= seconds[0]
        remarks.append(f"time 0 is {stamps[0][0]}, that of the first row. Give `start` for another.")
    elif clock[0]:
        remarks.append(f"{stamps[0][0]} is read as the time since time 0. For a time of day, give `start`.")
    return Times(seconds, None, tuple(remarks))
