"""Fluids from a black-oil table, interpolated as Eclipse does it: 1/B and 1/(B viscosity) are linear in the pressure.

The potential is then a quadratic on each piece, and it, its inverse and a column at rest all have closed forms.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .fluids import GAS_CONSTANT, STANDARD_TEMPERATURE, IdealGas, Liquid

_FAR = 1e10  # Pa: how far the table's lines go on beyond its ends, unless they would halve before that
_FLAT = 1e-30  # stands in for a slope of 0, where a formula divides by it


class Pieces:
    """`rows` have the pressure, the density and du/dp, which are linear between them. At `origin`, u is 0."""

    def __init__(self, rows: Array, origin: float) -> None:
        pressures, densities, weights = rows.T.copy()
        self._pressures, self._densities, self._weights = pressures, densities, weights
        widths = np.diff(pressures)
        self._density_slopes, self._weight_slopes = (
            np.maximum(np.diff(densities) / widths, _FLAT),
            np.diff(weights) / widths,
        )
        start = int(np.searchsorted(pressures, origin))  # sums run outward from it, to keep their digits
        self._potentials = _outward_sums(widths * (weights[1:] + weights[:-1]) / 2, start)
        # The integral of dp / density, from the second row on, since a gas has none at the first.
        rises = np.log1p((self._density_slopes * widths)[1:] / densities[1:-1]) / self._density_slopes[1:]
        self._heads = _outward_sums(rises, max(start - 1, 0))

    def potential(self, pressure: Any) -> Any:
        piece = self._pressures[1:-1].searchsorted(pressure)
        rise = pressure - self._pressures[piece]
        return self._potentials[piece] + rise * (self._weights[piece] + self._weight_slopes[piece] * rise / 2)

    def pressure(self, u: Any) -> Any:
        piece = self._potentials[1:-1].searchsorted(u, "right")
        rest, weight = u - self._potentials[piece], self._weights[piece]
        return self._pressures[piece] + 2 * rest / (weight + np.sqrt(weight**2 + 2 * self._weight_slopes[piece] * rest))

    def at(self, pressure: Any) -> tuple[Any, Any, Any, Any]:
        """The density and du/dp, each followed by its slope."""
        piece = self._pressures[1:-1].searchsorted(pressure, "right")
        rise, slopes = pressure - self._pressures[piece], (self._density_slopes[piece], self._weight_slopes[piece])
        return self._densities[piece] + slopes[0] * rise, slopes[0], self._weights[piece] + slopes[1] * rise, slopes[1]

    def fluidity(self, pressure: Any) -> tuple[Any, Any]:
        """And its derivative by u."""
        density, density_slope, weight, weight_slope = self.at(pressure)
        r = weight / density
        return r, (weight_slope - r * density_slope) / (density * weight)

    def risen(self, pressure: Any, lift: Any) -> Any:
        """The pressure at which the integral of dp / density is less by `lift`. A piece counts from its top."""
        piece = self._pressures[1:-1].searchsorted(pressure)
        slope, upper = self._density_slopes[piece], self._densities[piece + 1]
        head = self._heads[piece] + np.log1p(slope * (pressure - self._pressures[piece + 1]) / upper) / slope - lift
        piece = self._heads[:-1].searchsorted(head)
        slope, upper = self._density_slopes[piece], self._densities[piece + 1]
        return self._pressures[piece + 1] + np.expm1(slope * (head - self._heads[piece])) * upper / slope


def _outward_sums(parts: Array, start: int) -> Array:
    return np.concatenate([-np.cumsum(parts[:start][::-1])[::-1], [0.0], np.cumsum(parts[start:])])


def _table(density: float, *columns: Sequence[float]) -> Array:
    """Rows of the pressure, the density, and the density over the viscosity."""
    if len(set(map(len, columns))) > 1 or len(columns[0]) < 2:
        raise InputError(
            "pressures, volume_factors and viscosities must be lists of one length, with two rows or more."
        )
    pressures, factors, viscosities = np.array(columns, float)
    if (np.diff(pressures) <= 0).any():
        raise InputError("pressures must rise from row to row.")
    if (np.diff(factors) > 0).any():
        raise InputError("volume_factors must not rise with the pressure, or no flow is stable.")
    return np.column_stack([pressures, density / factors, density / (factors * viscosities)])


def _continued(inner: Array, end: Array) -> Array:
    """Two rows beyond the table's `end`: its lines go on while they stay well above 0, and then turn level."""
    slopes = (end - inner) / abs(end[0] - inner[0])
    falling = 1 + np.flatnonzero(slopes[1:] < 0)
    row = end + slopes * np.min(-end[falling] / slopes[falling] / 2, initial=_FAR)
    return np.array([row, row + np.array([slopes[0] * _FAR, 0, 0])])


