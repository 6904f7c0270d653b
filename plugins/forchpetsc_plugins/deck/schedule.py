"""The SCHEDULE section, as the case's wells, groups and lift tables, each with its periods."""

import datetime
import re
from collections.abc import Iterator
from typing import Any

from forchpetsc import InputError
from forchpetsc.arrays import Array
from forchpetsc.io.eclipse.keywords import Keyword, Record

from .connections import d_factor_keys
from .groups import Groups
from .keywords import APPLIED
from .lift import Vfp, read_vfp
from .source import Deck, choice
from .wells import Well, Wells, rate_limit

Keys = dict[str, Any]
_MONTHS = ["JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"]
_DEFAULT_START = datetime.datetime(1983, 1, 1)
_SAME_TIME = 1e-3  # s; dates are given to the millisecond


def read_date(record: Record) -> datetime.datetime:
    month = choice(record, 1, (*_MONTHS, "JLY")).replace("JLY", "JUL")
    clock = re.fullmatch(r"(\d\d?):(\d\d?)(?::(\d\d?\.?\d*))?", record.word(3, "0:0"))
    try:
        day = datetime.datetime(record.integer(2), _MONTHS.index(month) + 1, record.integer(0))
        return day + datetime.timedelta(hours=int(clock[1]), minutes=int(clock[2]), seconds=float(clock[3] or 0))  # type: ignore[index]
    except (ValueError, TypeError, OverflowError):
        raise InputError(
            f"{record.where}: that is no date. Write it like 1 JAN 2025, or with a time, 13:30:00."
        ) from None


def _extend(periods: list[Keys], start: float, keys: Keys, anew: bool = False) -> None:
    """Begin a period if anything has changed, or in any case if it is to start `anew`."""
    if anew or not periods or periods[-1] != keys | {"start": periods[-1]["start"]}:
        periods.append({"start": start} | keys)


