"""Z and the viscosity of a sweet natural gas, from its molar mass and temperature."""

import numpy as np

from forchpetsc import InputError
from forchpetsc.arrays import Array
from forchpetsc.physics.fluids import GAS_CONSTANT

AIR = 0.0289647  # kg/mol
_PSI, _RANKINE = 6894.757293168361, 1.8  # in Pa, and in a kelvin
_REDUCED_TEMPERATURES, _HIGHEST_REDUCED_PRESSURE = (1.05, 3.0), 30.0  # where the fit of Z holds
_DAK = 0.3265, -1.0700, -0.5339, 0.01569, -0.05165, 0.5475, -0.7361, 0.1844, 0.1056, 0.6134, 0.7210


def natural_gas_table(molar_mass: float, temperature: float) -> tuple[Array, Array, Array]:
    """Pressures, Z and viscosities, in SI.

    The pseudo-critical point is Sutton's (1985), Z is Dranchuk and Abou-Kassem's (1975), and the viscosity is Lee,
    Gonzalez and Eakin's (1966). Z is explicit in the reduced density, so the rows are spaced in that.
    """
    gravity, rankine, grams = molar_mass / AIR, temperature * _RANKINE, 1e3 * molar_mass
    critical_pressure = (756.8 - 131.0 * gravity - 3.6 * gravity**2) * _PSI
    t = rankine / (169.2 + 349.5 * gravity - 74.0 * gravity**2)
    if not (0.55 <= gravity <= 1.7 and _REDUCED_TEMPERATURES[0] <= t <= _REDUCED_TEMPERATURES[1]):
        raise InputError(
            "specific_gravity: the correlations hold from 0.55 to 1.7, at 1.05 to 3 times the pseudo-critical "
            f"temperature; here they are {gravity:.3g} and {t:.3g}. Give a table."
        )
    a, d = _DAK, np.linspace(0.01, 1.75, 200) ** 2  # d is the reduced density, 0.27 p / (Z t)
    z = 1 + np.polyval([a[4], a[3], a[2], 0, a[1], a[0]], 1 / t) * d + (a[5] + a[6] / t + a[7] / t**2) * d**2
    z += -a[8] * (a[6] / t + a[7] / t**2) * d**5 + a[9] * (1 + a[10] * d**2) * d**2 / t**3 * np.exp(-a[10] * d**2)
    reduced = d * z * t / 0.27
    z, pressures = (each[reduced <= _HIGHEST_REDUCED_PRESSURE] for each in (z, reduced * critical_pressure))
    densities = 1e-3 * pressures * molar_mass / (z * GAS_CONSTANT * temperature)  # g/cm^3
    x = 3.5 + 986 / rankine + 0.01 * grams
    dilute = 1e-7 * (9.4 + 0.02 * grams) * rankine**1.5 / (209 + 19 * grams + rankine)
    return pressures, z, dilute * np.exp(x * densities ** (2.4 - 0.2 * x))
