"""The wells of a deck as they stand at one time, and the keywords that change them. Values are in SI."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from typing import Any

from forchpetsc import InputError
from forchpetsc.errors import suggestion
from forchpetsc.io.eclipse.keywords import Keyword, Record

from .connections import Cell, Connection, read_connections
from .source import Deck, choice, given, is_yes, require_defaults
from .units import ATMOSPHERE

RATES = {
    "ORAT": ("OIL",),
    "WRAT": ("WATER",),
    "GRAT": ("GAS",),
    "LRAT": ("OIL", "WATER"),
}  # the phases that each counts
_OBSERVED = ("OIL", "WATER", "GAS")
_HIGHEST_PRESSURE = 6895e5  # Pa: an injector's default limit
_STATUSES = ("OPEN", "STOP", "SHUT")


@dataclass
class Well:
    """`limits` are by Eclipse's name of the control. An injector's rate goes by that of the phase's production."""

    name: str
    group: str = ""
    head: tuple[int, int] = (0, 0)
    depth: float | None = None  # at which its pressure holds
    crossflow: bool = True
    order: str = "TRACK"
    connections: dict[Cell, Connection] = field(default_factory=dict)
    d_factor: tuple[float, ...] = ()  # see `d_factor_keys`
    status: str = "SHUT"
    injects: bool = False
    mode: str = ""  # empty until it has a control
    limits: dict[str, float] = field(default_factory=dict)
    observed: dict[str, float] | None = None  # in a history: the phases' rates, BHP and THP
    lift_table: int = 0
    lift: float = 0.0
    efficiency: float = 1.0
    follows_group: bool = True
    guide_rate: float | None = None
    where: str = ""  # of its last control


def matching(record: Record, known: Any, kind: str, index: int = 0) -> list[str]:
    """The names that an item gives, which may have wildcards. They keep their letter case."""
    pattern = (record.items[index] if index < len(record.items) else None) or "*"
    if pattern in known:
        return [pattern]
    names = [name for name in known if fnmatchcase(name, pattern.removeprefix("\\"))]
    names = names or [name for name in known if fnmatchcase(name.upper(), pattern.upper())]
    if not names and not set(pattern) & set("*?"):
        raise InputError(f"{record.where}: there is no {kind} {pattern!r} yet. {suggestion(pattern, known)}")
    return names


def phase_of(record: Record, index: int) -> str:
    word = choice(record, index, ("OIL", "WATER", "WAT", "GAS"))
    return "WATER" if word == "WAT" else word


