"""Units, by pint. It is imported only when a conversion needs it, and never sees anything but a checked unit."""

import math
import re
from functools import cache, lru_cache
from typing import Any

from ..errors import InputError
from .keys import about

STANDARD_GRAVITY = 9.80665

# The SI units of each kind of result that can be shown in other units.
KINDS = {
    "pressure": ("Pa",),
    "head": ("m",),
    "time": ("s",),
    "rate": ("kg/s", "m^3/s"),
    "length": ("m",),
    "velocity": ("m/s",),
    "density": ("kg/m^3",),
    "mass": ("kg",),
}

# Field spellings that pint lacks or reads otherwise: its barrel has 31.5 gallons, and its M is a million.
_SPELLINGS = {
    spelling: meaning
    for spellings, meaning in {
        "mD md": "millidarcy",
        "uD µD μD": "microdarcy",
        "nD": "nanodarcy",
        "D Darcy darcies": "darcy",
        "cp": "centipoise",
        "psia PSI PSIA": "psi",
        "bara barsa Bar": "bar",
        "bbl bbls BBL barrel barrels STB stb rb RB": "oil_barrel",
        "Mbbl MSTB Mstb": "kilooil_barrel",
        "MMbbl MMSTB MMstb": "megaoil_barrel",
        "bpd BPD": "(oil_barrel/day)",
        "scf SCF cf": "cubic_foot",
        "Mscf MSCF mscf Mcf MCF mcf": "kilocubic_foot",
        "MMscf MMSCF mmscf MMcf MMCF mmcf": "megacubic_foot",
        "Bscf Bcf BCF": "gigacubic_foot",
        "Mscfd MSCFD": "(kilocubic_foot/day)",
        "MMscfd MMSCFD": "(megacubic_foot/day)",
        "Sm3 sm3": "(meter**3)",
        "gpm GPM": "(gallon/minute)",
        "gpd GPD": "(gallon/day)",
        "MGD mgd": "(megagallon/day)",
        "cfs": "(cubic_foot/second)",
        "lbm": "pound",
        "lbmol": "pound_mole",
        "mH2O": "meter_H2O",
        "°C ºC ℃": "degC",
        "°F ºF": "degF",
        "°R": "degR",
        "%": "percent",
    }.items()
    for spelling in spellings.split()
}
_SECONDS = {"s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0, "day": 86400.0}
_SECONDS |= {"sec": 1.0, "seconds": 1.0, "minutes": 60.0, "hour": 3600.0, "hours": 3600.0, "days": 86400.0}
_LONGEST_UNIT = 80
_HIGHEST_POWER = 24

_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?)\s*(.*?)\s*", re.DOTALL)
_POWER = r"[-+]?\d{1,2}(?:\.\d{1,17})?(?:e-\d\d)?"
_TOKEN = re.compile(
    rf"\s*(?:(?P<name>[Ss]m3|[°%℃]?[^\W\d]+(?:2O)?|[%℃]|\))(?:\s*(?:\^|\*\*)\s*(?:(?P<power>{_POWER})|"
    rf"\((?P<bracketed>{_POWER})\))|(?P<suffix>-?\d))?(?!\d)|(?P<sign>[*/(·⋅.]|1(?=\s*/)))"
)
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻\u2212", "0123456789--")


def split_quantity(text: str) -> tuple[float, str] | None:
    """The leading number and the rest, or None if the text starts with no number."""
    match = _QUANTITY.fullmatch(text.replace("\u2212", "-"))
    return (float(match[1].lower().replace("d", "e")), match[2]) if match else None


@cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry()
    registry.define("pound_mole = 453.59237 * mole")
    return registry


