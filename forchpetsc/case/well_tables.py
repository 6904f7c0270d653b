"""Lists of wells in table files. Each row becomes an ordinary [[well]], so that every setting and fit can name it."""

import math
import re
from collections.abc import Iterator
from typing import Any

from pydantic import ValidationError

from ..errors import InputError
from ..io.tables.columns import read_numbers
from ..io.tables.headed_table import HeadedTable, Wanted
from ..io.tables.table import read_listing
from .document import explain
from .groundwater_schema import WellTable
from .reader import existing

_HEADINGS = {
    "name": "name well id wellname wellid borehole",
    "x": "x easting east",
    "y": "y northing north",
    "rate": "rate q discharge pumpingrate flow",
    "radius": "radius r rw",
    "skin": "skin",
    "head": "head",
    "head_limit": "headlimit",
}
_SI_UNITS = {"rate": {"m^3/s": 1.0, "kg/s": 1e-3}, "skin": {}}  # the rest are lengths


def expand_well_tables(document: dict[str, Any]) -> None:
    tables = document.pop("well_table", [])
    for index, raw in enumerate(tables if isinstance(tables, list) else [tables]):
        try:
            table = WellTable.model_validate(raw)
        except ValidationError as error:
            raise explain(error, raw, ("well_table", str(index))) from None
        if isinstance(wells := document.setdefault("well", []), list):
            wells += _wells(table, f"well_table.{index}")


def _places(headed: HeadedTable, table: WellTable, key: str) -> dict[str, int]:
    places: dict[str, int] = {}
    chosen = {headed.table.index(column): name for name, column in table.columns.items()}
    for place, heading in enumerate(headed.headings):
        bare = re.split(r"[(\[]", heading.name)[0]
        spellings = bare, *(re.sub(rf"[ _,]{re.escape(unit)}$", "", bare) for unit in heading.possible)
        words = {re.sub(r"[\W_]", "", each.casefold()) for each in spellings}
        known = [name for name, each in _HEADINGS.items() if words & set(each.split()) and name not in table.columns]
        if name := chosen.get(place, known[0] if known else None):
            if places.setdefault(name, place) != place:
                raise headed.refusal(place, f"it is a second column of `{name}`. Choose one in {key}.columns.")
        elif not table.columns and place in headed.dialect.filled:
            raise headed.refusal(
                place, f"it is none of {', '.join(_HEADINGS)}. Name the columns in {key}.columns, which skips the rest."
            )
    if missing := [name for name in ("name", "x", "y") if name not in places]:
        raise InputError(f"{headed.table.origin} has no column `{missing[0]}`. Head one so, or give {key}.columns.")
    return places


def _wells(table: WellTable, key: str) -> Iterator[dict[str, Any]]:
    headed = HeadedTable(read_listing(existing(table.file, f"{key}.file"), f"{key}.file"))
    places = _places(headed, table, key)
    names, columns, units = places.pop("name"), {}, {str(name): unit for name, unit in table.units.items()}
    for name, place in places.items():
        column = read_numbers(headed, place, Wanted(name, (), _SI_UNITS.get(name, {"m": 1.0}), units.get(name)))
        if name == "rate" and not column.unit:
            raise headed.refusal(place, f'it has no unit. Head it like "rate (m3/day)", or give {key}.units.rate.')
        columns[name] = column
    if headed.remarks:
        raise InputError(f"{key}.file: {headed.remarks[0]}")
    for row, number in enumerate(headed.table.cells[:, names]):
        name = headed.table.texts.get(names, {}).get(row, (0, f"{number:.15g}"))[1]
        values = {each: (float(column.values[row]), column.unit) for each, column in columns.items()}
        given = {each: f"{v!r} {unit}" if unit else v for each, (v, unit) in values.items() if not math.isnan(v)}
        if name and "x" in given and "y" in given:
            yield {**(table.model_extra or {}), "name": name, "at": [given.pop("x"), given.pop("y")], **given}
        elif name or given:
            raise InputError(f"{headed.table.origin}, row {row + 1}: a well needs a name, x and y. Mend or remove it.")