class PvtGas(IdealGas):
    """Below the table's first pressure the gas is ideal. `viscosity` is that of the first row."""

    def __init__(self, standard_density: float, reference_pressure: float, *columns: Sequence[float]) -> None:
        """`columns` are the pressures, the formation volume factors and the viscosities."""
        table, viscosity = _table(standard_density, *columns), float(columns[2][0])
        rows = np.vstack([np.zeros(3), table[table[:, 0] > 0], _continued(*table[-2:])]) * [1, 1, viscosity]
        self.pieces = Pieces(rows, 0.0)
        molar_mass = standard_density * GAS_CONSTANT * STANDARD_TEMPERATURE / reference_pressure
        temperature = molar_mass * rows[1, 0] / (GAS_CONSTANT * rows[1, 1])  # at which that row has a Z of 1
        super().__init__(molar_mass, temperature, viscosity, reference_pressure)
        self.pressure_range = (float(table[0, 0]), float(table[-1, 0]))
        self.least_potential = self._tiny_u  # above which the `pieces` alone describe it

    def state(self, u: Any) -> Any:
        return self.pieces.pressure(u) if isinstance(u, float) and u > self.least_potential else super().state(u)

    def _integral(self, pressure: Any) -> Any:
        return self.pieces.potential(pressure)

    def _pressure(self, u: Any) -> Any:
        return self.pieces.pressure(u)

    def _properties(self, pressure: Any) -> tuple[Any, Any, Any]:
        return self.pieces.at(pressure)[:3]

    def fluidity(self, u: Any) -> tuple[Any, Any] | None:
        pressure, shortfall, sign = self._split(u)
        r, slope = self.pieces.fluidity(pressure)
        return r, sign * (shortfall == 0) * slope

    def _risen(self, u: Any, lift: Any) -> Any:
        return self.pieces.potential(self.pieces.risen(self._split(u)[0], lift))


class PvtLiquid(Liquid):
    """`viscosity` and `compressibility` are those at the table's first row, where u is 0."""

    least_potential = -np.inf

    def __init__(self, standard_density: float, *columns: Sequence[float]) -> None:
        """`columns` are the pressures, the formation volume factors and the viscosities."""
        table, viscosity = _table(standard_density, *columns), float(columns[2][0])
        rows = np.vstack([_continued(table[1], table[0])[::-1], table, _continued(*table[-2:])]) * [1, 1, viscosity]
        (pressure, density, _), (width, rise, _) = table[0], table[1] - table[0]
        self.pieces = Pieces(rows, pressure)
        super().__init__(density, pressure, viscosity, rise / width / density)
        self.reference_density, self.pressure_range = standard_density, (float(pressure), float(table[-1, 0]))

    def potential(self, state: Any) -> Any:
        return self.pieces.potential(np.asarray(state, float))

    def _gauge(self, u: Any) -> Any:
        return self.pieces.pressure(u) - self.reference_pressure

    def excess_density(self, u: Any) -> Any:
        return self.stored(u, 0.0)[0]

    def density_slope(self, u: Any) -> Any:
        return self.stored(u, 0.0)[1]

    def stored(self, u: Any, pore_compressibility: Any) -> tuple[Any, Any]:
        pressure = self.pieces.pressure(u)
        density, slope, weight, _ = self.pieces.at(pressure)
        swelling = pore_compressibility * (pressure - self.reference_pressure)
        by_pressure = slope * (1 + swelling) + pore_compressibility * density
        return density - self.base_density + swelling * density, by_pressure / weight

    def fluidity(self, u: Any) -> tuple[Any, Any] | None:
        return self.pieces.fluidity(self.pieces.pressure(u))

    def _risen(self, u: Any, lift: Any) -> Any:
        return self.pieces.potential(self.pieces.risen(self.pieces.pressure(u), lift))
