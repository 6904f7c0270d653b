"""What stands above an array's values: MODFLOW's control line, or the header of an ESRI, GRASS or Surfer raster."""

import math
import re
from dataclasses import dataclass

from ...errors import InputError

_NUMBER = r"[-+]?(?:\d+[.,]\d+|\d+\.?|\.\d+)(?:[ed][-+]?\d+)?"
_FORMAT = re.compile(  # the scale, the count, blanks, the letter, the width and the decimals
    r"(?i)\(\s*(?:(-?\d+)P\s*,?\s*)?(\d*)\s*\(?\s*(?:(\d)X\s*,\s*)?(E[SN]?|[DFGI])(\d+)(?:\.(\d+))?(?:E\d)?\)?\s*\)"
)
_ANY_FORMAT = r"'?\((?:free|binary|\*|[^()]*(?:\d[ED]S?|\dEN|\d[FGI]|(?<=\()[EDFGI]S?)\d.*|\d+\(.*\))\)'?"
_KEYWORD = re.compile(r"(?i)\s*(internal|constant|external|open/close)\b(.*)")
_FIXED = re.compile(
    rf"(?i)\s*(?:([-+]?\d+)(?:[\s,]+|(?=\S{{10}}[\s(]))({_NUMBER})[\s,]*)?({_ANY_FORMAT})"
)  # LOCAT CNSTNT FMTIN
_RASTER = re.compile(
    r"(?i)\s*(ncols|nrows|[xy]ll(?:corner|center|centre)|cellsize|d[xy]|nodata(?:_value)?|"
    r"(?:north|south|east|west|rows|cols|null|type|multiplier)(?=:))[\s:=,;]+([^\s;]+?)[\s,;]*"
)
_SURFER_BLANK = 1.70141e38
_SURFER_LINES = 5


@dataclass(frozen=True)
class Control:
    """How the values under one control line are read."""

    multiplier: float = 1.0
    constant: float | None = None  # in place of any values
    format: str = ""  # Fortran's, if the fields have a fixed width
    width: int = 0
    per_line: int = 0
    scaled: bool = False  # whether Fortran would scale a number that has no decimal point


def _to_float(text: str) -> float:
    return float(text.lower().replace("d", "e").replace(",", "."))


def is_control(line: str) -> bool:
    keyword = _KEYWORD.match(line)
    if keyword:  # and not a title that starts with such a word
        return bool(re.match(r"(?i)[\s,]*(?:$|[-+.\d(#'\"]|factor|iprn|\S+\.\w)", keyword[2]) or "/" in keyword[1])
    return "(" in line and bool(_FIXED.match(line))


def read_control(line: str) -> Control:
    """MODFLOW 6 has `INTERNAL FACTOR 2.0`. MODFLOW-2005 has `INTERNAL 2.0 (FREE) -1`, or a file's number in place of
    the word. A factor of 0 means 1."""
    line = line.partition("#")[0]
    if keyword := _KEYWORD.match(line):
        word = keyword[1].lower()
        given = re.search(rf"(?i)(?:^|factor)[\s,]*({_NUMBER})", keyword[2])
        number = _to_float(given[1]) if given else None
    else:
        fixed = _FIXED.match(line)
        assert fixed
        word = "constant" if int(fixed[1] or 1) == 0 else "internal"
        number = _to_float(fixed[2]) if fixed[2] else None
    if word in ("external", "open/close") or re.search(r"(?i)\(binary\)|^\s*-", line):
        raise InputError(
            f"{line.strip()[:60]!r} has its values elsewhere, or in binary. Give the text file that holds them, with "
            "any factor on a first line such as INTERNAL FACTOR 2.0."
        )
    if word == "constant":
        if number is None:
            raise InputError(f"{line.strip()[:60]!r} gives no value. Write it like CONSTANT 2.5.")
        return Control(constant=number)
    if not (found := _FORMAT.search(line)):
        return Control(number or 1.0)
    scaled = found[4].upper() != "I" and bool(int(found[6] or 0))
    return Control(number or 1.0, None, found[0], int(found[3] or 0) + int(found[5]), int(found[2] or 1), scaled)


@dataclass(frozen=True)
class Raster:
    """None for what the header leaves out."""

    lines: int  # up to the header's end
    columns: int | None
    rows: int | None
    cell: tuple[float, float] | None
    corner: tuple[float, float]  # the south-west one
    no_data: str
    multiplier: float = 1.0
    south_first: bool = False


def read_raster(lines: list[str]) -> Raster | None:
    """From a file's first lines."""
    try:
        return _surfer(lines) if lines[0].strip() == "DSAA" else _keyed(lines)
    except (ValueError, ZeroDivisionError, OverflowError):
        raise InputError("a number in its header is missing or cannot be read. Export the raster again.") from None


def _surfer(lines: list[str]) -> Raster:
    """Its values are at nodes, which are taken for the centres of cells."""
    (columns, rows), (west, east), (south, north) = ([float(word) for word in line.split()] for line in lines[1:4])
    dx, dy = (east - west) / (columns - 1), (north - south) / (rows - 1)
    corner = west - dx / 2, south - dy / 2
    return Raster(_SURFER_LINES, int(columns), int(rows), (dx, dy), corner, repr(_SURFER_BLANK), south_first=True)


def _keyed(lines: list[str]) -> Raster | None:
    found = {index: each for index, line in enumerate(lines) if (each := _RASTER.fullmatch(line))}
    texts = {each[1].lower().replace("centre", "center"): each[2] for each in found.values()}
    if not {"ncols", "cols", "cellsize", "nodata_value"}.intersection(texts):
        return None
    marks = [texts.pop(name) for name in ("nodata_value", "nodata", "null") if name in texts]
    given = {name: _to_float(text) for name, text in texts.items() if name != "type"}
    columns, rows = (int(given.get(f"n{name}") or given.get(name, 0)) for name in ("cols", "rows"))
    cell = tuple(given.get(name, given.get("cellsize", math.nan)) for name in ("dx", "dy"))
    if {"north", "south", "east", "west"} <= set(given):
        cell = (given["east"] - given["west"]) / columns, (given["north"] - given["south"]) / rows
    west, south = (
        given.get(side, given.get(f"{axis}llcorner", given.get(f"{axis}llcenter", size / 2) - size / 2))
        for axis, side, size in zip("xy", ("west", "south"), cell, strict=True)
    )
    known = (cell[0], cell[1]) if cell[0] > 0 and cell[1] > 0 else None
    no_data = marks[0] if marks else "*" if "cols" in given else "-9999"
    corner = (west, south) if known else (0.0, 0.0)
    return Raster(max(found) + 1, columns or None, rows or None, known, corner, no_data, given.get("multiplier", 1.0))
