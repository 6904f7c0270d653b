"""A measured series, and the reading of its file."""

import math
import re
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..io.tables.columns import read_columns, stated_units
from ..io.tables.dates import Calendar
from ..io.tables.headed_table import Wanted
from ..io.tables.headings import Heading, read_headings
from ..io.tables.table import Table, read_table, table_head
from ..notices import Notices
from ..units import convert
from .static_level import static_level

_FIRST_SHARE = 0.2  # of the readings' range: more at time 0 is no noise
_EARLY_SHARE = 3.0  # the same for a first reading after time 0, which may follow a large loss at the well
_FEWEST = 5  # readings, to judge by
_CHANGE = re.compile(r"(?i)change|displacement|delta|δ|\bdh\b|\brise|änderung|variation")
_ELEVATION = re.compile(
    r"(?i)elev|absolute|(?<![a-z])m?(?:a?msl|asl|aod|ahd|nap|nh?n|ngf|navd|ngvd|s\.?n\.?m)(?![a-z])"
)


@dataclass(frozen=True)
class SeriesFile:
    """Where a series is, and what the case says of its columns."""

    key: str
    path: Path
    wanted: tuple[Wanted, Wanted]
    columns: tuple[int | str, ...] | None
    calendar: Calendar
    steady: bool = False  # if so, the table need have no times

    def wanted_of(self, table: Table) -> tuple[Wanted, ...]:
        if not self.steady or self.columns or table.dialect.dated:
            return self.wanted
        headings = [read_headings(table.dialect)[place] for place in table.dialect.numeric]
        # Beside other named columns, such as x and y, the values are those that the header names.
        named = len(headings) > 2 and any(each.roles.intersection(self.wanted[1].roles) for each in headings)
        untimed = len(headings) == 1 or (named and not any("time" in each.roles for each in headings))
        return (replace(self.wanted[1], distinct=True),) if untimed else self.wanted

    def units(self, needed: bool) -> tuple[str | None, ...]:
        """Of the times and the values, from the case or else the header. Unless `needed`, faults wait for `read`."""
        given = tuple(each.unit for each in self.wanted)
        if all(given) or not self.wanted[0].si_units or not self.path.is_file():
            return given
        try:
            head = table_head(self.path, self.key)
            return (given[0], *stated_units(head, self.wanted_of(head), self.columns, self.calendar))[-2:]
        except InputError:
            if needed:
                raise
            return given


@dataclass(frozen=True)
class ObservedSeries:
    """One that the case itself holds, in SI. Its `path` only names it."""

    path: Path
    times: tuple[float, ...]
    values: tuple[float, ...]
    columns = None

    def units(self, needed: bool) -> tuple[str | None, ...]:
        return None, None


@dataclass(frozen=True)
class Readings:
    """The rows of a series in SI, less the baseline, in the file's order, from `after` to `before` inclusive."""

    times: Array
    values: Array
    relative: bool | None  # whether they count from the initial state; None for heads that may or may not
    slack: float = 0.0  # by how much noise may have put a baseline of "first" off


