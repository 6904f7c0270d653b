"""A model's units of length and time: as it declares them, or as the case does."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from forchpetsc import InputError
from forchpetsc.errors import about
from forchpetsc.units import matching

from .model import Model, Options

_LENGTHS = {"METERS": "m", "FEET": "ft", "CENTIMETERS": "cm"}
_TIMES = {"SECONDS": "s", "MINUTES": "min", "HOURS": "hour", "DAYS": "day", "YEARS": "year"}


@dataclass(frozen=True)
class Units:
    length: str
    time: str
    metres: float
    seconds: float
    unknown: tuple[str, ...]  # the keys of `[model]` that would settle them; until then, metres and days stand in

    @staticmethod
    def of(model: Model, given: Mapping[str, Any]) -> "Units":
        length = _chosen(_declared(model.grid.options, "LENGTH_UNITS", _LENGTHS), given, "length_unit", "m")
        time = _chosen(_declared(model.timing.options, "TIME_UNITS", _TIMES), given, "time_unit", "s")
        unknown = tuple(key for key, unit in (("length_unit", length), ("time_unit", time)) if unit is None)
        length, time = length or "m", time or "day"
        return Units(length, time, _size(length, "m"), _size(time, "s"), unknown)

    @staticmethod
    def declared_metres(model: Model) -> float | None:
        unit = _declared(model.grid.options, "LENGTH_UNITS", _LENGTHS)
        return None if unit is None else _size(unit, "m")


def _size(unit: str, si_unit: str) -> float:
    return matching(unit, (si_unit,))[1]


def _declared(options: Options, keyword: str, names: Mapping[str, str]) -> str | None:
    """MODFLOW takes any other word for undefined."""
    return names.get("".join(options[keyword][-1].words[1:2]).upper()) if keyword in options else None


def _chosen(declared: str | None, given: Mapping[str, Any], key: str, si_unit: str) -> str | None:
    if key not in given:
        return declared
    with about(f"model.{key}"):
        size = _size(str(given[key]), si_unit)
        if declared and abs(size / _size(declared, si_unit) - 1) > 1e-9:
            raise InputError(f"the model declares its own, {declared}. Remove this key, or change the model.")
    return str(given[key])
