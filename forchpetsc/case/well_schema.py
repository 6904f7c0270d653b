"""The tables by which wells are operated: connections, periods, groups and lift tables."""

from typing import Annotated, Any, Literal

from pydantic import Field

from .forms import Count, Name, Quantity, Section, Some, Triple, Varying


def _key(description: str, default: Any = None) -> Any:
    return Field(default, description=description)


class Connection(Section):
    """A well's connection to one cell of a grid, as in Eclipse's COMPDAT. It needs the two-point method."""

    cell: Triple[Count] = _key("`[i, j, k]`, from 1 and with the top layer first.", ...)
    direction: Literal["i", "j", "k"] = _key("How the well runs through the cell.", "k")
    radius: Quantity | None = _key("Default: the well's.")
    skin: Quantity | None = _key("Default: the well's.")
    factor: Quantity | None = _key("The connection factor, a permeability times a length. Default: Peaceman's.")
    kh: Quantity | None = _key("The permeability times the open length. Default: the cell's, or what `factor` implies.")
    equivalent_radius: Quantity | None = _key("Where the cell's pressure holds. Default: Peaceman's.")
    d_factor: Quantity | None = _key("The skin for each unit of this connection's own rate at the surface.")
    d_factor_viscosity: Quantity | None = _key("If given, `d_factor` holds at it, and varies as its inverse.")
    start: Quantity = _key("When it opens.", 0)
    end: Quantity | None = _key("When it closes. Default: never.")


class WellPeriod(Section):
    """A well's whole control from a time on. It gives the most that all its limits allow; rates have no sign."""

    start: Quantity = _key("When the period begins. The first begins at 0.", ...)
    status: Literal["producer", "injector", "stopped", "shut"] = _key(
        "A stopped well lets fluid pass between its connections, and a shut one does not.", ...
    )
    rate: Quantity | None = _key("Mass, or volume at the reference density, per time.")
    reservoir_rate: Quantity | None = _key("Volume per time, at the mean pressure of the reservoir.")
    pressure_limit: Quantity | None = _key("A producer's lowest pressure, or an injector's highest.")
    wellhead_limit: Quantity | None = _key("The same at the wellhead (THP), by its `lift_table`.")
    lift_table: Name | None = _key("The name of a `[[lift_table]]`.")
    group: Name | None = _key("The name of a `[[group]]`.")
    group_control: bool = _key("Whether its groups' targets may cut it back. It counts toward them in any case.", True)
    guide_rate: Quantity | None = _key(
        "Its weight in a group's target, as a rate. Default: what its limits of pressure allow."
    )
    efficiency: Annotated[float, Field(gt=0, le=1)] = _key("The share of the time for which it flows.", 1.0)
    observed_pressure: Quantity | None = _key("What was measured by the period's end, for a fit.")


class GroupTarget(Section):
    """The most that a group's wells give together, or take. They share it by their guide rates."""

    rate: Varying | None = _key("Mass, or volume at the reference density, per time, without a sign.")
    reservoir_rate: Varying | None = _key("Volume per time, at the mean pressure of the reservoir.")
    reinjection: Quantity | None = _key("For injection: a share of what is produced.")
    reinjection_from: Name | None = _key("The group whose production that is. Default: this one.")
    guide_rate: Quantity | None = _key("Its weight in its parent's target. Default: its members stand for themselves.")
    group_control: bool = _key("Whether its parent's target may cut it back.", True)


class _GroupState(Section):
    parent: Name | None = _key("The group that it lies in.")
    production: GroupTarget | None = _key("Its producers' target.")
    injection: GroupTarget | None = _key("Its injectors' target.")
    efficiency: Annotated[float, Field(gt=0, le=1)] | None = _key("The share of the time for which it flows.")


class GroupPeriod(_GroupState):
    """All of a group's keys from a time on."""

    start: Quantity = _key("When the period begins. The first begins at 0.", ...)


class Group(_GroupState):
    """Wells and other groups, which may share a target."""

    rivals = {"periods": tuple(_GroupState.model_fields)}  # noqa: RUF012

    name: Name = _key("The name in results.", ...)
    periods: Some[GroupPeriod] | None = _key("In place of the other keys, if the tree changes with time.")


class LiftTable(Section):
    """A well's bottom-hole pressure against its rate and wellhead pressure, as in Eclipse's VFPPROD and VFPINJ."""

    name: Name = _key("What wells call it.", ...)
    rates: Annotated[list[Quantity], Field(min_length=2)] = _key("Rising rates, without a sign.", ...)
    wellhead_pressures: Some[Quantity] = _key("Rising pressures.", ...)
    pressures: Some[Some[Quantity]] = _key("For each wellhead pressure, the bottom-hole pressure at each rate.", ...)
    unit: str | None = _key("The unit of those `pressures` that are plain numbers. Default: Pa.")
    datum: Quantity | None = _key("With gravity, the elevation at which `pressures` hold. Default: each well's.")
