"""What drives and watches the flow: the initial state, the source, boundaries, wells and probes."""

from collections.abc import Sequence
from typing import Any

from ..errors import InputError
from ..physics.fluids import Fluid, Liquid
from ..units import STANDARD_GRAVITY
from . import schema
from .fluid import mass_measure, require_liquid
from .leakage import resistance_measure
from .reader import SPACE, Measure, Reader
from .resolved import Boundary, Groups, MeshSpec, Probe, Well
from .values import Value
from .well_operation import Operations
from .well_paths import resolve_path

_LENGTH = Measure("m")


def groups(on: Any) -> Groups:
    return tuple(dict.fromkeys(on)) if isinstance(on, list) else (on,)


class Conditions:
    def __init__(self, reader: Reader, fluid: Fluid, gravity: float, mesh: MeshSpec, steady: bool) -> None:
        self.reader, self.fluid, self.gravity, self.mesh, self.steady = reader, fluid, gravity, mesh, steady
        self.heads: list[Value] = []  # all that have been read
        self._names: dict[str, str] = {}
        self._groups: dict[str | int, str] = {}

    def value(self, raw: Any, key: str, measure: Measure, variables: tuple[str, ...] = (*SPACE, "t")) -> Value:
        value = self.reader.value(raw, key, measure, variables)
        if self.steady and value.changes:
            raise InputError(f"{key}: is a schedule, but the case is steady. Give one value, or give time.end.")
        return value

    def _mass(self, unit: str, by_volume: str) -> Measure:
        return mass_measure(self.fluid, unit, by_volume)

    def state(self, table: schema.State, key: str, variables: tuple[str, ...] = (*SPACE, "t")) -> Value:
        if table.density is not None:
            if self.reader.physical:
                raise InputError(f"{key}.density: a case with [fluid] is held by pressure. Give `pressure`.")
            return self.value(table.density, f"{key}.density", Measure("1"), variables)
        if not self.reader.physical:
            name = "pressure" if table.head is None else "head"
            raise InputError(f"{key}.{name}: a case without [fluid] is scaled. Give `density`, or add [fluid].")
        if table.head is None:
            measure = Measure("Pa", positive=not isinstance(self.fluid, Liquid))
            return self.value(table.pressure, f"{key}.pressure", measure, variables)
        return self.head(table.head, f"{key}.head", variables)

    def head(self, raw: Any, key: str, variables: tuple[str, ...] = (*SPACE, "t")) -> Value:
        """As the pressure that it stands for."""
        instead = "`pressure_limit`" if key.endswith("_limit") else "`pressure`"
        liquid = require_liquid(self.fluid, key, instead)
        if self.gravity:
            raise InputError(f"{key}: a head already includes gravity. Give {instead}, or remove fluid.gravity.")
        measure = Measure("m", factor=liquid.reference_density * STANDARD_GRAVITY, offset=liquid.reference_pressure)
        self.heads.append(self.value(raw, key, measure, variables))
        return self.heads[-1]

    def _claim_groups(self, on: Any, key: str) -> Groups:
        for group in groups(on):
            if (other := self._groups.setdefault(group, key)) != key:
                raise InputError(f"{key}.on: {group!r} already has a condition from {other}. Keep one of them.")
        return groups(on)

    def claim_name(self, name: str, table: str) -> str:
        if name in self._names:
            raise InputError(f"{table}.{name}.name: a {self._names[name]} is already named {name!r}. Rename one.")
        self._names[name] = table
        return f"{table}.{name}"

    def _position(self, at: Sequence[Any], key: str) -> tuple[float, ...]:
        axes = 1 if self.mesh.radial else len(self.mesh.box or at)
        if len(at) != axes:
            raise InputError(f"{key}: has {len(at)} coordinate(s), but the mesh has {axes}. Give one for each axis.")
        return self.reader.numbers(at, key, _LENGTH)

    def initial(self, table: schema.Initial | None) -> Value | None:
        if table is None or getattr(table, "from") is not None:
            return None
        value = self.state(table, "initial")
        if value.changes:
            raise InputError(f"{value.key}: cannot be a schedule. Give the value at time 0.")
        return value

    def datum(self, table: schema.Initial | None) -> float | None:
        if table is None or table.datum is None:
            return None
        if not self.gravity:
            raise InputError("initial.datum: has no effect without gravity. Remove it, or set fluid.gravity = true.")
        return self.reader.number(table.datum, "initial.datum", _LENGTH)

    def source(self, table: schema.Source | None) -> Value | None:
        return None if table is None else self.value(table.rate, "source.rate", self._mass("kg/m^3/s", "1/s"))

    def _velocity(self, raw: Any, key: str) -> Value:
        if not self.reader.physical:
            raise InputError(f"{key}: a case without [fluid] is scaled. Give `flux`, or add [fluid].")
        if not isinstance(self.fluid, Liquid):
            self.reader.notices.add(
                key,
                "is the actual velocity, at the gas's density there. For standard conditions, give `flux`.",
            )
        return self.value(raw, key, Measure("m/s"))

    def boundary(self, table: schema.Boundary, index: int) -> Boundary:
        key = f"boundary.{index}"
        on = self._claim_groups(table.on, key)
        if table.velocity is not None:
            return Boundary(key, on, "velocity", self._velocity(table.velocity, f"{key}.velocity"))
        if table.resistance is not None:
            given = table.resistance, f"{key}.resistance"
            resistance = self.value(*given, resistance_measure(*given, self.fluid, self.gravity), SPACE)
            return Boundary(key, on, "leak", self.state(table, key), resistance)
        if table.flux is None:
            return Boundary(key, on, "state", self.state(table, key))
        return Boundary(key, on, "flux", self.value(table.flux, f"{key}.flux", self._mass("kg/m^2/s", "m/s")))

    def well(self, table: schema.Well, operations: Operations) -> Well:
        key, number = self.claim_name(table.name, "well"), self.reader.number
        connections, operation = operations.connections(table, key), operations.operation(table, key)
        if table.on is None and table.radius is None and not connections:
            raise InputError(f"{key}.radius: missing. A well {'at a point' if table.at else 'along a path'} needs it.")
        if table.datum is not None and not self.gravity:
            raise InputError(f"{key}.datum: has no effect without gravity. Remove it, or set fluid.gravity = true.")
        if operation and table.rate is None:
            value = operation.rates
        elif table.rate is None:
            value = self.state(table, key, ("t",))
        else:
            value = self.value(table.rate, f"{key}.rate", self._mass("kg/s", "m^3/s"), ("t",))
        well = Well(
            key=key,
            name=table.name,
            on=() if table.on is None else self._claim_groups(table.on, key),
            at=None if table.at is None else self._position(table.at, f"{key}.at"),
            radius=None if table.radius is None else number(table.radius, f"{key}.radius", Measure("m", positive=True)),
            skin=number(table.skin, f"{key}.skin", Measure("1")),
            kind="state" if table.rate is None and not operation else "rate",
            value=value,
            storage=number(table.storage, f"{key}.storage", Measure("m^3/Pa", minimum=0)),
            path=resolve_path(table, key, self.reader),
            datum=None if table.datum is None else number(table.datum, f"{key}.datum", _LENGTH),
            limit=self._limit(table, key),
            operation=operation,
            connections=connections,
            d_factor=None if table.d_factor is None else number(table.d_factor, f"{key}.d_factor", operations.d_factor),
            uses_cell_mobility=table.inflow == "cell-mobility",
            crossflow=table.crossflow,
        )
        return operations.checked(well, self.reader)

    def _limit(self, table: schema.Well, key: str) -> Value | None:
        """In a scaled case it bounds the density."""
        if table.head_limit is not None:
            return self.head(table.head_limit, f"{key}.head_limit", ("t",))
        if table.pressure_limit is None:
            return None
        measure = Measure("Pa" if self.reader.physical else "1", positive=self.fluid.vacuum is not None)
        return self.value(table.pressure_limit, f"{key}.pressure_limit", measure, ("t",))

    def probe(self, table: schema.Probe) -> Probe:
        key = self.claim_name(table.name, "probe")
        return Probe(key, table.name, self._position(table.at, f"{key}.at"))
