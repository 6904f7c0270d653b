"""Changing what drives the flow while a case runs: from a given time on, a rate or a boundary value is another."""

from bisect import bisect_right
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from ..errors import InputError, about, suggestion
from .document import plain
from .load import changed
from .python_values import quantity_text
from .reader import Measure, Reader
from .resolved import Case
from .settings import canonical_key
from .values import ByCell, Value

_LIMITS = ("pressure_limit", "head_limit")
# What can be set, besides a held state.
_KEYS = {"well": ("rate", *_LIMITS), "boundary": ("flux", "velocity"), "source": ("rate",)}
_STATES = ("pressure", "head", "density")


@dataclass(frozen=True)
class _Adjustable(Value):
    """A run's own copy of a value. It changes in place, so that every part of the operator that holds it follows."""

    def switch(self, new: Value, time: float) -> None:
        """`new` holds after `time`. The present piece stays for readings at that very time; older ones are dropped."""
        pieces, changes = new.pieces, new.changes
        if time > 0:
            passed = bisect_right(changes, time)
            pieces, changes = (self.piece_at(time), *pieces[passed:]), (time, *changes[passed:])
        vars(self).update(key=new.key, pieces=pieces, changes=changes)
        vars(self).pop("varies_smoothly", None)


class Change(NamedTuple):
    key: str
    given: Any  # as a case file would have it
    time: float
    value: Value

    @property
    def owner(self) -> str:
        return _owner(self.key)


class Adjustments:
    """`case` is a copy of the given one, whose wells, boundaries and source follow the changes that are applied."""

    def __init__(self, case: Case) -> None:
        def own(value: Value) -> Value:
            return _Adjustable(value.key, value.pieces, value.changes)

        outside = {each.value.key: own(each.value) for each in case.terms if each.value}  # regions may share one
        self.case = replace(
            case,
            boundaries=tuple(replace(each, value=own(each.value)) for each in case.boundaries),
            wells=tuple(replace(w, value=own(w.value), limit=w.limit and own(w.limit)) for w in case.wells),
            terms=tuple(replace(each, value=each.value and outside[each.value.key]) for each in case.terms),
            source=case.source and own(case.source),
        )
        self.in_force: dict[str, Change] = {}  # by owner

    def read(self, key: str, given: Any, time: float) -> Change:
        """Validate a change, as a setting of the case would be."""
        key = canonical_key(self.case.document, str(key))
        owner, name = _owner(key), key.rpartition(".")[2]
        table, values = key.partition(".")[0], _values(self.case)
        if table == "initial" or name not in (*_KEYS.get(table, ()), *_STATES):
            known = [value.key for value in values.values()]
            raise InputError(f"{key}: only a rate, pressure, flux or source can be set. {suggestion(key, known)}")
        if owner not in values:
            raise InputError(f"{key}: the case has no {owner}. Give it one from the start, if only with a rate of 0.")
        present = values[owner].key.rpartition(".")[2]
        if name != present and not (name in _STATES and present in _STATES):
            raise InputError(
                f"{key}: the case gives {values[owner].key}, and a run cannot change the kind of a condition. Start "
                'another from this one\'s result, with initial = {"from": ...}.'
            )
        if given is None:
            raise InputError(f"{key}: cannot be removed from a running case. Give a value, such as 0.")
        case = changed(self.case, {key: given, "fit": None})
        if isinstance(_values(case)[owner].pieces[0], ByCell):  # a checkpoint could not store the change
            raise InputError(f"{key}: a running case takes no new array. Start another from this one's result.")
        return Change(key, plain(quantity_text(given)), time, _values(case)[owner])

    def apply(self, change: Change) -> bool:
        """False if the value is what it was."""
        value, new = _values(self.case)[change.owner], change.value
        assert isinstance(value, _Adjustable)
        lasting = not value.changes or value.changes[-1] <= change.time
        if lasting and new.pieces == value.pieces[-1:]:
            return False
        value.switch(new, change.time)
        self.in_force[change.owner] = change
        return True


def _owner(key: str) -> str:
    """What the key's value is of. A well's limit stands beside its rate, so it is its own."""
    return key if key.rpartition(".")[2] in _LIMITS else key.rpartition(".")[0]


def _values(case: Case) -> dict[str, Value]:
    values = {each.key: each.value for each in (*case.boundaries, *case.wells)}  # type: ignore[attr-defined]
    values |= {each.value.key.rpartition(".")[0]: each.value for each in case.terms if each.value}
    values |= {well.limit.key: well.limit for well in case.wells if well.limit}
    return values | ({"source": case.source} if case.source else {})


def seconds(case: Case, time: Any) -> float:
    """A time that a program gives: a number, a string such as "1 h", or a pint quantity."""
    with about("advance_to"):
        time = plain(quantity_text(time))
        if isinstance(time, bool) or not isinstance(time, int | float | str):
            raise InputError(f'takes a number of seconds or a quantity such as "1 h", not {time!r}.')
    return Reader(case.fluid.physical).number(time, "advance_to", Measure("s"))