@dataclass(frozen=True)
class Series:
    """Measurements of one well or probe. The rows are read by `read`, so that a case runs without them."""

    key: str
    source: SeriesFile | ObservedSeries
    of: str
    quantity: str  # "pressure", "drawdown", "head", "density" or "rate"
    units: tuple[str, str]  # of the file's times and values
    si_unit: str  # of the values that `read` gives
    model_factor: float  # the model's Pa or kg/s in one `si_unit`: rho g for metres, rho for a volume rate, else 1
    after: float | None
    before: float | None
    weight: float
    baseline: float | str | None  # the reading at rest in `si_unit`, "first", or "none" for absolute heads
    rest: float | None  # what the model reads at time 0, if that is known beforehand; None in a steady case
    notices: Notices = field(compare=False, repr=False)
    noise: float | None = None  # the standard deviation of a reading, in `si_unit`

    @property
    def file(self) -> Path:
        return self.source.path

    @property
    def columns(self) -> tuple[int | str, ...] | None:
        return self.source.columns

    def read(self) -> tuple[Array, Array]:
        """The times and the values of `readings`."""
        found = self.readings()
        return found.times, found.values

    def _is_relative(self, heading: Heading) -> bool | None:
        if self.baseline is not None or self.quantity != "head":
            return self.baseline != "none" and (self.baseline is not None or self.quantity == "drawdown")
        is_change, is_elevation = (bool(words.search(heading.text)) for words in (_CHANGE, _ELEVATION))
        return None if is_change == is_elevation else is_change

    def readings(self) -> Readings:
        source = self.source
        if isinstance(source, ObservedSeries):
            times, values = np.array([source.times, source.values])
            kept = (times >= (self.after or 0)) & (times <= (math.inf if self.before is None else self.before))
            if not kept.any():
                raise InputError(f"{self.key}: nothing of {self.file} is between `after` and `before`. Check them.")
            return Readings(times[kept], values[kept], relative=False)
        table = read_table(self.file, source.key)
        found = read_columns(table, source.wanted_of(table), source.columns, source.calendar)
        for remark in found.remarks:
            self.notices.add(source.key, remark)
        value = found.columns[-1]
        time = found.columns[0] if found.columns[1:] else replace(value, values=np.ones(len(value.values)), unit=None)
        times = convert(time.values, time.unit or "s", "s")
        values = convert(value.values, value.unit or self.si_unit, self.si_unit)
        relative, slack = self._is_relative(value.heading), 0.0
        if self.baseline is not None or self.quantity == "head":
            self._doubt_sign(value.heading)
        if self.baseline not in (None, "none"):
            level, slack = static_level(times, values) if self.baseline == "first" else (self.baseline, 0.0)
            values = values - level
            if self.baseline == "first" and times.min() > 0 and self.rest is not None:
                self.notices.add(
                    self.key,
                    f"the baseline is the reading at {times.min():g} s, after the case has started. If the level had "
                    "moved by then, give the reading at rest.",
                )
        first, last = -math.inf if self.after is None else self.after, math.inf if self.before is None else self.before
        if time.is_clock and self.after is None and times.min() < 0:
            first = 0.0
            self.notices.add(source.key, f"{(times < 0).sum()} of {len(times)} rows are before time 0, and left out.")
        kept = (times >= first - 1e-12 * abs(first)) & (times <= last + 1e-12 * abs(last))
        if not kept.any():
            mend = "`start`" if time.is_clock else "`units`"
            raise InputError(f"{self.key}: no row of {self.file} is between `after` and `before`. Check {mend}.")
        self._doubt_rest(times[times <= last], values[times <= last], value.heading, relative)
        return Readings(times[kept], values[kept], relative, slack)

    def _doubt_sign(self, heading: Heading) -> None:
        falls = not heading.roles.isdisjoint(("drawdown",)) or "to water" in heading.name.lower().replace("_", " ")
        rises = heading.roles <= {"pressure", "level"} and any(
            word in heading.name.lower() for word in ("pres", "head", "elevation")
        )
        if (falls and self.quantity != "drawdown") or (rises and self.quantity == "drawdown"):
            other = "drawdown" if falls else "head"
            self.notices.add(
                self.key,
                f"{heading.name!r} is fitted as a {self.quantity}, which may reverse its sign. Check whether "
                f'quantity = "{other}" is meant.',
            )

    def _doubt_rest(self, times: Array, values: Array, heading: Heading, relative: bool | None) -> None:
        """Depths, elevations and gauge pressures would otherwise be fitted as a vast change at time 0."""
        if self.rest is None or len(times) < _FEWEST:
            return
        first = int(np.argmin(np.abs(times)))
        rest = min([0.0, self.rest], key=lambda each: abs(values[first] - each)) if relative is None else self.rest
        rest = 0.0 if relative else rest
        departures = values - rest
        size, spread = abs(departures[first]), float(np.ptp(values))
        at_start = times[first] <= 0
        is_early = times[first] <= 0.1 * times.max()
        named = "drawdown" not in heading.roles and ("depth" in heading.roles or "elevation" in heading.name.lower())
        fades = size > spread and size >= np.abs(departures).max() * 0.99  # as a head above a datum does
        doubted = size > (_FIRST_SHARE if at_start or named else _EARLY_SHARE) * spread or fades
        if not (doubted and is_early and spread and (departures * departures[first] > 0).mean() > 0.9):
            return
        shown, model = (f"{convert(each, self.si_unit, self.units[1]):.6g}" for each in (values[first], rest))
        unit = f" {self.units[1]}" if isinstance(self.source, SeriesFile) and self.source.wanted[1].si_units else ""
        text = f"the readings do not start at rest: the first is {shown}{unit}, where the model has {model}."
        if self.baseline not in (None, "none"):
            if size > spread / 2 and self.baseline:
                self.notices.add(self.key, f"less the baseline, {text} Check `baseline` and its unit.")
            return
        mend = 'Give `baseline`: the reading at rest, or "first".'
        if self.quantity in ("drawdown", "head") and not rest and self.baseline is None and (at_start or named):
            raise InputError(f"{self.key}: {text} {mend} If they are right as they stand, give baseline = 0.")
        self.notices.add(self.key, f"{text} If they are depths, elevations or gauge pressures, g{mend[1:]}")
