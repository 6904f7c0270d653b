"""The groups of a deck as they stand at one time, and the keywords that change them."""

from dataclasses import dataclass, field
from typing import Any

from forchpetsc import InputError
from forchpetsc.io.eclipse.keywords import Keyword, Record

from .source import Deck, choice, given, is_yes, require_defaults
from .wells import RATES, efficiency, guide_rate, matching, phase_of, rate_limit

FIELD = "FIELD"


@dataclass
class Group:
    """`production` and `injection` are the case's keys."""

    parent: str | None
    efficiency: float = 1.0
    production: dict[str, Any] = field(default_factory=dict)
    injection: dict[str, Any] = field(default_factory=dict)


class Groups:
    """A method in capitals applies one record of that keyword to one group."""

    def __init__(self, deck: Deck, phase: str, density: float) -> None:
        self._deck, self._phase, self._density = deck, phase, density
        self.by_name = {FIELD: Group(None)}

    def add(self, name: str) -> str:
        name = FIELD if name.upper() == FIELD else name
        self.by_name.setdefault(name, Group(FIELD))
        return name

    def apply(self, keyword: Keyword) -> None:
        for record in keyword.records:
            if keyword.name == "GRUPTREE":
                record.word(0)
                self._join(
                    self.add(str(record.items[0])),
                    self.add(str(record.items[1]) if given(record, 1) else FIELD),
                    record,
                )
                continue
            for name in matching(record, self.by_name, "group"):
                getattr(self, keyword.name)(self.by_name[name], record)

    def _join(self, name: str, parent: str, record: Record) -> None:
        above: str | None = parent
        while above is not None:
            if above == name:
                raise InputError(f"{record.where}: {name} would lie within itself. Mend the tree.")
            above = self.by_name[above].parent
        self.by_name[name].parent = parent

    def GEFAC(self, group: Group, record: Record) -> None:
        group.efficiency = efficiency(record)

    def GCONPROD(self, group: Group, record: Record) -> None:
        mode, limits = choice(record, 1, ("NONE", *RATES, "RESV", "FLD"), "NONE"), {}
        for index, name in enumerate(RATES):
            # A limit other than the target's acts by item 7, or by its own of items 11 to 13.
            action = record.word(9 + index if index else 6, record.word(6, "NONE"))
            if name == mode or (given(record, 2 + index) and action != "NONE" and self._phase in RATES[name]):
                if name != mode and action != "RATE":
                    raise InputError(f"{record.where}: the action {action} at a limit is not applied. Give RATE.")
                limits[name] = record.number(2 + index) * self._deck.units.rate("GAS" if name == "GRAT" else "WATER")
        rate = rate_limit(limits, mode, self._phase)
        keys: dict[str, Any] = {} if rate is None else {"rate": rate * self._density}
        if mode == "RESV" or given(record, 13):
            keys["reservoir_rate"] = record.number(13) * self._deck.units.rate("WATER")
        group.production = keys | self._share(record, mode)
        require_defaults(record, dict.fromkeys(range(14, 21), "a balancing fraction or a compositional target"))

    def GCONINJE(self, group: Group, record: Record) -> None:
        mode = choice(record, 2, ("NONE", "RATE", "RESV", "REIN", "VREP", "FLD"), "NONE")
        if phase_of(record, 1) != self._phase:  # no well injects it, or that well is refused
            return
        units = self._deck.units
        sizes = {"RATE": units.rate(self._phase) * self._density, "RESV": units.rate("WATER"), "REIN": 1.0, "VREP": 1.0}
        values = {
            name: record.number(at) * sizes[name]
            for at, name in enumerate(sizes, 3)
            if name == mode or given(record, at)
        }
        keys: dict[str, Any] = {
            key: values[name] for name, key in (("RATE", "rate"), ("RESV", "reservoir_rate")) if name in values
        }
        # With one phase, to replace a share of the voidage is to reinject that share.
        if shares := [(values[name], at) for name, at in (("REIN", 10), ("VREP", 11)) if name in values]:
            sources = {matching(record, self.by_name, "group", at)[0] if given(record, at) else "" for _, at in shares}
            if len(sources) > 1:
                raise InputError(f"{record.where}: items 11 and 12 name different groups. Give one of the two limits.")
            keys["reinjection"] = min(shares)[0]
            keys |= {"reinjection_from": source} if (source := sources.pop()) else {}
        group.injection = keys | self._share(record, mode)

    def _share(self, record: Record, mode: str) -> dict[str, Any]:
        """Whether it follows its parent's target, and by what guide rate."""
        keys: dict[str, Any] = {} if is_yes(record, 7) or mode == "FLD" else {"group_control": False}
        if (value := record.number(8, 0.0)) > 0:
            keys["guide_rate"] = guide_rate(record, 9, value, self._phase, self._deck) * self._density
        else:
            require_defaults(
                record, {9: "a guide rate that is worked out"}, ("POTN", "OIL", "WAT", "GAS", "LIQ", "RATE")
            )
        return keys
