"""The vectors that the SUMMARY section asks for, each as a function of a step's readings."""

import re
from bisect import bisect_left
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any

import numpy as np

from forchpetsc import InputError
from forchpetsc.arrays import Array
from forchpetsc.io.eclipse.keywords import Keyword
from forchpetsc.wells.limits import Mode

from .groups import FIELD
from .initial import InitialState
from .keywords import BARE_IN_SUMMARY, is_vector
from .pvt import Pvt, read_pvt
from .schedule import Schedule
from .source import Deck

Readings = Mapping[str, float]
Getter = Callable[[Readings], float]
_PHASES = {"O": ("OIL",), "W": ("WATER",), "G": ("GAS",), "L": ("OIL", "WATER"), "V": ("OIL", "WATER", "GAS")}
_FLOWS = re.compile(r"[FGW]([OWGLV])([PI])([RT])(H?)")
_RATIOS = re.compile(r"[FGW](WCT|GOR|WGR|OGR|GLR)")
_ALL = [f"{level}{phase}{way}{kind}" for level in "FGW" for phase in "OWGV" for way in "PI" for kind in "RT"]
_ALL += ["FPR", "FOIP", "FWIP", "FGIP", "FWCT", "FGOR", "WBHP", "WTHP"]
_CONTROLS = {Mode.RESERVOIR_RATE: 5, Mode.WELLHEAD: 6, Mode.PRESSURE: 7, Mode.GROUP: -1}  # WMCTL's codes
_YEAR = 365.25 * 86400


@dataclass(frozen=True)
class Vector:
    """Its value is in `unit`. That of a `total` is a rate, for each second, which the writer sums over the steps.

    One with cells and their `weights` is that mean of their pressures, times its value. One that is
    `stepwise` is not interpolated in time, and one that is `continuous` does not jump when a control changes.
    """

    keyword: str
    unit: str
    value: Getter
    owner: str = ""
    number: int = 0
    total: bool = False
    weights: tuple[Array, Array] | None = None

    @property
    def stepwise(self) -> bool:
        return self.keyword in ("WMCTL", "WEFF")

    @property
    def continuous(self) -> bool:
        return bool(re.fullmatch(r"TIME|YEARS|[BR].*|FPRH?|F.IP|..[PI]TH?", self.keyword)) and self.keyword != "WTHP"


def _at(periods: list[dict[str, Any]], time: float) -> dict[str, Any]:
    """The period of the step that ends at `time`."""
    index = bisect_left(periods, time * (1 - 1e-13), key=lambda period: period["start"]) - 1
    return periods[index] if index >= 0 else {}


