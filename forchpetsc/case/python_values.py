"""What only a program can put in a case: pint quantities, NumPy arrays of cell values, and a Result to start from."""

import hashlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..registry import Registry
from .document import DEEPEST
from .forms import InMemory

_AXES = 3
_BY_AXIS = ("permeability", "conductivity")
_ON_THE_GROUND = ("recharge", "evapotranspiration", "river", "drain")
_NEVER_BY_CELL = ("axes",)


def _is_quantity(value: Any) -> bool:
    return hasattr(value, "to_base_units") and hasattr(value, "magnitude")  # of any registry, without importing pint


def _in_base_units(quantity: Any) -> tuple[Any, str]:
    """The quantity's own registry converts it, since its `barrel`, say, need not be ours."""
    base = quantity.to_base_units()
    powers = [f"{name}^{power:.15f}".rstrip("0").rstrip(".") for name, power in base.to_tuple()[1] if name != "radian"]
    return base.magnitude, "*".join(powers)


def quantity_text(value: Any, depth: int = 0) -> Any:
    """The value with each pint quantity in it written as in a case file."""
    if _is_quantity(value):
        magnitude, unit = _in_base_units(value)
        written = np.vectorize(lambda number: f"{float(number)!r} {unit}" if unit else float(number), [object])
        return written(magnitude).tolist()
    if isinstance(value, list | tuple) and depth <= DEEPEST:
        return [quantity_text(item, depth + 1) for item in value]
    return value


def from_python(value: Any, registry: Registry, path: tuple[str, ...] = ()) -> Any:
    """The value at the key `path`, in terms that the schema knows."""
    if len(path) > DEEPEST:
        return value  # `plain` refuses it
    if path == ("initial", "from") and hasattr(value, "snapshot"):
        return InMemory(replace(value, case={}), f"a Result at t = {value.snapshot.time:g}")  # or runs would chain up
    if path == ("initial", "from") and hasattr(value, "folder"):  # what `open_results` gives
        return value.folder
    if isinstance(value, Mapping):
        return {key: from_python(item, registry, (*path, str(key))) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [from_python(item, registry, (*path, str(index))) for index, item in enumerate(value)]
    array, unit = _in_base_units(value) if _is_quantity(value) else (value, "")
    if isinstance(array, np.ndarray) and _is_by_cell(array, path, registry):
        return {"file": _kept(array, ".".join(path)), "unit": unit or None}
    return quantity_text(value)


def _is_by_cell(array: Array, path: tuple[str, ...], registry: Registry) -> bool:
    """Whether the array is a cell property, and not a list: of a law's coefficients, say, or of a value an axis."""
    path = path[2:] if path[:1] in (("region",), ("fracture",)) else path
    if path == ("leakage", "resistance") or (len(path) == 2 and path[0] in ("initial", "aquifer")):
        return bool(array.ndim)
    if path == ("source", "rate") or (len(path) == 3 and path[0] in _ON_THE_GROUND and path[2] not in ("on", "path")):
        # unless it is a schedule: pairs, whose times rise from 0
        are_pairs = array.ndim == 2 and array.shape[1] == 2 and array.size > 0
        return bool(array.ndim) and not (are_pairs and array[0, 0] == 0 and (np.diff(array[:, 0]) > 0).all())
    if not array.ndim or len(path) < 2 or path[0] not in ("medium", "law") or path[1] in _NEVER_BY_CELL:
        return False
    if path[0] == "law":
        laws: list[Any] = [entry.cls for entry in registry.of_kind("law")]
        declared = [law.parameters[path[1]] for law in laws if path[1] in law.parameters]
        if declared and all(parameter.is_list for parameter in declared):
            return False
    by_axis = len(path) == 2 and (path[0] == "law" or path[1] in _BY_AXIS)
    return not (by_axis and array.ndim == 1 and len(array) <= _AXES)


def _kept(array: Array, key: str) -> InMemory:
    """A copy, since the caller may go on to change the array."""
    if array.dtype.kind not in "fiu":
        raise InputError(f"{key}: the array holds {array.dtype} values. Give real numbers.")
    if np.ma.is_masked(array):
        raise InputError(f"{key}: the array has masked values. Fill them.")
    values = np.array(array, dtype=float, order="C")
    checksum = hashlib.sha256(values.data).hexdigest()[:16]
    return InMemory(values, f"an array of shape {values.shape} with the checksum {checksum}")


def array_checksums(node: Any, key: str = "") -> dict[str, str]:
    """What tells each array in a document from another, by its key."""
    if isinstance(node, InMemory):
        return {key.removesuffix(".file"): node.description} if isinstance(node.value, np.ndarray) else {}
    items = node.items() if isinstance(node, dict) else enumerate(node) if isinstance(node, list) else ()
    found = (array_checksums(item, f"{key}.{name}".lstrip(".")) for name, item in items)
    return {name: checksum for each in found for name, checksum in each.items()}
