"""Turning what the file says of one key into SI: a number, a Value or a Property."""

import math
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from .. import units
from ..errors import InputError, about
from ..io.tables.array_values import ArrayFile
from ..io.tables.columns import column_unit, declared_unit, read_columns
from ..io.tables.dates import Calendar, moment
from ..io.tables.headed_table import HeadedTable, Wanted
from ..io.tables.preamble import declared_units
from ..io.tables.table import read_table, table_head
from ..notices import Notices
from ..physics.expressions import Expression
from ..unit_spellings import second_sense, states_its_conditions
from .fields import CellData, KeywordField, NumpyField, TableField
from .forms import ExpressionForm, InMemory, PropertyForm, ScheduleFile
from .grid_arrays import GridField
from .plausibility import doubt_of_size
from .values import ByCell, Constant, Formula, Pointwise, Property, Value

SPACE = ("x", "y", "z")
_ROLES = {"pressure": ("pressure",), "head": ("level", "pressure"), "density": ("density",)}  # else a rate
_ROLES |= {"pressure_limit": _ROLES["pressure"], "head_limit": _ROLES["head"]}
# Where a file has no data for these, the cell is inactive, or has no source.
_ZERO_IF_MISSING = re.compile(r"medium\.(?:permeability|conductivity|porosity)|^(?:source|recharge)\.")
_POSITIONS = {
    **dict.fromkeys(("x", "easting", "col", "column"), (0, False)),
    **dict.fromkeys(("y", "northing"), (1, False)),
    **dict.fromkeys(("z", "elevation"), (2, False)),
    "row": (1, True),
    **dict.fromkeys(("layer", "lay", "depth"), (2, True)),
}
_ARITHMETIC = re.compile(r"\b(?:[xyzt]|pi)\b|\w\(|^[-+^]|^[*/]+\s*[\d(]")


@dataclass(frozen=True)
class Measure:
    """What a key holds: its SI unit and range, and the affine map from the number given to the number used."""

    unit: str
    positive: bool = False
    minimum: float | None = None
    maximum: float | None = None
    alternatives: Mapping[str, float] = field(default_factory=dict)  # other SI units, such as a volume for a mass
    remarks: Mapping[str, str] = field(default_factory=dict)  # a notice for a value in one of those
    hints: Mapping[str, str] = field(default_factory=dict)  # the mend for a value in an SI unit that will not do
    factor: float = 1.0
    offset: float = 0.0

    def check(self, value: float, advice: str = "") -> None:
        if not math.isfinite(value):
            rule = "finite"
        elif self.positive and value <= 0:
            rule = "positive"
        elif self.minimum is not None and value < self.minimum:
            rule = f"at least {self.minimum:g}"
        elif self.maximum is not None and value > self.maximum:
            rule = f"at most {self.maximum:g}"
        else:
            return
        raise InputError(f"must be {rule}, not {value:g}.{advice}")


TIME = Measure("s")


def existing(name: str, key: str) -> Path:
    if not os.path.isfile(name):
        raise InputError(f"{key}: there is no file {name}. Check the path.")
    return Path(name)


def _is_of_cells(name: str, key: str) -> bool:
    """Whether a file that comes with no other key holds a value for each cell, rather than a schedule."""
    if not key.startswith("source."):
        return key.startswith("initial.")
    with about(key):
        return name.lower().endswith(".npy") or ArrayFile(existing(name, "file")).has_header


def _position_columns(headed: HeadedTable, but: int) -> tuple[tuple[int, int, bool], ...]:
    """For each column that says where a row's cell is: its place, its axis, and whether it counts against the axis."""
    names = {at: re.match(r"\w*", headed.headings[at].name.lower()) for at in headed.dialect.numeric if at != but}
    known = {at: _POSITIONS.get(re.sub(r"_(?:m|ft|coord\w*|cent\w+)$", "", n[0])) for at, n in names.items() if n}
    return tuple({each[0]: (at, *each) for at, each in reversed(known.items()) if each}.values())


def is_a_number(raw: Any) -> bool:
    """Whether it is plainly one, with or without a unit."""
    quantity = units.split_quantity(raw) if isinstance(raw, str) else None
    return isinstance(raw, int | float) or (quantity is not None and not _ARITHMETIC.search(quantity[1]))


