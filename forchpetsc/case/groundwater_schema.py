"""The tables of a case file that describe an aquifer, and what feeds and drains it."""

from typing import Annotated, Literal

from pydantic import ConfigDict, Field

from .forms import CellProperty, Column, Name, On, Pair, Quantity, Section, VaryingByCell

WellColumn = Literal["name", "x", "y", "rate", "head", "head_limit", "radius", "skin"]


class Recharge(Section):
    """Water that arrives from above. Its values, like those of the next three, may be schedules or cell properties."""

    name: Name = Field(description="The name of its row in the budget.")
    rate: VaryingByCell = Field(description="A depth of water per time.")
    on: On | None = Field(None, description="Cells in plan, or else facets. Default: all cells, or the top of a box.")


class Evapotranspiration(Section):
    """A loss that falls linearly from `rate`, with the head at `surface`, to nothing at the extinction depth."""

    name: Name = Field(description="The name of its row in the budget.")
    rate: VaryingByCell = Field(description="The greatest loss, as a depth of water per time.")
    surface: VaryingByCell = Field(description="The elevation of the ground.")
    extinction_depth: VaryingByCell = Field(description="Below `surface`.")
    on: On | None = Field(None, description="As for recharge.")


class Bed(Section):
    one_of = (("on", "path"),)

    name: Name = Field(description="The name of its row in the budget.")
    on: On | None = Field(None, description="The groups of cells or facets that its bed covers.")
    path: Annotated[list[Pair[Quantity]], Field(min_length=2)] | None = Field(
        None, description="In plan, the points `[x, y]` of a line that it follows."
    )
    width: VaryingByCell | None = Field(None, description="Of a bed along a `path`, or along facets in plan.")
    resistance: VaryingByCell = Field(description="Of the bed: its thickness over its conductivity, a time.")


class River(Bed):
    """Open water that gains from the ground or leaks into it."""

    stage: VaryingByCell = Field(description="The level of its water.")
    bottom: VaryingByCell = Field(description="Of its bed. Leakage stops growing once the head is under it.")


class Drain(Bed):
    """It takes water out where the head is above it, and never lets any in."""

    elevation: VaryingByCell = Field(description="The level at which it starts to flow.")


class Aquifer(Section):
    """A layer in plan, between `bottom` and `top`. Without those it is a section or a volume, whose last axis is up."""

    unconfined: bool = Field(False, description="Give it a water table.")
    bottom: CellProperty | None = Field(None, description="The elevation of its base.")
    top: CellProperty | None = Field(None, description="That of its top, where it becomes confined.")


class WellTable(Section):
    """Wells at points, one in each row of a table. Its other keys are those of a well, and hold for every row."""

    model_config = ConfigDict(extra="allow")

    file: Name = Field(description="Its columns are name, x, y, and any of rate, head, head_limit, radius and skin.")
    columns: dict[WellColumn, Column] = Field({}, description="Which column is which. The rest may then be anything.")
    units: dict[WellColumn, str] = Field({}, description="By column. Default: the header's, or metres.")
