"""The parameters that laws and problems declare, and that case files fill in."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import Enum
from typing import Any, ClassVar

import numpy as np

from ..errors import InputError, suggestion


class _Required(Enum):
    REQUIRED = "required"


REQUIRED = _Required.REQUIRED


@dataclass(frozen=True, eq=False)
class Parameter:
    """Declares a parameter, as a class attribute. On an instance the same name holds its value, in SI units.

    Attributes:
        description: One line for `forchpetsc plugins`.
        unit: An SI unit such as "1/m". A list may give a function of all the parameters and the index.
        minimum, maximum: Inclusive bounds.
        positive: Zero is refused too.
        is_list: The value is a tuple of floats. Otherwise it is a float, or an array if it varies in space.
        is_text: The value is a string.
        correlations: By name, formulas in `k` and `phi` that a case may choose instead of a value.
    """

    description: str
    unit: str | Callable[[Mapping[str, Any], int], str] = ""
    default: Any = REQUIRED
    minimum: float | None = None
    maximum: float | None = None
    positive: bool = False
    is_list: bool = False
    is_text: bool = False
    correlations: Mapping[str, str] = field(default_factory=dict)

    def __get__(self, instance: object, owner: type | None = None) -> Any:
        """Tells type checkers that an instance's attribute is the value, not this declaration."""
        return self

    @property
    def required(self) -> bool:
        return self.default is REQUIRED

    def check(self, name: str, value: Any) -> None:
        """Refuse a number, list or array that is not finite or is out of bounds."""
        if self.is_text:
            return
        values = np.ravel(value)
        demands = [("finite", np.isfinite(values))]
        if self.positive:
            demands.append(("positive", values > 0))
        if self.minimum is not None:
            demands.append((f"at least {self.minimum:g}", values >= self.minimum))
        if self.maximum is not None:
            demands.append((f"at most {self.maximum:g}", values <= self.maximum))
        for demand, met in demands:
            if not met.all():
                raise InputError(f"{name} must be {demand}, not {values[~met][0]:g}.")


class Parametrised:
    """A named plugin class whose `Parameter` attributes become its constructor's keywords."""

    name: ClassVar[str]
    parameters: ClassVar[dict[str, Parameter]] = {}
    _reserved: ClassVar[frozenset[str]] = frozenset()

    def __init_subclass__(cls) -> None:
        attributes = {name: value for base in reversed(cls.__mro__) for name, value in vars(base).items()}
        declared = {name: value for name, value in attributes.items() if isinstance(value, Parameter)}
        if taken := declared.keys() & {"name", "parameters", "validate", *cls._reserved}:
            raise TypeError(f"{cls.__name__} cannot have a parameter called {min(taken)!r}: the name is taken")
        cls.parameters = declared

    def __init__(self, **parameters: Any) -> None:
        for name in sorted(parameters.keys() - self.parameters.keys()):
            raise InputError(f"{name} is not a parameter of {self._title()}. {suggestion(name, self.parameters)}")
        for name, parameter in self.parameters.items():
            value = parameters.get(name, parameter.default)
            if value is REQUIRED:
                raise InputError(f"{name} is missing: {self._title()} needs it ({parameter.description}).")
            if value is not None and not parameter.is_text:
                value = tuple(map(as_number, value)) if parameter.is_list else as_number(value)
            setattr(self, name, value)

    @classmethod
    def validate(cls, parameters: Mapping[str, Any]) -> None:
        """Cross-check parameters when a case loads. Those that vary in space are left out.

        Raise InputError with a text that starts with the name of the parameter at fault.
        """

    @classmethod
    def _title(cls) -> str:
        return repr(getattr(cls, "name", cls.__name__))

    def _values(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.parameters}

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in self._values().items())})"


def as_number(value: Any) -> Any:
    """A float, or an array of floats."""
    return np.asarray(value, dtype=float) if np.ndim(value) else float(value)
