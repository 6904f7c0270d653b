"""The most that a well can give within its limits of pressure, at the bottom and at the wellhead."""

from dataclasses import dataclass
from enum import IntEnum
from math import inf
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..physics.lift_table import on_line


class Mode(IntEnum):
    """What governs a well. The history and checkpoints store the numbers."""

    SHUT = 0
    RATE = 1
    RESERVOIR_RATE = 2
    PRESSURE = 3
    WELLHEAD = 4
    GROUP = 5
    STOPPED = 6  # by its period, or since it would flow the wrong way
    DEAD = 7  # shut until its next period, since it cannot flow within its limits of pressure


class Point(NamedTuple):
    """A point of a well's inflow curve. `slope` is how much its rate grows, for each Pa of further drawdown."""

    rate: float  # positive in the well's own direction
    pressure: float
    slope: float = 0.0  # 0 if it is not known


class Limit(NamedTuple):
    """Where a well would work at its limit of pressure, which there rises by `slope` for each unit of the rate."""

    mode: Mode
    rate: float
    pressure: float
    slope: float = 0.0


@dataclass(frozen=True)
class Limits:
    """Of one well at one time.

    Attributes:
        sign: 1 for a producer, and -1 for an injector.
        rates, pressures: The lift curve at the wellhead limit, and at the well's own level; empty without one.
    """

    sign: int
    pressure: float | None
    rates: Array
    pressures: Array

    def at(self, rate: float) -> Limit | None:
        """The limit that is the tighter at a rate, if there is any."""
        limits = [] if self.pressure is None else [Limit(Mode.PRESSURE, rate, self.pressure)]
        if len(self.rates):
            pressure, slope = on_line(max(rate, 0.0), self.rates, self.pressures)
            limits.append(Limit(Mode.WELLHEAD, max(rate, 0.0), float(pressure), float(slope)))
        return max(limits, key=lambda limit: self.sign * limit.pressure, default=None)

    def loosest(self) -> Limit | None:
        """Where the lift curve leaves the most drawdown. From there a search moves toward the stable rate."""
        return self.at(float(self.rates[np.argmin(self.sign * self.pressures)]) if len(self.rates) else 0.0)

    def crossing(self, point: Point) -> Limit | None:
        """Where the tangent of the inflow curve at `point` meets the limits. A lift curve that falls at low rates may
        be met twice, and the higher rate is the stable one."""
        limits = []
        if self.pressure is not None:
            rate = point.rate + point.slope * self.sign * (point.pressure - self.pressure)
            limits.append(Limit(Mode.PRESSURE, rate, self.pressure))
        if len(self.rates):
            limits.append(self._lifted(point))
        return min(limits, key=lambda limit: (limit.mode != Mode.DEAD, limit.rate), default=None)

    def _lifted(self, point: Point) -> Limit:
        rates = np.append(0.0, self.rates[self.rates > 0])
        pressures = np.append(on_line(0.0, self.rates, self.pressures)[0], self.pressures[self.rates > 0])
        spare = self.sign * (point.pressure - pressures) - (rates - point.rate) / point.slope
        if not (spare > 0).any():
            return Limit(Mode.DEAD, 0.0, point.pressure)
        low = min(int(np.flatnonzero(spare > 0)[-1]), len(rates) - 2)
        if spare[low + 1] >= spare[low]:
            return Limit(Mode.WELLHEAD, inf, point.pressure)
        width = rates[low + 1] - rates[low]
        further, slope = (
            width * spare[low] / (spare[low] - spare[low + 1]),
            (pressures[low + 1] - pressures[low]) / width,
        )
        return Limit(Mode.WELLHEAD, float(rates[low] + further), float(pressures[low] + slope * further), float(slope))
