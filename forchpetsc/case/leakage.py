"""Resistances to a given pressure outside: at a boundary, and through the top of a layer."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from .. import units
from ..errors import InputError
from ..physics.fluids import Fluid
from ..units import STANDARD_GRAVITY
from . import schema
from .reader import Measure, Reader
from .resolved import TermSpec
from .values import Property, Value

NAME = "leakage"  # among the boundaries, in results
BY_PRESSURE = "Pa*s/m"


@dataclass(frozen=True)
class Leakage(TermSpec):
    """Through the top of one material's cells."""

    value: Value
    material: int
    resistance: Property  # in Pa s/m


def resistance_measure(raw: Any, key: str, fluid: Fluid, gravity: float) -> Measure:
    """To the pressure drop for a unit of Darcy velocity. A liquid's may be a time, which is the drop of head."""
    if not fluid.physical:
        return Measure("1", positive=True)
    if fluid.vacuum is None:
        weight = fluid.reference_density * (gravity or STANDARD_GRAVITY)
        return Measure("s", positive=True, alternatives={BY_PRESSURE: 1 / weight}, factor=weight)
    if is_a_time(raw):
        raise InputError(
            f"{key}: a time is a head over a velocity, and a gas has no head. Give the pressure drop over the Darcy "
            'velocity, such as "1e6 Pa*s/m". For a thin layer that is viscosity times thickness over permeability.'
        )
    return Measure(BY_PRESSURE, positive=True)


def is_a_time(raw: Any) -> bool:
    quantity = units.split_quantity(raw) if isinstance(raw, str) else None
    unit = quantity[1] if quantity else getattr(raw, "unit", None)
    try:
        return bool(unit and units.matching(unit, ("s",)))
    except InputError:
        return False


def resolve_leakages(
    file: schema.CaseFile, reader: Reader, fluid: Fluid, gravity: float, state: Callable[[schema.State, str], Value]
) -> tuple[Leakage, ...]:
    """One for each material that has any. A region's keys override those of [leakage]."""
    tables = [(NAME, file.leakage), *((f"region.{i}.{NAME}", each.leakage) for i, each in enumerate(file.region))]
    found: list[Leakage] = []
    for material, (key, table) in enumerate(tables):
        value, resistance = (found[0].value, found[0].resistance) if file.leakage and material else (None, None)
        if table is False or (table is None and value is None):
            continue
        if table is True:
            raise InputError(f"{key}: should be a table, or false for no leakage.")
        if table and any(each is not None for each in (table.head, table.pressure, table.density)):
            value = state(table, key)
        if table and table.resistance is not None:
            given = table.resistance, f"{key}.resistance"
            resistance = reader.property(*given, resistance_measure(*given, fluid, gravity))
        if value is None or resistance is None:
            beyond = "`head` or `pressure`" if fluid.physical else "`density`"
            raise InputError(f"{key}: give `resistance`, and the {beyond} beyond it.")
        found.append(Leakage(key, NAME, (), value, material, resistance))
    if found and any(NAME in (each.on if isinstance(each.on, list) else [each.on]) for each in file.boundary):
        raise InputError(f"{NAME}: its rate is reported as that of a boundary {NAME!r}. Rename that group.")
    if found and file.problem:
        raise InputError(f"{found[0].key}: a [problem] sets its own source. Remove either.")
    return tuple(found)
