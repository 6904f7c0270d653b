"""The rock's compaction, from ROCK and ROCKTAB."""

import numpy as np

from forchpetsc import InputError
from forchpetsc.arrays import Array

from .source import Deck, choice, require_defaults, rows
from .units import ATMOSPHERE


class Compaction:
    """How the pores follow the pressure, by ROCK or by ROCKTAB. Arrays are by active cell.

    Attributes:
        keyword: That whose regions choose the rock's table.
        tables: By region, ROCKTAB's pressures, and its factors on the pore volume and on the permeability.
    """

    def __init__(self, deck: Deck, pressure: Array) -> None:
        options, unit = deck.record("ROCKOPTS"), deck.units.pressure
        choice(options, 0, ("PRESSURE",), "PRESSURE")
        self.keyword = choice(options, 2, ("PVTNUM", "SATNUM", "ROCKNUM"), "PVTNUM")
        if "ROCKTAB" in deck and ("ROCKNUM" in deck.grid.arrays or len(deck["ROCKTAB"].records) == 1):
            self.keyword = "ROCKNUM"
        self.compressibility, self.reference_pressure = np.zeros(len(pressure)), np.full(len(pressure), ATMOSPHERE)
        self.tables: dict[int, Array] = {}
        self._regions = deck.regions(self.keyword)
        if ("ROCKTAB" in deck) != ("ROCKCOMP" in deck):
            raise InputError("ROCKTAB in PROPS and ROCKCOMP in RUNSPEC belong together. Give both, or neither.")
        if "ROCKTAB" in deck:
            choice(deck.record("ROCKCOMP"), 0, ("REVERS",), "REVERS")
            require_defaults(deck.record("ROCKCOMP"), {2: "compaction by water"}, ("NO",))
            require_defaults(options, {1: "tables of the change of pressure"}, ("NOSTORE",))
            self.tables = {
                region: rows(deck.table("ROCKTAB", region), 3).T * [[unit], [1], [1]] for region in self._regions
            }
        elif "ROCK" in deck:
            for region, cells in self._regions.items():
                record = deck.table("ROCK", region)
                self.reference_pressure[cells] = record.number(0, ATMOSPHERE / unit) * unit
                self.compressibility[cells] = record.number(1, 0.0) / unit
            if choice(options, 1, ("NOSTORE", "STORE"), "NOSTORE") == "STORE":
                self.reference_pressure = pressure

    def factor(self, pressure: Array) -> Array:
        """On the pore volume."""
        factors = np.exp(self.compressibility * (pressure - self.reference_pressure))
        for region, table in self.tables.items():
            factors[self._regions[region]] = np.interp(pressure[self._regions[region]], *table[:2])
        return np.asarray(factors)