def _spelt_for_pint(unit: str) -> str:
    """Rebuild the unit from names, products and small powers, so that it can hold no other arithmetic."""
    text = unit.translate(_SUPERSCRIPTS).strip()
    parts: list[str] = []
    position = 0
    while position < len(text):
        token = _TOKEN.match(text, position)
        if token is None or len(text) > _LONGEST_UNIT:
            raise InputError(f"cannot read the unit {unit[:_LONGEST_UNIT]!r}. Write it like 'm^3/day' or '1/Pa'.")
        position = token.end()
        name, power = token["name"], token["power"] or token["bracketed"] or token["suffix"]
        if name is None:
            parts.append("*" if token["sign"] in "·⋅." else token["sign"])
        elif name.lower() in ("psig", "barg", "kpag", "mpag"):
            raise InputError(f"{name} is a gauge pressure. Add the atmosphere's and give it in {name[:-1]}.")
        else:
            name = "day" if name == "D" and parts[-1:] == ["/"] else _SPELLINGS.get(name, name)
            parts.append(f"{name}**({float(power)})" if power else name)
    if parts[:1] == ["*"]:
        del parts[0]
    return " ".join(["1", *parts] if parts[:1] == ["/"] else parts)


@lru_cache(maxsize=512)
def _parse(unit: str) -> Any:
    spelt, registry = _spelt_for_pint(unit) if unit.strip() not in ("1", "-") else "", _registry()
    try:
        powers = registry.parse_units_as_container(spelt)
    except Exception:  # pint's parser raises many kinds, assertions and tokenizer errors among them
        raise InputError(
            f"{unit!r} is not a known unit. Case matters; examples are mD, cP, bar, psi, m^3/day, bbl/day, degC."
        ) from None
    if any(abs(power) > _HIGHEST_POWER for power in powers.values()):
        raise InputError(f"the unit {unit!r} has a power above {_HIGHEST_POWER}. Check its exponents.")
    return registry.Unit(powers)


@lru_cache(maxsize=512)
def conversion(from_unit: str, to_unit: str) -> tuple[float, float] | None:
    """The factor and offset from one unit to another, or None if they measure different things."""
    if from_unit == to_unit:
        return 1.0, 0.0
    if from_unit in _SECONDS and to_unit in _SECONDS:  # so that a scaled case can give a wall time without pint
        return _SECONDS[from_unit] / _SECONDS[to_unit], 0.0
    source, target, registry = _parse(from_unit), _parse(to_unit), _registry()
    try:
        ours, theirs = source.dimensionality, target.dimensionality
        if any(abs(ours[base] - theirs[base]) > 1e-9 for base in {*ours, *theirs}):
            return None
        factor = float(registry.get_root_units(source)[0] / registry.get_root_units(target)[0])
        offset = float(registry.convert(0.0, source, target)) if "[temperature]" in ours else 0.0
    except (ArithmeticError, AttributeError, TypeError):
        return None
    return (factor, offset) if 0 < factor < math.inf else None


def matching(unit: str, si_units: tuple[str, ...]) -> tuple[str, float, float]:
    """The first of `si_units` that `unit` converts to, with the factor and the offset."""
    for si_unit in (unit,) if unit in si_units else si_units:
        if found := conversion(unit, si_unit):
            return si_unit, *found
    wanted = " or ".join(si_units)
    if wanted in ("", "1"):
        raise InputError(f"this is a pure number, but has the unit {unit!r}. Remove the unit.")
    raise InputError(f"the unit {unit!r} is of the wrong kind. Give one that converts to {wanted}.")


def convert(values: Any, from_unit: str, to_unit: str) -> Any:
    """A number or an array in another unit."""
    _, factor, offset = matching(from_unit, (to_unit,))
    return values * factor + offset


def number_and_unit(text: str) -> tuple[float, str]:
    """The two parts of a quantity such as "500 mD". The unit is empty for a bare number."""
    found = split_quantity(text)
    if found is None:
        raise InputError(f"{text[:80]!r} is not a number with a unit. Write it like '2.5 bar'.")
    number, unit = found
    if re.match(r"[,.']?\d", unit) and not re.match(r"1\s*/", unit):
        raise InputError(f"cannot read the number in {text[:80]!r}. Use a decimal point and no thousands separator.")
    if not math.isfinite(number):
        raise InputError(f"the number in {text[:80]!r} is too large. Check its exponent.")
    return number, "1/" + unit[1:].lstrip() if unit.startswith("/") else unit


def to_si(text_or_number: str | float, si_unit: str, key: str) -> float:
    """A quantity in `si_unit`. A bare number is in that unit already."""
    if not isinstance(text_or_number, str):
        return float(text_or_number)
    with about(key):
        number, unit = number_and_unit(text_or_number)
        return float(convert(number, unit or si_unit, si_unit))
