"""A lift table: the pressure at the bottom of a well that a rate needs, at a pressure at its head."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array


def on_line(x: float, xs: Array, ys: Array) -> tuple[Array, Array]:
    """The value at x of the broken line through rising `xs` and the rows `ys`, and its slope. Its ends go on."""
    if len(xs) == 1:
        return ys[0], 0 * ys[0]
    low = int(xs[1:-1].searchsorted(x))
    slope = (ys[low + 1] - ys[low]) / (xs[low + 1] - xs[low])
    return ys[low] + slope * (x - xs[low]), slope


@dataclass(frozen=True, eq=False)
class LiftTable:
    """Bilinear, and extrapolated, as in Eclipse.

    Attributes:
        rates: Rising mass rates, without a sign.
        pressures: (wellhead pressures, rates), at the elevation `datum`, or else at the well's own.
    """

    rates: Array
    wellhead_pressures: Array
    pressures: Array
    datum: float | None

    def curve(self, wellhead_pressure: float) -> Array:
        """The pressure at each of the rates."""
        return on_line(wellhead_pressure, self.wellhead_pressures, self.pressures)[0]

    def wellhead_pressure(self, rate: float, pressure: float) -> float:
        """NaN unless the table's pressures rise with the wellhead's there."""
        column = on_line(rate, self.rates, self.pressures.T)[0]
        if len(column) < 2 or column[-1] <= column[0]:
            return np.nan
        column, first = np.unique(np.maximum.accumulate(column), return_index=True)
        return float(on_line(pressure, column, self.wellhead_pressures[first])[0])
