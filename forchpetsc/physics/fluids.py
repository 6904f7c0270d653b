"""Fluids, as functions of the potential u that the solver works in.

u is the integral of rho r dp, where r is the reference viscosity over the viscosity, so that grad u = rho r grad p.
A law made with the reference viscosity then reads g(r s) m = -grad u.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .gas_table import GasTable

GAS_CONSTANT = 8.31446261815324  # J/mol/K
STANDARD_TEMPERATURE = 288.71  # K, or 60 °F
# Newton's iterates, and elements of high degree beside a front, undershoot the vacuum. So a gas's pressure and density
# are odd functions of u about it, and straight lines within this many Pa of it, where their slope would be infinite.
TINY_PRESSURE = 1.0
_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(12)


class Fluid:
    """A fluid's equation of state. Every method takes floats or arrays, in SI units.

    Attributes:
        physical: False for the scaled system, whose state is the density and not the pressure.
        linear: The stored mass is proportional to u.
        viscosity: The viscosity that laws are given. If it varies, `fluidity` corrects for that.
        reference_density: Turns volume rates into mass rates.
        reference_pressure: Where the porosity has its stated value.
        base_density: The part of the density that `excess_density` and `stored` leave out, to keep their digits.
        vacuum: For a gas, the u of zero pressure.
        pressure_range: For a tabulated fluid, the pressures that its table covers.
    """

    physical: bool = True
    linear: bool = False
    viscosity: float = 1.0
    reference_density: float = 1.0
    reference_pressure: float = 0.0
    base_density: float = 0.0
    vacuum: float | None = None
    pressure_range: tuple[float, float] | None = None

    def potential(self, state: Any) -> Any:
        """u from the pressure, or from the density if scaled."""
        raise NotImplementedError

    def state(self, u: Any) -> Any:
        """The inverse of `potential`."""
        raise NotImplementedError

    def excess_density(self, u: Any) -> Any:
        """The density less `base_density`."""
        raise NotImplementedError

    def density_slope(self, u: Any) -> Any:
        """The derivative of the density by u."""
        raise NotImplementedError

    def stored(self, u: Any, pore_compressibility: Any) -> tuple[Any, Any]:
        """(1 + c_pore (p - p_ref)) rho - `base_density`, the mass in a unit of pore volume, and its slope by u."""
        raise NotImplementedError

    def density(self, u: Any) -> Any:
        return self.base_density + self.excess_density(u)

    def fluidity(self, u: Any) -> tuple[Any, Any] | None:
        """r and its derivative by u, or None if the viscosity is constant."""
        return None

    def state_slope(self, u: Any) -> Any:
        """The derivative of `state` by u."""
        if not self.physical:
            return 1.0
        u = u if self.vacuum is None else np.maximum(u, self.potential(TINY_PRESSURE))
        return 1 / (self.density(u) * (self.fluidity(u) or (1.0,))[0])

    def squeezed(self, u: float, rise: float) -> tuple[float, float]:
        """The integral of rho dp = du/r from u to u + rise, and its slope by the rise."""
        rises = rise * (_GAUSS_NODES + 1) / 2
        if (fluidity := self.fluidity(u + rises)) is None:
            return rise, 1.0
        r, slope = fluidity
        return rise * (_GAUSS_WEIGHTS @ (1 / r)) / 2, _GAUSS_WEIGHTS @ ((1 - rises * slope / r) / r) / 2

    def _risen(self, u: Any, lift: Any) -> Any:
        """u in a column at rest, where gravity times elevation is greater by `lift`. Here rho is affine in u."""
        density = self.density(u)
        expansion = 1 + self.density_slope(u) * density * lift
        if np.any(expansion <= 0):
            raise InputError("the fluid cannot rest so far below the datum: its density would be infinite.")
        return u - density**2 * lift / expansion

    def __repr__(self) -> str:
        public = (f"{name}={value!r}" for name, value in vars(self).items() if not name.startswith("_"))
        return f"{type(self).__name__}({', '.join(public)})"


class Scaled(Fluid):
    """The scaled system, in which u, the state and the density are one."""

    physical = False
    linear = True

    def potential(self, state: Any) -> Any:
        return np.multiply(state, 1.0)

    def state(self, u: Any) -> Any:
        return np.multiply(u, 1.0)

    def excess_density(self, u: Any) -> Any:
        return np.multiply(u, 1.0)

    def density_slope(self, u: Any) -> Any:
        return np.ones(np.shape(u))[()]

    def stored(self, u: Any, pore_compressibility: Any) -> tuple[Any, Any]:
        swelling = np.multiply(pore_compressibility, u)
        return (1 + swelling) * u, 1 + 2 * swelling


class Liquid(Fluid):
    """A liquid: rho = rho0 exp(c (p - p0)), so that u = (rho - rho0)/c. The compressibility c may be zero."""

    _THINNEST = 1e-6  # of rho0; below it the pressure goes on as a straight line

    def __init__(self, density: float, reference_pressure: float, viscosity: float, compressibility: float) -> None:
        _require_positive(density=density, viscosity=viscosity)
        if not 0 <= compressibility < np.inf:
            raise InputError(f"compressibility must be zero or positive, not {compressibility:g}.")
        self.reference_density = self.base_density = float(density)
        self.reference_pressure = float(reference_pressure)
        self.viscosity = float(viscosity)
        self.compressibility = float(compressibility)
        self._origin = self.reference_pressure  # the pressure at which u is 0

    def hold_density_at(self, pressure: float) -> None:
        """Let the density, and the porosity, have their stated values here in place of the reference pressure."""
        self._origin = float(pressure)

    def potential(self, state: Any) -> Any:
        c, gauge = self.compressibility, np.subtract(state, self._origin)
        return self.base_density * (np.expm1(c * gauge) / c if c else gauge)

    def state(self, u: Any) -> Any:
        return self._origin + self._gauge(u)

    def excess_density(self, u: Any) -> Any:
        return np.multiply(self.compressibility, u)

    def density_slope(self, u: Any) -> Any:
        return np.full(np.shape(u), self.compressibility)[()]

    def stored(self, u: Any, pore_compressibility: Any) -> tuple[Any, Any]:
        excess = self.excess_density(u)
        if not np.ndim(pore_compressibility) and not pore_compressibility:
            return excess, self.density_slope(u)
        swelling = pore_compressibility * self._gauge(u)
        slope = self.compressibility * (1 + swelling) + pore_compressibility
        return excess + swelling * (self.base_density + excess), slope

    def _gauge(self, u: Any) -> Any:
        """p - p0."""
        c = self.compressibility
        if not c:
            return np.divide(u, self.base_density)
        is_scalar = isinstance(u, float)  # as for each reading of a well, where NumPy's overhead would count
        strain = u * (c / self.base_density) if is_scalar else np.multiply(u, c / self.base_density)
        if (strain if is_scalar else strain.min(initial=0.0)) > self._THINNEST - 1:
            return np.log1p(strain) / c
        held = np.maximum(strain, self._THINNEST - 1)
        return (np.log1p(held) + (strain - held) / self._THINNEST) / c


class IdealGas(Fluid):
    """An ideal gas: rho = M p/(R T), so that u = M p^2/(2 R T).

    Volume rates are measured at `reference_pressure` and `standard_temperature`.
    """

    def __init__(
        self,
        molar_mass: float,
        temperature: float,
        viscosity: float,
        reference_pressure: float = 101325.0,
        standard_temperature: float = STANDARD_TEMPERATURE,
    ) -> None:
        _require_positive(molar_mass=molar_mass, temperature=temperature, viscosity=viscosity)
        _require_positive(reference_pressure=reference_pressure, standard_temperature=standard_temperature)
        self.molar_mass = float(molar_mass)
        self.temperature = float(temperature)
        self.viscosity = float(viscosity)
        self.reference_pressure = float(reference_pressure)
        self.standard_temperature = float(standard_temperature)
        self.reference_density = molar_mass * reference_pressure / (GAS_CONSTANT * standard_temperature)
        self._lightness = molar_mass / (GAS_CONSTANT * temperature)  # rho/p of the ideal gas
        self._tiny_u = float(self._integral(TINY_PRESSURE))
        self._tiny_slope = float(self._properties(TINY_PRESSURE)[2])
        self.vacuum: float = self._tiny_u - self._tiny_slope * TINY_PRESSURE

    def _integral(self, pressure: Any) -> Any:
        return self._lightness / 2 * np.square(pressure)

    def _pressure(self, u: Any) -> Any:
        return np.sqrt(u * (2 / self._lightness))

    def _properties(self, pressure: Any) -> tuple[Any, Any, Any]:
        """rho, d rho/dp and du/dp."""
        density = self._lightness * pressure
        return density, self._lightness, density

    def _split(self, u: Any) -> tuple[Any, Any, Any]:
        """The pressure's size, raised to the tiny one; the change of u that undoes the raising; the pressure's sign."""
        sign: Any = 1.0
        if np.min(u, initial=np.inf) < self.vacuum:
            sign, u = np.where(u < self.vacuum, -1.0, 1.0), np.maximum(u, 2 * self.vacuum - u)
        raised = np.maximum(u, self._tiny_u)
        return self._pressure(raised), u - raised, sign

    def potential(self, state: Any) -> Any:
        size = np.abs(state)
        raised = np.maximum(size, TINY_PRESSURE)
        u = self._integral(raised) + self._tiny_slope * (size - raised)
        return np.where(np.less(state, 0), 2 * self.vacuum - u, u)[()]

    def state(self, u: Any) -> Any:
        pressure, shortfall, sign = self._split(u)
        return sign * (pressure + shortfall / self._tiny_slope)

    def excess_density(self, u: Any) -> Any:
        return self.stored(u, 0.0)[0]

    def density_slope(self, u: Any) -> Any:
        return self.stored(u, 0.0)[1]

    def stored(self, u: Any, pore_compressibility: Any) -> tuple[Any, Any]:
        pressure, shortfall, sign = self._split(u)
        value, by_pressure, u_by_pressure = self._properties(pressure)
        if np.ndim(pore_compressibility) or pore_compressibility:
            volume = 1 + pore_compressibility * (pressure - self.reference_pressure)
            value, by_pressure = volume * value, volume * by_pressure + pore_compressibility * value
        slope = by_pressure / u_by_pressure
        return sign * (value + slope * shortfall), slope

    def _risen(self, u: Any, lift: Any) -> Any:
        return u * np.exp(-2 * self._lightness * lift)


class RealGas(IdealGas):
    """A real gas: rho = M p/(Z R T), with Z and the viscosity from a table against pressure.

    1/Z and 1/viscosity are interpolated by monotone cubics, and level off smoothly just outside `pressure_range`.
    `viscosity` is the value at the reference pressure. Standard volumes have Z = 1.
    """

    def __init__(
        self,
        molar_mass: float,
        temperature: float,
        pressures: Sequence[float] | Array,
        z_factors: Sequence[float] | Array,
        viscosities: Sequence[float] | Array,
        reference_pressure: float = 101325.0,
        standard_temperature: float = STANDARD_TEMPERATURE,
    ) -> None:
        self._table = GasTable(pressures, z_factors, viscosities, reference_pressure)
        super().__init__(molar_mass, temperature, self._table.viscosity, reference_pressure, standard_temperature)
        self.pressures, self.z_factors, self.viscosities = (
            tuple(map(float, column)) for column in (pressures, z_factors, viscosities)
        )
        self.pressure_range = (self.pressures[0], self.pressures[-1])
        self._viscosity_varies = len(set(self.viscosities)) > 1

    def _integral(self, pressure: Any) -> Any:
        return self._lightness * self._table.integral(pressure)

    def _pressure(self, u: Any) -> Any:
        return self._table.pressure(u / self._lightness)

    def _properties(self, pressure: Any) -> tuple[Any, Any, Any]:
        inverse_z = self._table.inverse_z(pressure)
        density = self._lightness * pressure * inverse_z
        slope = self._lightness * (inverse_z + pressure * self._table.inverse_z(pressure, 1))
        return density, slope, density * self._table.fluidity(pressure)

    def fluidity(self, u: Any) -> tuple[Any, Any] | None:
        if not self._viscosity_varies:
            return None
        pressure, shortfall, sign = self._split(u)
        r = self._table.fluidity(pressure)[()]
        u_by_pressure = self._lightness * pressure * self._table.inverse_z(pressure) * r
        return r, sign * (shortfall == 0) * self._table.fluidity(pressure, 1) / u_by_pressure

    def _risen(self, u: Any, lift: Any) -> Any:
        return self.potential(self._table.risen(self._split(u)[0], self._lightness * lift))


def hydrostatic(fluid: Fluid, gravity: float, datum: Any, u_at_datum: Any, z_array: Any) -> Any:
    """u at the elevations `z_array` in a fluid at rest: du/dz = -r rho^2 gravity. Each value depends on its z alone."""
    return fluid._risen(u_at_datum, gravity * np.subtract(z_array, datum))


def _require_positive(**values: float) -> None:
    for name, value in values.items():
        if not 0 < value < np.inf:
            raise InputError(f"{name} must be positive, not {value:g}.")
