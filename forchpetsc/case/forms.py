"""The forms that a value takes in a case file, and the base of its tables."""

import datetime
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar, Literal, TypeVar, Union

from pydantic import BaseModel, ConfigDict, Discriminator, Field, Tag, WrapValidator, model_validator
from pydantic_core import PydanticCustomError

from ..errors import suggestion

STRICT = ConfigDict(strict=True, allow_inf_nan=False)


@dataclass(frozen=True)
class InMemory:
    """A program's own object, in the place of a file's or a folder's name. A stored case has its description."""

    value: Any = field(compare=False, repr=False)
    description: str

    def __str__(self) -> str:
        return f"<{self.description}>"


def _refusal(message: str, key: str | None = None) -> PydanticCustomError:
    return PydanticCustomError("case", "{message}", {"message": message, "key": key})


def _nearest(key: str, known: list[str]) -> str:
    """Swapped letters or another case are the likeliest slips, though not the closest by difflib's measure."""
    shuffled = [name for name in known if sorted(name) == sorted(key.lower())]
    return f"Did you mean {shuffled[0]!r}?" if shuffled else suggestion(key, known)


class Section(BaseModel):
    """A TOML table."""

    model_config = ConfigDict(**STRICT, extra="forbid", frozen=True, defer_build=True)

    one_of: ClassVar[tuple[tuple[str, ...], ...]] = ()  # exactly one key of each of these sets is given
    rivals: ClassVar[dict[str, tuple[str, ...]]] = {}  # further keys that cannot stand together

    @classmethod
    def rivals_of(cls, key: str) -> set[str]:
        found = {other for keys in cls.one_of if key in keys for other in keys}
        found.update(cls.rivals.get(key, ()), (other for other, keys in cls.rivals.items() if key in keys))
        return found - {key}

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        if cls.model_config["extra"] == "forbid":
            for key in data:
                if key not in cls.model_fields:
                    raise _refusal(f"unknown key. {_nearest(key, list(cls.model_fields))}", key)
        given = [key for key, value in data.items() if value is not False]
        for key in given:
            if clash := sorted(cls.rivals_of(key).intersection(given)):
                raise _refusal(f"cannot be given together with `{clash[0]}`. Remove one of them.", key)
        for keys in cls.one_of:
            if not set(keys).intersection(given):
                raise _refusal(f"give one of: {', '.join(keys)}.")
        return data


def _shape(value: Any) -> str:
    shapes = {bool: "bool", int: "int", float: "float", str: "text", list: "list", dict: "table"}
    shapes |= {datetime.datetime: "datetime", datetime.date: "date"}
    return shapes.get(type(value), "")


def either(expected: str, **forms: Any) -> Any:
    """A union that picks its member by the value's TOML type, so that a mistake gets one message.

    A form is named for a type (bool, int, float, text, list, table, datetime, date), or for a key that marks a kind
    of table, or is `array` for a program's array.
    """

    def choose(value: Any) -> str | None:
        marks = [key for key in forms if key in value] if isinstance(value, dict) else []
        if isinstance(value, dict) and isinstance(value.get("file"), InMemory):
            marks.insert(0, "array")
        shape = "float" if _shape(value) == "int" and "int" not in forms else _shape(value)
        return next((f"<{name}>" for name in (*marks, shape) if name in forms), None)

    members = tuple(Annotated[form, Tag(f"<{name}>")] for name, form in forms.items())
    chooser = Discriminator(choose, custom_error_type="form", custom_error_message=f"Input should be {expected}")
    return Annotated[Union[members], chooser]  # noqa: UP007


T = TypeVar("T")
Some = Annotated[list[T], Field(min_length=1)]
Pair = Annotated[list[T], Field(min_length=2, max_length=2)]
Axes = Annotated[list[T], Field(min_length=1, max_length=3)]
Triple = Annotated[list[T], Field(min_length=3, max_length=3)]
Count = Annotated[int, Field(ge=1, lt=2**62)]
Name = Annotated[str, Field(min_length=1)]
Place = Annotated[Name, WrapValidator(lambda given, as_name: given if isinstance(given, InMemory) else as_name(given))]
Quantity: Any = either('a number, or a quantity such as "2 m"', float=float, text=str)
Column: Any = either("a column's number or name", int=Count, text=Name)
_Group: Any = either("a group's name or number", int=int, text=Name)
On: Any = either("a group's name or number, or a list of them", int=int, text=Name, list=Some[_Group])
Moment: Any = either(
    "a date and time such as 2024-05-06T20:00:00", datetime=datetime.datetime, date=datetime.date, text=str
)
DateOrder = Literal["dmy", "mdy", "ymd"]
Every: Any = either("a count of steps or a time", int=Count, float=float, text=str)


class ExpressionForm(Section):
    """An expression whose result is not in SI."""

    expression: str = Field(description="An expression whose variables are in SI.")
    unit: str | None = Field(None, description="The unit of its result. Default: SI.")


