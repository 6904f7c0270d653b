"""A real gas's Z and viscosity against pressure, from a table or from Eclipse's PVDG."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import InputError, about
from ..io.tables.columns import read_columns
from ..io.tables.headed_table import Wanted
from ..io.tables.table import read_table
from ..io.text import text_blocks
from ..notices import Notices
from ..units import convert, kind_of, matching
from .forms import GasTable

KEY = "fluid.table"
# Eclipse's units of pressure and of the formation volume factor Bg. Its viscosity is always in cP.
_DECK_UNITS = {"METRIC": ("bar", "rm3/sm3"), "FIELD": ("psi", "rb/Mscf"), "LAB": ("atm", "cc/scc")}
_GAS_KEYWORD = re.compile(r"(?im)^[ \t]*PV(?:DG|TG|ZG)[ \t]*(?:--.*)?$")
_PLAUSIBLE_Z = (0.1, 5.0)  # dense carbon dioxide has about 0.15, and heavy gas at 2,000 bar about 3
_PLAUSIBLE_VISCOSITY = (1e-6, 1e-3)  # Pa s


def read_gas_table(table: GasTable, gas: Mapping[str, float], notices: Notices) -> tuple[Array, Array, Array]:
    """Rising pressures, Z and viscosities, in SI. `gas` has the temperatures and the standard pressure."""
    with about(f"{KEY}.file"):
        _, text, system = _find_table(Path(table.file))
    if table.units:
        with about(f"{KEY}.units"):
            matching(table.units[0], ("Pa",))
            matching(table.units[-1], ("Pa*s",))
    if _GAS_KEYWORD.search(text):
        with about(f"{KEY}.file: {table.file}"):
            (pressures, middle, viscosities), is_bg, has_units = _pvdg(text, system, table, notices), True, True
    else:
        (pressures, middle, viscosities), is_bg, has_units = _columns(table, notices)
    order = slice(None, None, 1 if pressures[0] < pressures[-1] else -1)
    pressures, middle, viscosities = pressures[order], middle[order], viscosities[order]
    # Bg = Z (p_standard/p) (T/T_standard), in reservoir volume per standard volume.
    ratio = pressures / gas["reference_pressure"] * gas["standard_temperature"] / gas["temperature"]
    z_factors = middle * ratio if is_bg else middle
    with about(f"{KEY}: {table.file}"):
        if len(pressures) < 2 or (np.diff(pressures) <= 0).any() or pressures[0] < 0:
            raise InputError("give two or more absolute pressures, in order and none twice.")
        if min(z_factors.min(), viscosities.min()) <= 0:
            raise InputError("Z and viscosity must be positive. Check the second and third columns.")
        if not has_units and (pressures[-1] < 1e5 or viscosities.max() > _PLAUSIBLE_VISCOSITY[1]):
            raise InputError('its numbers do not look like Pa and Pa s. Give its `units`, such as ["psi", "cP"].')
        if not _PLAUSIBLE_Z[0] < np.median(z_factors) < _PLAUSIBLE_Z[1]:
            mend = "Check `units` and fluid.temperature" if is_bg else 'If it is Bg, head it "Bg"; else check `columns`'
            raise InputError(f"it gives a Z of about {np.median(z_factors):.3g}, which no gas has. {mend}.")
    if not _PLAUSIBLE_VISCOSITY[0] < (usual := np.median(viscosities)) < _PLAUSIBLE_VISCOSITY[1]:
        notices.add(KEY, f"a viscosity of {usual:.3g} Pa s is unusual for a gas. Check `units` and the columns.")
    if not is_bg and z_factors[0] > 3 * z_factors[-1] and (np.diff(z_factors) < 0).all():
        notices.add(KEY, 'its Z falls with the pressure as Bg does. If it is Bg, head the column "Bg".')
    return pressures, z_factors, viscosities


def table_file(path: Path) -> Path:
    """The file itself, or the one with PVDG that a deck includes."""
    return _find_table(path)[0]


def _find_table(path: Path) -> tuple[Path, str, str | None]:
    """The file that holds the table, its text, and the deck's system of units."""
    text, system = "".join(text_blocks(path)), None
    has_table = bool(_GAS_KEYWORD.search(text))
    if not (has_table or re.search(r"(?im)^[ \t]*INCLUDE\b", text)):
        return path, text, None
    from ..io.eclipse.keywords import read_keywords

    included = []
    try:
        for keyword in read_keywords(path):
            system = system or (keyword.name if keyword.name in _DECK_UNITS else None)
            included += [keyword.included] if keyword.included else []
    except InputError:
        if not has_table:  # otherwise the rest of the deck need not be in order
            raise
    if has_table:
        stated = re.search(r"(?m)^\s*(METRIC|FIELD|LAB)\s*(?:--.*)?$", text)
        return path, text, system or (stated[1] if stated else None)
    for each in reversed(included):  # the grid's files are the largest, and come first
        if re.search(r"(?im)^[ \t]*PVDG\b", text := "".join(text_blocks(each))):
            return each, text, system
    raise InputError(f"neither {path} nor a file that it includes has PVDG. Is one of those files missing?")


