"""A law as the assembly calls it: K and its tangent at many points at once."""

from functools import cached_property

import numpy as np

from ..arrays import Array
from ..compiled import inlined, kernel
from .law import Law

# The table is in q = xi^2, which spares a square root. It is indexed by q's own bits: its exponent, and the first
# seven of its mantissa.
_DROPPED_BITS = 45
_PER_OCTAVE = 128
_LOWEST, _HIGHEST = -160, 140  # powers of two
_FIRST, _LAST = (1023 + _LOWEST) * _PER_OCTAVE, (1023 + _HIGHEST) * _PER_OCTAVE
_NO_SIGN = 2 ** (63 - _DROPPED_BITS) - 1  # a NaN may have one
_TABLE_ERROR = 1e-9


class UniformConductance:
    """For a law whose parameters are the same everywhere: cubic pieces of K, so that every law costs the same.

    The pieces are checked against the law, and a law that they miss, such as one with a kink, is inverted directly.
    """

    def __init__(self, law: Law) -> None:
        self.law = law

    @cached_property
    def _table(self) -> Array | None:
        """(pieces, 4): the coefficients of Hermite's cubic, in rising powers of q."""
        knots = (np.arange(_FIRST, _LAST + 1, dtype=np.int64) << _DROPPED_BITS).view(float)
        start, width = knots[:-1], np.diff(knots)
        with np.errstate(all="ignore"):
            k, d = self.law.conductances(np.sqrt(knots))
            slope, mean = (d - k) / (2 * knots), np.diff(k) / width
            a, b, c = slope[:-1], (3 * mean - 2 * slope[:-1] - slope[1:]) / width, slope[:-1] + slope[1:] - 2 * mean
            c /= width**2
            # From powers of q - start to powers of q.
            constant, linear = k[:-1] - start * (a - start * (b - start * c)), a - start * (2 * b - 3 * start * c)
            table = np.column_stack([constant, linear, b - 3 * start * c, c])
            middles = start + width / 2
            between = _looked_up(table, middles)[0]
            close = np.abs(between * self.law.g(between * np.sqrt(middles)) - 1) < _TABLE_ERROR
        return table if close.all() else None

    def __call__(self, xi: Array) -> tuple[Array, Array]:
        """K, and D = d(K xi)/d xi."""
        with np.errstate(over="ignore", under="ignore"):
            return self._tabulated(xi * xi) or self.law.conductances(xi)

    def at_squares(self, squares: Array) -> tuple[Array, Array]:
        """The same, given xi^2."""
        return self._tabulated(squares) or self.law.conductances(np.sqrt(squares))

    def table_up_to(self, xi: float) -> Array | None:
        """For `conductances_at`, if the law has a table that reaches so far."""
        return self._table.reshape(-1) if self._table is not None and xi < 2.0 ** (_HIGHEST / 2) else None

    def _tabulated(self, squares: Array) -> tuple[Array, Array] | None:
        if self._table is None or not squares.max(initial=0.0) < 2.0**_HIGHEST:  # or NaN
            return None
        return _looked_up(self._table, squares)


class VaryingConductance:
    """For a law with a value of some parameter at each point. Each inversion starts from the one before."""

    def __init__(self, law: Law) -> None:
        self.law = law
        self._warm = type(law).K is Law.K
        self._last: Array | None = None

    def __call__(self, xi: Array) -> tuple[Array, Array]:
        k, d = self.law.conductances(xi, self._last)
        if self._warm and np.isfinite(k.sum()):
            self._last = k * xi
        return k, d

    def at_squares(self, squares: Array) -> tuple[Array, Array]:
        return self(np.sqrt(squares))

    def table_up_to(self, xi: float) -> Array | None:
        return None


Conductance = UniformConductance | VaryingConductance


def _looked_up(table: Array, squares: Array) -> tuple[Array, Array]:
    k, d = np.empty(squares.shape), np.empty(squares.shape)
    _look_up(table.reshape(-1), squares.reshape(-1), k.reshape(-1), d.reshape(-1))
    return k, d


@kernel
def _look_up(table: Array, squares: Array, k: Array, d: Array) -> None:
    for p in range(len(squares)):
        k[p], d[p] = conductances_at(table, squares[p])


@inlined
def conductances_at(table: Array, square: float) -> tuple[float, float]:
    """K and D from the flat table. A square below it, where xi is under 1e-24, takes its first value."""
    q = np.float64(max(square, 2.0**_LOWEST))
    row = 4 * (min(q.view(np.int64) >> _DROPPED_BITS & _NO_SIGN, _LAST - 1) - _FIRST)
    a, b, c = table[np.uintp(row + 1)], table[np.uintp(row + 2)], table[np.uintp(row + 3)]
    k = table[np.uintp(row)] + q * (a + q * (b + q * c))
    return k, k + 2 * q * (a + q * (2 * b + 3 * q * c))