class Wells:
    """A method in capitals applies one record of that keyword to one well."""

    def __init__(self, deck: Deck, phase: str, add_group: Callable[[str], str]) -> None:
        self._deck, self._units, self._phase, self._add_group = deck, deck.units, phase, add_group
        self.by_name: dict[str, Well] = {}
        self.passed_over: dict[str, None] = {}  # the wells with connections to inactive cells
        self._lists: dict[str, list[str]] = {}
        self._history_mode = "NONE"
        self._multipliers: dict[str, float] = {}  # of whole wells; only a report step's last counts

    def apply(self, keyword: Keyword) -> None:
        for record in keyword.records:
            if keyword.name == "WHISTCTL":
                self._history_mode = choice(record, 0, (*RATES, "RESV", "BHP", "NONE"), "NONE")
                require_defaults(record, {1: "the end of the run at a pressure limit"}, ("NO",))
            elif keyword.name == "WLIST":
                self._change_list(record)
            else:
                if keyword.name == "WELSPECS" and not set(record.word(0)) & set("*?"):
                    self.by_name.setdefault(str(record.items[0]), Well(str(record.items[0])))
                for name in self._named(record):
                    getattr(self, keyword.name)(self.by_name[name], record)

    def settle(self) -> None:
        """Before time goes on."""
        for well in self.by_name.values():
            if well.name in self._multipliers:
                self._multiply(well, list(well.connections), self._multipliers.pop(well.name))
            if well.connections and not any(each.is_open for each in well.connections.values()):
                well.status = "SHUT"
            if well.connections and well.depth is None:
                well.depth = float(self._deck.grid.depths[self._first(well).cell])

    def _first(self, well: Well) -> Connection:
        def rank(cell: Cell) -> tuple[float, ...]:
            distance = (cell[0] - well.head[0]) ** 2 + (cell[1] - well.head[1]) ** 2
            return distance * (well.order == "TRACK"), self._deck.grid.depths[well.connections[cell].cell]

        return well.connections[
            next(iter(well.connections)) if well.order == "INPUT" else min(well.connections, key=rank)
        ]

    def _named(self, record: Record, index: int = 0) -> list[str]:
        pattern = record.word(index, "*")
        if pattern.startswith("*") and (lists := [name for name in self._lists if fnmatchcase(name[1:], pattern[1:])]):
            return list(dict.fromkeys(name for each in lists for name in self._lists[each]))
        return matching(record, self.by_name, "well", index)

    def _change_list(self, record: Record) -> None:
        name, action = record.word(0), choice(record, 1, ("NEW", "ADD", "MOV", "DEL"))
        wells = [well for index in range(2, len(record.items)) for well in self._named(record, index)]
        for other in self._lists if action == "MOV" else [name]:
            self._lists[other] = [each for each in self._lists.get(other, ()) if each not in wells and action != "NEW"]
        self._lists.setdefault(name, []).extend(wells * (action != "DEL"))

    def WELSPECS(self, well: Well, record: Record) -> None:
        well.group = self._add_group((record.items[1] if given(record, 1) else well.group) or "FIELD")
        i, j = (record.integer(2 + index, well.head[index] or None) for index in range(2))
        depth = record.number(4, -1.0)
        well.head, well.depth = (i, j), depth * self._units.length if depth >= 0 else None
        well.crossflow = is_yes(record, 9)
        require_defaults(record, {7: "the inflow equation", 12: "the region of its reservoir volumes"}, ("STD", "NO"))

    def COMPORD(self, well: Well, record: Record) -> None:
        well.order = choice(record, 1, ("TRACK", "DEPTH", "INPUT"), "TRACK")

    def COMPDAT(self, well: Well, record: Record) -> None:
        for cell, connection in read_connections(self._deck, record, well.head):
            if connection is None:
                self.passed_over[well.name] = None
                continue
            number = well.connections[cell].number if cell in well.connections else len(well.connections) + 1
            well.connections[cell] = replace(connection, number=number)
            well.d_factor = () if connection.d_factor else well.d_factor

    @staticmethod
    def _selected(well: Well, record: Record, first: int) -> Iterator[Cell]:
        """By the items I, J, K and a range of completions. One that is defaulted or 0 takes all."""
        *indices, low, high = (max(record.integer(first + index, 0), 0) for index in range(5))
        for cell, connection in well.connections.items():
            if all(wanted in (0, each) for wanted, each in zip(indices, cell, strict=True)):
                yield from [cell] * (low <= connection.number <= (high or connection.number))

    def COMPLUMP(self, well: Well, record: Record) -> None:
        i, j, top, bottom = (record.integer(index, 0) for index in range(1, 5))
        for cell, connection in well.connections.items():
            if i in (0, cell[0]) and j in (0, cell[1]) and top <= cell[2] <= (bottom or cell[2]):
                well.connections[cell] = replace(connection, number=record.integer(5))

    def WPIMULT(self, well: Well, record: Record) -> None:
        if (multiplier := record.number(1, 1.0)) <= 0:
            raise InputError(f"{record.where}: the multiplier must be positive. To close connections, use WELOPEN.")
        if all(record.integer(index, -1) < 0 for index in range(2, 7)):
            self._multipliers[well.name] = multiplier
        else:
            self._multiply(well, list(self._selected(well, record, 2)), multiplier)

    @staticmethod
    def _multiply(well: Well, cells: list[Cell], multiplier: float) -> None:
        for cell in cells:
            well.connections[cell] = replace(
                well.connections[cell], multiplier=well.connections[cell].multiplier * multiplier
            )

    def WELOPEN(self, well: Well, record: Record) -> None:
        if not any(record.items[2:]):
            well.status, well.where = choice(record, 1, _STATUSES, "OPEN"), record.where
            return
        is_open = choice(record, 1, ("OPEN", "SHUT"), "OPEN") == "OPEN"
        for cell in list(self._selected(well, record, 2)):
            well.connections[cell] = replace(well.connections[cell], is_open=is_open)

    def WDFAC(self, well: Well, record: Record) -> None:
        well.d_factor = (abs(record.number(1, 0.0)) / self._units.rate("GAS"),)

    def WDFACCOR(self, well: Well, record: Record) -> None:
        well.d_factor = tuple(record.number(index, 0.0) for index in (1, 2, 3))

    def WEFAC(self, well: Well, record: Record) -> None:
        well.efficiency = efficiency(record)

    def WGRUPCON(self, well: Well, record: Record) -> None:
        well.follows_group, guide = is_yes(record, 1), record.number(2, -1.0) * record.number(4, 1.0)
        well.guide_rate = guide_rate(record, 3, guide, self._phase, self._deck) if guide > 0 else None

    def _unit(self, control: str) -> float:
        if control in ("BHP", "THP"):
            return self._units.pressure
        return self._units.rate("GAS" if control in ("GRAT", "GAS") else "WATER")

    def _values(self, record: Record, names: dict[int, str]) -> dict[str, float]:
        values = {name: record.number(at) * self._unit(name) for at, name in names.items() if given(record, at)}
        if negative := [name for name, value in values.items() if value < 0]:
            raise InputError(f"{record.where}: {negative[0]} is negative. Mend it.")
        return values

    def _set_control(self, well: Well, record: Record, injects: bool, mode: str, limits: dict[str, float]) -> None:
        well.status = choice(record, 2 if injects else 1, _STATUSES, "OPEN")
        limits = {name: value for name, value in limits.items() if value or name != "THP"}
        limits.setdefault("BHP", _HIGHEST_PRESSURE if injects else ATMOSPHERE)
        if mode not in (*limits, "GRUP", "") and well.status == "OPEN":
            raise InputError(f"{record.where}: the well is controlled by {mode}, which has no value. Give it one.")
        well.injects, well.mode, well.limits, well.where = injects, mode or well.mode, limits, record.where

    def WCONPROD(self, well: Well, record: Record) -> None:
        mode = choice(record, 2, (*RATES, "RESV", "BHP", "THP", "GRUP")) if given(record, 2) else ""
        self._set_control(
            well, record, False, mode, self._values(record, dict(enumerate((*RATES, "RESV", "BHP", "THP"), 3)))
        )
        well.observed, well.lift_table, well.lift = None, record.integer(10, 0), record.number(11, 0.0)
        require_defaults(record, dict.fromkeys(range(12, 20), "a compositional simulator's target"))

    def _injected(self, well: Well, record: Record) -> str:
        """The name of its rate."""
        if (phase := phase_of(record, 1)) != self._phase:
            raise InputError(
                f"{record.where}: {well.name} injects {phase.lower()} into {self._phase.lower()}, so a second phase is "
                "mobile. Remove the well, or use a multiphase simulator."
            )
        return f"{phase[0]}RAT"

    def WCONINJE(self, well: Well, record: Record) -> None:
        rate, mode = self._injected(well, record), choice(record, 3, ("RATE", "RESV", "BHP", "THP", "GRUP"))
        limits = self._values(record, dict(enumerate((rate, "RESV", "BHP", "THP"), 4)))
        self._set_control(well, record, True, rate if mode == "RATE" else mode, limits)
        well.observed, well.lift_table, well.lift = None, record.integer(8, 0), 0.0
        require_defaults(record, dict.fromkeys(range(9, 15), "a second phase in the injected fluid"))

    def _set_history(self, well: Well, record: Record, injects: bool, mode: str, observed: dict[str, float]) -> None:
        """The well keeps the limit on its pressure that WELTARG gave it in this history."""
        goes_on = well.observed is not None and well.injects == injects and well.mode != "BHP"
        limits = {"BHP": well.limits["BHP"]} if goes_on else {}
        flowing = [phase for phase in _OBSERVED if observed.get(phase)]
        counted = flowing if mode == "RESV" else [phase for phase in flowing if phase in RATES.get(mode, ())]
        if others := [phase for phase in counted if phase != self._phase]:
            raise InputError(
                f"{record.where}: {mode} asks for {others[0].lower()}, but the only mobile phase is "
                f"{self._phase.lower()}. Control the well by {self._phase[0]}RAT."
            )
        if mode == "BHP":
            limits = {"BHP": observed["BHP"]} if observed.get("BHP") else {}
        else:  # one phase has the same volume at the surface, whatever it is counted as in the reservoir
            mode = f"{self._phase[0]}RAT" if mode == "RESV" else mode
            limits[mode] = observed.get(self._phase, 0.0) * (self._phase in RATES[mode])
        self._set_control(well, record, injects, mode, limits)
        well.observed = observed

    def WCONHIST(self, well: Well, record: Record) -> None:
        mode = choice(record, 2, (*RATES, "RESV", "BHP")) if self._history_mode == "NONE" else self._history_mode
        self._set_history(
            well, record, False, mode, self._values(record, {**dict(enumerate(_OBSERVED, 3)), 8: "THP", 9: "BHP"})
        )
        well.lift_table, well.lift = record.integer(6, well.lift_table), record.number(7, well.lift)

    def WCONINJH(self, well: Well, record: Record) -> None:
        rate, mode = self._injected(well, record), choice(record, 11, ("RATE", "BHP"), "RATE")
        observed = self._values(record, {3: self._phase, 4: "BHP", 5: "THP"})
        self._set_history(well, record, True, rate if mode == "RATE" else mode, observed)
        well.lift_table, well.lift = record.integer(6, well.lift_table), 0.0
        require_defaults(record, dict.fromkeys(range(7, 11), "a second phase in the injected fluid"))

    def WELTARG(self, well: Well, record: Record) -> None:
        name = choice(record, 1, (*RATES, "RESV", "BHP", "THP", "VFP", "LIFT", "GUID"))
        if name == "VFP":
            well.lift_table = record.integer(2)
        elif name == "LIFT":
            well.lift = record.number(2)
        elif name == "GUID":
            well.guide_rate = record.number(2) * self._units.rate(self._phase) or None
        else:
            record.number(2)
            well.limits = well.limits | self._values(record, {2: name})
            if well.observed is not None and name == f"{self._phase[0]}RAT":
                well.observed = well.observed | {self._phase: well.limits[name]}
        well.where = record.where

    def WTMULT(self, well: Well, record: Record) -> None:
        name = choice(record, 1, list(well.limits))
        well.limits = well.limits | {name: well.limits[name] * abs(record.number(2))}
        require_defaults(record, {3: "the number of times to apply it"}, ("1",))


def efficiency(record: Record) -> float:
    if not 0 < (value := record.number(1, 1.0)) <= 1:
        raise InputError(f"{record.where}: an efficiency lies above 0 and up to 1, unlike {value:g}. Mend it.")
    return value


def guide_rate(record: Record, index: int, value: float, phase: str, deck: Deck) -> float:
    """As a rate of the mobile phase at the surface. Item `index` says what the `value` is a rate of."""
    own = {"OIL": ("OIL", "LIQ"), "WATER": ("WAT", "LIQ"), "GAS": ("GAS",)}[phase]
    choice(record, index, (*own, "RAT", "RATE"), "RAT")
    return value * deck.units.rate(phase)


def rate_limit(limits: dict[str, float], mode: str, phase: str) -> float | None:
    """The least of those that count the phase. A target of 0 stops the flow, whichever phase it names."""
    rates = [
        limits[name]
        for name in RATES
        if name in limits and (phase in RATES[name] or (name == mode and not limits[name]))
    ]
    return min(rates, default=None)
