"""Sharing the targets of a tree of groups among their wells, by guide rates.

Under a target, each member gives one common level times its guide rate, or the most that it can if that is less. A
group's rate is then a concave broken line in the level, on which Newton's method from 0 ends after a few pieces.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from math import inf

_ROUNDING = 1e-12


@dataclass
class Member:
    """A well, or a group with its `members`. Rates are those while it flows.

    Attributes:
        most: A well's greatest rate, or a group's target.
        guide: A group that has none lets its members stand for themselves.
        follows: Whether a target above it may cut it back.
        efficiency: The share of its rate that its parent counts.
        rate: What it is to give, once `share_out` has been called above it.
    """

    most: float = inf
    guide: float | None = None
    follows: bool = True
    efficiency: float = 1.0
    members: list["Member"] | None = None
    rate: float = field(default=0.0, init=False)

    def _cap(self, level: float) -> tuple[float, float, float]:
        """Its greatest rate at its parent's level, the slope of that by the level, and the level for its members."""
        if not self.follows or level == inf:
            return self.most, 0.0, inf
        if self.guide is None:
            return self.most, 0.0, level
        return (level * self.guide, self.guide, inf) if level * self.guide < self.most else (self.most, 0.0, inf)

    def _at(self, level: float) -> tuple[float, float]:
        """Its rate at its parent's level, and the slope."""
        cap, slope, inner = self._cap(level)
        return (cap, slope) if self.members is None else min((cap, slope), self._total(inner))

    def _total(self, level: float) -> tuple[float, float]:
        parts = [(member.efficiency, *member._at(level)) for member in self.members or ()]
        return sum(share * rate for share, rate, _ in parts), sum(share * slope for share, _, slope in parts)

    def share_out(self, level: float = inf) -> None:
        """Set its `rate`, and that of all within it."""
        cap, _, inner = self._cap(level)
        if self.members is None:
            self.rate = cap
            return
        if self._total(inner)[0] > cap:
            inner = 0.0
            for _ in range(2 + 2 * sum(1 for _ in self._within())):
                total, slope = self._total(inner)
                if total >= cap * (1 - _ROUNDING) or not slope:
                    break
                inner += (cap - total) / slope
        for member in self.members:
            member.share_out(inner)
        self.rate = sum(member.efficiency * member.rate for member in self.members)

    def _within(self) -> Iterator["Member"]:
        for member in self.members or ():
            yield member
            yield from member._within()
