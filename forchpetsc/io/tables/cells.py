"""What one cell of a table holds: a number, a number with its unit, a date, or a gap."""

import math
import re

from ...unit_spellings import without_gauge
from ...units import kind_of
from .dates import stamp_parts

_NUMBER = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?")
_SPACED = re.compile(r"[-+]?[1-9][0-9]{0,2}(?:[ \u00a0\u202f\u2009'\u2019][0-9]{3})+(?:[.,][0-9]*)?")
GROUPED = {
    ".": re.compile(r"[-+]?[1-9][0-9]{0,2}(?:,[0-9]{3})+(?:\.[0-9]+)?"),
    ",": re.compile(r"[-+]?[1-9][0-9]{0,2}(?:\.[0-9]{3})+(?:,[0-9]+)?"),
}
# Loggers' marks for a gap, with which some programs also close a table.
NO_DATA = (-999.0, -9999.0, -99999.0, -999999.0, -999.25, -9999.9, -9999.99, -999.9, -999.99)
OTHER_MARK = {".": ",", ",": "."}
_FULL_WIDTH = {chr(code): chr(code - 0xFEE0) for code in range(0xFF0B, 0xFF1A)}  # digits and signs
_PLAIN = str.maketrans({"d": "e", "D": "e", "E": "e", "\u2212": "-", **_FULL_WIDTH})
_GAP = re.compile(
    r"|[-\u2013\u2014*?.]+|[-+]?nan|#?n[./]?[adm]\.?|#[a-z/0]+[!?]|null|none|missing|dry|no data", re.IGNORECASE
)
_WITH_UNIT = re.compile(r"([-+\u2212]?[.,]?\d[\d.,]*(?:[eE][-+]?\d+)?)\s*([^\W\d_].{0,30}|°[CF])")
# The kinds of unit that tables have. Other units are more likely words, as a tonne is in "p(t)".
_KINDS = ("s", "m", "Pa", "m^3/s", "kg/s", "m/s", "Pa*s", "K", "m^2", "kg/m^3", "mol/s", "kg/m^2/s", "Pa/m", "1/Pa")
_SYMBOL = re.compile(r"(?!dm|ha|[Pp]a)[dhpfaqrzTPEQRZ][sdhPam]|P|a|points?")  # pint reads dP as a decipoise


def read_number(cell: str, decimal: str, grouped: bool) -> float:
    cell = cell.translate(_PLAIN)
    if _SPACED.fullmatch(cell):
        cell = re.sub(r"[^-+0-9.,]", "", cell)
    elif grouped and GROUPED[decimal].fullmatch(cell):
        cell = cell.replace(OTHER_MARK[decimal], "")
    if OTHER_MARK[decimal] in cell or not _NUMBER.fullmatch(cell := cell.replace(",", ".")):
        return math.nan
    return value if math.isfinite(value := float(cell)) else math.nan


def is_number(cell: str) -> bool:
    return not cell.endswith(",") and any(not math.isnan(read_number(cell, decimal, True)) for decimal in ".,")


def is_symbol(text: str) -> bool:
    """Whether the text is a unit only to pint."""
    return _SYMBOL.fullmatch(text) is not None


def is_unit(text: str) -> bool:
    return not is_symbol(text) and kind_of(without_gauge(text), _KINDS) is not None


def is_gap(cell: str) -> bool:
    """Whether the cell is empty or says that there is no reading."""
    return _GAP.fullmatch(cell) is not None


def split_unit(cell: str) -> tuple[str, str] | None:
    """The number and the unit of a cell such as "500 m3/d"."""
    found = _WITH_UNIT.fullmatch(cell)
    return (found[1], found[2]) if found and not is_number(cell) and is_number(found[1]) and is_unit(found[2]) else None


def is_stamp(cell: str) -> bool:
    return any(stamp_parts(cell))


def is_value(cell: str) -> bool:
    return is_number(cell) or is_stamp(cell) or split_unit(cell) is not None
