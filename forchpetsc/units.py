"""Units, by pint. It is imported only when a conversion needs it, and never sees anything but a checked unit."""

import math
import re
from collections.abc import Iterable
from functools import cache, lru_cache
from typing import Any

from .errors import InputError, about
from .unit_spellings import DEFINITIONS, spelt_for_pint

STANDARD_GRAVITY = 9.80665

# The SI units of each kind of result that can be shown in other units.
KINDS = {
    "pressure": ("Pa",),
    "head": ("m",),
    "time": ("s",),
    "rate": ("kg/s", "m^3/s", "mol/s"),
    "length": ("m",),
    "velocity": ("m/s",),
    "density": ("kg/m^3",),
    "mass": ("kg",),
}

_SECONDS = {"s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0, "day": 86400.0}
_SECONDS |= {"sec": 1.0, "seconds": 1.0, "minutes": 60.0, "hour": 3600.0, "hours": 3600.0, "days": 86400.0}
_METRES = {"m": 1.0, "cm": 0.01, "ft": 0.3048}
# Each with its SI unit and its size. Loading pint takes 0.4 s, which would outlast a small model in these units.
_COMMON = {unit: (unit, 1.0) for unit in ("Pa", "kg/s", "kg/m^3", "mol/s", "Pa*s", "1/Pa")}
_COMMON |= {unit: ("s", size) for unit, size in _SECONDS.items()}
_COMMON |= {f"1/{unit}": ("1/m", 1 / size) for unit, size in _METRES.items()}
for _spelt, _power in (("", 1), ("^2", 2), ("^3", 3)):
    for _length, _size in _METRES.items():
        _COMMON[_length + _spelt] = f"m{_spelt}", _size**_power
        _COMMON |= {f"{_length}{_spelt}/{t}": (f"m{_spelt}/s", _size**_power / _SECONDS[t]) for t in ("s", "d", "day")}
_COMMON |= {"bar": ("Pa", 1e5), "psi": ("Pa", 6894.757293168361), "mD": ("m^2", 1e-10 / 101325), "cP": ("Pa*s", 1e-3)}
_COMMON |= {"Sm3/d": ("m^3/s", 1 / 86400), "stb/d": ("m^3/s", 0.158987294928 / 86400)}
_COMMON |= {
    "Mscf/d": ("m^3/s", 28.316846592 / 86400),
    "1/bar": ("1/Pa", 1e-5),
    "1/psi": ("1/Pa", 1 / 6894.757293168361),
}
_HIGHEST_POWER = 24

_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?)\s*(.*?)\s*", re.DOTALL)


def split_quantity(text: str) -> tuple[float, str] | None:
    """The leading number and the rest, or None if the text starts with no number."""
    match = _QUANTITY.fullmatch(text.replace("\u2212", "-"))
    return (float(match[1].lower().replace("d", "e")), match[2]) if match else None


@cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry()
    for definition in DEFINITIONS:
        registry.define(definition)
    return registry


@lru_cache(maxsize=512)
def _parse(unit: str, recase: bool) -> Any:
    spelt, registry = spelt_for_pint(unit, recase) if unit.strip() not in ("1", "-") else "", _registry()
    try:
        powers = registry.parse_units_as_container(spelt)
    except Exception:  # pint's parser raises many kinds, assertions and tokenizer errors among them
        raise InputError(
            f"{unit!r} is not a known unit. Examples are mD, cP, bar, psi, m^3/day, bbl/day, degC."
        ) from None
    if any(abs(power) > _HIGHEST_POWER for power in powers.values()):
        raise InputError(f"the unit {unit!r} has a power above {_HIGHEST_POWER}. Check its exponents.")
    for name in [name for name in powers if re.fullmatch("[a-z]*barrel", name)]:  # pint's has 31.5 gallons
        powers = powers.rename(name, registry.get_name(name.replace("barrel", "oil_barrel")))
    return registry.Unit(powers)


@lru_cache(maxsize=512)
def conversion(from_unit: str, to_unit: str) -> tuple[float, float] | None:
    """The factor and offset from one unit to another, or None if they measure different things."""
    if from_unit == to_unit:
        return 1.0, 0.0
    if from_unit in _COMMON and to_unit in _COMMON:
        (kind, size), (other_kind, other_size) = _COMMON[from_unit], _COMMON[to_unit]
        return (size / other_size, 0.0) if kind == other_kind else None
    refusal, known = None, False
    # A unit counts as it is written. Only if that makes no sense is its letter case mended, as in M3/DAY.
    for recase_source, recase_target in ((False, False), (True, False), (False, True), (True, True)):
        try:
            source, target = _parse(from_unit, recase_source), _parse(to_unit, recase_target)
        except InputError as error:
            refusal = error
            continue
        if found := _between(source, target):
            return found
        known = True
    if refusal and not known:
        raise refusal
    return None


def _between(source: Any, target: Any) -> tuple[float, float] | None:
    registry = _registry()
    try:
        ours, theirs = source.dimensionality, target.dimensionality
        if any(abs(ours[base] - theirs[base]) > 1e-9 for base in {*ours, *theirs}):
            return None
        factor = float(registry.get_root_units(source)[0] / registry.get_root_units(target)[0])
        offset = float(registry.convert(0.0, source, target)) if "[temperature]" in ours else 0.0
    except (ArithmeticError, AttributeError, TypeError):
        return None
    return (factor, offset) if 0 < factor < math.inf else None


def kind_of(unit: str, si_units: Iterable[str]) -> str | None:
    """The first of `si_units` that the text converts to. None if it is another kind of unit, or no unit."""
    try:
        return next((si_unit for si_unit in si_units if conversion(unit, si_unit)), None)
    except InputError:
        return None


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
