"""Inputs that may vary: a Value in space and time, a Property from cell to cell. All give SI."""

from bisect import bisect_left
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..physics.expressions import Expression

# A sum of steps can pass a schedule's start by rounding alone.
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Formula:
    """An expression, and the conversion of its result to SI."""

    expression: Expression
    factor: float = 1.0
    offset: float = 0.0

    def __call__(self, known: Mapping[str, Any]) -> Any:
        result = self.expression(**{name: known[name] for name in self.expression.variables})
        return result if (self.factor, self.offset) == (1, 0) else result * self.factor + self.offset


@dataclass(frozen=True, eq=False)
class ByCell(Formula):
    """Values from a file or an array. They belong to cells, so at mere points they are NaN."""

    cells: "Property" = field(kw_only=True)  # to which `offset` is added

    def __call__(self, known: Mapping[str, Any]) -> Any:
        return np.full(np.shape(known["x"]), np.nan)

    def __eq__(self, other: object) -> bool:
        return self is other  # the same file may hold other values by now

    def __hash__(self) -> int:
        return id(self)


@dataclass(frozen=True)
class Value:
    """An initial state, a source, or what a boundary or a well is held to."""

    key: str
    pieces: tuple[float | Formula, ...]
    changes: tuple[float, ...] = ()  # the times at which each piece after the first starts

    @property
    def constant(self) -> float | None:
        first = self.pieces[0]
        return None if self.changes or isinstance(first, Formula) else first

    @property
    def varies_in_space(self) -> bool:
        return self._uses("x", "y", "z")

    @cached_property  # asked at every step, of a schedule that may be long
    def varies_smoothly(self) -> bool:
        return self._uses("t")

    def _uses(self, *names: str) -> bool:
        return any(isinstance(p, Formula) and not p.expression.variables.isdisjoint(names) for p in self.pieces)

    def piece_at(self, t: float) -> float | Formula:
        """At a change the earlier piece still holds, because a step is evaluated at its end."""
        return self.pieces[bisect_left(self.changes, t * (1 - _ROUNDING))]

    def at(self, points: Array | None, t: float) -> Any:
        """A float, or an array that broadcasts against `points[0]`."""
        piece = self.piece_at(t)
        if not isinstance(piece, Formula):
            return piece
        return piece({"t": t, **dict(zip("xyz", () if points is None else points, strict=False))})


@dataclass(frozen=True)
class CellQuery:
    """The cells on which a property is wanted."""

    points: Array  # (3, n, ...), where to evaluate expressions
    ids: Array  # (n,), the places in the unrefined mesh: x fastest, then y, then z upward
    total: int  # the cells of the whole unrefined mesh
    box: tuple[int, ...] | None = None
    data: Mapping[str, Array] = field(default_factory=dict)  # the mesh file's cell data, for these cells
    rock: Mapping[str, Any] = field(default_factory=dict)  # `k` and `phi`, for the formulas of a law
    grid: tuple[int, int, int] | None = None  # NI, NJ and NK of a corner-point grid, whose `ids` are in Eclipse's order


@dataclass(frozen=True)
class Property:
    """A property of the rock or a scalar parameter of its law."""

    key: str

    @property
    def constant(self) -> float | None:
        return None

    @property
    def pointwise(self) -> bool:
        """Whether it varies inside a cell. If so, `on` has the shape of `points[0]`, and otherwise (n,)."""
        return False

    def on(self, cells: CellQuery) -> Any:
        raise NotImplementedError


@dataclass(frozen=True)
class Constant(Property):
    value: float

    @property
    def constant(self) -> float:
        return self.value

    def on(self, cells: CellQuery) -> float:
        return self.value


@dataclass(frozen=True)
class Pointwise(Property):
    """An expression in x, y and z."""

    formula: Formula

    @property
    def pointwise(self) -> bool:
        return True

    def on(self, cells: CellQuery) -> Any:
        return self.formula(dict(zip("xyz", cells.points, strict=False)))


@dataclass(frozen=True)
class RockFormula(Property):
    """A formula or correlation in `k` and `phi`. Its result has their shape."""

    formula: Formula

    def on(self, cells: CellQuery) -> Any:
        return self.formula(cells.rock)


@dataclass(frozen=True)
class Derived(Property):
    """A function of other properties, not all constant."""

    function: Callable[..., Any]
    inputs: tuple[Property, ...]

    @property
    def pointwise(self) -> bool:
        return any(each.pointwise for each in self.inputs)

    def on(self, cells: CellQuery) -> Any:
        values = [each.on(cells) for each in self.inputs]
        rank = max(map(np.ndim, values))
        return self.function(*(np.reshape(v, np.shape(v) + (1,) * (rank - np.ndim(v))) for v in values))


@dataclass(frozen=True)
class ByAxis(Derived):
    """A parameter of the law whose `inputs` hold along each principal axis."""


def derive(key: str, function: Callable[..., Any], *inputs: Property) -> Property:
    """A function of other properties, which is a constant if they all are."""
    constants = [each.constant for each in inputs]
    return Derived(key, function, inputs) if None in constants else Constant(key, float(function(*constants)))
