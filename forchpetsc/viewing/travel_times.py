"""How the report shows particles' travel times."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .display import Display
from .tables import number

_TIME_UNITS = {"s": 1.0, "min": 60.0, "h": 3600.0, "day": 86400.0, "year": 365.25 * 86400}


class Clock(NamedTuple):
    """The unit in which travel times are shown."""

    seconds: float
    unit: str

    @classmethod
    def suiting(cls, particles: Sequence[Mapping[str, Any]], display: Display) -> "Clock":
        """The longest of which a typical time has two. The case's own may be far too short."""
        if not display.physical:
            return cls(1.0, "")
        typical = np.median([each["time"] for each in particles])
        return max(cls(seconds, unit) for unit, seconds in _TIME_UNITS.items() if unit == "s" or 2 * seconds <= typical)

    def number(self, time: float) -> str:
        return number(time / self.seconds, 4)
