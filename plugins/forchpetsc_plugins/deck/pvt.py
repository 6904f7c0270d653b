"""Each phase's density and viscosity against pressure, from PVDG, PVZG, PVDO, PVTW and PVCDO."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from forchpetsc import InputError
from forchpetsc.arrays import Array
from forchpetsc.io.eclipse.keywords import Record

from .source import PHASES, Deck, given, optional, rows
from .units import ATMOSPHERE, CENTIPOISE

_KEYWORDS = {"GAS": ("PVDG", "PVZG"), "OIL": ("PVDO", "PVCDO"), "WATER": ("PVTW",)}
_DEFAULT_DENSITIES = 600.0, 999.014, 1.0  # kg/m^3, in the order of PHASES
_WATER, _AIR = 1000.0, 1.22  # kg/m^3: what GRAVITY's specific gravities refer to, as in OPM
_STANDARD_TEMPERATURE = 288.71  # K
_SAMPLED = np.linspace(0, 1.5e8, 301)  # Pa; where a liquid's formulas are tabulated, if its viscosity varies


@dataclass(frozen=True)
class Pvt:
    """One phase in one region, in SI. Between rows, 1/B and 1/(B viscosity) are linear in the pressure."""

    phase: str
    surface_density: float
    pressures: Array
    volume_factors: Array
    viscosities: Array
    exponential: tuple[float, ...] = ()  # the pressure, B, compressibility and viscosity, if that is constant

    def density(self, pressure: Any) -> Any:
        return self.surface_density * self._line(1 / self.volume_factors, pressure)[0]

    def mobility(self, pressure: Any) -> Any:
        """1/(B viscosity)."""
        return self._line(1 / (self.volume_factors * self.viscosities), pressure)[0]

    def compressibility(self, pressure: Any) -> Any:
        value, slope = self._line(1 / self.volume_factors, pressure)
        return np.full(np.shape(pressure), self.exponential[2]) if self.exponential else slope / value

    def _line(self, values: Array, pressure: Any) -> tuple[Any, Any]:
        row = np.searchsorted(self.pressures[1:-1], pressure)
        slope = (np.diff(values) / np.diff(self.pressures))[row]
        return values[row] + slope * (pressure - self.pressures[row]), slope

    def keys(self) -> dict[str, Any]:
        """Of the case's [fluid]."""
        if self.exponential:
            pressure, factor, compressibility, viscosity = self.exponential
            keys = {"density": self.surface_density / factor, "reference_pressure": pressure, "viscosity": viscosity}
            return keys | {"compressibility": compressibility, "standard_density": self.surface_density}
        return {"kind": "pvt-gas" if self.phase == "GAS" else "pvt-liquid"} | self.table()

    def table(self) -> dict[str, Any]:
        """The keys of a region's fluid."""
        return {
            "standard_density": self.surface_density,
            "pressures": self.pressures.tolist(),
            "volume_factors": self.volume_factors.tolist(),
            "viscosities": self.viscosities.tolist(),
        }


def region_fluids(deck: Deck, phase: str) -> dict[int, Pvt]:
    """By region of PVTNUM: the first that has cells, and any that differ from it."""
    (first, fluid), *others = ((region, read_pvt(deck, phase, region)) for region in deck.regions("PVTNUM"))
    return {first: fluid} | {region: other for region, other in others if other.keys() != fluid.keys()}


def read_pvt(deck: Deck, phase: str, region: int) -> Pvt:
    names = [name for name in _KEYWORDS[phase] if name in deck]
    if len(names) != 1:
        raise InputError(f"PROPS needs {' or else '.join(_KEYWORDS[phase])} for the {phase.lower()}. Give one.")
    (name,), density, units = names, _surface_density(deck, phase, region), deck.units
    if name in ("PVTW", "PVCDO"):
        return _slightly_compressible(deck.table(name, region), phase, density, units.pressure)
    record = deck.table(name, region, *((2, 1) if name == "PVZG" else ()))
    pressures, factors, viscosities = rows(record, 3).T
    pressures = pressures * units.pressure
    if min(factors.min(), viscosities.min()) <= 0 or pressures[0] < 0 or (name == "PVZG" and pressures[0] == 0):
        raise InputError(f"{record.where}: {name} has a value that is not positive. Mend it.")
    if name == "PVZG":  # B = Z (p_standard / p) (T / T_standard)
        standard = deck.record("STCOND")
        cold = units.kelvins(standard.number(0)) if given(standard, 0) else _STANDARD_TEMPERATURE
        warming = units.kelvins(deck.table(name, region, 2).number(0)) / cold
        factors = factors * warming * (optional(standard, 1, units.pressure) or ATMOSPHERE) / pressures
    else:
        factors = factors * units.liquid / units.volume(phase)
    if (np.diff(factors) > 0).any():
        raise InputError(f"{record.where}: in {name} the {phase.lower()} swells as the pressure rises. Mend the table.")
    return Pvt(phase, density, pressures, factors, viscosities * CENTIPOISE)


def _slightly_compressible(record: Record, phase: str, density: float, unit: float) -> Pvt:
    is_water = phase == "WATER"  # PVTW has defaults, and PVCDO none
    pressure, factor = record.number(0) * unit, record.number(1, 1.0 if is_water else None)
    compressibility = record.number(2, 4e-10 * unit if is_water else None) / unit
    viscosity, viscosibility = record.number(3, 0.5 if is_water else None) * CENTIPOISE, record.number(4, 0.0) / unit
    if min(factor, viscosity) <= 0 or compressibility < 0:
        raise InputError(f"{record.where}: B and the viscosity must be positive, and the compressibility not negative.")
    x, y = compressibility * (_SAMPLED - pressure), (compressibility - viscosibility) * (_SAMPLED - pressure)
    factors = factor / np.exp(x)
    exponential = () if viscosibility else (pressure, factor, compressibility, viscosity)
    return Pvt(phase, density, _SAMPLED, factors, factor * viscosity / np.exp(y) / factors, exponential)


def _surface_density(deck: Deck, phase: str, region: int) -> float:
    index = PHASES.index(phase)
    if "GRAVITY" in deck:
        record = deck.table("GRAVITY", region)
        gravity = record.number(index, (45.5, 1.0, 0.7773)[index])
        density = (_WATER * 141.5 / (131.5 + max(gravity, 0)), _WATER * gravity, _AIR * gravity)[index]
    elif "DENSITY" in deck:
        record = deck.table("DENSITY", region)
        density = record.number(index, _DEFAULT_DENSITIES[index] / deck.units.density) * deck.units.density
    else:
        raise InputError("PROPS has neither DENSITY nor GRAVITY. Give one.")
    if density <= 0:
        raise InputError(f"{record.where}: the density of the {phase.lower()} must be positive. Mend it.")
    return density
