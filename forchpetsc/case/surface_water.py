"""Recharge, evapotranspiration, rivers and drains: terms that act on each unit of the ground's area.

A level is held as the pressure that its head stands for.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from ..errors import InputError
from . import schema
from .conditions import Conditions, groups
from .fluid import require_liquid
from .groundwater_schema import Bed
from .leakage import resistance_measure
from .reader import Measure
from .resolved import Groups, TermSpec
from .values import Value

_SIZE = Measure("m", positive=True)


@dataclass(frozen=True)
class RechargeSpec(TermSpec):
    rate: Value  # m/s


@dataclass(frozen=True)
class EvapotranspirationSpec(TermSpec):
    rate: Value  # m/s
    surface: Value
    extinction_depth: Value  # m


@dataclass(frozen=True)
class BedSpec(TermSpec):
    value: Value  # a river's stage, or a drain's elevation
    path: tuple[tuple[float, ...], ...]  # x and y of each point; empty if it lies `on` groups
    width: Value | None
    resistance: Value  # Pa s/m


@dataclass(frozen=True)
class RiverSpec(BedSpec):
    bottom: Value


@dataclass(frozen=True)
class DrainSpec(BedSpec):
    pass


def resolve_surface_water(file: schema.CaseFile, conditions: Conditions) -> Iterator[TermSpec]:
    read = _Tables(conditions)
    for rain in file.recharge:
        key = read.key(rain.name, "recharge")
        rate = conditions.value(rain.rate, f"{key}.rate", Measure("m/s"))
        yield RechargeSpec(key, rain.name, read.ground(rain.on, file), None, rate)
    for loss in file.evapotranspiration:
        key = read.key(loss.name, "evapotranspiration")
        rate = conditions.value(loss.rate, f"{key}.rate", Measure("m/s", minimum=0))
        surface = read.level(loss.surface, f"{key}.surface")
        depth = conditions.value(loss.extinction_depth, f"{key}.extinction_depth", _SIZE)
        yield EvapotranspirationSpec(key, loss.name, read.ground(loss.on, file), None, rate, surface, depth)
    for river in file.river:
        bed = read.bed(river, "river", "stage")
        yield RiverSpec(**bed, bottom=read.level(river.bottom, f"{bed['key']}.bottom"))
    for drain in file.drain:
        yield DrainSpec(**read.bed(drain, "drain", "elevation"))


def has_vertical_axis(file: schema.CaseFile) -> bool:
    """Whether a mesh of fewer than three dimensions is a section."""
    is_cut = file.aquifer is not None and file.aquifer.unconfined and file.aquifer.bottom is None
    return is_cut or file.mesh.axisymmetric or bool(file.fluid and file.fluid.gravity)


class _Tables:
    def __init__(self, conditions: Conditions) -> None:
        self._conditions, self._reader, self._fluid = conditions, conditions.reader, conditions.fluid

    def key(self, name: str, table: str) -> str:
        key = self._conditions.claim_name(name, table)
        require_liquid(self._fluid, key, "[fluid] without a `kind`, which is water")
        return key

    def ground(self, on: Any, file: schema.CaseFile) -> Groups:
        """None stands for all cells of a plan."""
        axes = len(file.mesh.box or ())
        if on is None and axes and (axes == 3 or has_vertical_axis(file)):
            return (f"{'xyz'[axes - 1]}max",)
        return () if on is None else groups(on)

    def level(self, raw: Any, key: str) -> Value:
        if self._conditions.gravity:
            raise InputError(f"{key}: is a head, which already includes gravity. Remove fluid.gravity, and give heads.")
        return self._conditions.head(raw, key)

    def bed(self, table: Bed, kind: str, level_name: str) -> dict[str, Any]:
        key = self.key(table.name, kind)
        if table.path and table.width is None:
            raise InputError(f"{key}.width: missing. A bed along a `path` needs it.")
        level = self.level(getattr(table, level_name), f"{key}.{level_name}")
        resistance = table.resistance, f"{key}.resistance"
        points = enumerate(table.path or ())
        return {
            "key": key,
            "name": table.name,
            "on": () if table.on is None else groups(table.on),
            "value": level,
            "path": tuple(self._reader.numbers(each, f"{key}.path.{index}", Measure("m")) for index, each in points),
            "width": None if table.width is None else self._conditions.value(table.width, f"{key}.width", _SIZE),
            "resistance": self._conditions.value(*resistance, resistance_measure(*resistance, self._fluid, 0.0)),
        }