class Schedule:
    """
    Attributes:
        times: The ends of the report steps, in seconds from `start`.
        wells, groups, lift_tables: The case's tables, by name.
        observed: By well, periods with its history's rates and pressures.
    """

    def __init__(self, deck: Deck, phase: str, density: float, relative_permeability: Array) -> None:
        self._deck, self._phase, self._density, self._scales = deck, phase, density, relative_permeability
        self.start = read_date(deck.record("START")) if deck.record("START").items else _DEFAULT_START
        self.times: list[float] = []
        self.wells: dict[str, Keys] = {}
        self.groups: dict[str, Keys] = {}
        self.lift_tables: dict[str, Keys] = {}
        self.observed: dict[str, list[Keys]] = {}
        self._groups = Groups(deck, phase, density)
        self._wells = Wells(deck, phase, self._groups.add)
        self._vfp: dict[tuple[str, int], list[Vfp]] = {}  # each table's versions
        self._controlled: dict[str, str] = {}  # where each well's control was last given
        self._open: dict[str, list[tuple[Keys, Keys]]] = {}  # by well, each open connection's keys and its entry
        for keyword in deck.outline.keywords:
            if keyword.section == "SCHEDULE" and keyword.name in APPLIED["SCHEDULE"]:
                self._apply(keyword)
        if not self.times:
            raise InputError("SCHEDULE has no DATES or TSTEP, so there is nothing to run. Give one.")
        if names := list(self._wells.passed_over):
            deck.notices.append(f"COMPDAT: connections to inactive or tight cells are left out, in {', '.join(names)}.")

    @property
    def changes(self) -> list[float]:
        """The times at which a control or a history changes, from 0."""
        lists = [table["periods"] for table in (*self.wells.values(), *self.groups.values())] + list(
            self.observed.values()
        )
        lists += [table["connections"] for table in self.wells.values()]
        return sorted({entry.get(key, 0.0) for entries in lists for entry in entries for key in ("start", "end")})

    def _apply(self, keyword: Keyword) -> None:
        if keyword.name in ("DATES", "TSTEP", "TIME"):
            for count, end in enumerate(self._ends(keyword)):
                if not count:
                    self._note_state(self.times[-1] if self.times else 0.0)
                self.times.append(end)
        elif keyword.name.startswith("VFP"):
            number = keyword.records[0].integer(0) if keyword.records else 0
            versions = self._vfp.setdefault((keyword.name, number), [])
            name = f"{keyword.name} {number}" + (f", version {len(versions) + 1}" if versions else "")
            versions.append(read_vfp(keyword, self._deck.units, name))
        else:
            (self._groups if keyword.name[0] == "G" else self._wells).apply(keyword)

    def _ends(self, keyword: Keyword) -> Iterator[float]:
        for record in keyword.records:
            for index in range(1 if keyword.name == "DATES" else len(record.items)):
                now = self.times[-1] if self.times else 0.0
                if keyword.name == "DATES":
                    end = (read_date(record) - self.start).total_seconds()
                else:
                    end = record.number(index) * self._deck.units.time + now * (keyword.name == "TSTEP")
                if end < now - _SAME_TIME:
                    raise InputError(f"{record.where}: {keyword.name} goes back in time. Check it, and START.")
                if end > now + _SAME_TIME * (keyword.name == "DATES"):
                    yield end

    def _note_state(self, now: float) -> None:
        self._wells.settle()
        for name, group in self._groups.by_name.items():
            keys = {"parent": group.parent, "production": group.production, "injection": group.injection}
            keys = {key: value for key, value in keys.items() if value}
            periods = self.groups.setdefault(name, {"name": name, "periods": []})["periods"]
            _extend(periods, now if periods else 0.0, keys | {"efficiency": group.efficiency})
        for name, well in self._wells.by_name.items():
            table = self.wells.setdefault(name, {"name": name, "connections": [], "periods": []})
            if now and not table["periods"]:
                table["periods"].append({"start": 0.0, "status": "shut"})
            # A keyword that repeats a forecast's control reopens a well that its limits have shut.
            is_reopened = well.status == "OPEN" and well.observed is None and self._controlled.get(name) != well.where
            _extend(table["periods"], now, self._period(well), is_reopened)
            self._controlled[name] = well.where
            _extend(
                self.observed.setdefault(name, []),
                now,
                {"injects": well.injects, **(well.observed or {})} if well.status != "SHUT" else {},
            )
            self._note_connections(well, table, now)

    def _note_connections(self, well: Well, table: Keys, now: float) -> None:
        """A connection that changes ends, and another begins."""
        connections = [each for each in well.connections.values() if each.is_open]
        if connections and well.status != "SHUT" and well.depth is not None:
            steady = {"crossflow": well.crossflow} | ({} if "NOGRAV" in self._deck else {"datum": -well.depth})
            if any(table.setdefault(key, value) != value for key, value in steady.items()):
                raise InputError(
                    f"WELSPECS changes the reference depth or the crossflow of {well.name} after it has flowed. "
                    "Give the same items 5 and 10 throughout."
                )
        total, present = sum(each.factor * each.multiplier for each in connections), []
        for each in connections:
            keys = each.keys | (
                {"factor": each.factor * each.multiplier, "kh": each.kh * each.multiplier}
                if each.multiplier != 1
                else {}
            )
            keys |= {key: keys[key] * float(self._scales[each.cell]) for key in ("factor", "kh") if key in keys}
            if self._phase == "GAS":
                keys |= d_factor_keys(self._deck, well.d_factor, each, total, self._density)
            present.append(keys)
        before = self._open.get(well.name, [])
        if present == [keys for keys, _ in before]:
            return
        for keys, entry in before:
            if keys not in present:
                entry["end"] = now
        self._open[well.name] = []
        for keys in present:
            if not (entries := [entry for old, entry in before if old == keys]):
                entries.append(keys | ({"start": now} if now else {}))
                table["connections"] += entries
            self._open[well.name].append((keys, entries[0]))

    def _period(self, well: Well) -> Keys:
        keys: Keys = {"group": well.group} | ({"efficiency": well.efficiency} if well.efficiency != 1 else {})
        if well.status == "SHUT" or not well.connections:
            return keys | {"status": "shut"}
        if well.status == "OPEN" and not well.mode:
            raise InputError(f"{well.where}: {well.name} is opened, but has no control. Give WCONPROD or WCONINJE.")
        if well.lift_table:
            keys["lift_table"] = self._lift_table(well)
        if well.status == "STOP":
            return keys | {"status": "stopped"}
        rate, limits = rate_limit(well.limits, well.mode, self._phase), well.limits
        if limits.get("THP") and not well.lift_table:
            raise InputError(f"{well.where}: {well.name} has a THP limit but no VFP table. Give the table's number.")
        given = {
            "status": "injector" if well.injects else "producer",
            "rate": rate and rate * self._density,
            "reservoir_rate": limits.get("RESV"),
            "pressure_limit": max(limits["BHP"], 1.0),
            "wellhead_limit": limits.get("THP") or None,
            "guide_rate": well.guide_rate and well.guide_rate * self._density,
            "group_control": None if well.follows_group and well.observed is None else False,
            "observed_pressure": (well.observed or {}).get("BHP") or None,
        }
        return keys | {key: value for key, value in given.items() if value is not None}

    def _lift_table(self, well: Well) -> str:
        kind = "VFPINJ" if well.injects else "VFPPROD"
        if (kind, well.lift_table) not in self._vfp:
            raise InputError(f"{well.where}: there is no {kind} table {well.lift_table} yet. Give it first.")
        keys = self._vfp[kind, well.lift_table][-1].keys(self._deck.units, self._phase, self._density, well.lift)
        if "NOGRAV" in self._deck:
            del keys["datum"]
        self.lift_tables[keys["name"]] = keys
        return str(keys["name"])
