"""The units that a stored case is written in, which its results are shown in."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from datetime import datetime
from typing import Any

from ..case.settings import canonical_key
from ..errors import InputError
from ..io.tables.dates import moment
from ..units import KINDS, conversion, kind_of, number_and_unit

SI_UNITS = {**KINDS, "permeability": ("m^2",), "conductivity": ("m/s",)}
# Where a case gives each kind of quantity, in order of preference.
_GIVEN_AT = {
    "pressure": ("initial.pressure", "well.pressure", "boundary.pressure", "leakage.pressure"),
    "head": ("initial.head", "well.head", "boundary.head", "leakage.head", "river.stage", "drain.elevation"),
    "time": ("time.end",),
    "rate": ("well.rate",),
    "length": ("mesh.size", "mesh.thickness"),
    "permeability": ("medium.permeability", "region.medium.permeability"),
    "conductivity": ("medium.conductivity", "region.medium.conductivity"),
}


def shown_units(case: Mapping[str, Any]) -> dict[str, str]:
    """By kind: the unit in `output.units`, or else the first that the case gives such a quantity in."""
    chosen = dict(case.get("output", {}).get("units", {}))
    units = {}
    for kind, keys in _GIVEN_AT.items():
        given = [value for key in keys for value in _values_at(case, key.split("."))]
        if unit := _first_unit(given, SI_UNITS[kind]):
            units[kind] = unit
        elif kind == "head" and given:
            units[kind] = "m"
    if unit := _first_unit([case.get("mesh", {})], SI_UNITS["length"]):
        units["length"] = unit
    if "head" in chosen:
        units.pop("pressure", None)
    return units | chosen


def start_date(case: Mapping[str, Any]) -> datetime | None:
    """The date of time 0, if the case has one."""
    given = case.get("time", {}).get("start")
    return None if given is None else moment(given)


def parameter_unit(case: Mapping[str, Any], key: str, si_unit: str) -> str:
    """The unit that the case gives a scalar such as `law.beta` in, or else `si_unit`."""
    with suppress(InputError):
        key = canonical_key(dict(case), key)
    path = key.split(".")
    given = [*_values_at(case, path), *(_values_at(case, path[2:]) if path[0] in ("region", "fracture") else ())]
    return _first_unit(given[:1], (si_unit,)) or si_unit


def _values_at(value: Any, path: list[str]) -> Iterator[Any]:
    """A path that meets a list and gives no index goes through every entry."""
    if not path:
        yield value
    elif isinstance(value, Mapping) and path[0] in value:
        yield from _values_at(value[path[0]], path[1:])
    elif isinstance(value, list) and path[0].isdecimal():
        for entry in value[int(path[0]) :][:1]:
            yield from _values_at(entry, path[1:])
    elif isinstance(value, list):
        for entry in value:
            yield from _values_at(entry, path)


def _first_unit(values: Iterable[Any], si_units: tuple[str, ...]) -> str | None:
    """It passes over the rest of an expression, and a schedule's times."""
    for unit in dict.fromkeys(_units_in(values)):
        if si_unit := kind_of(unit, si_units):
            # A pint quantity is stored in base units, such as "second^1".
            return si_unit if conversion(unit, si_unit) == (1.0, 0.0) else unit
    return None


def _units_in(values: Iterable[Any]) -> Iterator[str]:
    for value in values:
        if isinstance(value, list):
            yield from _units_in(value)
        elif isinstance(value, Mapping):
            yield from filter(None, [value.get("unit"), *value.get("units", ())])
        elif isinstance(value, str):
            with suppress(InputError):
                if unit := number_and_unit(value)[1]:
                    yield unit