class PropertyForm(Section):
    """A cell property as a table."""

    one_of = (("file", "cell_data", "expression", "formula", "correlation"),)
    rivals: ClassVar = {
        "keyword": ("column", "cell_data", "expression", "formula", "correlation"),
        "column": ("cell_data", "expression", "formula", "correlation"),
        "unit": ("formula", "correlation"),
    }

    file: Place | None = Field(None, description="Eclipse keywords or a table, either maybe gzipped, or a `.npy` file.")
    keyword: Name | None = Field(None, description="The Eclipse keyword to read from `file`.")
    column: Column | None = Field(None, description="The table's column, by name or from 1, if it has several.")
    cell_data: Name | None = Field(None, description="The name of an array of cell data in the mesh file.")
    expression: str | None = Field(None, description="An expression in `x`, `y` and `z`.")
    formula: str | None = Field(None, description="An expression in `k` and `phi`, in SI.")
    correlation: str | None = Field(None, description="A formula that the law offers, such as `ward`.")
    unit: str | None = Field(None, description="The unit of the values. Default: SI, or that in a table's header.")


class FactorForm(Section):
    """A factor on the permeability: `(1 + slip/p) * exp(modulus * (p - reference_pressure))`, or either part."""

    slip: Quantity | None = Field(None, description="Klinkenberg's slip factor, a pressure.")
    modulus: Quantity | None = Field(None, description="The permeability modulus, per pressure.")
    reference_pressure: Quantity | None = Field(None, description="With `modulus`: where the permeability holds.")


class FactorTableForm(Section):
    """A factor against the pressure, as in Eclipse's ROCKTAB. It is linear between the rows, and beyond them."""

    pressures: Annotated[list[Quantity], Field(min_length=2)] = Field(description="Rising absolute pressures.")
    factors: Some[Annotated[float, Field(gt=0)]] = Field(description="The factor at each.")


class ScheduleFile(Section):
    """A schedule in a table file."""

    file: Name = Field(description="A table of start times and values.")
    units: Pair[str] | None = Field(None, description="The units of time and value. Default: the header's, or SI.")
    columns: Pair[Column] | None = Field(None, description="Which two columns, if the header does not tell.")
    start: Moment | None = Field(None, description="The date and time that is time 0. Default: the first row's.")
    date_order: DateOrder | None = Field(None, description="The order of day, month and year in a date like 05/06/24.")


class GasTable(Section):
    """The properties of a real gas."""

    file: Name = Field(description="A table of pressure, Z (or Bg) and viscosity, or Eclipse's PVDG.")
    units: Annotated[list[str], Field(min_length=2, max_length=3)] | None = Field(
        None,
        description='The units of pressure and viscosity, such as `["psi", "cP"]`. Default: those in the file, or SI.',
    )
    columns: Annotated[list[Column], Field(min_length=3, max_length=3)] | None = Field(
        None, description="Which three columns, if the header does not tell."
    )


class SurveyFile(Section):
    """A well's path in a table file."""

    file: Name = Field(description="A table of x, y and z (or tvd), or of md, inclination and azimuth.")
    unit: str | None = Field(None, description="The unit of its lengths. Default: the header's, or metres.")
    wellhead: Triple[Quantity] | None = Field(None, description="The x, y and z that md, tvd, dx and dy count from.")
    columns: dict[Literal["x", "y", "z", "dx", "dy", "tvd", "tvdss", "md", "inclination", "azimuth"], Column] | None = (
        Field(None, description="Which column is which, if the header does not tell, as in `{ md = 1, ... }`.")
    )


Trajectory: Any = either(
    "a list of points [x, y, z], or a table such as {file}",
    list=Annotated[list[Triple[Quantity]], Field(min_length=2)],
    table=SurveyFile,
)
_PROPERTY = "a number, a quantity, an expression or a table such as {file, keyword, unit}"
CellProperty: Any = either(_PROPERTY, float=float, text=str, table=PropertyForm)
_Row: Any = either(_PROPERTY, float=float, text=str, table=PropertyForm, list=Axes[CellProperty])
AxisProperty: Any = either(_PROPERTY, float=float, text=str, table=PropertyForm, list=Axes[_Row])
OverSpace: Any = either("a number, a quantity or an expression", float=float, text=str, table=ExpressionForm)
Direction: Any = either("a list of components, or {cell_data}", list=Axes[CellProperty], table=PropertyForm)
Factor: Any = either(
    "an expression in p, or a table such as {slip}", float=float, text=str, factors=FactorTableForm, table=FactorForm
)
_BY_CELL = dict.fromkeys(("array", "cell_data", "keyword", "column", "unit"), PropertyForm)
VaryingByCell: Any = either(
    "a number, a quantity, an expression, a schedule or a table such as {file, unit}",
    float=float,
    text=str,
    list=Some[Pair[Quantity]],
    expression=ExpressionForm,
    **_BY_CELL,
    file=ScheduleFile,
    table=ExpressionForm,
)
Varying: Any = either(
    "a number, a quantity, an expression or a schedule",
    float=float,
    text=str,
    list=Some[Pair[Quantity]],
    file=ScheduleFile,
    table=ExpressionForm,
)
