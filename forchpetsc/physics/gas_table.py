"""Smooth curves through a real gas's table of Z and viscosity, and the integrals that its potential needs."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError


class GasTable:
    """Piecewise polynomials in the pressure p.

    Attributes:
        viscosity: The viscosity at the reference pressure.
        inverse_z, fluidity: 1/Z, and r = `viscosity` over the viscosity at p. A second argument of 1 gives the slope.
        integral: The integral of p r/Z from zero pressure. It is exact, so the potential agrees with the density.
    """

    def __init__(self, pressures: Any, z_factors: Any, viscosities: Any, reference_pressure: float) -> None:
        from scipy.interpolate import PPoly

        p, z, viscosity = _columns(pressures, z_factors, viscosities)
        self.inverse_z = _levelled_curve(p, 1 / z)
        self.viscosity = float(1 / _levelled_curve(p, 1 / viscosity)(reference_pressure))
        self.fluidity = _levelled_curve(p, self.viscosity / viscosity)
        knots = self.inverse_z.x
        pieces = zip(knots[:-1], self.inverse_z.c.T, self.fluidity.c.T, strict=True)
        products = [np.convolve([1.0, start], np.convolve(inverse_z, r)) for start, inverse_z, r in pieces]
        self.integral = PPoly(np.transpose(products), knots).antiderivative()

        within = np.linspace(knots[:-1], knots[1:], 16, endpoint=False).ravel()
        self._grid = np.union1d(within[within > 1e-3], np.geomspace(1e-3, 1e4 * knots[-1], 2000))
        slopes = self.inverse_z(self._grid) + self._grid * self.inverse_z(self._grid, 1)
        if (falling := slopes <= 0).any():
            raise InputError(
                f"z_factors make the density fall as the pressure rises, near {self._grid[falling][0]:g} Pa. "
                "p/Z must increase smoothly: check the table there."
            )
        self._roots = np.sqrt(self.integral(self._grid))
        self._heads = np.append(0.0, np.cumsum(self._head_between(self._grid[:-1], self._grid[1:])))

    def pressure(self, integral: Any) -> Any:
        """The inverse of `integral`, for positive values."""
        root = np.sqrt(integral)
        p = root * np.interp(root, self._roots, self._grid / self._roots)
        for _ in range(20):
            step = (self.integral(p) - integral) / self.integral(p, 1)
            p = p - step
            if not np.any(np.abs(step) > 1e-8 * p):
                break
        return p

    def risen(self, pressure: Any, lift: Any) -> Any:
        """The pressure at which the integral of Z/p is less by `lift` than at `pressure`."""
        start = self._head(pressure)
        p = np.exp(np.interp(start - lift, self._heads, np.log(self._grid)))
        for _ in range(4):  # a fixed count, so that no value depends on the others
            p = p * np.exp((start - self._head(p) - lift) * self.inverse_z(p))
        return p

    def _head(self, p: Any) -> Any:
        below = np.maximum(np.searchsorted(self._grid, p) - 1, 0)
        return self._heads[below] + self._head_between(self._grid[below], p)

    def _head_between(self, low: Any, high: Any) -> Any:
        """The integral of Z/p over a short interval that holds no knot."""
        span = np.log(high / low)
        rule = zip(*np.polynomial.legendre.leggauss(5), strict=True)
        return span / 2 * sum(weight / self.inverse_z(low * np.exp(span * (node + 1) / 2)) for node, weight in rule)


def _columns(pressures: Any, z_factors: Any, viscosities: Any) -> tuple[Array, Array, Array]:
    p, z, viscosity = (np.asarray(column, dtype=float) for column in (pressures, z_factors, viscosities))
    if p.ndim != 1 or p.size < 2 or z.shape != p.shape or viscosity.shape != p.shape:
        raise InputError("pressures, z_factors and viscosities must be columns of one length, with two rows or more.")
    if not (np.isfinite(p).all() and p[0] >= 0 and (np.diff(p) > 0).all()):
        raise InputError("pressures must be absolute, and increase from row to row.")
    for name, column in (("z_factors", z), ("viscosities", viscosity)):
        if (bad := ~((column > 0) & (column < np.inf))).any():
            raise InputError(f"{name} must be positive, but row {bad.argmax() + 1} has {column[bad][0]:g}.")
    return p, z, viscosity


def _levelled_curve(p: Array, values: Array) -> Any:
    """A monotone cubic through the rows, that bends to a constant within 1% of an interval beyond each end."""
    from scipy.interpolate import CubicHermiteSpline, PchipInterpolator

    slopes = PchipInterpolator(p, values)(p, 1)
    rows = list(zip(p, values, slopes, strict=True))
    margin = (p[-1] - p[-2]) / 100
    level = values[-1] + slopes[-1] * margin / 2
    rows += [(p[-1] + margin, level, 0.0), (2 * p[-1], level, 0.0)]
    if p[0] > 0:
        margin = min((p[1] - p[0]) / 100, p[0] / 2)
        level = values[0] - slopes[0] * margin / 2
        rows = [(0.0, level, 0.0), (p[0] - margin, level, 0.0), *rows]
    return CubicHermiteSpline(*np.transpose(rows))
