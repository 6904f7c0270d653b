"""The keys by which wells are operated: connections, periods, groups and lift tables."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise
from math import inf, isnan, nan
from typing import Any

import numpy as np

from ..errors import InputError, about, suggestion
from ..physics.fluids import Fluid
from ..physics.lift_table import LiftTable
from . import schema, well_schema
from .fluid import mass_measure
from .operation import Connection, GroupPeriod, GroupTarget, Operation, Periods, WellGroup, WellPeriod
from .reader import Measure, Reader
from .resolved import Well, WellPath
from .values import Value

_TIME, _LENGTH, _PRESSURE = Measure("s", minimum=0), Measure("m", positive=True), Measure("Pa")
_VOLUME_RATE, _CONDUCTANCE = Measure("m^3/s", minimum=0), Measure("m^3", positive=True)
_SIGNS = {"producer": 1, "injector": -1, "stopped": 0, "shut": 0}
OWN_KEYS = ("wellhead_pressure", "wellhead_limit", "lift_table", "group", "guide_rate", "efficiency")


class Operations:
    """Its numbers are no parameters of a fit, so it reads them apart from the case's."""

    def __init__(self, file: schema.CaseFile, reader: Reader, fluid: Fluid, gravity: float, steady: bool) -> None:
        self.reader, self._fluid, self._steady = Reader(reader.physical, reader.notices), fluid, steady
        self.reader.fluid_kind = reader.fluid_kind
        self._rate = replace(mass_measure(fluid, "kg/s", "m^3/s"), minimum=0)
        self.d_factor = Measure("s/m^3", minimum=0, factor=1 / fluid.reference_density)
        for table, entries in (("group", file.group), ("lift_table", file.lift_table)):
            names = [each.name for each in entries]
            if names and not fluid.physical:
                raise InputError(f"{table}: a case without [fluid] is scaled and has none. Remove it, or add [fluid].")
            if twice := [name for index, name in enumerate(names) if name in names[:index]]:
                raise InputError(f"{table}.{twice[0]}.name: another has that name. Rename one.")
        self._names = {each.name: each.name for each in file.group}
        self._tables = {each.name: self._lift_table(each, gravity) for each in file.lift_table}
        self.groups = tuple(map(self._group, file.group))
        self._refuse_loops()

    def _numbers(self, table: Any, key: str, **measures: Measure) -> dict[str, Any]:
        """Those of the keys that the table has."""
        given = ((name, getattr(table, name), measure) for name, measure in measures.items())
        return {
            name: self.reader.number(raw, f"{key}.{name}", measure) for name, raw, measure in given if raw is not None
        }

    def _value(self, raw: Any, key: str, measure: Measure) -> Value | None:
        value = None if raw is None else self.reader.value(raw, key, measure, ("t",))
        if value and value.changes and self._steady:
            raise InputError(f"{key}: is a schedule, but the case is steady. Give one value, or give time.end.")
        return value

    @staticmethod
    def _find(name: str | None, known: dict[str, Any], key: str, table: str) -> Any:
        if name is not None and name not in known:
            raise InputError(
                f"{key}: there is no [[{table}]] named {name!r}. {suggestion(name, known) if known else 'Add it.'}"
            )
        return known.get(name or "")

    def _periods(self, tables: Sequence[Any], key: str, resolve: Callable[[Any, str], Any]) -> Periods[Any]:
        starts = tuple(self.reader.number(each.start, f"{key}.{at}.start", _TIME) for at, each in enumerate(tables))
        if starts[0] or any(later <= earlier for earlier, later in pairwise(starts)):
            raise InputError(f"{key}: the first must start at 0, and each other after the one before. Sort them.")
        if self._steady and len(starts) > 1:
            raise InputError(f"{key}: there are several, but the case is steady. Give one, or give time.end.")
        return Periods(key, starts, tuple(resolve(each, f"{key}.{at}") for at, each in enumerate(tables)))

    def _lift_table(self, table: well_schema.LiftTable, gravity: float) -> LiftTable:
        key, numbers = f"lift_table.{table.name}", self.reader.numbers
        rates = np.array(numbers(table.rates, f"{key}.rates", self._rate))
        heads = np.array(numbers(table.wellhead_pressures, f"{key}.wellhead_pressures", _PRESSURE))
        for name, axis in (("rates", rates), ("wellhead_pressures", heads)):
            if (np.diff(axis) <= 0).any():
                raise InputError(f"{key}.{name}: must rise. Sort them, with the `pressures`.")
        if len(table.pressures) != len(heads) or {len(row) for row in table.pressures} != {len(rates)}:
            raise InputError(
                f"{key}.pressures: give {len(heads)} rows, one for each wellhead pressure, of {len(rates)}."
            )
        with about(f"{key}.unit"):
            self.reader.conversion(table.unit, _PRESSURE)
        rows = [
            [f"{raw} {table.unit}" if table.unit and not isinstance(raw, str) else raw for raw in row]
            for row in table.pressures
        ]
        pressures = [numbers(row, f"{key}.pressures.{index}", _PRESSURE) for index, row in enumerate(rows)]
        if table.datum is not None and not gravity:
            raise InputError(f"{key}.datum: has no effect without gravity. Remove it, or set fluid.gravity = true.")
        return LiftTable(rates, heads, np.array(pressures), self._numbers(table, key, datum=Measure("m")).get("datum"))

    def _group(self, table: well_schema.Group) -> WellGroup:
        def period(state: Any, key: str) -> GroupPeriod:
            production, injection = (
                self._target(getattr(state, way), f"{key}.{way}", table.name) for way in ("production", "injection")
            )
            if production.reinjection is not None:
                raise InputError(f"{key}.production.reinjection: is a target for injection. Move it there.")
            parent = self._find(state.parent, self._names, f"{key}.parent", "group")
            return GroupPeriod(parent, state.efficiency or 1.0, production, injection)

        key = f"group.{table.name}"
        if table.periods:
            return WellGroup(table.name, self._periods(table.periods, f"{key}.periods", period))
        return WellGroup(table.name, Periods(f"{key}.periods", (0.0,), (period(table, key),)))

    def _target(self, table: well_schema.GroupTarget | None, key: str, own: str) -> GroupTarget:
        if table is None:
            return GroupTarget()
        return GroupTarget(
            rate=self._value(table.rate, f"{key}.rate", self._rate),
            reservoir_rate=self._value(table.reservoir_rate, f"{key}.reservoir_rate", _VOLUME_RATE),
            source=self._find(table.reinjection_from, self._names, f"{key}.reinjection_from", "group") or own,
            group_control=table.group_control,
            **self._numbers(
                table, key, reinjection=Measure("1", minimum=0), guide_rate=replace(self._rate, positive=True)
            ),
        )

    def _refuse_loops(self) -> None:
        periods = {group.name: group.periods for group in self.groups}
        for start in sorted({start for each in periods.values() for start in each.starts}):
            for name in periods:
                above: str | None = name
                for _ in periods:
                    above = above and periods[above].at(start * (1 + 1e-12)).parent
                if above:
                    raise InputError(f"group.{name}.parent: the groups above it lie within each other. Mend the tree.")

    def _shared(self, table: Any, key: str, has_wellhead: bool) -> dict[str, Any]:
        """The keys that a period and a well both have."""
        if has_wellhead and table.lift_table is None:
            raise InputError(f"{key}.lift_table: missing. A pressure at the wellhead needs it.")
        return self._numbers(table, key, guide_rate=replace(self._rate, positive=True)) | {
            "lift_table": self._find(table.lift_table, self._tables, f"{key}.lift_table", "lift_table"),
            "group": self._find(table.group, self._names, f"{key}.group", "group"),
            "efficiency": table.efficiency or 1.0,
        }

    def _well_period(self, table: well_schema.WellPeriod, key: str) -> WellPeriod:
        pressure = replace(_PRESSURE, positive=self._fluid.vacuum is not None)
        limits = self._numbers(
            table, key, rate=self._rate, reservoir_rate=_VOLUME_RATE, pressure_limit=pressure, wellhead_limit=pressure
        )
        if bool(limits) != bool(_SIGNS[table.status]):
            mend = f"Remove `{next(iter(limits))}`" if limits else "Give a rate or a limit of pressure"
            raise InputError(f"{key}: the status {table.status!r} {'takes no' if limits else 'needs a'} limit. {mend}.")
        limits |= self._shared(table, key, "wellhead_limit" in limits) | self._numbers(
            table, key, observed_pressure=pressure
        )
        return WellPeriod(_SIGNS[table.status], table.status == "shut", group_control=table.group_control, **limits)

    def operation(self, table: schema.Well, key: str) -> Operation | None:
        """None for a well that has only a rate, a pressure or a limit."""
        named = [name for name in ("periods", *OWN_KEYS) if getattr(table, name) is not None]
        named += ["crossflow"] * (not table.crossflow) + ["connections"] * any(
            each.start or each.end is not None for each in table.connections or ()
        )
        if not named:
            return None
        if not self._fluid.physical:
            raise InputError(
                f"{key}.{named[0]}: a case without [fluid] is scaled and has none. Remove it, or add [fluid]."
            )
        if table.periods:
            return Operation(self._periods(table.periods, f"{key}.periods", self._well_period))
        if table.rate is None and table.wellhead_pressure is None:
            raise InputError(
                f"{key}.{named[0]}: a well at a given pressure may flow either way. Give it a `rate` with a "
                "`pressure_limit`, or `periods`."
            )
        name = "wellhead_limit" if table.wellhead_pressure is None else "wellhead_pressure"
        wellhead = self._value(getattr(table, name), f"{key}.{name}", _PRESSURE)
        period = WellPeriod(int(table.rate is None), **self._shared(table, key, wellhead is not None))
        return Operation(Periods(f"{key}.periods", (0.0,), (period,)), True, wellhead)

    def checked(self, well: Well, reader: Reader) -> Well:
        """With its connections completed from its own keys. `reader` is the case's."""
        if not self._fluid.physical and (well.d_factor is not None or well.uses_cell_mobility):
            raise InputError(f"{well.key}: a scaled case has no `d_factor` or `inflow`. Remove it, or add [fluid].")
        if well.openings and well.d_factor is not None:
            raise InputError(f"{well.key}.d_factor: its connections open and close. Give each its own D-factor.")
        if well.operation:  # the controls are chosen outside the operator, so no sensitivity could follow these
            for key in [key for key in reader.scalars if key.startswith((f"{well.key}.rate", f"{well.key}.pressure_"))]:
                del reader.scalars[key]
        if not well.connections:
            return well
        connections = tuple(
            replace(
                each,
                radius=(well.radius or nan) if isnan(each.radius) else each.radius,
                skin=well.skin if isnan(each.skin) else each.skin,
            )
            for each in well.connections
        )
        path = WellPath(
            f"{well.key}.connections", cells=tuple(each.cell for each in connections), axis=connections[0].axis
        )
        skin = sum(each.skin for each in connections) / len(connections)  # for the split of its losses
        return replace(well, connections=connections, path=path, radius=connections[0].radius, skin=skin)

    def connections(self, table: schema.Well, key: str) -> tuple[Connection, ...]:
        found = []
        for index, each in enumerate(table.connections or ()):
            where = f"{key}.connections.{index}"
            if each.radius is None and table.radius is None:
                raise InputError(f"{where}.radius: missing. Give it here, or give the well one.")
            measures = {"radius": _LENGTH, "skin": Measure("1"), "factor": _CONDUCTANCE, "kh": _CONDUCTANCE}
            measures |= {"equivalent_radius": _LENGTH, "d_factor": self.d_factor}
            measures["d_factor_viscosity"] = Measure("Pa*s", positive=True)
            values = (
                dict.fromkeys(measures, nan)
                | {"end": inf}
                | self._numbers(each, where, start=_TIME, end=_TIME, **measures)
            )
            if values["end"] <= values["start"] or (self._steady and (values["start"] or values["end"] < inf)):
                raise InputError(f"{where}: `end` must come after `start`, and a steady case has neither. Mend them.")
            found.append(Connection(tuple(each.cell), "ijk".index(each.direction), **values))
        return tuple(found)