class Vectors:
    def __init__(self, deck: Deck, state: InitialState, fluid: Pvt, schedule: Schedule) -> None:
        self._deck, self._state, self._fluid, self._schedule, self._units = deck, state, fluid, schedule, deck.units

    def listed(self) -> list[Vector]:
        """TIME comes first. Those that cannot be written are named in a notice."""
        units, unknown = self._units, []
        found = [
            Vector("TIME", "HOURS" if units.labels[1] == "HR" else "DAYS", lambda row: row["time"] / units.time),
            Vector("YEARS", "YEARS", lambda row: row["time"] / _YEAR),
        ]
        for keyword in filter(is_vector, self._deck.outline.keywords):
            if keyword.name == "ALL":
                found += [each for name in _ALL for each in self._of(Keyword(name, keyword.where, "")) if each]
            elif keyword.name not in BARE_IN_SUMMARY:  # they are about another program's report and solvers
                vectors = list(self._of(keyword))
                found += filter(None, vectors)
                unknown += [keyword.name] * (None in vectors)
        if unknown:
            self._deck.notices.append(f"SUMMARY: these vectors are not written: {', '.join(dict.fromkeys(unknown))}.")
        return list({(each.keyword, each.owner, each.number): each for each in found}.values())

    def _of(self, keyword: Keyword) -> Iterator[Vector | None]:
        name, items = keyword.name, [item for record in keyword.records for item in record.items if item]
        if name[0] == "F":
            yield self._in_place(name) or self._flow(name, FIELD)
        elif name[0] in "WG":
            known = (
                self._schedule.wells
                if name[0] == "W"
                else [each for each in self._schedule.groups if items or each != FIELD]
            )
            for pattern in items or ["*"]:
                owners = [owner for owner in known if fnmatchcase(owner.upper(), pattern.upper())]
                if not owners and items:
                    self._deck.notices.append(f"{keyword.where}: {name} names {pattern!r}, which the deck lacks.")
                yield from (self._flow(name, owner) or self._of_well(name, owner) for owner in owners)
        elif name[0] == "B":
            yield from (self._of_block(name, record) for record in keyword.records)
        elif name == "RPR":
            volumes, wanted = self._deck.grid.pore_volumes * self._state.saturations[self._state.phase], set(items)
            for number, cells in self._deck.regions("FIPNUM").items():
                if not wanted or str(number) in wanted:
                    yield self._mean_pressure(name, number, cells, volumes[cells] / volumes[cells].sum())
        else:
            yield None

    def _mean_pressure(self, name: str, number: int, cells: Any, weights: Array) -> Vector:
        ids = np.arange(len(self._deck.grid.places))[cells]
        return Vector(
            name, self._units.labels[0], lambda _: 1 / self._units.pressure, "", number, weights=(ids, weights)
        )

    def _of_block(self, name: str, record: Any) -> Vector | None:
        indices, shape = [record.integer(index) - 1 for index in range(3)], self._deck.grid.shape
        if not all(0 <= index < count for index, count in zip(indices, shape, strict=True)):
            raise InputError(f"{record.where}: that cell is outside the grid. Give I, J and K, counted from 1.")
        place = int(np.ravel_multi_index(indices, shape, order="F"))
        cells = [cell for cell in [int(self._deck.grid.cell_at[place])] if cell >= 0]
        if name in ("BPR", "BPRESSUR", f"B{self._state.phase[0]}PR"):
            return self._mean_pressure(name, place + 1, cells, np.ones(len(cells)))
        if found := re.fullmatch(r"B([OWG])SAT|BS(O)IL|BS(W)AT|BS(G)AS", name):
            saturations = self._state.saturations.get(_PHASES[found[found.lastindex or 1]][0])
            value = float(saturations[cells[0]]) if cells and saturations is not None else 0.0
            return Vector(name, "", lambda _: value, "", place + 1)
        return None

    def _label(self, letter: str) -> str:
        return self._units.labels[{"G": 3, "V": 4}.get(letter, 2)]

    def _in_place(self, name: str) -> Vector | None:
        units, state = self._units, self._state
        if name in ("FPR", "FPRH"):
            return Vector(name, units.labels[0], lambda row: row.get("mean_pressure", np.nan) / units.pressure)
        if not re.fullmatch("F[OWG]IP", name):
            return None
        (phase,), volume = _PHASES[name[1]], 0.0
        if phase == state.phase:
            size = self._fluid.surface_density * units.volume(phase)
            return Vector(name, self._label(name[1]), lambda row: row["mass"] / size)
        if phase in state.saturations and state.saturations[phase].any():
            for region, cells in self._deck.regions("PVTNUM").items():
                fluid, held = (
                    read_pvt(self._deck, phase, region),
                    (state.pore_volumes * state.saturations[phase])[cells],
                )
                volume += held @ fluid.density(state.pressure[cells]) / fluid.surface_density
        return Vector(name, self._label(name[1]), lambda _: volume / units.volume(phase))

    def _of_well(self, name: str, well: str) -> Vector | None:
        units, prefix, schedule = self._units, f"wells/{well}/", self._schedule
        if name in ("WBHP", "WTHP"):
            key = prefix + ("pressure" if name == "WBHP" else "wellhead_pressure")
            return Vector(
                name,
                units.labels[0],
                lambda row: (
                    row.get(key, 0.0) / units.pressure * (row.get(f"{prefix}control") not in (Mode.SHUT, Mode.DEAD))
                ),
                well,
            )
        if name in ("WBHPH", "WTHPH"):
            return Vector(
                name,
                units.labels[0],
                lambda row: _at(schedule.observed[well], row["time"]).get(name[1:4], 0) / units.pressure,
                well,
            )
        if name == "WEFF":
            return Vector(
                name, "", lambda row: _at(schedule.wells[well]["periods"], row["time"]).get("efficiency", 1), well
            )
        if name == "WMCTL":
            codes = _CONTROLS | {Mode.RATE: 1 + "OWG".index(self._state.phase[0])}
            return Vector(name, "", lambda row: codes.get(Mode(int(row.get(f"{prefix}control", 0))), 0), well)
        return None

    def _flow(self, name: str, owner: str) -> Vector | None:
        units, phase, is_well = self._units, self._state.phase, name[0] == "W"
        prefix, shown = f"{'wells' if is_well else 'groups'}/{owner}/", owner * (name[0] != "F")

        def rate(row: Readings, injects: bool) -> float:
            if is_well:
                return max(row.get(f"{prefix}mass_rate", 0.0) * (-1 if injects else 1), 0.0)
            return row.get(prefix + ("injection_rate" if injects else "production_rate"), 0.0)

        if ratio := _RATIOS.fullmatch(name):
            return Vector(
                name, "", lambda row: float((ratio[1], phase) == ("WCT", "WATER") and rate(row, False) > 0), shown
            )
        if not (found := _FLOWS.fullmatch(name)) or found[1] + found[4] == "VH":
            return None
        letter, injects, is_total = found[1], found[2] == "I", found[3] == "T"
        size = units.volume("GAS" if letter == "G" else "WATER") / (1 if is_total else units.time)
        unit = self._label(letter) + ("" if is_total else f"/{units.labels[1]}")
        if found[4]:
            return Vector(
                name,
                unit,
                lambda row: self._observed(owner, is_well, letter, injects, is_total, row["time"]) / size,
                shown,
                total=is_total,
            )
        if phase not in _PHASES[letter]:
            return Vector(name, unit, lambda _: 0.0, shown)
        if letter == "V":

            def voidage(row: Readings) -> float:
                share = self._efficiency(owner, is_well, None, row["time"]) if is_total else 1.0
                return share * rate(row, injects) / float(self._fluid.density(row.get("mean_pressure", np.nan))) / size

            return Vector(name, unit, voidage, shown, total=is_total)
        size, key = size * self._fluid.surface_density, prefix + ("injected" if injects else "produced")
        return Vector(name, unit, lambda row: (row.get(key, 0.0) if is_total else rate(row, injects)) / size, shown)

    def _efficiency(self, name: str | None, is_well: bool, up_to: str | None, time: float) -> float:
        """The product of those from a well or a group up to below another group; 0 if it does not lie in that."""
        share = 1.0
        while name is not None and (is_well or name != up_to):
            period = _at((self._schedule.wells if is_well else self._schedule.groups)[name]["periods"], time)
            share, name, is_well = (
                share * period.get("efficiency", 1.0),
                period.get("group" if is_well else "parent"),
                False,
            )
        return share * (name == up_to)

    def _observed(self, owner: str, is_well: bool, letter: str, injects: bool, is_total: bool, time: float) -> float:
        total = 0.0
        for well in [owner] if is_well else self._schedule.wells:
            if (period := _at(self._schedule.observed[well], time)).get("injects") == injects:
                share = 1.0 if is_well else self._efficiency(well, True, owner, time)
                total += share * sum(period.get(phase, 0.0) for phase in _PHASES[letter])
        return total * (self._efficiency(owner, is_well, None, time) if is_total else 1.0)