class Reader:
    """Converts the values of one case, and notes each scalar with the unit that it was given in."""

    def __init__(self, physical: bool, notices: Notices | None = None) -> None:
        self.physical = physical
        self.notices = Notices() if notices is None else notices
        self.fluid_kind = "liquid"  # the plausible sizes of a fluid's keys depend on it
        self.unitless_fields: dict[str, str] = {}  # the SI unit of each cell property that came with none
        self.start: datetime | None = None  # time 0, once a schedule has dated it
        self.scalars: dict[str, tuple[float, str, str]] = {}
        self.measures: dict[str, Measure] = {}  # of the scalars

    def conversion(self, unit: str | None, measure: Measure) -> tuple[str, float, float]:
        """The SI unit that `unit` is a kind of, and the factor and offset to the measure's own unit."""
        if not unit:
            return measure.unit, 1.0, 0.0
        if not self.physical:
            raise InputError(f"has the unit {unit!r}, but a case without [fluid] is scaled. Remove it, or add [fluid].")
        if mistaken := units.kind_of(unit, measure.hints):
            raise InputError(f"the unit {unit!r} is of the wrong kind. {measure.hints[mistaken]}")
        si_unit, factor, offset = units.matching(unit, (measure.unit, *measure.alternatives))
        return si_unit, factor * measure.alternatives.get(si_unit, 1.0), offset

    def note_unit(self, key: str, unit: str | None, si_unit: str, measure: Measure) -> None:
        """Say how a unit was taken, if it could have been meant otherwise."""
        for text in (
            second_sense(unit or ""),
            None if states_its_conditions(unit or "") else measure.remarks.get(si_unit),
        ):
            if text:
                self.notices.add(re.sub(r"\.\d+\.1$", "", key), text)  # once for a whole schedule

    def _parse(self, raw: float | str, variables: tuple[str, ...]) -> tuple[float | Expression, str]:
        """A number or an expression, and its unit."""
        if not isinstance(raw, str):
            return float(raw), ""
        quantity = units.split_quantity(raw)
        if quantity is None or _ARITHMETIC.search(quantity[1]):
            try:
                expression = Expression(raw, variables=variables)
            except InputError:
                if quantity is None or not (self.physical and re.match(r"t\s*/", quantity[1])):  # tonnes
                    raise
            else:
                return (expression if expression.variables else float(expression())), ""
        return units.number_and_unit(raw)

    def _piece(
        self, raw: float | str, key: str, measure: Measure, variables: tuple[str, ...], unit: str | None = None
    ) -> float | Formula:
        with about(key):
            given, own_unit = self._parse(raw, variables)
            if unit and own_unit:
                raise InputError(f"has two units, {own_unit!r} and {unit!r}. Remove one.")
            unit = unit or own_unit
            si_unit, factor, offset = self.conversion(unit, measure)
            self.note_unit(key, unit, si_unit, measure)
            if isinstance(given, Expression):
                if not unit and self.physical:
                    self._doubt_expression(given, key, measure)
                return Formula(given, factor * measure.factor, offset * measure.factor + measure.offset)
            value = given * factor + offset
            doubt = self.physical and doubt_of_size(key, value, unit, measure.unit, self.fluid_kind)
            measure.check(value, "" if unit or not doubt else doubt[doubt.index(". ") + 1 :])
        if doubt:
            self.notices.add(key, doubt)
        own = measure.unit if self.physical else ""
        self.measures[key] = measure
        self.scalars[key] = (value, own, unit if unit and si_unit == measure.unit else own)
        return value * measure.factor + measure.offset

    def _doubt_expression(self, expression: Expression, key: str, measure: Measure) -> None:
        """Only if it is implausible at every distance and time, since the mesh is not known yet."""
        with np.errstate(all="ignore"):
            values = np.ravel(expression(**dict.fromkeys(expression.variables, np.geomspace(1e-2, 1e4, 7))))
        doubts = [doubt_of_size(key, abs(each), None, measure.unit, self.fluid_kind) for each in values.tolist()]
        if all(doubts) and np.isfinite(values).all():
            self.notices.add(
                key, f'its value of {doubts[0]} For an expression, write {{ expression = "...", unit = "..." }}.'
            )

    def number(self, raw: float | str, key: str, measure: Measure) -> float:
        value = self._piece(raw, key, measure, ())
        assert not isinstance(value, Formula)
        return value

    def numbers(self, raw: Iterable[float | str], key: str, measure: Measure) -> tuple[float, ...]:
        return tuple(self.number(each, f"{key}.{index}", measure) for index, each in enumerate(raw))

    def value(self, raw: Any, key: str, measure: Measure, variables: tuple[str, ...] = (*SPACE, "t")) -> Value:
        if isinstance(raw, ExpressionForm):
            return Value(key, (self._piece(raw.expression, key, measure, variables, raw.unit),))
        if isinstance(raw, ScheduleFile) and raw.model_fields_set == {"file"} and _is_of_cells(raw.file, key):
            raw = PropertyForm.model_construct(file=raw.file)
        if isinstance(raw, PropertyForm):
            return self._by_cell(raw, key, measure)
        if isinstance(raw, ScheduleFile):
            starts, pieces = self._schedule_file(raw, key, measure)
        elif isinstance(raw, list):
            starts = [self.number(row[0], f"{key}.{index}.0", Measure("s")) for index, row in enumerate(raw)]
            pieces = [self._piece(row[1], f"{key}.{index}.1", measure, variables) for index, row in enumerate(raw)]
        else:
            return Value(key, (self._piece(raw, key, measure, variables),))
        if starts[0] != 0:
            raise InputError(f"{key}: the schedule starts at {starts[0]:g}. Give it a first entry at time 0.")
        for entry, (earlier, later) in enumerate(pairwise(starts), 2):
            if later <= earlier:
                raise InputError(f"{key}: start times must rise, but entry {entry} has {later:g} after {earlier:g}.")
        return Value(key, tuple(pieces), tuple(starts[1:]))

    def _by_cell(self, raw: PropertyForm, key: str, measure: Measure) -> Value:
        cells = self.property(raw, key, measure)
        if key in self.unitless_fields and not isinstance(raw.file, InMemory) and measure.unit != "m":
            self.notices.add(key, f"the values have no `unit`, so they are read in {measure.unit}.")
        return Value(key, (ByCell(Expression("x"), offset=measure.offset, cells=cells),))

    def sizes(self, measure: Measure) -> dict[str, float]:
        """The SI units that a column may be in, each with its size in the measure's own."""
        return {measure.unit: 1.0, **measure.alternatives} if self.physical else {}

    def calendar(self, raw: Any, key: str) -> Calendar:
        """From a table's `start` and `date_order`. With no start, dates count from that of an earlier schedule."""
        if raw.start is None:
            return Calendar(self.start, raw.date_order, implied=self.start is not None)
        with about(f"{key}.start"):
            return Calendar(moment(raw.start), raw.date_order)

    def _schedule_file(self, raw: ScheduleFile, key: str, measure: Measure) -> tuple[list[float], list[Any]]:
        time_unit, unit = raw.units or (None, None)
        with about(f"{key}.units"):
            self.conversion(time_unit, TIME)
            self.conversion(unit, measure)
        # A liquid's case may count all its pressures from the atmosphere's.
        gauge = unit is not None and self.fluid_kind == "liquid"
        roles = _ROLES.get(key.rpartition(".")[2], ("rate",))
        name = key.split(".")[1] if key.startswith("well.") else ""
        value = Wanted(key.rpartition(".")[2], roles, self.sizes(measure), unit, gauge, name)
        wanted, calendar = (
            [Wanted("start time", ("time",), self.sizes(TIME), time_unit), value],
            self.calendar(raw, key),
        )
        found = read_columns(read_table(raw.file, f"{key}.file"), wanted, raw.columns, calendar)
        for remark in found.remarks:
            self.notices.add(f"{key}.file", remark)
        self.start = self.start or found.start or calendar.start
        times, column = found.columns
        starts, values = units.convert(times.values, times.unit or "s", "s"), column.values
        if times.is_clock and (np.diff(starts) > 0).all() and starts[0] < 0:
            if calendar.implied:
                raise InputError(f"{key}: begins before an earlier schedule, at whose start time is 0. Give `start`.")
            begun = int(np.flatnonzero(starts <= 0)[-1])  # the row that holds at time 0
            starts, values = np.maximum(starts[begun:], 0), values[begun:]
        if starts[0] > 0 and found.remarks:
            raise InputError(f"{key}: {raw.file} has no value for time 0. Give it one; {' '.join(found.remarks)}")
        si_unit, factor, offset = self.conversion(column.unit, measure)
        self.note_unit(key, column.unit, si_unit, measure)
        values = values * factor + offset
        with about(f"{key}: each value of {raw.file}", " "):
            measure.check(float(np.min(values)))
            measure.check(float(np.max(values)))
        return starts.tolist(), (values * measure.factor + measure.offset).tolist()

    def property(self, raw: Any, key: str, measure: Measure) -> Property:
        """A property given by a number, an expression, a file or the mesh's data."""
        if not isinstance(raw, PropertyForm):
            raw = PropertyForm.model_construct(expression=raw)
        if raw.expression is not None:
            piece = self._piece(raw.expression, key, measure, SPACE, raw.unit)
            return Pointwise(key, piece) if isinstance(piece, Formula) else Constant(key, piece)
        with about(f"{key}.unit"):
            _, factor, offset = self.conversion(raw.unit, measure)
            if offset:
                raise InputError(f"a field cannot be in {raw.unit}, whose zero is offset. Use {measure.unit}.")
        factor *= measure.factor
        unitless_permeability = self.physical and measure.unit == "m^2" and not raw.unit
        if self.physical and not raw.unit:
            self.unitless_fields[key] = measure.unit
        if raw.cell_data is not None:
            return CellData(key, raw.cell_data, factor, unitless_permeability)
        if raw.file is None:
            raise InputError(f"{key}: takes no formula or correlation. Give a value, an expression or a file.")
        if isinstance(raw.file, InMemory):
            return NumpyField(key, Path("the array"), factor, raw.file.value)
        path = existing(raw.file, f"{key}.file")
        if path.suffix.lower() == ".npy":
            if raw.keyword or raw.column:
                raise InputError(f"{key}: a .npy file has no keywords or columns. Give `file` and `unit` alone.")
            return NumpyField(key, path, factor)
        if raw.keyword:
            return KeywordField(key, path, factor, raw.keyword, unitless_permeability)
        if {".inc", ".grdecl"}.intersection(suffix.lower() for suffix in path.suffixes) and raw.column is None:
            raise InputError(f'{key}.keyword: missing. Name the keyword to read from {path}, such as "PERMX".')
        return self._table_field(raw, key, path, measure, factor)

    def _grid_field(self, array: ArrayFile, unit: str | None, key: str, measure: Measure) -> Property:
        sizes, remarks = self.sizes(measure), list[str]()
        declared = [each for each in declared_units(array.preamble) if units.kind_of(each.unit, sizes)]
        unit = declared_unit(declared, Wanted("field", (), sizes, unit), remarks) or unit
        self._note_field(key, unit, remarks)
        size = tuple(self.scalars[name][0] for axis in range(3) if (name := f"mesh.size.{axis}") in self.scalars)
        factor = self.conversion(unit, measure)[1] * measure.factor
        return GridField(key, array.path, factor, self.notices, size, 0.0 if _ZERO_IF_MISSING.search(key) else None)

    def _note_field(self, key: str, unit: str | None, remarks: list[str]) -> None:
        if unit:
            self.unitless_fields.pop(key, None)
        for remark in remarks:
            self.notices.add(key, remark.replace("`units`", "`unit`"))

    def _table_field(self, raw: PropertyForm, key: str, path: Path, measure: Measure, factor: float) -> Property:
        """Rows and columns, or a table's column, whose header may give the unit."""
        with about(key):
            if raw.column is None and (array := ArrayFile(path)).is_array():
                return self._grid_field(array, raw.unit, key, measure)
        head = table_head(path, key, single=raw.column is None)
        place = head.dialect.numeric[-1] if raw.column is None else head.index(raw.column)
        if raw.column is not None or len(head.dialect.numeric) == 1:
            headed = HeadedTable(head)
            unit = column_unit(headed, place, Wanted("field", (), self.sizes(measure), raw.unit))
            factor = self.conversion(unit, measure)[1] * measure.factor
            self._note_field(key, unit, headed.remarks)
        return TableField(key, path, factor, raw.column, _position_columns(HeadedTable(head), place), self.notices)
