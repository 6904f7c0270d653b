"""The tables of a case file that describe an aquifer, and what feeds and drains it."""

from typing import Annotated

from pydantic import Field

from .forms import CellProperty, Name, On, Pair, Quantity, Section, VaryingByCell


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
