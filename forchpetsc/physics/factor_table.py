"""A factor that a table gives against the pressure, as Eclipse's ROCKTAB does."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array

_LEAST = 0.1  # of the table's least factor: an extrapolated line turns level there


@dataclass(frozen=True)
class FactorTable:
    """Linear between its rows, and beyond them."""

    pressures: tuple[float, ...]
    factors: tuple[float, ...]

    @cached_property
    def _pieces(self) -> tuple[Array, Array, Array]:
        return np.array(self.pressures), np.array(self.factors), np.diff(self.factors) / np.diff(self.pressures)

    def __call__(self, p: Any) -> tuple[Any, Any]:
        """The factor and its slope."""
        pressures, factors, slopes = self._pieces
        row, least = pressures[1:-1].searchsorted(p), _LEAST * min(self.factors)
        value = factors[row] + slopes[row] * (p - pressures[row])
        return np.maximum(value, least), slopes[row] * (value > least)
