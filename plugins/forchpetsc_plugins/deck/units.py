"""Eclipse's systems of units."""

from dataclasses import dataclass

ATMOSPHERE, CENTIPOISE, MILLIDARCY = 101325.0, 1e-3, 9.869232667160128e-16
_BAR, _PSI, _FOOT, _BARREL, _POUND = 1e5, 6894.757293168361, 0.3048, 0.158987294928, 0.45359237
_DAY, _HOUR = 86400.0, 3600.0


@dataclass(frozen=True)
class Units:
    """The size of each unit in SI, and the names that results give them."""

    code: int  # of the system, in Eclipse's binary files
    length: float
    pressure: float
    time: float
    liquid: float  # a volume of liquid at the surface, or of anything in the reservoir
    gas: float  # a volume of gas at the surface
    density: float
    labels: tuple[str, ...]  # of the pressure, time, liquid, gas and reservoir volume in a summary file
    shown: tuple[str, ...]  # of the pressure, time, length, liquid rate and gas rate in the report

    def volume(self, phase: str) -> float:
        return self.gas if phase == "GAS" else self.liquid

    def rate(self, phase: str) -> float:
        return self.volume(phase) / self.time

    def kelvins(self, temperature: float) -> float:
        return (temperature + 459.67) / 1.8 if self.length == _FOOT else temperature + 273.15

    @property
    def connection_factor(self) -> float:
        return CENTIPOISE * self.liquid / self.time / self.pressure


SYSTEMS = {
    "METRIC": Units(
        1, 1.0, _BAR, _DAY, 1.0, 1.0, 1.0, ("BARSA", "DAY", "SM3", "SM3", "RM3"), ("bar", "d", "m", "Sm3/d", "Sm3/d")
    ),
    "FIELD": Units(
        2,
        *(_FOOT, _PSI, _DAY, _BARREL, 1000 * _FOOT**3, _POUND / _FOOT**3),
        ("PSIA", "DAY", "STB", "MSCF", "RB"),
        ("psi", "d", "ft", "stb/d", "Mscf/d"),
    ),
    "LAB": Units(
        3,
        *(0.01, ATMOSPHERE, _HOUR, 1e-6, 1e-6, 1000.0),
        ("ATMA", "HR", "SCC", "SCC", "RCC"),
        ("atm", "h", "cm", "scc/h", "scc/h"),
    ),
    "PVT-M": Units(
        4,
        *(1.0, ATMOSPHERE, _DAY, 1.0, 1.0, 1.0),
        ("ATMA", "DAY", "SM3", "SM3", "RM3"),
        ("atm", "d", "m", "Sm3/d", "Sm3/d"),
    ),
}
