"""Lift tables, from VFPPROD and VFPINJ, cut down to the one phase that flows."""

from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np

from forchpetsc import InputError
from forchpetsc.arrays import Array
from forchpetsc.io.eclipse.keywords import Keyword, Record

from .source import choice
from .units import SYSTEMS, Units

_RATES = {"OIL": ("OIL", "LIQ"), "WATER": ("WAT", "LIQ"), "GAS": ("GAS",)}  # the kinds of rate that measure a phase
# The phases above and below the line in each fraction.
_FRACTIONS = {"WOR": ("WATER", "OIL"), "WCT": ("WATER", "WATER OIL"), "WGR": ("WATER", "GAS")}
_FRACTIONS |= {"GOR": ("GAS", "OIL"), "GLR": ("GAS", "WATER OIL"), "OGR": ("OIL", "GAS")}


@dataclass(frozen=True)
class Vfp:
    """As the deck gives it."""

    name: str
    header: Record
    kinds: tuple[str, ...]  # of the rate, and of any water and gas fraction
    axes: list[Array]  # the rates, the wellhead pressures, and any water fractions, gas fractions and lift quantities
    pressures: Array  # by the axes after the first, and then by the rate

    def keys(self, units: Units, phase: str, density: float, lift: float) -> dict[str, Any]:
        """Of the case's [[lift_table]], at a quantity of artificial `lift`."""
        if self.kinds[0] not in _RATES[phase]:
            raise InputError(
                f"{self.header.where}: the table is by the rate of {self.kinds[0]}, but only {phase.lower()} flows. "
                f"Give one by {_RATES[phase][0]}."
            )
        pressures = self.pressures
        places = [self._fraction(kind, axis, phase) for kind, axis in zip(self.kinds[1:], self.axes[2:], strict=False)]
        for axis, place in zip(self.axes[2:], [*places, lift], strict=False):
            low = int(np.searchsorted(axis[1:-1], place))
            high = min(low + 1, len(axis) - 1)
            share = (place - axis[low]) / (axis[high] - axis[low]) if high > low else 0.0
            pressures = (1 - share) * pressures[:, low] + share * pressures[:, high]
        return {
            "name": self.name + (f" at {lift:g}" if lift else ""),
            "datum": -self.header.number(1) * units.length,
            "rates": (self.axes[0] * units.rate(phase) * density).tolist(),
            "wellhead_pressures": (self.axes[1] * units.pressure).tolist(),
            "pressures": (pressures * units.pressure).tolist(),
        }

    def _fraction(self, kind: str, axis: Array, phase: str) -> float:
        above, below = _FRACTIONS[kind]
        if phase == above and phase not in below and len(axis) > 1:
            raise InputError(
                f"{self.header.where}: {kind} is infinite, since only {phase.lower()} flows. Give the table by another "
                "fraction, or at one value of it."
            )
        return float(phase == above)


def read_vfp(keyword: Keyword, units: Units, name: str) -> Vfp:
    produces = keyword.name == "VFPPROD"
    records, count = [record for record in keyword.records if record.items], 5 if produces else 2
    if len(records) < count + 2:
        raise InputError(f"{keyword.where}: {keyword.name} needs a header, {count} axes and its rows. Is it cut short?")
    header = records[0]
    kinds = [choice(header, 2, ("OIL", "LIQ", "GAS") if produces else ("OIL", "WAT", "GAS"))]
    if produces:
        kinds += [choice(header, 3, ("WOR", "WCT", "WGR")), choice(header, 4, ("GOR", "GLR", "OGR"))]
    choice(header, 5 if produces else 3, ("THP",), "THP")
    choice(header, 8 if produces else 5, ("BHP",), "BHP")
    (system,) = (name for name, each in SYSTEMS.items() if each is units)
    choice(header, 7 if produces else 4, (system,), system)
    axes = [_numbers(record) for record in records[1 : count + 1]]
    for record, axis in zip(records[1:], axes, strict=False):
        if (np.diff(axis) <= 0).any():
            raise InputError(f"{record.where}: the values of this axis must rise. Sort them, with the table's rows.")
    shape, body = tuple(map(len, axes[1:])), records[count + 1 :]
    if len(body) < prod(shape):
        raise InputError(f"{keyword.where}: the axes need {prod(shape)} rows, but {len(body)} are given. Add the rest.")
    pressures = np.full((*shape, len(axes[0])), np.nan)
    for record in body:
        place = tuple(record.integer(index) - 1 for index in range(len(shape)))
        if len(record.items) != len(shape) + len(axes[0]) or not all(map(range.__contains__, map(range, shape), place)):
            raise InputError(f"{record.where}: give {len(shape)} indices on the axes, and {len(axes[0])} pressures.")
        pressures[place] = _numbers(record)[len(shape) :]
    if np.isnan(pressures).any():
        raise InputError(f"{keyword.where}: a row is given twice, and another not at all. Check their indices.")
    return Vfp(name, header, tuple(kinds), axes, pressures)


def _numbers(record: Record) -> Array:
    return np.array([record.number(index) for index in range(len(record.items))])
