"""Relative permeabilities and capillary pressures. They tell which phase moves, and how freely."""

from dataclasses import dataclass

import numpy as np

from forchpetsc import InputError
from forchpetsc.arrays import Array
from forchpetsc.io.eclipse.keywords import Record

from .source import Deck, rows

# For each curve, the keywords that may give it: the number of columns, and those of the relative permeability and of
# the capillary pressure. A curve whose saturation is not the table's first column has no capillary pressure.
_WATER = {"SWOF": (4, 1, 3), "SWFN": (3, 1, 2)}
_GAS = {"SGOF": (4, 1, 3), "SGFN": (3, 1, 2), "SGWFN": (4, 1, 3)}
_END_POINTS = {  # the keywords that scale a curve: its least, critical and greatest saturation, and its height
    "WATER": ("SWL", "SWCR", "SWU", "KRW"),
    "GAS": ("SGL", "SGCR", "SGU", "KRG"),
    "OIL": ("", "SOWCR", "", "KRO"),
    "OIL IN GAS": ("", "SOGCR", "", "KRO"),
}


@dataclass(frozen=True)
class Curve:
    """Against a phase's own saturation, which rises. The end points are those of some cells."""

    saturations: Array
    permeabilities: Array
    capillary: Array
    least: Array
    critical: Array
    greatest: Array
    height: Array

    def permeability(self, saturation: Array) -> Array:
        """With Eclipse's two-point scaling."""
        critical = _critical(self.saturations, self.permeabilities)
        share = (saturation - self.critical) / np.maximum(self.greatest - self.critical, 1e-12)
        values = np.interp(critical + share * (self.saturations[-1] - critical), self.saturations, self.permeabilities)
        return np.asarray(values * self.height / (self.permeabilities[-1] or 1.0))

    def at_capillary_pressure(self, pressure: Array, sign: int) -> Array:
        """The saturation. `sign` times the capillary pressure rises with it."""
        rising, table = np.maximum.accumulate(sign * self.capillary), self.saturations
        found = np.interp(sign * pressure, rising, table)
        found = np.where(sign * pressure <= rising[0], table[0], found)
        return np.asarray(self.least + (found - table[0]) / (table[-1] - table[0]) * (self.greatest - self.least))

    def capillary_at(self, saturation: Array) -> Array:
        share = (saturation - self.least) / np.maximum(self.greatest - self.least, 1e-12)
        return np.asarray(
            np.interp(self.saturations[0] + share * np.ptp(self.saturations), self.saturations, self.capillary)
        )


def _critical(saturations: Array, permeabilities: Array) -> float:
    """The greatest saturation at which the phase does not move."""
    return float(saturations[max(np.count_nonzero(permeabilities == 0) - 1, 0)])


def read_curves(deck: Deck, region: int, cells: Array) -> dict[str, Curve]:
    """Of each declared phase, for those cells of a region of SATNUM. With gas, oil has a second: "OIL IN GAS"."""
    tables = _tables(deck, region)
    needed = deck.phases + ["OIL IN GAS"] * ({"OIL", "GAS"} <= set(deck.phases))
    if "WATER" not in deck.phases and "OIL IN GAS" in tables:
        tables["OIL"] = tables["OIL IN GAS"]
    curves: dict[str, Curve] = {}
    for name in sorted(needed, key=list(_END_POINTS).index):
        if name not in tables:
            raise InputError(
                f"PROPS gives the {name.lower()} no relative permeability. Give SWOF and SGOF, or SWFN, SGFN and SOF3."
            )
        saturations, permeabilities, capillary = tables[name]
        own = [saturations[0], _critical(saturations, permeabilities), saturations[-1], permeabilities[-1]]
        if name.startswith("OIL"):  # its greatest saturation follows the least of the others
            own[2] -= sum(
                curves[each].least - curves[each].saturations[0] for each in ("WATER", "GAS") if each in curves
            )
        ends = [np.broadcast_to(value, np.count_nonzero(cells)) for value in own]
        for index, keyword in enumerate(_END_POINTS[name]):
            if keyword in deck.grid.arrays:
                if "ENDSCALE" not in deck:
                    raise InputError(f"{keyword} needs ENDSCALE in RUNSPEC. Add it, or remove {keyword}.")
                values = deck.grid.arrays[keyword][cells]
                ends[index] = np.where(np.isnan(values), ends[index], values)
        curves[name] = Curve(saturations, permeabilities, capillary * deck.units.pressure, *ends)
    return curves


def _tables(deck: Deck, region: int) -> dict[str, tuple[Array, Array, Array]]:
    """The saturations, relative permeabilities and capillary pressures that the deck's tables give."""
    found: dict[str, tuple[Array, Array, Array]] = {}

    def add(name: str, saturations: Array, permeabilities: Array, capillary: Array | None = None) -> None:
        order = slice(None, None, 1 if saturations[0] < saturations[-1] else -1)
        capillary = np.zeros(len(saturations)) if capillary is None else capillary
        found[name] = saturations[order], permeabilities[order], capillary[order]

    for name, keywords in (("WATER", _WATER), ("GAS", _GAS)):
        for keyword, (columns, permeability, capillary) in keywords.items():
            if keyword in deck:
                table = _fractions(deck.table(keyword, region), columns)
                add(name, table[:, 0], table[:, permeability], table[:, capillary])
                connate = found["WATER"][0][0] if "WATER" in found and name == "GAS" else 0.0
                if other := {"SWOF": "OIL", "SGOF": "OIL IN GAS", "SGWFN": "WATER"}.get(keyword):
                    add(other, 1 - table[:, 0] - (connate if keyword == "SGOF" else 0), table[:, 2])
    if "SLGOF" in deck:
        liquid, gas, oil, capillary_pressure = _fractions(deck.table("SLGOF", region), 4).T
        add("GAS", 1 - liquid, gas, capillary_pressure)
        add("OIL IN GAS", liquid - (found["WATER"][0][0] if "WATER" in found else 0.0), oil)
    for keyword, columns in (("SOF2", 2), ("SOF3", 3)):
        if keyword in deck:
            table = _fractions(deck.table(keyword, region), columns)
            add("OIL", table[:, 0], table[:, 1])
            add("OIL IN GAS", table[:, 0], table[:, -1])
    return found


def _fractions(record: Record, columns: int) -> Array:
    table = rows(record, columns)
    if not 0 <= table[0, 0] < table[-1, 0] <= 1 or table[:, 1].min() < 0:
        raise InputError(
            f"{record.where}: saturations lie from 0 to 1, and no permeability is negative. Mend the table."
        )
    return table


def relative_permeabilities(curves: dict[str, Curve], saturations: dict[str, Array]) -> dict[str, Array]:
    """By phase. Among both water and gas, oil has Eclipse's default mean of its two curves."""
    found = {phase: curves[phase].permeability(each) for phase, each in saturations.items()}
    if len(saturations) == 3:
        gas, water = saturations["GAS"], np.maximum(saturations["WATER"] - curves["WATER"].least, 1e-12)
        in_gas = curves["OIL IN GAS"].permeability(saturations["OIL"])
        found["OIL"] = (gas * in_gas + water * found["OIL"]) / (gas + water)
    return found
