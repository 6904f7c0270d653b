"""A law as the assembly calls it: K and its tangent at many points at once."""

from functools import cached_property

import numpy as np

from ..arrays import Array
from ..compiled import kernel
from .law import Law

# The table is indexed by a float's own bits: its exponent, and the first eight of its mantissa.
_DROPPED_BITS = 44
_PER_OCTAVE = 256
_FIRST, _LAST = (1023 - 80) * _PER_OCTAVE, (1023 + 70) * _PER_OCTAVE
_TABLE_ERROR = 1e-9


class UniformConductance:
    """For a law whose parameters are the same everywhere: cubic pieces of K, so that every law costs the same.

    The pieces are checked against the law, and a law that they miss, such as one with a kink, is inverted directly.
    """

    def __init__(self, law: Law) -> None:
        self.law = law

    @cached_property
    def _table(self) -> Array | None:
        knots = (np.arange(_FIRST, _LAST + 1, dtype=np.int64) << _DROPPED_BITS).view(float)
        width = np.diff(knots)
        with np.errstate(all="ignore"):
            k, d = self.law.conductances(knots)
            slope = (d - k) / knots
            rise, left, right = np.diff(k), slope[:-1] * width, slope[1:] * width
            table = np.column_stack([k[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise])
            middles, between = knots[:-1] + width / 2, table @ [1, 1 / 2, 1 / 4, 1 / 8]
            close = np.abs(between * self.law.g(between * middles) - 1) < _TABLE_ERROR
        return table if close.all() else None

    def __call__(self, xi: Array) -> tuple[Array, Array]:
        """K, and D = d(K xi)/d xi."""
        if self._table is not None:
            k, d = np.empty(xi.shape), np.empty(xi.shape)
            if _look_up(xi.reshape(-1).view(np.int64), self._table, k.reshape(-1), d.reshape(-1)):
                return k, d
        return self.law.conductances(xi)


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


Conductance = UniformConductance | VaryingConductance


@kernel
def _look_up(bits: Array, table: Array, k: Array, d: Array) -> bool:
    """False if some value lies above the table. Values below it, under 1e-24, take its first piece."""
    last, highest = len(table) - 1, np.uint64(0)
    for p in range(len(bits)):
        word = bits[p]
        highest = max(highest, np.uint64(word))
        piece = (word >> _DROPPED_BITS) - _FIRST
        row = np.uintp(min(max(piece, 0), last))
        t = (word & (2**_DROPPED_BITS - 1)) * (1.0 / 2**_DROPPED_BITS)
        start, a, b, c = table[row, 0], table[row, 1], table[row, 2], table[row, 3]
        k[p] = value = start + t * (a + t * (b + t * c))
        d[p] = value + (_PER_OCTAVE + (piece & (_PER_OCTAVE - 1)) + t) * (a + t * (2 * b + 3 * t * c))
    return bool(highest < np.uint64(_LAST << _DROPPED_BITS))
