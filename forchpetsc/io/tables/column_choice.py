"""Which of a table's columns holds each wanted quantity."""

import re
from collections.abc import Sequence

from ... import units
from ...errors import InputError
from .dates import Calendar
from .headed_table import HeadedTable, Wanted


def choose_columns(
    headed: HeadedTable, wanted: Sequence[Wanted], chosen: Sequence[int | str] | None, calendar: Calendar
) -> list[int]:
    """The place of each of `wanted`, from 0. `chosen` is the case's `columns`."""
    return _by_header(headed, wanted, calendar) if chosen is None else _checked(headed, wanted, chosen)


def _by_header(headed: HeadedTable, wanted: Sequence[Wanted], calendar: Calendar) -> list[int]:
    """By the header as far as it tells, and else in order, if the count leaves no doubt."""
    free = _candidates(headed)
    found: dict[int, int] = {}
    for test in (_is_named, _by_unit):
        for which, each in enumerate(wanted):
            fitting = [place for place in free if test(headed, place, each)] if which not in found else []
            others = [other for other in wanted if other is not each]
            if test == _is_named:  # "rate at start" names two, and so tells nothing
                fitting = [place for place in fitting if not any(test(headed, place, other) for other in others)]
            else:
                fitting = [place for place in fitting if not _is_another(headed, place, each, others)]
            if each.is_time and len(fitting) > 1:  # elapsed time beside dates
                by_date = calendar.start is not None
                fitting = [place for place in fitting if (place in headed.dialect.dated) == by_date] or fitting
            if len(fitting) == 1:
                found[which] = fitting[0]
                free.remove(fitting[0])
    if len(free) == len(wanted) - len(found):
        if free and headed.dialect.loose and not headed.dialect.dated:  # such as the comment "# rate schedule"
            free, found = _candidates(headed), {}
        rest = iter(free)
        places = [found[which] if which in found else next(rest) for which in range(len(wanted))]
        _require_no_shift(headed, places)
        return _checked(headed, wanted, [place + 1 for place in places])
    places, is_headed = [], any(heading.name for heading in headed.headings)
    for which, each in enumerate(wanted):
        pool = [place for place in [*free, found.get(which)] if place is not None and place not in places]
        rivals = [place for place in pool if _could_be(headed, place, each) and headed.headings[place].name]
        rivals += [place for place in pool if not is_headed and place not in headed.dialect.dated]
        own = [place for place in rivals if each.name and _has_name(headed, place, each.name)]
        settled = which in found and (each.distinct or each.is_time)
        if len(picked := own or ([found[which]] if settled else rivals)) != 1:
            count, meanings = len(_candidates(headed)), ", ".join(each.meaning for each in wanted)
            mend = "Choose with `columns`." if count > len(wanted) else "Add what is missing."
            raise InputError(f"{headed.table.origin} has {count} column(s), for: {meanings}. {mend}")
        places += picked
    return _checked(headed, wanted, [place + 1 for place in places])


def _checked(headed: HeadedTable, wanted: Sequence[Wanted], chosen: Sequence[int | str]) -> list[int]:
    places = [headed.table.index(which) for which in chosen]
    for which, place, each in zip(chosen, places, wanted, strict=True):
        if places.count(place) > 1:
            raise headed.refusal(place, "it is chosen twice. Check `columns`.")
        roles = headed.headings[place].roles if isinstance(which, int) else frozenset()
        # A word alone is weak evidence: a well may be named "day 2". It counts if another column lacks that word.
        lacking = [
            other for at, other in zip(places, wanted, strict=True) if at != place and not _is_named(headed, at, other)
        ]
        taken = {role for other in lacking for role in other.roles} | {"other"}
        if roles and roles <= taken and not _could_be(headed, place, each) and not headed.dialect.loose:
            raise headed.refusal(place, f"it does not hold the {each.meaning}. Check `columns`, or the header.")
    return places


def _is_named(headed: HeadedTable, place: int, wanted: Wanted) -> bool:
    if place in headed.dialect.dated:
        return wanted.is_time
    return not headed.headings[place].roles.isdisjoint(wanted.roles) and not headed.foreign_unit(place, wanted)


def _could_be(headed: HeadedTable, place: int, wanted: Wanted) -> bool:
    if place in headed.dialect.dated or headed.headings[place].roles == {"other"}:
        return _is_named(headed, place, wanted)
    anonymous = not headed.headings[place].roles and not headed.foreign_unit(place, wanted)
    return anonymous or _is_named(headed, place, wanted) or _by_unit(headed, place, wanted)


def _by_unit(headed: HeadedTable, place: int, wanted: Wanted) -> bool:
    in_cells = list(headed.cell_units(place).values())[:1] if wanted.si_units else []
    return any(units.kind_of(unit, wanted.si_units) for unit in in_cells) or bool(headed.headed_unit(place, wanted))


def _is_another(headed: HeadedTable, place: int, wanted: Wanted, others: Sequence[Wanted]) -> bool:
    """Whether the heading names only quantities that other columns should hold. A "t" may be anything."""
    roles = headed.headings[place].roles - {"time"}
    return roles.isdisjoint(wanted.roles) and any(roles.intersection(other.roles) for other in others)


def _has_name(headed: HeadedTable, place: int, name: str) -> bool:
    return re.search(rf"(?<![^\W_]){re.escape(name)}(?![^\W_])", headed.headings[place].name, re.I) is not None


def _candidates(headed: HeadedTable) -> list[int]:
    """The columns of numbers, and one for each pair of date and time."""
    places = {*headed.dialect.numeric, *headed.dialect.dated}
    for place in headed.dialect.dated:
        pair = headed.time_columns(place)
        places -= {*pair[1:], *headed.milliseconds(pair)}
    return sorted(places)


def _require_no_shift(headed: HeadedTable, places: list[int]) -> None:
    """Unreadable dates in the first column must not let the second pass for the time."""
    skipped = [place for place in headed.dialect.filled if place < min(places) and place not in headed.dialect.dated]
    if skipped and not headed.headings[places[0]].roles and places[0] not in headed.dialect.dated:
        raise headed.refusal(skipped[0], "it holds neither numbers nor dates. Choose the columns with `columns`.")
