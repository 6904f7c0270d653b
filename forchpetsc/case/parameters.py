"""The parameters of laws and problems, which plugins declare and the schema cannot know."""

from collections.abc import Mapping
from functools import cache
from typing import Any

from pydantic import TypeAdapter, ValidationError

from ..errors import InputError, suggestion
from ..physics.law import REQUIRED, Parameter
from .document import explain, plain
from .forms import STRICT, CellProperty, Quantity, Some, either
from .reader import Measure, Reader
from .values import Property

Given = Mapping[str, tuple[Any, str]]  # each parameter's value in the file, and its key there


@cache
def _adapter(form: str) -> TypeAdapter[Any]:
    forms = {
        "list": Some[Quantity],
        "property": CellProperty,
        "number": Quantity,
        "text": either("a string", int=int, float=float, text=str),
    }
    return TypeAdapter(forms[form]) if form == "property" else TypeAdapter(forms[form], config=STRICT)


def checked(raw: Any, key: str, form: str) -> Any:
    try:
        return _adapter(form).validate_python(raw, strict=True)
    except ValidationError as error:
        raise explain(error, raw, (key,)) from None


def measure_of(declared: Parameter, unit: str) -> Measure:
    return Measure(unit or "1", declared.positive, declared.minimum, declared.maximum)


def with_defaults(owner: Any, given: Given, table: str) -> Given:
    """Every parameter of a law or problem class, in the order declared."""
    for name, (_, key) in given.items():
        if name not in owner.parameters:
            mend = suggestion(name, owner.parameters) if owner.parameters else "It takes none."
            raise InputError(f"{key}: {owner.name!r} has no such parameter. {mend}")
    complete = {}
    for name, declared in owner.parameters.items():
        if name not in given and declared.default is REQUIRED:
            raise InputError(f"{table}.{name}: missing, and {owner.name!r} needs it ({declared.description}).")
        complete[name] = given[name] if name in given else (plain(declared.default), f"{table}.{name}")
    return complete


def resolve_parameters(owner: Any, given: Given, reader: Reader, scalar: Any) -> dict[str, Any]:
    """The parameters in SI. `scalar(raw, key, declared, measure)` resolves those that are neither list nor text."""
    values: dict[str, Any] = {}
    # A unit may depend on other parameters, as a coefficient's does on its exponent.
    for name in sorted(given, key=lambda name: callable(owner.parameters[name].unit)):
        declared, (raw, key) = owner.parameters[name], given[name]
        if raw is None:
            values[name] = None
        elif declared.is_text:
            values[name] = str(checked(raw, key, "text"))
        elif declared.is_list:
            values[name] = tuple(
                reader.number(item, f"{key}.{index}", measure_of(declared, _unit(declared, values, index)))
                for index, item in enumerate(checked(raw, key, "list"))
            )
        else:
            values[name] = scalar(raw, key, declared, measure_of(declared, _unit(declared, values, 0)))
    return {name: values[name] for name in given}


def uniform(values: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters that do not vary in space, as plain values."""
    varying = {name for name, value in values.items() if isinstance(value, Property) and value.constant is None}
    return {name: getattr(value, "constant", value) for name, value in values.items() if name not in varying}


def _unit(declared: Parameter, values: Mapping[str, Any], index: int) -> str:
    if not callable(declared.unit):
        return declared.unit
    try:
        return declared.unit(uniform(values), index)
    except (LookupError, TypeError):  # lists of unequal length, which the law's own check explains, or a field
        return "1"
