"""The keywords that edit cell arrays: which arrays a record names, and what it computes."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...errors import InputError, suggestion
from .forms import REGION_EDITS
from .keywords import Record

ALIASES = {"PERMR": "PERMX", "PERMTHT": "PERMY"}  # the names of a radial grid, which OPM takes on any
REGION_ARRAYS = {"M": "MULTNUM", "F": "FLUXNUM", "O": "OPERNUM"}
# The items that name the array that is changed, and the one that is read. Most keywords have both first.
_ARRAY_ITEMS = {"COPY": (1, 0), "COPYREG": (1, 0), "OPERATE": (0, 8), "OPERATER": (0, 3), "COPYBOX": (0, 0)}
_WITH_A_NUMBER: dict[str, Callable[[Array, float], Array]] = {
    "EQUALS": np.full_like,
    "ADD": np.add,
    "MULTIPLY": np.multiply,
    "MINVALUE": np.maximum,
    "MAXVALUE": np.minimum,
}
# Those of OPERATE: of the old values, the source's, and the record's two numbers.
_FUNCTIONS: dict[str, Callable[[Array, Array, float, float], Array]] = {
    "ABS": lambda old, x, a, b: np.abs(x),
    "ADDX": lambda old, x, a, b: x + a,
    "COPY": lambda old, x, a, b: x,
    "INV": lambda old, x, a, b: 1 / x,
    "LOG10": lambda old, x, a, b: np.log10(x),
    "LOGE": lambda old, x, a, b: np.log(x),
    "MAXLIM": lambda old, x, a, b: np.minimum(x, a),
    "MINLIM": lambda old, x, a, b: np.maximum(x, a),
    "MULTA": lambda old, x, a, b: a * x + b,
    "MULTIPLY": lambda old, x, a, b: old * x,
    "MULTP": lambda old, x, a, b: a * x**b,
    "MULTX": lambda old, x, a, b: a * x,
    "POLY": lambda old, x, a, b: old + a * x**b,
    "SLOG": lambda old, x, a, b: 10 ** (a + b * x),
}


def target(edit: str, record: Record) -> str:
    return record.word(_ARRAY_ITEMS.get(edit, (0, 0))[0])


def source(edit: str, record: Record) -> str:
    return record.word(_ARRAY_ITEMS.get(edit, (0, 0))[1])


def without_aliases(record: Record) -> Record:
    return replace(record, items=tuple(item and ALIASES.get(item.upper(), item) for item in record.items))


def edited(edit: str, record: Record, old: Array, values: Array) -> Array:
    """What a record makes of the target's `old` values and the source's `values`."""
    operation = REGION_EDITS.get(edit, edit)
    if operation == "COPY":
        return values
    if operation in _WITH_A_NUMBER:
        return _WITH_A_NUMBER[operation](values, record.number(1))
    if edit == "COPYBOX":
        raise InputError(f"{record.where}: COPYBOX is not applied. Export the final values of {record.word(0)}.")
    at = _ARRAY_ITEMS[edit][1]
    if (name := record.word(at - 1)) not in _FUNCTIONS:
        raise InputError(f"{record.where}: {edit} has no function {name!r}. {suggestion(name, _FUNCTIONS)}")
    return _FUNCTIONS[name](old, values, record.number(at + 1, 0.0), record.number(at + 2, 0.0))