def _bg_unit(pressure_unit: str | None) -> str:
    """The one that goes with this unit of pressure."""
    in_psi = pressure_unit is not None and np.isclose(convert(1.0, pressure_unit, "psi"), 1)
    return _DECK_UNITS["FIELD" if in_psi else "METRIC"][1]


def _volume_ratio(unit: str) -> float:
    return float(convert(1.0, unit, "1"))


def _columns(table: GasTable, notices: Notices) -> tuple[list[Array], bool, bool]:
    """The columns in SI, whether the middle one is Bg, and whether the units were stated."""
    given = table.units or (None, None)
    source = read_table(table.file, f"{KEY}.file")
    has_z = any(re.search(r"(?i)(?<![a-z])z(?![a-z])|zfac", name) for row in source.dialect.headings for name in row)
    wanted = [
        Wanted("pressure", ("pressure",), {"Pa": 1.0}, given[0], distinct=True),
        Wanted("Z", ("z",) if has_z and table.columns is None else ("z", "bg"), distinct=True),
        Wanted("viscosity", ("viscosity",), {"Pa*s": 1.0}, given[-1], distinct=True),
    ]
    found = read_columns(source, wanted, table.columns)
    for remark in found.remarks:
        notices.add(f"{KEY}.file", remark)
    pressure, middle, viscosity = found.columns
    factor, is_bg = 1.0, "bg" in middle.heading.roles and "z" not in middle.heading.roles
    if is_bg:
        texts = [*middle.heading.stated, *middle.heading.possible, *given[1:-1]]
        factor = _volume_ratio(
            next((t for t in texts if t and "/" in t and kind_of(t, ["1"])), _bg_unit(pressure.unit))
        )
    columns = [
        convert(pressure.values, pressure.unit or "Pa", "Pa"),
        middle.values * factor,
        convert(viscosity.values, viscosity.unit or "Pa*s", "Pa*s"),
    ]
    return columns, is_bg, bool(pressure.unit and viscosity.unit)


def _deck_units(text: str, system: str | None, table: GasTable) -> tuple[str, str, str]:
    """Of the pressure, Bg and the viscosity: by the deck's own keyword, the comments under PVDG, or the case."""
    comments = re.search(r"(?im)^\s*PVDG\b((?:\s*--.*)*)", text)
    named = set(re.findall(r"\b(psi|bar)(?:a|sa)?\b", comments[1].lower() if comments else ""))
    stated = _DECK_UNITS[system][0] if system else named.pop() if len(named) == 1 else None
    if not table.units:
        if stated is None:
            raise InputError('PVDG does not state its units. Give units = ["bar", "cP"] or ["psi", "cP"].')
        return stated, _bg_unit(stated), "cP"
    if stated and not np.isclose(convert(1.0, stated, table.units[0]), 1):
        raise InputError(f"the file says {stated}, but {table.units[0]} is given. Remove `units`, or mend it.")
    middle = [unit for unit in table.units[1:-1] if "/" in unit]
    return table.units[0], (*middle, _bg_unit(table.units[0]))[0], table.units[-1]


def _pvdg(text: str, system: str | None, table: GasTable, notices: Notices) -> list[Array]:
    """The first region's pressures, Bg and viscosities, in SI."""
    _, *bodies = re.split(r"(?im)^\s*PVDG\s*$", re.sub(r"--.*", "", text))
    if not bodies:
        raise InputError("PVTG and PVZG are not read. Give PVDG, or a table of pressure, Z and viscosity.")
    record, closed, rest = bodies[0].partition("/")
    if not closed:
        raise InputError("PVDG has no closing slash, so the file may be cut short. End the table with /.")
    if re.match(r".*\s*[\d.]", rest) and re.match(r"\s*[\d.]", rest.partition("\n")[2]):
        notices.add(f"{KEY}.file", "PVDG has tables for several regions, and the first is used throughout.")
    numbers: list[float] = []
    for word in record.replace(",", " ").split():
        found = re.fullmatch(r"(?:([1-9]\d?)\*)?((?:\d+\.?\d*|\.\d+)(?:[ed][-+]?\d{1,2})?)?", word.lower())
        if found is None:
            raise InputError(f"{word[:40]!r} in PVDG is not a number. Mend it, or start its line with --.")
        numbers += [float((found[2] or "nan").replace("d", "e"))] * int(found[1] or 1)
    if not numbers or len(numbers) % 3:
        raise InputError(f"PVDG has {len(numbers)} numbers. Give rows of three: pressure, Bg and viscosity.")
    rows = np.reshape(numbers, (-1, 3))
    if np.isnan(rows[[0, -1]]).any() or np.isnan(rows[:, 0]).any() or (rows[:, 1:] == 0).any():
        raise InputError("PVDG needs every pressure, whole first and last rows, and no Bg or viscosity of 0.")
    pressures, bg, viscosities = rows.T
    for column in (bg, viscosities):  # defaulted values, 1*; the reciprocal of Bg is nearly linear in the pressure
        gaps = np.isnan(column)
        column[gaps] = 1 / np.interp(pressures[gaps], pressures[~gaps], 1 / column[~gaps])
    pressure_unit, bg_unit, viscosity_unit = _deck_units(text, system, table)
    return [
        convert(pressures, pressure_unit, "Pa"),
        bg * _volume_ratio(bg_unit),
        convert(viscosities, viscosity_unit, "Pa*s"),
    ]
