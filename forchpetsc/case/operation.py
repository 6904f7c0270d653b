"""How wells are operated, in SI: their periods, groups and connections."""

from bisect import bisect_left
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf
from typing import Generic, TypeVar

from ..physics.lift_table import LiftTable
from .values import Value

_ROUNDING = 1e-13  # of a time
T = TypeVar("T")


@dataclass(frozen=True)
class Periods(Generic[T]):
    key: str
    starts: tuple[float, ...]
    items: tuple[T, ...]

    def place(self, t: float) -> int:
        """At a change the earlier period still holds, because a step is evaluated at its end."""
        return max(bisect_left(self.starts, t * (1 - _ROUNDING)) - 1, 0)

    def at(self, t: float) -> T:
        return self.items[self.place(t)]

    @cached_property
    def changes(self) -> Value:
        """A schedule that jumps whenever a period begins."""
        return Value(self.key, tuple(map(float, range(len(self.starts)))), self.starts[1:])


@dataclass(frozen=True)
class WellPeriod:
    """Rates have no sign, and are of mass, but for `reservoir_rate`."""

    sign: int  # 1 for a producer, -1 for an injector, 0 if it is stopped or shut
    is_shut: bool = False
    rate: float = inf
    reservoir_rate: float = inf
    pressure_limit: float | None = None
    wellhead_limit: float | None = None
    lift_table: LiftTable | None = None
    group: str | None = None
    group_control: bool = True
    guide_rate: float | None = None
    efficiency: float = 1.0
    observed_pressure: float | None = None


@dataclass(frozen=True)
class Operation:
    """Of a well that has more than a rate and a limit of pressure.

    A well without `periods` in the case has one here, which its own rate, limit and `wellhead_limit` fill in.
    """

    periods: Periods[WellPeriod]
    is_filled_in: bool = False
    wellhead_limit: Value | None = None

    @property
    def rates(self) -> Value:
        """Those that its periods ask for, positive if it produces, and 0 where they name none."""
        pieces = tuple(each.sign * each.rate if each.rate < inf else 0.0 for each in self.periods.items)
        return Value(self.periods.key.removesuffix("periods") + "rate", pieces, self.periods.starts[1:])

    def at(self, t: float, rate: Value, limit: Value | None) -> WellPeriod:
        period = self.periods.at(t)
        if not self.is_filled_in:
            return period
        lowest, at_head = (float(value.at(None, t)) if value else None for value in (limit, self.wellhead_limit))
        target = inf if period.sign else float(rate.at(None, t))
        sign = (target > 0) - (target < 0)
        return replace(period, sign=sign, rate=abs(target), pressure_limit=lowest, wellhead_limit=at_head)


@dataclass(frozen=True)
class GroupTarget:
    rate: Value | None = None
    reservoir_rate: Value | None = None
    reinjection: float | None = None
    source: str = ""  # the group whose production is reinjected
    guide_rate: float | None = None
    group_control: bool = True

    @property
    def binds(self) -> bool:
        return bool(self.rate or self.reservoir_rate or self.reinjection is not None)


@dataclass(frozen=True)
class GroupPeriod:
    parent: str | None
    efficiency: float
    production: GroupTarget
    injection: GroupTarget

    def target(self, sign: int) -> GroupTarget:
        return self.production if sign > 0 else self.injection


@dataclass(frozen=True)
class WellGroup:
    name: str
    periods: Periods[GroupPeriod]

    @property
    def values(self) -> list[Value]:
        targets = [period.target(sign) for period in self.periods.items for sign in (1, -1)]
        given = [value for each in targets for value in (each.rate, each.reservoir_rate) if value]
        return [self.periods.changes, *(value for value in given if value.changes)]


@dataclass(frozen=True)
class Connection:
    """NaN stands for a default."""

    cell: tuple[int, ...]  # i, j and k, from 1
    axis: int
    radius: float
    skin: float
    factor: float
    kh: float
    equivalent_radius: float
    d_factor: float  # for each unit of the mass rate
    d_factor_viscosity: float
    start: float
    end: float
