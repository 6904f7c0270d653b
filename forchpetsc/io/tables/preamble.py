"""The units that the lines above a table declare, as in "Level units: ft" or a logger's list of channels."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

from .cells import is_unit

_UNIT_WORD = r"(?:units?|uom|einheit(?:en)?|unit[ée]s?|unit[àa]|unidade?s?|unidades|eenheid|enhet)"
_AFTER_LABEL = re.compile(rf"(?i)(?<![^\W_]){_UNIT_WORD}\b(?:[^:=,;\t]*[:=,;\t]|\s+(?:are|is|in)\b)?(.*)")
_AFTER_IN = re.compile(r"(?i)\b(?:in|en|em)\s+([^\s,;:()]+(?: per \w+| H2O)?)")
_BRACKETED = re.compile(r"(?<![\d\s])\s*[([]([^][()]*)[])](?![\s:=,;]*[-+.]?\d)")  # not of a number before or after
_OF_SENSOR = re.compile(
    r"(?i)\W*(?:reference level|(?:sensor )?range|(?:level )?offset)\W+?(?:[-+]?[\d.,]+[\s-]*(?:to )?)++([^,;]+)"
)
_AT_END = re.compile(r"(.*[^\W\d])\s*[:=,;\t]\s*([^\s:=,;]+)[\s,;]*")
_CHANNEL = re.compile(r"(?i)\W*channel\s*(\d+)")
_IDENTIFICATION = re.compile(r"(?i)\W*(?:identification|parameter)\s*[:=]\s*([^,;]+)")
_LOGGER_UNIT = re.compile(rf"(?i)\s*{_UNIT_WORD}\s*[:=,;\t]\s*(.+?)[\s,;]*")
_MOST_LINES = 300


@dataclass(frozen=True)
class Declared:
    unit: str
    about: str  # the words that say what is in that unit
    line: str
    is_explicit: bool = True  # if not, it counts only for a column that it names: "Operator: MM" gives no unit


def declared_units(preamble: Sequence[str]) -> Iterator[Declared]:
    """Not those of single quantities, as in "Radius: 15 cm", which say nothing of the columns."""
    for line in (each.strip()[:300] for each in preamble[-_MOST_LINES:]):
        found = [(line[: each.start()], each[1]) for each in _BRACKETED.finditer(line)]
        for each in _AFTER_IN.finditer(line):
            found.append((line[: each.start()], re.sub(r"(?i)-units?$|\.$", "", each[1])))
        if listed := _AFTER_LABEL.search(line):
            for item in re.split(r"[,;\t]", listed[1]):
                item = item.strip(" \"'.()[]")
                words = [item] if is_unit(item) else re.split(r"[\s=:]+", item)
                if len(words) == 1 or not re.search(r"(?<![\w^])\d", item):
                    about = f"{line[: listed.start(1)]} {item}"
                    found += [(about, word) for word in words if word.lower() != "in" or len(words) == 1]
        if sensor := _OF_SENSOR.match(line):
            found.append(("sensor", sensor[1].strip()))
        for about, unit in found:
            if unit.strip().lower() not in ("", "a", "at", "t") and is_unit(unit.strip()):
                yield Declared(unit.strip(), about, line)
        if not found and (last := _AT_END.fullmatch(line)) and is_unit(last[2]):
            yield Declared(last[2], last[1], line, is_explicit=False)


def channels(preamble: Sequence[str]) -> list[tuple[str, str]]:
    """The name and the unit of each numbered channel, as in a Diver's MON file. Either may be empty."""
    found: dict[int, list[str]] = {}
    current = None
    for line in preamble:
        if numbered := _CHANNEL.match(line):
            current = found.setdefault(int(numbered[1]), ["", ""])
        elif line.lstrip().startswith("["):
            current = None
        elif current and (name := _IDENTIFICATION.match(line)):
            current[0] = name[1].strip()
        elif current and (unit := _LOGGER_UNIT.fullmatch(line) or _OF_SENSOR.match(line)):
            current[1] = unit[1].strip()
    return [(name, unit) for _, (name, unit) in sorted(found.items()) if name or unit]


def channel_unit(name: str, preamble: Sequence[str]) -> list[str]:
    """From the channel of that name, or from a line with the name and one under it such as Solinst's "UNIT: m"."""
    found = [unit for channel, unit in channels(preamble) if unit and channel.lower() == name.lower()]
    for line, under in pairwise(preamble):
        if line.strip(" ,;\t:").lower() == name.lower() and (unit := _LOGGER_UNIT.fullmatch(under)):
            found.append(unit[1])
    return found if name else []
